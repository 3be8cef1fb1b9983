"""The accounts of the COS engine.

Finer grids cannot show an error that comes from the ends, so those are set here from bounds on the market's moves.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from vasim.core.arrays import Floats
from vasim.core.errors import PricingError
from vasim.markets.base import Market
from vasim.markets.levy import LevyMarket
from vasim.pricing import grid
from vasim.pricing.problem import Problem

_DEEPEST = 200
"""In the log of the account; below this, cubic weights would underflow."""


class _Spread(NamedTuple):
    """Of the log of the index: its standard deviation, and moves that it all but never exceeds."""

    deviation: float
    fall: float
    rise: float


class _Span(NamedTuple):
    """Logs of accounts over the premium."""

    bottom: float
    sound: float
    """Cosines reflect what falls past the bottom, which bends the values below this."""
    top: float


def accounts(problem: Problem, level: int) -> Floats:
    """An empty account, then accounts even in their logarithm. The premium is a node."""
    contract, spread = problem.contract, _spread(problem.market, grid.horizon(problem))
    spacing = min(max(spread.deviation / 12, 0.002), 0.05)
    if problem.tolerance >= 10 * problem.usual_tolerance:
        spacing *= 2  # The error is of second order, so this spends only a part of what was granted.
    if (gap := abs(math.log(contract.initial_state().benefit_base / contract.premium))) > spacing / 2:
        spacing = gap / math.ceil(gap / spacing)
    bottom, _, top = _span(problem, spread)
    below = math.ceil(-bottom / spacing)
    cells = fft.next_fast_len(below + math.ceil(top / spacing), real=True)
    steps = np.arange(-below * 2**level - 1.0, (cells - below) * 2**level + 1)
    nodes = contract.premium * np.exp(spacing / 2**level * steps)
    nodes[0] = 0.0
    return nodes


def least_sound(problem: Problem) -> float:
    """Below this account, a line to the empty one is better than the nodes."""
    return problem.contract.premium * math.exp(_span(problem, _spread(problem.market, grid.horizon(problem))).sound)


def _span(problem: Problem, spread: _Spread) -> _Span:
    conduct, drag = problem.conduct, grid.fee_drag(problem)
    low, high = (math.log(account / problem.contract.premium) for account in grid.extremes(problem))
    top = high + min(0.5 + max(spread.fall, spread.rise) + drag, 14)
    if grid.can_empty(problem):
        # The bottom is within reach, so it must be too small to matter, and so must what a long fall reflects to,
        # or high fees year after year.
        negligible = -math.log(problem.tolerance)
        bottom = low - max(7, negligible, negligible / 2 + spread.fall)
        return _Span(bottom - min(drag - 1, 5), bottom + 2, top)
    # Values are linear once the guarantee is out of reach, unless holders react to the account.
    sound = low - max(1.5 + min(spread.rise, 12), 5 if conduct.lapse or conduct.surrender else 0)
    return _Span(max(sound - spread.fall - drag, -_DEEPEST), sound, top)


@lru_cache(maxsize=64)
def _spread(market: Market, years: float) -> _Spread:
    assert isinstance(market, LevyMarket)
    down, up = market.log_range(years, 1e-5)
    if -down > _DEEPEST - 20:
        raise PricingError("the market's left tail is too heavy, or its variance too large, for the COS engine")
    return _Spread(math.sqrt(max(market.cumulants(years).variance, 0)), max(-down, 0), max(up, 0))
