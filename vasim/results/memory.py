"""A cube that is kept in memory and never stored."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import psutil
import xarray as xr

from vasim.core.arrays import Floats
from vasim.core.errors import CubeError
from vasim.results.schema import VARIABLES, Layout, index


def check_fits(layout: Layout) -> None:
    """Blocks on their way may take as much again as the cube, and its statistics need room too."""
    if layout.size > (most := psutil.virtual_memory().available / 3):
        raise CubeError(
            f"the cube has {layout.size / 1e9:,.1f} GB, and only {most / 1e9:,.1f} GB can be kept in memory; "
            "ask for fewer paths, or store it with out="
        )


class Collector:
    """Gathers blocks into the dataset that opening a stored cube would give."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        names = (name for name in VARIABLES if name in layout.variables)
        self._arrays = {name: np.full((*layout.points, *layout.shape(name)), np.nan) for name in names}

    def add(self, point: tuple[int, ...], block: int, values: Mapping[str, Floats]) -> None:
        first = self._layout.paths_of(block).start
        for name, array in values.items():
            self._arrays[name][point][..., first : first + array.shape[-1]] = array

    def cube(self, attributes: Mapping[str, Any], fees: Mapping[str, Floats]) -> xr.Dataset:
        layout = self._layout
        sweep = tuple(self._layout.sweep)
        variables = {
            name: ((*sweep, *VARIABLES[name].dimensions), array, {"long_name": VARIABLES[name].meaning})
            for name, array in self._arrays.items()
        }
        labels: dict[str, Any] = {name: index(values) for name, values in {**layout.sweep, **layout.labels}.items()}
        labels |= {VARIABLES[name].dimensions[-1]: pd.RangeIndex(layout.shape(name)[-1]) for name in variables}
        labels |= {name: (sweep, rates.reshape(layout.points)) for name, rates in fees.items()}
        if layout.issue_dates is not None:
            labels["issue_date"] = "path", layout.issue_dates.astype("datetime64[ns]")
        return xr.Dataset(variables, labels, attributes)
