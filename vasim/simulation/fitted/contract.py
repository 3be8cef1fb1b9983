"""A single contract of any type, hedged by its fitted Greeks: what is solved beforehand, and a block of paths."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.sampling import BATCH, Batch
from vasim.hedging.minimum_variance import MinimumVariance
from vasim.hedging.risk_minimising import RiskMinimising
from vasim.hedging.unhedged import Unhedged
from vasim.pricing.regression.contract import USUAL_PATHS, fit_contract
from vasim.pricing.regression.greeks import GreeksFunction
from vasim.pricing.regression.model import FOR_REAL_WORLD
from vasim.pricing.regression.nested import Nested, checked_figures, inner_batch
from vasim.projection.cash_flows import CashFlows
from vasim.projection.stepping import ACCOUNT, GUARANTEE, Stepper, Timeline
from vasim.simulation.block import finite, variables_beside_the_loss
from vasim.simulation.case import Case
from vasim.simulation.fitted import accuracy
from vasim.simulation.fitted.cells import Cells
from vasim.simulation.fitted.desk import CHECKED_PATHS, Desk, Mandate, make_desk, option_terms
from vasim.simulation.fitted.exposures import Exposures, History, measure, mixed
from vasim.simulation.fitted.rules import LeastRisk, LeastVariance, Lesson
from vasim.simulation.fitted.trading import Rule, Trader, unhedged
from vasim.simulation.fitted.world import World
from vasim.simulation.plan import Shares, solve_holder

_INNER_PATHS = 2048
_BATCHES_TO_A_RULE = 4
_BYTES_OF_A_FIT = 1e9
_BYTES_TO_A_STEP = 40


class Holder(NamedTuple):
    timeline: Timeline
    greeks: GreeksFunction | None
    """If some hedge assumes this kind."""


class FittedPlan(NamedTuple):
    case: Case
    desk: Desk
    holders: list[Holder]
    behaviours: dict[str, Shares]
    rules: list[Rule | None]
    """For each hedge."""

    def only(self, hedge: int) -> "FittedPlan":
        """With the hedge of that number alone."""
        own = slice(hedge, hedge + 1)
        desk = self.desk._replace(mandates=self.desk.mandates[own], assumes=self.desk.assumes[own])
        return self._replace(desk=desk, rules=self.rules[own])


def desk_of(case: Case, periods: int) -> Desk:
    assumptions = case.assumptions
    annuity = assumptions.product.annuity
    years = max(assumptions.survival.lifetime, assumptions.term) if annuity and annuity.income else assumptions.term
    return make_desk(case, round(assumptions.term * case.simulation.steps_per_year), periods, years)


def solve_part(case: Case, number: int, periods: int) -> Holder:
    """As a task: one kind of holder. The fee must be known."""
    assumptions = case.assumptions
    desk = desk_of(case, periods)
    solved = solve_holder(case._replace(hedges={"": Unhedged()}, record=None), assumptions, number)
    timeline = Timeline.of(solved.terms, desk.steps_per_year)
    kind = list(assumptions.unmixed())[number]
    if not any(part == kind for name in desk.assumes for _, part in assumptions.behaviours[name]):
        return Holder(timeline, None)
    method = assumptions.method
    if method.nested_paths:
        with_rhos = bool(desk.buckets or desk.hedger.factors.short_rate)
        return Holder(timeline, Nested(timeline, desk.hedger, method.nested_paths, with_rhos))
    affordable = int(_BYTES_OF_A_FIT / (_BYTES_TO_A_STEP * desk.steps)) // BATCH * BATCH
    paths = method.fitting_paths or min(USUAL_PATHS, affordable)
    return Holder(timeline, fit_contract(timeline, desk.hedger, case.market, paths))


def assemble_parts(case: Case, *holders: Holder, periods: int) -> FittedPlan:
    kinds = list(case.assumptions.unmixed())
    behaviours = {
        name: [(share, kinds.index(part)) for share, part in parts]
        for name, parts in case.assumptions.behaviours.items()
    }
    plan = FittedPlan(case, desk_of(case, periods), list(holders), behaviours, rules=[])
    rules = []
    for name, mandate in zip(case.hedges, plan.desk.mandates, strict=True):
        with case.assumptions.blame(f"hedges.{name}"):
            rules.append(mandate and _rule(plan, mandate))
    return plan._replace(rules=rules)


def _rule(plan: FittedPlan, mandate: Mandate) -> Rule | None:
    hedge = mandate.hedge
    desk = plan.desk

    def lessons(lesson: Callable[[Exposures, Trader], Lesson]) -> Lesson:
        found = []
        for number in range(_BATCHES_TO_A_RULE):
            world = World(desk, plan.case.hedgers_real_world, Batch(desk.hedger.seed, FOR_REAL_WORLD + 1 + number))
            exposures = _Liabilities(plan, world).exposures(hedge.assumes, hedge.assumes)
            found.append(lesson(exposures, Trader(mandate, desk, world)))
        return Lesson.joined(found)

    if isinstance(hedge, MinimumVariance):
        return LeastVariance.learnt(lessons(LeastVariance.lesson))
    if isinstance(hedge, RiskMinimising) and (terms := option_terms(hedge, plan.case.assumptions)):
        steps = desk.steps_per_year // terms.rolls_per_year
        lesson = lessons(partial(LeastRisk.lesson, steps_to_a_roll=steps))
        return LeastRisk.learnt(lesson, hedge, mandate.indices.size, steps)
    return None


class _Liabilities:
    """Every kind of holder on one batch. What the hedges assume is kept, and of the others only the last."""

    def __init__(self, plan: FittedPlan, world: World) -> None:
        self._plan = plan
        self._world = world
        self._projected: dict[int, tuple[History, Floats]] = {}
        self._as_assumed: dict[int, Exposures] = {}

    def projected(self, holder: int) -> tuple[History, Floats]:
        """With the `CashFlows` so far, shape (flow, date that is kept, path)."""
        if holder not in self._projected:
            holders = self._plan.holders
            self._projected = {number: each for number, each in self._projected.items() if holders[number].greeks}
            self._projected[holder] = self._project(holders[holder].timeline)
        return self._projected[holder]

    def _project(self, timeline: Timeline) -> tuple[History, Floats]:
        world = self._world
        funds = timeline.fund_paths(world.paths)
        paths = world.paths._replace(growth=funds.growth, indices=(), funds=())
        stepper = Stepper(timeline, world.market, world.batch)
        stepper.begin(paths)
        amounts = np.empty((timeline.steps + 1, *stepper.amounts.shape))
        number = np.empty(world.discount.shape)
        paid = np.empty(number.shape)
        dates = dates_kept(self._plan)
        cash = []
        for date in range(timeline.steps + 1):
            if date:
                stepper.advance(paths.part(date - 1, date))
            amounts[date] = stepper.amounts
            number[date] = stepper.in_force * timeline.alive[date]
            so_far = stepper.cash
            paid[date] = so_far.liability
            if date in dates:
                cash.append(np.array(so_far))
        return History(amounts, funds.shares_before, number, paid), np.stack(cash, axis=1)

    def _measured(self, holder: int, assumed: int) -> Exposures:
        greeks = self._plan.holders[assumed].greeks
        assert greeks is not None
        if holder == assumed and assumed in self._as_assumed:
            return self._as_assumed[assumed]
        found = measure(self.projected(holder)[0], greeks, self._world, self._plan.desk)
        if holder == assumed:
            return self._as_assumed.setdefault(assumed, found)
        return found.against(self._measured(assumed, assumed), self._plan.desk)

    def pairs(self, real: str, assumed: str) -> list[tuple[float, int, int]]:
        """Shares of a real kind of holder that are taken for an assumed one.

        Where a mix is the truth, each kind is known for what it is. Otherwise each is taken for the assumed mix.
        """
        real_mix, assumed_mix = (self._plan.behaviours[name] for name in (real, assumed))
        if sorted(real_mix) == sorted(assumed_mix):
            return [(share, holder, holder) for share, holder in real_mix]
        return [(share * chance, holder, taken_for) for share, holder in real_mix for chance, taken_for in assumed_mix]

    def exposures(self, real: str, assumed: str) -> Exposures:
        return mixed(
            (share, self._measured(holder, taken_for)) for share, holder, taken_for in self.pairs(real, assumed)
        )


def simulate_block(plan: FittedPlan, paths: range) -> dict[str, Floats]:
    """What is stored of `paths`, which are those of one batch. The first block also checks the fit."""
    totals, over_time = simulate_batch(plan, paths, list(plan.behaviours), with_check=paths.start == 0)
    record = plan.case.record
    if record and (recorded := record.count(paths.stop) - paths.start) > 0:
        totals |= {name: over_time[name][..., :recorded] for name in record.quantities}
    return {name: finite(values) for name, values in totals.items()}


def simulate_batch(
    plan: FittedPlan, paths: range, behaviours: list[str], with_check: bool
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The loss and what is stored beside it; and with a `[record]`, every quantity along the paths."""
    case, desk = plan.case, plan.desk
    batch = case.simulation.batch(paths.start // BATCH, desk.steps)._replace(size=len(paths) + len(paths) % 2)
    world = World(desk, case.market, batch)
    liabilities = _Liabilities(plan, world)
    traders = [each and Trader(each, desk, world, rule) for each, rule in zip(desk.mandates, plan.rules, strict=True)]
    dates = dates_kept(plan)
    cells = Cells(desk, paths, world, case.simulation.value_at)
    over_time: dict[str, list[Floats]] = {}
    check = _Check(plan, world, min(CHECKED_PATHS, len(paths))) if with_check and not _is_nested(plan) else None

    for row, name in enumerate(behaviours):
        by_holder = [(share, *liabilities.projected(holder)) for share, holder in plan.behaviours[name]]
        cash = CashFlows(*np.sum([share * flows for share, _, flows in by_holder], axis=0))
        number = np.sum([share * history.number[dates] for share, history, _ in by_holder], axis=0)
        of_hedges: dict[str, list[Floats]] = {}
        by_assumption: dict[str, Exposures] = {}
        for column, (trader, assumed) in enumerate(zip(traders, desk.assumes, strict=True)):
            exposures = by_assumption.get(assumed) or liabilities.exposures(name, assumed)
            by_assumption = {assumed: exposures}
            outcome = trader.hedge(exposures, case.assumptions.product.premium) if trader else unhedged(exposures)
            cells.add(row, column, CashFlows(*(each[-1] for each in cash)), outcome)
            liability = np.vstack([exposures.liability, np.zeros(batch.size)])[dates]
            gains, costs, position = (each[dates] for each in outcome[:3])
            own = {"claims": cash.claims, "fees": cash.fees, "surrender_charges": cash.surrender_charges}
            own |= {
                "hedge_gains": gains,
                "trading_costs": costs,
                "running_loss": cash.liability - gains + costs + liability,
            }
            for key, values in (
                {key: cells.valued(each) for key, each in own.items()} | {"position": position}
            ).items():
                of_hedges.setdefault(key, []).append(values)
            if column == 0:
                over_time.setdefault("liability", []).append(liability / world.discount[dates])
            if check:
                check.add(row, len(behaviours), column, liabilities, liabilities.pairs(name, assumed))
        cells.add_beside(row, variables_beside_the_loss(case), cash.base_fees[-1], number[-1])
        found = {"in_force": number, **dict(_averages(by_holder, dates))} | {
            key: np.array(each) for key, each in of_hedges.items()
        }
        for key, values in found.items():
            over_time.setdefault(key, []).append(values)

    totals = cells.stored() | (check.stored() if check else {})
    index = np.cumprod(np.vstack([np.ones(batch.size), world.paths.growth]), axis=0)[dates]
    return (
        totals,
        {key: np.array(each)[..., : len(paths)] for key, each in (over_time | {"index": index}).items()},
    )


def dates_kept(plan: FittedPlan) -> list[int]:
    """Those that are recorded, and the last."""
    desk = plan.desk
    return [*(range(0, desk.steps, desk.steps_to_a_period) if plan.case.record else ()), desk.steps]


def _is_nested(plan: FittedPlan) -> bool:
    return plan.case.assumptions.method.nested_paths is not None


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
        self, row: int, rows: int, column: int, liabilities: _Liabilities, pairs: list[tuple[float, int, int]]
    ) -> None:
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
