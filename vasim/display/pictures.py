"""A plot of every cell, saved as one picture."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from vasim.core.errors import CubeError, writing

_MOST_PANELS = 40


def save_all(plot: Callable[..., Any], data: xr.Dataset, dimensions: Sequence[Any], path: Path) -> None:
    """With a panel for each cell along those `dimensions`."""
    cells = list(np.ndindex(*(data.sizes[name] for name in dimensions)))
    if len(cells) > _MOST_PANELS:
        raise CubeError(f"{path}: would have {len(cells)} panels, and the limit is {_MOST_PANELS}; fix a swept key")
    columns = min(len(cells), 2)
    rows = math.ceil(len(cells) / columns)
    figure = Figure(figsize=(7.5 * columns, 4.5 * rows), layout="constrained")
    for number, cell in enumerate(cells, 1):
        plot(data.isel(dict(zip(dimensions, cell, strict=True))), ax=figure.add_subplot(rows, columns, number))
    with writing(path):
        figure.savefig(path)
