"""The accounts of the COS scheme.

Finer grids cannot show an error that comes from the ends, so those are set here from bounds on the market's moves.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from vasim.core.arrays import Floats
from vasim.core.errors import NotConvergedError
from vasim.markets.base import Market
from vasim.markets.levy import LevyMarket
from vasim.pricing.grid import accuracy
from vasim.pricing.grid.accounts import can_empty, extremes, fee_drag, horizon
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
    if (key := ("log grid", problem.product.fee)) not in problem.cache:
        problem.cache[key] = _coarsest(problem)
    spacing, cells_below, cells_above = problem.cache[key]
    cuts = 2**level
    steps = np.arange(-cells_below * cuts - 1.0, cells_above * cuts + 1)
    nodes = problem.product.premium * np.exp(spacing / cuts * steps)
    nodes[0] = 0.0
    return nodes


def _coarsest(problem: Problem) -> tuple[float, int, int]:
    """The spacing of level 0, and its cells below and above the premium."""
    product = problem.product
    spread = _spread(problem.market_over(0.0, horizon(problem)), horizon(problem))
    spacing = min(max(spread.deviation / 12, 0.002), 0.05)
    if _tolerance(problem) >= 10 * accuracy.usual_tolerance(problem, by_cos=True):
        spacing *= 2  # The error is of second order, so this spends only a part of what was granted.
    to_guarantee = abs(math.log(product.living.initial_base(product.premium) / product.premium))
    if to_guarantee > spacing / 2:  # Then the guarantee is made a node too.
        spacing = to_guarantee / math.ceil(to_guarantee / spacing)
    span = _span(problem, spread)
    cells_below = math.ceil(-span.bottom / spacing)
    cells = fft.next_fast_len(cells_below + math.ceil(span.top / spacing), real=True)
    return spacing, cells_below, cells - cells_below


def least_sound(problem: Problem) -> float:
    """Below this account, a line to the empty one is better than the nodes."""
    return problem.product.premium * math.exp(
        _span(problem, _spread(problem.market_over(0.0, horizon(problem)), horizon(problem))).sound
    )


def _tolerance(problem: Problem) -> float:
    return problem.method.tolerance or accuracy.usual_tolerance(problem, by_cos=True)


def _span(problem: Problem, spread: _Spread) -> _Span:
    """In logs of account / premium. The plain numbers are margins and caps in that unit: 7 is a factor of 1,000."""
    drag = fee_drag(problem)
    lowest_kink, highest_kink = (math.log(account / problem.product.premium) for account in extremes(problem))
    top = highest_kink + min(0.5 + max(spread.fall, spread.rise) + drag, 14)
    if can_empty(problem.product):
        # The bottom is within reach, so it must be too small to matter, and so must what a long fall reflects to,
        # or high fees year after year.
        negligible = -math.log(_tolerance(problem))
        bottom = lowest_kink - max(7, negligible, negligible / 2 + spread.fall)
        return _Span(bottom=bottom - min(drag - 1, 5), sound=bottom + 2, top=top)
    # Values are linear once the guarantee is out of reach, unless holders react to the account.
    depth = 1.5 + min(spread.rise, 12)
    if problem.decisions.has_lapses or problem.decisions.surrender:
        depth = max(depth, 5)
    sound = lowest_kink - depth
    return _Span(bottom=max(sound - spread.fall - drag, -_DEEPEST), sound=sound, top=top)


@lru_cache(maxsize=64)
def _spread(market: Market, years: float) -> _Spread:
    assert isinstance(market, LevyMarket)
    down, up = market.log_range(years, 1e-5)
    if -down > _DEEPEST - 20:
        raise NotConvergedError("the market's left tail is too heavy, or its variance too large, for the COS engine")
    return _Spread(math.sqrt(max(market.cumulants(years).variance, 0)), max(-down, 0), max(up, 0))
