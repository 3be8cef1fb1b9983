"""A batch of paths, laid out in strips for the book's kernels."""

import copy
import math
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats, Ints, aligned
from vasim.core.jit import kernel
from vasim.core.sampling import Batch
from vasim.markets.base import Market
from vasim.markets.funds import Funds
from vasim.markets.paths import MarketPaths, joined
from vasim.projection.annuity.book.workspace import DISCOUNT, FIRST_FUND, Strip

_WIDEST = 256
"""Paths to a strip: enough to dwarf the cost of calling an event, and few enough to stay in the cache."""
_WIDEST_WITH_VEGAS = 128
_PATHS_TO_A_VECTOR = 32
_BYTES_OF_BONDS = 2e8
_BYTES_OF_BONDS_TO_A_PATH = 8 * 100
"""On one date, for up to a hundred years."""


class VolatilityMoves(NamedTuple):
    """A market with the volatility of every index a little higher, and a little lower."""

    higher: Market
    lower: Market
    spreads: Floats
    """Shape (index,): the one less the other."""


def vega_rows(index_shares: Floats) -> tuple[Ints, Ints]:
    """The fund and the index of each row that a strip has for vegas."""
    funds, indices = np.nonzero(index_shares)
    return np.ascontiguousarray(funds), np.ascontiguousarray(indices)


class Strips:
    """Holds `paths`, with only the hedge's basket for returns, and each fund's levels on them."""

    def __init__(
        self,
        market: Market,
        funds: Funds,
        batch: Batch,
        per_year: int,
        steps: int,
        vegas: VolatilityMoves | None = None,
    ) -> None:
        """More paths than the batch has are drawn, where that fills up the last strip."""
        count = math.ceil(batch.size / (_WIDEST_WITH_VEGAS if vegas else _WIDEST))
        self.width = _PATHS_TO_A_VECTOR * math.ceil(batch.size / count / _PATHS_TO_A_VECTOR)
        self.size = count * self.width
        self._market = market
        self._batch = batch._replace(size=self.size)
        self._per_year = per_year
        index_shares = funds.index_shares(market)
        rows = FIRST_FUND + len(index_shares) + (int(np.count_nonzero(index_shares)) if vegas else 0)
        self._levels = aligned(count, steps + 1, rows, self.width)
        self.paths = joined(self._draw(funds, steps), steps)
        discount = np.broadcast_to(self.paths.discount.reshape(steps + 1, -1), (steps + 1, self.size))
        self._levels[:, :, DISCOUNT] = discount.reshape(steps + 1, count, self.width).transpose(1, 0, 2)
        if vegas:
            self._add_vega_rows(vegas, index_shares, steps)
        # A cached method would refer back to these strips, whose memory would then wait for the garbage collector.
        bonds = partial(_bonds, market, self.paths, self._batch, per_year)
        self._bonds_on = lru_cache(maxsize=int(_BYTES_OF_BONDS / (_BYTES_OF_BONDS_TO_A_PATH * self.size)))(bonds)

    def _draw(self, funds: Funds, steps: int) -> Iterator[MarketPaths]:
        kept = np.exp(-funds.fees / self._per_year)
        self._levels[:, 0, FIRST_FUND : FIRST_FUND + kept.size] = 1.0
        for part in funds.paths(self._market, self._batch, self._per_year, steps):
            for fund, growth in enumerate(part.funds or [part.growth]):
                _compound(np.ascontiguousarray(growth), kept[fund], part.first, FIRST_FUND + fund, self._levels)
            # The states are kept for the prices of bonds, which no variance enters.
            states = {name: values for name, values in part.states.items() if not name.startswith("variance")}
            yield part._replace(indices=(), funds=(), states=states)

    def _add_vega_rows(self, vegas: VolatilityMoves, index_shares: Floats, steps: int) -> None:
        """d level / level = the sum over steps of the index's share x d(its return) / the fund's return.

        An index's return depends on its own volatility alone, so two more draws serve for them all.
        """
        funds, indices = vega_rows(index_shares)
        log_slopes = np.zeros((funds.size, self.size))
        drawn = (market.paths(self._batch, self._per_year, steps) for market in (vegas.higher, vegas.lower))
        for higher, lower in zip(*drawn, strict=True):
            returns = np.array([each.indices or [each.growth] for each in (higher, lower)])
            _add_slopes(returns, index_shares, vegas.spreads, funds, indices, higher.first, log_slopes, self._levels)

    def each(self, income_steps: Ints, years: int) -> Iterator[Strip]:
        """With bonds of up to so many `years` on the steps from today at which an income may be taken."""
        tables = np.zeros(self._levels.shape[1], dtype=np.int64)
        tables[income_steps] = np.arange(income_steps.size)
        bonds = [self._bonds_on(step, years) for step in income_steps.tolist()] or [np.ones((1, 1))]
        for number, levels in enumerate(self._levels):
            own = slice(number * self.width, (number + 1) * self.width)
            yield Strip(
                own.start, levels, np.array([each[:, own] if each.shape[1] > 1 else each for each in bonds]), tables
            )

    def levels_on(self, path: int) -> Floats:
        """Shape (date, row), as in a `Strip`."""
        return self._levels[path // self.width, :, :, path % self.width].copy()

    def after(self, past: Floats, move: float) -> "Strips":
        """These paths as what follows one path's `past` levels, with every fund's first return multiplied by `move`.

        Nothing that was paid in the past counts, and money is that of its last date.
        """
        whole = copy.copy(self)
        dates = len(past)
        count, _, rows, width = self._levels.shape
        whole._levels = aligned(count, dates + self._levels.shape[1] - 1, rows, width)
        whole._levels[:, :dates] = past[:, :, None]
        whole._levels[:, :dates, DISCOUNT] = 0.0 if dates > 1 else 1.0  # A mass lapse today is still to come.
        whole._levels[:, dates:] = self._levels[:, 1:] * np.append(1.0, move * past[-1, FIRST_FUND:])[:, None]
        whole._bonds_on = lambda step, years: self._bonds_on(max(step - dates + 1, 1), years)  # type: ignore[assignment]
        return whole

    def discount_further(self, factors: Floats) -> None:
        """From now on the discount of each date is multiplied by its one of the `factors`."""
        self._levels[:, :, DISCOUNT] *= factors[:, None]

    def without_discounting(self) -> None:
        """From now on every amount is as it is paid."""
        self._levels[:, :, DISCOUNT] = 1.0


def _bonds(market: Market, paths: MarketPaths, batch: Batch, per_year: int, step: int, years: int) -> Floats:
    return market.bonds(paths.part(step - 1, step).at_end(per_year, batch), years)


@kernel
def _compound(growth: Floats, kept: float, first: int, row: int, levels: Floats) -> None:
    """level <- level x growth x kept. `growth` has shape (step, path), and `levels` (strip, date, row, path in it)."""
    width = levels.shape[3]
    for step in range(len(growth)):
        for strip in range(len(levels)):
            before = levels[strip, first + step, row]
            after = levels[strip, first + step + 1, row]
            own = growth[step, strip * width :]
            for path in range(width):
                after[path] = before[path] * own[path] * kept


@kernel
def _add_slopes(
    returns: Floats,
    index_shares: Floats,
    spreads: Floats,
    funds: Ints,
    indices: Ints,
    first: int,
    log_slopes: Floats,
    levels: Floats,
) -> None:
    """`returns` have shape (higher and lower, index, step, path). The fund's own return is the mean of the two."""
    width = levels.shape[3]
    first_row = FIRST_FUND + len(index_shares)
    inverse = np.empty(returns.shape[3])
    for step in range(returns.shape[2]):
        for row in range(funds.size):
            if row == 0 or funds[row] != funds[row - 1]:
                inverse[:] = 0.0
                for index, share in enumerate(index_shares[funds[row]]):
                    for path in range(inverse.size if share else 0):
                        inverse[path] += share * (returns[0, index, step, path] + returns[1, index, step, path])
                for path in range(inverse.size):
                    inverse[path] = 2 / inverse[path]
            scale = index_shares[funds[row], indices[row]] / spreads[indices[row]]
            higher = returns[0, indices[row], step]
            lower = returns[1, indices[row], step]
            for path in range(inverse.size):
                log_slopes[row, path] += scale * (higher[path] - lower[path]) * inverse[path]
            for strip in range(len(levels)):
                on_the_date = levels[strip, first + step + 1]
                own = log_slopes[row, strip * width :]
                for path in range(width):
                    on_the_date[first_row + row, path] = own[path] * on_the_date[FIRST_FUND + funds[row], path]
