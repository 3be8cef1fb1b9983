"""Finding a table with a column of dates among a file's titles, other tables and footnotes."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Bools, Ints
from vasim.core.errors import StudyError
from vasim.inputs.choosing import choose, listing
from vasim.inputs.dates import is_date
from vasim.inputs.tables import Sheet, Table, column_name

_DATE_NAMES = ("date", "datum", "month", "day", "observation_date", "time", "timestamp", "datetime", "year")
_MOST_HEADER_ROWS = 3


class DatedTable(NamedTuple):
    table: Table
    date: int
    """The column."""
    title: str
    warnings: tuple[str, ...] = ()


def dated_table(sheet: Sheet, wanted: str | int | None) -> DatedTable:
    """The table that is `wanted`, by default the first: in Kenneth French's files, the monthly one."""
    date, first = _first_date(sheet)
    rows = np.arange(first, sheet.height)
    # What has a digit in the place of the date, and is no sentence, is meant as data even if it is wrong.
    in_place = sheet.block(rows, [date])
    is_data = in_place.matching(r"\d") & ~in_place.matching(r"[a-z]{3}[^a-z]+[a-z]{3}")
    is_data[0] = True
    is_data |= _lacks_only_a_date(sheet, rows, is_data, date)
    tables = []
    after_previous = 0
    for start, stop in _runs(first, is_data):
        tables.append(_table(sheet, date, after_previous, start, stop))
        after_previous = stop
    titles = [each.title or f"the table from line {each.table.lines[0]}" for each in tables]
    if wanted is not None or len(tables) == 1:
        return tables[choose("table", titles, wanted)]
    warning = f"holds {len(tables)} tables, and the first is used; table = ... names another: {listing(titles[1:])}"
    return tables[0]._replace(warnings=(warning,))


def _first_date(sheet: Sheet) -> tuple[int, int]:
    """The column of the dates, and the first row of data."""
    top = sheet.top()
    for header, (cells, below) in enumerate(pairwise(top)):
        names = [column_name(cell) for cell in cells]
        for name in _DATE_NAMES:
            if name in names and names.index(name) < len(below) and is_date(below[names.index(name)]):
                return names.index(name), header + 1
    # pandas, R and French leave the dates without a header. R may number the rows before them.
    for row, cells in enumerate(top[1:-1], 1):
        for column in range(min(len(cells) - 1, 2)):
            if all(len(each) > column + 1 and is_date(each[column]) for each in top[row : row + 3]):
                return column, row
    raise StudyError("has no header row with a column named 'date' above three or more dates")


def _lacks_only_a_date(sheet: Sheet, rows: Ints, is_data: Bools, date: int) -> Bools:
    """Rows of numbers between others, which must not end the table without a word."""
    found = np.zeros(rows.size, dtype=bool)
    last = np.flatnonzero(is_data).max(initial=0)
    for at in np.flatnonzero(~is_data[:last]):
        are_numbers = sheet.row(rows[at]).look_like_numbers()
        is_alone = is_data[at - 1] and is_data[at + 1]
        found[at] = is_alone or are_numbers.mean() > 0.5
    return found


def _runs(first: int, is_data: Bools) -> list[tuple[int, int]]:
    """The first row of each table and the row after its last."""
    edges = first + np.flatnonzero(np.diff(is_data, prepend=False, append=False))
    return [(int(start), int(stop)) for start, stop in edges.reshape(-1, 2)]


def _table(sheet: Sheet, date: int, top: int, start: int, stop: int) -> DatedTable:
    """From the rows of data, and those from `top` down to them."""
    above = [sheet.row(row).texts() for row in range(top, start)]
    if not above:
        raise StudyError("has no header row above its dates")
    headers = above.pop()
    width = int(sheet.widths[start:stop].max())
    if len(headers) == date + 1 and above:
        headers = _joined_headers(headers, above[1 - _MOST_HEADER_ROWS :])
        above = []
    elif len(headers) == width - 1 and column_name(headers[0]) not in _DATE_NAMES:
        headers = ["", *headers]  # Where spaces divide the cells, or R wrote them, an empty first one is left out.
    title = " ".join(filter(None, above[-1])) if above else ""
    return DatedTable(sheet.table(start - 1, headers, stop), date, title)


def _joined_headers(last: list[str], above: list[list[str]]) -> list[str]:
    """pandas, and so yfinance, writes a row for each level of the columns, and the name of the dates alone below."""
    levels = [row[len(last) :] for row in above if len(row) == len(above[-1])]
    # The ticker is left out where there is only one.
    telling = [level for level in levels if len(set(level)) > 1] or levels[:1]
    return [*last, *(" ".join(parts) for parts in zip(*telling, strict=True))]
