"""European options and densities under any Levy process, by the COS method of Fang and Oosterlee (2008)."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import PricingError, StudyError
from vasim.core.jit import kernel
from vasim.core.public import Numbers, public
from vasim.markets.base import Market
from vasim.markets.levy import LevyMarket

_TERMS = 2 ** np.arange(4, 23.1, 0.25)
_MOST_PLAIN_TERMS = 4096


class OptionValues(NamedTuple):
    """Arrays with the shape of the strikes."""

    price: Floats
    delta: Floats
    gamma: Floats


@public(StudyError)
def european(
    market: Market,
    strike: Numbers,
    term: float,
    *,
    spot: float = 100.0,
    kind: Literal["call", "put"] = "call",
    tolerance: float = 1e-9,
) -> OptionValues:
    """Risk-neutral prices, deltas and gammas of European options on the index.

    A price errs by less than `tolerance` times the greater of spot and strike. Delta is held to 10^2 times the
    tolerance, and spot times gamma to 10^4 times it.

    >>> from vasim import GBM
    >>> european(GBM(rate=0.05, volatility=0.2), strike=100, term=1).price.round(6)
    np.float64(10.450584)
    """
    levy = _checked(market, term, tolerance).risk_neutral()
    strikes = np.asarray(strike, dtype=float)
    if kind not in ("call", "put"):
        raise StudyError(f'kind must be "call" or "put", not {kind!r}')
    if np.ndim(spot) or not 0 < spot < math.inf:
        raise StudyError("spot must be one positive number")
    if not ((strikes > 0) & (strikes < math.inf)).all():
        raise StudyError("every strike must be a positive number")
    ratio, discount = strikes.ravel() / spot, math.exp(-levy.rate * term)

    def put(sums: Floats, ratio: Floats) -> Floats:
        """Puts are bounded, so unlike calls they do not amplify the error in the right tail."""
        density, probability, share = sums
        return np.array([ratio * probability - share, -share / 100, ratio * density / 1e4]) / np.maximum(ratio, 1)

    values = _expand(levy, term, np.log(ratio), tolerance, lambda sums, points: put(sums, np.exp(points)))
    price, delta, gamma = discount * values * np.maximum(ratio, 1) * np.array([[spot], [100], [1e4 / spot]])
    if kind == "call":
        price, delta = price + spot - discount * strikes.ravel(), delta + 1
    return OptionValues(
        *(np.reshape(part, strikes.shape) for part in (np.maximum(price, 0), delta, np.maximum(gamma, 0)))
    )


@public(StudyError)
def density(market: Market, log_return: Numbers, term: float, *, tolerance: float = 1e-7) -> Floats:
    """The density of the index's log return over `term`, under the law that the market's paths follow."""
    points = np.asarray(log_return, dtype=float)
    if not np.isfinite(points).all():
        raise StudyError("log returns must be finite")
    values = _expand(
        _checked(market, term, tolerance), term, points.ravel(), tolerance / 1e4, lambda sums, _: sums[:1] / 1e4
    )
    return np.maximum(1e4 * values, 0).reshape(points.shape)


def _checked(market: Market, term: float, tolerance: float) -> LevyMarket:
    if not isinstance(market, LevyMarket):
        raise StudyError(f"the COS method is not supported in a {market.model} market")
    if np.ndim(term) or not 0 < term <= 200:
        raise StudyError("term must be one number of years, above 0 and at most 200")
    if not 1e-12 <= tolerance <= 1e-2:
        raise StudyError("tolerance must be between 1e-12 and 0.01")
    return market


def _expand(
    market: LevyMarket, term: float, points: Floats, tolerance: float, wanted: Callable[[Floats, Floats], Floats]
) -> Floats:
    """`wanted` of the density, the distribution and the partial mean of the gross return, to `tolerance`."""
    low, high = market.log_range(term, tolerance / 10)
    low, high = low - 1e-9, high + 1e-9
    pace = math.pi / (high - low)

    def series(terms: int, filtered: bool, at: Floats) -> Floats:
        frequency = pace * np.arange(terms)
        weights = np.exp(market.log_moment(1j * frequency, term) - 1j * low * frequency).real * (2 / (high - low))
        if filtered:
            weights *= np.exp(-36 * (np.arange(terms) / terms) ** 8)
        sums = np.zeros((3, at.size))
        _sum_series(weights, pace, low, np.clip(at, low, high), sums)
        sums[0, (at <= low) | (at >= high)] = 0.0
        return wanted(sums, at)

    # What the terms from each count on add, at most, to a price and to a density.
    frequency = pace * _TERMS
    size = np.exp(market.log_moment(1j * frequency, term).real)
    left_out = np.cumsum((size * (1 / frequency + 0.01 + frequency / 1e4))[::-1])[::-1] / 4
    if (enough := _TERMS[left_out <= tolerance / 2]).size and enough[0] <= _MOST_PLAIN_TERMS:
        return series(math.ceil(enough[0]), False, points)

    # The density is rough somewhere. A filter restores fast convergence away from there (Ruijter et al. 2015).
    terms, pending = 512, np.arange(points.size)
    values, calm = series(terms, True, points), np.zeros(points.size, dtype=bool)
    while pending.size:
        if (terms := 2 * terms) > _TERMS[-1]:
            raise PricingError(
                f"the density, and so gamma, is singular or too sharp for the series near a log return of "
                f"{points[pending[0]]:.9g}; raise the tolerance, or move the strike a little"
            )
        finer = series(terms, True, points[pending])
        close = np.abs(finer - values[:, pending]).max(axis=0) <= tolerance / 2
        values[:, pending] = finer
        settled = close & calm[pending]
        calm[pending] = close
        pending = pending[~settled]
    return values


@kernel
def _sum_series(weights: Floats, pace: float, low: float, points: Floats, out: Floats) -> None:
    """The cosine series of a density, and its integrals from `low`, plain and times the gross return."""
    density, probability, share = out[0], out[1], out[2]
    angles = pace * (points - low)
    turn_cos, turn_sin = np.cos(angles), np.sin(angles)
    cos, sin, at_low = turn_cos.copy(), turn_sin.copy(), weights[0] / 2
    density[:], probability[:], share[:] = at_low, at_low * (points - low), at_low
    for term in range(1, weights.size):
        if term % 256 == 0:  # Rotating by recurrence drifts.
            cos, sin = np.cos(term * angles), np.sin(term * angles)
        weight, frequency = weights[term], term * pace
        over_frequency, damped = weight / frequency, weight / (1 + frequency * frequency)
        at_low += damped
        for index in range(points.size):
            c, s = cos[index], sin[index]
            density[index] += weight * c
            probability[index] += over_frequency * s
            share[index] += damped * (c + frequency * s)
            cos[index], sin[index] = (
                c * turn_cos[index] - s * turn_sin[index],
                s * turn_cos[index] + c * turn_sin[index],
            )
    share[:] = share * np.exp(points) - at_low * math.exp(low)
