"""Paths of Heston with Hull-White, 30 years by the month, against QuantLib's generator and plain NumPy."""

import numpy as np
import QuantLib as ql
from scipy.special import ndtr

import vasim
from tests.benchmarks.tools import best_times, one_core, report
from tests.markets import quantlib
from vasim.core.sampling import BATCH, Batch

YEARS, STEPS, STEP = 30, 360, 1 / 12
PATHS, QUANTLIBS_PATHS = 8 * BATCH, 256
CURVE = {"terms": [1, 2, 5, 10, 30], "zero": [0.045, 0.042, 0.039, 0.040, 0.042]}
HESTON = {"variance": 0.03, "long_variance": 0.035, "reversion": 1.5, "variance_volatility": 0.4, "correlation": -0.7}
REVERSION, VOLATILITY, RATE_CORRELATION = 0.05, 0.008, 0.1
MARKET = vasim.Economy(
    rate=CURVE,
    short_rate={"reversion": REVERSION, "volatility": VOLATILITY},
    indices={"equity": {"model": "heston", **HESTON, "rate_correlation": RATE_CORRELATION}},
)


def put(index, discount):
    payoffs = discount * np.maximum(3 - index, 0)
    return payoffs.mean(), payoffs.std() / np.sqrt(payoffs.size)


def ours():
    index, discount = np.ones((2, PATHS // BATCH, BATCH))
    for number in range(len(index)):
        for part in MARKET.paths(Batch(1, number), 12, STEPS):
            index[number] *= part.growth.prod(axis=0)
        discount[number] = part.discount[-1]
    return put(index, discount)


def quantlibs():
    """It has no joint process in Python, so the two are drawn apart. Joining and reading them is not counted."""
    rates = quantlib.curve(**CURVE)

    def normals(count):
        return ql.GaussianRandomSequenceGenerator(
            ql.UniformRandomSequenceGenerator(count, ql.UniformRandomGenerator(1))
        )

    times = list(ql.TimeGrid(YEARS, STEPS))
    heston = ql.GaussianMultiPathGenerator(quantlib.heston_process(rates, **HESTON), times, normals(2 * STEPS), False)
    short_rate = ql.GaussianPathGenerator(
        ql.HullWhiteProcess(rates, REVERSION, VOLATILITY), YEARS, STEPS, normals(STEPS), False
    )
    for _ in range(QUANTLIBS_PATHS):
        heston.next()
        short_rate.next()


def plain_numpy():
    """The same schemes, a step at a time on all paths."""
    start, level, pull, size, rho = HESTON.values()
    draw = np.random.default_rng(1)
    variance, (rate, interest, log_index) = np.full(PATHS, start), np.zeros((3, PATHS))
    kept, duration = np.exp(-pull * STEP), -np.expm1(-REVERSION * STEP) / REVERSION
    with_shock = VOLATILITY * (STEP - duration) / REVERSION / np.sqrt(STEP)
    rest = np.sqrt(MARKET.short_rate.interest_variance(STEP) - with_shock**2)
    k2, k3 = STEP / 2 * (pull * rho / size - 0.5) + rho / size, STEP / 2 * (1 - rho**2)
    weight, share = k2 + k3 / 2, RATE_CORRELATION / np.sqrt(1 - rho**2)
    for _ in range(STEPS):
        of_variance, of_rate, of_interest, own = draw.standard_normal((4, PATHS))
        over_step = duration * rate + with_shock * of_rate + rest * of_interest
        rate += VOLATILITY * np.sqrt(STEP) * of_rate - REVERSION * over_step
        interest += over_step
        mean = level + (variance - level) * kept
        psi = size**2 * (1 - kept) / pull * (variance * kept + level * (1 - kept) / 2) / mean**2
        twice = 2 / np.minimum(psi, 1.5)
        b2 = twice - 1 + np.sqrt(twice * (twice - 1))
        a = mean / (1 + b2)
        following = a * (np.sqrt(b2) + of_variance) ** 2
        correction = weight * b2 * a / (1 - 2 * weight * a) - np.log(1 - 2 * weight * a) / 2
        low = np.flatnonzero(psi > 1.5)
        above_0 = 2 / (psi[low] + 1)
        following[low] = mean[low] / above_0 * np.maximum(np.log(above_0 / ndtr(-of_variance[low])), 0)
        correction[low] = np.log(1 - above_0 + above_0 / (1 - weight * mean[low] / above_0))
        shock = share * of_rate + np.sqrt(1 - share**2) * own
        log_index += k2 * following - k3 * variance / 2 + np.sqrt(k3 * (variance + following)) * shock - correction
        variance = following
    discount = MARKET.curve().discount(YEARS) * np.exp(-interest - MARKET.short_rate.interest_variance(YEARS) / 2)
    return put(np.exp(log_index) / discount, discount)


def main():
    with one_core():
        (own_put, own_error), (plain_put, plain_error) = ours(), plain_numpy()
        own, theirs, plain = best_times(ours, quantlibs, plain_numpy, repeats=5)
    ratio = theirs / QUANTLIBS_PATHS / (own / PATHS)
    report("times as fast as QuantLib's generator", ratio, f"{own / PATHS / STEPS * 1e9:.1f} ns a step", at_least=10)
    report("times as fast as plain NumPy", plain / own, f"{plain / PATHS / STEPS * 1e9:.1f} ns", at_least=2)
    gap = abs(own_put - plain_put) / np.hypot(own_error, plain_error)
    report("standard errors between their puts", gap, f"{own_put:.4f} and {plain_put:.4f}", at_most=3)
