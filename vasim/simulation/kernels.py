"""The inner loops of the simulator, over tiles of shape (step, path). They hold no branch, so they vectorise."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vasim.contracts.fee import Deduction
from vasim.core.arrays import Floats, Ints
from vasim.core.jit import inlined, kernel
from vasim.core.lookup import read

LAPSE_BITS = 8


class Fees(NamedTuple):
    """One step's continuous fees, for an account below, at and above the barrier.

    An account exactly at the barrier, as a new one may be, is as likely to go below it as above, so pays half.
    """

    barrier: float
    below: Deduction
    at: Deduction
    above: Deduction
    rate: float
    amount: float
    on_base: bool
    inflow: float


class Calendar(NamedTuple):
    """What depends only on the date; arrays have shape (step,)."""

    charge: Floats
    """The surrender charge times the share alive."""
    alive: Floats
    """At the start of the step."""
    paying: Floats
    """The share alive, on average, over the step."""
    discrete: Floats
    """The years' worth of a discrete fee that is taken at the start of the step."""
    continuous: Floats
    """The years' worth of a continuous fee that is taken over the step."""
    deaths: Floats
    """Shape (step, 2): the deaths that are settled at the step's start and at its end."""
    death_benefit: Floats
    """Shape (step + 1,): the factor on the state's death benefit."""


class Exits(NamedTuple):
    """Who surrenders at the start of each step."""

    regions: Floats
    """Shape (step, regime, interval, 2): everyone between these accounts."""
    lapses: NDArray[np.uint64]
    """Shape (step, node): look-up cells of the share who lapse. Empty if nobody does."""
    scale: float
    anytime: bool

    @property
    def possible(self) -> bool:
        return bool(self.regions.size or self.lapses.size)


class Holders(NamedTuple):
    """One cohort's state on each path, and the present value of the insurer's cash from it; each of shape (path,)."""

    account: Floats
    benefit_base: Floats
    death_benefit: Floats
    in_force: Floats
    claims: Floats
    fees: Floats
    surrender_charges: Floats


@inlined
def at(value: Floats | float, path: int) -> float:
    """One path's entry of what may be the same on all."""
    if isinstance(value, float):
        return value
    return float(value[path])


@inlined
def _surrender(
    holders: Holders, exits: Exits, step: int, due: bool, charge: float, worth: Floats, regime: Ints | None
) -> None:
    account, weight, charges = holders.account, holders.in_force, holders.surrender_charges
    for own in range(exits.regions.shape[1] if due or exits.anytime else 0):
        for interval in range(exits.regions.shape[2]):
            low, high = exits.regions[step, own, interval, 0], exits.regions[step, own, interval, 1]
            for path in range(account.size):
                inside = (low <= account[path]) & (account[path] <= high)
                leaving = weight[path] * (inside if regime is None else inside & (regime[path] == own))
                charges[path] += leaving * account[path] * (charge * at(worth, path))
                weight[path] -= leaving
    if due and exits.lapses.size:
        cells, inverse = exits.lapses[step], 1 / exits.scale
        for path in range(account.size):
            leaving = weight[path] * read(cells, LAPSE_BITS, account[path] * inverse)
            charges[path] += leaving * account[path] * (charge * at(worth, path))
            weight[path] -= leaving


@inlined
def _settle_deaths(holders: Holders, deaths: float, factor: float, worth: Floats) -> None:
    account, benefit, weight, claims = holders.account, holders.death_benefit, holders.in_force, holders.claims
    for path in range(account.size):
        claims[path] += weight[path] * max(factor * benefit[path] - account[path], 0.0) * (deaths * at(worth, path))


@inlined
def _take_fee(holders: Holders, fees: Fees, years: float, share: float, alive: float, worth: Floats) -> None:
    """The fee for `years`, with only `share` of its part in proportion to the account."""
    account, base, weight, income = holders.account, holders.benefit_base, holders.in_force, holders.fees
    for path in range(account.size):
        value = account[path]
        charged = share * value + fees.on_base * max(base[path] - value, 0.0)
        taken = min(years * (fees.rate * charged * (value <= fees.barrier) + fees.amount), value)
        income[path] += weight[path] * taken * (alive * at(worth, path))
        account[path] = value - taken


@inlined
def _copy(source: Floats, target: Floats) -> None:
    """Numba's assignment to a slice does not vectorise."""
    for path in range(source.size):
        target[path] = source[path]


@kernel
def advance(
    holders: Holders,
    calendar: Calendar,
    exits: Exits,
    fees: Fees,
    first: int,
    settled: int,
    growth: Floats,
    discount: Floats,
    regime: Ints | None,
    accounts: Floats,
    in_force: Floats,
) -> None:
    """Take each step as MacKay (2014, 4.5.1) does: surrender, then the fee, then the index's growth.

    The last two arrays receive the state that is hedged: after a discrete fee, before a continuous one.
    `in_force` may be empty.
    What was due at the start of step `settled` has been done already.
    """
    account, weight, income = holders.account, holders.in_force, holders.fees
    barrier, below, on, above = fees.barrier, fees.below, fees.at, fees.above
    for row in range(growth.shape[0]):
        step, worth, factor = first + row, discount[row], growth[row]
        _surrender(
            holders, exits, step, step != settled, calendar.charge[step], worth, None if regime is None else regime[row]
        )
        if calendar.discrete[step] and step != settled:
            _take_fee(holders, fees, calendar.discrete[step], 1.0, calendar.alive[step], worth)
        _copy(account, accounts[row])
        if len(in_force):
            _copy(weight, in_force[row])
        if calendar.deaths[step, 0]:
            _settle_deaths(holders, calendar.deaths[step, 0], calendar.death_benefit[step], worth)
        paying = calendar.paying[step]
        if fees.inflow:
            for path in range(account.size):
                account[path] += fees.inflow
        if calendar.continuous[step] and (fees.amount or fees.on_base):
            _take_fee(holders, fees, calendar.continuous[step], 0.0, paying, worth)
        for path in range(account.size):
            value = account[path]
            taken = below[0] if value < barrier else on[0] if value == barrier else above[0]
            kept = below[1] if value < barrier else on[1] if value == barrier else above[1]
            income[path] += weight[path] * value * taken * (paying * at(worth, path))
            account[path] = value * kept * factor[path]
        if calendar.deaths[step, 1]:
            _settle_deaths(holders, calendar.deaths[step, 1], calendar.death_benefit[step + 1], discount[row + 1])
