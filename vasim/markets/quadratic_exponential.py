"""Steps of Heston's model by the quadratic-exponential scheme of Andersen (2008), with its martingale correction."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from vasim.core.arrays import Floats
from vasim.core.jit import inlined, kernel
from vasim.core.random import exponentiate, logarithm
from vasim.core.sampling import Batch
from vasim.markets.paths import MarketPaths

_SWITCH = 1.5
"""Andersen's psi_c. Above this variance / mean^2 the next variance is drawn from a law with an atom at 0."""
_LEAST_VOLATILITY = 1e-6
"""Of the variance. The scheme divides by it."""
_TINY = 1e-30


class HestonLaw(NamedTuple):
    variance: float
    long_variance: float
    reversion: float
    variance_volatility: float
    correlation: float


class _Step(NamedTuple):
    """What is the same in every step. Given the variance v, the next has the mean m and the variance s^2."""

    mean_fixed: float
    mean_by_variance: float
    """m = mean_fixed + mean_by_variance v."""
    spread_fixed: float
    spread_by_variance: float
    """s^2, likewise."""
    next_weight: float
    """Andersen's K2: of the next variance, in the log return."""
    own_variance: float
    """His K3 and K4: of each of the two variances, in the variance of the rest of the log return."""
    on_index: float
    on_rate: float
    on_own: float
    """The variance's shock is these three times the shocks of the index and of the rate, and a normal of its own."""
    correlation: float


class HestonSteps:
    """Turns an index's shocks into its returns beyond interest, whose mean is exactly exp(`premium` x the step).

    The variance's shock has the model's correlation with the index's and none with the short rate's.
    """

    def __init__(
        self,
        law: HestonLaw,
        premium: float,
        batch: Batch,
        stream: int,
        steps_per_year: int,
        rate_correlation: float = 0.0,
    ) -> None:
        self._streams = batch.streams(stream, is_mirrored=True)
        self._variance = np.full(batch.size, law.variance)
        self._premium = premium / steps_per_year
        self._step = _step_of(law, 1 / steps_per_year, rate_correlation)

    def __call__(self, first: int, shocks: Floats, rate_shocks: Floats | None = None) -> MarketPaths:
        """`shocks`, standard normals with shape (step, path), are overwritten with the returns."""
        own = np.empty_like(shocks)
        self._streams.normals(own)
        variance = np.empty((len(shocks) + 1, shocks.shape[1]))
        variance[0] = self._variance
        _advance(self._step, shocks, own if rate_shocks is None else rate_shocks, own, variance)
        self._variance = variance[-1]
        exponentiate(shocks, self._premium, 1.0)
        return MarketPaths(first, shocks, np.ones(len(variance)), states={"variance": variance})


def _step_of(law: HestonLaw, years: float, rate_correlation: float) -> _Step:
    volatility = max(law.variance_volatility, _LEAST_VOLATILITY)
    correlation = law.correlation
    kept = math.exp(-law.reversion * years)
    faded = years * float(exprel(-law.reversion * years))  # (1 - kept) / reversion.
    # The part of the index's shock that is independent of the rate's has the variance 1 - rate_correlation^2.
    on_index = correlation / max(1 - rate_correlation**2, _TINY)
    return _Step(
        mean_fixed=law.long_variance * law.reversion * faded,
        mean_by_variance=kept,
        spread_fixed=law.long_variance * law.reversion * (volatility * faded) ** 2 / 2,
        spread_by_variance=volatility**2 * kept * faded,
        next_weight=years / 2 * (law.reversion * correlation / volatility - 0.5) + correlation / volatility,
        own_variance=years / 2 * (1 - correlation**2),
        on_index=on_index,
        on_rate=-on_index * rate_correlation,
        on_own=math.sqrt(max(1 - correlation * on_index, 0.0)),
        correlation=correlation,
    )


@inlined
def _moments(step: _Step, variance: float) -> tuple[float, float]:
    """m, and psi = s^2 / m^2."""
    mean = max(step.mean_fixed + step.mean_by_variance * variance, _TINY)
    spread = step.spread_fixed + step.spread_by_variance * variance
    return mean, max(spread / (mean * mean), _TINY)


@inlined
def _quadratic(mean: float, psi: float, shock: float, weight: float) -> tuple[float, float]:
    """The next variance a (b + shock)^2, and ln E[exp(weight x it)]. a and b give it its two moments."""
    twice = 2 / min(psi, _SWITCH)
    b_squared = twice - 1 + math.sqrt(twice * (twice - 1))
    a = mean / (1 + b_squared)
    shrunk = 1 - 2 * weight * a
    return a * (math.sqrt(b_squared) + shock) ** 2, weight * b_squared * a / shrunk - logarithm(shrunk) / 2


@inlined
def _exponential(mean: float, psi: float, shock: float, weight: float) -> tuple[float, float]:
    """Likewise, where it is 0 with the probability (psi - 1) / (psi + 1) and otherwise exponential."""
    chance_above_0 = 2 / (psi + 1)
    scale = mean / chance_above_0
    chance_of_higher_shock = math.erfc(shock / math.sqrt(2)) / 2
    following = scale * max(math.log(chance_above_0 / chance_of_higher_shock), 0.0)
    return following, math.log(1 - chance_above_0 + chance_above_0 / (1 - weight * scale))


@kernel
def _advance(step: _Step, shocks: Floats, rate_shocks: Floats, own: Floats, variance: Floats) -> None:
    """Replace the index's `shocks` by log returns, and fill in `variance` from its first row on.

    With v and v' the variances at the step's ends, and Z the part of the shock that the variance's does not explain:

        log return = K2 v' - K3 v / 2 + sqrt(K3 (v + v')) Z - ln E[exp((K2 + K3 / 2) v')]

    The last term is the martingale correction. The normals have shape (step, path), and `variance` one more row.
    """
    paths = shocks.shape[1]
    weight = step.next_weight + step.own_variance / 2
    to_unit_variance = 1 / math.sqrt(max(1 - step.correlation**2, 1e-12))
    variance_shock = np.empty(paths)
    correction = np.empty(paths)
    for row in range(len(shocks)):
        shock = shocks[row]
        now = variance[row]
        following = variance[row + 1]
        for path in range(paths):
            from_others = step.on_index * shock[path] + step.on_rate * rate_shocks[row, path]
            variance_shock[path] = from_others + step.on_own * own[row, path]
        # All paths take the usual case in a loop that vectorises, and the few near 0 are then put right.
        for path in range(paths):
            mean, psi = _moments(step, now[path])
            following[path], correction[path] = _quadratic(mean, psi, variance_shock[path], weight)
        for path in range(paths):
            mean = step.mean_fixed + step.mean_by_variance * now[path]
            if step.spread_fixed + step.spread_by_variance * now[path] > _SWITCH * mean * mean:
                mean, psi = _moments(step, now[path])
                following[path], correction[path] = _exponential(mean, psi, variance_shock[path], weight)
        for path in range(paths):
            unexplained = (shock[path] - step.correlation * variance_shock[path]) * to_unit_variance
            noise = math.sqrt(step.own_variance * (now[path] + following[path])) * unexplained
            with_variance = step.next_weight * following[path] - step.own_variance * now[path] / 2
            shock[path] = with_variance + noise - correction[path]
