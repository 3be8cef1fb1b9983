"""A guarantee on the geometric average, held to maturity in the Black-Scholes market (MacKay 2014, 2.27)."""

import math

import numpy as np
from scipy.special import ndtr

from vasim.core.arrays import Floats
from vasim.markets.curves import discounting_of
from vasim.markets.gbm import GBM
from vasim.pricing.problem import Problem


def held_value(problem: Problem, time: float, log_account: Floats, log_average: Floats) -> tuple[Floats, Floats]:
    """The whole contract's value, and its derivative in the account.

    The final average is lognormal. With F its mean, s the deviation of its log and G the guarantee:

        d1 = ln(F / G) / s + s / 2
        value = discount (F N(d1) + G N(s - d1))

    `log_account` and `log_average`, that up to `time`, broadcast together.
    """
    product = problem.product
    market = problem.market
    assert isinstance(market, GBM)
    term = problem.term
    years_left = term - time
    guarantee = product.initial_state().benefit_base
    curve = discounting_of(market.rate)
    # A forward rate lifts the account from its own time on, and so counts in the average by the time then left.
    interest = sum(rate * (end - start) * (term - (start + end) / 2) for start, end, rate in curve.pieces(time, term))
    drag = (product.fee.known_rate + market.volatility**2 / 2) * years_left**2 / 2
    deviation = max(market.volatility * math.sqrt(years_left**3 / 3) / term, 1e-12)
    mean_log = (time * log_average + years_left * log_account + interest - drag) / term
    log_forward = mean_log + deviation**2 / 2
    d1 = (log_forward - np.log(guarantee)) / deviation + deviation / 2
    discount = math.exp(-curve.forward(time, term) * years_left)
    above_guarantee = discount * np.exp(log_forward) * ndtr(d1)
    value = above_guarantee + discount * guarantee * ndtr(deviation - d1)
    delta = above_guarantee * years_left / term * np.exp(-log_account)
    # The value is net of all the fees, so those that are not to count are given back.
    share_given_back = (1 - problem.weights.fees) * product.fee.deduction(years_left).income
    return value + share_given_back * np.exp(log_account), delta + share_given_back
