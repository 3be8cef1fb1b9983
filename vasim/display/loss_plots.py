"""Plots of simulated losses. Each takes and returns matplotlib axes; select any dimension that it does not show."""

from typing import Any, get_args

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.ticker import FuncFormatter

from vasim.core.errors import CubeError
from vasim.core.public import public
from vasim.display.style import (
    COLOURS,
    COLOURS_OF_CASH,
    MOST_PATHS_DRAWN,
    axes,
    decimals_for,
    finish,
    legend_below,
    line,
    measure_title,
    money,
    only,
    text,
)
from vasim.results import analysis
from vasim.results.records import PART_TITLES
from vasim.results.reduction import variable_of
from vasim.simulation.settings import Quantity


def _sample(cube: xr.Dataset, by: str) -> xr.DataArray:
    return only(variable_of(cube, "loss"), by, "path").isel(path=slice(MOST_PATHS_DRAWN)).compute()


@public(CubeError, "Plotting")
def densities(cube: xr.Dataset, *, by: str = "hedge", ax: Axes | None = None) -> Axes:
    """The density of the loss for each label of `by`, over all but the outer 0.2% on each side.

    Parameters
    ----------
    cube
        A cube, selected down to `by` and the paths.
    by
        The dimension that has a line for each label, such as "hedge" or "behaviour".
    ax
        The axes to draw on; by default those of a new figure.
    """
    ax = axes(ax)
    losses = _sample(cube, by)
    for index, loss in enumerate(losses):
        low, high = np.quantile(loss.values, [0.002, 0.998])
        style = line(index)
        name = text(loss[by].item())
        if high - low <= 1e-9 * max(abs(high), 1):
            ax.axvline(low, label=name, **style)
            continue
        counts, edges = np.histogram(loss.values, int(np.clip(np.sqrt(loss.size) / 2, 8, 100)), (low, high))
        heights = counts / (loss.size * np.diff(edges))
        ax.stairs(heights, edges, fill=True, alpha=0.15, color=style["color"])
        ax.stairs(heights, edges, label=name, linewidth=1.3, **style)
    return finish(
        ax, "Distribution of the insurer's loss", losses, money(cube.attrs, "loss"), "probability density", True
    )


@public(CubeError, "Plotting")
def tails(cube: xr.Dataset, *, by: str = "hedge", ax: Axes | None = None) -> Axes:
    """The probability of exceeding each loss, from the median to where ten paths are left.

    Parameters
    ----------
    cube
        A cube, selected down to `by` and the paths.
    by
        The dimension that has a line for each label, such as "hedge" or "behaviour".
    ax
        The axes to draw on; by default those of a new figure.
    """
    ax = axes(ax)
    losses = _sample(cube, by)
    chances = np.geomspace(0.5, min(10 / losses.sizes["path"], 0.05), 200)
    for index, loss in enumerate(losses):
        ax.plot(np.quantile(loss.values, 1 - chances), chances, label=text(loss[by].item()), **line(index))
    ax.set_yscale("log")
    ax.yaxis.set_major_formatter(FuncFormatter(lambda chance, _: f"{100 * chance:g}%"))
    ax.grid(axis="y", alpha=0.3)
    return finish(ax, "Tail of the insurer's loss", losses, money(cube.attrs, "loss"), "chance of a greater loss", True)


@public(CubeError, "Plotting")
def heat_map(cube: xr.Dataset, measure: str = "cte_95", *, ax: Axes | None = None) -> Axes:
    """A `measure` by real behaviour and by hedge, each of which assumes one: "mean", "std", "var_99", "cte_95"...

    Parameters
    ----------
    cube
        A cube, selected down to one point of its sweep.
    ax
        The axes to draw on; by default those of a new figure.
    """
    name, level = analysis.parse_measure(measure)
    one_point = only(variable_of(cube, "loss"), "behaviour", "hedge", "path").to_dataset().assign_attrs(cube.attrs)
    table = analysis.measure_of(one_point, name, level)["estimate"].compute(scheduler="synchronous")
    ax = axes(ax)
    title = measure_title(measure)
    image = ax.imshow(table.values, cmap="PuOr_r", norm=CenteredNorm(), aspect="auto")
    decimals = decimals_for(table.values)
    for (row, column), value in np.ndenumerate(table.values):
        dark = abs(value) > 0.6 * np.abs(table.values).max()
        ax.text(column, row, f"{value:z,.{decimals}f}", ha="center", va="center", color="white" if dark else "black")
    crowded: dict[str, Any] = {"rotation": 30, "ha": "right"} if table.sizes["hedge"] > 4 else {}
    ax.set_xticks(range(table.sizes["hedge"]), map(text, table["hedge"].values), **crowded)
    ax.set_yticks(range(table.sizes["behaviour"]), map(text, table["behaviour"].values))
    ax.figure.colorbar(image, ax=ax, label=money(cube.attrs, title))
    return finish(ax, f"{title[0].upper()}{title[1:]} of the loss", table, "hedge", "real behaviour")


@public(CubeError, "Plotting")
def attribution(cube: xr.Dataset, level: float | None = 0.95, *, by: str = "hedge", ax: Axes | None = None) -> Axes:
    """What each part of the loss adds to the CTE at `level`, or with None to the mean.

    Parameters
    ----------
    cube
        A cube, selected down to `by` and the paths.
    by
        The dimension that has a bar for each label.
    ax
        The axes to draw on; by default those of a new figure.
    """
    only(variable_of(cube, "loss"), by, "path")
    parts = only(analysis.attribution(cube, level, "path").compute(scheduler="synchronous"), by, "part")
    ax = axes(ax)
    rows = np.arange(parts.sizes[by])
    reached = np.zeros((2, parts.sizes[by]))
    for part in parts.transpose():
        side = (part.values > 0).astype(int)
        if part.values.any():
            name = part["part"].item()
            left = reached[side, rows]
            ax.barh(rows, part.values, 0.6, left=left, color=COLOURS_OF_CASH[name], label=PART_TITLES[name])
        reached[side, rows] += part.values
    ax.plot(parts.sum("part"), rows, "D", color="black", markerfacecolor="white", label="total")
    ax.set_yticks(rows, map(text, parts[by].values))
    ax.invert_yaxis()
    ax.axvline(0, color="black", linewidth=0.6)
    legend_below(ax, columns=3)
    title = "What makes up the mean loss" if level is None else f"What makes up CTE {100 * level:g}"
    return finish(ax, title, parts, money(cube.attrs, "contribution"), by)


@public(CubeError, "Plotting")
def fan(cube: xr.Dataset, quantity: str = "running_loss", *, ax: Axes | None = None) -> Axes:
    """The median and the central 50%, 90% and 98% of a recorded `quantity` over time.

    Parameters
    ----------
    cube
        A cube whose study has `[record]`, selected down to one cell.
    ax
        The axes to draw on; by default those of a new figure.
    """
    recorded = [str(name) for name, array in cube.items() if "recorded_path" in array.dims]
    if not recorded or (quantity not in recorded and quantity in get_args(Quantity)):
        raise CubeError(f"{quantity!r} was not recorded; a fan needs a cube whose study has it in [record]")
    if quantity not in recorded:
        raise CubeError(f"{quantity!r} is not kept over time; choose from {', '.join(map(repr, recorded))}")
    values = only(variable_of(cube, quantity), "time", "recorded_path")
    values = values.isel(recorded_path=slice(2**24 // values.sizes["time"])).compute()
    ax = axes(ax)
    times = values["time"].values
    for share, alpha in ((0.98, 0.15), (0.9, 0.25), (0.5, 0.45)):
        low, high = np.quantile(values.values, [(1 - share) / 2, (1 + share) / 2], axis=1)
        ax.fill_between(times, low, high, color=COLOURS[0], alpha=alpha, linewidth=0, label=f"{share:.0%} of paths")
    ax.plot(times, np.median(values.values, axis=1), color="black", linewidth=1.2, label="median")
    name = quantity.replace("_", " ")
    shares = {"index": "index (from 1)", "in_force": "share of policies in force"}
    unit = shares.get(quantity) or money(cube.attrs, name, valued=quantity == "running_loss")
    legend_below(ax)
    return finish(ax, f"{name.capitalize()} over time", values, "years from issue", unit)


@public(CubeError, "Plotting")
def path(replay: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """A path from `cube.vasim.replay`: its account and guarantee, and in a panel below how its loss built up."""
    if not {"benefit_base", "running_loss"} <= set(replay.data_vars):
        raise CubeError("plot.path shows what cube.vasim.replay() returns")
    # Nothing happens once no policy is in force.
    replay = replay.isel(time=slice(np.count_nonzero(replay["in_force"].values) + 2))
    ax = axes(ax)
    time = replay["time"].values
    # Both panels lie within the given axes, which keep only the title.
    ax.set_axis_off()
    upper = axes(ax.inset_axes((0, 0.55, 1, 0.45)))
    lower = axes(ax.inset_axes((0, 0, 1, 0.5), sharex=upper))
    upper.plot(time, replay["account"], color=COLOURS[0], label="account")
    upper.plot(time, replay["benefit_base"], color="black", linestyle="--", linewidth=1, label="guarantee")
    if (gone := replay["in_force"].values == 0).any():  # By surrender, death or annuitisation.
        upper.axvspan(time[gone.argmax() - 1], time[-1], color="0.92", label="no longer in force")
    upper.tick_params(labelbottom=False)
    upper.set_ylabel("account")
    gains = replay["hedge_gains"] - replay["trading_costs"]
    if gains.any():
        lower.plot(time, replay["running_loss"] + gains, color=COLOURS[7], label="without the hedge")
        lower.plot(time, gains, color=COLOURS[2], label="hedge gains, less costs")
    lower.plot(time, replay["running_loss"], color=COLOURS[1], linewidth=2, label="loss so far, with the liability")
    lower.axhline(0, color="black", linewidth=0.6)
    lower.set(xlabel="years from issue", ylabel=money(replay.attrs, "loss").replace("(", "\n(").replace(", ", ",\n"))
    legend_below(ax, [*upper.get_legend_handles_labels()[0], *lower.get_legend_handles_labels()[0]], columns=3)
    return finish(ax, f"A path that loses {replay['running_loss'].values[-1]:,.2f}", replay, "", "")
