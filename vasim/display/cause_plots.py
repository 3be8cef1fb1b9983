"""Plots of why a hedge lost money."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from vasim.core.errors import CubeError
from vasim.core.public import public
from vasim.display.style import COLOURS, axes, finish, legend_below, money, only

_TOO_SMALL_TO_SEE = 0.005


@public(CubeError, "Plotting")
def causes(cube: xr.Dataset, path: int | None = None, *, ax: Axes | None = None) -> Axes:
    """Each period's loss by its causes: their standard deviations over the attributed paths, or those of one `path`.

    Parameters
    ----------
    cube
        A cube whose hedge ratios came from a regression, selected down to one behaviour and hedge.
    path
        The number of one of the first paths, which alone are attributed by period.
    ax
        The axes to draw on; by default those of a new figure.
    """
    if "loss_by_period" not in cube:
        raise CubeError(
            'this cube has no loss_by_period, which comes with a regression: pricing.engine = "monte_carlo"'
        )
    losses = only(cube["loss_by_period"], "cause", "period", "attributed_path").compute()
    # The liability at the start is the same on every path, and would dwarf the rest.
    losses = losses.drop_sel(cause="opening", errors="ignore")
    if path is not None and not 0 <= path < losses.sizes["attributed_path"]:
        raise CubeError(f"path must be from 0 to {losses.sizes['attributed_path'] - 1}")
    # A lifelong contract's last decades show nothing.
    sizes = np.abs(losses.values if path is None else losses.values[..., path : path + 1]).max(axis=(0, 2))
    losses = losses.isel(period=slice(np.flatnonzero(sizes >= _TOO_SMALL_TO_SEE * sizes.max()).max() + 1))
    ax = axes(ax)
    ends = losses["period"].values
    length = ends[1] - ends[0] if ends.size > 1 else ends[0]
    reached = np.zeros((2, ends.size))
    for colour, cause in zip(COLOURS, losses, strict=False):
        if np.abs(cause.values).max() <= 1e-9 * np.abs(losses.values).max():
            continue
        name = cause["cause"].item()
        if path is None:
            ax.stairs(
                cause.values.std(axis=1), np.append(ends[0] - length, ends), color=colour, label=name, linewidth=1.4
            )
            continue
        amounts = cause.values[:, path]
        places = ((amounts > 0).astype(int), np.arange(ends.size))
        ax.bar(ends - length / 2, amounts, 0.85 * length, bottom=reached[places], color=colour, label=name)
        reached[places] += amounts
    if path is not None:
        total = losses.values[..., path].sum(axis=0)
        ax.plot(ends - length / 2, total, "D", markersize=3, color="black", markerfacecolor="white", label="total")
        ax.axhline(0, color="black", linewidth=0.6)
    if ax.get_legend_handles_labels()[0]:
        legend_below(ax, columns=5)
    title = "How much each cause moves a period's loss" if path is None else f"Each period's loss on path {path}"
    label = money(cube.attrs, "standard deviation" if path is None else "loss").replace(" (", "\n(", 1)
    return finish(ax, title, losses, "years", label)
