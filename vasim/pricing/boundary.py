"""The surrender boundary of the plain GMMB from its integral equation (MacKay 2014, 2.3): a check on the PDE."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from vasim.behaviour.base import Conduct
from vasim.contracts.surrender_charge import ExponentialCharge
from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.markets.gbm import GBM
from vasim.pricing import closed_form
from vasim.pricing.problem import Method, Problem


def integral_boundary(problem: Problem, steps: int) -> tuple[Floats, Floats]:
    """Times up to maturity, and the account from which an optimal holder surrenders at each; inf for never.

    On the boundary the surrender value equals the value of holding on, plus the fees, net of the fall in the
    charge, that are saved while the account is beyond the boundary.
    """
    held = problem._replace(conduct=Conduct(), method=Method(), workspace={})
    contract, market, charge = problem.contract, problem.market, problem.contract.surrender_charge
    if (
        not closed_form.applies(held)
        or contract.fee.management
        or not (charge == 0 or isinstance(charge, ExponentialCharge))
    ):
        raise StudyError(
            "the integral equation is supported only for a gmmb in a gbm market with a constant fee, no "
            "mortality, and an exponential surrender charge or none; vasim.design serves the rest"
        )
    assert isinstance(market, GBM)
    fee, fading = contract.fee.rider, charge.rate if isinstance(charge, ExponentialCharge) else 0.0
    left, guarantee = problem.term * np.linspace(0, 1, steps + 1) ** 2, float(contract.initial_state().benefit_base)
    if fee <= fading:
        return problem.term - left[::-1], np.full(left.size, np.inf)
    boundary = [guarantee]

    def gain_from_staying(account: float, years: float) -> float:
        ahead = years - left[: len(boundary)]
        deviation = np.maximum(market.volatility * np.sqrt(ahead), 1e-12)
        d1 = (np.log(account / np.array(boundary)) + (market.rate - fee) * ahead) / deviation + deviation / 2
        saved = np.append(np.exp(-fee * ahead) * ndtr(d1), 0.5) * np.exp(-fading * left[: ahead.size + 1])
        holding = closed_form.liability(held, np.array([problem.term - years]), np.array([account]))[0].item()
        return float(
            holding / account + (fee - fading) * np.trapezoid(saved, left[: saved.size]) - np.expm1(-fading * years)
        )

    for years in left[1:]:
        boundary.append(brentq(gain_from_staying, guarantee / 1e3, guarantee * 1e6, args=(years,)))
    return problem.term - left[::-1], np.array(boundary)[::-1]
