"""The process of Carr, Geman, Madan and Yor (2002)."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, field_validator
from scipy import special

from vasim.core.arrays import Complexes
from vasim.core.spec import Number
from vasim.markets.levy import LevyMarket


class CGMY(LevyMarket):
    """Pure jumps with density C exp(-G |x|) / |x|^(1 + Y) below zero and C exp(-M x) / x^(1 + Y) above.

    ln E[exp(z X(1))] = C Gamma(-Y) ((M - z)^Y - M^Y + (G + z)^Y - G^Y), but for a term linear in z.

    >>> round(CGMY(rate=0.1, C=1, G=5, M=5, Y=1).cumulants(years=1).variance, 9)
    0.4
    """

    model: Literal["cgmy"] = "cgmy"
    C: Annotated[Number, Field(gt=0, le=1e4)]
    G: Annotated[Number, Field(ge=0.05, le=1e4)]
    M: Annotated[Number, Field(le=1e4)]
    Y: Annotated[Number, Field(gt=0, lt=2)]

    @field_validator("M")
    @classmethod
    def _has_a_mean(cls, decay: float) -> float:
        if decay <= 1:
            raise ValueError(f"must be above 1, or the index has no mean; it is {decay:g}")
        return decay

    def exponent(self, power: Complexes) -> Complexes:
        sides = self.M**self.Y * self._side(-power / self.M) + self.G**self.Y * self._side(power / self.G)
        return self.C * math.gamma(2 - self.Y) * sides

    def _side(self, x: Complexes) -> Complexes:
        """((1 + x)^Y - 1 - Y x) / (Y (Y - 1)), written to stay exact as Y nears 0 or 1."""
        log = special.log1p(x)
        if self.Y < 0.5:
            return np.asarray((special.expm1(self.Y * log) / self.Y - x) / (self.Y - 1))
        rise = log if self.Y == 1 else special.expm1((self.Y - 1) * log) / (self.Y - 1)
        return np.asarray(((1 + x) * rise - x) / self.Y)

    def moment_range(self) -> tuple[float, float]:
        return -self.G, self.M


def variance_per_unit_of_c(down: float, up: float, fineness: float) -> float:
    """The log return's variance a year, over C: Gamma(2 - Y) (M^(Y - 2) + G^(Y - 2)), for G, M and Y in that order."""
    return float(math.gamma(2 - fineness) * (up ** (fineness - 2) + down ** (fineness - 2)))
