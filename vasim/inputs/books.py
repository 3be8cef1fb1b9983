"""A file of policies as columns of text and numbers, with its dates turned into years."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Bools, Floats, Ints
from vasim.core.calendar import Dates, years_between
from vasim.core.errors import StudyError
from vasim.inputs import limits
from vasim.inputs.book_columns import (
    AMOUNTS,
    ANNUITY_NUMBERS,
    DATES,
    NUMBERS,
    RIDERS_BASE,
    BookLayout,
    Found,
    find_columns,
)
from vasim.inputs.book_totals import TOTAL, find_totals
from vasim.inputs.cells import UNCALCULATED, Cells
from vasim.inputs.choosing import listing
from vasim.inputs.dates import DateColumn, read_dates, why_no_date
from vasim.inputs.tables import Sheet

_TEXTS = ("policy", "product", "sex", "joint_sex", "group")
_NUMBER_OF = DATES | {"joint_birth_date": "joint_age"}
_LONGEST_TERM = 80
"""Years from the valuation date within which a maturity's year of two digits is taken to lie."""
_FEW_DAYS = 3.5 / 365
_NEW_YEAR = np.datetime64("2000-01-01")


class BookTable(NamedTuple):
    """Arrays and lists have shape (policy,)."""

    lines: Ints
    texts: dict[str, list[str]]
    numbers: dict[str, Floats]
    """NaN where a cell is empty or has a fault. Dates are here as the years that they give."""
    funds: dict[str, Floats]
    """The account's parts, if it is given by fund."""
    issue_years: Floats | None
    """By the calendar, such as 2021.5, if the valuation date is known."""
    fee_has_percent_sign: Bools
    faults: dict[int, dict[str, str]]
    """By row and column, why a cell could not be read. That matters only where the policy needs it."""
    used: dict[str, list[str]]
    """The file's headers for each of our columns."""
    passed_over: list[str]
    date_ranges: dict[str, tuple[str, str]]
    warnings: list[str]

    def describe(self, row: int, column: str, fault: str, is_mapped: bool) -> str:
        """A fault by its line and column. That has the file's own header where the columns are mapped."""
        date = next((date for date, number in _NUMBER_OF.items() if number == column), None)
        if column not in self.used and date in self.used:
            column, fault = date, f"{column}: {fault}"
        headers = self.used.get(column, [])
        if len(headers) == 1 and (is_mapped or column == "group"):
            column = headers[0]
        return f"line {self.lines[row]}, column {column}: {fault}"


def read_book(sheet: Sheet, layout: BookLayout) -> BookTable:
    limits.POLICIES.check(sheet.height - 1)
    found = find_columns(sheet, layout)
    found = _without_totals_or_notes(found)
    if not found.table.rows.size:
        raise StudyError("holds no policies")
    reader = _Reader(found, layout)
    texts = {name: reader.text(name) for name in _TEXTS if name in found.places}
    of_riders = [name for name in found.places if name.startswith(RIDERS_BASE)]
    parts = {name: reader.numbers(name) for name in (*NUMBERS, *ANNUITY_NUMBERS, *of_riders) if name in found.places}
    # A fund that is empty holds nothing, so long as another is not.
    numbers = {name: np.where(np.isnan(own).all(axis=0), np.nan, np.nansum(own, axis=0)) for name, own in parts.items()}
    dates = reader.dates()
    reader.add_years(numbers, dates)
    table = found.table
    issue_years = None
    if layout.valuation_date is not None:
        today = 2000 + years_between(np.array([_NEW_YEAR]), np.array([layout.valuation_date], dtype="datetime64[D]"))
        issue_years = today - numbers.get("duration", np.zeros(table.rows.size))
    fees = found.places.get("fee")
    used = {at for places in found.places.values() for at in places}
    known = {name: each[~np.isnat(each)] for name, each in dates.items()}
    return BookTable(
        lines=table.lines,
        texts=texts,
        numbers=numbers,
        funds=dict(zip(found.funds, np.nan_to_num(parts.get("account", [])), strict=False)),
        issue_years=issue_years,
        fee_has_percent_sign=table.cells(fees[0]).are_percentages() if fees else np.zeros(table.rows.size, dtype=bool),
        faults=dict(reader.faults),
        used={name: [table.headers[at] for at in places] for name, places in found.places.items()},
        passed_over=[header for at, header in enumerate(table.headers) if header and at not in used],
        date_ranges={name: (str(each.min()), str(each.max())) for name, each in known.items() if each.size},
        warnings=[*sheet.warnings, *found.warnings],
    )


def _without_totals_or_notes(found: Found) -> Found:
    table = found.table
    places = found.places
    warnings = list(found.warnings)
    # A row that has nothing in any column that is used would be a policy made of the study's defaults alone.
    columns = sorted({at for each in places.values() for at in each})
    is_filled = ~table.sheet.block(table.rows, columns).are_empty().reshape(-1, len(columns))
    has_figures = is_filled[:, [at not in places.get("policy", ()) for at in columns]].any(axis=1)
    is_note = ~is_filled.any(axis=1)
    if has_figures.any() and ("account" in places or "premium" in places):
        is_note |= ~has_figures & table.cells(columns[0]).matching(r"\S\s+\S|:")
    if is_note.any():
        warnings.append(f"line {_lines(table.lines[is_note])}: holds no figures of a policy, and is passed over")
        table = table._replace(rows=table.rows[~is_note])
    if not table.rows.size:
        return found._replace(table=table, warnings=warnings)
    amounts = [table.cells(at).numbers() for name in AMOUNTS for at in places.get(name, ())]
    counts = table.cells(places["count"][0]).numbers() if "count" in places else np.ones(table.rows.size)
    names = table.cells(places["policy"][0]).texts() if "policy" in places else None
    # A product or a group may well be called "Total Return", so the label must be where a name or nothing belongs.
    labels = {0, *places.get("policy", ())} - {*places.get("product", ()), *places.get("group", ())}
    is_labelled = np.zeros(table.rows.size, dtype=bool)
    for at in {0, *columns}:
        is_labelled |= table.cells(at).matching(TOTAL if at in labels else r"^(grand |sub-?)?total:?$|.\stotal$")
    is_total = find_totals(np.column_stack(amounts or [counts]), counts, names, is_labelled, table.lines)
    if is_total.any():
        warnings.append(f"line {_lines(table.lines[is_total])}: is a total of other rows, and is passed over")
    table = table._replace(rows=table.rows[~is_total])
    if names and (is_nameless := table.cells(places["policy"][0]).are_empty()).any() and not is_nameless.all():
        warnings.append(f"line {_lines(table.lines[is_nameless])}: has no name, but is taken for a policy")
    return found._replace(table=table, warnings=warnings)


def _lines(lines: Ints) -> str:
    return listing(list(map(str, lines))).replace("'", "")


class _Reader:
    """Reads whole columns, and notes each cell that it cannot."""

    def __init__(self, found: Found, layout: BookLayout) -> None:
        self._table = found.table
        self._places = found.places
        self._layout = layout
        self.faults: dict[int, dict[str, str]] = defaultdict(dict)

    def _blame(self, rows: Bools, column: str, fault: str) -> None:
        for row in np.flatnonzero(rows).tolist():
            self.faults[row].setdefault(column, fault)

    def _are_empty(self, cells: Cells) -> Bools:
        return np.any([cells.are(mark) for mark in ("", *self._layout.empty)], axis=0)

    def text(self, name: str) -> list[str]:
        cells = self._table.cells(self._places[name][0])
        for row in np.flatnonzero(cells.are(UNCALCULATED)).tolist():
            self.faults[row][name] = cells.why_no_number(row)
        return np.where(self._are_empty(cells), "", np.array(cells.texts(), dtype=object)).tolist()

    def numbers(self, name: str) -> Floats:
        """Shape (part of the column, policy)."""
        parts = []
        for at in self._places[name]:
            cells = self._table.cells(at)
            is_empty = self._are_empty(cells)
            values = np.where(is_empty, np.nan, cells.numbers())
            is_a_mark = cells.lack_a_value()
            where = f"in {self._table.headers[at]}, " if len(self._places[name]) > 1 else ""
            for row in np.flatnonzero(np.isnan(values) & ~is_empty).tolist():
                self.faults[row][name] = where + cells.why_no_number(row) + self._remedy(cells, row, is_a_mark[row])
            for row in np.flatnonzero(values < 0).tolist():
                self.faults[row][name] = f"{where}must not be negative, but is {values[row]:g}"
            parts.append(values)
        return np.array(parts)

    def _remedy(self, cells: Cells, row: int, is_a_mark: bool) -> str:
        mark = cells.text[row].as_py()
        return f'; write the value, or if that stands for an empty cell set empty = ["{mark}"]' if is_a_mark else ""

    def dates(self) -> dict[str, Dates]:
        names = [name for name in _NUMBER_OF if name in self._places]
        if not names:
            return {}
        today = self._layout.valuation_date
        if today is None:
            raise StudyError(f"has the column {names[0]}, so [book] needs a valuation_date, such as 2025-12-31")
        columns = [
            DateColumn(
                name,
                self._table.cells(self._places[name][0]),
                today.year + _LONGEST_TERM if name == "maturity_date" else today.year,
            )
            for name in names
        ]
        found = read_dates(columns, self._table.lines.tolist(), self._layout.day_first)
        for column, dates in zip(columns, found, strict=True):
            is_a_mark = column.cells.lack_a_value()
            for row in np.flatnonzero(np.isnat(dates) & ~self._are_empty(column.cells)).tolist():
                fault = why_no_date(column.cells, row) + self._remedy(column.cells, row, is_a_mark[row])
                self.faults[row][column.name] = fault
        return dict(zip(names, found, strict=True))

    def add_years(self, numbers: dict[str, Floats], dates: dict[str, Dates]) -> None:
        """Put the duration, the age at issue and the term that the dates give among the `numbers`."""
        if not dates:
            return
        today = np.full(self._table.rows.size, self._layout.valuation_date, dtype="datetime64[D]")
        if "issue_date" in dates:
            self._blame(dates["issue_date"] > today, "issue_date", f"is after the valuation date, {today[0]}")
            self._put(numbers, "issue_date", _years(dates["issue_date"], today))
        elif "duration" not in numbers:
            raise StudyError(
                "has dates, but neither an issue_date nor a duration; for new policies add a duration of 0"
            )
        issue = dates.get("issue_date")
        duration = numbers["duration"]
        for name in ("birth_date", "joint_birth_date"):
            if name in dates:
                age = _years(dates[name], today) - duration
                if issue is not None:
                    age = np.where(np.isnat(issue), age, _years(dates[name], issue))
                self._blame(age < 0, name, "is after the policy's issue")
                self._put(numbers, name, age)
        if (maturity := dates.get("maturity_date")) is not None:
            self._blame(maturity <= today, "maturity_date", f"is not after the valuation date, {today[0]}")
            term = duration + _years(today, maturity)
            if issue is not None:
                term = np.where(np.isnat(issue), term, _years(issue, maturity))
            # Systems end a policy on the eve of its anniversary, or on the working day nearest to it.
            in_months = np.round(12 * term) / 12
            is_near = (np.abs(term - in_months) < _FEW_DAYS) & (in_months > duration)
            self._put(numbers, "maturity_date", np.where(is_near, in_months, term))

    def _put(self, numbers: dict[str, Floats], date: str, years: Floats) -> None:
        """A date is more exact than a number beside it, but they must tell the same story."""
        stated = numbers.get(_NUMBER_OF[date], years)
        for row in np.flatnonzero(np.abs(stated - years) > 1).tolist():
            self.faults[row].setdefault(date, f"gives {_NUMBER_OF[date]} {years[row]:.2f}, but that is {stated[row]:g}")
        numbers[_NUMBER_OF[date]] = np.where(np.isnan(years), stated, years)


def _years(start: Dates, end: Dates) -> Floats:
    """NaN where either is not known."""
    years = np.full(start.size, np.nan)
    is_known = ~(np.isnat(start) | np.isnat(end))
    years[is_known] = years_between(start[is_known], end[is_known])
    return years
