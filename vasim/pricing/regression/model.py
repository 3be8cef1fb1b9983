"""The hedger's model of the market, as a regression or a nested simulation uses it."""

import math
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.sampling import BATCH, Batch
from vasim.markets.base import Market
from vasim.markets.discounting import DiscountCurve
from vasim.markets.factors import Factors
from vasim.markets.funds import Funds

_FEWEST_STARTS = 8
_SPREAD_OF_ACCOUNTS = 0.35
_SHARE_IN_THE_TAILS = 0.1
_SPREAD_IN_THE_TAILS = 1.0
# Batches are numbered from these, and so share no random number with a run or with each other.
FOR_FITTING = 2**40
FOR_NESTING = 2**41
FOR_REAL_WORLD = 2**42


class HedgersMarket(NamedTuple):
    factors: Factors
    funds: Funds
    pieces: Floats
    """The ends of the pieces of the calendar that have a rho each."""
    seed: int

    @property
    def model(self) -> Market:
        return self.factors.model

    @property
    def steps_per_year(self) -> int:
        return self.factors.steps_per_year

    def piece_of(self, step: int) -> int:
        return int(np.searchsorted(self.pieces, (step + 0.5) / self.steps_per_year))

    def shift_of(self, piece: int, size: float, today: float = 0.0) -> DiscountCurve:
        """The forward rates up by `size` in one piece, on a clock that starts at `today`."""
        start = max(self.pieces[piece - 1] - today, 0.0) if piece else 0.0
        return DiscountCurve((start, float(self.pieces[piece] - today)), (0.0, size, 0.0))

    def starts(self, paths: int) -> list[tuple[Market, Batch]]:
        """Batches of at least so many `paths` in all, each in the model with its factors started elsewhere."""
        count = max(math.ceil(paths / BATCH), _FEWEST_STARTS if self.factors.count else 1, self.factors.regimes)
        batches = [Batch(self.seed, FOR_FITTING + number, math.ceil(paths / count)) for number in range(count)]
        return list(zip(self.factors.scattered(count), batches, strict=True))


def scattered_moves(generator: np.random.Generator, paths: int) -> Floats:
    """Factors on an account, which spread the fitting paths beyond where the real ones will be."""
    spreads = np.where(generator.random(paths) < _SHARE_IN_THE_TAILS, _SPREAD_IN_THE_TAILS, _SPREAD_OF_ACCOUNTS)
    return np.exp(spreads * generator.standard_normal(paths))
