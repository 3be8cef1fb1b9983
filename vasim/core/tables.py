"""The one reader of users' tables, as people really save them: text, Excel or Parquet."""

import csv
import datetime
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from vasim.core.arrays import Bools, Floats
from vasim.core.errors import StudyError
from vasim.core.files import File
from vasim.core.spec import suggestion

DecimalMark: TypeAlias = Literal[".", ","]

_DELIMITERS = "\t;|,"
_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_PLAIN = re.compile(r"-?\d{0,30}\.?\d{1,30}")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


class _Percentage(float):
    """A number that Excel shows times 100, with a percent sign."""


class Row(NamedTuple):
    line: int
    cells: list[Any]
    """Trimmed text, or the numbers and dates of a typed file. An empty cell is the empty text."""


class Sheet(NamedTuple):
    """The rows of a file that are not empty."""

    rows: list[Row]
    decimal: DecimalMark | None
    """None where the file does not settle it."""

    def number(self, cell: Any) -> float:
        """A cell as a finite number. Thousands separators, currency signs and percentages are understood."""
        if isinstance(cell, int | float) and not isinstance(cell, bool) and math.isfinite(cell):
            return float(cell)
        if self.decimal == "." and isinstance(cell, str) and _PLAIN.fullmatch(cell):
            return float(cell)
        text, scale = _bare(str(cell))
        readings = {value for mark in self.decimal or ".," if (value := _read(text, mark)) is not None}
        if len(readings) > 1:
            raise StudyError(f'{cell!r} could have a decimal point or a decimal comma; set decimal = "." or ","')
        if not readings:
            raise StudyError("is empty" if is_blank(cell) else f"{cell!r} is not a number")
        return readings.pop() / scale

    def is_number(self, cell: Any) -> bool:
        if not isinstance(cell, str):
            return isinstance(cell, int | float)
        return any(_read(_bare(cell)[0], mark) is not None for mark in ".,")

    def under_header(self, *known: str) -> "Table":
        """The table below the first row that names one of the `known` columns; what is above is a title."""
        for index, row in enumerate(self.rows):
            names = [column_name(cell) for cell in row.cells]
            if set(names) & set(known) and (sum(map(bool, names)) > 1 or index + 1 < len(self.rows)):
                if twice := [name for name, count in Counter(names).items() if name and count > 1]:
                    raise StudyError(f"line {row.line}: the column {twice[0]!r} appears twice")
                body = [other for other in self.rows[index + 1 :] if other.cells != row.cells]
                for other in body:
                    if len(other.cells) > len(names):
                        raise StudyError(f"line {other.line}: has more cells than the header on line {row.line}")
                padded = [Row(line, cells + [""] * (len(names) - len(cells))) for line, cells in body]
                return Table(self, names, padded)
        raise StudyError(f"has no header row with a column named {' or '.join(map(repr, known))}")


class Table(NamedTuple):
    """Rows under a header, whose names are in lower case with underscores for spaces."""

    sheet: Sheet
    names: list[str]
    rows: list[Row]

    def column(self, name: str) -> int:
        if column_name(name) not in self.names:
            raise StudyError(f"has no column {name!r}; {suggestion(name, filter(None, self.names))}")
        return self.names.index(column_name(name))

    def with_numbers(self, names: Iterable[str]) -> list[str]:
        """Those of the named columns that hold any number, unlike one of remarks."""
        return [name for name in names if any(self.sheet.is_number(row.cells[self.column(name)]) for row in self.rows)]

    def numbers(self, name: str) -> list[float]:
        return self.matrix([name])[:, 0].tolist()

    def matrix(self, names: Sequence[str] | None = None) -> Floats:
        """The named columns, by default all, with shape (row, column)."""
        columns = range(len(self.names)) if names is None else [self.column(name) for name in names]
        values = np.empty((len(self.rows), len(columns)))
        for (line, cells), numbers in zip(self.rows, values, strict=True):
            if len(cells) != len(self.names):
                raise StudyError(f"line {line}: has {len(cells)} cells, where the first row has {len(self.names)}")
            for place, at in enumerate(columns):
                try:
                    numbers[place] = self.sheet.number(cells[at])
                except StudyError as error:
                    raise StudyError(f"line {line}, column {self.names[at]}: {error}") from None
        return values

    def has_percent_sign(self, names: Sequence[str]) -> Bools:
        """Which numbers of `matrix` are decimals already, though the user sees them in percent."""
        columns = [self.column(name) for name in names]
        cells = (row.cells[at] for row in self.rows for at in columns)
        return np.array(list(map(is_percentage, cells)), dtype=bool).reshape(-1, len(columns))


def is_percentage(cell: Any) -> bool:
    return isinstance(cell, _Percentage) or _bare(str(cell))[1] > 1


def is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and cell.lower() in _BLANKS


def column_name(cell: Any) -> str:
    return re.sub(r"[\s_]+", "_", str(cell).strip().lower())


def read_sheet(file: File, decimal: DecimalMark | None = None) -> Sheet:
    """Read a file by what it holds, whatever it is called."""
    if file.content.startswith(b"\xd0\xcf\x11\xe0"):
        raise StudyError("is in Excel's old format, or has a password; save it as .xlsx or .csv")
    delimiter = ""
    if file.content.startswith((b"PK\x03\x04", b"PAR1")):
        lines = _typed_rows(file)
    else:
        lines, delimiter = _text_rows(file.text())
    rows = [Row(line, cells) for line, raw in lines if (cells := _trimmed(raw))]
    if not rows:
        raise StudyError("is empty")
    return Sheet(rows, decimal or _decimal_mark(rows, delimiter))


def _typed_rows(file: File) -> Iterable[tuple[int, Sequence[Any]]]:
    try:
        if file.content.startswith(b"PAR1"):
            import pyarrow.parquet

            table = pyarrow.parquet.read_table(io.BytesIO(file.content))
            columns = (column.to_pylist() for column in table.columns)
            return list(enumerate([table.column_names, *zip(*columns, strict=True)], 1))
        import openpyxl

        book = openpyxl.load_workbook(io.BytesIO(file.content), read_only=True, data_only=True)
        sheets = [[[_shown(cell) for cell in row] for row in sheet.rows] for sheet in book.worksheets]
    except Exception as error:  # These libraries raise whatever their parsers do.
        raise StudyError(f"cannot be read as an Excel or Parquet file: {error}") from None
    filled = [rows for rows in sheets if any(map(_trimmed, rows))]
    if len(filled) > 1:
        raise StudyError("has several sheets with data, and none may be passed over; save the table alone")
    return enumerate(filled[0] if filled else [], 1)


def _shown(cell: Any) -> Any:
    if type(cell.value) in (int, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return _Percentage(cell.value)
    return cell.value


def _text_rows(text: str) -> tuple[list[tuple[int, Sequence[Any]]], str]:
    lines = text.rstrip("\x1a").split("\n")
    if hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):
        delimiter, lines[0] = hint[1], ""
    else:
        # A comma inside a number may be on every line too, so any other delimiter that is comes first.
        sample = [re.sub(r'"[^"]*"', "", line) for line in lines if line.strip()][-200:]
        delimiter = next((mark for mark in _DELIMITERS if sum(mark in line for line in sample) > len(sample) / 2), ",")
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        return [(reader.line_num, cells) for cells in reader], delimiter
    except csv.Error as error:
        raise StudyError(f"line {reader.line_num}: {error}") from None


def _trimmed(raw: Sequence[Any]) -> list[Any]:
    cells = [_cell(value) for value in raw]
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def _cell(value: Any) -> Any:
    if value is None or value != value:
        return ""
    if isinstance(value, int | float | datetime.date):
        return value
    text = str(value)
    return (text if text.isascii() else unicodedata.normalize("NFKC", text)).strip(" \t\n\ufeff\u200b")


def _bare(text: str) -> tuple[str, int]:
    """The digits of a number without its signs of currency or percentage, and what to divide it by."""
    text = text.replace("\u2212", "-").replace("\u2019", "'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    return re.sub(r"\s*[$€£¥]\s*", "", text).removesuffix("%").strip(), 100 if text.endswith("%") else 1


def _read(text: str, mark: str) -> float | None:
    if not _NUMBER[mark].fullmatch(text):
        return None
    value = float(re.sub(r"[^\d+\-eE" + mark + "]", "", text).replace(",", "."))
    return value if math.isfinite(value) else None


def _decimal_mark(rows: list[Row], delimiter: str) -> DecimalMark | None:
    """The mark shown by most numbers that can be read only one way."""
    votes: Counter[DecimalMark] = Counter()
    for row in rows:
        for cell in row.cells:
            if isinstance(cell, str) and ("." in cell or "," in cell):
                point, comma = (_read(_bare(cell)[0], mark) is not None for mark in ".,")
                if point != comma:
                    votes["." if point else ","] += 1
        if votes.total() > 500:
            break
    return votes.most_common(1)[0][0] if votes else "." if delimiter == "," else None
