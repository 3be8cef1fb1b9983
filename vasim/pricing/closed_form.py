"""The GMMB held to maturity under a constant fee, in the Black-Scholes market."""

import numpy as np
from scipy.special import ndtr

from vasim.contracts.gmmb import GMMB
from vasim.core.arrays import Floats
from vasim.markets.gbm import GBM
from vasim.pricing.problem import Problem


def applies(problem: Problem) -> bool:
    contract, conduct = problem.contract, problem.conduct
    return (
        problem.method.engine == "auto"
        and isinstance(contract, GMMB)
        and isinstance(problem.market, GBM)
        and not (conduct.surrender or conduct.lapse or problem.survival.survivors or contract.inflow)
        and contract.fee.is_proportional
        and contract.fee.timing == "continuous"
    )


def liability(problem: Problem, times: Floats, accounts: Floats) -> tuple[Floats, Floats, Floats]:
    """A put on the account less the value of future fees (MacKay 2014, 4.9), with two derivatives: (time, account)."""
    contract, market = problem.contract, problem.market
    assert isinstance(market, GBM)
    left = (problem.term - times)[:, None]
    income, kept = np.array([contract.fee.deduction(years) for years in left[:, 0]]).T[..., None]
    strike = contract.initial_state().benefit_base * np.exp(-market.rate * left)
    # The floors give the limits at zero volatility and at an empty account.
    deviation = np.maximum(market.volatility * np.sqrt(left), 1e-12)
    positive = np.maximum(accounts, 1e-100 * strike)
    d1 = np.log(positive * kept / strike) / deviation + deviation / 2
    slope = -kept * ndtr(-d1) - income
    curvature = kept * np.exp(-(d1**2) / 2) / (np.sqrt(2 * np.pi) * positive * deviation)
    return strike * ndtr(deviation - d1) + slope * accounts, slope, curvature
