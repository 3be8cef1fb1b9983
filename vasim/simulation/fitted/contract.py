"""A block of paths of a single contract of any type, hedged by its fitted Greeks."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from vasim.core.arrays import Floats
from vasim.hedging.instruments.futures import index_levels
from vasim.pricing.regression.nested import checked_figures, inner_batch
from vasim.projection.cash_flows import CashFlows
from vasim.projection.stepping import ACCOUNT, GUARANTEE
from vasim.simulation.block import finite, variables_beside_the_loss
from vasim.simulation.fitted import accuracy
from vasim.simulation.fitted.cells import Cells
from vasim.simulation.fitted.desk import CHECKED_PATHS
from vasim.simulation.fitted.exposures import Exposures, History
from vasim.simulation.fitted.holders import FittedPlan, Liabilities
from vasim.simulation.fitted.trading import Outcome, Trader, unhedged
from vasim.simulation.fitted.world import World
from vasim.simulation.hedges import Losses

_INNER_PATHS = 2048


def simulate_block(plan: FittedPlan, paths: range) -> dict[str, Floats]:
    """What is stored of `paths`, which are those of one batch. The first block also checks the fit."""
    is_checked = paths.start == 0 and plan.case.assumptions.method.nested_paths is None
    totals, over_time = simulate_batch(plan, paths, list(plan.behaviours), is_checked)
    record = plan.case.record
    if record and (recorded := record.count(paths.stop) - paths.start) > 0:
        totals |= {name: over_time[name][..., :recorded] for name in record.quantities}
    return {name: finite(values) for name, values in totals.items()}


def simulate_batch(
    plan: FittedPlan, paths: range, behaviours: list[str], is_checked: bool
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The loss and what is stored beside it; and every quantity on the dates that are kept."""
    case, desk = plan.case, plan.desk
    dates = plan.dates_kept
    world = World.of_run(desk, case.simulation, paths)
    liabilities = Liabilities(plan, world)
    traders = [each and Trader(each, desk, world, rule) for each, rule in zip(desk.mandates, plan.rules, strict=True)]
    cells = Cells(desk, paths, world, case.simulation.value_at)
    check = _Check(plan, world, min(CHECKED_PATHS, len(paths))) if is_checked else None

    by_behaviour = []
    for row, name in enumerate(behaviours):
        holders = [(share, *liabilities.projected(holder)) for share, holder in plan.behaviours[name]]
        cash = CashFlows(*np.sum([share * flows for share, _, flows in holders], axis=0))
        in_force = np.sum([share * history.number[dates] for share, history, _ in holders], axis=0)
        cells.add_beside(row, variables_beside_the_loss(case), cash.base_fees[-1], in_force[-1])
        by_hedge = []
        # Hedges in a row that assume the same share their exposures.
        for assumed, columns in groupby(range(len(traders)), desk.assumes.__getitem__):
            exposures = liabilities.exposures(name, assumed)
            for column in columns:
                trader = traders[column]
                outcome = trader.hedge(exposures, case.assumptions.product.premium) if trader else unhedged(exposures)
                cells.add(row, column, CashFlows(*(each[-1] for each in cash)), outcome)
                by_hedge.append(_over_time(cash, exposures, outcome, dates, cells))
                if check:
                    check.add(row, len(behaviours), column, liabilities, liabilities.pairs(name, assumed))
        over_time = _stacked(by_hedge)
        over_time["liability"] = over_time["liability"][0] / world.discount[dates]
        by_behaviour.append(over_time | {"in_force": in_force} | dict(_averages(holders, dates)))

    over_time = _stacked(by_behaviour) | {"index": index_levels(world.paths.growth)[dates]}
    totals = cells.stored() | (check.stored() if check else {})
    return totals, {name: values[..., : len(paths)] for name, values in over_time.items()}


def _over_time(
    cash: CashFlows, exposures: Exposures, outcome: Outcome, dates: list[int], cells: Cells
) -> dict[str, Floats]:
    """Of one cell, each with shape (date that is kept, path). The liability is discounted, and 0 at the end."""
    liability = np.vstack([exposures.liability[dates[:-1]], np.zeros_like(exposures.opening)])
    so_far = Losses(cash.claims, cash.fees, cash.surrender_charges, outcome.gains[dates], outcome.costs[dates])
    valued = {name: cells.valued(values) for name, values in so_far._asdict().items()}
    running_loss = cells.valued(so_far.loss + liability)
    return valued | {"running_loss": running_loss, "liability": liability, "position": outcome.position[dates]}


def _stacked(parts: list[dict[str, Floats]]) -> dict[str, Floats]:
    return {name: np.array([part[name] for part in parts]) for name in parts[0]}


def _averages(by_holder: list[tuple[float, History, Floats]], dates: list[int]) -> Iterator[tuple[str, Floats]]:
    """Over the policies in force, or over all once none is."""
    weights = np.array([share * (history.number[dates] + 1e-300) for share, history, _ in by_holder])
    for name, row in {"account": ACCOUNT, "benefit_base": GUARANTEE}.items():
        amounts = np.array([history.amounts[dates, row] for _, history, _ in by_holder])
        yield name, np.sum(weights / weights.sum(axis=0) * amounts, axis=0)


class _Check:
    """Each of the first few paths is checked on one date, under the real behaviours in turn."""

    def __init__(self, plan: FittedPlan, world: World, count: int) -> None:
        self._plan = plan
        self._world = world
        self._dates = accuracy.checked_dates(plan.holders[0].timeline.alive[:-1], count)
        self._figures = np.zeros((3, len(plan.desk.mandates), 3, count))

    def add(
        self, row: int, rows: int, column: int, liabilities: Liabilities, pairs: list[tuple[float, int, int]]
    ) -> None:
        """The paths of the behaviour in that `row` of so many, under the hedge in that `column`."""
        plan = self._plan
        desk = plan.desk
        first_alike = desk.assumes.index(desk.assumes[column])
        for path in range(row, self._dates.size, rows):
            if first_alike < column:
                self._figures[:, column, :, path] = self._figures[:, first_alike, :, path]
                continue
            date = int(self._dates[path])
            batch = inner_batch(desk.hedger, desk.steps + path, _INNER_PATHS)
            fitted = np.zeros(3)
            nested = np.zeros((3, batch.size))
            for share, holder, taken_for in pairs:
                history, _ = liabilities.projected(holder)
                timeline, greeks = plan.holders[taken_for]
                assert greeks is not None
                state = history.observed(date, self._world).take(slice(path, path + 1))
                weight = share * history.number[date, path]
                fitted += weight * accuracy.as_checked(greeks(date, state))[:, 0]
                nested += weight * checked_figures(timeline, desk.hedger, date, state, batch)
            self._figures[:, column, :, path] = fitted, *accuracy.mean_and_error(nested)

    def stored(self) -> dict[str, Floats]:
        assumptions = self._plan.case.assumptions
        times = self._dates / self._plan.desk.steps_per_year
        return accuracy.stored(times, self._figures, assumptions.product.premium, assumptions.method.fit_tolerance)
