"""How high a path goes between two dates."""

import numpy as np

from vasim.core.arrays import Floats, Ints
from vasim.core.sampling import Batch, Stream
from vasim.markets.base import Diffusive, Market


class MaximumWithinStep:
    """Draws the maximum of a Brownian bridge, step after step, which is exact under geometric Brownian motion.

    In a market that moves by jumps it is the greater of the step's two ends.
    """

    def __init__(self, market: Market, batch: Batch) -> None:
        self._volatility = np.zeros(1)
        if isinstance(market, Diffusive):
            self._volatility = np.atleast_1d(market.volatility)
        self._streams = batch.streams(Stream.MAXIMUM)
        self._uniforms = np.empty((1, batch.size))

    def draw(self, start: Floats, end: Floats, years: float, regime: Ints | None) -> Floats:
        """start exp((x + sqrt(x^2 - 2 volatility^2 years ln U)) / 2), for x = ln(end / start) and U uniform.

        Parameters
        ----------
        start, end
            An amount that follows the index, at the two ends of the step; shape (path,).
        regime
            At the start of the step; shape (path,).
        """
        self._streams.uniforms(self._uniforms)
        volatility = self._volatility[0 if regime is None else regime]
        log_change = np.log(np.maximum(end, 1e-300) / np.maximum(start, 1e-300))
        spread = np.sqrt(log_change**2 - 2 * volatility**2 * years * np.log(self._uniforms[0]))
        return start * np.exp((log_change + spread) / 2)
