"""Finding a table with a column of ages among a file's titles, rows of headers and footnotes."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Ints
from vasim.core.errors import StudyError
from vasim.inputs.cells import Cells, of_text
from vasim.inputs.rates import EARLIEST_YEAR, Rates
from vasim.inputs.tables import Sheet, Table, column_name

_AGE_HEADER = re.compile(r"x|((exact|attained)_)?(age|alter|âge)(_?\(?(x|years|in_years)\)?)?")
_AGE = re.compile(r"(?:≤|<=)? ?(?P<age>\d{1,3})(?:[.,]0+)? ?(?:\+|and over|(?:-|\u2013|to) ?(?P<next>\d+))?")
"""Also the open ends of a table, 110+ and <= 20, and a year of age written 64-65."""
_OLDEST = 150
_MOST_HEADER_ROWS = 3
_SHORTEST_SENTENCE = 30


class AgeTable(NamedTuple):
    table: Table
    """Its headers have the words of the rows above, such as the sex, before them."""
    own_names: list[str]
    """From the lowest row of headers alone."""
    ages: list[int]
    """The columns."""
    title: str


def age_table(sheet: Sheet) -> AgeTable:
    top = sheet.top()
    for header, cells in enumerate(top):
        ages = [at for at, cell in enumerate(cells) if _AGE_HEADER.fullmatch(column_name(cell))]
        if not ages:
            continue
        below = top[header + 1 : header + 1 + _MOST_HEADER_ROWS]
        is_data = [len(row) > ages[0] and bool(re.search(r"^\W*\d", row[ages[0]])) for row in below]
        if not any(is_data):
            continue
        first = header + 1 + is_data.index(True)
        lowest = list(filter(None, top[first - 1]))
        # Where the sexes stand side by side, the same headers come twice and a row above tells them apart.
        if first == header + 1 and header and len(set(lowest)) < len(lowest):
            header -= 1
        headers, own = _joined(top[header:first])
        table = sheet.table(first - 1, headers, _end(sheet, first, ages[0]))
        title = " ".join(filter(None, top[0])) if header else ""
        return AgeTable(table, [column_name(name) for name in own], ages, " ".join(title.split())[:100])
    raise StudyError("has no header row with a column named 'age' above its ages")


def _joined(rows: list[list[str]]) -> tuple[list[str], list[str]]:
    """The whole header of each column, and its lowest part. A header in an upper row holds until the next."""
    width = max(map(len, rows))
    *upper, lowest = (row + [""] * (width - len(row)) for row in rows)
    whole = []
    own = []
    holding = [""] * len(upper)
    for at, cell in enumerate(lowest):
        holding = [row[at] or held for row, held in zip(upper, holding, strict=True)]
        written = [row[at] for row in upper if row[at]]
        parts = [*holding, cell] if cell else written
        whole.append(" ".join(filter(None, parts)))
        own.append(parts[-1] if parts else "")
    return whole, own


def _end(sheet: Sheet, first: int, ages: int) -> int:
    """The row after the last with an age and a number beside it. Footnotes follow."""
    stop = sheet.height
    while stop > first + 1:
        cells = sheet.row(stop - 1)
        has_age = len(cells.text) > ages and _AGE.fullmatch(cells.text[ages].as_py())
        ends_in_no_sentence = len(cells.text) > 1 and len(cells.text[-1].as_py()) < _SHORTEST_SENTENCE
        if (has_age and ends_in_no_sentence) or cells.look_like_numbers().sum() > 1:
            break
        stop -= 1
    return stop


def ages_in(cells: Cells, lines: Sequence[int]) -> list[int]:
    ages: dict[int, None] = {}
    for line, text in zip(lines, cells.texts(), strict=True):
        found = _AGE.fullmatch(text)
        if found and found["next"] and int(found["next"]) != int(found["age"]) + 1:
            raise StudyError(f"line {line}: {text} is a group of ages, and a rate is needed for each; in the HMD, 1x1")
        if not found or int(found["age"]) in ages or int(found["age"]) > _OLDEST:
            raise StudyError(f"line {line}: age {text or 'nothing'} is not a whole age up to {_OLDEST}, or comes twice")
        ages[int(found["age"])] = None
    return list(ages)


def grid_by_year(sheet: Sheet) -> Rates | None:
    """Ages down and calendar years across, as in Scale MP, or the other way round, as in the SSA's files."""
    top = sheet.top()
    for header, (corner, *labels) in enumerate(top[:-1]):
        if not corner or not re.fullmatch(r"\d+", corner):
            across = [int(label.rstrip("+")) for label in labels if re.fullmatch(r"\d{1,4}\+?", label)]
            if len(across) == len(labels) > 2 and (np.diff(across) == 1).all():
                title = " ".join(filter(None, top[0]))[:100] if header else ""
                return _of_grid(sheet, header, across, title)
    return None


def _of_grid(sheet: Sheet, header: int, across: list[int], title: str) -> Rates | None:
    stop = _end(sheet, header + 1, 0)
    table = sheet.table(header, sheet.row(header).texts(), stop)
    down = table.cells(0)
    has_years_across = across[0] > EARLIEST_YEAR
    if has_years_across:
        years = across
        ages = ages_in(down, table.lines.tolist())
    elif down.matching(r"^\d{4}$").all():
        years = list(map(int, down.texts()))
        ages = ages_in(of_text(table.headers[1:]), [sheet.lines[header]] * len(across))
        if len(set(years)) < len(years):
            raise StudyError("has a year that comes twice")
    else:
        return None
    columns: Ints = np.arange(1, len(across) + 1)
    values = table.matrix(columns.tolist())
    by_year = values.T if has_years_across else values
    tables = {year: dict(zip(ages, rates, strict=True)) for year, rates in zip(years, by_year.tolist(), strict=True)}
    has_own_unit = bool(sheet.block(table.rows, columns).are_percentages().any())
    return Rates(
        "; ".join(filter(None, [title, "by age and calendar year"])), by_year=tables, has_own_unit=has_own_unit
    )
