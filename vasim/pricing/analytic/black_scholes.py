"""A guarantee at maturity, held to the end under a constant fee, in the Black-Scholes market."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from vasim.core.arrays import Floats
from vasim.markets.curves import discounting_of
from vasim.markets.gbm import GBM
from vasim.pricing.problem import Problem


class Liability(NamedTuple):
    value: Floats
    slope: Floats
    curvature: Floats
    """This and the slope are derivatives in the account."""


def liability(problem: Problem, times: Floats, accounts: Floats) -> Liability:
    """A put on the account, less the value of the fees still to come (MacKay 2014, 4.9).

    With K the guarantee discounted to `times`, k the share of the account that the fees leave by maturity, f the
    share that the insurer gets, and s the volatility times the root of the time left:

        d1 = ln(k account / K) / s + s / 2
        liability = K N(s - d1) - k account N(-d1) - f account

    `times` and `accounts` broadcast together, and the results have their shape.
    """
    product = problem.product
    market = problem.market
    assert isinstance(market, GBM)
    years_left = problem.term - times
    deductions = [product.fee.deduction(years) for years in years_left.ravel().tolist()]
    income = problem.weights.fees * np.reshape([each.income for each in deductions], times.shape)
    kept = np.reshape([each.kept for each in deductions], times.shape)
    curve = discounting_of(market.rate).delayed(problem.today)
    strike = product.initial_state().benefit_base * np.exp(curve.interest(times) - curve.interest(problem.term))
    # The floors give the limits at zero volatility and at an empty account.
    deviation = np.maximum(market.volatility * np.sqrt(years_left), 1e-12)
    positive = np.maximum(accounts, 1e-100 * strike)
    d1 = np.log(positive * kept / strike) / deviation + deviation / 2
    slope = -kept * ndtr(-d1) - income
    curvature = kept * np.exp(-(d1**2) / 2) / (np.sqrt(2 * np.pi) * positive * deviation)
    return Liability(strike * ndtr(deviation - d1) + slope * accounts, slope, curvature)
