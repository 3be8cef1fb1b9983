"""Plots of prices and policies. Each takes and returns matplotlib axes; select any dimension that it does not show."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from vasim.core.errors import CubeError
from vasim.core.public import public
from vasim.display.style import COLOURS, axes, finish, legend_below, line, money, only, text

_ACTIONS = {
    "nothing": "#F0E442",
    "less than the contract amount": COLOURS[5],
    "the contract amount": COLOURS[0],
    "more than the contract amount": COLOURS[4],
    "the whole benefit base": COLOURS[2],
    "everything, by surrender": COLOURS[1],
}


@public(CubeError, "Plotting")
def surrender_region(design: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Where an optimal holder surrenders, from `vasim.design`; give that many `times` for a smooth outline."""
    if "surrender_from" not in design:
        raise CubeError("plot.surrender_region shows what vasim.design returns for a gmmb or gmdb")
    first, last = (only(design[name], "time") for name in ("surrender_from", "surrender_to"))
    ax = axes(ax)
    some = np.isfinite(first.values)
    time = first["time"].values
    ends = np.concatenate([first.values[some], last.values[np.isfinite(last.values)]])
    if ends.size:
        top = 1.25 * min(ends.max(), 3 * np.median(ends))
        low, high = (np.where(some, np.minimum(end.values, 2 * top), np.nan) for end in (first, last))
        ax.fill_between(time, low, high, color=COLOURS[1], alpha=0.3, linewidth=0, label="surrender")
        ax.plot(time, np.transpose([low, high]), color=COLOURS[1])
        ax.set_ylim(0.75 * ends.min(), top)
    else:
        ax.text(0.5, 0.5, "surrender never pays", ha="center", transform=ax.transAxes)
    ax.set_xlim(time[0], max(time[-1], time[0] + 1e-3))
    unit = money(design.attrs, "account", valued=False)
    return finish(ax, "Where an optimal holder surrenders", first, "years from issue", unit, legend=bool(ends.size))


@public(CubeError, "Plotting")
def withdrawal_regions(policy: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """What the holder withdraws on one date of `vasim.policy`, by account and benefit base."""
    if "action" not in policy:
        raise CubeError("plot.withdrawal_regions shows what vasim.policy returns")
    action, amount, lapse = (
        only(policy[name], "benefit_base", "account") for name in ("action", "withdrawal", "lapse")
    )
    everything = (action > 1) & (action >= policy.attrs["surrender_action"]) | (lapse == 1)
    the_base = (action > 1) & (amount >= policy["benefit_base"] * (1 - 1e-9))
    the_base &= policy.attrs["surrender_action"] == np.inf
    cases = [everything, the_base, action > 1, action == 1, action > 0]
    kinds = np.select([case.values for case in cases], [5, 4, 3, 2, 1], 0)
    ax = axes(ax)
    colours = ListedColormap(list(_ACTIONS.values()))
    ax.pcolormesh(action["account"], action["benefit_base"], kinds, cmap=colours, vmin=-0.5, vmax=5.5, rasterized=True)
    shown = [Patch(color=colour, label=name) for kind, (name, colour) in enumerate(_ACTIONS.items()) if kind in kinds]
    legend_below(ax, shown, columns=2)
    labels = (money(policy.attrs, name, valued=False) for name in ("account", "benefit base"))
    return finish(ax, "What the holder withdraws", action, next(labels), next(labels))


@public(CubeError, "Plotting")
def fair_fee(prices: xr.Dataset, *, against: str | None = None, ax: Axes | None = None) -> Axes:
    """Each behaviour's fair fee from `vasim.price(study, fair_fee=True)`, `against` a swept key.

    Parameters
    ----------
    against
        By default the last key of the sweep. Select one value of each other key first.
    ax
        The axes to draw on; by default those of a new figure.
    """
    swept = [str(name) for name in prices.dims if name != "behaviour"]
    if "fair_fee" not in prices or not swept:
        raise CubeError("plot.fair_fee shows what vasim.price(study, fair_fee=True) returns for a study with a sweep")
    against = against or swept[-1]
    name = "fair_amount" if "fair_amount" in prices else "fair_fee"
    fees = only(prices[name], "behaviour", against)
    ax = axes(ax)
    labels = fees[against].values
    numeric = labels.dtype.kind in "if" and np.isfinite(labels).all()
    places, order = (labels, np.argsort(labels)) if numeric else (np.arange(labels.size),) * 2
    for index, row in enumerate(fees):
        ax.plot(
            places[order],
            row.values[order],
            marker="osD^v<>P"[index % 8],
            label=text(row["behaviour"].item()),
            **line(index),
        )
    if not numeric:
        ax.set_xticks(places, map(text, labels.tolist()))
    else:
        ax.locator_params(axis="x", nbins=5)
    if name == "fair_fee":
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_ylim(bottom=0)
    ax.grid(axis="y", alpha=0.3)
    unit = "fair fee (a year)" if name == "fair_fee" else money(prices.attrs, "fair fee a year", valued=False)
    return finish(ax, "The fee that funds the guarantee", fees, against, unit, legend=True)
