"""What each event of a step does to an annuity, and what it pays, on all paths of a batch at once.

Every array without a stated shape has shape (path,). `weight` is in force x discount, and `alive` the share that is
alive; an amount is booked as weight x alive x amount. The loops hold no branch that differs between paths, so they
compile to vector instructions. A grid calls these very functions, with its nodes for paths.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vasim.contracts.formulas import Amounts, charge_kept, charge_on_premiums, claim, fee_collected
from vasim.core.arrays import Floats, Ints
from vasim.core.jit import formula, lean_helper, lean_kernel
from vasim.core.lookup import read_in_place

ON_THE_ACCOUNT = -1
"""In place of the row of the base that a fee is on."""
NO_BALANCE = 1e300
"""That of a lifetime rider. Infinity would not survive being multiplied by 0."""
LAPSE_BITS = 11
"""A table of lapses has 2^11 nodes to each doubling of account / base, which makes it good to 1e-9 between kinks."""
TINY = 1e-300
_ROUNDING = 1e-9

# What a withdrawal does to a base.
PROPORTIONAL = 0
DOLLAR_FOR_DOLLAR = 1
ONLY_AN_EXCESS = 2


class Policies(NamedTuple):
    """The state of one policy, and the number that have not left."""

    account: Floats
    bases: Floats
    """Shape (base, path)."""
    balance: Floats
    """What a withdrawal rider has still to pay."""
    withdrawal_rate: Floats
    """A year, on the base; 0 until withdrawals begin."""
    premiums: Floats
    """Those paid, less any that a charged withdrawal has taken. Only a surrender charge on premiums reads them."""
    in_force: Floats


class Payments(NamedTuple):
    """The sums so far, as in `CashFlows`."""

    claims: Floats
    fees: Floats
    """Shape (fee, path)."""
    surrender_charges: Floats
    withdrawals: Floats


class WithdrawalRules(NamedTuple):
    base: int
    """The row of the withdrawal rider's."""
    per_year: float
    utilisation: float
    top_up: float
    """What is added to it once the account is empty."""
    excess_share: float
    """Of the account, on each date, beyond the guaranteed amount."""
    free_share: float
    """Of what the surrender charge is on, on each date, that an excess may be without a charge."""
    reductions: Ints
    """Shape (base,): what a withdrawal does to each."""


class Charge(NamedTuple):
    """The surrender charge on one date."""

    rate: float
    """On the account."""
    is_on_premiums: bool
    layer_rates: Floats
    layer_amounts: Floats
    """Shape (layer,): in place of that rate, as `charge_on_premiums` takes them."""
    chargeable_share: float
    """What a lapse's free withdrawal leaves of either."""


@formula
def share_free_to_lapse(account: Amounts, base: Amounts, rate: Amounts, balance: Amounts) -> Floats:
    """min(1, account / a year's withdrawals): nobody gives up an income for nothing."""
    years_withdrawals = np.minimum(rate * base, balance)
    return np.minimum((account + TINY) / (years_withdrawals + TINY), 1.0)


@lean_kernel
def greatest_base(bases: Floats, rows: Ints, out: Floats) -> None:
    """Of those in the `rows`."""
    for path in range(out.size):
        out[path] = bases[rows[0], path]
    for row in rows[1:]:
        for path in range(out.size):
            out[path] = max(out[path], bases[row, path])


@lean_kernel
def pay_claim(account: Floats, benefit: Floats, claims: Floats, weight: Floats, share: float) -> None:
    """claims += weight x share x max(benefit - account, 0), for the `share` who die or who reach the term."""
    for path in range(account.size):
        claims[path] += weight[path] * share * claim(benefit[path], account[path])


@lean_kernel
def pay_deaths(policies: Policies, rows: Ints, claims: Floats, weight: Floats, share: float, memory: Floats) -> None:
    """The `share` who die are paid the greatest of the bases in these `rows`, less the account."""
    if rows.size == 1:
        pay_claim(policies.account, policies.bases[rows[0]], claims, weight, share)
    else:
        greatest_base(policies.bases, rows, memory)
        pay_claim(policies.account, memory, claims, weight, share)


@lean_kernel
def annuitise(policies: Policies, income: Floats, claims: Floats, weight: Floats, alive: float, share: float) -> None:
    """Where an `income` is worth more than the account, a `share` of holders takes it and leaves."""
    pay_claim(policies.account, income, claims, weight, alive * share)
    for path in range(income.size):
        policies.in_force[path] *= 1 - share if income[path] > policies.account[path] else 1.0


@lean_kernel
def grow(account: Floats, growth: Floats, kept: float) -> None:
    """account <- account x the funds' growth x what their fees leave."""
    for path in range(account.size):
        account[path] *= growth[path] * kept


@lean_kernel
def take_fees(
    policies: Policies, collected: Floats, shares: Floats, rows: Ints, weight: Floats, alive: float, memory: Floats
) -> None:
    """Each fee is its share of the account or of a base, on the same state. An account too small is shared out.

    Parameters
    ----------
    collected
        Shape (fee, path).
    shares, rows
        Shape (fee,): what is due now, and the row of the base that it is due on, or `ON_THE_ACCOUNT`.
    memory
        Shape (2, path).
    """
    account = policies.account
    share_of_account = share_of_the_account(shares, rows)
    if share_of_account <= 1:  # Such fees can always be paid.
        for fee in range(shares.size):
            for path in range(account.size if shares[fee] else 0):
                collected[fee, path] += weight[path] * alive * shares[fee] * account[path]
        for path in range(account.size):
            account[path] -= share_of_account * account[path]
        return
    if _count_due(shares) == 1:  # It needs no sharing, and so only one pass.
        fee = int(np.argmax(shares))
        of_account, of_base, base = fee_terms(policies.bases, shares[fee], rows[fee])
        for path in range(account.size):
            taken = fee_collected(of_account * account[path] + of_base * base[path], account[path])
            collected[fee, path] += weight[path] * alive * taken
            account[path] -= taken
        return

    all_due = memory[0]
    share_paid = memory[1]
    all_due[:] = 0.0
    for fee in range(shares.size):
        of_account, of_base, base = fee_terms(policies.bases, shares[fee], rows[fee])
        for path in range(account.size):
            all_due[path] += of_account * account[path] + of_base * base[path]
    for path in range(account.size):
        share_paid[path] = fee_collected(all_due[path], account[path]) / max(all_due[path], TINY)
    for fee in range(shares.size):
        of_account, of_base, base = fee_terms(policies.bases, shares[fee], rows[fee])
        for path in range(account.size):
            due = of_account * account[path] + of_base * base[path]
            collected[fee, path] += weight[path] * alive * due * share_paid[path]
    for path in range(account.size):
        account[path] -= fee_collected(all_due[path], account[path])


@formula
def share_of_the_account(shares: Floats, rows: Ints) -> float:
    """That all the fees come to; infinite if one that is due is on a base."""
    total = 0.0
    for fee, share in enumerate(shares):
        if share:
            total += share if rows[fee] == ON_THE_ACCOUNT else np.inf
    return total


@formula
def _count_due(shares: Floats) -> int:
    count = 0
    for share in shares:
        if share:
            count += 1
    return count


@formula
def fee_terms(bases: Floats, share: float, row: int) -> tuple[float, float, Floats]:
    """A fee as a share of the account plus a share of a base, one of which is 0."""
    if row == ON_THE_ACCOUNT:
        return share, 0.0, bases[0]
    return 0.0, share, bases[row]


@lean_kernel
def roll_up(base: Floats, withdrawal_rate: Floats, rate: float, amount: float, stops: bool, cap: float) -> None:
    """base <- min(base + rate x base + amount, cap); but if it `stops`, only until withdrawals have begun.

    A compound roll-up has the `rate`, and a simple one the `amount`.
    """
    for path in range(base.size):
        has_stopped = stops & (withdrawal_rate[path] > 0)
        credit = 0.0 if has_stopped else rate * base[path] + amount
        base[path] = min(base[path] + credit, cap)


@lean_kernel
def step_up(base: Floats, account: Floats, cap: float) -> None:
    """base <- min(max(base, account), cap)."""
    for path in range(base.size):
        base[path] = min(max(base[path], account[path]), cap)


@formula
def utilised(contract_amount: float, account: float, rules: WithdrawalRules) -> float:
    """u x the contract amount + top-up x max(the contract amount - account / u, 0), where u is the utilisation.

    The account lasts for the share account / (u x the contract amount) of the period. The top-up is for the rest.
    """
    per_utilisation = 1 / max(rules.utilisation, TINY)
    uncovered = max(contract_amount - account * per_utilisation, 0.0)
    return rules.utilisation * contract_amount + rules.top_up * uncovered


@lean_helper
def _charge_an_excess(
    policies: Policies, charges: Floats, excess: Floats, free_share: float, charge: Charge, weight: Floats, alive: float
) -> None:
    """The surrender charge falls on the `excess` beyond the `free_share` of the account, or of the premiums.

    That much of the premiums is used up, the oldest first. Once none are left nothing is charged.
    """
    if not charge.is_on_premiums:
        for path in range(excess.size):
            chargeable = max(excess[path] - free_share * policies.account[path], 0.0)
            charges[path] += weight[path] * alive * charge.rate * chargeable
        return
    for path in range(excess.size):
        before = policies.premiums[path]
        after = max(before - max(excess[path] - free_share * before, 0.0), 0.0)
        on_those_before = charge_on_premiums(before, charge.layer_rates, charge.layer_amounts)
        on_those_after = charge_on_premiums(after, charge.layer_rates, charge.layer_amounts)
        charges[path] += weight[path] * alive * (on_those_before - on_those_after)
        policies.premiums[path] = after


@lean_kernel
def withdraw(
    policies: Policies,
    payments: Payments,
    rules: WithdrawalRules,
    charge: Charge,
    weight: Floats,
    alive: float,
    memory: Floats,
) -> None:
    """The holder takes what is `utilised` of the contract amount, and the share `excess_share` of the account.

        contract amount = withdrawal rate x base / per_year
        regular = min(all that the holder takes, contract amount, balance)
        excess = the rest, as far as the account reaches

    The insurer pays what the account cannot of the regular part. The balance falls by that part, and then in
    proportion to the excess.

    `memory` has shape (3, path).
    """
    account = policies.account
    balance = policies.balance
    base = policies.bases[rules.base]
    regular = memory[0]
    excess = memory[1]
    share_kept = memory[2]
    period = 1 / rules.per_year
    for path in range(account.size):
        contract_amount = policies.withdrawal_rate[path] * base[path] * period
        guaranteed = min(utilised(contract_amount, account[path], rules), balance[path])
        wanted = guaranteed + rules.excess_share * account[path]
        regular[path] = min(wanted, contract_amount, balance[path])
        excess[path] = min(wanted - regular[path], max(account[path] - regular[path], 0.0))
        balance[path] -= regular[path]
    for path in range(account.size):
        payments.claims[path] += weight[path] * alive * claim(regular[path], account[path])
        payments.withdrawals[path] += weight[path] * alive * (regular[path] + excess[path])

    if rules.excess_share:
        _charge_an_excess(policies, payments.surrender_charges, excess, rules.free_share, charge, weight, alive)
        for path in range(account.size):
            share_kept[path] = 1 - excess[path] / max(account[path] - regular[path], TINY)
            balance[path] *= share_kept[path] if balance[path] < NO_BALANCE else 1.0

    for row, reduction in enumerate(rules.reductions):
        base = policies.bases[row]
        if reduction == PROPORTIONAL:
            for path in range(account.size):
                base[path] *= 1 - min((regular[path] + excess[path]) / max(account[path], TINY), 1.0)
        elif reduction == DOLLAR_FOR_DOLLAR:
            for path in range(account.size):
                base[path] = max(base[path] - regular[path] - excess[path], 0.0)
        elif rules.excess_share:
            for path in range(account.size):
                base[path] *= share_kept[path]

    for path in range(account.size):
        account[path] = max(account[path] - regular[path] - excess[path], 0.0)


@lean_kernel
def renew(account: Floats, base: Floats, cap: float) -> None:
    """The claim at the end of a term goes into the account, and the base is reset to the account."""
    for path in range(account.size):
        account[path] += claim(base[path], account[path])
        base[path] = min(account[path], cap)


@lean_kernel
def dynamic_lapses(policies: Policies, rows: Ints, table: NDArray[np.uint64], out: Floats, memory: Floats) -> None:
    """The share who lapse, from a `table` of it by account / guarantee, which is the greatest base in the `rows`."""
    greatest_base(policies.bases, rows, out)
    for path in range(out.size):
        out[path] = policies.account[path] / max(out[path], TINY)
    read_in_place(table, LAPSE_BITS, out, memory)


@lean_kernel
def hold_back_lapses(share: Floats, policies: Policies, base: Floats, offered_rate: float) -> None:
    """share <- share x `share_free_to_lapse`. Before withdrawals begin their rate is the one on offer."""
    for path in range(share.size):
        own_rate = policies.withdrawal_rate[path]
        rate = own_rate if own_rate > 0 else offered_rate
        share[path] *= share_free_to_lapse(policies.account[path], base[path], rate, policies.balance[path])


@lean_kernel
def kept_on_surrender(policies: Policies, charge: Charge, out: Floats) -> None:
    """From one policy. The charge that is due is the rate x the account, or that on the premiums that are left."""
    account = policies.account
    if not charge.is_on_premiums:
        for path in range(out.size):
            out[path] = charge_kept(charge.rate * account[path], charge.chargeable_share, account[path])
        return
    for path in range(out.size):
        due = charge_on_premiums(policies.premiums[path], charge.layer_rates, charge.layer_amounts)
        out[path] = charge_kept(due, charge.chargeable_share, account[path])


@lean_kernel
def surrender(
    policies: Policies, charges: Floats, share: Floats, charge: Charge, weight: Floats, alive: float, memory: Floats
) -> None:
    """A `share` of those in force leaves: charges += weight x alive x share x what is `kept_on_surrender`."""
    if charge.rate or charge.is_on_premiums:
        kept_on_surrender(policies, charge, memory)
        for path in range(share.size):
            charges[path] += weight[path] * alive * share[path] * memory[path]
    for path in range(share.size):
        policies.in_force[path] *= 1 - share[path]


@lean_kernel
def pay_in(policies: Policies, amount: float) -> None:
    """A further premium adds to the account, to every base, to the balance and to the premiums."""
    for path in range(policies.account.size):
        policies.account[path] += amount
        policies.balance[path] += amount
        policies.premiums[path] += amount
    for base in policies.bases:
        for path in range(base.size):
            base[path] += amount


@lean_kernel
def mark_live(policies: Policies, living_base: int, death_bases: Ints, out: Floats) -> None:
    """1 where a policy has an account or any guarantee left, and 0 where it is spent."""
    base = policies.bases[living_base]
    for path in range(out.size):
        has_a_living_benefit = (base[path] > 0) & (policies.balance[path] > _ROUNDING * base[path])
        out[path] = 1.0 if has_a_living_benefit | (policies.account[path] > 0) else 0.0
    for row in death_bases:
        for path in range(out.size):
            out[path] = 1.0 if policies.bases[row, path] > 0 else out[path]
