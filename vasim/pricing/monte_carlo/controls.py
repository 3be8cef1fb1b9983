"""Control variates: gains from trading the index and bonds, which on risk-neutral paths have a mean of exactly 0.

They depend on the market alone. So every cash flow of every policy is corrected by the same linear rule, and years,
parts and policies add up exactly.
"""

import numpy as np

from vasim.core.arrays import Floats
from vasim.markets.base import Market
from vasim.markets.curves import discounting_of
from vasim.markets.economy import Economy
from vasim.markets.paths import MarketPaths

_MOST_PERIODS = 6
_STRIKES = (0.5, 1.0, 2.0)
_STRATEGIES = 1 + len(_STRIKES)
_OBSERVATIONS_TO_A_CONTROL = 40
"""Fitting a control costs a little bias and variance, which so many observations make negligible."""
_MOST_TRADES = 120


def count_periods(observations: int) -> int:
    """Into how many periods the horizon is cut, each with controls of its own."""
    return min(observations // (_OBSERVATIONS_TO_A_CONTROL * _STRATEGIES), _MOST_PERIODS)


def trading_gains(paths: MarketPaths, periods: int) -> Floats:
    """The discounted gains of a few strategies in each of so many `periods`; shape (control, path).

    With Z the discounted index, a strategy gains the sum of units(Z) x the next change in Z. One holds a unit, as a
    fee does. The others hold 1 / (1 + (Z / strike)^3), which is much like the delta of a long put.
    """
    steps, count = paths.growth.shape
    if not periods:
        return np.empty((0, count))
    index = np.ones((steps + 1, count))
    for step, growth in enumerate(paths.growth):
        np.multiply(index[step], growth, out=index[step + 1])
    trades = np.unique(np.linspace(0, steps, _MOST_TRADES + 1).round().astype(int))
    discounted = index[trades] * paths.discount[trades].reshape(trades.size, -1)
    changes = np.diff(discounted, axis=0)
    cubes = discounted[:-1] * discounted[:-1] * discounted[:-1]
    period_starts = np.unique(np.linspace(0, len(changes), periods, endpoint=False).astype(int))
    gains = [changes, *(changes / (1 + cubes / strike**3) for strike in _STRIKES)]
    return np.concatenate([np.add.reduceat(each, period_starts) for each in gains])


def bond_gains(paths: MarketPaths, market: Market, steps_per_year: int, periods: int) -> Floats:
    """Where the short rate moves, discount / today's bond - 1 at the end of each period; shape (control, path)."""
    steps, count = paths.growth.shape
    if not (periods and isinstance(market, Economy) and market.short_rate):
        return np.empty((0, count))
    dates = np.unique(np.linspace(0, steps, periods + 1).round().astype(int))[1:]
    return np.asarray(paths.discount[dates] / discounting_of(market.rate).discount(dates / steps_per_year)[:, None] - 1)
