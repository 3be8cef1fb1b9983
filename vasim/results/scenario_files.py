"""Writing scenarios for other systems, in layouts that a `scenarios` market reads back."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import xarray as xr

from vasim.core.arrays import Floats
from vasim.core.errors import CubeError, writing
from vasim.core.notices import warn
from vasim.inputs.rate_scenarios import DISCOUNT
from vasim.inputs.scenario_axes import names_scenarios, names_times

Layout: TypeAlias = Literal["wide", "long", "academy"]
_MONTHS = 12
_DECIMALS_OF_A_YIELD = 8
_RATES = "rates"
_KEPT_NAMES = {DISCOUNT, _RATES, "yields", "term"}


class Series(NamedTuple):
    levels: Floats
    """Shape (index, date, scenario)."""
    discounts: Floats | None
    """Shape (date, scenario)."""
    yields: Floats | None
    """Shape (term, date, scenario)."""

    @classmethod
    def joined(cls, parts: Sequence["Series"]) -> "Series":
        levels, *rates = (
            None if each[0] is None else np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)
        )
        assert levels is not None
        return cls(levels, *rates)


def check_destination(path: Path, layout: str, names: Sequence[str], has_rates: bool) -> None:
    """Before any path is drawn."""
    if path.suffix not in ("", ".csv", ".parquet", ".zarr") or layout not in get_args(Layout):
        raise CubeError(
            f"{path}: scenarios go to a .csv, .parquet or .zarr or to a folder, laid out wide, long or academy"
        )
    if layout == "academy" and path.suffix and has_rates:
        raise CubeError(f"{path}: the Academy's layout has a file for each index, so name a folder")
    if layout == "academy" and path.suffix not in ("", ".csv"):
        raise CubeError(f"{path}: the Academy's layout is for a .csv")
    if path.exists():
        raise CubeError(f"{path}: exists, and is never replaced; choose another path")
    folded = [name.casefold() for name in names]
    for name in names:
        is_taken = name.casefold() in _KEPT_NAMES or names_scenarios(name) or names_times(name)
        if not re.fullmatch(r"\w[\w &-]*", name) or is_taken or folded.count(name.casefold()) > 1:
            raise CubeError(f"{path}: the index {name!r} cannot give its name to a file or a column; rename it")


def write_scenarios(
    path: Path, series: Series, names: Sequence[str], terms: Sequence[float], per_year: int, layout: Layout
) -> None:
    """`names` are those of the indices, and `terms` those of the yields."""
    _, dates, count = series.levels.shape
    coordinates = {"scenario": np.arange(1, count + 1), "year": np.arange(dates) / per_year}
    by_date = {**dict(zip(names, series.levels, strict=True)), DISCOUNT: series.discounts}
    data = xr.Dataset(
        {name: (list(coordinates), each.T) for name, each in by_date.items() if each is not None}, coordinates
    )
    if series.yields is not None:
        data["yields"] = xr.DataArray(series.yields.T.round(_DECIMALS_OF_A_YIELD), {**coordinates, "term": list(terms)})
    with writing(path):
        if path.suffix == ".zarr":
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
                data.to_zarr(path, mode="w-")
        elif not path.suffix:
            _write_folder(path, data, names, layout)
        elif series.discounts is None:
            _write_index(path, data[names[0]], layout)
        else:
            _write_table(path, _long(data))
    if layout == "academy" and per_year != _MONTHS:
        warn(f"{path}: holds no times, so read it with per_year = {per_year}")


def _write_folder(folder: Path, data: xr.Dataset, names: Sequence[str], layout: Layout) -> None:
    folder.mkdir()
    for name in names:
        _write_index(folder / f"{name}.csv", data[name], layout)
    if DISCOUNT not in data:
        return
    rates = _long(data.drop_vars(names))
    if layout == "academy" and "yields" in data:  # Its Treasury file has the months and the yields, and no more.
        rates["year"] = (rates["year"] * _MONTHS).round(9)
        rates = rates.drop(columns=DISCOUNT).rename(columns={"scenario": "// Scenario", "year": "Month"})
        rates.columns = rates.columns.str.removeprefix("yield_")
    _write_table(folder / f"{_RATES}.csv", rates)


def _long(data: xr.Dataset) -> pd.DataFrame:
    """A row for each scenario and date, and a column for each term of the yields."""
    if "yields" in data:
        by_term = {f"yield_{term:g}": data["yields"].sel(term=term, drop=True) for term in data["term"].values}
        data = data.drop_dims("term").assign(by_term)
    return data.to_dataframe(["scenario", "year"]).reset_index()


def _write_index(path: Path, levels: xr.DataArray, layout: Layout) -> None:
    if layout == "long":
        _write_table(path, _long(levels.to_dataset()))
        return
    headers = [f"year_{time:.10g}" for time in levels["year"].values]
    table = pd.DataFrame(levels.values, levels["scenario"].to_index(), headers)
    _write_table(path, table if layout == "academy" else table.reset_index(), has_header=layout != "academy")


def _write_table(path: Path, table: pd.DataFrame, has_header: bool = True) -> None:
    if path.suffix == ".parquet":
        table.to_parquet(path, index=False)
        return
    with path.open("xb") as file:
        if has_header:
            file.write(f"{','.join(table.columns)}\n".encode())
        # Arrow writes numbers some ten times as fast as pandas.
        columns = pa.Table.from_pandas(table, preserve_index=False)
        pyarrow.csv.write_csv(columns, file, pyarrow.csv.WriteOptions(include_header=False))
