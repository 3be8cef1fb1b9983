"""Everything that is solved before any path is drawn, for one standard policy: its holders' choices and its hedges."""

import pickle
from typing import NamedTuple, TypeAlias

import cloudpickle
import numpy as np

from vasim.hedging.base import HedgersModel, ModelHedge, Strategy
from vasim.hedging.options import OptionHedge, Options
from vasim.pricing.annuity_choices import annuity_choices
from vasim.pricing.assumptions import Assumptions
from vasim.pricing.engine import Need
from vasim.pricing.engines import engine_for
from vasim.pricing.value_function import LiabilityOnDates
from vasim.projection.calendar import Calendar, make_calendar
from vasim.projection.terms import PolicyTerms
from vasim.simulation.case import Case
from vasim.simulation.ledger import TradingRules
from vasim.simulation.steps import recorded_times

Shares: TypeAlias = list[tuple[float, int]]
"""A behaviour as shares of the plan's kinds of holder, which go by their numbers."""


class SolvedHolder(NamedTuple):
    """What comes of solving for one kind of holder."""

    terms: PolicyTerms
    strategies: dict[str, Strategy]
    """For each hedge that assumes this holder, alone or in a mix."""
    liability: LiabilityOnDates | None
    """On the dates that are recorded but the last, if any quantity needs it."""


class HedgePlan(NamedTuple):
    assumes: Shares
    strategies: list[Strategy]
    """One for each of those shares."""
    options: Options | None
    trading: TradingRules


class Plan(NamedTuple):
    holders: list[SolvedHolder]
    behaviours: list[Shares]
    hedges: list[HedgePlan | None]
    """None for one that holds nothing."""

    @property
    def size(self) -> int:
        """Bytes, roughly."""
        arrays: list[pickle.PickleBuffer] = []
        cloudpickle.dumps(self, protocol=5, buffer_callback=arrays.append)
        return sum(memoryview(array).nbytes for array in arrays)

    def calendars(self, duration: float, steps_per_year: int) -> list[Calendar]:
        """Of a policy of this duration, for each kind of holder."""
        return [make_calendar(holder.terms, duration, steps_per_year) for holder in self.holders]


def solve_holder(case: Case, assumptions: Assumptions, number: int) -> SolvedHolder:
    """Solve for the kind of holder of that `number`, but only if something needs it. The fee must be known."""
    per_year = case.simulation.steps_per_year
    holder, name = list(assumptions.unmixed().items())[number]
    hedges = {
        key: hedge
        for key, hedge in case.model_hedges.items()
        if any(part == holder for _, part in assumptions.behaviours[hedge.assumes])
    }
    is_recorded = case.record is not None and case.record.needs_liability
    with assumptions.blame(f"behaviours.{name}"):
        problem = assumptions.pose(holder)
        if problem.product.annuity:
            return SolvedHolder(
                problem.terms(annuity_choices(problem, assumptions.funds)), strategies={}, liability=None
            )
        if not (hedges or is_recorded or problem.decisions.looks_ahead):
            return SolvedHolder(problem.terms(), strategies={}, liability=None)
        times = np.arange(round(problem.term * per_year)) / per_year
        # A choice of withdrawals is kept whatever the times.
        times_kept = times if hedges or is_recorded or problem.decisions.surrender else times[:1]
        modelled = problem.without_basis_risk()
        value_function = engine_for(modelled, Need.VALUE_FUNCTION).value_function(modelled, times_kept, economise=True)

    strategies = {}
    for key, hedge in hedges.items():
        with assumptions.blame(f"hedges.{key}"):
            strategies[key] = hedge.strategy(
                HedgersModel(modelled, value_function, times, per_year, case.hedgers_real_world)
            )
    choices = value_function.choices() if problem.decisions.looks_ahead else None
    liability = value_function.liability_on(recorded_times(case)[:-1]) if is_recorded else None
    return SolvedHolder(problem.terms(choices), strategies, liability)


def assemble(case: Case, assumptions: Assumptions, holders: list[SolvedHolder]) -> Plan:
    """The plan from each kind of holder, solved."""
    kinds = list(assumptions.unmixed())
    shares = {
        name: [(share, kinds.index(part)) for share, part in parts] for name, parts in assumptions.behaviours.items()
    }
    hedges: list[HedgePlan | None] = []
    for name, hedge in case.hedges.items():
        if not isinstance(hedge, ModelHedge):
            hedges.append(None)
            continue
        assumes = shares[hedge.assumes]
        strategies = [holders[number].strategies[name] for _, number in assumes]
        hedges.append(HedgePlan(assumes, strategies, *_instruments(case, assumptions, name, hedge)))
    return Plan(holders, list(shares.values()), hedges)


def _instruments(
    case: Case, assumptions: Assumptions, name: str, hedge: ModelHedge
) -> tuple[Options | None, TradingRules]:
    per_year = case.simulation.steps_per_year
    trading = TradingRules(
        steps_to_a_trade=per_year // (hedge.rebalances_per_year or per_year),
        steps_to_a_roll=0,
        band=hedge.band,
        cost=hedge.cost,
        option_cost=0.0,
        options_expire=False,
        steps_to_a_futures_roll=per_year // hedge.futures_rolls_per_year if hedge.futures_rolls_per_year else 0,
    )
    if not isinstance(hedge, OptionHedge):
        return None, trading
    _, problem = assumptions.problems(hedge.assumes)[0]
    terms = hedge.terms(problem)
    trading = trading._replace(steps_to_a_roll=per_year // terms.rolls_per_year)
    if not terms.strikes:
        return None, trading
    with assumptions.blame(f"hedges.{name}"):
        options = Options(terms, problem, per_year, hedge.matched(problem))
    option_cost = hedge.cost if hedge.option_cost is None else hedge.option_cost
    return options, trading._replace(option_cost=option_cost, options_expire=options.expire)


def make_plan(case: Case, assumptions: Assumptions) -> Plan:
    """Solve and assemble in this process."""
    holders = [solve_holder(case, assumptions, number) for number in range(len(assumptions.unmixed()))]
    return assemble(case, assumptions, holders)
