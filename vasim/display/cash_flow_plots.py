"""The plot of expected cash flows."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from vasim.core.errors import CubeError
from vasim.core.public import public
from vasim.display.style import COLOURS_OF_CASH, axes, finish, legend_below, money, only

_PAID = ("claims",)
_RECEIVED = ("fees", "surrender_charges", "base_fees")


@public(CubeError, "Plotting")
def cashflows(flows: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """One behaviour of `vasim.cashflows`: what the insurer pays each year above the axis, and receives below it.

    The line adds up the years' present values, and ends at the liability.
    """
    if not {"present_value", *_PAID, *_RECEIVED} <= set(flows.data_vars):
        raise CubeError("plot.cashflows shows what vasim.cashflows returns")
    present_value = only(flows["present_value"], "year").drop_vars("liability_se", errors="ignore")
    years = present_value["year"].values
    ax = axes(ax)
    # A claim can be negative, so each bar stands on those before it that have its own sign.
    above = np.zeros(years.size)
    below = np.zeros(years.size)
    for name in (*_PAID, *_RECEIVED):
        colour = COLOURS_OF_CASH[name]
        amounts = only(flows[name], "year").values
        heights = amounts if name in _PAID else -amounts
        if heights.any():
            ax.bar(
                years, heights, bottom=np.where(heights > 0, above, below), color=colour, label=name.replace("_", " ")
            )
        above += np.maximum(heights, 0)
        below += np.minimum(heights, 0)
    ax.plot(years, present_value.values.cumsum(), color="black", marker=".", label="present value so far")
    ax.axhline(0, color="black", linewidth=0.6)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.use_sticky_edges = False
    legend_below(ax, columns=3)
    title = f"Expected cash flows of the insurer, {flows.attrs.get('measure', 'by year')}"
    return finish(ax, title, present_value, "year", money(flows.attrs, "paid (+) or received (-)", valued=False))
