"""How long a run will take, from counts alone. `vasim.estimate` measures it, but has to price and simulate to do so.

The constants were fitted on the machine that the manual's figures come from; `make bench ONLY=inputs` shows how
near they come.
"""

import math
from collections.abc import Sequence

from vasim.api.work import Work
from vasim.contracts.path_dependent import PathDependent
from vasim.hedging.base import ModelHedge
from vasim.hedging.options import OptionHedge
from vasim.pool.annuity import OptimalAllocation
from vasim.pricing.dates import event_dates
from vasim.pricing.induction import account_grid
from vasim.pricing.layers import layers_for
from vasim.pricing.problem import Problem
from vasim.pricing.valuation import least_level
from vasim.simulation.cohort import needs_solving
from vasim.simulation.plan import settings
from vasim.study.holdings import Holdings
from vasim.study.model import Study
from vasim.study.points import Point, points
from vasim.study.pool import PoolStudy

_NODE_STEP = 6e-9
"""Seconds to carry one node of a grid across one step."""
_DATE = 2e-4
"""Seconds of bookkeeping for each date of a grid."""
_PLANE = 1.5
_TRIAL_FEES = 10
_PATH_STEP = 3e-9
"""Seconds for a step of one path in one cell without options."""
_SLOWER_WITH_OPTIONS = 6
_SLOWER_WITH_WITHDRAWALS = 3
_SLOWER_ON_A_PLANE = 8
_POLICY_STEP = 5e-6
"""Seconds of bookkeeping for a step of one policy of a book, on a block of paths."""
_POOL_PLAN = 10.0
_POOL_PATH = 2e-5
_UNITS_SAMPLED = 20


def rough_seconds(study: Study | PoolStudy, work: Work, books: Sequence[Holdings]) -> float:
    """On one core, leaving out the compiling of the first run after installing."""
    layout = work.layout
    if isinstance(study, PoolStudy):
        plans = sum(isinstance(each, OptimalAllocation) for each in study.strategies.values())
        return math.prod(layout.points) * (plans * _POOL_PLAN + layout.paths * len(study.strategies) * _POOL_PATH)
    if not study.book:
        return sum(_solving(point) + layout.paths * point.setting.term * _path_year(point) for point in points(study))
    seconds = 0.0
    for book in books:
        numbers = sorted({policy.unit for policy in book.policies})
        sample = [book.units[number] for number in numbers[:: math.ceil(len(numbers) / _UNITS_SAMPLED)]]
        seconds += len(numbers) * sum(map(_solving, sample)) / len(sample)
        terms = {number: book.units[number].setting.term for number in numbers}
        years = sum(terms[policy.unit] - policy.duration for policy in book.policies)
        bookkeeping = layout.blocks * settings(study).steps_per_year * len(study.behaviours) * _POLICY_STEP
        seconds += years * (layout.paths * sum(map(_path_year, sample)) / len(sample) + bookkeeping)
    return seconds


def _solving(point: Point) -> float:
    """The surfaces that a hedge or a holder's choice needs, and the search for a fair fee."""
    study, known = point.study, point.with_fee(0.01)
    steps = settings(study).steps_per_year * known.setting.term
    assumed = {hedge.assumes for hedge in study.hedges.values() if isinstance(hedge, ModelHedge)}
    seconds = 0.0
    for name in study.behaviours:
        for _, problem in known.problems(name):
            if name in assumed or study.record or needs_solving(problem) or isinstance(study.contract, PathDependent):
                seconds += _one_grid(problem, 0) + _one_grid(problem, steps)
            if name == point.fair_under:
                seconds += _TRIAL_FEES * _one_grid(problem, 0)
    return seconds


def _one_grid(problem: Problem, times_kept: float) -> float:
    if isinstance(problem.contract, PathDependent):
        return _PLANE
    level = least_level(problem)
    nodes = account_grid(problem, level).size * layers_for(problem, level, everywhere=times_kept > 0).size
    nodes *= problem.market.initial_law().size
    dates = len(event_dates(problem))
    steps = max(2**level * (dates + 24), times_kept)
    choices = 0
    if problem.conduct.action is None:
        choices = min(dates, 20)
    return _NODE_STEP * nodes * (steps + dates * choices) + _DATE * max(dates, times_kept)


def _path_year(point: Point) -> float:
    study = point.study
    hedges = sum(_SLOWER_WITH_OPTIONS if isinstance(each, OptionHedge) else 1 for each in study.hedges.values())
    seconds = _PATH_STEP * settings(study).steps_per_year * (1 + len(study.behaviours) * hedges)
    if isinstance(study.contract, PathDependent):
        return seconds * _SLOWER_ON_A_PLANE
    return seconds * _SLOWER_WITH_WITHDRAWALS if study.contract.has_withdrawals else seconds


def in_words(seconds: float) -> str:
    for size, unit in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.1f} seconds"
