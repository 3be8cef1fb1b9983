"""Maximum likelihood estimates of the real-world market from log returns at even steps."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, optimize, stats

from vasim.core.arrays import Floats
from vasim.core.errors import PricingError
from vasim.markets.base import Market
from vasim.markets.cgmy import CGMY, variance_per_unit_of_c
from vasim.markets.gbm import GBM
from vasim.markets.levy import LevyMarket
from vasim.markets.regime_switching import RegimeSwitching
from vasim.markets.variance_gamma import VarianceGamma

_POINTS = 2**13

_RULED_OUT = 1e12
"""The cost of parameters that a study would refuse. The search cannot take an infinite one."""
_MOST_ERROR_OF_VOLATILITY = 0.15


class Fit(NamedTuple):
    market: Market
    log_likelihood: float
    parameters: int
    probabilities: Floats
    """Of a return no greater than each one observed, given those before it. They are uniform if the model is right."""
    notes: tuple[str, ...] = ()


def fit_gbm(returns: Floats, step: float, rate: float) -> Fit:
    """From the sample's mean and variance.

    Parameters
    ----------
    returns
        Log returns, shape (observation,). The other fits take the same arguments.
    step
        The years between observations.
    rate
        The risk-free rate to put in the market; it is not estimated.
    """
    law = stats.norm(returns.mean(), returns.std())
    variance = float(returns.var()) / step
    market = GBM(rate=rate, volatility=math.sqrt(variance), drift=returns.mean() / step + variance / 2)
    return Fit(market, float(law.logpdf(returns).sum()), 2, law.cdf(returns))


def fit_variance_gamma(returns: Floats, step: float, rate: float) -> Fit:
    """The clock's variance is kept below 1.8 steps, because from 2 on the likelihood has no maximum."""
    deviation = float(returns.std()) / math.sqrt(step)

    def market(x: Floats) -> LevyMarket:
        return VarianceGamma(
            rate=rate,
            volatility=deviation * math.exp(x[0]),
            nu=step * math.exp(x[1]),
            theta=x[2] * deviation / math.sqrt(step),
        )

    return _fit_levy(returns, step, market, [[0, -0.5, 0], [0, -2, 0]], [(-2, 1), (-6, math.log(1.8)), (-2, 2)])


def fit_cgmy(returns: Floats, step: float, rate: float) -> Fit:
    """The search is over the variance in place of C, which takes away most of the dependence among the four."""
    deviation = float(returns.std())

    def market(x: Floats) -> LevyMarket:
        (down, up) = np.exp(x[1:3]) / deviation + [0.05, 1]
        fineness = float(x[3])
        unit = variance_per_unit_of_c(down, up, fineness)
        return CGMY(rate=rate, C=math.exp(x[0]) * deviation**2 / step / unit, G=down, M=up, Y=fineness)

    return _fit_levy(
        returns, step, market, [[0, 0, 0, 0.5], [0, -1, -1, 1.3]], [(-1, 1), (-5, 2.5), (-5, 2.5), (0.01, 1.95)]
    )


def _fit_levy(
    returns: Floats,
    step: float,
    build: Callable[[Floats], LevyMarket],
    starts: Sequence[Sequence[float]],
    bounds: list[tuple[float, float]],
) -> Fit:
    """The last coordinate of the search moves the mean away from the sample's, in standard errors."""
    error = returns.std() / math.sqrt(returns.size)
    reach = 2 * np.abs(returns - returns.mean()).max() + 10 * returns.std()
    cell = 2 * reach / _POINTS
    frequency = np.pi * np.arange(_POINTS // 2 + 1) / reach
    grid = cell * np.arange(_POINTS) - reach

    def masses(x: Floats) -> tuple[Floats, Floats, float]:
        market = build(x[:-1])
        mean = market.cumulants(step).mean
        wanted = returns.mean() + x[-1] * error
        centred = (
            market.log_moment(-1j * frequency, step) + 1j * frequency * (mean - reach) - (2 * cell * frequency) ** 2 / 2
        )
        return returns - wanted, fft.irfft(np.exp(centred), _POINTS), market.growth + (wanted - mean) / step

    def cost(x: Floats) -> float:
        try:
            points, mass, _ = masses(x)
        except ValueError:  # Beyond what a study would accept.
            return _RULED_OUT
        return -float(np.interp(points, grid, np.log(np.maximum(mass, 1e-14) / cell)).sum())

    options = {"xatol": 1e-3, "fatol": 1e-3, "maxfev": 3000, "adaptive": True}
    results = []
    for start in starts:
        simplex = np.append(start, 0.0) + 0.3 * np.eye(len(start) + 2, len(start) + 1, -1)
        results.append(
            optimize.minimize(
                cost,
                simplex[0],
                method="Nelder-Mead",
                bounds=[*bounds, (-6, 6)],
                options={**options, "initial_simplex": simplex},
            )
        )
    best = min(results, key=lambda result: result.fun)
    if not best.success or best.fun >= _RULED_OUT:
        raise PricingError(f"the search for the likeliest parameters did not converge: {best.message}")
    points, mass, drift = masses(best.x)
    shape = build(best.x[:-1])
    at_bound = np.isclose(best.x[:-1, None], bounds, atol=2e-3).any()
    notes: tuple[str, ...] = ()
    if at_bound:
        notes += ("a parameter is at the edge of its range, so the data do not pin it down",)
    ratio = math.sqrt(shape.cumulants(step).variance) / returns.std()
    if abs(ratio - 1) >= _MOST_ERROR_OF_VOLATILITY:
        notes += (f"the fitted volatility is {ratio:.2f} times that of the history, so long-run values will be off",)
    return Fit(
        type(shape)(**{**dict(shape), "drift": drift}),
        -best.fun,
        best.x.size,
        np.interp(points, grid + cell / 2, np.cumsum(mass)),
        notes,
    )


def fit_regimes(returns: Floats, step: float, rate: float) -> Fit:
    """Two regimes, by Hamilton's filter in statsmodels; the calmer comes first."""
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    scale = float(returns.std())
    model = MarkovRegression(returns / scale, k_regimes=2, switching_variance=True)
    middle = returns.mean() / scale
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Whether it converged is checked below.
        fits = [
            model.fit(start_params=[stay, 3 * (1 - stay), middle, middle, 0.5, 2.5], disp=False, maxiter=300)
            for stay in (0.98, 0.9)
        ]
    best = max(fits, key=lambda fit: np.nan_to_num(fit.llf, nan=-np.inf))
    (stays_in_first, leaves_second), scaled_means, scaled_variances = best.params.reshape(3, 2)
    moves = np.array([1 - stays_in_first, leaves_second])
    if not (best.mle_retvals["converged"] and moves.sum() < 1 and scaled_variances.min() > 1e-3):
        raise PricingError("the history shows no lasting regimes, so this model cannot be fitted; try gbm or vg")
    order = np.argsort(scaled_variances)
    means = scale * scaled_means
    variances = scale**2 * scaled_variances
    # The rates of the continuous chain that has these probabilities over one step.
    up, down = (moves * -math.log(1 - moves.sum()) / moves.sum() / step)[order]
    market = RegimeSwitching(
        rate=(rate,),
        volatility=tuple(np.sqrt(variances / step)[order]),
        drift=tuple(((means + variances / 2) / step)[order]),
        transition_rates=((0, up), (down, 0)),
        initial_regime=1 + int(best.filtered_marginal_probabilities[-1, order].argmax()),
    )
    probabilities = (
        best.predicted_marginal_probabilities * stats.norm(means, np.sqrt(variances)).cdf(returns[:, None])
    ).sum(axis=1)
    notes = (
        "the transition rates are real-world ones, and serve for pricing too",
        "the initial regime is the likelier at the last date",
    )
    return Fit(market, best.llf - returns.size * math.log(scale), 6, probabilities, notes)


FITTERS = {"gbm": fit_gbm, "regime_switching": fit_regimes, "vg": fit_variance_gamma, "cgmy": fit_cgmy}
