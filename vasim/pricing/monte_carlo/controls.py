"""Control variates: gains from trading the index and bonds, which on risk-neutral paths have a mean of exactly 0.

They depend on the market alone. So every cash flow of every policy is corrected by the same linear rule, and years,
parts and policies add up exactly.
"""

import numpy as np

from vasim.core.arrays import Floats, Ints
from vasim.core.jit import kernel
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
    trades = np.unique(np.linspace(0, steps, _MOST_TRADES + 1).round().astype(np.int64))
    period_starts = np.unique(np.linspace(0, trades.size - 1, periods, endpoint=False).astype(np.int64))
    period_of_trade = np.searchsorted(period_starts, np.arange(trades.size - 1), side="right") - 1
    discounts = np.broadcast_to(paths.discount[trades].reshape(trades.size, -1), (trades.size, count))
    gains = np.zeros((_STRATEGIES, period_starts.size, count))
    _trade(paths.growth, np.ascontiguousarray(discounts), trades, period_of_trade, gains)
    return gains.reshape(-1, count)


@kernel
def _trade(growth: Floats, discounts: Floats, trades: Ints, period_of_trade: Ints, gains: Floats) -> None:
    """Add to `gains`, shape (strategy, period, path), those from each of the dates in `trades` to the next.

    `growth` has shape (step, path), and `discounts` (trade, path).
    """
    index = np.ones(growth.shape[1])
    before = discounts[0].copy()
    change = np.empty_like(index)
    for trade, period in enumerate(period_of_trade):
        for step in range(trades[trade], trades[trade + 1]):
            for path in range(index.size):
                index[path] *= growth[step, path]
        for path in range(index.size):
            change[path] = index[path] * discounts[trade + 1, path] - before[path]
            gains[0, period, path] += change[path]
        for number, strike in enumerate(_STRIKES):
            for path in range(index.size):
                cube = before[path] * before[path] * before[path]
                gains[1 + number, period, path] += change[path] / (1 + cube * strike**-3)
        for path in range(index.size):
            before[path] = index[path] * discounts[trade + 1, path]


def bond_gains(paths: MarketPaths, market: Market, steps_per_year: int, periods: int) -> Floats:
    """Where the short rate moves, discount / today's bond - 1 at the end of each period; shape (control, path)."""
    steps, count = paths.growth.shape
    if not (periods and isinstance(market, Economy) and market.short_rate):
        return np.empty((0, count))
    dates = np.unique(np.linspace(0, steps, periods + 1).round().astype(int))[1:]
    return np.asarray(paths.discount[dates] / discounting_of(market.rate).discount(dates / steps_per_year)[:, None] - 1)
