"""How long a run will take, from counts alone. `vasim.estimate` measures it, but has to price and simulate to do so.

The constants were fitted on the machine that the manual's figures come from; `make bench ONLY=inputs` shows how
near they come.
"""

import math

import numpy as np

from vasim.api.workload import GuaranteeWorkload, PoolWorkload, Workload
from vasim.hedging.options import OptionHedge
from vasim.hedging.unhedged import Unhedged
from vasim.pool.annuity import OptimalAllocation
from vasim.pricing.annuity_book.book import AnnuityBook
from vasim.pricing.assumptions import Assumptions
from vasim.pricing.engines import engine_for
from vasim.pricing.exact import ExactEngine
from vasim.pricing.grid.dates import event_dates
from vasim.pricing.grid.engine import AccountGridEngine
from vasim.pricing.grid.guarantees import guarantee_grid
from vasim.pricing.monte_carlo.sources import usual_paths
from vasim.pricing.problem import Problem
from vasim.pricing.regression import cohorts, contract
from vasim.simulation.case import Case

_NODE_STEP = 6e-9
"""Seconds to carry one node of a grid across one step."""
_DATE = 2e-4
"""Seconds of bookkeeping for each date of a grid."""
_TWO_STATE_GRID = 1.5
_ANNUITY_CHOICES = 3.0
_TRIAL_FEES = 10
_PATH_STEP = 3e-9
"""Seconds for a step of one path in one cell without options."""
_FACTOR_STEP = 1.5e-8
_SLOWER_WITH_OPTIONS = 6
_SLOWER_WITH_WITHDRAWALS = 3
_SLOWER_IF_PATH_DEPENDENT = 8
_POLICY_STEP = 5e-6
"""Seconds of bookkeeping for a step of one policy of a book, on a block of paths."""
_EVENT_OF_A_BOOK = 6e-10
"""Seconds for one event of one annuity on one path."""
_FITTED_STEP = 1e-6
"""Seconds to fit, or to read and to hedge, the Greeks of one step of one path."""
_STEP_OF_A_HEDGED_BOOK = 7e-9
_PATHS_OF_A_BOOKS_CHECK = 3000
_NESTED_STATE = 0.005
_NESTED_STEP = 2e-7
_POOL_PLAN = 10.0
_POOL_PATH = 2e-5
_STANDARDS_SAMPLED = 20
_MONTE_CARLO_STEPS = 48
"""A year, with the drawing counted as more steps."""


def rough_seconds(workload: Workload) -> float:
    """On one core, leaving out the compiling of the first run after installing."""
    layout = workload.layout
    if isinstance(workload, PoolWorkload):
        strategies = [each for retirement in workload.retirements for each in retirement.strategies.values()]
        plans = sum(isinstance(each, OptimalAllocation) for each in strategies)
        return plans * _POOL_PLAN + layout.paths * len(strategies) * _POOL_PATH
    assert isinstance(workload, GuaranteeWorkload)
    seconds = 0.0
    for case in workload.cases:
        if case.reserve:
            seconds += _of_a_reserve(case) * layout.paths
        if workload.is_fitted:
            seconds += _with_fitted_greeks(case, layout.paths)
            continue
        if book := case.annuity_book:
            seconds += _of_annuities(book) * layout.paths
            continue
        standards = case.portfolio.standards
        points = case.portfolio.points
        sample = standards[:: math.ceil(len(standards) / _STANDARDS_SAMPLED)]
        seconds += len(standards) * sum(_solving(case, each) for each in sample) / len(sample)
        policy_years = sum(standards[number].term for number in points.standard) - float(points.duration.sum())
        seconds += policy_years * layout.paths * sum(_path_year(case, each) for each in sample) / len(sample)
        seconds += _drawing(case, max(each.term for each in sample)) * layout.paths
        if case.portfolio.file:
            steps = policy_years * case.simulation.steps_per_year * len(case.portfolio.behaviours)
            seconds += steps * layout.blocks * _POLICY_STEP
    return seconds


def _of_a_reserve(case: Case) -> float:
    """One path of its own projection."""
    if case.annuity_book:
        return _of_annuities(case.annuity_book)
    years = [case.portfolio.standards[number].term for number in case.portfolio.points.standard]
    unhedged = case._replace(hedges={"": Unhedged()})
    return sum(years) * _path_year(unhedged, case.assumptions) + _drawing(case, max(years))


def _with_fitted_greeks(case: Case, paths: int) -> float:
    """The fit, its check, and the Greeks on every path and step under each behaviour."""
    method = case.assumptions.method
    behaviours = len(case.assumptions.behaviours)
    assumed = len({hedge.assumes for hedge in case.model_hedges.values()})
    if book := case.annuity_book:
        steps = book.terms.steps * len({standard.product for standard in book.terms.standards})
        fitting = (method.fitting_paths or cohorts.USUAL_PATHS) * assumed
        projections = book.rows * book.terms.steps / 2 * (paths * behaviours + _PATHS_OF_A_BOOKS_CHECK * assumed)
        return (
            _FITTED_STEP * steps * (2 * fitting + paths * behaviours * assumed) + _STEP_OF_A_HEDGED_BOOK * projections
        )
    steps = round(case.assumptions.term * case.simulation.steps_per_year)
    states = paths * steps * behaviours * assumed
    if method.nested_paths:
        return states * (_NESTED_STATE + _NESTED_STEP * method.nested_paths * steps / 2)
    return _FITTED_STEP * (states + steps * assumed * (method.fitting_paths or contract.USUAL_PATHS))


def _of_annuities(book: AnnuityBook) -> float:
    """One path. A step counts only if something is due in it."""
    terms = book.terms
    events = [
        sum(
            np.mean([due.bit_count() for due in holder.agenda.usual_events.tolist()])
            + bool(standard.annuity.death_bases)
            for holder in standard.holders
        )
        for standard in terms.standards
    ]
    return float(_EVENT_OF_A_BOOK * book.rows * terms.steps / 2 * np.mean(events))


def _drawing(case: Case, years: float) -> float:
    """One path of a market with several risk factors. A single index is counted among the cells."""
    factors = len(case.market.index_names) + len(case.assumptions.funds.by_name)
    return _FACTOR_STEP * factors * years * max(case.simulation.steps_per_year, 12)


def _solving(case: Case, assumptions: Assumptions) -> float:
    """The surfaces that a hedge or a holder's choice needs, and the search for a fair fee."""
    if not assumptions.market.has_prices:
        return 0.0
    known = assumptions.with_fee(0.01)
    steps = case.simulation.steps_per_year * known.term
    assumed = {hedge.assumes for hedge in case.model_hedges.values()}
    seconds = 0.0
    for name in known.behaviours:
        for _, problem in known.problems(name):
            if name in assumed or case.record or problem.decisions.looks_ahead:
                seconds += _one_solution(problem, times_kept=0) + _one_solution(problem, times_kept=steps)
            if name == assumptions.fair_under:
                seconds += _TRIAL_FEES * _one_solution(problem, times_kept=0)
    return seconds


def _one_solution(problem: Problem, times_kept: float) -> float:
    engine = engine_for(problem.without_basis_risk())
    if problem.product.annuity and problem.decisions.looks_ahead:
        return _ANNUITY_CHOICES
    if not isinstance(engine, ExactEngine):
        return _PATH_STEP * (problem.method.paths or usual_paths(rows=1)) * problem.term * _MONTE_CARLO_STEPS
    if not isinstance(engine, AccountGridEngine):
        return _TWO_STATE_GRID
    level = engine.least_level(problem)
    guarantees = guarantee_grid(problem, level, everywhere=times_kept > 0)
    nodes = engine.accounts(problem, level).size * guarantees.size * problem.market.initial_law().size
    dates = len(event_dates(problem))
    steps = max(2**level * (dates + 24), times_kept)
    choices = min(dates, 20) if problem.decisions.action is None else 0
    return _NODE_STEP * nodes * (steps + dates * choices) + _DATE * max(dates, times_kept)


def _path_year(case: Case, assumptions: Assumptions) -> float:
    hedges = sum(_SLOWER_WITH_OPTIONS if isinstance(each, OptionHedge) else 1 for each in case.hedges.values())
    seconds = _PATH_STEP * case.simulation.steps_per_year * (1 + len(assumptions.behaviours) * hedges)
    if assumptions.product.path_dependent:
        return seconds * _SLOWER_IF_PATH_DEPENDENT
    if assumptions.product.has_withdrawals or assumptions.product.annuity:
        return seconds * _SLOWER_WITH_WITHDRAWALS
    return seconds


def in_words(seconds: float) -> str:
    for size, unit in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.1f} seconds"
