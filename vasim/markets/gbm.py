"""Geometric Brownian motion."""

import math
from typing import ClassVar, Literal

import numpy as np

from vasim.core.arrays import Complexes, Floats
from vasim.core.random import Streams
from vasim.markets.base import Diffusion, Volatility
from vasim.markets.curves import constant
from vasim.markets.levy import LevyMarket, Sampler


class GBM(LevyMarket):
    """The Black-Scholes market: ln S(t)/S(0) = (growth - volatility^2 / 2) t + volatility W(t).

    >>> round(GBM(rate=0.03, volatility=0.2, drift=0.08).cumulants(years=1).mean, 12)
    0.06
    """

    _draws_only_normals: ClassVar[bool] = True

    model: Literal["gbm"] = "gbm"
    volatility: Volatility

    def exponent(self, power: Complexes) -> Complexes:
        return self.volatility**2 / 2 * power * power

    def moment_range(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def diffusion(self) -> Diffusion:
        return Diffusion(
            volatility=np.array([self.volatility]),
            rate=np.array([constant(self.rate)]),
            growth=np.array([self.growth]),
            transition_rates=np.zeros((1, 1)),
            jumps=np.ones((1, 1)),
        )

    def sampler(self, step: float) -> Sampler:
        def draw(streams: Streams, out: Floats) -> None:
            streams.lognormals(out, (self.growth - self.volatility**2 / 2) * step, self.volatility * math.sqrt(step))

        return draw
