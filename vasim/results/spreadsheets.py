"""Rows for a spreadsheet, in which users' text stays text."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from vasim.core.errors import CubeError

_FORMULA = re.compile(r"""^(?=[\t\r]|[\s"]*[=+\-@])|(?<=[;|\t\r\n])(?=[\s"]*[=+\-@])""")
"""Where a formula could begin. Opened with semicolons, as in much of Europe, a cell is cut at each, quotes or not."""
_ROWS_OF_A_SHEET = 1_048_575
_WIDEST_COLUMN = 100
_FIGURES_SHOWN = 6
_PERCENTAGES = ("fee", "fair_fee", "charge", "minimal_charge", "effectiveness", "error_factor")


class CsvRows:
    def __init__(self, path: Path, headers: Sequence[str]) -> None:
        # The byte-order mark is how Excel knows UTF-8.
        self._file = path.open("w", newline="", encoding="utf-8-sig")
        self.add([headers])

    def add(self, rows: Iterable[Iterable[Any]]) -> None:
        inert = ([_FORMULA.sub("'", cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
        csv.writer(self._file).writerows(inert)

    def close(self) -> None:
        self._file.close()


def check_fits_a_sheet(path: Path, rows: int) -> None:
    if rows > _ROWS_OF_A_SHEET:
        raise CubeError(f"{path}: would have {rows:,} rows, which is more than Excel holds; write a .parquet file")


class ExcelRows:
    """A sheet of results, and one of the pairs in `what_was_run`."""

    def __init__(self, path: Path, headers: Sequence[str], what_was_run: Sequence[tuple[str, str]]) -> None:
        import openpyxl

        self._file = path.open("wb")  # So that a path that cannot be written is known before any work.
        self._book = openpyxl.Workbook(write_only=True)
        self._results = _Sheet(self._book.create_sheet("Results"), headers)
        _Sheet(self._book.create_sheet("What was run"), ["setting", "value"]).add(what_was_run)

    def add(self, rows: Iterable[Iterable[Any]]) -> None:
        self._results.add(rows)

    def close(self) -> None:
        with self._file:
            self._book.save(self._file)


class _Sheet:
    """It is written as a stream, so the rows that are added first decide each column's format and width."""

    def __init__(self, sheet: Any, headers: Sequence[str]) -> None:
        self._sheet = sheet
        self._headers = headers
        self._formats: list[str] = []

    def add(self, rows: Iterable[Iterable[Any]]) -> None:
        listed = [list(row) for row in rows]
        if not self._formats:
            self._begin(listed)
        for row in listed:
            self._sheet.append([self._cell(value, shown) for value, shown in zip(row, self._formats, strict=True)])

    def _begin(self, rows: list[list[Any]]) -> None:
        from openpyxl.styles import Font
        from openpyxl.utils import get_column_letter

        for number, header in enumerate(self._headers):
            shown, width = _format_and_width(header, [row[number] for row in rows])
            self._formats.append(shown)
            self._sheet.column_dimensions[get_column_letter(number + 1)].width = min(width + 3, _WIDEST_COLUMN)
        self._sheet.freeze_panes = "A2"
        cells = [self._cell(header, "General") for header in self._headers]
        for cell in cells:
            cell.font = Font(bold=True)
        self._sheet.append(cells)

    def _cell(self, value: Any, number_format: str) -> Any:
        from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

        if isinstance(value, str):
            cell = WriteOnlyCell(self._sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
            cell.data_type = "s"
            return cell
        cell = WriteOnlyCell(self._sheet, value)
        cell.number_format = number_format
        return cell


def _format_and_width(header: str, values: Sequence[Any]) -> tuple[str, int]:
    """The format shows six figures of the column's largest number, and at least its cents. Cells keep every figure."""
    width = max([len(header), *(len(value) for value in values if isinstance(value, str))])
    sizes = [abs(value) for value in values if isinstance(value, float) and math.isfinite(value)]
    if not sizes:
        return "General", max(width, 9)
    if header in _PERCENTAGES:
        return "0.0000%", max(width, 10)
    largest = max(sizes) or 1.0
    decimals = min(max(_FIGURES_SHOWN - 1 - math.floor(math.log10(largest)), 2), 10)
    # Later rows may hold larger numbers, which a column that is too narrow would show as ####.
    return "#,##0." + "0" * decimals, max(width, len(f"{-1000 * largest:,.{decimals}f}"))
