"""The reserve of a cube, shared out among the policies by projecting them once more."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from vasim.core.arrays import Floats, Ints
from vasim.core.errors import PricingError
from vasim.core.sampling import BATCH, blocks_of_batches
from vasim.pricing.engine import RunTasks
from vasim.reserving.allocation import Parts, Tail, Weights, allocated, risk_measures
from vasim.reserving.scenarios import RESERVE_LEVEL, weight_of_adjusted
from vasim.results import analysis
from vasim.results.reduction import reduce, to_send
from vasim.results.statistics import TailWeights
from vasim.simulation.case import Case
from vasim.simulation.reserves import ReserveRun, Today, today

_ROUNDING = 1e-7
"""As a share of the reserve."""
_VARIABLES = ("deficiency", "adjusted_deficiency", "scenario_reserve", "adjusted_scenario_reserve")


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
    weighing = _Weighing.of(cube, table)
    under_way: deque[Ints] = deque()

    def tasks() -> Iterator[Callable[[], tuple[Parts, Floats]]]:
        for batches in blocks_of_batches(cube.sizes["path"], fewest=1):
            paths = range(cube.sizes["path"])[batches.start * BATCH : batches.stop * BATCH]
            stored = [to_send(cube[name].variable[..., paths.start : paths.stop]) for name in _VARIABLES]
            for numbers, share in reserve.shares(case):
                under_way.append(numbers)
                yield partial(_on_paths, reserve, weighing, stored, paths, share)

    for found, (weights, income) in run(tasks()):
        numbers = under_way.popleft()
        parts.deficiency[numbers] += found.deficiency
        parts.covariance[numbers] += found.covariance
        if 0 in numbers:  # Every share gives the book's own sums, which count once.
            above_the_floor += weights
            hedge_income += income
    measures = risk_measures(parts, rows.accounts, rows.cash_surrender_values, above_the_floor, hedge_income)
    if not np.allclose(measures.sum(axis=0), total, rtol=_ROUNDING, atol=_ROUNDING * reserve.starting_assets):
        raise PricingError("the policies' parts do not add up to the reserve, so the cube is not that of this study")
    figures = {
        "policy_reserve": allocated(total, measures, rows.cash_surrender_values),
        "policy_cash_surrender_value": np.broadcast_to(rows.cash_surrender_values[:, None, None], measures.shape),
        "policy_risk_measure": measures,
    }
    return rows.names, {name: np.moveaxis(values, 0, -1) for name, values in figures.items()}


class _Weighing(NamedTuple):
    """What a task must know of all the paths, to weigh its own."""

    floor: float
    of_adjusted: Floats
    """Shape (behaviour, hedge, 1): the weight in the reserve of the CTE without hedging."""
    in_hedged_tail: TailWeights
    in_adjusted_tail: TailWeights
    mean_last_deficiency: Floats
    """Shape (behaviour,), without hedging."""

    @classmethod
    def of(cls, cube: xr.Dataset, table: xr.Dataset) -> "_Weighing":
        best_efforts = table["cte_70_best_efforts"].values
        adjusted = table["cte_70_adjusted"].values
        last = cube["adjusted_deficiency"].isel(year=-1)
        mean = reduce([last], "path", cube.attrs, ["mean"], lambda sample: sample.mean_and_range()[:1])["mean"]
        return cls(
            floor=cube["cash_surrender_value"].item(),
            of_adjusted=weight_of_adjusted(best_efforts, adjusted, cube["error_factor"].item())[..., None],
            in_hedged_tail=analysis.tail_weights(cube, "scenario_reserve", RESERVE_LEVEL),
            in_adjusted_tail=analysis.tail_weights(cube, "adjusted_scenario_reserve", RESERVE_LEVEL),
            mean_last_deficiency=mean.compute(scheduler="synchronous").values,
        )

    def weights(
        self, hedged: Floats, adjusted: Floats, hedged_reserves: Floats, adjusted_reserves: Floats
    ) -> tuple[Weights, Floats]:
        """From the `_VARIABLES` of some paths. With the hedges' income to each worst year, shaped as the weights."""
        in_hedged_tail = np.where(hedged_reserves > self.floor, self.in_hedged_tail(hedged_reserves), 0.0)
        in_adjusted_tail = np.where(adjusted_reserves > self.floor, self.in_adjusted_tail(adjusted_reserves), 0.0)
        best_efforts = Tail(weights=(1 - self.of_adjusted) * in_hedged_tail, worst_years=hedged.argmax(axis=-2))
        without_hedging = Tail(
            weights=self.of_adjusted * in_adjusted_tail[:, None],
            worst_years=np.broadcast_to(adjusted.argmax(axis=-2)[:, None], hedged_reserves.shape),
        )
        income = np.take_along_axis(adjusted[:, None] - hedged, best_efforts.worst_years[:, :, None], axis=2)[:, :, 0]
        surprises = adjusted[:, -1] - self.mean_last_deficiency[:, None]
        return Weights(best_efforts, without_hedging, surprises), income


def _on_paths(
    reserve: ReserveRun, weighing: _Weighing, stored: list[xr.Variable], paths: range, share: Any
) -> tuple[Parts, Floats]:
    """One task. `stored` has the `_VARIABLES` on its `paths`.

    Beside the share's parts it gives two sums of the whole book, each with shape (behaviour, hedge): that of the
    paths' weights, and the weighted one of the hedges' income.
    """
    deficiency: Any = 0.0
    covariance: Any = 0.0
    of_the_book: Any = 0.0
    for first in range(0, len(paths), BATCH):
        batch = slice(first, first + BATCH)
        values = (each[..., batch].compute(scheduler="synchronous").values for each in stored)
        weights, income = weighing.weights(*values)
        parts = reserve.parts(share, paths[batch], weights)
        deficiency += parts.deficiency
        covariance += parts.covariance
        all_weights = weights.best_efforts.weights + weights.adjusted.weights
        of_the_book += np.sum([all_weights, weights.best_efforts.weights * income], axis=-1)
    return Parts(deficiency, covariance), of_the_book
