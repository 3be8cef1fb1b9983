"""The least surrender charge at which holding to maturity is always best (MacKay 2014, 4.4.2)."""

import math
from functools import lru_cache

import numpy as np
from scipy.interpolate import PchipInterpolator

from vasim.behaviour.base import Conduct
from vasim.contracts.base import Contract
from vasim.contracts.surrender_charge import Schedule, schedule
from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.markets.base import Market
from vasim.mortality.survival import Survival
from vasim.pricing.induction import induce
from vasim.pricing.problem import Method, Problem
from vasim.pricing.valuation import FINEST_LEVEL, not_converged

_DATES = 48


def check_supported(contract: Contract, survival: Survival) -> None:
    if contract.fee.timing == "discrete" or (survival.yearly and survival.survivors):
        raise StudyError("a minimal surrender charge is not supported with a discrete fee or deaths paid at year end")


@lru_cache(maxsize=64)
def minimal_charge(contract: Contract, market: Market, survival: Survival, method: Method) -> Schedule:
    """The charge max(0, 1 - min over accounts of value / account), the value being that of holding on."""
    problem = Problem(contract, market, survival, schedule(0.0, math.inf), Conduct(), method, {})
    term = problem.term
    if contract.fee.is_proportional and not (survival.survivors or contract.inflow):
        # The ratio is least for a huge account, whose guarantee is worthless (Proposition 4.4.2).
        return Schedule(np.vectorize(lambda time: contract.fee.deduction(term - time).income, otypes=[float]))
    # Near maturity the charge is smooth in the square root of the time to go, not in time.
    roots = np.linspace(0, 1, _DATES + 1)
    times = term * (1 - roots[:0:-1] ** 2)
    coarse = _on_grid(problem, 0, times)
    for level in range(1, FINEST_LEVEL + 1):
        fine = _on_grid(problem, level, times)
        change = float(np.abs(fine - coarse).max())
        if change <= problem.tolerance:
            break
        coarse = fine
    else:
        raise not_converged("minimal surrender charge", change)
    curve = PchipInterpolator(roots, [0.0, *fine[::-1]])
    return Schedule(lambda time: curve(np.sqrt(np.maximum(1 - time / term, 0.0))))


def _on_grid(problem: Problem, level: int, times: Floats) -> Floats:
    solution = induce(problem, level, times)
    most = (-solution.liability[..., 1:] / solution.accounts[1:]).max(axis=(1, 2, 3))
    return np.asarray(np.clip(most / np.maximum(problem.survival.alive(times), 1e-12), 0.0, 1.0))
