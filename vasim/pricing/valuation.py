"""Values and surfaces to a stated accuracy, by whichever method fits."""

import math
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import PricingError
from vasim.markets.gbm import GBM
from vasim.pricing import closed_form, grid, regions
from vasim.pricing.closed_form import Greeks
from vasim.pricing.induction import induce
from vasim.pricing.problem import Problem

FINEST_LEVEL = 7
_START = np.zeros(1)


class Valuation(NamedTuple):
    """The net liability of a new contract."""

    liability: float
    slope: float
    """Its derivative in the account."""
    floor: float
    """What it would be with an empty account: the value of the bare guarantee."""
    level: int
    """The refinement of the grid that it was computed on."""


class Surface(NamedTuple):
    """The net liability and the holder's policy over time and the account."""

    accounts: Floats
    greeks: Greeks
    regions: Floats
    """As in `Solution`."""


def value_on_grid(problem: Problem, level: int) -> Valuation:
    """Value a new contract on one grid, with no check of accuracy."""
    premium = problem.contract.premium
    if closed_form.applies(problem):
        greeks = closed_form.greeks(problem, _START, np.array([0.0, premium]))
        (floor, liability), slope = greeks.liability[0], greeks.slope[0, 1]
        return Valuation(float(liability), float(slope), float(floor), level)
    accounts, (values,), _ = induce(problem, level, _START)
    node = int(np.searchsorted(accounts, premium))
    slope = grid.slope(values, accounts, problem.contract.fee.barrier)[node]
    if not math.isfinite(slope):
        raise PricingError("the pricing engine found no solution; check the sizes of the study's rates")
    return Valuation(float(values[node]), float(slope), float(values[0]), level)


def value(problem: Problem) -> Valuation:
    """Value a new contract, halving the grid until that moves the value by less than the tolerance."""
    tolerance = problem.method.tolerance * problem.contract.premium
    coarse = value_on_grid(problem, 0)
    change = math.inf
    for level in range(1, FINEST_LEVEL + 1):
        fine = value_on_grid(problem, level)
        # Two grids can agree by chance, so the pair before must have been close too.
        earlier, change = change, abs(fine.liability - coarse.liability)
        if change <= tolerance and earlier <= 16 * tolerance:
            return fine
        coarse = fine
    raise not_converged("value", change / problem.contract.premium)


def not_converged(what: str, change: float) -> PricingError:
    return PricingError(
        f"the {what} did not converge: the finest grid still moved it by {change:.1e} of the premium. "
        "Raise pricing.tolerance above that if such an error will do"
    )


def surface(problem: Problem, times: Floats) -> Surface:
    """The surface at rising `times` before maturity, on a grid on which the value has converged."""
    if closed_form.applies(problem):
        assert isinstance(problem.market, GBM)
        accounts = grid.account_grid(problem.contract, problem.market.volatility, problem.market.rate, 2)
        greeks = closed_form.greeks(problem, times, accounts)
        return Surface(accounts, greeks, regions.stack([[] for _ in times]))
    accounts, liability, policy = induce(problem, value(problem).level, times)
    slope = grid.slope(liability, accounts, problem.contract.fee.barrier)
    return Surface(accounts, Greeks(liability, slope, grid.curvature(liability, accounts)), policy)
