"""Rows for a spreadsheet, in which users' text stays text."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

_FORMULA = re.compile(r"""^(?=[\t\r]|[\s"]*[=+\-@])|(?<=[;|\t\r\n])(?=[\s"]*[=+\-@])""")
"""Where a formula could begin. Opened with semicolons, as in much of Europe, a cell is cut at each, quotes or not."""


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


class ExcelRows:
    def __init__(self, path: Path, headers: Sequence[str]) -> None:
        import openpyxl

        self._file = path.open("wb")  # So that a path that cannot be written is known before any work.
        self._book = openpyxl.Workbook(write_only=True)
        self._sheet = self._book.create_sheet()
        self._sheet.freeze_panes = "A2"
        cells = [self._text(header) for header in headers]
        for number, (cell, header) in enumerate(zip(cells, headers, strict=True), 1):
            cell.font = openpyxl.styles.Font(bold=True)
            self._sheet.column_dimensions[openpyxl.utils.get_column_letter(number)].width = max(len(header) + 3, 14)
        self._sheet.append(cells)

    def _text(self, text: str) -> Any:
        from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

        cell = WriteOnlyCell(self._sheet, ILLEGAL_CHARACTERS_RE.sub(" ", text))
        cell.data_type = "s"
        return cell

    def add(self, rows: Iterable[Iterable[Any]]) -> None:
        for row in rows:
            self._sheet.append([self._text(value) if isinstance(value, str) else value for value in row])

    def close(self) -> None:
        with self._file:
            self._book.save(self._file)
