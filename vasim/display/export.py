"""Tables for a spreadsheet."""

import os
from contextlib import closing
from pathlib import Path

import xarray as xr

from vasim.core.errors import CubeError, writing
from vasim.core.public import public
from vasim.results.records import records
from vasim.results.spreadsheets import CsvRows, ExcelRows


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
    kind = CsvRows if target.suffix.lower() == ".csv" else ExcelRows
    with writing(target), closing(kind(target, list(found[0]))) as rows:
        rows.add(record.values() for record in found)
    return target.resolve()
