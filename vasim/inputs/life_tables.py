"""Rates by age in a table: one's own, or as the HMD, the SSA, the ONS or the CMI publish theirs."""

import re
from functools import lru_cache

import numpy as np

from vasim.core.arrays import Ints
from vasim.core.errors import StudyError
from vasim.inputs import files, limits, soa
from vasim.inputs.age_tables import AgeTable, age_table, ages_in, grid_by_year
from vasim.inputs.choosing import choose, listing, words
from vasim.inputs.rates import Rates, by_age_at_issue, of_central_rates, of_survivors
from vasim.inputs.tables import Sheet, Source, column_name, read_sheet

_DEATH_PROBABILITY = re.compile(r"q[\W_]?x\W?|q|(death_prob|prob\w*_of_d(ying|eath)).*")
_CENTRAL_RATE = re.compile(r"m[\W_]?x\W?")
_SURVIVORS = re.compile(r"l[\W_]?x\W?|number_of_lives.*")
_YEAR_NAMES = ("year", "calendar_year", "period")


@lru_cache(maxsize=64)
def read_rates(source: Source, purpose: soa.Purpose, table: str | int | None, column: str | None) -> Rates:
    content = files.unpacked(source.file.content, limits.LIFE_TABLE)
    if soa.is_xtbml(content) and source.sheet is None:
        text, warnings = files.decode(content)
        published = soa.from_xtbml(text)
    else:
        sheet = read_sheet(source)
        warnings = sheet.warnings
        if not soa.is_export(sheet):
            return _plain(sheet, table, column)._replace(warnings=warnings)
        published = soa.from_export(sheet)
    if column is not None:
        raise StudyError("is an SOA table, which has no columns to choose from; leave column out, or use table")
    return soa.rates_of(published, purpose, table)._replace(warnings=warnings)


def _plain(sheet: Sheet, table: str | int | None, column: str | None) -> Rates:
    if column is None and table is None and (by_year := grid_by_year(sheet)):
        return by_year
    found = _part_of(age_table(sheet), table)
    if column is None and (select := _select_columns(found)):
        return _select_and_ultimate(found, select)
    at = _named_column(found, column) if column else _usual_column(found)
    name = found.table.headers[at]
    own_name = found.own_names[at]
    years = [place for place, each in enumerate(found.own_names) if each in _YEAR_NAMES]
    tables = {year: _by_age(found, at, rows) for year, rows in _rows_by_year(found, years[:1]).items()}
    has_own_unit = bool(found.table.cells(at).are_percentages().any())
    if _SURVIVORS.fullmatch(own_name):
        name = f"{name}, as survivors"
        has_own_unit = True
        tables = {year: of_survivors(rates) for year, rates in tables.items()}
    elif _CENTRAL_RATE.fullmatch(own_name) or re.search(r"Death rates \((period|cohort)", found.title):
        name = f"{name}, as central rates of death"
        has_own_unit = True
        tables = {year: of_central_rates(rates) for year, rates in tables.items()}
    name = "; ".join(filter(None, [found.title, f"column {name}"]))
    if not years:
        return Rates(name, tables[0], has_own_unit=has_own_unit)
    return Rates(name, by_year=tables, has_own_unit=has_own_unit)


def _part_of(found: AgeTable, wanted: str | int | None) -> AgeTable:
    """The rows of one of the tables that a column of text, such as the sex, tells apart."""
    table = found.table
    others = [at for at in range(len(table.names)) if at not in found.ages and found.own_names[at] not in _YEAR_NAMES]
    for at in others:
        cells = table.cells(at)
        names = cells.text.unique().to_pylist()
        is_sex = found.own_names[at] in ("sex", "gender")
        if len(names) > 1 and "" not in names and (is_sex or not table.holds_numbers(at)):
            if min(cells.are(name).sum() for name in names[:100]) < 2 or not _repeats_ages(found):
                continue
            rows = table.rows[cells.are(names[choose("table", names, wanted)])]
            return found._replace(table=table._replace(rows=rows))
    if wanted is not None:
        raise StudyError("holds one table, so there is none to choose; leave table out, or use column")
    return found


def _repeats_ages(found: AgeTable) -> bool:
    return len(found.table.cells(found.ages[0]).text.unique()) < found.table.rows.size


def _rate_columns(found: AgeTable) -> list[int]:
    table = found.table
    others = [
        at
        for at, name in enumerate(found.own_names)
        if name and at not in found.ages and name not in (*_YEAR_NAMES, "sex", "gender")
    ]
    if not others:
        raise StudyError("has ages but no column of rates")
    return [at for at in others if table.holds_numbers(at)] or others


def _best_of(found: AgeTable, columns: list[int]) -> list[int]:
    """Of a life table's columns, the probabilities of death, or else what gives them."""
    for pattern in (_DEATH_PROBABILITY, _SURVIVORS, _CENTRAL_RATE):
        if best := [at for at in columns if pattern.fullmatch(found.own_names[at])]:
            return best
    return columns


def _usual_column(found: AgeTable) -> int:
    best = _best_of(found, _rate_columns(found))
    if len(best) != 1:
        choices = listing([column_name(found.table.headers[at]).replace("_", " ") for at in best])
        raise StudyError(f"name the column of rates with column = ...; choose from {choices}")
    return best[0]


def _named_column(found: AgeTable, column: str) -> int:
    """By its header, or by some of its words: "Female" for "Females qx"."""
    table = found.table
    if column_name(column) not in table.names:
        like = [at for at in _rate_columns(found) if words(column) and words(column) <= words(table.headers[at])]
        if len(like := _best_of(found, like)) == 1:
            return like[0]
    return table.column(column)


def _rows_by_year(found: AgeTable, year_column: list[int]) -> dict[int, Ints]:
    """A period such as 2015-2019 goes by its first year."""
    table = found.table
    if not year_column:
        return {0: table.rows}
    years = []
    for line, text in zip(table.lines, table.cells(year_column[0]).texts(), strict=True):
        if not (year := re.match(r"\d{4}", text)):
            raise StudyError(f"line {line}, column {table.names[year_column[0]]}: {text!r} is not a year")
        years.append(int(year[0]))
    return {year: table.rows[np.equal(years, year)] for year in dict.fromkeys(years)}


def _by_age(found: AgeTable, column: int, rows: Ints) -> dict[int, float]:
    """One sex's rates may stop before the other's, and each may have its own ages beside it."""
    table = found.table._replace(rows=rows)
    table = table._replace(rows=rows[~table.cells(column).lack_a_value()])
    own_ages = max((at for at in found.ages if at < column), default=found.ages[0])
    ages = ages_in(table.cells(own_ages), table.lines.tolist())
    return dict(zip(ages, table.matrix([column])[:, 0].tolist(), strict=True))


def _select_columns(found: AgeTable) -> list[int]:
    """Headed Duration 0, Duration 1 and Durations 2+, or q[x], q[x-1]+1 and qx. The last is the ultimate."""
    columns = _rate_columns(found)
    names = [re.sub(r"[_()]", "", found.own_names[at]) for at in columns]
    period = len(columns) - 1
    by_duration = [*(f"duration{year}" for year in range(period)), f"duration{period}+"]
    by_symbol = ["q[x]", *(f"q[x-{year}]+{year}" for year in range(1, period)), "qx"]
    names[-1] = names[-1].replace("durations", "duration").replace("andover", "+")
    return columns if period and names in (by_duration, by_symbol) else []


def _select_and_ultimate(found: AgeTable, columns: list[int]) -> Rates:
    *years, ultimate = (_by_age(found, at, found.table.rows) for at in columns)
    select = {(age, year): rate for year, rates in enumerate(years) for age, rate in rates.items()}
    name = "; ".join(filter(None, [found.title, f"select for {len(years)} years"]))
    has_own_unit = bool(found.table.cells(columns[-1]).are_percentages().any())
    return Rates(name, ultimate, by_age_at_issue(select), has_own_unit=has_own_unit)
