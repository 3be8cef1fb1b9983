"""Plots of stress tests."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from vasim.core.errors import CubeError
from vasim.core.public import public
from vasim.display.style import COLOURS, axes, decimals_for, finish, measure_title, money, only, text


@public(CubeError, "Plotting")
def tornado(stress: xr.Dataset, measure: str = "cte", *, ax: Axes | None = None) -> Axes:
    """The change in "cte", "mean" or "value" under each shock of `vasim.stress`, with 95% intervals.

    Of `vasim.reserve_stress` it shows "reserve" or "cte_98".

    Parameters
    ----------
    stress
        What `vasim.stress` returns, selected down to one hedge and one point of its sweep.
    ax
        The axes to draw on; by default those of a new figure.
    """
    titles = {"cte": f"CTE {100 * stress.attrs.get('level', 0):g}", "mean": "mean loss", "value": "value"}
    titles |= {"reserve": "stochastic reserve", "cte_98": "CTE 98 of the reserves"}
    if f"{measure}_change" not in stress:
        raise CubeError(
            "a tornado shows the cte, mean or value of vasim.stress, or the reserve of vasim.reserve_stress"
        )
    changes = only(stress[f"{measure}_change"], "shock")
    errors = 1.96 * only(stress.get(f"{measure}_change_se", 0 * changes), "shock").values
    if np.isinf(errors).any():
        raise CubeError(f"there are too few paths for an interval of {titles[measure]}")
    ax = axes(ax)
    order = np.argsort(np.abs(changes.values))
    values = changes.values[order]
    colours = [COLOURS[int(value > 0)] for value in values]
    bars = ax.barh(range(order.size), values, 0.65, xerr=errors[order] if errors.any() else None, color=colours)
    ax.bar_label(bars, [f"{value:+z,.{decimals_for(values)}f}" for value in values], padding=4, fontsize=9)
    ax.set_yticks(range(order.size), map(text, changes["shock"].values[order]))
    ax.axvline(0, color="black", linewidth=0.6)
    ax.use_sticky_edges = False
    ax.margins(x=0.15 if np.abs(values).max() < 1e4 else 0.45)  # Room for the bars' labels.
    label = money(stress.attrs, f"change in {titles[measure]}", valued=measure in ("cte", "mean"))
    return finish(ax, f"Shocks to {text(stress.attrs['base'])}; to the right is worse", changes, label, "")


@public(CubeError, "Plotting")
def reverse_stress(found: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The measure of `vasim.reverse_stress` against the multiplier on lapse rates, and where it crosses its limit."""
    if not {"curve", "multiplier"} <= set(found.data_vars) or not {"measure", "limit", "base"} <= set(found.attrs):
        raise CubeError("plot.reverse_stress shows what vasim.reverse_stress returns")
    multiplier = float(found["multiplier"])
    limit = found.attrs["limit"]
    is_a_price = found.attrs["measure"] == "value"
    name = "value" if is_a_price else f"{measure_title(found.attrs['measure'])} of the loss"
    # Multipliers far beyond the crossing would squeeze it into a corner.
    curve = found["curve"].sel(tried=slice(max(2 * multiplier, 2)))
    ax = axes(ax)
    ax.plot(curve["tried"], curve, color=COLOURS[0], marker=".", label=name)
    ax.axhline(limit, color="black", linestyle="--", linewidth=1, label=f"the limit, {limit:,g}")
    ax.plot(multiplier, limit, "D", color=COLOURS[1], label=f"crossed at {multiplier:.3f}")
    title = "Reverse stress test" + ("" if is_a_price else f", with the hedge {text(found.attrs['hedge'])}")
    across = f"multiplier on the lapse rates of {text(found.attrs['base'])}"
    return finish(ax, title, found, across, money(found.attrs, name, valued=not is_a_price).replace(" (", "\n("), True)
