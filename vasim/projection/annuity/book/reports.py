"""What the book's projection adds up of each policy. Arrays without a stated shape have shape (path,)."""

from typing import NamedTuple

import numpy as np

from vasim.contracts.annuity.rules import BASE_FEE
from vasim.core.arrays import Bools, Floats, Ints
from vasim.core.jit import lean_helper, lean_inlined
from vasim.projection.annuity import events
from vasim.projection.annuity.book.workspace import (
    ACCOUNT,
    BASES,
    BASKET,
    FIRST_FUND,
    IN_FORCE,
    Workspace,
    add_multiple,
    count_held,
)
from vasim.projection.annuity.kernel import Schedule
from vasim.projection.outgo import ACCOUNTS, CLAIMS, EXPENSES, NET_OUTGO, POLICIES, Expenses, half_of_expenses

FIGURES = ("liability", "fees", "surrender_charges", "base_fees", "in_force", "withdrawals", "account")
"""What a report has. The amounts paid are those since the last report."""
NO_RESERVE = Expenses(np.empty(0), 0.0)


class Reports(NamedTuple):
    """Where the policies' figures are added up."""

    sums: Floats
    """Shape (slot, report, figure, path), with the first so many of `FIGURES`, or for a reserve of `OUTGO`. After all
    the `FIGURES` there may be a row for each fee."""
    steps_to_a_report: int
    """The last date has one too."""
    slots: Ints
    amount_weights: Floats
    count_weights: Floats
    counts_at_the_end: Bools
    """Whether a policy is still counted as in force on its last date. These four have shape (policy,)."""
    last_states: Floats
    """Shape (policy or 0, row): receives `Workspace.state` on the first path, and then each fund's share."""
    holdings: Floats
    """Shape (step from today or 0, fund + 1, path): receives the sums over the policies in force of the value of each
    fund, and last of the main benefit base. It needs a report on every step."""
    expenses: Expenses = NO_RESERVE
    """With them the reports are for a reserve, and yearly."""


@lean_helper
def add_figures(reports: Reports, policy: int, number: int, alive: float, first_path: int, work: Workspace) -> None:
    """Add the policy's `FIGURES` to their sums."""
    claims, fees, surrender_charges, withdrawals = work.payments
    liability = work.memory[0]
    rider_fees = work.memory[1]
    accounts = work.memory[2]
    rider_fees[:] = 0.0
    for fee in fees[BASE_FEE + 1 :]:
        add_multiple(rider_fees, 1.0, fee)
    for path in range(liability.size):
        liability[path] = claims[path] - rider_fees[path] - surrender_charges[path]
        accounts[path] = work.policies.in_force[path] * work.policies.account[path]

    amount = reports.amount_weights[policy]
    count = reports.count_weights[policy]
    figures = (liability, rider_fees, surrender_charges, fees[BASE_FEE], work.policies.in_force, withdrawals, accounts)
    weights = (amount, amount, amount, amount, count * alive, amount, amount * alive)
    sums = reports.sums[reports.slots[policy], number]
    paths = slice(first_path, first_path + liability.size)
    for figure in range(min(len(sums), len(figures))):
        add_multiple(sums[figure, paths], weights[figure], figures[figure])
    for row in range(len(sums) - len(figures)):
        add_multiple(sums[len(figures) + row, paths], amount, fees[row])


@lean_inlined
def add_outgo(
    reports: Reports, schedule: Schedule, policy: int, year: int, alive: float, first_path: int, work: Workspace
) -> None:
    """Add the policy's `OUTGO` of a year, but for its expenses. `alive` is 0 if it has just been paid out."""
    claims, fees, surrender_charges, _ = work.payments
    amount = reports.amount_weights[policy]
    sums = reports.sums[reports.slots[policy], year]
    paths = slice(first_path, first_path + claims.size)
    add_multiple(sums[NET_OUTGO, paths], amount, claims)
    add_multiple(sums[NET_OUTGO, paths], -amount, surrender_charges)
    for fee in fees:
        add_multiple(sums[NET_OUTGO, paths], -amount, fee)
    accounts = sums[ACCOUNTS, paths]
    for path in range(claims.size):
        accounts[path] += amount * alive * work.weight[path] * work.policies.account[path]
    if len(sums) > EXPENSES:
        add_multiple(sums[CLAIMS, paths], amount, claims)
        live = work.memory[0]
        events.mark_live(work.policies, schedule.rules.base, schedule.lives.death_bases, live)
        for path in range(live.size):
            live[path] *= work.policies.in_force[path]
        add_multiple(sums[POLICIES, paths], reports.count_weights[policy] * alive, live)


@lean_inlined  # It is called on every date, and a call would copy each field of the schedule.
def add_expenses(
    reports: Reports,
    schedule: Schedule,
    policy: int,
    step: int,
    steps: int,
    alive: float,
    first_path: int,
    work: Workspace,
) -> None:
    """Those of any year that ends or begins on this `step`, of the policy's `steps`. Both count from today."""
    per_year = reports.steps_to_a_report
    count = reports.count_weights[policy] * alive
    amount = reports.amount_weights[policy] * alive
    paid = work.memory[0]
    live = work.memory[1]
    paths = slice(first_path, first_path + paid.size)
    for year in range(max(step - 1, 0) // per_year, step // per_year + 1):
        start = year * per_year
        end = min(start + per_year, steps)
        if start == end or step not in (start, end):
            continue
        length = (end - start) / per_year
        events.mark_live(work.policies, schedule.rules.base, schedule.lives.death_bases, live)
        for path in range(paid.size):
            policies = count * live[path]
            accounts = amount * work.policies.account[path]
            paid[path] = work.weight[path] * half_of_expenses(reports.expenses, year, length, policies, accounts)
        sums = reports.sums[reports.slots[policy], year]
        add_multiple(sums[NET_OUTGO, paths], 1.0, paid)
        if len(sums) > EXPENSES:
            add_multiple(sums[EXPENSES, paths], 1.0, paid)


@lean_inlined
def add_holdings(work: Workspace, levels: Floats, amount: float, base: int, sums: Floats, first_path: int) -> None:
    """A fund's value is account x its units x its level / the basket."""
    scale = work.memory[0]
    guarantee = sums[len(work.units), first_path:]
    for path in range(scale.size):
        scale[path] = amount * work.state[IN_FORCE, path] * work.state[ACCOUNT, path] / work.state[BASKET, path]
        guarantee[path] += amount * work.state[IN_FORCE, path] * work.state[BASES + base, path]
    for fund in work.held[: count_held(work)]:
        value = sums[fund, first_path:]
        for path in range(scale.size):
            value[path] += scale[path] * work.units[fund, path] * levels[FIRST_FUND + fund, path]


@lean_inlined
def note_the_state(work: Workspace, levels: Floats, out: Floats) -> None:
    rows = len(work.state)
    for row in range(rows):
        out[row] = work.state[row, 0]
    out[rows:] = 0.0
    for fund in work.held[: count_held(work)]:
        out[rows + fund] = work.units[fund, 0] * levels[FIRST_FUND + fund, 0] / work.state[BASKET, 0]
