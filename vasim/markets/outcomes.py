"""The law of one period as a finite set of outcomes, found from the characteristic function."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, special

from vasim.core.arrays import Complexes, Floats, Ints
from vasim.markets.base import Chain, Diffusion, Diffusive, Market
from vasim.markets.curves import constant
from vasim.markets.inversion import PROBABILITIES
from vasim.markets.levy import LevyMarket, log_quantiles

_POINTS = 2**14


class Outcomes(NamedTuple):
    """Arrays of shape (outcome,), in runs of one `branch` with rising growth."""

    probability: Floats
    growth: Floats
    discount: Floats
    branch: Ints
    """Twice the regime at the end, plus 1 for the dearer of two discounts that match its mean and variance."""

    @property
    def regime(self) -> Ints:
        return self.branch // 2

    def bins(self, count: int, reach: float) -> Ints:
        """Where each of about `count` bins begins. They are even in the normal quantile, out to `reach`."""
        labels = np.empty(self.regime.size)
        for branch in np.unique(self.branch):
            own = self.probability[self.branch == branch]
            quantile = special.ndtri((np.cumsum(own) - own / 2) / own.sum())
            labels[self.branch == branch] = np.floor(np.clip(quantile / reach, -1, 1) * count / 2) + 2 * count * branch
        return np.flatnonzero(np.diff(labels, prepend=np.nan))

    def average(self, values: Floats, bins: Ints) -> Floats:
        """The mean of `values`, along their last axis, within each bin."""
        return np.add.reduceat(values * self.probability, bins, axis=-1) / np.add.reduceat(self.probability, bins)

    def merged(self, count: int) -> "Outcomes":
        """Fewer outcomes, with the same mean growth."""
        bins = self.bins(count, reach=6)
        growth, discount = self.average(np.array([self.growth, self.discount]), bins)
        return Outcomes(np.add.reduceat(self.probability, bins), growth, discount, self.branch[bins])


@lru_cache(maxsize=32)
def outcomes(market: Market, years: float) -> list[Outcomes]:
    """Thousands of outcomes over `years`, for each regime that the period may start in."""
    if isinstance(market, LevyMarket):
        lower, upper = log_quantiles(market, years)
        edges = np.concatenate([lower, upper[-2::-1]])
        widths = np.diff(PROBABILITIES)
        growth = np.exp((edges[:-1] + edges[1:]) / 2)
        probability = np.concatenate([widths, widths[::-1]])
        discount = np.full(growth.size, math.exp(-constant(market.rate) * years))
        return [Outcomes(probability, growth, discount, np.zeros(growth.size, dtype=int)).merged(12_000)]
    assert isinstance(market, Diffusive)
    return _switching(market.diffusion(), market.chain(), years)


def _switching(law: Diffusion, chain: Chain | None, years: float) -> list[Outcomes]:
    """By inverting `_transform` with no interest, with the rate and with twice it.

    That gives each outcome's probability, and the mean and the mean square of its discount factor.
    """
    # The grid reaches eight deviations of the diffusion, and the jumps of more switches than are at all likely.
    switches = 6 * (1 + math.sqrt(law.transition_rates.sum(axis=1).max() * years))
    reach = 8 * law.volatility.max() * math.sqrt(years) + switches * np.abs(np.log(law.jumps)).max() + 0.01
    reach += (np.abs(law.trend).max()) * years
    cell = 2 * reach / _POINTS
    frequency = np.pi * np.arange(_POINTS // 2 + 1) / reach
    # Frequencies that the diffusion has wiped out are not worth a matrix exponential each.
    frequency = frequency[(frequency * law.volatility.min()) ** 2 * years / 2 < 40]
    # A normal blur of 2.5 cells keeps the inversion from ringing. The growth is corrected for it.
    blur = np.exp(-1j * frequency * reach - (2.5 * cell * frequency) ** 2 / 2)[:, None, None]
    mass, *discounted = (
        fft.irfft(blur * _transform(law, chain, -1j * frequency, rate, years), _POINTS, axis=0)
        for rate in (0 * law.rate, law.rate, 2 * law.rate)
    )
    growth = np.exp(cell * np.arange(_POINTS) - reach - (2.5 * cell) ** 2 / 2)
    found = []
    for start in range(law.rate.size):
        regime, point = np.nonzero(mass[:, start].T > 1e-14)
        probability = mass[point, start, regime]
        bounds = np.exp(-years * np.array([law.rate.max(), law.rate.min()]))
        mean, square = (
            np.clip(part[point, start, regime] / probability, *bounds**power)
            for power, part in enumerate(discounted, 1)
        )
        deviation = np.sqrt(np.maximum(square - mean**2, 0))
        sides = [(0, mean)]
        if np.ptp(law.rate):  # Two equally likely discount factors have that mean and variance.
            sides = [(0, mean - deviation), (1, mean + deviation)]
        share = probability / probability.sum() / len(sides)
        columns = zip(*((share, growth[point], discount, 2 * regime + side) for side, discount in sides), strict=True)
        found.append(Outcomes(*map(np.concatenate, columns)))
    return found


def _transform(law: Diffusion, chain: Chain | None, power: Complexes, rate: Floats, years: float) -> Complexes:
    """E[exp(-interest) growth^power; the regime at the end], with shape (power, from, to)."""
    z = power[:, None]
    staying = z * law.trend + (z * law.volatility) ** 2 / 2 - rate - law.transition_rates.sum(axis=1)
    own = np.eye(rate.size)
    if chain is None:
        generator = staying[..., None] * own + law.transition_rates * law.jumps ** z[..., None]
        return linalg.expm(years * generator)
    periods = math.floor(years * chain.per_year + 1e-9)
    period = np.exp(staying / chain.per_year)[..., None] * chain.probabilities
    rest = np.exp(staying * (years - periods / chain.per_year))[:, None]
    return np.asarray(np.linalg.matrix_power(period, periods) * rest, dtype=complex)
