"""Tables for other programs."""

import os
from pathlib import Path

import xarray as xr

from vasim.core import suffixes
from vasim.core.errors import CubeError
from vasim.core.public import public
from vasim.results.records import records
from vasim.results.table_files import write_table


@public(CubeError)
def export(table: xr.Dataset | xr.DataArray, out: str | os.PathLike[str]) -> Path:
    """Write a summary, prices, a stress test or any such table to a .csv, .parquet or .xlsx file, a row for each cell.

    A workbook has a second sheet that says what was run, and a Parquet file has that in its metadata. Names stay text.
    In a CSV file an apostrophe goes before whatever a spreadsheet could take for a formula, under any delimiter.
    """
    target = Path(out)
    if target.suffix.lower() not in suffixes.OF_TABLES:
        raise CubeError(f"{out}: can be written only as .csv, .parquet or .xlsx")
    if isinstance(table, xr.DataArray):
        table = table.to_dataset(name=table.name or "value").assign_attrs(table.attrs)
    if not table.data_vars or not all(table.sizes.values()):
        raise CubeError("the table is empty, so there is nothing to export")
    if any(str(name).endswith("path") for name in table.dims):
        raise CubeError("export takes a table such as vasim.summary(cube), not the cube itself")
    return write_table(records(xr.broadcast(table)[0]), table.attrs, target)
