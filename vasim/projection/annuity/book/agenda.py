"""What is due on each of a policy's dates.

Policies of one product share a schedule, in which a *date* is a number of steps from issue. Before each is projected,
what depends on its own age, term and duration is written into that. Most dates have nothing due, and are passed over.
"""

from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Bools, Floats, Ints
from vasim.core.calendar import SAME_DATE
from vasim.core.jit import formula, lean_helper, lean_inlined
from vasim.projection.annuity import kernel
from vasim.projection.annuity.income import IncomeTerms
from vasim.projection.annuity.kernel import Credits, Schedule
from vasim.projection.kernel import NO_TABLE

# The events that a book has besides those of `kernel`.
FIRST_WITHDRAWAL = kernel.END_OF_STEP + 1
INCOME = kernel.END_OF_STEP + 2
SURRENDER_AT_A_THRESHOLD = kernel.END_OF_STEP + 3
REPORT = kernel.END_OF_STEP + 4
REBALANCING = kernel.END_OF_STEP + 5
ONLY_DEATHS = kernel.END_OF_STEP + 6
"""On a *quiet* date, which has no other event. The state then need not be worked out."""

ORDER = np.array(
    [
        kernel.GROWTH,
        kernel.CONTINUOUS_FEES,
        kernel.DEATHS_AT_END,
        kernel.FEES_IN_ARREARS,
        kernel.ROLL_UP,
        kernel.STEP_UP,
        FIRST_WITHDRAWAL,
        kernel.WITHDRAWAL,
        kernel.LATE_STEP_UP,
        INCOME,
        kernel.MATURITY,
        kernel.LAPSES,
        SURRENDER_AT_A_THRESHOLD,
        kernel.FURTHER_PREMIUM,
        REBALANCING,
        REPORT,
        kernel.DEATHS_AT_START,
    ]
)
"""Of the events of a date. The deaths that come last are those at the start of the next step."""


class Particulars(NamedTuple):
    """Some policies of one product, under one kind of holder. Shape (policy,), unless stated."""

    today: Ints
    last: Ints
    matures: Bools
    """On the last date."""
    renews_every: Ints
    """Steps; 0 for never."""
    first_withdrawal: Ints
    """Its date, which may be past."""
    last_roll_up: Ints
    last_step_up: Ints
    """Shape (policy, base): the last date on which the holder is young enough."""
    age: Floats
    """At issue."""
    alive: Floats
    """Shape (policy, step from today): the chance of it, for one who is alive today."""
    alive_by_the_table: Floats
    account: Floats
    fund_shares: Floats
    """Shape (policy, fund)."""
    bases: Floats
    """Shape (policy, base)."""
    balance: Floats
    withdrawal_rate: Floats
    premiums: Floats
    charge_rate_today: Floats
    """On the account, or on those premiums together."""


class Agenda(NamedTuple):
    """Of one product and one kind of holder. Arrays have shape (date,), unless stated."""

    steps_per_year: int
    usual_events: Ints
    """A bit for each event that is due, whatever the policy."""
    events_at_maturity: int
    usual_credits: Credits
    """Without the limits on age."""
    usual_flat_lapses: Floats
    usual_lapse_tables: Ints
    usual_charge_rates: Floats
    usual_layer_rates: Floats
    """Shape (date, layer)."""
    mass_lapses: Floats
    """By steps from today, which is the first."""
    thresholds: Floats
    """The account / guarantee from which holders surrender."""
    band_ages: Floats
    band_rates: Floats
    """Shape (band,): of withdrawals; empty without such a rider."""
    has_a_balance: bool
    takes_an_excess: bool
    income: IncomeTerms
    annuitisation: float
    allocation: Floats
    """Shape (fund,)."""

    # These are written for each policy in turn, as parts of the schedule are.
    schedule: Schedule
    events: Ints
    deaths_at_start: Floats
    """Of the step that follows the date."""


@formula
def bit(event: int) -> int:
    return 1 << event


_AFTER_MATURITY = bit(kernel.LAPSES) | bit(SURRENDER_AT_A_THRESHOLD) | bit(INCOME)
_CREDITS = bit(kernel.ROLL_UP) | bit(kernel.STEP_UP) | bit(kernel.LATE_STEP_UP)


@lean_helper
def write_agenda(agenda: Agenda, particulars: Particulars, policy: int, steps_to_a_report: int) -> None:
    """Make the agenda that of one policy, from today to its last date."""
    today = particulars.today[policy]
    last = particulars.last[policy]
    _write_events(agenda, particulars, policy)
    for date in range(today + steps_to_a_report, last, steps_to_a_report):
        agenda.events[date] |= bit(REPORT)
    agenda.events[last] |= bit(REPORT)
    for date in range(today, last + 1):
        if agenda.events[date] or date == today:
            agenda.events[date] |= bit(kernel.GROWTH)
    _write_deaths(agenda, particulars.alive[policy], today, last)


@lean_helper
def _write_events(agenda: Agenda, particulars: Particulars, policy: int) -> None:
    benefits = agenda.schedule.benefits
    exits = agenda.schedule.exits
    today = particulars.today[policy]
    last = particulars.last[policy]
    first_withdrawal = particulars.first_withdrawal[policy]
    renews_every = particulars.renews_every[policy]
    for date in range(today, last + 1):
        # What is due today is done, but for a mass lapse.
        due = agenda.usual_events[date] if date > today else 0
        mass_lapse = agenda.mass_lapses[date - today]
        if mass_lapse:
            due |= bit(kernel.LAPSES)
        if date == first_withdrawal and date > today:
            due |= bit(FIRST_WITHDRAWAL)
        if date < first_withdrawal and not agenda.takes_an_excess:
            due &= ~bit(kernel.WITHDRAWAL)
        matures = date == last and particulars.matures[policy]
        if matures:
            due = due & ~_AFTER_MATURITY | agenda.events_at_maturity
        elif renews_every and date > today and date % renews_every == 0:
            due |= bit(kernel.MATURITY)
        agenda.events[date] = due
        if not due:
            continue

        benefits.pays_base[date] = not agenda.has_a_balance
        benefits.pays_balance[date] = agenda.has_a_balance
        benefits.renews[date] = not matures
        if due & _CREDITS:
            _write_credits(agenda.schedule.credits, agenda.usual_credits, particulars, policy, date)
        usual_share = agenda.usual_flat_lapses[date] if date > today else 0.0
        exits.flat_share[date] = 1 - (1 - usual_share) * (1 - mass_lapse)
        exits.table_number[date] = agenda.usual_lapse_tables[date] if date > today else NO_TABLE
        rate_today = particulars.charge_rate_today[policy]
        exits.charge_rate[date] = agenda.usual_charge_rates[date] if date > today else rate_today
        for layer in range(exits.layer_rates.shape[1]):
            exits.layer_rates[date, layer] = agenda.usual_layer_rates[date, layer] if date > today else rate_today
        age = particulars.age[policy] + max(date, 1) / agenda.steps_per_year
        for band in range(agenda.band_ages.size):
            if band == 0 or age + SAME_DATE > agenda.band_ages[band]:
                benefits.offered_rate[date] = agenda.band_rates[band]


@lean_inlined
def _write_credits(own: Credits, usual: Credits, particulars: Particulars, policy: int, date: int) -> None:
    """Those for which the holder is young enough."""
    for row in range(own.steps_up.shape[1]):
        rolls_up = date <= particulars.last_roll_up[policy, row]
        own.rollup_rate[date, row] = usual.rollup_rate[date, row] if rolls_up else 0.0
        own.rollup_amount[date, row] = usual.rollup_amount[date, row] if rolls_up else 0.0
        own.steps_up[date, row] = usual.steps_up[date, row] and date <= particulars.last_step_up[policy, row]


@lean_helper
def _write_deaths(agenda: Agenda, alive: Floats, today: int, last: int) -> None:
    """Half of a step's deaths are paid at each end. With nothing else due on a date, its two halves are paid as one."""
    lives = agenda.schedule.lives
    has_death_benefit = lives.death_bases.size > 0
    for date in range(today, last + 1):
        step = date - today
        if not (has_death_benefit or agenda.events[date]):
            continue
        before = (alive[step - 1] - alive[step]) / 2 if date > today else 0.0
        after = (alive[step] - alive[step + 1]) / 2 if date < last else 0.0
        lives.alive[date] = alive[step]
        lives.paying[date] = alive[step] + before
        if not has_death_benefit:
            continue
        if not agenda.events[date]:
            agenda.events[date] = bit(ONLY_DEATHS)
            lives.half_of_deaths[date] = before + after
            continue
        lives.half_of_deaths[date] = before
        agenda.deaths_at_start[date] = after
        if before:
            agenda.events[date] |= bit(kernel.DEATHS_AT_END)
        if after:
            agenda.events[date] |= bit(kernel.DEATHS_AT_START)
