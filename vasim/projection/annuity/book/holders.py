"""From a product, a kind of holder and some rows of a book to what the book's kernels take."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from vasim.behaviour.static import Withdrawing
from vasim.contracts.annuity.rules import AnnuityRules
from vasim.contracts.formulas import charge_kept, charge_on_premiums
from vasim.core.arrays import Bools, Floats, Ints
from vasim.core.calendar import SAME_DATE, UNDER_A_DAY, are_on_dates
from vasim.markets.funds import Funds
from vasim.mortality.many_lives import NO_LIFE, Lives
from vasim.mortality.model import Mortality
from vasim.mortality.survival import Survival
from vasim.projection.annuity import kernel
from vasim.projection.annuity.book import agenda as agendas
from vasim.projection.annuity.book.agenda import Agenda, Particulars, bit
from vasim.projection.annuity.book.in_force import InForce
from vasim.projection.annuity.events import NO_BALANCE
from vasim.projection.annuity.income import IncomeTerms
from vasim.projection.annuity.kernel import Schedule
from vasim.projection.annuity.schedule import Occasions, layers_on, make_timetable
from vasim.projection.kernel import NO_TABLE
from vasim.projection.terms import PolicyTerms

_Columns = TypeVar("_Columns", bound=tuple[Any, ...])

NEVER = 2**40
"""In place of a date."""
_NEVER_TOO_OLD = Survival(age=-math.inf)
_BY_STEP = (
    *("half_of_deaths", "paying", "alive", "in_arrears"),
    *("rollup_rate", "rollup_amount", "steps_up", "cap", "premium"),
    *("withdraws", "offered_rate", "pays_base", "renews", "pays_balance"),
    *("charge_rate", "layer_rates", "layer_amounts", "flat_share", "table_number"),
)
"""The fields of a `Schedule` that have a row for each step."""


class Holder(NamedTuple):
    """One kind of holder of one standard policy."""

    behaviour: Withdrawing
    shares: Floats
    """Shape (behaviour,): how much of each named behaviour it is."""
    terms: PolicyTerms
    agenda: Agenda

    @property
    def is_smooth(self) -> bool:
        """Whether the liability on a path is continuous in the market.

        It jumps at a threshold, where holders annuitise, and where an excess withdrawal just empties the account.
        """
        agenda = self.agenda
        return not (agenda.takes_an_excess or agenda.annuitisation or np.isfinite(agenda.thresholds).any())

    def charge_rates_today(self, rows: InForce) -> Floats:
        """Of the surrender charge: on each row's account, or on all its chargeable premiums together.

        It goes by the row's own duration. The step that this was moved to may be the last day of the year before.
        """
        on_the_step = rows.today / self.agenda.steps_per_year
        times = np.where(np.abs(rows.duration - on_the_step) < UNDER_A_DAY, on_the_step, rows.duration)
        annuity = self.terms.product.annuity
        assert annuity is not None
        if not annuity.charges_premiums:
            return np.array(self.terms.charge.at(times), dtype=float)
        layers = layers_on(annuity, self.terms, times, at_days_end=True)
        due = charge_on_premiums(rows.premiums, layers.rates.T, layers.amounts.T)
        return np.divide(due, rows.premiums, out=np.zeros(rows.rows), where=rows.premiums > 0)

    def kept_on_surrender(self, rows: InForce) -> Floats:
        """From a standard policy of each row, were it to lapse today."""
        product = self.terms.product
        basis = rows.premiums if product.charges_premiums else rows.account
        return charge_kept(self.charge_rates_today(rows) * basis, product.chargeable_share, rows.account)

    def own_agenda(self) -> Agenda:
        """A copy that one thread may write on."""
        agenda = self.agenda
        schedule = Schedule(*(_map_by_step(part, np.copy) for part in agenda.schedule))
        return agenda._replace(
            schedule=schedule, events=agenda.events.copy(), deaths_at_start=agenda.deaths_at_start.copy()
        )


def _map_by_step(columns: _Columns, change: Any) -> Any:
    fields = columns._asdict()  # type: ignore[attr-defined]
    return type(columns)(**fields | {name: change(fields[name]) for name in _BY_STEP if name in fields})


def _from_issue(by_step: Floats) -> Floats:
    """A row for each date, with the day of issue in front."""
    return np.concatenate([by_step[:1], by_step])


def make_agenda(terms: PolicyTerms, funds: Funds, dates: int) -> Agenda:
    """For policies that end within so many `dates` of issue. Mass lapses count from today."""
    annuity = terms.product.annuity
    assert annuity is not None
    per_year = annuity.steps_per_year
    decisions = terms.decisions
    mass_lapses = np.zeros(dates + 1)
    mass_lapses[0] = decisions.lapse_today
    for time, share in decisions.mass_lapses.items():
        if round(time * per_year) <= dates:
            mass_lapses[round(time * per_year)] = share
    # The timetable has every withdrawal date, and its own maturity lies beyond them all.
    withdraws_from = 0.0 if annuity.withdrawals else math.inf
    usual = decisions._replace(mass_lapses={}, elections=decisions.elections._replace(first_withdrawal=withdraws_from))
    times = np.arange(dates + 2) / per_year
    schedule, occasions = make_timetable(terms._replace(decisions=usual, survival=_NEVER_TOO_OLD), times)
    schedule = Schedule(*(_map_by_step(part, _from_issue) for part in schedule))
    schedule = schedule._replace(benefits=schedule.benefits._replace(first_withdrawal=-1))
    occasions = Occasions(*map(_from_issue, occasions))  # type: ignore[arg-type]

    thresholds = np.full(times.size, np.inf)
    if decisions.surrender and decisions.surrender.threshold:
        of_one = terms.product.initial_state()._replace(benefit_base=np.ones(()))
        thresholds = np.where(occasions.may_surrender, decisions.surrender.threshold(times, of_one), np.inf)
    allocation = np.zeros(funds.fees.size)
    rebalances = np.zeros(times.size, dtype=bool)
    if terms.funds and terms.product.allocation.rebalances_per_year:
        allocation[list(terms.funds.positions)] = terms.funds.shares
        rebalances = are_on_dates(times, terms.product.allocation.rebalances_per_year)

    due = _usual_events(schedule) | {
        agendas.INCOME: occasions.may_annuitise,
        agendas.SURRENDER_AT_A_THRESHOLD: np.isfinite(thresholds),
        agendas.REBALANCING: rebalances,
    }
    income = annuity.income
    at_maturity = bit(kernel.MATURITY) if annuity.maturity or annuity.has_a_balance else 0
    band_ages, band_rates = annuity.withdrawals.bands if annuity.withdrawals else ((), ())
    return Agenda(
        steps_per_year=per_year,
        usual_events=np.sum([np.where(is_due, bit(event), 0) for event, is_due in due.items()], axis=0),
        events_at_maturity=bit(agendas.INCOME) if income else at_maturity,
        usual_credits=schedule.credits,
        usual_flat_lapses=schedule.exits.flat_share,
        usual_lapse_tables=schedule.exits.table_number,
        usual_charge_rates=schedule.exits.charge_rate,
        usual_layer_rates=schedule.exits.layer_rates,
        mass_lapses=mass_lapses,
        thresholds=thresholds,
        band_ages=np.array(band_ages, dtype=float),
        band_rates=np.array(band_rates, dtype=float),
        has_a_balance=annuity.has_a_balance,
        takes_an_excess=bool(decisions.elections.excess_rate),
        income=IncomeTerms.of(income),
        annuitisation=decisions.elections.annuitisation,
        allocation=allocation,
        schedule=schedule,
        events=np.zeros(times.size, dtype=np.int64),
        deaths_at_start=np.zeros(times.size),
    )


def _usual_events(schedule: Schedule) -> dict[int, Bools]:
    """On which dates each of the kernel's is due."""
    _, fees, credits, _, benefits, exits = schedule
    return {
        kernel.CONTINUOUS_FEES: np.full(benefits.withdraws.size, fees.continuous.any()),
        kernel.FEES_IN_ARREARS: fees.in_arrears.any(axis=1),
        kernel.ROLL_UP: (credits.rollup_rate + credits.rollup_amount).any(axis=1),
        kernel.STEP_UP: (credits.steps_up & ~credits.steps_up_late).any(axis=1),
        kernel.WITHDRAWAL: benefits.withdraws,
        kernel.LATE_STEP_UP: (credits.steps_up & credits.steps_up_late).any(axis=1),
        kernel.LAPSES: (exits.flat_share > 0) | (exits.table_number != NO_TABLE),
        kernel.FURTHER_PREMIUM: credits.premium > 0,
    }


class RowsAndLives(NamedTuple):
    """Some rows of a book with their lives."""

    rows: InForce
    lives: list[Lives]
    """The first, and then the joint ones if there are any."""
    lifetimes: Ints
    """Shape (policy,): in years from issue."""
    adjusted: dict[tuple[float, float], list[Lives]]
    """The lives under each behaviour's changes to mortality, as they are needed."""

    @classmethod
    def of(cls, rows: InForce, tables: Sequence[Mortality]) -> "RowsAndLives":
        issue_years = None if np.isnan(rows.issue_year).any() else rows.issue_year
        count = 2 if (rows.tables[:, 1] != NO_LIFE).any() else 1
        lives = [Lives.of(tables, rows.tables[:, at], rows.ages[:, at], issue_years) for at in range(count)]
        return cls(rows, lives, np.max([each.lifetimes() for each in lives], axis=0), {})

    def dying_as(self, behaviour: Withdrawing) -> "RowsAndLives":
        if behaviour.mortality_multiplier is None and behaviour.mortality_improvement is None:
            return self
        changes = (behaviour.mortality_multiplier or 1.0, behaviour.mortality_improvement or 0.0)
        if changes not in self.adjusted:
            self.adjusted[changes] = [lives.adjusted(*changes) for lives in self.lives]
        return self._replace(lives=self.adjusted[changes])

    def alive(self, places: Ints, today: Ints, steps: Ints, steps_per_year: int) -> Floats:
        """As `Lives.alive`. With a joint life it is the chance that either is, given that both are today."""
        alive, *joint = (lives.alive(places, today, steps, steps_per_year) for lives in self.lives)
        for other in joint:
            has_one = self.rows.tables[places, 1] != NO_LIFE
            alive[has_one] += (other * (1 - alive))[has_one]
        return alive


def last_dates(annuity: AnnuityRules, terms: Ints, lifetimes: Ints) -> Ints:
    """Without a horizon: the row's term, unless it has none or renews, when it runs until the table ends."""
    return np.where((terms > 0) & (not annuity.renews), terms, lifetimes * annuity.steps_per_year)


def particulars_of(
    annuity: AnnuityRules, holder: Holder, rows: InForce, by_the_table: RowsAndLives, places: Ints, horizon: int
) -> Particulars:
    """Of the `rows`, whose lives are in these `places`, for one kind of holder. `horizon` is in steps from today."""
    dying = by_the_table.dying_as(holder.behaviour)
    per_year = annuity.steps_per_year
    ages = rows.younger_age
    lifetimes = by_the_table.lifetimes[places]
    last = np.minimum(last_dates(annuity, rows.term, lifetimes), rows.today + horizon)

    # An income is for life, and so is valued to the end of the table and beyond.
    steps = (np.maximum(last, (lifetimes + 1) * per_year) if annuity.income else last) - rows.today
    runs_for_life = (rows.term == 0) | annuity.renews
    ends_with_the_table = runs_for_life & (last == lifetimes * per_year)
    alive = dying.alive(places, rows.today, np.where(ends_with_the_table, steps + 1, steps), per_year)
    needs_the_table = annuity.income is not None and dying is not by_the_table

    def last_dates_up_to(oldest: list[float]) -> Ints:
        """Shape (policy, base), given an age for each base."""
        years = np.array(oldest) - np.nan_to_num(ages)[:, None] + SAME_DATE
        return np.floor(np.minimum(years * per_year, NEVER)).astype(np.int64)

    first_withdrawal, withdrawal_rate = _withdrawals(annuity, holder.behaviour, rows)
    return Particulars(
        today=rows.today,
        last=last,
        matures=rows.term > 0,
        renews_every=rows.term if annuity.renews else np.zeros_like(rows.term),
        first_withdrawal=first_withdrawal,
        last_roll_up=last_dates_up_to([base.last_age_to_roll_up for _, base in annuity.bases]),
        last_step_up=last_dates_up_to([base.last_age_to_step_up for _, base in annuity.bases]),
        age=np.nan_to_num(ages),
        alive=alive,
        alive_by_the_table=by_the_table.alive(places, rows.today, steps, per_year) if needs_the_table else alive,
        account=rows.account,
        fund_shares=rows.fund_shares,
        bases=rows.bases,
        balance=rows.balance if annuity.has_a_balance else np.full(rows.rows, NO_BALANCE),
        withdrawal_rate=withdrawal_rate,
        premiums=rows.premiums,
        charge_rate_today=holder.charge_rates_today(rows),
    )


def _withdrawals(annuity: AnnuityRules, behaviour: Withdrawing, rows: InForce) -> tuple[Ints, Floats]:
    """The date of the first, and their rate today. Where a row does not say if they have begun, the behaviour does."""
    if annuity.withdrawals is None:
        return np.full(rows.rows, NEVER), np.zeros(rows.rows)
    per_year = annuity.steps_per_year
    is_stated = ~np.isnan(rows.withdrawal_rate)
    has_begun = rows.withdrawal_rate > 0
    years = np.zeros(rows.rows)
    years[~has_begun] = behaviour.first_withdrawals(annuity, rows.younger_age[~has_begun])
    first = np.round(np.minimum(years * per_year, NEVER)).astype(np.int64)
    period = per_year // annuity.withdrawals_per_year
    next_date = (rows.today // period + 1) * period
    first = np.where(is_stated & ~has_begun, np.maximum(first, next_date), first)
    rate_then = annuity.withdrawals.rates_at(np.nan_to_num(rows.younger_age) + first / per_year)
    return first, np.where(is_stated, rows.withdrawal_rate, np.where(first <= rows.today, rate_then, 0.0))
