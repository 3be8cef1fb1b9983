"""Geometric Brownian motion."""

import math
from typing import Annotated, Literal

from vasim.core.arrays import Floats
from vasim.core.random import Streams, exponentiate
from vasim.core.spec import Number, decimal
from vasim.markets.base import Market, Sampler


class GBM(Market):
    """The Black-Scholes market: ln S(t)/S(0) = (growth - volatility^2 / 2) t + volatility W(t).

    >>> GBM(rate=0.03, volatility=0.165, drift=0.08).growth
    0.08
    """

    model: Literal["gbm"] = "gbm"
    volatility: Annotated[Number, decimal(0, 1.5)]

    def sampler(self, step: float) -> Sampler:
        def draw(streams: Streams, out: Floats) -> None:
            streams.normals(out)
            exponentiate(out, (self.growth - self.volatility**2 / 2) * step, self.volatility * math.sqrt(step))

        return draw
