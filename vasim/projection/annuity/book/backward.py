"""All of a policy's Greeks on each path, from projecting it forwards and then undoing its events in turn.

With the *exposure* of a date being account x the liability's slope in it, just after the funds have grown:

    slope in the log of that date's basket = its exposure - that of the next date
    delta to a fund = the sum over dates of the slope in the basket x the fund's units x its level
    vega = likewise, with the derivative of the level in the volatility in place of the level
    slope in the interest between two dates = the later one's exposure - the present value of all from then on

Gamma has no such formula, since claims have kinks. Every index is moved at once, each up or down at random on each
path, and the change in an index's delta is divided by its own move. The other indices' moves add noise of mean 0
(Spall 1992). So all the gammas take one more pass. Arrays without a stated shape have shape (path,).
"""

from typing import NamedTuple

from vasim.core.arrays import Floats, Ints
from vasim.core.jit import lean_helper, lean_inlined, lean_kernel
from vasim.projection.annuity import kernel
from vasim.projection.annuity.book import adjoint_events as undo
from vasim.projection.annuity.book import forward
from vasim.projection.annuity.book.adjoint_dates import undo_event
from vasim.projection.annuity.book.adjoint_events import Slopes
from vasim.projection.annuity.book.agenda import (
    INCOME,
    ONLY_DEATHS,
    ORDER,
    REBALANCING,
    Agenda,
    Particulars,
    bit,
    write_agenda,
)
from vasim.projection.annuity.book.reports import Reports
from vasim.projection.annuity.book.workspace import (
    ACCOUNT,
    BASKET,
    DISCOUNT,
    FIRST_FUND,
    IN_FORCE,
    Moves,
    Strip,
    Workspace,
    add_multiple,
    count_held,
)
from vasim.projection.annuity.income import annuity_rate, chance_of_living, value_an_income


class Factors(NamedTuple):
    """What the Greeks are taken in."""

    index_shares: Floats
    """Shape (fund, index)."""
    vega_funds: Ints
    vega_indices: Ints
    """Shape (row,). After the funds, a strip has a row for each fund and index: d level / d volatility."""
    piece_ends: Floats
    """Shape (piece,): of the stretches of the curve, in years from today; the last is infinite."""
    forward_shifts: Floats
    """Shape (rho, piece): how far each rho's shift moves the forward rate there."""
    index_moves: Floats
    """Shape (index, path and some more): those for the gammas, laid out as `fund_moves` is."""
    fund_moves: Moves


class Sensitivities(NamedTuple):
    """Of one policy. Each is zeroed before a pass."""

    slopes: Slopes
    next_exposure: Floats
    in_units: Floats
    """Shape (a strip's rows from the first fund on, path): up to the next rebalancing, the sum over dates of the slope
    in the basket x that row. For a fund it is the slope in its units."""
    to_volatilities: Floats
    """Shape (index, path)."""
    to_interest: Floats
    """Shape (piece, path): to the forward rate."""
    all_rows: Floats
    """Shape (row, path): the memory of all these."""
    by_date: Floats
    """Shape (step from today or 0, fund and piece, path of the batch): receives, for what is still to come after each
    date, the sums over policies of each fund's delta and then each piece's rho. With it there are no gammas."""


@lean_kernel
def differentiate_policies(
    agenda: Agenda,
    particulars: Particulars,
    strip: Strip,
    unmoved: Moves,
    reports: Reports,
    work: Workspace,
    factors: Factors,
    found: Sensitivities,
    greeks: Floats,
) -> None:
    """As `project_policies`, and also add the deltas, gammas, vegas and rhos to the last rows of `greeks`.

    That has shape (slot, row, path).
    """
    indices = factors.index_shares.shape[1]
    vegas = len(found.to_volatilities)
    first_rho = greeks.shape[1] - len(factors.forward_shifts)
    first_vega = first_rho - vegas
    first_gamma = first_vega - indices
    first_delta = first_gamma - indices
    paths = slice(strip.first_path, strip.first_path + work.weight.size)
    for policy in range(particulars.today.size):
        write_agenda(agenda, particulars, policy, reports.steps_to_a_report)
        own = greeks[reports.slots[policy]]
        amount = reports.amount_weights[policy]
        first_move = factors.fund_moves.offsets[policy] + strip.first_path
        for is_moved in (False, True):
            moves = factors.fund_moves if is_moved else unmoved
            taped = forward.project_policy(agenda, particulars, policy, strip, moves, reports, work, not is_moved)
            _undo_policy(agenda, particulars, policy, strip, moves, work, factors, found, taped, not is_moved, amount)
            if len(found.by_date):
                break
            for index in range(indices):
                delta = work.memory[0]
                _delta(found, factors, index, work, moves.factors, moves.offsets[policy] + strip.first_path, delta)
                # gamma = (the moved delta - the delta) / the move
                gamma = own[first_gamma + index, paths]
                move = factors.index_moves[index, first_move:]
                for path in range(delta.size):
                    gamma[path] += (amount if is_moved else -amount) * delta[path] / move[path]
                if not is_moved:
                    add_multiple(own[first_delta + index, paths], amount, delta)
            if is_moved:
                continue
            for index in range(vegas):
                add_multiple(own[first_vega + index, paths], amount, found.to_volatilities[index])
            for rho, shifts in enumerate(factors.forward_shifts):
                for piece, shift in enumerate(shifts):
                    if shift:
                        add_multiple(own[first_rho + rho, paths], amount * shift, found.to_interest[piece])


@lean_inlined
def _delta(
    found: Sensitivities, factors: Factors, index: int, work: Workspace, moves: Floats, first_move: int, out: Floats
) -> None:
    """The sum over funds of their share in the index x their delta, for a move of what they held before any move."""
    out[:] = 0.0
    for fund in work.held[: count_held(work)]:
        share = factors.index_shares[fund, index]
        move = moves[fund, first_move:]
        for path in range(out.size if share else 0):
            out[path] += share * found.in_units[fund, path] * work.units[fund, path] / move[path]


@lean_helper
def _undo_policy(
    agenda: Agenda,
    particulars: Particulars,
    policy: int,
    strip: Strip,
    moves: Moves,
    work: Workspace,
    factors: Factors,
    found: Sensitivities,
    taped: int,
    in_full: bool,
    amount: float,
) -> None:
    """From the last date back to today, restoring the state from the tape. Unless `in_full`, only for the deltas."""
    for row in found.all_rows:
        row[:] = 0.0
    today = particulars.today[policy]
    for date in range(particulars.last[policy], today - 1, -1):
        due = agenda.events[date]
        if len(found.by_date) and date < particulars.last[policy]:
            _add_by_date(work, found, amount, found.by_date[date - today], strip.first_path)
        if due == bit(ONLY_DEATHS) and agenda.events[date + 1] != due:
            _undo_quiet_deaths(agenda, date, today, strip, work, factors, found, in_full)
        if not due & bit(kernel.GROWTH):
            continue
        levels = strip.levels[date - today]
        forward.weigh(work, levels)
        for event in ORDER[::-1]:
            if not due & bit(event):
                continue
            if event == kernel.GROWTH:
                earlier = _last_date_with(kernel.GROWTH, agenda, today, date)
                years = ((earlier - today) / agenda.steps_per_year, (date - today) / agenda.steps_per_year)
                _undo_growth(work, levels, years, factors, found, in_full)
                taped = _restore_before_growth(work, found.slopes, taped)
                continue
            taped = _restore(work, event, taped)
            if event == REBALANCING:
                _undo_rebalancing(work, levels, factors, found, in_full)
                earlier = _last_date_with(REBALANCING, agenda, today, date)
                if earlier == today:
                    forward.hold_todays_funds(particulars, policy, moves, strip.first_path, work)
                else:
                    forward.rebalance(agenda.allocation, strip.levels[earlier - today], work)
            elif event == INCOME:
                _undo_income(agenda, particulars, policy, date, strip, work, factors, found, in_full)
            else:
                if event == kernel.LAPSES:
                    forward.weigh(work, levels)
                undo_event(event, agenda, date, work, levels[DISCOUNT], found.slopes)
    if in_full:
        _add_vegas(work, strip.levels[0], factors, found)


@lean_inlined
def _add_by_date(work: Workspace, found: Sensitivities, amount: float, sums: Floats, first_path: int) -> None:
    for fund in work.held[: count_held(work)]:
        delta = sums[fund, first_path:]
        for path in range(work.weight.size):
            delta[path] += amount * found.in_units[fund, path] * work.units[fund, path]
    for piece, rho in enumerate(found.to_interest):
        add_multiple(sums[len(work.units) + piece, first_path : first_path + rho.size], amount, rho)


@lean_inlined
def _last_date_with(event: int, agenda: Agenda, today: int, date: int) -> int:
    """Before this `date`; today if there is none."""
    earlier = max(date - 1, today)
    while earlier > today and not agenda.events[earlier] & bit(event):
        earlier -= 1
    return earlier


@lean_inlined
def _restore(work: Workspace, event: int, taped: int) -> int:
    """Take the rows of the state that the `event` changed off the tape. Gives how many rows are left on it."""
    first, stop = forward.rows_changed(event, len(work.state))
    taped -= stop - first
    for row in range(first, stop):
        for path in range(work.weight.size):
            work.state[row, path] = work.tape[taped + row - first, path]
    return taped


@lean_inlined
def _restore_before_growth(work: Workspace, slopes: Slopes, taped: int) -> int:
    """The slope in the account before it is that after it, times the growth."""
    _, stop = forward.rows_changed(kernel.GROWTH, len(work.state))
    basket_before = work.tape[taped - (stop - BASKET)]
    for path in range(basket_before.size):
        slopes.account[path] *= work.state[BASKET, path] / basket_before[path]
    return _restore(work, kernel.GROWTH, taped)


@lean_inlined
def _undo_growth(
    work: Workspace, levels: Floats, years: tuple[float, float], factors: Factors, found: Sensitivities, in_full: bool
) -> None:
    """Given the state after it. `years` are from today to the date on which it began, and to this one."""
    in_basket = work.memory[0]
    in_interest = work.memory[1]
    for path in range(in_basket.size):
        exposure = found.slopes.account[path] * work.state[ACCOUNT, path]
        in_basket[path] = (exposure - found.next_exposure[path]) / work.state[BASKET, path]
        found.next_exposure[path] = exposure
    _undo_basket(work, levels, in_basket, factors, found, in_full)
    if in_full:
        for path in range(in_basket.size):
            in_interest[path] = found.next_exposure[path] - found.slopes.in_force[path] * work.state[IN_FORCE, path]
        _add_interest(in_interest, years[0], years[1], factors, found)


@lean_inlined
def _undo_basket(
    work: Workspace, levels: Floats, in_basket: Floats, factors: Factors, found: Sensitivities, in_full: bool
) -> None:
    """basket = the sum of units x level, so each row of `in_units` gains the slope in the basket x that row."""
    funds = len(work.units)
    for fund in work.held[: count_held(work)]:
        _add_product(found.in_units[fund], in_basket, levels[FIRST_FUND + fund])
        for row in range(factors.vega_funds.size if in_full else 0):
            if factors.vega_funds[row] == fund:
                _add_product(found.in_units[funds + row], in_basket, levels[FIRST_FUND + funds + row])


@lean_inlined
def _add_product(total: Floats, one: Floats, other: Floats) -> None:
    for path in range(total.size):
        total[path] += one[path] * other[path]


@lean_inlined
def _undo_quiet_deaths(
    agenda: Agenda,
    date: int,
    today: int,
    strip: Strip,
    work: Workspace,
    factors: Factors,
    found: Sensitivities,
    in_full: bool,
) -> None:
    """Those of this date and of the quiet ones before it.

    With w = discount x deaths where there is a claim, one policy's claims are the sum of w (benefit - scale x basket).
    """
    scale = work.memory[0]
    benefit = work.memory[1]
    basket = work.memory[2]
    weight = work.memory[3]
    sum_of_weights = work.memory[4]
    sum_of_baskets = work.memory[5]
    slope = work.memory[6]
    in_force = work.state[IN_FORCE]
    forward.begin_quiet_dates(agenda, work, scale, benefit)
    sum_of_weights[:] = 0.0
    sum_of_baskets[:] = 0.0
    start = _last_date_with(kernel.GROWTH, agenda, today, date)
    for quiet in range(start + 1, date + 1):
        levels = strip.levels[quiet - today]
        deaths = agenda.schedule.lives.half_of_deaths[quiet]
        forward.value_the_basket(work, levels, basket)
        for path in range(basket.size):
            weight[path] = levels[DISCOUNT, path] * deaths if benefit[path] > scale[path] * basket[path] else 0.0
            sum_of_weights[path] += weight[path]
            sum_of_baskets[path] += weight[path] * basket[path]
        for path in range(basket.size):
            slope[path] = -in_force[path] * weight[path] * scale[path]
        _undo_basket(work, levels, slope, factors, found, in_full)
        if in_full:  # The account earns what the claim is discounted at, so only the benefit feels the interest.
            for path in range(basket.size):
                slope[path] = -in_force[path] * weight[path] * benefit[path]
            per_year = agenda.steps_per_year
            _add_interest(slope, (start - today) / per_year, (quiet - today) / per_year, factors, found)

    for path in range(basket.size):
        found.slopes.in_force[path] += benefit[path] * sum_of_weights[path] - scale[path] * sum_of_baskets[path]
        slope[path] = in_force[path] * sum_of_weights[path]
    for path in range(basket.size):
        in_account = -in_force[path] * sum_of_baskets[path] / work.state[BASKET, path]
        found.slopes.account[path] += in_account
        found.next_exposure[path] += in_account * work.state[ACCOUNT, path]
    undo.greatest_base(work.policies.bases, agenda.schedule.lives.death_bases, benefit, slope, found.slopes)


@lean_inlined
def _add_vegas(work: Workspace, levels: Floats, factors: Factors, found: Sensitivities) -> None:
    """From the dates on which the funds had these units, which were bought at these `levels`.

    A higher level then means fewer units, so vega = units x (in its row - in the units x d level / level).
    """
    funds = len(work.units)
    for fund in work.held[: count_held(work)]:
        for row in range(factors.vega_funds.size):
            if factors.vega_funds[row] == fund:
                vega = found.to_volatilities[factors.vega_indices[row]]
                for path in range(vega.size):
                    rise = levels[FIRST_FUND + funds + row, path] / levels[FIRST_FUND + fund, path]
                    slope = found.in_units[funds + row, path] - found.in_units[fund, path] * rise
                    vega[path] += work.units[fund, path] * slope


@lean_inlined
def _add_interest(slope: Floats, start: float, end: float, factors: Factors, found: Sensitivities) -> None:
    """A `slope` in the interest between two times is one in each piece's forward rate, times the years they share."""
    for piece, piece_end in enumerate(factors.piece_ends):
        if start < min(piece_end, end):
            add_multiple(found.to_interest[piece], min(piece_end, end) - start, slope)
            start = piece_end


@lean_inlined
def _undo_rebalancing(work: Workspace, levels: Floats, factors: Factors, found: Sensitivities, in_full: bool) -> None:
    """Units are bought at this date's levels, so only the funds' growth since then counts, and no move today does."""
    if in_full:
        _add_vegas(work, levels, factors, found)
    for row in found.in_units:
        row[:] = 0.0
    found.next_exposure[:] = 0.0  # The next growth is from a basket of exactly 1.


@lean_inlined
def _undo_income(
    agenda: Agenda,
    particulars: Particulars,
    policy: int,
    date: int,
    strip: Strip,
    work: Workspace,
    factors: Factors,
    found: Sensitivities,
    in_full: bool,
) -> None:
    """The claim at the term. The interest of each later year discounts all the payments beyond it."""
    step = date - particulars.today[policy]
    row = agenda.schedule.rules.base
    base = work.policies.bases[row]
    per_unit = work.memory[0]
    income = work.memory[1]
    in_income = work.memory[2]
    in_interest = work.memory[3]
    annuitant = forward.annuitant_on(agenda, particulars, policy, step)
    bonds = strip.bonds[strip.bond_tables[step]]
    value_an_income(agenda.income, annuitant, bonds, per_unit)
    for path in range(base.size):
        income[path] = base[path] * per_unit[path]
    in_income[:] = 0.0
    alive = agenda.schedule.lives.alive[date]
    discount = strip.levels[step, DISCOUNT]
    undo.pay_claim(work.policies.account, income, found.slopes, in_income, work.weight, discount, alive)
    for path in range(base.size):
        found.slopes.bases[row, path] += in_income[path] * per_unit[path]
        in_income[path] *= base[path]
    if not in_full:
        return

    rate = annuity_rate(agenda.income, annuitant, len(bonds))
    in_interest[:] = 0.0
    for year in range(len(bonds) - 1, 0, -1):
        payment = rate * chance_of_living(annuitant.alive, year * agenda.steps_per_year)
        if not payment:
            continue
        if bonds.shape[1] == 1:
            add_multiple(in_interest, -payment * bonds[year, 0], in_income)
        else:
            for path in range(base.size):
                in_interest[path] -= payment * bonds[year, path] * in_income[path]
        paid_at = step / agenda.steps_per_year + year
        _add_interest(in_interest, paid_at - 1, paid_at, factors, found)
