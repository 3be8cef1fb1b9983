"""The inner loops of the simulator, over tiles of shape (step, path). They hold no branch, so they vectorise."""

from typing import NamedTuple

from vasim.contracts.fee import Deduction
from vasim.core.arrays import Floats
from vasim.core.jit import kernel


class Fees(NamedTuple):
    """One step's fees for an account below, at and above the barrier.

    An account exactly at the barrier, as a new one may be, is as likely to go below it as above, so pays half.
    """

    barrier: float
    below: Deduction
    at: Deduction
    above: Deduction


class Policy(NamedTuple):
    """A behaviour on the steps of a simulation."""

    regions: Floats
    """Shape (step, interval, 2): the holder surrenders between these accounts."""
    charge: Floats
    """Shape (step,)."""


class Holders(NamedTuple):
    """One behaviour's state on each path, and the insurer's cash from it so far; each of shape (path,)."""

    account: Floats
    in_force: Floats
    fees: Floats
    surrender_charges: Floats


@kernel
def advance(
    holders: Holders,
    policy: Policy,
    fees: Fees,
    first_step: int,
    growth: Floats,
    discount: Floats,
    accounts: Floats,
    in_force: Floats,
) -> None:
    """Take each step as MacKay (2014, 4.5.1) does: surrender, then the fee, then the index's growth.

    `accounts` and `in_force` receive the state that is hedged, after surrender and before the fee.
    """
    account, weight, income, charges = holders
    barrier, below, at, above = fees
    for row in range(growth.shape[0]):
        step = first_step + row
        worth = discount[step]
        charge = policy.charge[step] * worth
        for interval in range(policy.regions.shape[1]):
            low, high = policy.regions[step, interval, 0], policy.regions[step, interval, 1]
            for path in range(account.size):
                leaving = weight[path] * ((low <= account[path]) & (account[path] <= high))
                charges[path] += leaving * account[path] * charge
                weight[path] -= leaving
        hedged_account, hedged_weight, factor = accounts[row], in_force[row], growth[row]
        for path in range(account.size):
            hedged_account[path], hedged_weight[path] = account[path], weight[path]
        for path in range(account.size):
            value = account[path]
            taken = below[0] if value < barrier else at[0] if value == barrier else above[0]
            kept = below[1] if value < barrier else at[1] if value == barrier else above[1]
            income[path] += weight[path] * value * (taken * worth)
            account[path] = value * kept * factor[path]


@kernel
def add_hedge_gains(
    gains: Floats, exposure: Floats, in_force: Floats, first_step: int, growth: Floats, discount: Floats
) -> None:
    """Add the gains on `exposure` in the index, financed at the risk-free rate."""
    for row in range(growth.shape[0]):
        before, after = discount[first_step + row], discount[first_step + row + 1]
        held, weight, factor = exposure[row], in_force[row], growth[row]
        for path in range(gains.size):
            gains[path] += weight[path] * held[path] * (factor[path] * after - before)
