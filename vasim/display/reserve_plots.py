"""Plots of a stochastic reserve."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from vasim.core.errors import CubeError
from vasim.core.public import public
from vasim.display.style import MOST_PATHS_DRAWN, axes, finish, line, money, only, text
from vasim.reserving.scenarios import RESERVE_LEVEL
from vasim.results.reserves import both_runs, reserves, worst_paths

_MOST_POINTS = 2000
_MOST_SCENARIOS = 32
_WITH_COMMAS = StrMethodFormatter("{x:,.10g}")


@public(CubeError, "Plotting")
def scenario_reserves(cube: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The scenario reserves from the least to the greatest under each hedge. CTE 70 is their mean in the shaded part.

    Parameters
    ----------
    cube
        A cube with a reserve, selected down to one behaviour.
    ax
        The axes to draw on; by default those of a new figure.
    """
    by_hedge = only(both_runs(cube)[0], "hedge", "path").isel(path=slice(MOST_PATHS_DRAWN))
    ctes = only(reserves(cube)["cte_70_best_efforts"], "hedge").values
    count = by_hedge.sizes["path"]
    ranks = np.unique(np.linspace(0, count - 1, _MOST_POINTS).round().astype(int))
    ax = axes(ax)
    ax.axvspan(RESERVE_LEVEL, 1, color="0.94")
    for number, (own, cte) in enumerate(zip(by_hedge, ctes, strict=True)):
        label = f"{text(own['hedge'].item())}: CTE 70 is {cte:,.{0 if cte >= 1000 else 2}f}"
        ax.plot((ranks + 0.5) / count, np.sort(own.values)[ranks], label=label, **line(number))
    floor = by_hedge["cash_surrender_value"].item()
    ax.axhline(floor, color="black", linewidth=0.8, linestyle=":", label="cash surrender value")
    ax.set_xlim(0, 1)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.yaxis.set_major_formatter(_WITH_COMMAS)
    label = money(cube.attrs, "scenario reserve", valued=False).replace(" (", "\n(", 1)
    return finish(ax, "Scenario reserves, ranked", by_hedge, "share of the scenarios", label, legend=True)


@public(CubeError, "Plotting")
def deficiencies(cube: xr.Dataset, count: int = 5, *, ax: Axes | None = None) -> Axes:
    """The present value of the accumulated deficiency by year in the worst scenarios. A dot marks each one's greatest.

    Parameters
    ----------
    cube
        A cube with a reserve, selected down to one behaviour and hedge.
    count
        How many scenarios, up to 32.
    ax
        The axes to draw on; by default those of a new figure.
    """
    both_runs(cube)
    if count > _MOST_SCENARIOS:
        raise CubeError(f"count must be at most {_MOST_SCENARIOS}")
    cell = only(cube["deficiency"], "year", "path")
    worst = worst_paths(cube.squeeze([name for name in cube["deficiency"].dims if name not in cell.dims]), count)
    ax = axes(ax)
    for number, path in enumerate(worst["deficiency"].transpose("path", "year")):
        greatest = [int(path.values.argmax())]
        ax.plot(path["year"], path, label=f"path {path['path'].item()}", marker="o", markevery=greatest, **line(number))
    ax.axhline(0, color="black", linewidth=0.6)
    ax.yaxis.set_major_formatter(_WITH_COMMAS)
    label = money(cube.attrs, "deficiency, as a present value", valued=False).replace(" (", "\n(", 1)
    return finish(ax, "The worst scenarios; below 0 there are assets left", cell, "years", label, legend=True)
