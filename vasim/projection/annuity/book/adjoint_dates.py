"""The events of a date that do not depend on the market, undone with that date's rates."""

from vasim.core.arrays import Floats
from vasim.core.jit import lean_inlined
from vasim.projection.annuity import events, kernel
from vasim.projection.annuity.book import adjoint_events as undo
from vasim.projection.annuity.book.adjoint_events import Slopes
from vasim.projection.annuity.book.agenda import Agenda
from vasim.projection.annuity.book.workspace import Workspace
from vasim.projection.annuity.kernel import Schedule
from vasim.projection.kernel import NO_TABLE


@lean_inlined
def undo_event(event: int, agenda: Agenda, date: int, work: Workspace, discount: Floats, slopes: Slopes) -> None:
    """As `kernel.take_event`. A further premium, which only adds, leaves the slopes as they are."""
    lives, fees, credits, rules, _, _ = agenda.schedule
    policies = work.policies
    weight = work.weight
    memory = work.memory
    if event == kernel.DEATHS_AT_START:
        undo.pay_deaths(policies, lives.death_bases, slopes, weight, discount, agenda.deaths_at_start[date], memory)
    elif event == kernel.DEATHS_AT_END:
        undo.pay_deaths(policies, lives.death_bases, slopes, weight, discount, lives.half_of_deaths[date], memory)
    elif event == kernel.CONTINUOUS_FEES:
        undo.take_fees(policies, slopes, fees.continuous, fees.rows, weight, discount, lives.paying[date], memory)
    elif event == kernel.FEES_IN_ARREARS:
        undo.take_fees(policies, slopes, fees.in_arrears[date], fees.rows, weight, discount, lives.alive[date], memory)
    elif event == kernel.WITHDRAWAL:
        undo.withdraw(policies, slopes, rules, weight, discount, lives.alive[date], memory)
    elif event == kernel.MATURITY:
        _undo_maturity(agenda.schedule, date, work, discount, slopes)
    elif event == kernel.LAPSES:
        _undo_lapses(agenda.schedule, date, work, discount, slopes)
    elif event == kernel.ROLL_UP:
        for row, base in enumerate(policies.bases):
            rate = credits.rollup_rate[date, row]
            amount = credits.rollup_amount[date, row]
            stops = credits.rollup_stops[row]
            if rate or amount:
                undo.roll_up(
                    base, policies.withdrawal_rate, slopes.bases[row], rate, amount, stops, credits.cap[date, row]
                )
    elif event in (kernel.STEP_UP, kernel.LATE_STEP_UP):
        for row, base in enumerate(policies.bases):
            if credits.steps_up[date, row] and credits.steps_up_late[row] == (event == kernel.LATE_STEP_UP):
                undo.step_up(base, policies.account, slopes.bases[row], slopes.account, credits.cap[date, row])


@lean_inlined
def _undo_maturity(schedule: Schedule, date: int, work: Workspace, discount: Floats, slopes: Slopes) -> None:
    """The claim on a balance, a renewal and the claim on the base, which is the reverse of their order."""
    row = schedule.rules.base
    account = work.policies.account
    base = work.policies.bases[row]
    alive = schedule.lives.alive[date]
    if schedule.benefits.pays_balance[date]:
        undo.pay_claim(account, work.policies.balance, slopes, slopes.balance, work.weight, discount, alive)
    if schedule.benefits.renews[date]:
        undo.renew(account, base, slopes.account, slopes.bases[row], schedule.credits.cap[date, row])
    if schedule.benefits.pays_base[date]:
        undo.pay_claim(account, base, slopes, slopes.bases[row], work.weight, discount, alive)


@lean_inlined
def _undo_lapses(schedule: Schedule, date: int, work: Workspace, discount: Floats, slopes: Slopes) -> None:
    """The share who lapse is worked out again. Its slope then passes to the account and bases that it depends on."""
    policies = work.policies
    exits = schedule.exits
    offered_rate = schedule.benefits.offered_rate[date]
    in_share = work.memory[0]
    usual_share = work.memory[1]
    share = work.memory[2]
    kernel.usual_lapses(policies, exits, date, usual_share, share)
    for path in range(share.size):
        share[path] = usual_share[path]
    if offered_rate:
        events.hold_back_lapses(share, policies, policies.bases[schedule.rules.base], offered_rate)

    charge = kernel.charge_at(exits, date)
    alive = schedule.lives.alive[date]
    undo.surrender(policies, slopes, share, in_share, charge, work.weight, discount, alive, work.memory[3])
    if offered_rate:
        undo.hold_back_lapses(usual_share, policies, schedule.rules.base, offered_rate, in_share, slopes)
    if exits.table_number[date] != NO_TABLE:
        table = exits.tables[exits.table_number[date]]
        undo.dynamic_lapses(
            policies, exits.guarantees, table, 1 - exits.flat_share[date], in_share, slopes, work.memory[1:]
        )
