"""A fund that moves into cash when its indices have been volatile."""

from typing import Annotated

import numpy as np
from pydantic import Field

from vasim.core.arrays import Floats
from vasim.core.spec import Frequency, Number, Spec, decimal
from vasim.markets.paths import MarketPaths

_Volatility = Annotated[Number, decimal(0.001, 1.5)]


class VolatilityTarget(Spec):
    """`per_year` times a year it puts min(1, `level` / the estimated volatility) in its indices, the rest in cash.

    The estimate begins at `start`, by default the level. With R the indices' gross return over the period just ended:

        variance <- decay x variance + (1 - decay) x per_year x (ln R)^2,    decay = 2^(-1 / (per_year x `half_life`))
    """

    level: _Volatility
    half_life: Annotated[Number, Field(gt=0, le=10)] = 0.25
    start: _Volatility | None = None
    per_year: Frequency = 12

    @property
    def invested_today(self) -> float:
        return min(self.level / (self.start or self.level), 1.0)


class TargetedFund:
    """Follows a batch of paths from today. Between its dates the fund does not trade, so the steps do not matter."""

    def __init__(self, target: VolatilityTarget, steps_per_year: int, paths: int) -> None:
        self._target = target
        self._steps_to_a_date = steps_per_year // target.per_year
        self._decay = 2 ** (-1 / (target.per_year * target.half_life))
        self._variance = np.full(paths, (target.start or target.level) ** 2)
        self._since_last_date = np.ones(paths)
        self._share_invested = self._share_aimed_at()

    def _share_aimed_at(self) -> Floats:
        return self._target.level / np.maximum(np.sqrt(self._variance), self._target.level)

    def growth(self, of_indices: Floats, paths: MarketPaths) -> Floats:
        """The fund's gross returns, given those `of_indices`; both have shape (step, path)."""
        growth = np.empty_like(of_indices)
        for row, index_growth in enumerate(of_indices):
            interest = paths.discount[row] / paths.discount[row + 1]
            invested = self._share_invested * index_growth
            growth[row] = invested + (1 - self._share_invested) * interest
            self._share_invested = invested / growth[row]
            self._since_last_date *= index_growth
            if (paths.first + row + 1) % self._steps_to_a_date == 0:
                latest = self._target.per_year * np.log(self._since_last_date) ** 2
                self._variance = self._decay * self._variance + (1 - self._decay) * latest
                self._since_last_date[:] = 1.0
                self._share_invested = self._share_aimed_at()
        return growth
