"""The derivative of each of the events in `events.py`, taken backwards (Giles and Glasserman 2006).

Each function is given the state as it was before its event, and turns the liability's `Slopes` in the state after the
event into those in the state before it. An amount that is paid adds its own slope. This is exact wherever the
liability is continuous in the state, so it serves for step-ups, dynamic lapses and accounts that run dry. It does not
serve where the liability jumps, as at a holder's threshold, and has no function for such events.

Arrays without a stated shape have shape (path,). `weight` is in force x `discount`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vasim.contracts.annuity.rules import BASE_FEE
from vasim.contracts.formulas import charge_on_premiums, claim
from vasim.core.arrays import Floats, Ints
from vasim.core.jit import formula, lean_helper
from vasim.core.lookup import read_slopes
from vasim.projection.annuity import events
from vasim.projection.annuity.events import TINY, Charge, Policies, WithdrawalRules


class Slopes(NamedTuple):
    """The derivatives of the present value of all that is still to come, in each part of the state."""

    account: Floats
    bases: Floats
    """Shape (base, path)."""
    balance: Floats
    in_force: Floats
    """This is that present value, for one policy in force."""


@formula
def _is_claimed(benefit: float, account: float) -> float:
    """The slope of max(benefit - account, 0). A new policy is just at the kink, where it is the mean of both sides."""
    if benefit == account:
        return 0.5
    return 1.0 if benefit > account else 0.0


@lean_helper
def pay_claim(
    account: Floats, benefit: Floats, slopes: Slopes, in_benefit: Floats, weight: Floats, discount: Floats, share: float
) -> None:
    """`in_benefit` is the slope in the benefit, which is added to."""
    for path in range(account.size):
        slope = weight[path] * share * _is_claimed(benefit[path], account[path])
        in_benefit[path] += slope
        slopes.account[path] -= slope
    for path in range(account.size):
        slopes.in_force[path] += discount[path] * share * claim(benefit[path], account[path])


@lean_helper
def greatest_base(bases: Floats, rows: Ints, greatest: Floats, in_greatest: Floats, slopes: Slopes) -> None:
    """The slope `in_greatest` goes to the first base that is the greatest, and is used up."""
    for row in rows:
        for path in range(greatest.size):
            passed_on = in_greatest[path] if bases[row, path] == greatest[path] else 0.0
            slopes.bases[row, path] += passed_on
            in_greatest[path] -= passed_on


@lean_helper
def pay_deaths(
    policies: Policies, rows: Ints, slopes: Slopes, weight: Floats, discount: Floats, share: float, memory: Floats
) -> None:
    """A claim on the greatest of the bases in `rows`. Its slope goes to whichever of them is the greatest."""
    if rows.size == 1:
        pay_claim(policies.account, policies.bases[rows[0]], slopes, slopes.bases[rows[0]], weight, discount, share)
        return
    greatest = memory[0]
    in_greatest = memory[1]
    events.greatest_base(policies.bases, rows, greatest)
    in_greatest[:] = 0.0
    pay_claim(policies.account, greatest, slopes, in_greatest, weight, discount, share)
    greatest_base(policies.bases, rows, greatest, in_greatest, slopes)


@lean_helper
def take_fees(
    policies: Policies,
    slopes: Slopes,
    shares: Floats,
    rows: Ints,
    weight: Floats,
    discount: Floats,
    alive: float,
    memory: Floats,
) -> None:
    """With T all that is due and R the riders' part of it, the liability falls by R x min(1, account / T).

    The account becomes max(account - T, 0). `memory` has shape (4, path).
    """
    account = policies.account
    share_of_account = events.share_of_the_account(shares, rows)
    if share_of_account <= 1:
        riders_share = alive * (share_of_account - shares[BASE_FEE])
        for path in range(account.size):
            slopes.account[path] -= share_of_account * slopes.account[path] + weight[path] * riders_share
            slopes.in_force[path] -= discount[path] * riders_share * account[path]
        return

    all_due = memory[0]
    riders_due = memory[1]
    in_all_due = memory[2]
    in_riders_due = memory[3]
    all_due[:] = 0.0
    riders_due[:] = 0.0
    for fee in range(shares.size):
        of_account, of_base, base = events.fee_terms(policies.bases, shares[fee], rows[fee])
        for path in range(account.size if shares[fee] else 0):
            due = of_account * account[path] + of_base * base[path]
            all_due[path] += due
            riders_due[path] += 0.0 if fee == BASE_FEE else due

    for path in range(account.size):
        runs_dry = account[path] < all_due[path]
        inverse = 1 / max(all_due[path], TINY)
        share_paid = account[path] * inverse if runs_dry else 1.0
        in_account_if_dry = -weight[path] * alive * riders_due[path] * inverse
        in_riders_due[path] = -weight[path] * alive * share_paid
        in_all_due[path] = -in_account_if_dry * share_paid if runs_dry else -slopes.account[path]
        slopes.account[path] = in_account_if_dry if runs_dry else slopes.account[path]
        slopes.in_force[path] -= discount[path] * alive * riders_due[path] * share_paid

    for fee in range(shares.size):
        in_basis = slopes.account if rows[fee] == events.ON_THE_ACCOUNT else slopes.bases[rows[fee]]
        for path in range(account.size if shares[fee] else 0):
            in_basis[path] += shares[fee] * (in_all_due[path] + (0.0 if fee == BASE_FEE else in_riders_due[path]))


@lean_helper
def roll_up(
    base: Floats, withdrawal_rate: Floats, in_base: Floats, rate: float, amount: float, stops: bool, cap: float
) -> None:
    """base after = min((1 + rate) base + amount, cap), so its slope is 1 + rate; 1 once stopped; 0 at the cap."""
    for path in range(base.size):
        has_stopped = stops & (withdrawal_rate[path] > 0)
        credit = 0.0 if has_stopped else rate * base[path] + amount
        slope = 1.0 if has_stopped else 1 + rate
        in_base[path] *= slope if base[path] + credit <= cap else 0.0


@lean_helper
def step_up(base: Floats, account: Floats, in_base: Floats, in_account: Floats, cap: float) -> None:
    """Where the base steps up, what it is worth from then on depends on the account instead."""
    for path in range(base.size):
        slope = in_base[path] if max(base[path], account[path]) <= cap else 0.0
        steps_up = account[path] > base[path]
        in_account[path] += slope if steps_up else 0.0
        in_base[path] = 0.0 if steps_up else slope


@lean_helper
def withdraw(
    policies: Policies,
    slopes: Slopes,
    rules: WithdrawalRules,
    weight: Floats,
    discount: Floats,
    alive: float,
    memory: Floats,
) -> None:
    """Of min(what is utilised of the contract amount, balance), without an excess. `memory` has shape (2, path)."""
    account = policies.account
    living_base = policies.bases[rules.base]
    withdrawn = memory[0]
    in_withdrawn = memory[1]
    period = 1 / rules.per_year
    for path in range(account.size):
        contract_amount = policies.withdrawal_rate[path] * living_base[path] * period
        withdrawn[path] = min(events.utilised(contract_amount, account[path], rules), policies.balance[path])
    for path in range(account.size):
        # Each further unit is paid by the insurer if the account runs dry, and otherwise by the account.
        cost = weight[path] * alive if withdrawn[path] > account[path] else -slopes.account[path]
        in_withdrawn[path] = cost - slopes.balance[path]
        slopes.account[path] = -cost
    for path in range(account.size):
        slopes.in_force[path] += discount[path] * alive * claim(withdrawn[path], account[path])

    for row, reduction in enumerate(rules.reductions):
        base = policies.bases[row]
        in_base = slopes.bases[row]
        if reduction == events.PROPORTIONAL:
            for path in range(account.size):
                inverse = 1 / max(account[path], TINY)
                share_taken = min(withdrawn[path] * inverse, 1.0)
                slope = in_base[path] * base[path] * inverse if withdrawn[path] < account[path] else 0.0
                in_withdrawn[path] -= slope
                slopes.account[path] += slope * share_taken
                in_base[path] *= 1 - share_taken
        elif reduction == events.DOLLAR_FOR_DOLLAR:
            for path in range(account.size):
                in_base[path] = in_base[path] if base[path] > withdrawn[path] else 0.0
                in_withdrawn[path] -= in_base[path]

    top_up_per_account = rules.top_up / rules.utilisation if rules.utilisation else 0.0
    for path in range(account.size):
        is_the_last = withdrawn[path] == policies.balance[path]
        in_amount = 0.0 if is_the_last else in_withdrawn[path]
        slopes.balance[path] += in_withdrawn[path] - in_amount
        runs_dry = withdrawn[path] > account[path]
        share_taken = rules.utilisation + (rules.top_up if runs_dry else 0.0)
        slopes.bases[rules.base, path] += in_amount * share_taken * policies.withdrawal_rate[path] * period
        slopes.account[path] -= in_amount * top_up_per_account if runs_dry else 0.0


@lean_helper
def renew(account: Floats, base: Floats, in_account: Floats, in_base: Floats, cap: float) -> None:
    """Account and base both become the greater of the two."""
    for path in range(account.size):
        in_greater = in_account[path] + (in_base[path] if max(account[path], base[path]) <= cap else 0.0)
        in_base[path] = in_greater * _is_claimed(base[path], account[path])
        in_account[path] = in_greater - in_base[path]


@lean_helper
def surrender(
    policies: Policies,
    slopes: Slopes,
    share: Floats,
    in_share: Floats,
    charge: Charge,
    weight: Floats,
    discount: Floats,
    alive: float,
    memory: Floats,
) -> None:
    """Writes the slope `in_share`: those who leave pay the charge, and take away all that was still to come.

    A charge on premiums moves with the account only where it takes all of it.
    """
    kept = memory
    events.kept_on_surrender(policies, charge, kept)
    for path in range(share.size):
        gain_by_leaving = -discount[path] * alive * kept[path] - slopes.in_force[path]
        in_share[path] = policies.in_force[path] * gain_by_leaving
        slopes.in_force[path] += share[path] * gain_by_leaving
    if not charge.is_on_premiums:
        for path in range(share.size):
            slopes.account[path] -= weight[path] * alive * share[path] * charge.rate * charge.chargeable_share
        return
    for path in range(share.size):
        due = charge_on_premiums(policies.premiums[path], charge.layer_rates, charge.layer_amounts)
        takes_it_all = charge.chargeable_share * due > policies.account[path]
        slopes.account[path] -= weight[path] * alive * share[path] if takes_it_all else 0.0


@lean_helper
def hold_back_lapses(
    usual_share: Floats, policies: Policies, row: int, offered_rate: float, in_share: Floats, slopes: Slopes
) -> None:
    """Turns `in_share` into the slope in the usual share. `row` is that of the withdrawal rider's base."""
    for path in range(usual_share.size):
        own_rate = policies.withdrawal_rate[path]
        rate = own_rate if own_rate > 0 else offered_rate
        by_base = rate * policies.bases[row, path]
        years_withdrawals = min(by_base, policies.balance[path])
        is_held_back = policies.account[path] < years_withdrawals
        inverse = 1 / max(years_withdrawals, TINY)
        share_free = policies.account[path] * inverse if is_held_back else 1.0
        in_account = in_share[path] * usual_share[path] * inverse if is_held_back else 0.0
        in_years_withdrawals = -in_account * share_free
        in_by_base = in_years_withdrawals if by_base < policies.balance[path] else 0.0
        slopes.account[path] += in_account
        slopes.bases[row, path] += in_by_base * rate
        slopes.balance[path] += in_years_withdrawals - in_by_base
        in_share[path] *= share_free


@lean_helper
def dynamic_lapses(
    policies: Policies,
    rows: Ints,
    table: NDArray[np.uint64],
    share_exposed: float,
    in_share: Floats,
    slopes: Slopes,
    memory: Floats,
) -> None:
    """The table applies to the `share_exposed`, who have not gone in a mass lapse. `memory` has shape (4, path)."""
    guarantee = memory[0]
    moneyness = memory[1]
    slope = memory[2]
    events.greatest_base(policies.bases, rows, guarantee)
    for path in range(guarantee.size):
        moneyness[path] = policies.account[path] / max(guarantee[path], TINY)
    read_slopes(table, events.LAPSE_BITS, moneyness, slope, memory[3])
    for path in range(guarantee.size):
        in_account = in_share[path] * share_exposed * slope[path] / max(guarantee[path], TINY)
        slopes.account[path] += in_account
        slope[path] = -in_account * moneyness[path] if slope[path] else 0.0
    greatest_base(policies.bases, rows, guarantee, slope, slopes)
