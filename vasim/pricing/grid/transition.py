"""The mean of values after one step of a Levy process, on a grid that is even in the log of the account.

Values are expanded in cosines, and each term is multiplied by the characteristic function (Fang and Oosterlee 2008).
Two things keep that right where the plain method is not:

- The line that values follow at high accounts is taken out first and carried exactly, so that no value is lost
  beyond the end of the grid.
- Between nodes values are read as a cubic spline. Without that, a law whose characteristic function decays
  slowly, such as variance gamma over a day, would spread a kink's ripples over the whole grid.

The same map is a weighted sum of each node's neighbours. Where few of them count, that is quicker than two transforms.
"""

import math

import numpy as np
from scipy import fft

from vasim.core.arrays import Complexes, Floats
from vasim.core.jit import inlined, kernel
from vasim.markets.curves import constant
from vasim.markets.levy import LevyMarket

_ALIASES = 8
_NEGLIGIBLE_EXPONENT = -40.0
_NEGLIGIBLE_WEIGHT = 1e-15
_WIDEST_BAND = 320
"""Neighbours whose sum takes about as long as the transforms."""
_TOGETHER = 8
"""Neighbours that are added in one pass over the grid."""


class Transition:
    """Over `years` the account grows with the index, and shrinks to the share `kept`."""

    def __init__(self, market: LevyMarket, years: float, kept: float, accounts: Floats) -> None:
        self._accounts = accounts
        self._kept = kept
        self._discount = math.exp(-constant(market.rate) * years)
        cells = accounts.size - 2
        spacing = math.log(accounts[-1] / accounts[1]) / cells
        powers = _powers(cells, spacing)
        self._multiplier = _average_aliases(powers, market.log_moment(powers, years), math.log(kept))
        self._lowest, self._band = _band(fft.irfft(self._multiplier))

    def __call__(self, values: Floats, income: float = 0.0) -> Floats:
        """The discounted mean of flat `values` after the step, less the share `income` of the account."""
        accounts = self._accounts
        result = np.empty(values.size)
        if self._band.size <= _WIDEST_BAND:
            _by_band(values, accounts, self._lowest, self._band, self._discount, self._kept, income, result)
        else:
            terms = fft.rfft(_mirrored(values, accounts))
            terms *= self._multiplier
            _put_back_line(values, accounts, fft.irfft(terms), self._discount, self._kept, income, result)
        return result


@kernel
def _powers(cells: int, spacing: float) -> Complexes:
    """Shape (term, alias): i times the frequencies that a spline through each cosine contains."""
    powers = np.empty((cells, _ALIASES), dtype=np.complex128)
    unit = np.pi / (cells * spacing)
    for term in range(cells):
        for alias in range(_ALIASES):
            powers[term, alias] = complex(0, unit * (term + 1 + cells * (2 * alias - _ALIASES)))
    return powers


@kernel
def _average_aliases(powers: Complexes, exponents: Complexes, shift: float) -> Complexes:
    """The characteristic function of each cosine, the constant one included, as a mean over its aliases."""
    result = np.ones(len(powers) + 1, dtype=np.complex128)
    for term in range(len(powers)):
        total = 0j
        weights = 0.0
        for alias in range(_ALIASES):
            power = powers[term, alias]
            exponent = exponents[term, alias]
            weight = 1 / power.imag**4
            weights += weight
            if not exponent.real < _NEGLIGIBLE_EXPONENT:
                total += weight * np.exp(exponent + shift * power)
        result[term + 1] = total / weights
    return result


@kernel
def _band(response: Floats) -> tuple[int, Floats]:
    """From the periodic `response` to one node: the offset of the lowest neighbour that counts, and weights from it."""
    low = 1 - response.size // 2
    high = response.size // 2
    while low < high and abs(response[-low]) < _NEGLIGIBLE_WEIGHT:
        low += 1
    while low < high and abs(response[-high]) < _NEGLIGIBLE_WEIGHT:
        high -= 1
    weights = np.zeros(((high - low) // _TOGETHER + 1) * _TOGETHER)
    for offset in range(low, high + 1):
        weights[offset - low] = response[-offset]
    return low, weights


@inlined
def _far_slope(values: Floats, accounts: Floats) -> float:
    """Over a stretch, since the slope of a single cell would amplify rounding."""
    far = -accounts.size // 16
    return float((values[-1] - values[far]) / (accounts[-1] - accounts[far]))


@kernel
def _mirrored(values: Floats, accounts: Floats) -> Floats:
    """Each column less its line, but for the empty account, and then its mirror image."""
    mirrored = np.empty((values.size // accounts.size, 2 * accounts.size - 4))
    for column in range(len(mirrored)):
        own = values[column :: len(mirrored)]
        row = mirrored[column]
        slope = _far_slope(own, accounts)
        for node in range(1, accounts.size):
            row[node - 1] = row[1 - node] = own[node] - slope * accounts[node]
    return mirrored


@kernel
def _put_back_line(
    values: Floats, accounts: Floats, carried: Floats, discount: float, kept: float, income: float, out: Floats
) -> None:
    """out = discount x `carried` + (kept x slope - income) x account: the line that `_mirrored` took out, a step on.

    `values` and `out` are flat, with shape (node x column,); `carried` has shape (column, node - 1).
    """
    for column in range(len(carried)):
        own = out[column :: len(carried)]
        row = carried[column]
        slope = kept * _far_slope(values[column :: len(carried)], accounts) - income
        own[0] = discount * values[column]
        for node in range(1, accounts.size):
            own[node] = discount * row[node - 1] + slope * accounts[node]


@kernel
def _by_band(
    values: Floats,
    accounts: Floats,
    lowest: int,
    band: Floats,
    discount: float,
    kept: float,
    income: float,
    out: Floats,
) -> None:
    """A step as a sum over neighbours: carried[node] = the sum of band[k] x mirrored[node + lowest + k].

    `values` and `out` are flat, with shape (node x column,).
    """
    mirrored = _mirrored(values, accounts)
    carried = np.zeros((len(mirrored), accounts.size - 1))
    reached = np.empty(accounts.size - 1 + band.size)
    for column in range(len(mirrored)):
        row = mirrored[column]
        sums = carried[column]
        source = lowest % mirrored.shape[1]
        for node in range(reached.size):
            reached[node] = row[source]
            source = source + 1 if source + 1 < row.size else 0
        for first in range(0, band.size, _TOGETHER):
            weights = band[first:]
            neighbours = reached[first:]
            for node in range(sums.size):
                total = sums[node]
                for offset in range(_TOGETHER):
                    total += weights[offset] * neighbours[node + offset]
                sums[node] = total
    _put_back_line(values, accounts, carried, discount, kept, income, out)
