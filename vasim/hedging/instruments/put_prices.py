"""European puts in the hedger's model of one index, by their age, the state of its volatility and their moneyness."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.hedging.options import unit_put
from vasim.markets.base import Market
from vasim.markets.heston import Heston, log_moment
from vasim.markets.quadratic_exponential import HestonLaw
from vasim.pricing.grid.stencil import resample

_FREQUENCIES = 0.2 * np.arange(4096)
_SPACING = 2 * math.pi / (0.2 * 4096)
_REACH = 640
_LOG_FORWARDS = _SPACING * np.arange(-_REACH, _REACH + 1)
"""Over the strike: a factor of about 130 either way."""
_VOLATILITIES = np.linspace(0.0, math.sqrt(1.5), 61) ** 2
"""Of Heston's model, closer together where they usually are."""


class PutQuotes(NamedTuple):
    """Undiscounted, for a strike of 1. Delta and gamma are in relative moves of the forward."""

    price: Floats
    delta: Floats
    gamma: Floats
    vega: Floats
    """The derivative in Heston's variance."""


class PutPrices(NamedTuple):
    table: Floats
    """Shape (age, variance or regime, forward)."""
    is_heston: bool

    def quote(self, age: int, forward: Floats, state: Floats) -> PutQuotes:
        """For the forwards over the strike, and each path's variance or regime. Arrays have shape (path,)."""
        position = np.clip(np.log(np.maximum(forward, 1e-300)) / _SPACING + _REACH, 1, 2 * _REACH - 1)
        node = np.round(position).astype(int)
        offset = position - node
        nodes = np.array([node - 1, node, node + 1])
        if self.is_heston:
            variances = _VOLATILITIES**2
            row = np.clip(np.searchsorted(variances, state) - 1, 0, variances.size - 2)
            around = [self.table[age, row + above, nodes] for above in (0, 1)]
            by_variance = (around[1] - around[0]) / (variances[row + 1] - variances[row])
            lower, middle, upper = around[0] + (state - variances[row]) * by_variance
            vega = by_variance[1]
        else:
            lower, middle, upper = self.table[age, state.astype(int), nodes]
            vega = np.zeros_like(middle)
        # A parabola through the three nearest nodes.
        slope = (upper - lower) / 2
        curvature = upper - 2 * middle + lower
        price = middle + offset * (slope + offset * curvature / 2)
        delta = (slope + offset * curvature) / _SPACING
        below_the_table = np.maximum(math.exp(_LOG_FORWARDS[1]) - forward, 0.0)
        return PutQuotes(price + below_the_table, delta + below_the_table, curvature / _SPACING**2 - delta, vega)


@lru_cache(maxsize=4)
def put_prices(index: Market, tenor: float, ages: tuple[float, ...]) -> PutPrices:
    """For an `index` at a rate of 0, and `ages` that are all before the `tenor`."""
    if isinstance(index, Heston):
        laws = [index.law._replace(variance=volatility**2) for volatility in _VOLATILITIES.tolist()]
        return PutPrices(np.array([[_heston_puts(law, tenor - age) for law in laws] for age in ages]), is_heston=True)
    levels, values = unit_put(index, "auto", tenor, ages)
    return PutPrices(resample(values, levels, np.minimum(np.exp(_LOG_FORWARDS), levels[-1]))[:, :, 0], is_heston=False)


def _heston_puts(law: HestonLaw, years: float) -> Floats:
    """The integral of Lewis (2001), as in `pricing/analytic/heston.py`, for all forwards by one Fourier transform."""
    weights = np.exp(log_moment(law, (0.5 + 1j * _FREQUENCIES).astype(complex), years)) / (_FREQUENCIES**2 + 0.25)
    weights[0] /= 2
    integrals = np.fft.ifft(weights, norm="forward").real[np.arange(-_REACH, _REACH + 1)] * _FREQUENCIES[1]
    return np.maximum(1 - np.exp(_LOG_FORWARDS / 2) * integrals / math.pi, 0.0)
