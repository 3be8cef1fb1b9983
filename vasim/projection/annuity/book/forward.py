"""The projection of a book's policies, one after another, on a strip of paths that stays in the processor's cache.

A fund's level is shared by all policies. While money leaves the funds in proportion, an account is one scale factor
times its *basket*, the sum over funds of units x level. So the account need be worked out only on dates with an event.
The events are those of a single annuity, in `events.py`. Arrays without a stated shape have shape (path,).
"""

from vasim.contracts.formulas import claim
from vasim.core.arrays import Floats, Ints
from vasim.core.jit import formula, lean_helper, lean_inlined, lean_kernel
from vasim.projection.annuity import events, kernel
from vasim.projection.annuity.book.agenda import (
    FIRST_WITHDRAWAL,
    INCOME,
    ONLY_DEATHS,
    ORDER,
    REBALANCING,
    REPORT,
    SURRENDER_AT_A_THRESHOLD,
    Agenda,
    Particulars,
    bit,
    write_agenda,
)
from vasim.projection.annuity.book.reports import (
    Reports,
    add_expenses,
    add_figures,
    add_holdings,
    add_outgo,
    note_the_state,
)
from vasim.projection.annuity.book.workspace import (
    ACCOUNT,
    BALANCE,
    BASES,
    BASKET,
    DISCOUNT,
    FIRST_FUND,
    IN_FORCE,
    NO_MORE,
    PREMIUMS,
    WITHDRAWAL_RATE,
    Moves,
    Strip,
    Workspace,
    count_held,
)
from vasim.projection.annuity.events import Payments
from vasim.projection.annuity.income import Annuitant, value_an_income


@lean_kernel
def project_policies(
    agenda: Agenda, particulars: Particulars, strip: Strip, moves: Moves, reports: Reports, work: Workspace
) -> None:
    """Add every policy's figures to the `reports`."""
    for policy in range(particulars.today.size):
        write_agenda(agenda, particulars, policy, reports.steps_to_a_report)
        project_policy(agenda, particulars, policy, strip, moves, reports, work, is_reported=bool(reports.sums.size))
        if len(reports.last_states):
            steps = particulars.last[policy] - particulars.today[policy]
            note_the_state(work, strip.levels[steps], reports.last_states[policy])


@lean_helper
def project_policy(
    agenda: Agenda,
    particulars: Particulars,
    policy: int,
    strip: Strip,
    moves: Moves,
    reports: Reports,
    work: Workspace,
    is_reported: bool,
) -> int:
    """From today to its last date, once its agenda is written. Gives how many rows of the tape it has filled."""
    today = particulars.today[policy]
    _begin(particulars, policy, work)
    hold_todays_funds(particulars, policy, moves, strip.first_path, work)
    schedule = agenda.schedule
    policies = work.policies
    claims = work.payments.claims
    is_for_a_reserve = reports.expenses.amounts.size > 0
    has_expenses = is_for_a_reserve and (reports.expenses.amounts[0] > 0 or reports.expenses.rate > 0)
    taped = 0
    reported = 0
    for date in range(today, particulars.last[policy] + 1):
        due = agenda.events[date]
        if due == bit(ONLY_DEATHS) and agenda.events[date - 1] != due and is_reported:
            _pay_quiet_deaths(agenda, date, today, strip, work)
        if not due & bit(kernel.GROWTH):
            continue
        levels = strip.levels[date - today]
        for event in ORDER:
            if not due & bit(event):
                continue
            if len(work.tape):
                taped = _keep(work, event, taped)
            if event == kernel.GROWTH:
                _grow(work, levels)
            elif event == kernel.DEATHS_AT_START:
                deaths = agenda.deaths_at_start[date]
                events.pay_deaths(policies, schedule.lives.death_bases, claims, work.weight, deaths, work.memory[0])
            elif event == FIRST_WITHDRAWAL:
                policies.withdrawal_rate[:] = schedule.benefits.offered_rate[date]
            elif event == INCOME:
                _take_income(agenda, particulars, policy, date, strip, work)
            elif event == SURRENDER_AT_A_THRESHOLD:
                _surrender(agenda, date, work)
            elif event == REBALANCING:
                rebalance(agenda.allocation, levels, work)
                work.state[BASKET] = 1.0
            elif event == REPORT:
                is_counted = date < particulars.last[policy] or reports.counts_at_the_end[policy]
                alive = schedule.lives.alive[date] if is_counted else 0.0
                if is_reported and is_for_a_reserve:
                    add_outgo(reports, schedule, policy, reported, alive, strip.first_path, work)
                elif is_reported:
                    add_figures(reports, policy, reported, alive, strip.first_path, work)
                _clear(work.payments)
                reported += 1
            else:
                kernel.take_event(event, policies, work.payments, schedule, date, work.weight, work.memory)
            if event in (INCOME, kernel.LAPSES, SURRENDER_AT_A_THRESHOLD):
                weigh(work, levels)
        if has_expenses:
            steps = particulars.last[policy] - today
            add_expenses(
                reports, schedule, policy, date - today, steps, schedule.lives.alive[date], strip.first_path, work
            )
        if len(reports.holdings) and date < particulars.last[policy]:
            amount = reports.amount_weights[policy] * schedule.lives.alive[date]
            add_holdings(work, levels, amount, schedule.rules.base, reports.holdings[date - today], strip.first_path)
    return taped


@lean_inlined
def _begin(particulars: Particulars, policy: int, work: Workspace) -> None:
    work.state[IN_FORCE] = 1.0
    work.state[BASKET] = 1.0
    work.state[ACCOUNT] = particulars.account[policy]
    work.state[BALANCE] = particulars.balance[policy]
    work.state[WITHDRAWAL_RATE] = particulars.withdrawal_rate[policy]
    work.state[PREMIUMS] = particulars.premiums[policy]
    for row in range(len(work.policies.bases)):
        work.state[BASES + row] = particulars.bases[policy, row]


@lean_helper
def hold_todays_funds(particulars: Particulars, policy: int, moves: Moves, first_path: int, work: Workspace) -> None:
    """units = the fund's share of the account x its move. The first growth, from a basket of 1, then moves it."""
    _list_the_funds(particulars.fund_shares[policy], work.held)
    for fund in work.held[: count_held(work)]:
        share = particulars.fund_shares[policy, fund]
        factors = moves.factors[fund, moves.offsets[policy] + first_path :]
        for path in range(work.weight.size):
            work.units[fund, path] = share * factors[path]


@lean_helper
def rebalance(allocation: Floats, levels: Floats, work: Workspace) -> None:
    """units = the fund's share in the allocation / its level, which makes the basket 1."""
    _list_the_funds(allocation, work.held)
    for fund in work.held[: count_held(work)]:
        for path in range(work.weight.size):
            work.units[fund, path] = allocation[fund] / levels[FIRST_FUND + fund, path]


@lean_inlined
def _list_the_funds(shares: Floats, held: Ints) -> None:
    count = 0
    for fund, share in enumerate(shares):
        if share > 0:
            held[count] = fund
            count += 1
    held[count] = NO_MORE


@lean_inlined
def value_the_basket(work: Workspace, levels: Floats, out: Floats) -> None:
    """The sum of units x level. Two funds are taken at a time, since going over the sum is half of the work."""
    units = work.units
    funds = levels[FIRST_FUND:]
    count = count_held(work)
    one = work.held[0]
    if count % 2:
        for path in range(out.size):
            out[path] = units[one, path] * funds[one, path]
    else:
        other = work.held[1]
        for path in range(out.size):
            out[path] = units[one, path] * funds[one, path] + units[other, path] * funds[other, path]
    for at in range(2 - count % 2, count, 2):
        one = work.held[at]
        other = work.held[at + 1]
        for path in range(out.size):
            out[path] += units[one, path] * funds[one, path] + units[other, path] * funds[other, path]


@lean_inlined
def _grow(work: Workspace, levels: Floats) -> None:
    """account <- account x the basket now / the basket when the account was last worked out."""
    basket = work.memory[0]
    value_the_basket(work, levels, basket)
    for path in range(basket.size):
        work.state[ACCOUNT, path] *= basket[path] / work.state[BASKET, path]
        work.state[BASKET, path] = basket[path]
    weigh(work, levels)


@lean_inlined
def begin_quiet_dates(agenda: Agenda, work: Workspace, scale: Floats, benefit: Floats) -> None:
    """Until the next other event, the account is `scale` x the basket, and the death `benefit` stays as it is."""
    events.greatest_base(work.policies.bases, agenda.schedule.lives.death_bases, benefit)
    for path in range(scale.size):
        scale[path] = work.state[ACCOUNT, path] / work.state[BASKET, path]


@lean_inlined
def _pay_quiet_deaths(agenda: Agenda, date: int, today: int, strip: Strip, work: Workspace) -> None:
    """On this date and the quiet ones that follow it: claims += in force x discount x deaths x the claim."""
    scale = work.memory[0]
    benefit = work.memory[1]
    basket = work.memory[2]
    of_one = work.memory[3]
    begin_quiet_dates(agenda, work, scale, benefit)
    of_one[:] = 0.0
    while agenda.events[date] == bit(ONLY_DEATHS):
        levels = strip.levels[date - today]
        deaths = agenda.schedule.lives.half_of_deaths[date]
        value_the_basket(work, levels, basket)
        for path in range(basket.size):
            of_one[path] += levels[DISCOUNT, path] * deaths * claim(benefit[path], scale[path] * basket[path])
        date += 1
    for path in range(basket.size):
        work.payments.claims[path] += work.state[IN_FORCE, path] * of_one[path]


@lean_inlined
def weigh(work: Workspace, levels: Floats) -> None:
    for path in range(work.weight.size):
        work.weight[path] = work.state[IN_FORCE, path] * levels[DISCOUNT, path]


@lean_inlined
def annuitant_on(agenda: Agenda, particulars: Particulars, policy: int, step: int) -> Annuitant:
    """A policy's holder, so many steps from today."""
    alive = particulars.alive[policy][step:]
    return Annuitant(alive, particulars.alive_by_the_table[policy][step:], agenda.steps_per_year)


@lean_inlined
def _take_income(
    agenda: Agenda, particulars: Particulars, policy: int, date: int, strip: Strip, work: Workspace
) -> None:
    """Everyone does on the last date, and within a window the share who annuitise."""
    income = work.memory[0]
    step = date - particulars.today[policy]
    bonds = strip.bonds[strip.bond_tables[step]]
    value_an_income(agenda.income, annuitant_on(agenda, particulars, policy, step), bonds, income)
    for path in range(income.size):
        income[path] *= work.policies.bases[agenda.schedule.rules.base, path]
    alive = agenda.schedule.lives.alive[date]
    if date == particulars.last[policy] and particulars.matures[policy]:
        events.pay_claim(work.policies.account, income, work.payments.claims, work.weight, alive)
    else:
        events.annuitise(work.policies, income, work.payments.claims, work.weight, alive, agenda.annuitisation)


@lean_inlined
def _surrender(agenda: Agenda, date: int, work: Workspace) -> None:
    """All leave where the account, less any charge on premiums, has reached threshold x guarantee."""
    schedule = agenda.schedule
    policies = work.policies
    leaves = work.memory[0]
    on_premiums = work.memory[1]
    charge = kernel.charge_at(schedule.exits, date)
    on_premiums[:] = 0.0
    if charge.is_on_premiums:
        events.kept_on_surrender(policies, charge, on_premiums)
    events.greatest_base(policies.bases, schedule.exits.guarantees, leaves)
    for path in range(leaves.size):
        judged = policies.account[path] - on_premiums[path]
        leaves[path] = 1.0 if judged >= agenda.thresholds[date] * leaves[path] else 0.0
    alive = schedule.lives.alive[date]
    events.surrender(policies, work.payments.surrender_charges, leaves, charge, work.weight, alive, work.memory[1])


@lean_inlined
def _clear(payments: Payments) -> None:
    payments.claims[:] = 0.0
    payments.surrender_charges[:] = 0.0
    payments.withdrawals[:] = 0.0
    for fee in payments.fees:
        fee[:] = 0.0


@formula
def rows_changed(event: int, rows: int) -> tuple[int, int]:
    """The first row of the state that an event may change, and the one after the last."""
    if event == kernel.GROWTH:
        return BASKET, ACCOUNT + 1
    if event == REBALANCING:
        return BASKET, BASKET + 1
    if event in (kernel.CONTINUOUS_FEES, kernel.FEES_IN_ARREARS):
        return ACCOUNT, ACCOUNT + 1
    if event in (kernel.ROLL_UP, kernel.STEP_UP, kernel.LATE_STEP_UP):
        return BASES, rows
    if event == FIRST_WITHDRAWAL:
        return WITHDRAWAL_RATE, WITHDRAWAL_RATE + 1
    if event in (kernel.WITHDRAWAL, kernel.MATURITY):  # An excess would take premiums too, but is never undone.
        return ACCOUNT, rows
    if event == kernel.FURTHER_PREMIUM:
        return PREMIUMS, rows
    if event == kernel.LAPSES:
        return IN_FORCE, IN_FORCE + 1
    return 0, 0


@lean_inlined
def _keep(work: Workspace, event: int, taped: int) -> int:
    first, stop = rows_changed(event, len(work.state))
    for row in range(first, stop):
        for path in range(work.weight.size):
            work.tape[taped + row - first, path] = work.state[row, path]
    return taped + stop - first
