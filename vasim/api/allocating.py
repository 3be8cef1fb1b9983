"""The reserve of a cube, shared out among the policies by projecting them once more."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from vasim.core.arrays import Floats, Ints
from vasim.core.errors import PricingError
from vasim.core.sampling import BATCH
from vasim.pricing.engine import RunTasks
from vasim.reserving.allocation import Parts, Tail, Weights, allocated, risk_measures
from vasim.reserving.scenarios import RESERVE_LEVEL, weight_of_adjusted
from vasim.results import analysis
from vasim.simulation.case import Case
from vasim.simulation.reserves import ReserveRun, Today, today

_ROUNDING = 1e-7
"""As a share of the reserve."""


def allocate(
    cube: xr.Dataset, table: xr.Dataset, case: Case, reserve: ReserveRun, run: RunTasks
) -> tuple[Any, dict[str, Floats]]:
    """The policies' names, and their figures with shape (behaviour, hedge, policy).

    The `cube` and its `table` of reserves are those of one point of the sweep.
    """
    rows = Today(*map(np.concatenate, zip(*today(case), strict=True)))
    total = table["stochastic_reserve"].values
    parts = Parts(np.zeros((rows.names.size, *total.shape)), np.zeros((rows.names.size, len(total))))
    above_the_floor = np.zeros(total.shape)
    hedge_income = np.zeros(total.shape)
    under_way: deque[Ints] = deque()

    def tasks() -> Iterator[Callable[[], Parts]]:
        for paths, weights, income in _weights_by_batch(cube, table):
            above_the_floor[:] += (weights.best_efforts.weights + weights.adjusted.weights).sum(axis=-1)
            hedge_income[:] += (weights.best_efforts.weights * income).sum(axis=-1)
            for numbers, share in reserve.shares(case):
                under_way.append(numbers)
                yield partial(reserve.parts, share, paths, weights)

    for found in run(tasks()):
        numbers = under_way.popleft()
        parts.deficiency[numbers] += found.deficiency
        parts.covariance[numbers] += found.covariance
    measures = risk_measures(parts, rows.accounts, rows.cash_surrender_values, above_the_floor, hedge_income)
    if not np.allclose(measures.sum(axis=0), total, rtol=_ROUNDING, atol=_ROUNDING * reserve.starting_assets):
        raise PricingError("the policies' parts do not add up to the reserve, so the cube is not that of this study")
    figures = {
        "policy_reserve": allocated(total, measures, rows.cash_surrender_values),
        "policy_cash_surrender_value": np.broadcast_to(rows.cash_surrender_values[:, None, None], measures.shape),
        "policy_risk_measure": measures,
    }
    return rows.names, {name: np.moveaxis(values, 0, -1) for name, values in figures.items()}


def _weights_by_batch(cube: xr.Dataset, table: xr.Dataset) -> Iterator[tuple[range, Weights, Floats]]:
    """With the hedges' income up to each path's worst year, of shape (behaviour, hedge, path)."""
    count = cube.sizes["path"]
    floor = cube["cash_surrender_value"].item()
    ctes = (table[name].values for name in ("cte_70_best_efforts", "cte_70_adjusted"))
    of_adjusted = weight_of_adjusted(next(ctes), next(ctes), cube["error_factor"].item())[..., None]
    in_hedged_tail, in_adjusted_tail = (_tail(cube, name) for name in ("scenario_reserve", "adjusted_scenario_reserve"))
    mean = cube["adjusted_deficiency"].isel(year=-1).mean("path").compute(scheduler="synchronous").values
    names = ["deficiency", "adjusted_deficiency", "scenario_reserve", "adjusted_scenario_reserve"]
    for first in range(0, count, BATCH):
        batch = cube[names].isel(path=slice(first, first + BATCH)).compute(scheduler="synchronous")
        hedged, adjusted, hedged_reserves, adjusted_reserves = (batch[name].values for name in names)
        best_efforts = Tail(
            weights=(1 - of_adjusted) * np.where(hedged_reserves > floor, in_hedged_tail(hedged_reserves), 0.0),
            worst_years=hedged.argmax(axis=-2),
        )
        without_hedging = Tail(
            weights=of_adjusted
            * np.where(adjusted_reserves > floor, in_adjusted_tail(adjusted_reserves), 0.0)[:, None],
            worst_years=np.broadcast_to(adjusted.argmax(axis=-2)[:, None], hedged_reserves.shape),
        )
        income = np.take_along_axis(adjusted[:, None] - hedged, best_efforts.worst_years[:, :, None], axis=2)[:, :, 0]
        weights = Weights(best_efforts, without_hedging, surprises=adjusted[:, -1] - mean[:, None])
        yield range(first, min(first + BATCH, count)), weights, income


def _tail(cube: xr.Dataset, name: str) -> Callable[[Floats], Floats]:
    """What gives some paths' weights in the CTE from their reserves. Those at VaR share what is left of the tail."""
    reserves = cube[name]
    var = analysis.tail(cube, "var", RESERVE_LEVEL, 0.95, name, "path")["estimate"].compute(scheduler="synchronous")
    beyond, tied = (
        each.sum("path").compute(scheduler="synchronous").values[..., None]
        for each in (reserves > var, reserves == var)
    )
    paths_in_tail = cube.sizes["path"] * (1 - RESERVE_LEVEL)
    share_of_tied = np.maximum(paths_in_tail - beyond, 0.0) / tied
    edge = var.values[..., None]
    return lambda some: np.select([some > edge, some == edge], [1.0, share_of_tied]) / paths_in_tail
