"""The table of a cube's loss distributions."""

import json
from typing import TYPE_CHECKING

import xarray as xr

from vasim.core.arrays import Floats
from vasim.core.errors import CubeError
from vasim.core.notices import warn
from vasim.core.public import public
from vasim.results.folder import Folder
from vasim.results.incomes import summary_by_age
from vasim.results.opening import Location, open_checked
from vasim.results.records import holds_nothing
from vasim.results.reduction import reduce, shared_out, variable_of
from vasim.results.sample import Sample
from vasim.results.statistics import Measure, Statistics
from vasim.simulation import clusters

if TYPE_CHECKING:
    from distributed import Client

_COLUMNS: dict[str, tuple[Measure, float]] = {
    "mean": ("mean", 0),
    "std": ("std", 0),
    "var_95": ("var", 0.95),
    "var_99": ("var", 0.99),
    "cte_70": ("cte", 0.7),
    "cte_95": ("cte", 0.95),
    "cte_98": ("cte", 0.98),
}
_MEANS_BESIDE = ("base_fees", "in_force_at_horizon")


@public(CubeError, "Summarising")
def summary(
    cube: xr.Dataset | Location,
    *,
    by_group: bool = False,
    client: "Client | str | None" = None,
    workers: int | None = None,
) -> xr.Dataset:
    """Statistics of the loss over paths, for every cell of a cube or of a selection from one.

    The variables are `paths`, and `mean`, `std`, `var_95`, `var_99`, `cte_70`, `cte_95` and `cte_98`, each
    with a standard error such as `mean_se`. They are exact for the sample, yet only a slab is held at a time.
    Where one of several hedges holds nothing, `effectiveness` is the share of its variance that each removes.
    An annuity's table also has the mean `base_fees`, and under a horizon the mean `in_force_at_horizon`.
    With `by_group` they are those of each group of a book. For a pooled annuity the table is instead that of
    consumption by age, as a share of the first year's: its `mean`, percentiles such as `percentile_5`, and the
    chance `below_half` that it has been under a half by then.

    With `client` or `workers`, as in `run`, the workers read the cube, and only their sums come back.
    """
    with clusters.connect(client, workers) as cluster, shared_out(cluster):
        results = cube if isinstance(cube, xr.Dataset) else open_checked(Folder.at(cube), cluster)
        return summary_of(results, by_group)


def summary_of(results: xr.Dataset, by_group: bool = False) -> xr.Dataset:
    if "consumption" in results and not by_group:
        return summary_by_age(results)
    if by_group and "group_loss" not in results:
        raise CubeError("this cube has no groups; they come from book.group_by")
    if json.loads(results.attrs.get("study", "{}")).get("market", {}).get("model") == "history":
        warn("the paths of a backtest overlap, so its standard errors do not apply")
    names = [name + suffix for name in _COLUMNS for suffix in ("", "_se")]
    loss = variable_of(results, "group_loss" if by_group else "loss")
    table = reduce([loss], "path", results.attrs, names, _columns).compute(scheduler="synchronous")
    for name in () if by_group else _MEANS_BESIDE:
        if name in results:
            mean = reduce([results[name]], "path", results.attrs, [name], lambda sample: sample.mean_and_range()[:1])
            table[name] = mean[name].reset_coords(drop=True).compute(scheduler="synchronous")
            names.append(name)
    if (unhedged := _unhedged(results)) is not None and table.sizes.get("hedge", 0) > 1:
        spread = table["std"].sel(hedge=unhedged, drop=True)
        table["effectiveness"] = (1 - (table["std"] / spread.where(spread > 0, 1)) ** 2).where(spread > 0, 0.0)
        names.append("effectiveness")
    return table.assign(paths=xr.full_like(table["mean"], loss.sizes["path"], dtype=int))[["paths", *names]]


def _unhedged(results: xr.Dataset) -> str | None:
    """The first of the cube's hedges that holds nothing."""
    kept = results["hedge"].values.ravel().tolist() if "hedge" in results.coords else []
    return next((name for name in kept if holds_nothing(results, name)), None)


def _columns(sample: Sample) -> list[Floats]:
    statistics = Statistics(sample, sorted({level for _, level in _COLUMNS.values() if level}))
    return [part for column in _COLUMNS.values() for part in statistics.of(*column)]
