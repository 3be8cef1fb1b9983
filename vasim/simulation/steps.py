"""Checking that a case can be run, and putting its dates on the steps of the simulation."""

import math

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.calendar import dates_within
from vasim.core.errors import StudyError, naming
from vasim.core.notices import warn
from vasim.core.spec import whole
from vasim.pricing.assumptions import Assumptions
from vasim.pricing.engine import Need
from vasim.pricing.engines import MONTE_CARLO, engine_for
from vasim.pricing.portfolio import warn_of_lower_bound
from vasim.projection.policy import check_market_has_paths
from vasim.simulation.case import Case
from vasim.simulation.fitted.desk import option_terms

_MOST_STEPS = 50_000
_FEWEST_FINE_STEPS = 12


def check_engines(case: Case, assumptions: Assumptions, on_grids: bool = True) -> None:
    """Refuse, before any work, what the run needs and no engine can give; `on_grids`, for its hedges and record too."""
    if case.annuity_book:
        return
    _, any_problem = assumptions.problems(next(iter(assumptions.behaviours)))[0]
    with assumptions.blame("market"):
        check_market_has_paths(any_problem.terms(), case.market)
    for name in assumptions.behaviours:
        problems = [problem for _, problem in assumptions.problems(name) if problem.decisions.looks_ahead]
        if any(engine_for(problem) is MONTE_CARLO for problem in problems):
            warn_of_lower_bound(name)
    if not on_grids:
        return
    for name, hedge in case.model_hedges.items():
        for _, problem in assumptions.problems(hedge.assumes):
            with assumptions.blame(f"hedges.{name}"):
                engine_for(problem.without_basis_risk(), hedge.needs)
    if case.record and case.record.needs_liability:
        for name in assumptions.behaviours:
            for _, problem in assumptions.problems(name):
                with assumptions.blame("record.quantities"):
                    engine_for(problem.without_basis_risk(), Need.VALUE_FUNCTION)


def count_steps(case: Case, assumptions: Assumptions) -> int:
    """The steps from issue to maturity, having checked that every date that matters falls on one."""
    per_year = case.simulation.steps_per_year
    term = assumptions.term
    with assumptions.blame("simulation.steps_per_year"):
        case.market.check_steps(per_year)
        steps = whole(term * per_year)
        if steps is None:
            raise StudyError(
                f"contract.term = {term:g} is {term * per_year:.10g} steps at {per_year} a year; "
                "change one of them so that the term is a whole number of steps"
            )
        if steps > _MOST_STEPS:
            raise StudyError(f"gives {steps:,} steps over the term; the limit is {_MOST_STEPS:,}")
        _check_are_on_steps(_frequencies(case, assumptions), per_year)
    return steps


def _frequencies(case: Case, assumptions: Assumptions) -> dict[str, int | None]:
    """How often each thing happens a year, by its key in the study."""
    problems = {name: [problem for _, problem in assumptions.problems(name)] for name in assumptions.behaviours}
    any_problem = next(iter(problems.values()))[0]
    found: dict[str, int | None] = {
        f"contract.{key}": count for key, count in any_problem.terms().dates_per_year().items()
    }
    if case.record:
        found["record.per_year"] = case.record.per_year
    for name, parts in problems.items():
        found[f"behaviours.{name}.decisions_per_year"] = math.lcm(*(part.decisions.per_year or 1 for part in parts))
    return found | _frequencies_of_hedges(case, assumptions)


def _frequencies_of_hedges(case: Case, assumptions: Assumptions) -> dict[str, int | None]:
    found: dict[str, int | None] = {}
    for name, hedge in case.model_hedges.items():
        for key in ("rebalances_per_year", "futures_rolls_per_year", "swap_rolls_per_year"):
            found[f"hedges.{name}.{key}"] = getattr(hedge, key, None)
        if terms := option_terms(hedge, assumptions):
            found[f"hedges.{name}.rolls_per_year"] = terms.rolls_per_year
    return found


def _check_are_on_steps(frequencies: dict[str, int | None], steps_per_year: int) -> None:
    for what, frequency in frequencies.items():
        if frequency and steps_per_year % frequency:
            raise StudyError(f"must be a multiple of {what}, which is {frequency}, so that its dates fall on steps")


def on_steps(case: Case) -> tuple[Case, int]:
    """The case with each policy's duration moved to a step, and the steps from today to the last maturity."""
    portfolio = case.portfolio
    if case.annuity_book:  # Its dates are on steps already.
        with case.assumptions.blame("simulation.steps_per_year"):
            case.market.check_steps(case.simulation.steps_per_year)
            _check_are_on_steps(_frequencies_of_hedges(case, case.assumptions), case.simulation.steps_per_year)
        return case, case.annuity_book.terms.steps
    if portfolio.file is None:
        return case, count_steps(case, case.assumptions)
    points = portfolio.points
    per_year = case.simulation.steps_per_year
    todays = np.empty(points.rows, dtype=int)
    longest = 0
    faults = []
    for standard, rows in points.by_standard().items():
        assumptions = portfolio.standards[standard]._replace(where="")
        try:
            steps = count_steps(case, assumptions)
        except StudyError as error:
            faults += [(int(line), f"line {line}, column term: {error}") for line in points.line[rows]]
            continue
        period = per_year // assumptions.product.periods_per_year
        todays[rows] = [todays_step(duration, per_year, period, steps) for duration in points.duration[rows].tolist()]
        longest = max(longest, steps - int(todays[rows].min()))
    if faults:
        with case.assumptions.blame("book"), naming(portfolio.file):
            raise StudyError("\n".join(fault for _, fault in sorted(faults)))
    durations = todays / per_year
    moved_by = durations - points.duration
    if moved := int(np.count_nonzero(np.abs(moved_by) > 1e-9)):
        warn(f"the durations of {moved:,} policies were moved to a step of the simulation")
    standards = list(portfolio.standards)
    for standard, rows in points.by_standard().items():
        if standards[standard].today:  # Its rows then share one duration.
            standards[standard] = standards[standard]._replace(today=float(durations[rows[0]]))
    moved_points = points._replace(duration=durations, moved_by=moved_by)
    return case._replace(portfolio=portfolio._replace(standards=standards, points=moved_points)), longest


def todays_step(duration: float, steps_per_year: int, period: int, steps: int) -> int:
    """The step nearest to `duration`, unless that would skip the end of a `period`, or the last of the `steps`."""
    exact = duration * steps_per_year
    step = round(exact)
    # What is due on the step of today counts as done.
    if step - exact > 1e-6 and step % period == 0:
        step -= 1
    return min(step, steps - 1)


def warn_of_coarse_steps(case: Case) -> None:
    """Say so when steps are long enough for simulation and price to part visibly."""
    steps = case.simulation.steps_per_year
    assumptions = case.assumptions
    product = assumptions.product
    if steps >= _FEWEST_FINE_STEPS:
        return
    continuous = [
        f"behaviours.{name}"
        for name in assumptions.behaviours
        if any(problem.decisions.surrender_at_any_moment for _, problem in assumptions.problems(name))
    ]
    if not product.fee.is_proportional:
        continuous.append("contract.fee")
    elif product.regular_premium:
        continuous.append("contract.regular_premium")
    if product.has_death_benefit and not (product.settles_deaths_yearly or product.annuity):
        continuous.append("contract.death_benefit")
    if continuous:
        warn(
            f"{', '.join(continuous)}: priced as acting at any moment, but simulated only at the {steps} steps a year, "
            "so mean losses will differ from prices; raise simulation.steps_per_year"
        )


def recorded_times(case: Case) -> Floats:
    """From 0 to maturity, both included."""
    assert case.record is not None
    term = case.assumptions.term
    return np.concatenate([[0.0], dates_within(term, case.record.per_year), [term]])
