"""European options and densities under any Levy process, by the COS method of Fang and Oosterlee (2008)."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import PricingError, StudyError
from vasim.core.jit import kernel
from vasim.core.public import Numbers, public
from vasim.core.spec import with_article
from vasim.markets.base import Market
from vasim.markets.curves import discounting_of
from vasim.markets.heston import Heston
from vasim.markets.levy import LevyMarket
from vasim.pricing.analytic.heston import unit_puts

_TERMS = 2 ** np.arange(4, 23.1, 0.25)
_MOST_PLAIN_TERMS = 4096
_DELTA_UNIT = 1e2
_GAMMA_UNIT = 1e4
"""Delta, and gamma or a density, may err by so many times what a price may."""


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

    Parameters
    ----------
    market
        `Heston`, or a Levy market such as `GBM`, `VarianceGamma` or `CGMY`. Its drift is not used.
    strike
        One number or an array; the results have its shape.
    term
        Years to expiry.

    >>> from vasim import GBM
    >>> european(GBM(rate=0.05, volatility=0.2), strike=100, term=1).price.round(6)
    np.float64(10.450584)
    """
    _check(term, tolerance)
    model = market if isinstance(market, Heston) else _levy(market).risk_neutral()
    strikes = np.asarray(strike, dtype=float)
    if kind not in ("call", "put"):
        raise StudyError(f'kind must be "call" or "put", not {kind!r}')
    if np.ndim(spot) or not 0 < spot < math.inf:
        raise StudyError("spot must be one positive number")
    if not ((strikes > 0) & (strikes < math.inf)).all():
        raise StudyError("every strike must be a positive number")
    moneyness = strikes.ravel() / spot
    discount = float(discounting_of(model.rate).discount(term))

    def scaled_put(sums: Floats, log_moneyness: Floats) -> Floats:
        """A put's price, delta and gamma for a spot of 1, undiscounted, in units in which they share a tolerance.

        Puts are bounded, so unlike calls they do not amplify the error in the right tail.
        """
        density, probability, partial_mean = sums
        strike = np.exp(log_moneyness)
        price = strike * probability - partial_mean
        return np.array([price, -partial_mean / _DELTA_UNIT, strike * density / _GAMMA_UNIT]) / np.maximum(strike, 1)

    if isinstance(model, Heston):
        price, delta, gamma = unit_puts(model.law, discount * moneyness, term, tolerance) * [[spot], [1], [1 / spot]]
    else:
        scaled = _expand(model, term, np.log(moneyness), tolerance, scaled_put)
        units = np.array([[spot], [_DELTA_UNIT], [_GAMMA_UNIT / spot]])
        price, delta, gamma = discount * scaled * np.maximum(moneyness, 1) * units
    if kind == "call":  # Put-call parity.
        price = price + spot - discount * strikes.ravel()
        delta = delta + 1
    return OptionValues(
        price=np.maximum(price, 0).reshape(strikes.shape),
        delta=delta.reshape(strikes.shape),
        gamma=np.maximum(gamma, 0).reshape(strikes.shape),
    )


@public(StudyError)
def density(market: Market, log_return: Numbers, term: float, *, tolerance: float = 1e-7) -> Floats:
    """The density of the index's log return over `term`, under the law that the market's paths follow.

    It is a cosine series in the characteristic function (Fang and Oosterlee 2008), to within `tolerance`, and has the
    shape of `log_return`.
    """
    points = np.asarray(log_return, dtype=float)
    if not np.isfinite(points).all():
        raise StudyError("log returns must be finite")
    _check(term, tolerance)
    scaled = _expand(
        _levy(market), term, points.ravel(), tolerance / _GAMMA_UNIT, lambda sums, _: sums[:1] / _GAMMA_UNIT
    )
    return np.maximum(_GAMMA_UNIT * scaled, 0).reshape(points.shape)


def _levy(market: Market) -> LevyMarket:
    if not isinstance(market, LevyMarket):
        raise StudyError(f"the COS method is not supported in {with_article(market.model)} market")
    return market


def _check(term: float, tolerance: float) -> None:
    if np.ndim(term) or not 0 < term <= 200:
        raise StudyError("term must be one number of years, above 0 and at most 200")
    if not 1e-12 <= tolerance <= 1e-2:
        raise StudyError("tolerance must be between 1e-12 and 0.01")


def _expand(
    market: LevyMarket, term: float, points: Floats, tolerance: float, wanted: Callable[[Floats, Floats], Floats]
) -> Floats:
    """`wanted` of the density, the distribution and the partial mean of the gross return, to `tolerance`."""
    low, high = market.log_range(term, tolerance / 10)
    low = low - 1e-9
    high = high + 1e-9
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
    left_out = np.cumsum((size * (1 / frequency + 1 / _DELTA_UNIT + frequency / _GAMMA_UNIT))[::-1])[::-1] / 4
    if (enough := _TERMS[left_out <= tolerance / 2]).size and enough[0] <= _MOST_PLAIN_TERMS:
        return series(math.ceil(enough[0]), False, points)

    # The density is rough somewhere. A filter restores fast convergence away from there (Ruijter et al. 2015).
    terms = 512
    pending = np.arange(points.size)
    values = series(terms, True, points)
    calm = np.zeros(points.size, dtype=bool)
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
    """The cosine series of a density, and its integrals from `low`, plain and times the gross return.

    density(x) = weights[0] / 2 + sum over k of weights[k] cos(k pace (x - low))   (Fang and Oosterlee 2008, 11)

    `weights` has shape (term,), `points` (point,), and `out` (3, point).
    """
    density = out[0]
    probability = out[1]
    share = out[2]
    angles = pace * (points - low)
    turn_cos = np.cos(angles)
    turn_sin = np.sin(angles)
    cos = turn_cos.copy()
    sin = turn_sin.copy()
    at_low = weights[0] / 2
    density[:] = at_low
    probability[:] = at_low * (points - low)
    share[:] = at_low
    for term in range(1, weights.size):
        if term % 256 == 0:  # Rotating by recurrence drifts.
            cos = np.cos(term * angles)
            sin = np.sin(term * angles)
        weight = weights[term]
        frequency = term * pace
        over_frequency = weight / frequency
        damped = weight / (1 + frequency * frequency)
        at_low += damped
        for index in range(points.size):
            c = cos[index]
            s = sin[index]
            density[index] += weight * c
            probability[index] += over_frequency * s
            share[index] += damped * (c + frequency * s)
            cos[index] = c * turn_cos[index] - s * turn_sin[index]
            sin[index] = s * turn_cos[index] + c * turn_sin[index]
    share[:] = share * np.exp(points) - at_low * math.exp(low)
