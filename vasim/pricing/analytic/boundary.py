"""The surrender boundary of the plain GMMB from its integral equation (MacKay 2014, 2.3): a check on the PDE."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from vasim.behaviour.decisions import Decisions
from vasim.contracts.surrender_charge import ExponentialCharge
from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.markets.curves import constant
from vasim.markets.gbm import GBM
from vasim.pricing.analytic import black_scholes
from vasim.pricing.analytic.engine import BlackScholesEngine
from vasim.pricing.engine import Need
from vasim.pricing.problem import Problem


def integral_boundary(problem: Problem, steps: int) -> tuple[Floats, Floats]:
    """Times up to maturity, and the account from which an optimal holder surrenders at each; inf for never.

    On the boundary the surrender value equals the value of holding on, plus the fees, net of the fall in the
    charge, that are saved while the account is beyond the boundary. That is solved date by date, back from maturity.
    """
    held = problem._replace(decisions=Decisions(), cache={})
    product = problem.product
    market = problem.market
    charge = product.surrender_charge
    has_formula = BlackScholesEngine().refusal(held, Need.VALUE) is None and market.curve() is None
    if not has_formula or product.fee.management or not (charge == 0 or isinstance(charge, ExponentialCharge)):
        raise StudyError(
            "the integral equation is supported only for a gmmb in a gbm market with a constant rate and fee, no "
            "mortality, and an exponential surrender charge or none; vasim.design serves the rest"
        )
    assert isinstance(market, GBM)
    fee = product.fee.known_rate
    fading = charge.rate if isinstance(charge, ExponentialCharge) else 0.0
    guarantee = float(product.initial_state().benefit_base)
    # The boundary leaves the guarantee as the root of the time left, so the dates are even in that root.
    years_left = problem.term * np.linspace(0, 1, steps + 1) ** 2
    times = problem.term - years_left[::-1]
    if fee <= fading:
        return times, np.full(times.size, np.inf)
    boundary = [guarantee]

    def gain_from_staying(account: float, years: float) -> float:
        """As a share of the account, with `years` left and the boundary known for all fewer."""
        ahead = years - years_left[: len(boundary)]
        deviation = np.maximum(market.volatility * np.sqrt(ahead), 1e-12)
        d1 = (np.log(account / np.array(boundary)) + (constant(market.rate) - fee) * ahead) / deviation + deviation / 2
        # From the boundary itself the account is beyond it, an instant later, with a chance of a half.
        share_beyond = np.append(np.exp(-fee * ahead) * ndtr(d1), 0.5)
        dates = years_left[: share_beyond.size]
        fees_saved = (fee - fading) * np.trapezoid(share_beyond * np.exp(-fading * dates), dates)
        holding = black_scholes.liability(held, np.array(problem.term - years), np.array(account)).value
        charge_now = -np.expm1(-fading * years)
        return float(holding / account + fees_saved + charge_now)

    for years in years_left[1:]:
        boundary.append(brentq(gain_from_staying, guarantee / 1e3, guarantee * 1e6, args=(years,)))
    return times, np.array(boundary)[::-1]
