"""What is fitted for a single contract before any of a run's paths is drawn."""

from collections.abc import Callable
from functools import partial

from vasim.core.sampling import BATCH, Batch
from vasim.hedging.minimum_variance import MinimumVariance
from vasim.hedging.risk_minimising import RiskMinimising
from vasim.hedging.unhedged import Unhedged
from vasim.pricing.regression.contract import USUAL_PATHS, fit_contract
from vasim.pricing.regression.model import FOR_REAL_WORLD
from vasim.pricing.regression.nested import Nested
from vasim.projection.stepping import Timeline
from vasim.simulation.case import Case
from vasim.simulation.fitted.desk import Desk, Mandate, make_desk, option_terms
from vasim.simulation.fitted.exposures import Exposures
from vasim.simulation.fitted.holders import FittedPlan, Holder, Liabilities
from vasim.simulation.fitted.rules import LeastRisk, LeastVariance, Lesson
from vasim.simulation.fitted.trading import Rule, Trader
from vasim.simulation.fitted.world import World
from vasim.simulation.plan import solve_holder

_BATCHES_TO_A_RULE = 4
_BYTES_OF_A_FIT = 1e9
_BYTES_TO_A_STEP = 40


def desk_of(case: Case, periods: int) -> Desk:
    assumptions = case.assumptions
    annuity = assumptions.product.annuity
    steps = round(assumptions.term * case.simulation.steps_per_year)
    return make_desk(case, steps, periods, assumptions.survival.lifetime if annuity and annuity.income else 0.0)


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
            exposures = Liabilities(plan, world).exposures(hedge.assumes, hedge.assumes)
            found.append(lesson(exposures, Trader(mandate, desk, world)))
        return Lesson.joined(found)

    if isinstance(hedge, MinimumVariance):
        return LeastVariance.learnt(lessons(LeastVariance.lesson))
    if isinstance(hedge, RiskMinimising) and (terms := option_terms(hedge, plan.case.assumptions)):
        steps = desk.steps_per_year // terms.rolls_per_year
        lesson = lessons(partial(LeastRisk.lesson, steps_to_a_roll=steps))
        return LeastRisk.learnt(lesson, hedge, mandate.indices.size, steps)
    return None
