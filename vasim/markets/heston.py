"""The stochastic volatility of Heston (1993)."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field
from scipy.special import exprel, log1p

from vasim.core.arrays import Complexes
from vasim.core.sampling import Batch, Stream
from vasim.core.spec import Number, decimal
from vasim.markets.base import Drift, Market
from vasim.markets.curves import RateOrCurve, discounting_of
from vasim.markets.paths import MarketPaths, driven_paths, in_finer_steps, with_interest
from vasim.markets.quadratic_exponential import HestonLaw, HestonSteps

_Variance = Annotated[Number, Field(ge=0, le=2.25)]
_MONTHLY = 12
_MOST_REVERSION_IN_A_STEP = 0.25


class Heston(Market):
    """An index S whose variance v is random:

        dS / S = growth dt + sqrt(v) dW
        dv = reversion (long_variance - v) dt + variance_volatility sqrt(v) dZ

    v starts at `variance`, so 0.04 is a volatility of 20%. W and Z have this `correlation`. The growth is `drift`,
    or without it the risk-free `rate`. The variance has the same law in the real world as for pricing.
    """

    model: Literal["heston"] = "heston"
    rate: RateOrCurve
    drift: Drift | None = None
    variance: _Variance
    long_variance: _Variance
    reversion: Annotated[Number, Field(ge=0, le=20)]
    variance_volatility: Annotated[Number, decimal(0, 5)]
    correlation: Annotated[Number, decimal(-1, 1)]

    @property
    def law(self) -> HestonLaw:
        return HestonLaw(self.variance, self.long_variance, self.reversion, self.variance_volatility, self.correlation)

    def risk_neutral(self) -> Self:
        return self.model_copy(update={"drift": None})

    def for_pricing(self) -> Self:
        return self.risk_neutral()

    @property
    def fewest_steps_per_year(self) -> int:
        """Longer steps than these are taken in parts, since the scheme's bias would show."""
        return max(_MONTHLY, math.ceil(self.reversion / _MOST_REVERSION_IN_A_STEP))

    def paths(self, batch: Batch, steps_per_year: int, steps: int) -> Iterator[MarketPaths]:
        def on_steps(per_year: int, count: int) -> Iterator[MarketPaths]:
            advance = HestonSteps(self.law, self.drift or 0.0, batch, Stream.of_index(0), per_year)
            parts = driven_paths(advance, batch, count)
            return with_interest(parts, discounting_of(self.rate), per_year, index_earns_it=self.drift is None)

        return in_finer_steps(on_steps, steps_per_year, steps, self.fewest_steps_per_year)


def log_moment(law: HestonLaw, power: Complexes, years: float) -> Complexes:
    """ln E[(S(years) / its forward)^power], for powers whose real part is from 0 to 1.

    It is the form of Albrecher et al. (2007), whose logarithm stays on one branch, divided through by the volatility
    of the variance so that it holds where that is 0. With k the reversion and w that volatility:

        b = k - correlation w power;  d = sqrt(b^2 + w^2 power (1 - power));  limit = -power (1 - power) / (b + d)
    """
    squared = law.variance_volatility**2
    pull = law.reversion - law.correlation * law.variance_volatility * power
    root = np.sqrt(pull**2 + squared * power * (1 - power))
    if not squared:
        mean = law.long_variance + (law.variance - law.long_variance) * exprel(-law.reversion * years)
        return np.asarray(-power * (1 - power) * mean * years / 2)
    limit = -power * (1 - power) / (pull + root)
    faded = -np.expm1(-root * years) / root
    excess = squared * limit * faded / 2
    from_variance = -power * (1 - power) * faded / (2 * (1 + excess))
    from_long_variance = law.reversion * (limit * years - 2 * log1p(excess) / squared)
    return np.asarray(law.variance * from_variance + law.long_variance * from_long_variance)
