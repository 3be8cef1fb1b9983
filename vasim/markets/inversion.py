"""Sampling any law by interpolating its quantiles.

Each tail is tabulated at the floating-point numbers with a short mantissa. These crowd towards zero, where
quantiles change fastest, and a probability's cell is just its leading bits.
"""

from collections.abc import Callable

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.jit import kernel
from vasim.core.random import Streams

_SHIFT = 52 - 9
_FIRST, _LAST = (int(np.float64(bound).view(np.int64)) >> _SHIFT for bound in (2.0**-53, 0.5))

PROBABILITIES = (np.arange(_FIRST, _LAST + 1, dtype=np.int64) << _SHIFT).view(np.float64)
"""From 2^-53 to 1/2, with 512 to each doubling."""


class QuantileTable:
    """A law given by `quantiles` of shape (2, probability): with PROBABILITIES below them, then above them."""

    def __init__(self, quantiles: Floats) -> None:
        self._quantiles = np.ascontiguousarray(quantiles)

    def draw(self, streams: Streams, out: Floats) -> Floats:
        streams.uniforms(out)
        self.invert(out)
        return out

    def invert(self, uniforms: Floats) -> None:
        """Replace each by its quantile."""
        _invert(self._quantiles.ravel(), uniforms.reshape(-1))

    def mean(self, function: Callable[[Floats], Floats]) -> float:
        """The mean of `function` over what `draw` gives."""
        left = self._quantiles[:, :-1]
        right = self._quantiles[:, 1:]
        simpson = (function(left) + 4 * function((left + right) / 2) + function(right)) / 6
        return float((simpson @ np.diff(PROBABILITIES)).sum())


@kernel
def _invert(quantiles: Floats, values: Floats) -> None:
    """Replace each uniform in `values` by its quantile. `quantiles` is flat: the lower tail's, then the upper's."""
    upper_tail = quantiles.size // 2
    for index in range(values.size):
        uniform = values[index]
        bits = np.float64(min(uniform, 1 - uniform)).view(np.int64)
        tail = upper_tail if uniform > 0.5 else 0
        cell = np.uint64(tail + (bits >> _SHIFT) - _FIRST)
        weight = (bits & ((1 << _SHIFT) - 1)) * 2.0**-_SHIFT
        low = quantiles[cell]
        values[index] = low + weight * (quantiles[cell + np.uint64(1)] - low)
