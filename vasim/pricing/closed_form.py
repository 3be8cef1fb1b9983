"""The GMMB held to maturity under a constant fee, in the Black-Scholes market."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from vasim.contracts.gmmb import GMMB
from vasim.core.arrays import Floats
from vasim.markets.gbm import GBM
from vasim.pricing.problem import Problem


class Greeks(NamedTuple):
    """The net liability and its first two derivatives in the account, each of shape (time, account)."""

    liability: Floats
    slope: Floats
    curvature: Floats


def applies(problem: Problem) -> bool:
    fee = problem.contract.fee
    return (
        problem.method.engine == "auto"
        and isinstance(problem.contract, GMMB)
        and isinstance(problem.market, GBM)
        and problem.surrender is None
        and (fee.barrier == math.inf or fee.rider == 0)
    )


def greeks(problem: Problem, times: Floats, accounts: Floats) -> Greeks:
    """A put on the account less the value of future fees (MacKay 2014, 4.9), at `times` before maturity."""
    contract, market = problem.contract, problem.market
    assert isinstance(market, GBM)
    left = (contract.term - times)[:, None]
    income, kept = np.array([contract.fee.deduction(years) for years in left[:, 0]]).T[..., None]
    strike = contract.guaranteed_amount * np.exp(-market.rate * left)
    # The floors give the limits at zero volatility and at an empty account.
    deviation = np.maximum(market.volatility * np.sqrt(left), 1e-12)
    positive = np.maximum(accounts, 1e-100 * strike)
    d1 = np.log(positive * kept / strike) / deviation + deviation / 2
    slope = -kept * ndtr(-d1) - income
    return Greeks(
        liability=strike * ndtr(deviation - d1) + slope * accounts,
        slope=slope,
        curvature=kept * np.exp(-(d1**2) / 2) / (math.sqrt(2 * math.pi) * positive * deviation),
    )
