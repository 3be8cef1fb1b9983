"""What all plots share."""

import json
import textwrap
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from vasim.core.arrays import Floats
from vasim.core.errors import CubeError
from vasim.study.describing import label

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
"""The palette of Okabe and Ito (2008), which colour-blind readers can tell apart."""
COLOURS_OF_CASH = {
    "claims": COLOURS[1],
    "fees": COLOURS[0],
    "surrender_charges": COLOURS[5],
    "base_fees": COLOURS[2],
    "hedge_gains": COLOURS[3],
    "trading_costs": COLOURS[4],
}

MOST_PATHS_DRAWN = 2**20
"""The first million, beyond which a picture gains nothing."""

_DASHES = ("-", "--", "-.", ":")


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7.5, 4.5), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def line(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index // len(COLOURS) % len(_DASHES)]}


def text(name: object) -> str:
    """A user's name as matplotlib will show it: a dollar sign starts no formula, and an underscore hides nothing."""
    shown = (f"{name:g}" if isinstance(name, float) else label(name)).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def decimals_for(values: Floats) -> int:
    """Enough for three figures of the largest."""
    return max(0, 2 - int(np.floor(np.log10(max(np.abs(values).max(), 1e-6)))))


def measure_title(measure: str) -> str:
    return measure.replace("cte_", "CTE ").replace("var_", "VaR ")


def unit(attributes: Mapping[Hashable, Any]) -> str:
    study = json.loads(attributes["study"])
    return "in the book's currency" if "book" in study else f"per {study['contract']['premium']:,.15g} of premium"


def money(attributes: Mapping[Hashable, Any], what: str, valued: bool = True) -> str:
    """The label of an axis that shows money."""
    study = json.loads(attributes.get("study", "{}"))
    if not study:
        return what
    end = study.get("simulation", {}).get("value_at") == "end"
    return f"{what} ({('at maturity, ' if end else 'present value, ') * valued}{unit(attributes)})"


def only(data: xr.DataArray, *dimensions: str) -> xr.DataArray:
    """`data` with just these dimensions, in this order. Any other must have been selected."""
    for name in map(str, data.dims):
        if name not in dimensions and data.sizes[name] > 1:
            first = data[name].values[:1].tolist()[0]
            raise CubeError(f"select one {name} to plot, for example with .sel({{{name!r}: {first!r}}})")
    data = data.squeeze([name for name in data.dims if name not in dimensions])
    for name in dimensions:
        if name not in data.dims and name not in data.coords:
            raise CubeError(f"there is no dimension {name!r} to plot")
        data = data if name in data.dims else data.expand_dims(name)
    return data.transpose(*dimensions)


def caption(data: xr.DataArray | xr.Dataset) -> str:
    """What has been selected."""
    scalars = {name: labels.item() for name, labels in data.coords.items() if not labels.dims}
    hidden = ("fee", "fee_amount", "level", "measure", "starting_assets", "cash_surrender_value", "error_factor")
    return ", ".join(f"{text(name)} = {text(value)}" for name, value in scalars.items() if name not in hidden)


def legend_below(ax: Axes, handles: Sequence[Artist] | None = None, columns: int = 4) -> None:
    """For a plot that leaves no room inside."""
    beneath = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
    shown = ax.get_legend_handles_labels()[0] if handles is None else handles
    ax.legend(
        handles=shown,
        frameon=False,
        fontsize=9,
        ncols=columns,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=beneath,
    )


def finish(ax: Axes, title: str, data: xr.DataArray | xr.Dataset, x: str, y: str, legend: bool = False) -> Axes:
    ax.set_title("\n".join([title, *textwrap.wrap(caption(data), 70)]), loc="left", fontsize=10)
    ax.set(xlabel=x, ylabel=y)
    if legend:
        ax.legend(frameon=False, fontsize=9)
    return ax
