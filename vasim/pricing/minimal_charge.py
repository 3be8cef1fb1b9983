"""The least surrender charge at which holding to maturity is always best (MacKay 2014, 4.4.2)."""

import math
from functools import lru_cache

import numpy as np
from scipy.interpolate import PchipInterpolator

from vasim.behaviour.decisions import Decisions
from vasim.contracts.product import Product
from vasim.contracts.surrender_charge import ChargeSchedule, MinimalCharge, schedule
from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.markets.base import Market
from vasim.mortality.survival import Survival
from vasim.pricing.convergence import not_converged
from vasim.pricing.engine import Need
from vasim.pricing.engines import exact_engine_for
from vasim.pricing.exact import FINEST_LEVEL
from vasim.pricing.grid.engine import AccountGridEngine
from vasim.pricing.problem import Method, Problem

_DATES = 48


def is_supported(product: Product, survival: Survival) -> bool:
    return not (product.fee.is_discrete or (survival.yearly and survival.survivors))


def check_supported(product: Product, survival: Survival) -> None:
    """Refuse a product whose charge is a minimal one that cannot be found."""
    if isinstance(product.surrender_charge, MinimalCharge) and not is_supported(product, survival):
        raise StudyError("a minimal surrender charge is not supported with a discrete fee or deaths paid at year end")


@lru_cache(maxsize=64)
def minimal_charge(product: Product, market: Market, survival: Survival, method: Method) -> ChargeSchedule:
    """The charge max(0, 1 - min over accounts of value / account), the value being that of holding on."""
    if method.engine == "monte_carlo":  # The charge is a term of the contract, whichever engine then values that.
        method = method.model_copy(update={"engine": "auto"})
    problem = Problem(product, market, survival, schedule(0.0, math.inf), Decisions(), method, cache={})
    term = problem.term
    if product.fee.is_proportional and not (survival.survivors or product.regular_premium or product.other_riders):
        # The ratio is least for a huge account, whose guarantee is worthless (Proposition 4.4.2).
        return ChargeSchedule(np.vectorize(lambda time: product.fee.deduction(term - time).income, otypes=[float]))

    engine = exact_engine_for(problem, Need.ACCOUNT_GRID)
    assert isinstance(engine, AccountGridEngine)
    # Near maturity the charge is smooth in the square root of the time to go, not in time.
    roots = np.linspace(0, 1, _DATES + 1)
    times = term * (1 - roots[:0:-1] ** 2)
    coarse = _on_grid(engine, problem, 0, times)
    for level in range(1, FINEST_LEVEL + 1):
        fine = _on_grid(engine, problem, level, times)
        change = float(np.abs(fine - coarse).max())
        if change <= engine.tolerance(problem):
            break
        coarse = fine
    else:
        raise not_converged("minimal surrender charge", change)
    curve = PchipInterpolator(roots, [0.0, *fine[::-1]])
    return ChargeSchedule(lambda time: curve(np.sqrt(np.maximum(1 - time / term, 0.0))))


def _on_grid(engine: AccountGridEngine, problem: Problem, level: int, times: Floats) -> Floats:
    """At each time, the most that the insurer stands to earn from a living holder, as a share of the account."""
    solution = engine.solve(problem, level, times)
    most = (-solution.liability[..., 1:] / solution.accounts[1:]).max(axis=(1, 2, 3))
    return np.asarray(np.clip(most / np.maximum(problem.survival.alive(times), 1e-12), 0.0, 1.0))
