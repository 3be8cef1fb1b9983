"""The variance gamma process of Madan and Seneta (1990)."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from vasim.core.arrays import Complexes
from vasim.core.spec import Number, decimal, refuse
from vasim.markets.inversion import PROBABILITIES, QuantileTable
from vasim.markets.levy import LevyMarket, Sampler


class VarianceGamma(LevyMarket):
    """Brownian motion with drift `theta` and `volatility`, on a gamma clock whose variance a year is `nu`.

    ln E[exp(z X(1))] = -ln(1 - theta nu z - volatility^2 nu z^2 / 2) / nu.

    >>> round(VarianceGamma(rate=0.05, volatility=0.12, theta=-0.14, nu=0.2).cumulants(years=1).variance, 9)
    0.01832
    """

    model: Literal["vg"] = "vg"
    volatility: Annotated[Number, decimal(0.001, 1.5)]
    theta: Annotated[Number, decimal(-5, 5)]
    nu: Annotated[Number, Field(ge=1e-6, le=20)]

    @model_validator(mode="after")
    def _has_a_mean(self) -> Self:
        if self.moment_range()[1] <= 1:
            refuse("theta", "the index has no mean unless nu * (theta + volatility^2 / 2) is below 1")
        return self

    def exponent(self, power: Complexes) -> Complexes:
        logarithm: Complexes = special.log1p(-self.nu * power * (self.theta + self.volatility**2 * power / 2))
        return -logarithm / self.nu

    def moment_range(self) -> tuple[float, float]:
        root = math.sqrt(self.theta**2 + 2 * self.volatility**2 / self.nu)
        return (-self.theta - root) / self.volatility**2, (-self.theta + root) / self.volatility**2

    def sampler(self, step: float) -> Sampler:
        """The process is a gamma process of gains less one of losses, which keeps its singularity sharp."""
        shape = step / self.nu
        gamma = np.array([special.gammaincinv(shape, PROBABILITIES), special.gammainccinv(shape, PROBABILITIES)])
        return self.sum_of(step, *(QuantileTable(gamma / decay) for decay in self.moment_range()))
