"""Reading the rows of a book."""

import difflib
import logging
import re
from collections.abc import Mapping
from typing import Any

from vasim.contracts.gmmb import GMDB
from vasim.core import files
from vasim.core.errors import StudyError
from vasim.core.tables import Row, Table, is_blank, is_percentage, read_sheet
from vasim.study.book import Book
from vasim.study.holdings import Holdings, Policy
from vasim.study.points import Point
from vasim.study.units import RowError, Terms, Units, scale

_NAME_COLUMNS = ("policy", "policy_id", "policy_number", "id")
_NUMBERS = ("age", "term", "fee", "premium", "duration", "account", "benefit_base", "death_benefit", "count")
_COLUMNS = (*_NAME_COLUMNS, "product", "sex", *_NUMBERS)
_TOTAL = re.compile(r"(grand |sub ?)?(totals?|summe?)(:| .*)?", re.IGNORECASE)
_MOST_GROUPS = 50
_HIGHEST_PLAIN_FEE = 0.1
_log = logging.getLogger("vasim")


def read_holdings(point: Point) -> Holdings:
    """Read every row, or raise one `StudyError` that names each bad one."""
    book = point.study.book
    assert book is not None
    with point.blame("book"), files.naming(book.file.path):
        table = read_sheet(book.file, book.decimal).under_header(*_COLUMNS)
        reader, policies, faults = _Reader(point, book, table), [], []
        for row in table.rows:
            try:
                policies.append(reader.policy(row))
            except RowError as error:
                faults.append("line {}, column {}: {}".format(row.line, *error.args))
        if faults or not policies:
            raise StudyError("\n".join(faults) or "holds no policies")
        if len(reader.groups) > _MOST_GROUPS:
            raise StudyError(f"group_by gives {len(reader.groups)} groups; the limit is {_MOST_GROUPS}")
    return Holdings(reader.units.points, policies, list(reader.groups))


class _Reader:
    def __init__(self, point: Point, book: Book, table: Table) -> None:
        self._point, self._book, self._table = point, book, table
        self._group = book.group_by and table.names[table.column(book.group_by)]
        self.units = Units(point, book)
        self.groups: dict[str, int] = {}
        self._lines: dict[str, int] = {}
        self._check_columns()

    def _check_columns(self) -> None:
        names, has_lives = self._table.names, self._point.study.policyholder or self._book.mortality
        unused = [name for name in names if name and name not in _COLUMNS and name != self._group]
        for name in unused:
            missing = [known for known in ("product", *_NUMBERS) if known not in names]
            longer = [known for known in missing if known in name.split("_") or name.startswith(known + "_")]
            if near := difflib.get_close_matches(name, missing, n=1, cutoff=0.8) or longer:
                raise StudyError(f"the column {name!r} would be ignored; did you mean {near[0]!r}? Rename or remove it")
        unused += [
            name
            for name in ("age", "sex")
            if name in names and name != self._group and not (self._book.mortality if name == "sex" else has_lives)
        ]
        if unused:
            _log.warning("%s: these columns have no effect: %s", self._book.file.path, ", ".join(unused))

    def policy(self, row: Row) -> Policy:
        cells = dict(zip(self._table.names, row.cells, strict=True))
        for column in (self._table.names[0], *_NAME_COLUMNS):
            if _TOTAL.fullmatch(str(cells.get(column))):
                raise RowError(column, f"{cells[column]!r} looks like a row of totals, not a policy; remove it")
        numbers, name, group = self._read_numbers(cells), self._name(cells, row.line), self._group_of(cells)
        sex = _text(cells["sex"]) if "sex" in cells else None
        terms = Terms(_text(cells.get("product", "")), sex, numbers.get("age"), numbers.get("term"), numbers.get("fee"))
        setting = self.units.points[plain := self.units.number(terms)].setting
        numbers["duration"] = duration = self.units.tidied(plain, numbers.get("duration", 0.0))
        if duration >= setting.term or setting.survival.on(duration) < 1e-6:
            raise RowError("duration", f"is {duration:g}, but the policy ends after {setting.term:g} years")
        scaled, premium = scale(setting.contract, terms, numbers), setting.contract.premium
        account = numbers.get("account", numbers.get("premium", scaled.size * premium)) / scaled.size
        sizes = {"premium", "benefit_base", *["death_benefit"] * isinstance(setting.contract, GMDB)}
        if account > 10 * premium and not sizes & set(numbers):
            raise RowError("premium", f"is not given, and the study's {premium:g} is far below this account")
        fee = setting.contract.fee
        if (
            not duration
            and fee.timing == "discrete"
            and (account <= fee.barrier * (1 + 1e-9)) != (premium <= fee.barrier)
        ):
            raise RowError("account", "of a new policy must be on the same side of the fee's barrier as its premium")
        self.units.check_fair_fee(scaled.terms, duration)
        unit = self.units.as_of(self.units.number(scaled.terms), duration)
        state = account, scaled.benefit_base, scaled.death_benefit, premium
        return Policy(name, row.line, group, unit, scaled.size, numbers.get("count", 1.0), duration, state)

    def _name(self, cells: Mapping[str, Any], line: int) -> str:
        column = next((column for column in _NAME_COLUMNS if cells.get(column, "") != ""), None)
        if column is None:
            return f"line {line}"
        if (first := self._lines.setdefault(name := _text(cells[column]), line)) != line:
            raise RowError(column, f"{name!r} is also on line {first}")
        return name

    def _group_of(self, cells: Mapping[str, Any]) -> int:
        if not self._group:
            return 0
        if cells[self._group] == "":
            raise RowError(self._group, "is empty")
        return self.groups.setdefault(_text(cells[self._group]), len(self.groups))

    def _read_numbers(self, cells: Mapping[str, Any]) -> dict[str, float]:
        """An empty cell takes the study's value, where the study has one."""
        numbers = {}
        for column in (column for column in _NUMBERS if column in cells):
            if is_blank(cells[column]) and column not in ("duration", "account", "count"):
                continue
            try:
                numbers[column] = value = self._table.sheet.number(cells[column])
            except StudyError as error:
                raise RowError(column, str(error)) from None
            if value < 0 or (value == 0 and column == "premium"):
                rule = "be above 0" if column == "premium" else "not be negative"
                raise RowError(column, f"must {rule}, but is {value:g}")
        if numbers.get("fee", 0) > _HIGHEST_PLAIN_FEE and not is_percentage(cells["fee"]):
            raise RowError(
                "fee", f"would be {numbers['fee']:.0%} a year; if you mean that or {numbers['fee']:g}%, add the sign"
            )
        if numbers.get("duration") and "account" not in numbers:
            raise RowError("account", "is required for a policy in mid-life")
        return numbers


def _text(cell: Any) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
