"""Markets whose log returns are independent and stationary."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
from scipy import fft

from vasim.core.arrays import Complexes, Floats, aligned
from vasim.core.errors import StudyError
from vasim.core.random import Streams, exponentiate
from vasim.core.sampling import Batch
from vasim.markets.base import Drift, Market
from vasim.markets.curves import RateOrCurve, constant
from vasim.markets.inversion import PROBABILITIES, QuantileTable
from vasim.markets.paths import STEPS_AT_ONCE, MarketPaths, draws, with_interest

Sampler: TypeAlias = Callable[[Streams, Floats], None]
"""Fills an array of shape (step, path) with the index's gross returns over the next steps."""

_BLUR = 1e-3
_CELLS_TO_A_BLUR = 2.5
_MOST_POINTS = 2**22
_LEAST_PROBABILITY = 1e-12
_SHARES = np.concatenate([np.geomspace(1e-5, 0.8, 40), 1 - np.geomspace(0.1, 1e-3, 5)])
"""Of the range of powers: those tried for a bound on a tail."""
_CIRCLE = np.exp(2j * np.pi * np.arange(64) / 64)
_CAUCHY = _CIRCLE.conj() ** np.arange(1, 5)[:, None] / _CIRCLE.size
"""From a function on `_CIRCLE` to its first four Taylor coefficients."""


class Cumulants(NamedTuple):
    mean: float
    variance: float
    third: float
    fourth: float


class LevyMarket(Market):
    """An index S(t) = S(0) exp(c t + X(t)), for a Levy process X and the c that gives it its growth.

    `rate` is the continuously compounded risk-free rate, or a `Curve`. `drift` is the real-world growth rate, so
    that E[S(t)] = S(0) exp(drift t); without it paths are risk-neutral. Prices never depend on `drift`.

    A new model needs only its parameters, `exponent` and `moment_range`.
    """

    public_methods: ClassVar[tuple[str, ...]] = (
        "exponent",
        "moment_range",
        "cumulants",
        "characteristic_function",
        "risk_neutral",
    )
    _draws_only_normals: ClassVar[bool] = False

    rate: RateOrCurve
    drift: Drift | None = None

    @abstractmethod
    def exponent(self, power: Complexes) -> Complexes:
        """ln E[exp(power X(1))], for powers whose real part is within `moment_range`."""

    @abstractmethod
    def moment_range(self) -> tuple[float, float]:
        """The open interval of powers at which `exponent` is finite. It must include 0 and 1."""

    @property
    def growth(self) -> float:
        """The expected growth rate of the index along simulated paths."""
        return constant(self.rate) if self.drift is None else self.drift

    def risk_neutral(self) -> Self:
        return self.model_copy(update={"drift": None})

    def for_pricing(self) -> Self:
        return self.risk_neutral()

    def log_moment(self, power: Complexes | Floats, years: float) -> Complexes:
        """ln E[(S(years) / S(0))^power]."""
        powers = np.asarray(power, dtype=complex)
        return np.asarray(years * (self.exponent(powers) + powers * _trend(self.over(0.0, years))))

    def characteristic_function(self, frequency: Floats, years: float) -> Complexes:
        """E[exp(i frequency Y)] for the log return Y over `years`."""
        return np.exp(self.log_moment(1j * np.asarray(frequency), years))

    def cumulants(self, years: float) -> Cumulants:
        """The first four cumulants of the log return, by Cauchy's integral around zero."""
        low, high = self.moment_range()
        radius = min(-low, high, 4.0) / 2
        series = (_CAUCHY @ self.log_moment(radius * _CIRCLE, years)).real.tolist()
        return Cumulants(*(term * math.factorial(n) / radius**n for n, term in enumerate(series, start=1)))

    def log_range(self, years: float, probability: float) -> tuple[float, float]:
        """Log returns beyond which lies less than `probability`, and less than that share of the index's mean.

        These are Chernoff bounds, so unlike a multiple of the cumulants they hold for any tail and any term.
        """
        low, high = self.moment_range()
        down = min(-low, 1e4) * _SHARES
        up = min(high - 1, 1e4) * _SHARES
        with np.errstate(over="ignore", invalid="ignore"):
            moments = self.log_moment(np.concatenate([-down, up, 1 + up]), years).real.astype(float)
        of_lower_tail, of_upper_tail, of_mean_in_upper_tail = moments.reshape(3, -1)
        of_mean_in_upper_tail -= self.over(0.0, years).growth * years

        def tightest(log_moments: Floats, powers: Floats) -> float:
            """P(Y > y) <= E[exp(power Y)] exp(-power y), solved for y. Powers that overflowed are passed over."""
            return float(np.fmin.reduce((log_moments - math.log(probability)) / powers))

        highest = max(tightest(of_upper_tail, up), tightest(of_mean_in_upper_tail, up))
        return -tightest(of_lower_tail, down), highest

    def sampler(self, step: float) -> Sampler:
        """A sampler of returns over `step` years. This one inverts the characteristic function."""
        return self.sum_of(step, QuantileTable(log_quantiles(self, step)))

    def shift_to_growth(self, step: float, *terms: QuantileTable) -> float:
        """What to add to a log return that is a sum of independent `terms`, to give the index its growth."""
        shift = self.growth * step - sum(math.log(term.mean(np.exp)) for term in terms)
        mean = shift + sum(term.mean(lambda x: x) for term in terms)
        exact = self.cumulants(step)
        if not abs(mean - exact.mean) <= 1e-4 * max(math.sqrt(exact.variance * step), step):
            raise StudyError(
                "market: so much of the index's mean lies in returns rarer than one in a trillion that it "
                "cannot be simulated; lighten the right tail, or take shorter steps"
            )
        return shift

    def sum_of(self, step: float, *terms: QuantileTable) -> Sampler:
        """A sampler of such a sum."""
        shift = self.shift_to_growth(step, *terms)

        def draw(streams: Streams, out: Floats) -> None:
            terms[0].draw(streams, out)
            for term in terms[1:]:
                out += term.draw(streams, np.empty_like(out))
            exponentiate(out, shift, 1.0)

        return draw

    def paths(self, batch: Batch, steps_per_year: int, steps: int) -> Iterator[MarketPaths]:
        if curve := self.curve():
            at_no_interest = self.at_rate(0.0).paths(batch, steps_per_year, steps)
            yield from with_interest(at_no_interest, curve, steps_per_year, index_earns_it=self.drift is None)
            return
        draw = _sampler(self, 1 / steps_per_year)
        streams = batch.streams()
        discount = np.exp(-constant(self.rate) * np.arange(steps + 1) / steps_per_year)
        memory = aligned(STEPS_AT_ONCE, batch.size)
        for first in range(0, steps, STEPS_AT_ONCE):
            for part in draws(memory, steps - first, self._draws_only_normals):
                draw(streams, part)
            growth = memory[: steps - first]
            yield MarketPaths(first, growth, discount[first : first + len(growth) + 1])


@lru_cache(maxsize=256)
def _trend(market: LevyMarket) -> float:
    return market.growth - float(market.exponent(np.ones(1, dtype=complex))[0].real)


@lru_cache(maxsize=16)
def _sampler(market: LevyMarket, step: float) -> Sampler:
    return market.sampler(step)


def log_quantiles(market: LevyMarket, years: float) -> Floats:
    """The log return's lower and upper quantiles at PROBABILITIES.

    A density may be singular or have atoms, so the law is first blurred by a normal of a thousandth of its
    standard deviation, which adds a millionth to the variance.
    """
    low, high = market.log_range(years, _LEAST_PROBABILITY / 100)
    deviation = math.sqrt(max(market.cumulants(years).variance, 0))
    blur = max(_BLUR * deviation, _CELLS_TO_A_BLUR * (high - low) / _MOST_POINTS, 1e-7)
    low = low - 8 * blur
    high = high + 8 * blur

    # The probability of each cell is the inverse Fourier transform of the characteristic function, times those of
    # the blur and of a cell's width.
    points = fft.next_fast_len(math.ceil(_CELLS_TO_A_BLUR * (high - low) / blur), real=True)
    frequency = 2 * np.pi * np.arange(points // 2 + 1) / (high - low)
    cell = (high - low) / points
    transform = np.exp(market.log_moment(-1j * frequency, years) + 1j * frequency * low - (blur * frequency) ** 2 / 2)
    mass = fft.irfft(transform * np.sinc(frequency * cell / (2 * np.pi)), points)
    centres = low + cell * np.arange(points)

    # Each tail is summed from its own end, or rounding would swamp its smallest probabilities.
    wanted = np.log(np.maximum(PROBABILITIES, _LEAST_PROBABILITY))

    def from_one_end(mass: Floats, edges: Floats) -> Floats:
        return np.interp(wanted, np.log(np.maximum.accumulate(np.maximum(np.cumsum(mass), 1e-300))), edges)

    return np.array([from_one_end(mass, centres + cell / 2), from_one_end(mass[::-1], centres[::-1] - cell / 2)])
