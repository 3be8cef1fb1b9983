"""Everything that a block of paths needs, solved once for each point of a sweep."""

import math
import pickle
from typing import NamedTuple

import cloudpickle
import numpy as np

from vasim.behaviour.base import Behaviour
from vasim.behaviour.mix import components, written_out
from vasim.contracts.base import WithdrawalContract
from vasim.contracts.path_dependent import PathDependent
from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.notices import warn
from vasim.core.spec import whole
from vasim.hedging.base import Basis, ModelHedge, Strategy
from vasim.hedging.options import OptionHedge, Options
from vasim.markets.base import Market
from vasim.pricing.problem import dates_within
from vasim.pricing.valuation import solve, solve_plane
from vasim.simulation.cohort import Rules, make_rules, needs_solving
from vasim.simulation.ledger import Trading
from vasim.simulation.marks import Marks
from vasim.simulation.path_dependent import PlaneDelta, PlaneMarks, PlaneRules
from vasim.study.model import Simulation, Study
from vasim.study.points import Point

_MOST_STEPS = 50_000

Shares = list[tuple[float, int]]
"""A behaviour as shares of the plan's unmixed ones."""


class Solved(NamedTuple):
    """What comes of one unmixed behaviour's surface."""

    rules: Rules | PlaneRules
    strategies: dict[str, Strategy]
    """For each hedge that assumes the behaviour, alone or in a mix."""
    marks: Marks | PlaneMarks | None


class Recording(NamedTuple):
    every: int
    """In steps."""
    paths: int
    quantities: tuple[str, ...]
    marks: list[Marks | PlaneMarks]
    """For each unmixed behaviour; empty if no quantity needs the liability."""


class HedgePlan(NamedTuple):
    assumes: Shares
    strategies: list[Strategy]
    """One for each of those shares."""
    options: Options | None
    trading: Trading


class Plan(NamedTuple):
    market: Market
    simulation: Simulation
    rules: list[Rules | PlaneRules]
    """For each unmixed behaviour."""
    behaviours: list[Shares]
    hedges: list[HedgePlan | None]
    recording: Recording | None

    @property
    def size(self) -> int:
        """Bytes, roughly."""
        arrays: list[pickle.PickleBuffer] = []
        cloudpickle.dumps((self.rules, self.hedges), protocol=5, buffer_callback=arrays.append)
        return sum(memoryview(array).nbytes for array in arrays)


def settings(study: Study) -> Simulation:
    if study.simulation is None:
        raise StudyError("simulation: is required to run a study; add [simulation] with paths and steps_per_year")
    return study.simulation


def count_steps(point: Point) -> int:
    """The number of time steps, having checked that every date that matters falls on one."""
    per_year, term = settings(point.study).steps_per_year, point.setting.term
    with point.blame("simulation.steps_per_year"):
        steps = whole(term * per_year)
        if steps is None:
            raise StudyError(
                f"contract.term = {term:g} is {term * per_year:.10g} steps at {per_year} a year; "
                "change one of them so that the term is a whole number of steps"
            )
        if steps > _MOST_STEPS:
            raise StudyError(f"gives {steps:,} steps over the term; the limit is {_MOST_STEPS:,}")
        for what, frequency in _frequencies(point).items():
            if frequency and per_year % frequency:
                raise StudyError(f"must be a multiple of {what}, which is {frequency}, so that its dates fall on steps")
    return steps


def _frequencies(point: Point) -> dict[str, int | None]:
    study, contract = point.study, point.study.contract
    found: dict[str, int | None] = {}
    if isinstance(contract, WithdrawalContract):
        found["contract.withdrawals_per_year"] = contract.periods_per_year
    if contract.fee.timing == "discrete":
        found["contract.fee.per_year"] = contract.fee_periods
    if study.record:
        found["record.per_year"] = study.record.per_year
    for name in study.behaviours:
        frequencies = [problem.conduct.per_year or 1 for _, problem in point.problems(name)]
        found[f"behaviours.{name}.decisions_per_year"] = math.lcm(*frequencies)
    for name, hedge in study.hedges.items():
        if isinstance(hedge, ModelHedge):
            found[f"hedges.{name}.rebalances_per_year"] = hedge.rebalances_per_year
        if isinstance(hedge, OptionHedge):
            found[f"hedges.{name}.rolls_per_year"] = hedge.terms(point.problems(hedge.assumes)[0][1]).rolls_per_year
    return found


def warn_of_coarse_steps(point: Point) -> None:
    """Say so when steps are long enough for simulation and price to part visibly."""
    study, contract = point.study, point.study.contract
    anytime = [
        f"behaviours.{name}"
        for name in study.behaviours
        if any(problem.conduct.anytime for _, problem in point.problems(name))
    ]
    if not contract.fee.is_proportional or contract.inflow:
        anytime.append("contract.fee" if not contract.fee.is_proportional else "contract.regular_premium")
    if contract.has_death_benefit and not contract.settles_deaths_yearly:
        anytime.append("contract.death_benefit")
    if anytime and (steps := settings(study).steps_per_year) < 12:
        warn(
            f"{', '.join(anytime)}: priced as acting at any moment, but simulated only at the {steps} steps a year, "
            "so mean losses will differ from prices; raise simulation.steps_per_year"
        )


def recorded_times(point: Point) -> Floats:
    """From 0 to maturity, both included."""
    assert point.study.record is not None
    term = point.setting.term
    return np.concatenate([[0.0], dates_within(term, point.study.record.per_year), [term]])


def unmixed_behaviours(study: Study) -> dict[Behaviour, str]:
    """Each once, with the name of a behaviour that it is part of."""
    found: dict[Behaviour, str] = {}
    for name in study.behaviours:
        for _, part in components(study.behaviours, name):
            found.setdefault(part, name)
    return found


def solve_behaviour(point: Point, index: int) -> Solved:
    """Solve the unmixed behaviour of that `index`, at a point whose fee is known."""
    study, per_year = point.study, settings(point.study).steps_per_year
    behaviour, name = list(unmixed_behaviours(study).items())[index]
    hedges = {
        key: hedge
        for key, hedge in study.hedges.items()
        if isinstance(hedge, ModelHedge)
        and any(part == behaviour for _, part in components(study.behaviours, hedge.assumes))
    }
    times = np.arange(count_steps(point)) / per_year
    with point.blame(f"behaviours.{name}"):
        problem = point.setting.pose(behaviour)
        if isinstance(problem.contract, PathDependent):
            slices, volatility = solve_plane(problem, times), getattr(study.market, "volatility", 0.0)
            plane_marks = PlaneMarks(slices, recorded_times(point)) if study.record else None
            deltas: dict[str, Strategy] = dict.fromkeys(hedges, PlaneDelta(slices, per_year))
            return Solved(PlaneRules(problem, slices, per_year, volatility), deltas, plane_marks)
        solution = None
        marked = study.record is not None and study.record.needs_liability
        if hedges or marked or needs_solving(problem):
            # A choice of withdrawals is kept whatever the times.
            wanted = hedges or marked or problem.conduct.surrender
            solution = solve(problem, times if wanted else times[:1], economise=True)
        rules = make_rules(problem, solution, per_year)
    strategies = {}
    for key, hedge in hedges.items():
        assert solution is not None
        with point.blame(f"hedges.{key}"):
            strategies[key] = hedge.strategy(Basis(problem, solution, times, per_year, point.belief))
    marks = Marks.of(solution, recorded_times(point)[:-1]) if marked and solution else None
    return Solved(rules, strategies, marks)


def assemble(point: Point, *solved: Solved) -> Plan:
    """The plan of a point from each of its unmixed behaviours, solved."""
    study, simulation = point.study, settings(point.study)
    per_year, unmixed = simulation.steps_per_year, list(unmixed_behaviours(study))
    shares = {
        name: [(weight, unmixed.index(part)) for weight, part in components(study.behaviours, name)]
        for name in study.behaviours
    }

    def hedge_plan(name: str, hedge: ModelHedge) -> HedgePlan:
        assumes, options, option_cost = shares[hedge.assumes], None, 0.0
        problem = solved[assumes[0][1]].rules.problem
        if isinstance(hedge, OptionHedge) and (terms := hedge.terms(problem)).strikes:
            with point.blame(f"hedges.{name}"):
                options = Options(terms, problem, per_year, hedge.matched(problem))
            option_cost = hedge.cost if hedge.option_cost is None else hedge.option_cost
        roll = per_year // hedge.terms(problem).rolls_per_year if isinstance(hedge, OptionHedge) else 0
        every, band = per_year // (hedge.rebalances_per_year or per_year), hedge.band * study.contract.premium
        trading = Trading(every, roll, band, hedge.cost, option_cost, bool(options and options.expire))
        return HedgePlan(assumes, [solved[index].strategies[name] for _, index in assumes], options, trading)

    hedges = [
        hedge_plan(name, hedge) if isinstance(hedge, ModelHedge) else None for name, hedge in study.hedges.items()
    ]
    recording = None
    if record := study.record:
        marks = [each.marks for each in solved if each.marks]
        recording = Recording(
            per_year // record.per_year, record.count(simulation.paths or 2**62), record.quantities, marks
        )
    return Plan(study.market, simulation, [each.rules for each in solved], list(shares.values()), hedges, recording)


def make_plan(point: Point, only: str | None = None) -> Plan:
    """Solve and assemble in this process; for `only` one behaviour, just what it and the hedges need."""
    study = point.study
    if only is not None:
        names = dict.fromkeys(
            [only, *(hedge.assumes for hedge in study.hedges.values() if isinstance(hedge, ModelHedge))]
        )
        needed = {name: written_out(study.behaviours, name) for name in names}
        point = point._replace(study=study.model_copy(update={"behaviours": needed}))
    plan = assemble(point, *(solve_behaviour(point, index) for index in range(len(unmixed_behaviours(point.study)))))
    return plan if only is None else plan._replace(behaviours=plan.behaviours[:1])
