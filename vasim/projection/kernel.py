"""The forward kernel: what happens to a policy in every step, on all paths of a batch at once.

Each loop runs over paths and holds no branch that differs between them, so it compiles to vector instructions.
Deaths and lapses are weights, not draws: `in_force` is the share that has not lapsed, and the calendar has the
share that is alive. An amount is booked as in_force x alive x discount x amount, and a death claim with the
share who die in place of those alive.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vasim.contracts.formulas import annual_fee, claim, fee_collected
from vasim.core.arrays import Floats, Ints
from vasim.core.jit import lean_inlined, lean_kernel, pasted
from vasim.core.lookup import read
from vasim.projection.cash_flows import CashFlows

LAPSE_BITS = 8
"""A table of lapses has 2^8 nodes to each doubling of the account."""
NO_TABLE = -1

# Where an account stands against the fee's barrier.
BELOW = 0
AT = 1
ABOVE = 2

# The two ends of a step.
START = 0
END = 1


class Policies(NamedTuple):
    """The amounts of one policy, and the number that have not lapsed. Each has shape (path,)."""

    account: Floats
    benefit_base: Floats
    death_benefit: Floats
    """Its base, before any roll-up."""
    in_force: Floats


class Lives(NamedTuple):
    """Mortality by step, as shares of those alive at issue."""

    alive: Floats
    """Shape (step,): at the start of the step."""
    alive_on_average: Floats
    """Shape (step,): over the step."""
    deaths: Floats
    """Shape (step, end): those that are settled at each end of the step. Zero without a death benefit."""
    benefit_growth: Floats
    """Shape (step + 1,): the death benefit on each date for a unit of its base."""


class Fees(NamedTuple):
    """What is taken from the account, and paid into it, by step."""

    rate: float
    amount: float
    barrier: float
    is_on_base: bool
    years_in_advance: Floats
    """Shape (step,): the years' worth of a discrete fee that is due at the start of the step."""
    years_continuous: Floats
    """Shape (step,): the years' worth of a continuous fee that is not in proportion to the account."""
    share_to_insurer: Floats
    """Shape (step, place against the barrier): of the account, by the continuous fee in proportion to it."""
    share_kept: Floats
    """Likewise: what that fee and the management fee leave."""
    premium: Floats
    """Shape (step,): the regular premium."""


class Exits(NamedTuple):
    """Who surrenders at the start of each step, where that depends on the account alone."""

    charge_rate: Floats
    """Shape (step,)."""
    regions: Floats
    """Shape (step, regime, interval, 2): everyone whose account is between these two."""
    flat_share: Floats
    """Shape (step,): this share, whatever the account."""
    tables: NDArray[np.uint64]
    """Shape (table, node): look-up cells of a further share, by account / scale."""
    table_number: Ints
    """Shape (step,), or `NO_TABLE`."""
    table_scale: Floats
    """Shape (step,)."""


@lean_inlined
def on_path(value: Floats | float, path: int) -> float:
    """One path's entry of what may be the same on all."""
    if isinstance(value, float):
        return value
    return float(value[path])


@pasted
def strip_of(policies: Policies, cash: CashFlows, paths: slice) -> tuple[Policies, CashFlows]:
    """Both on some of the `paths`, without copying."""
    own_policies = Policies(
        policies.account[paths], policies.benefit_base[paths], policies.death_benefit[paths], policies.in_force[paths]
    )
    own_cash = CashFlows(
        cash.claims[paths],
        cash.fees[paths],
        cash.surrender_charges[paths],
        cash.withdrawals[paths],
        cash.base_fees[paths],
    )
    return own_policies, own_cash


@lean_inlined
def _lapse(policies: Policies, cash: CashFlows, path: int, share: float, weight: float) -> None:
    """A `share` of those in force surrenders, and each pays the charge on the whole account.

    `weight` is the charge's rate x alive x discount.
    """
    leaving = policies.in_force[path] * share
    cash.surrender_charges[path] += leaving * policies.account[path] * weight
    policies.in_force[path] -= leaving


@lean_inlined
def let_leave(
    policies: Policies, cash: CashFlows, lives: Lives, exits: Exits, step: int, discount: Floats, regime: Ints | None
) -> None:
    """In turn: all whose account is in a region of surrender, a share that goes by the account, and a flat share."""
    account = policies.account
    charge = exits.charge_rate[step] * lives.alive[step]
    for own_regime in range(exits.regions.shape[1]):
        for interval in range(exits.regions.shape[2]):
            low = exits.regions[step, own_regime, interval, 0]
            high = exits.regions[step, own_regime, interval, 1]
            for path in range(account.size):
                leaves = (low <= account[path]) & (account[path] <= high)
                if regime is not None:
                    leaves &= regime[path] == own_regime
                _lapse(policies, cash, path, 1.0 if leaves else 0.0, charge * on_path(discount, path))
    if exits.table_number[step] != NO_TABLE:
        table = exits.tables[exits.table_number[step]]
        per_scale = 1 / exits.table_scale[step]
        for path in range(account.size):
            share = read(table, LAPSE_BITS, account[path] * per_scale)
            _lapse(policies, cash, path, share, charge * on_path(discount, path))
    flat_share = exits.flat_share[step]
    if flat_share:
        for path in range(account.size):
            _lapse(policies, cash, path, flat_share, charge * on_path(discount, path))


@lean_inlined
def _pay_death_claims(policies: Policies, cash: CashFlows, deaths: float, roll_up: float, discount: Floats) -> None:
    """claims += in_force x deaths x discount x max(roll_up x the death benefit's base - account, 0)."""
    for path in range(policies.account.size):
        owed = claim(roll_up * policies.death_benefit[path], policies.account[path])
        cash.claims[path] += policies.in_force[path] * owed * (deaths * on_path(discount, path))


@lean_inlined
def _take_fee(
    policies: Policies, cash: CashFlows, fees: Fees, years: float, alive: float, discount: Floats, in_full: bool
) -> None:
    """Take `years` of the annual fee. Unless `in_full`, what is in proportion to the account is left to `_grow`."""
    for path in range(policies.account.size):
        account = policies.account[path]
        base = policies.benefit_base[path] if fees.is_on_base else 0.0
        rate = fees.rate if account <= fees.barrier else 0.0
        left_out = 0.0 if in_full else rate * account
        collected = fee_collected(years * (annual_fee(account, base, rate, fees.amount) - left_out), account)
        cash.fees[path] += policies.in_force[path] * collected * (alive * on_path(discount, path))
        policies.account[path] = account - collected


@lean_inlined
def _by_barrier(account: float, barrier: float, below: float, at: float, above: float) -> float:
    if account < barrier:
        return below
    return at if account == barrier else above


@lean_inlined
def _grow(
    policies: Policies, cash: CashFlows, fees: Fees, step: int, alive: float, discount: Floats, growth: Floats
) -> None:
    """account <- account x share kept x the index's growth; fees += in_force x alive x discount x share x account."""
    barrier = fees.barrier
    to_insurer_below = fees.share_to_insurer[step, BELOW]
    to_insurer_at = fees.share_to_insurer[step, AT]
    to_insurer_above = fees.share_to_insurer[step, ABOVE]
    kept_below = fees.share_kept[step, BELOW]
    kept_at = fees.share_kept[step, AT]
    kept_above = fees.share_kept[step, ABOVE]
    has_barrier = barrier < np.inf  # The compiler makes a loop for each case, and that without one is quicker.
    for path in range(growth.size):
        account = policies.account[path]
        to_insurer = to_insurer_below
        kept = kept_below
        if has_barrier:
            to_insurer = _by_barrier(account, barrier, to_insurer_below, to_insurer_at, to_insurer_above)
            kept = _by_barrier(account, barrier, kept_below, kept_at, kept_above)
        cash.fees[path] += policies.in_force[path] * account * to_insurer * (alive * on_path(discount, path))
        policies.account[path] = account * kept * growth[path]


@pasted
def take_fee_in_advance(
    policies: Policies, cash: CashFlows, lives: Lives, fees: Fees, step: int, discount: Floats
) -> None:
    """Number 2 in the order of `advance`."""
    if fees.years_in_advance[step]:
        _take_fee(policies, cash, fees, fees.years_in_advance[step], lives.alive[step], discount, True)


@pasted
def finish_step(
    policies: Policies,
    cash: CashFlows,
    lives: Lives,
    fees: Fees,
    step: int,
    growth: Floats,
    discount_before: Floats,
    discount_after: Floats,
) -> None:
    """Numbers 3 to 6 in the order of `advance`. `growth` is (path,), and a discount factor that or a number."""
    if lives.deaths[step, START]:
        _pay_death_claims(policies, cash, lives.deaths[step, START], lives.benefit_growth[step], discount_before)
    premium = fees.premium[step]
    if premium:
        for path in range(policies.account.size):
            policies.account[path] += premium
    paying = lives.alive_on_average[step]
    if fees.years_continuous[step]:
        _take_fee(policies, cash, fees, fees.years_continuous[step], paying, discount_before, False)
    _grow(policies, cash, fees, step, paying, discount_before, growth)
    if lives.deaths[step, END]:
        _pay_death_claims(policies, cash, lives.deaths[step, END], lives.benefit_growth[step + 1], discount_after)


@lean_inlined
def _copy(source: Floats, target: Floats) -> None:
    """Numba's assignment to a slice does not vectorise."""
    for path in range(source.size):
        target[path] = source[path]


@lean_kernel
def advance(
    policies: Policies,
    cash: CashFlows,
    lives: Lives,
    fees: Fees,
    exits: Exits,
    first: int,
    growth: Floats,
    discount: Floats,
    regime: Ints | None,
    has_let_leave: bool,
    accounts_seen: Floats,
    in_force_seen: Floats,
) -> None:
    """Take some steps in the order of MacKay (2014), 4.5.1, changing `policies` and adding to `cash`.

    1. Holders surrender.
    2. A discrete fee is taken in advance. The hedger sees the policy as it is now.
    3. Half of the step's deaths are paid.
    4. The regular premium comes in.
    5. Continuous fees are taken, and the account grows with the index.
    6. The other half of the deaths are paid.

    Parameters
    ----------
    first
        The number of the first step, counted from today.
    growth, discount, regime
        As in `MarketPaths`. With no steps in `growth`, only the surrenders of the first date are done.
    has_let_leave
        Whether the surrenders of the first date have been done already.
    accounts_seen, in_force_seen
        Shape (step, path): receive what the hedger sees. Either may have no rows.
    """
    for row in range(max(len(growth), 1)):
        step = first + row
        if row > 0 or not has_let_leave:
            let_leave(policies, cash, lives, exits, step, discount[row], None if regime is None else regime[row])
        if not len(growth):
            return
        take_fee_in_advance(policies, cash, lives, fees, step, discount[row])
        if len(accounts_seen):
            _copy(policies.account, accounts_seen[row])
        if len(in_force_seen):
            _copy(policies.in_force, in_force_seen[row])
        finish_step(policies, cash, lives, fees, step, growth[row], discount[row], discount[row + 1])
