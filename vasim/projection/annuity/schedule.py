"""An annuity's rules and one kind of holder, laid out by step for the kernel. Each step's events are at its end."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vasim.behaviour.decisions import LapseFormula
from vasim.contracts.annuity.rules import AnnuityRules
from vasim.contracts.surrender_charge import Layers, MinimalCharge, layers_of_premiums
from vasim.core import lookup
from vasim.core.arrays import Bools, Floats
from vasim.core.calendar import SAME_DATE, are_on_dates
from vasim.projection.annuity import events
from vasim.projection.annuity.kernel import Benefits, Credits, Exits, Fees, Lives, Schedule
from vasim.projection.kernel import NO_TABLE
from vasim.projection.terms import PolicyTerms

_NODES = lookup.nodes(events.LAPSE_BITS)


class Occasions(NamedTuple):
    """What the kernel cannot do, because it takes the market's rates or a holder's answer. Shape (step,)."""

    may_start: Bools
    """A holder who looks ahead may begin withdrawals."""
    may_annuitise: Bools
    pays_income: Bools
    """Everyone takes the income."""
    lapses_by_rule: Bools
    mass_lapse: Floats
    """The share, which on those steps is left out of the kernel's."""
    may_surrender: Bools
    """Optimally, or at a threshold."""

    @property
    def steps(self) -> list[int]:
        has_any = self.may_start | self.may_annuitise | self.pays_income | self.lapses_by_rule | self.may_surrender
        return np.flatnonzero(has_any).tolist()


class Timetable(NamedTuple):
    schedule: Schedule
    occasions: Occasions


def make_timetable(terms: PolicyTerms, times: Floats) -> Timetable:
    """For a new policy, at the evenly spaced `times` from 0 to its end, with shape (step + 1,)."""
    annuity = terms.product.annuity
    assert annuity is not None
    ends = times[1:]
    ages = (terms.survival.younger_age or 0.0) + ends
    # Maturity comes before lapses, so nobody lapses on the last date of a contract that has a term.
    matures = np.zeros(ends.size, dtype=bool)
    matures[-1] = annuity.term < math.inf

    decisions = terms.decisions
    decides = ~matures if decisions.per_year is None else ~matures & are_on_dates(ends, decisions.per_year)
    mass_lapse = np.array([decisions.mass_lapse_on(time) for time in ends.tolist()], dtype=float)
    by_rule = decides & (decisions.lapses is not None and decisions.lapses.table is None)
    benefits = _benefits(annuity, terms, ends, ages, matures)
    schedule = Schedule(
        lives=_lives(annuity, terms.survival.alive(times)),
        fees=_fees(annuity, terms.product.fee.management, ends),
        credits=_credits(annuity, terms, ends, ages),
        rules=_withdrawal_rules(annuity, terms),
        benefits=benefits,
        exits=_exits(annuity, terms, ends, decides, np.where(by_rule, 0.0, mass_lapse)),
    )

    may_start = np.zeros(ends.size, dtype=bool)
    if annuity.withdrawals and decisions.looks_ahead:
        may_start = benefits.withdraws & (ages > annuity.withdrawals.youngest_age - SAME_DATE)
    in_window = np.zeros(ends.size, dtype=bool)
    if annuity.income and annuity.income.exercise_from and (decisions.looks_ahead or decisions.elections.annuitisation):
        in_window = are_on_dates(ends, 1) & (ends > annuity.income.exercise_from - SAME_DATE) & ~matures
    occasions = Occasions(
        may_start=may_start,
        may_annuitise=in_window,
        pays_income=matures & (annuity.income is not None),
        lapses_by_rule=by_rule,
        mass_lapse=mass_lapse,
        may_surrender=decides & (decisions.surrender is not None),
    )
    return Timetable(schedule, occasions)


def _are_multiples(times: Floats, years: float) -> Bools:
    return are_on_dates(times / years, 1)


def _lives(annuity: AnnuityRules, alive: Floats) -> Lives:
    half_of_deaths = -np.diff(alive) / 2
    return Lives(
        half_of_deaths=half_of_deaths if annuity.death_bases else np.zeros_like(half_of_deaths),
        paying=alive[:-1] - half_of_deaths,
        alive=alive[1:].copy(),
        death_bases=np.array(annuity.death_bases, dtype=np.int64),
    )


def continuous_rates_on_the_account(annuity: AnnuityRules) -> Floats:
    """Shape (fee,): a year, and 0 for the other fees."""
    return np.array(
        [
            float(fee.terms.rate) if fee.terms.timing == "continuous" and fee.terms.basis == "account" else 0.0
            for fee in annuity.fees
        ]
    )


def _fees(annuity: AnnuityRules, funds_fee: float, ends: Floats) -> Fees:
    """Continuous fees on the account take 1 - exp(-their sum x the step) of it, shared in proportion to their rates.

    One on a base takes rate x the step of it, and one in arrears rate / per_year.
    """
    step = float(ends[0])
    rates = continuous_rates_on_the_account(annuity)
    continuous = rates * -math.expm1(-rates.sum() * step) / (rates.sum() or 1.0)
    in_arrears = np.zeros((ends.size, len(annuity.fees)))
    rows = np.full(len(annuity.fees), events.ON_THE_ACCOUNT)
    for number, (_, fee, base) in enumerate(annuity.fees):
        if fee.basis == "base":
            rows[number] = base
        if fee.per_year:
            in_arrears[are_on_dates(ends, fee.per_year), number] = float(fee.rate) / fee.per_year
        elif fee.basis == "base":
            continuous[number] = float(fee.rate) * step
    return Fees(kept_by_funds=math.exp(-funds_fee * step), continuous=continuous, in_arrears=in_arrears, rows=rows)


def _credits(annuity: AnnuityRules, terms: PolicyTerms, ends: Floats, ages: Floats) -> Credits:
    premium = np.zeros(ends.size)
    for time, amount in annuity.further_premiums:
        premium[np.abs(ends - time) < SAME_DATE] += amount
    # A further premium is the last event of its step, so it counts from the next.
    paid_in = terms.product.premium + np.cumsum(premium) - premium
    # An excess is a withdrawal too, and a holder who takes any does so from the first withdrawal date.
    first_excess = 1 / annuity.withdrawals_per_year if terms.decisions.elections.excess_rate else math.inf

    shape = (ends.size, len(annuity.bases))
    credits = Credits(
        rollup_rate=np.zeros(shape),
        rollup_amount=np.zeros(shape),
        rollup_stops=np.array([base.rules.rollup_until_withdrawal for base in annuity.bases]),
        steps_up=np.zeros(shape, dtype=bool),
        steps_up_late=np.array([base.rules.step_up_after_withdrawal for base in annuity.bases]),
        cap=np.full(shape, np.inf),
        premium=premium,
    )
    for row, (_, base) in enumerate(annuity.bases):
        last_credit = math.inf if base.rollup_years is None else base.rollup_years
        if base.rollup_until_withdrawal:
            last_credit = min(last_credit, first_excess)
        is_credited = are_on_dates(ends, 1) & (ends < last_credit + SAME_DATE)
        is_credited &= ages < base.last_age_to_roll_up + SAME_DATE
        if base.is_simple:
            credits.rollup_amount[is_credited, row] = base.rollup_rate * paid_in[is_credited]
        else:
            credits.rollup_rate[is_credited, row] = base.rollup_rate
        if base.step_up_every:
            is_young_enough = ages < base.last_age_to_step_up + SAME_DATE
            credits.steps_up[:, row] = _are_multiples(ends, base.step_up_every) & is_young_enough
        if base.cap:
            credits.cap[:, row] = base.cap * paid_in
    return credits


def _withdrawal_rules(annuity: AnnuityRules, terms: PolicyTerms) -> events.WithdrawalRules:
    reductions = np.full(len(annuity.bases), events.PROPORTIONAL)
    for row, (_, base) in enumerate(annuity.bases):
        if base.withdrawals == "dollar_for_dollar":
            reductions[row] = events.DOLLAR_FOR_DOLLAR
    if annuity.withdrawals:
        reductions[annuity.living_base] = events.ONLY_AN_EXCESS
    elections = terms.decisions.elections
    return events.WithdrawalRules(
        base=annuity.living_base,
        per_year=float(annuity.withdrawals_per_year),
        utilisation=elections.utilisation,
        top_up=elections.top_up,
        excess_share=elections.excess_rate / annuity.withdrawals_per_year,
        free_share=annuity.free_withdrawal / annuity.withdrawals_per_year,
        reductions=reductions,
    )


def _benefits(annuity: AnnuityRules, terms: PolicyTerms, ends: Floats, ages: Floats, matures: Bools) -> Benefits:
    elections = terms.decisions.elections
    has_begun = ends > elections.first_withdrawal - SAME_DATE
    may_withdraw = has_begun | bool(elections.excess_rate or (annuity.withdrawals and terms.decisions.looks_ahead))
    renews = np.zeros(ends.size, dtype=bool)
    if annuity.renews:
        renews = _are_multiples(ends, annuity.term) & ~matures
    return Benefits(
        withdraws=may_withdraw & are_on_dates(ends, annuity.withdrawals_per_year),
        offered_rate=annuity.withdrawals.rates_at(ages) if annuity.withdrawals else np.zeros(ends.size),
        first_withdrawal=int(has_begun.argmax()) if has_begun.any() else -1,
        pays_base=renews | (matures & (annuity.maturity is not None)),
        renews=renews,
        pays_balance=matures & annuity.has_a_balance,
    )


def layers_on(annuity: AnnuityRules, terms: PolicyTerms, ends: Floats, at_days_end: bool = False) -> Layers:
    """As `layers_of_premiums`. None are needed for a charge on the account."""
    if not annuity.charges_premiums:
        return Layers(np.empty((ends.size, 0)), np.empty((ends.size, 0)))
    stated = terms.product.surrender_charge
    assert not isinstance(stated, MinimalCharge)
    return layers_of_premiums(stated, terms.charge, annuity.further_premiums, ends, at_days_end)


def _exits(annuity: AnnuityRules, terms: PolicyTerms, ends: Floats, decides: Bools, mass_lapse: Floats) -> Exits:
    layers = layers_on(annuity, terms, ends)
    exits = Exits(
        charge_rate=np.array(terms.charge.at(ends), dtype=float),
        is_on_premiums=annuity.charges_premiums,
        layer_rates=layers.rates,
        layer_amounts=layers.amounts,
        chargeable_share=terms.product.chargeable_share,
        flat_share=mass_lapse,
        tables=np.empty((0, _NODES.size), dtype=np.uint64),
        table_number=np.full(ends.size, NO_TABLE),
        guarantees=np.array(annuity.moneyness_bases, dtype=np.int64),
    )
    lapses = terms.decisions.lapses
    if lapses is None or lapses.table is None or not decides.any():
        return exits
    formula = lapses.table.formula
    if formula.dynamic is None:
        return exits._replace(flat_share=lapses.table.flat_shares(ends, decides, mass_lapse))
    annual_rates = lapses.table.annual_rates(ends[decides])
    distinct_rates, exits.table_number[decides] = np.unique(annual_rates, return_inverse=True)
    return exits._replace(tables=_tables(formula, tuple(distinct_rates.tolist())))


@lru_cache(maxsize=32)
def _tables(formula: LapseFormula, annual_rates: tuple[float, ...]) -> NDArray[np.uint64]:
    return np.array([lookup.pack(formula.share(rate, _NODES, guarantee=1.0)) for rate in annual_rates])
