"""What falls due before any time passes: a mass lapse today, and a new policy's first discrete fee."""

import numpy as np

from vasim.contracts.formulas import fee_collected
from vasim.contracts.state import State
from vasim.core.arrays import Floats
from vasim.pricing.grid.stencil import resample
from vasim.pricing.problem import Problem


def before_mass_lapse(
    problem: Problem, state: State, duration: Floats | float, liability: Floats | float, slope: Floats | float
) -> tuple[Floats, Floats]:
    """The liability and its slope in the account, counting the holders who surrender today.

    With s their share, the liability L becomes (1 - s) L - s x what the insurer keeps. A policy whose charge is on
    its premiums must be new.

    Parameters
    ----------
    state, duration
        Of the policies today.
    liability, slope
        Of a policy that stays. They broadcast with the state.
    """
    if not problem.decisions.lapse_today:
        return np.asarray(liability), np.asarray(slope)
    free_to_lapse = problem.product.share_free_to_lapse(state)
    share = problem.decisions.lapse_today * free_to_lapse
    product = problem.product
    rate = problem.charge.at(np.asarray(duration))
    kept = product.kept_on_surrender(rate, state.account)
    slope_of_kept = rate * product.chargeable_share
    if product.charges_premiums:
        slope_of_kept = np.where(kept < state.account, 0.0, 1.0)
    weight = problem.weights.surrender_charges
    change_by_leaving = -weight * kept - liability
    # Below one withdrawal the share itself rises in proportion to the account.
    slope_of_share = np.where(free_to_lapse < 1, share / np.maximum(state.account, 1e-300), 0.0)
    new_slope = (1 - share) * slope - share * weight * slope_of_kept + slope_of_share * change_by_leaving
    return liability + share * change_by_leaving, new_slope


def before_first_fee(problem: Problem, state: State, after: Floats) -> Floats:
    """The liability, slope and curvature before a discrete fee: L(account - fee) - fee, and its derivatives.

    Parameters
    ----------
    state
        Its account is the grid, shape (node,).
    after
        Those three once the fee is taken, shape (3, regime, node).
    """
    product = problem.product
    accounts = state.account
    if not product.fee.is_discrete:
        return after
    is_charged = accounts <= product.fee.barrier

    def fee_on(account: Floats) -> Floats:
        due = product.fee.annual(account, state.benefit_base, is_charged) / product.fee_periods
        return fee_collected(due, account)

    fee = fee_on(accounts)
    # The fee is linear in the account between its kinks, so a small step gives its slope exactly.
    step = 1e-6 * np.maximum(accounts, product.premium)
    slope_of_fee = (fee_on(accounts + step) - fee_on(accounts - step)) / (2 * step)
    liability, slope, curvature = resample(after, accounts, accounts - fee)
    kept = 1 - slope_of_fee
    return np.array([liability - fee, kept * slope - slope_of_fee, kept**2 * curvature])
