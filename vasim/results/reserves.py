"""The stochastic reserve of a cube, and its change from one behaviour to others."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from vasim.core.arrays import Floats, Ints
from vasim.core.errors import CubeError
from vasim.reserving.scenarios import CAPITAL_LEVEL, RESERVE_LEVEL, reported, weight_of_adjusted
from vasim.results.reduction import reduce, variable_of
from vasim.results.sample import Sample
from vasim.results.statistics import Statistics

RESERVE_TITLES = {
    "cash_surrender_value": "cash surrender value",
    "cte_70_best_efforts": "CTE 70, best efforts",
    "cte_70_best_efforts_se": "s.e.",
    "cte_70_adjusted": "CTE 70, adjusted",
    "cte_70_adjusted_se": "s.e.",
    "stochastic_reserve": "stochastic reserve",
    "stochastic_reserve_se": "s.e.",
    "cte_98": "CTE 98",
    "cte_98_se": "s.e.",
}
LEFT_OUT = (
    "This is a model's figure, not a filing. It follows sections 4, 9 and 13 of VM-21 in the 2024 Valuation Manual. "
    "It leaves out the additional standard projection amount, reinsurance, tax, revenue sharing, a modelled asset "
    "portfolio and the interest maintenance reserve. The assumptions and scenarios are the study's own: no margin is "
    "added to them, and they are not held to the prescribed ones."
)
_FIGURES = (
    *("cte_70_best_efforts", "cte_70_adjusted", "stochastic_reserve"),
    *("cte_98_best_efforts", "cte_98_adjusted", "cte_98"),
)


def both_runs(cube: xr.Dataset) -> list[xr.DataArray]:
    """The scenario reserves with the hedges, and without."""
    if "scenario_reserve" not in cube:
        raise CubeError("this cube has no reserve; add [reserve] to the study, or use vasim reserve")
    if missing := {"error_factor", "cash_surrender_value"} - set(cube.coords):
        raise CubeError(f"this cube has lost its coordinate {missing.pop()}; select from it without drop=True")
    return [variable_of(cube, name) for name in ("scenario_reserve", "adjusted_scenario_reserve")]


def reserves(cube: xr.Dataset) -> xr.Dataset:
    """Each of `_FIGURES` with its standard error, and what they start from."""
    names = [name + suffix for name in _FIGURES for suffix in ("", "_se")]
    table = _reduced(cube, both_runs(cube), names, _figures)
    cells = table["stochastic_reserve"]
    stated = {
        name: xr.zeros_like(cells) + cube[name].reset_coords(drop=True)
        for name in ("cash_surrender_value", "starting_assets", "error_factor")
    }
    return table.assign(stated).assign(paths=xr.full_like(cells, cube.sizes["path"], dtype=int))


def reserve_changes(cube: xr.Dataset, base: str, shocked: Sequence[str]) -> xr.Dataset:
    """`reserve_change` and `cte_98_change` from the `base` behaviour, with the errors of a paired comparison."""
    runs = both_runs(cube)
    arrays = [each.sel(behaviour=list(shocked)) for each in runs]
    arrays += [each.sel(behaviour=base, drop=True) for each in runs]
    names = ["base_reserve", "reserve_change", "reserve_change_se", "base_cte_98", "cte_98_change", "cte_98_change_se"]
    return _reduced(cube, arrays, names, _changes).rename(behaviour="shock").transpose(..., "shock", "hedge")


def _reduced(
    cube: xr.Dataset,
    arrays: Sequence[xr.DataArray],
    names: Sequence[str],
    statistic: Callable[[float, Sample], list[Floats]],
) -> xr.Dataset:
    """The `statistic` takes one error factor, and a sweep may have several."""
    factors = cube["error_factor"].reset_coords(drop=True)
    table = None
    for factor in np.unique(factors).tolist():
        found = reduce(arrays, "path", cube.attrs, names, partial(statistic, factor))
        found = found.compute(scheduler="synchronous").reset_coords(drop=True)
        table = found if table is None else found.where(factors == factor, table)
    assert table is not None
    selected = {name: labels for name, labels in arrays[0].coords.items() if name in ("behaviour", "hedge")}
    return table.assign_coords({name: labels.variable for name, labels in selected.items()})


def _weights(best_efforts: Floats, adjusted: Floats, error_factor: float) -> Floats:
    """Of the two CTEs in the reported one, with shape (2, cell)."""
    of_adjusted = weight_of_adjusted(best_efforts, adjusted, error_factor)
    return np.array([1 - of_adjusted, of_adjusted])


def _figures(error_factor: float, sample: Sample) -> list[Floats]:
    found = Statistics(sample, [RESERVE_LEVEL, CAPITAL_LEVEL])
    rows = []
    for level in (RESERVE_LEVEL, CAPITAL_LEVEL):
        (best_efforts, adjusted), errors = (each.reshape(2, -1) for each in found.of("cte", level))
        rows += [best_efforts, errors[0], adjusted, errors[1], reported(best_efforts, adjusted, error_factor)]
        rows.append(found.error_of_sum(_weights(best_efforts, adjusted, error_factor), "cte", level))
    return rows


def _changes(error_factor: float, sample: Sample) -> list[Floats]:
    found = Statistics(sample, [RESERVE_LEVEL, CAPITAL_LEVEL])
    rows = []
    for level in (RESERVE_LEVEL, CAPITAL_LEVEL):
        shocked, base = found.of("cte", level).value.reshape(2, 2, -1)
        before = reported(base[0], base[1], error_factor)
        after = reported(shocked[0], shocked[1], error_factor)
        weights = np.vstack([_weights(shocked[0], shocked[1], error_factor), -_weights(base[0], base[1], error_factor)])
        rows += [before, after - before, found.error_of_sum(weights, "cte", level)]
    return rows


def worst_paths(cube: xr.Dataset, count: int) -> xr.Dataset:
    """Those of one cell with the largest scenario reserves, the worst first. At the floor their deficiencies decide."""
    if count < 1:
        raise CubeError(f"count must be at least 1, not {count}")
    both_runs(cube)
    if "path" not in cube.coords:
        raise CubeError("these paths have lost their numbers; open the cube with vasim.open_results")
    greatest = variable_of(cube, "deficiency").max("year")
    count = min(count, greatest.size)
    ranks = [str(rank) for rank in range(count)]
    # No error is wanted, so it does not matter which paths were drawn together.
    found = reduce([greatest], "path", {}, ranks, partial(_places_of_the_greatest, count))
    places = found.to_dataarray().compute(scheduler="synchronous").values.astype(int)
    names = ["deficiency", "adjusted_deficiency", "scenario_reserve"]
    return cube[names].isel(path=places).compute(scheduler="synchronous")


class _Greatest(NamedTuple):
    """The greatest few values in a stretch of paths, falling, and their places in it."""

    values: Floats
    places: Ints
    paths: int

    def first(self, count: int) -> "_Greatest":
        order = np.argsort(-self.values, kind="stable")[:count]
        return _Greatest(self.values[order], self.places[order], self.paths)


def _places_of_the_greatest(count: int, sample: Sample) -> list[Floats]:
    def of_slab(slab: Floats) -> _Greatest:
        (values,) = slab
        return _Greatest(values, np.arange(values.size), values.size).first(count)

    def joined(earlier: _Greatest, later: _Greatest) -> _Greatest:
        places = np.append(earlier.places, earlier.paths + later.places)
        return _Greatest(np.append(earlier.values, later.values), places, earlier.paths + later.paths).first(count)

    return list(sample.fold(of_slab, joined).places[:, None].astype(float))
