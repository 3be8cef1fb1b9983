"""Tables for a spreadsheet."""

import csv
import os
import re
from pathlib import Path
from typing import Any

import xarray as xr

from vasim.core.errors import CubeError, writing
from vasim.core.public import public
from vasim.results.records import records

_FORMULA = re.compile(r"""^(?=[\t\r]|[\s"]*[=+\-@])|(?<=[;|\t\r\n])(?=[\s"]*[=+\-@])""")
"""Where a formula could begin. Opened with semicolons, as in much of Europe, a cell is cut at each, quotes or not."""


@public(CubeError)
def export(table: xr.Dataset | xr.DataArray, out: str | os.PathLike[str]) -> Path:
    """Write a summary, prices, a stress test or any such table to a .csv or .xlsx file, a row for each cell.

    Names stay text. In a CSV file an apostrophe goes before whatever a spreadsheet could take for a formula, under
    any delimiter.
    """
    target = Path(out)
    if target.suffix.lower() not in (".csv", ".xlsx"):
        raise CubeError(f"{out}: can be written only as .csv or .xlsx")
    if isinstance(table, xr.DataArray):
        table = table.to_dataset(name=table.name or "value").assign_attrs(table.attrs)
    if not table.data_vars or not all(table.sizes.values()):
        raise CubeError("the table is empty, so there is nothing to export")
    if any(str(name).endswith("path") for name in table.dims):
        raise CubeError("export takes a table such as vasim.summary(cube), not the cube itself")
    found = records(xr.broadcast(table)[0])
    rows = [list(found[0]), *(list(record.values()) for record in found)]
    with writing(target):
        (_to_csv if target.suffix.lower() == ".csv" else _to_excel)(rows, target)
    return target.resolve()


def _to_csv(rows: list[list[Any]], path: Path) -> None:
    def inert(cell: Any) -> Any:
        return _FORMULA.sub("'", cell) if isinstance(cell, str) else cell

    # The byte-order mark is how Excel knows UTF-8.
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        csv.writer(file).writerows([inert(cell) for cell in row] for row in rows)


def _to_excel(rows: list[list[Any]], path: Path) -> None:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = openpyxl.Workbook()
    sheet = book.active
    for number, row in enumerate(rows, 1):
        for column, value in enumerate(row, 1):
            cell = sheet.cell(
                number, column, ILLEGAL_CHARACTERS_RE.sub(" ", value) if isinstance(value, str) else value
            )
            if isinstance(value, str):
                cell.data_type = "s"
            if number == 1:
                cell.font = openpyxl.styles.Font(bold=True)
                sheet.column_dimensions[cell.column_letter].width = max(len(value) + 3, 14)
    sheet.freeze_panes = "A2"
    book.save(path)
