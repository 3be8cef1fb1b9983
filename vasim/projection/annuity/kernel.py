"""The order of an annuity's events within a step."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vasim.core.arrays import Bools, Floats, Ints
from vasim.core.jit import formula, lean_inlined, lean_kernel
from vasim.projection.annuity import events
from vasim.projection.annuity.events import Charge, Payments, Policies, WithdrawalRules
from vasim.projection.kernel import NO_TABLE, on_path

# The events of a step, in order. All but the first are at its end.
DEATHS_AT_START = 0
GROWTH = 1
CONTINUOUS_FEES = 2
DEATHS_AT_END = 3
FEES_IN_ARREARS = 4
ROLL_UP = 5
STEP_UP = 6
WITHDRAWAL = 7
LATE_STEP_UP = 8
MATURITY = 9
LAPSES = 10
FURTHER_PREMIUM = 11
END_OF_STEP = 12

ROWS_OF_MEMORY = 4


class Lives(NamedTuple):
    """Shares of those alive at issue, with shape (step,)."""

    half_of_deaths: Floats
    """0 without a death benefit."""
    paying: Floats
    """Who pay the step's continuous fees: all but the half of its deaths that were paid at its start."""
    alive: Floats
    """At its end."""
    death_bases: Ints
    """The rows of the bases of death benefits."""


class Fees(NamedTuple):
    kept_by_funds: float
    """The share of the account that the funds' mean fee leaves in a step."""
    continuous: Floats
    """Shape (fee,): the share that is due in each step."""
    in_arrears: Floats
    """Shape (step, fee): likewise."""
    rows: Ints
    """Shape (fee,): of the base that it is a share of."""


class Credits(NamedTuple):
    """What raises the bases at the end of each step. Shape (step, base), unless stated."""

    rollup_rate: Floats
    rollup_amount: Floats
    rollup_stops: Bools
    """Shape (base,): at the first withdrawal."""
    steps_up: Bools
    steps_up_late: Bools
    """Shape (base,): after the withdrawal."""
    cap: Floats
    premium: Floats
    """Shape (step,)."""


class Benefits(NamedTuple):
    """The living benefit at the end of each step; shape (step,)."""

    withdraws: Bools
    offered_rate: Floats
    """For a first withdrawal then; 0 without a withdrawal rider."""
    first_withdrawal: int
    """The step with it, or -1 if that is for the holder to choose or there is none."""
    pays_base: Bools
    renews: Bools
    pays_balance: Bools


class Exits(NamedTuple):
    """Who lapses at the end of each step; shape (step,)."""

    charge_rate: Floats
    is_on_premiums: bool
    layer_rates: Floats
    layer_amounts: Floats
    """Shape (step, layer)."""
    chargeable_share: float
    """These five are as in a `Charge`."""
    flat_share: Floats
    tables: NDArray[np.uint64]
    """Shape (table, node): of a further share, by account / guarantee."""
    table_number: Ints
    guarantees: Ints
    """The rows of the bases, the greatest of which is that guarantee."""


class Schedule(NamedTuple):
    """All that depends on the date alone."""

    lives: Lives
    fees: Fees
    credits: Credits
    rules: WithdrawalRules
    benefits: Benefits
    exits: Exits


@lean_inlined
def _weigh(weight: Floats, in_force: Floats, discount: Floats | float) -> None:
    for path in range(weight.size):
        weight[path] = in_force[path] * on_path(discount, path)


@lean_inlined
def _roll_up(policies: Policies, credits: Credits, step: int) -> None:
    for row in range(len(policies.bases)):
        rate = credits.rollup_rate[step, row]
        amount = credits.rollup_amount[step, row]
        if rate or amount:
            stops = credits.rollup_stops[row]
            events.roll_up(policies.bases[row], policies.withdrawal_rate, rate, amount, stops, credits.cap[step, row])


@lean_inlined
def _step_up(policies: Policies, credits: Credits, step: int, is_late: bool) -> None:
    for row in range(len(policies.bases)):
        if credits.steps_up[step, row] and credits.steps_up_late[row] == is_late:
            events.step_up(policies.bases[row], policies.account, credits.cap[step, row])


@lean_inlined
def _mature(policies: Policies, payments: Payments, schedule: Schedule, step: int, weight: Floats) -> None:
    benefits = schedule.benefits
    row = schedule.rules.base
    alive = schedule.lives.alive[step]
    if benefits.pays_base[step]:
        events.pay_claim(policies.account, policies.bases[row], payments.claims, weight, alive)
    if benefits.renews[step]:
        events.renew(policies.account, policies.bases[row], schedule.credits.cap[step, row])
    if benefits.pays_balance[step]:
        events.pay_claim(policies.account, policies.balance, payments.claims, weight, alive)


@lean_inlined
def usual_lapses(policies: Policies, exits: Exits, step: int, share: Floats, memory: Floats) -> None:
    """share = 1 - (1 - the table's) (1 - the flat share)."""
    flat_share = exits.flat_share[step]
    if exits.table_number[step] == NO_TABLE:
        share[:] = flat_share
        return
    events.dynamic_lapses(policies, exits.guarantees, exits.tables[exits.table_number[step]], share, memory)
    if flat_share:
        for path in range(share.size):
            share[path] = 1 - (1 - share[path]) * (1 - flat_share)


@formula
def charge_at(exits: Exits, step: int) -> Charge:
    rate = exits.charge_rate[step]
    return Charge(
        rate, exits.is_on_premiums, exits.layer_rates[step], exits.layer_amounts[step], exits.chargeable_share
    )


@lean_inlined
def _lapse(
    policies: Policies, payments: Payments, schedule: Schedule, step: int, weight: Floats, memory: Floats
) -> None:
    """The usual share lapses, but is held back under a withdrawal rider."""
    share = memory[0]
    usual_lapses(policies, schedule.exits, step, share, memory[1])
    offered_rate = schedule.benefits.offered_rate[step]
    if offered_rate:
        events.hold_back_lapses(share, policies, policies.bases[schedule.rules.base], offered_rate)
    charge = charge_at(schedule.exits, step)
    events.surrender(policies, payments.surrender_charges, share, charge, weight, schedule.lives.alive[step], memory[1])


@lean_inlined
def take_event(
    event: int, policies: Policies, payments: Payments, schedule: Schedule, step: int, weight: Floats, memory: Floats
) -> None:
    """One of the events at the end of a step, if it is due. `memory` has shape (3, path)."""
    lives, fees, credits, rules, benefits, exits = schedule
    alive = lives.alive[step]
    if event == CONTINUOUS_FEES and fees.continuous.any():
        events.take_fees(policies, payments.fees, fees.continuous, fees.rows, weight, lives.paying[step], memory)
    elif event == DEATHS_AT_END and lives.half_of_deaths[step]:
        events.pay_deaths(policies, lives.death_bases, payments.claims, weight, lives.half_of_deaths[step], memory[0])
    elif event == FEES_IN_ARREARS and fees.in_arrears[step].any():
        events.take_fees(policies, payments.fees, fees.in_arrears[step], fees.rows, weight, alive, memory)
    elif event == ROLL_UP:
        _roll_up(policies, credits, step)
    elif event in (STEP_UP, LATE_STEP_UP):
        _step_up(policies, credits, step, event == LATE_STEP_UP)
    elif event == WITHDRAWAL and benefits.withdraws[step]:
        if step == benefits.first_withdrawal:
            policies.withdrawal_rate[:] = benefits.offered_rate[step]
        events.withdraw(policies, payments, rules, charge_at(exits, step), weight, alive, memory)
    elif event == MATURITY:
        _mature(policies, payments, schedule, step, weight)
    elif event == LAPSES and (exits.flat_share[step] or exits.table_number[step] != NO_TABLE):
        _lapse(policies, payments, schedule, step, weight, memory)
    elif event == FURTHER_PREMIUM and credits.premium[step]:
        events.pay_in(policies, credits.premium[step])


@lean_kernel
def advance(
    policies: Policies,
    payments: Payments,
    schedule: Schedule,
    first: int,
    growth: Floats,
    discount: Floats,
    start: int,
    stop: int,
    scratch: Floats,
) -> None:
    """Take some steps, changing `policies` and adding to `payments`.

    Parameters
    ----------
    first
        The number of the first step.
    growth, discount
        As in `MarketPaths`.
    start, stop
        Only the events from `start` up to `stop` happen. So a holder can be asked something between two of them, and
        a trace can show each.
    scratch
        Memory with shape (`ROWS_OF_MEMORY`, path).
    """
    lives = schedule.lives
    weight = scratch[0]
    memory = scratch[1:]
    for row in range(len(growth)):
        step = first + row
        deaths = lives.half_of_deaths[step]
        if start <= DEATHS_AT_START < stop and deaths:
            _weigh(weight, policies.in_force, discount[row])
            events.pay_deaths(policies, lives.death_bases, payments.claims, weight, deaths, memory[0])
        if start <= GROWTH < stop:
            events.grow(policies.account, growth[row], schedule.fees.kept_by_funds)
        _weigh(weight, policies.in_force, discount[row + 1])
        for event in range(max(start, CONTINUOUS_FEES), stop):
            take_event(event, policies, payments, schedule, step, weight, memory)
