"""The one reader of users' tables, as people really save them: text, Excel or Parquet."""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats, Ints
from vasim.core.errors import StudyError
from vasim.core.progress import working
from vasim.core.spec import suggestion
from vasim.inputs import files
from vasim.inputs.cells import Cells, DecimalMark, Rows, decimal_mark, joined, of_text
from vasim.inputs.delimited import read_delimited
from vasim.inputs.excel import OLD_EXCEL, read_xls, read_xlsx
from vasim.inputs.files import PARQUET, File
from vasim.inputs.parquet import parquet_in_pieces, read_parquet

TITLE_ROWS = 100
"""A header is looked for within so many rows that are not empty."""
_PIECE_CELLS = 2**20


class Source(NamedTuple):
    """A file, and what the user has said of how to read it."""

    file: File
    sheet: str | int | None = None
    decimal: DecimalMark | None = None


class Sheet(NamedTuple):
    """The rows of a file that are not empty. Rows and columns count from 0; arrays have shape (row,)."""

    cells: Cells
    """Row after row, and then an empty one, which stands for all beyond the end of a row."""
    starts: Ints
    widths: Ints
    """To the last cell that is not empty."""
    lines: Ints
    warnings: tuple[str, ...]

    @property
    def height(self) -> int:
        return self.lines.size

    def row(self, row: int) -> Cells:
        return self.cells.take(self.starts[row] + np.arange(self.widths[row]))

    def top(self) -> list[list[str]]:
        """The text of the rows that may be titles or headers."""
        return [self.row(row).texts() for row in range(min(self.height, TITLE_ROWS))]

    def block(self, rows: Ints, columns: Ints | Sequence[int]) -> Cells:
        """Row after row."""
        across = np.asarray(columns, dtype=np.int64)
        at = np.where(across < self.widths[rows, None], self.starts[rows, None] + across, len(self.cells.text) - 1)
        return self.cells.take(at.ravel())

    def matrix(self, rows: Ints, columns: Ints | Sequence[int], names: Sequence[str] = ()) -> Floats:
        """Numbers with shape (row, column). The first cell that is none is an error, in a column of these `names`."""
        values = np.empty((rows.size, len(columns)))
        step = max(_PIECE_CELLS // max(len(columns), 1), 1)
        for first in range(0, rows.size, step):
            cells = self.block(rows[first : first + step], columns)
            numbers = cells.numbers()
            if np.isnan(numbers).any():
                bad = int(np.isnan(numbers).argmax())
                row, at = divmod(bad, len(columns))
                name = names[at] if names else columns[at] + 1
                raise StudyError(f"line {self.lines[rows[first + row]]}, column {name}: {cells.why_no_number(bad)}")
            values[first : first + step] = numbers.reshape(-1, len(columns))
        return values

    def under_header(self, known: Collection[str]) -> "Table":
        """The table below the row that names most of the `known` columns; what is above is a title."""
        counts = [len(set(map(column_name, row)).intersection(known)) for row in self.top()]
        if not any(counts):
            raise StudyError(f"has no header row with a column named {' or '.join(map(repr, known))}")
        header = int(np.argmax(counts))
        return self.table(header, self.row(header).texts())

    def table(self, header: int, headers: Sequence[str], stop: int | None = None) -> "Table":
        """The rows after `header` and before `stop`, without repeats of that row, as where pages were joined."""
        rows = np.arange(header + 1, self.height if stop is None else stop)
        repeats = rows[self.widths[rows] == self.widths[header]]
        for column, text in reversed(list(enumerate(self.row(header).texts()))):
            if repeats.size:
                repeats = repeats[self.block(repeats, [column]).are(text)]
        rows = np.delete(rows, repeats - header - 1)
        if (too_wide := rows[self.widths[rows] > len(headers)]).size:
            raise StudyError(
                f"line {self.lines[too_wide[0]]}: has more cells than the header on line {self.lines[header]}"
            )
        return Table(self, list(headers), [column_name(each) for each in headers], rows)


class Table(NamedTuple):
    """Rows under a header."""

    sheet: Sheet
    headers: list[str]
    """As they are written."""
    names: list[str]
    """In lower case, with underscores for spaces."""
    rows: Ints

    @property
    def lines(self) -> Ints:
        return self.sheet.lines[self.rows]

    def column(self, name: str) -> int:
        found = [at for at, own in enumerate(self.names) if own == column_name(name)]
        if len(found) > 1:  # In a life table lx is not Lx.
            found = [at for at in found if self.headers[at] == name] or found
        if not found:
            raise StudyError(f"has no column {name!r}; {suggestion(name, filter(None, self.headers))}")
        if len(found) > 1:
            raise StudyError(f"the column {name!r} appears twice")
        return found[0]

    def cells(self, column: int) -> Cells:
        return self.sheet.block(self.rows, [column])

    def matrix(self, columns: Sequence[int]) -> Floats:
        """Shape (row, column)."""
        return self.sheet.matrix(self.rows, columns, [self.names[at] or str(at + 1) for at in columns])

    def holds_numbers(self, column: int) -> bool:
        """Unlike a column of remarks. A thousand rows from all over the table settle it."""
        sample = self.rows[:: max(self.rows.size // 1000, 1)]
        return bool(self.sheet.block(sample, [column]).look_like_numbers().any())

    def counts_rows(self, column: int) -> bool:
        """Whether it numbers the rows from 0 or 1, in any order, as the index that pandas and R write does."""
        numbers = np.sort(self.cells(column).numbers())
        return bool(numbers.size and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all())


def column_name(header: str) -> str:
    return re.sub(r"[\s_]+", "_", header.strip().lower())


def read_sheet(source: Source) -> Sheet:
    """Read a file by what it holds, whatever it is called."""
    with working(f"Reading {source.file.path.name}"):
        return sheet_of(_rows(files.unpacked(source.file.whole()), source.sheet), source.decimal)


def read_in_pieces(source: Source) -> Iterator[Sheet]:
    """A Parquet file a piece at a time, each with the header; any other file whole."""
    file = source.file
    if source.sheet is None and (file.left_on_disk or file.content.startswith(PARQUET)):
        return (sheet_of(rows, source.decimal) for rows in parquet_in_pieces(file, _PIECE_CELLS))
    return iter([read_sheet(source)])


def sheet_of(rows: Rows, decimal: DecimalMark | None) -> Sheet:
    starts = np.cumsum(rows.widths) - rows.widths
    # A row ends at its last cell that is not empty.
    filled = np.flatnonzero(~rows.cells.are_empty())
    if not filled.size:
        raise StudyError("is empty")
    last = np.searchsorted(filled, starts + rows.widths) - 1
    widths = np.where(last >= 0, filled[last] + 1 - starts, 0)
    kept = widths > 0
    cells = joined([rows.cells, of_text([""])])._replace(decimal=decimal or decimal_mark(rows.cells, rows.delimiter))
    return Sheet(cells, starts[kept], widths[kept], rows.lines[kept], rows.warnings)


def _rows(content: bytes, sheet: str | int | None) -> Rows:
    if content.startswith(files.ZIP):
        return read_xlsx(content, sheet)
    if content.startswith(OLD_EXCEL):
        return read_xls(content, sheet)
    if sheet is not None:
        raise StudyError("is not a workbook, so it has no sheets; leave sheet out")
    return read_parquet(content) if content.startswith(PARQUET) else read_delimited(content)
