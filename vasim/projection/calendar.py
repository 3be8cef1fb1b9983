"""The calendar of one policy: its dates from today to maturity, and all that depends on the date alone."""

import math
from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np

from vasim.contracts.product import Product
from vasim.core.arrays import Bools, Floats
from vasim.core.calendar import SAME_DATE, are_on_dates
from vasim.markets.paths import MarketPaths
from vasim.projection.annuity.schedule import Timetable, make_timetable
from vasim.projection.exits import exits_by_account, no_exits
from vasim.projection.kernel import END, START, Exits, Fees, Lives
from vasim.projection.terms import PolicyTerms

_ON_A_STEP = 1e-6
"""A duration or a term within this share of a step is on it."""
_SHARES_BELOW_BARRIER = (1.0, 0.5, 0.0)
"""Of a step that starts below, at and above it. From the barrier itself an account is as likely to fall as to rise."""


class Calendar(NamedTuple):
    """Steps count from today. Only the first and the last can be shorter than the others."""

    terms: PolicyTerms
    steps_per_year: int
    steps_passed: int
    """From issue to the start of the step in which today lies."""
    times: Floats
    """Shape (step + 1,): years from issue."""
    lengths: Floats
    """Shape (step,): years."""
    lives: Lives
    fees: Fees
    exits: Exits
    deaths: Floats
    """Shape (step, end). The kernel has these too, unless a rider of the user's pays on death."""
    mass_lapses: Floats
    """Shape (step,): the share who leave at the start of each."""
    rider_steps: frozenset[int]
    """Those at whose start a rider or a holder has something to do that the kernel cannot."""
    timetable: Timetable | None = None
    """An annuity's kernel has this in place of the fields from `lives` on."""

    @property
    def steps(self) -> int:
        return self.lengths.size

    def paths(
        self, whole: MarketPaths, stops: Container[int] = (), longest: int | None = None
    ) -> Iterator[MarketPaths]:
        """The parts of `whole` that this policy is projected over, cut at its riders' steps and at `stops`."""
        shares = self.lengths * self.steps_per_year
        short_steps = {step for step in (0, self.steps - 1) if shares[step] < 1 - _ON_A_STEP}
        cuts = {step for step in range(self.steps) if step in stops}
        cuts |= self.rider_steps | short_steps | {step + 1 for step in short_steps}
        interest_saved = None
        for part in whole.part(0, self.steps).cut(cuts, longest):
            if interest_saved is not None:
                part = part._replace(discount=part.discount * interest_saved)
            if part.first in short_steps:
                part, interest_saved = _shortened(part, float(shares[part.first]))
            yield part


def _shortened(step: MarketPaths, share: float) -> tuple[MarketPaths, Floats]:
    """One step cut to a `share` of its length, and the factor by which later discount factors rise for it.

    Interest shrinks by that share and the index's return beyond interest by its root, which keeps the discounted
    index a martingale and gives it the right variance. A risk premium shrinks by the root too, where it should by
    the share: that is at most a quarter of one step's premium too much.
    """
    interest = step.discount[0] / step.discount[1]
    short_interest = interest**share

    def shortened(growth: Floats) -> Floats:
        excess_return = growth / interest - 1
        return np.asarray(short_interest * (1 + math.sqrt(share) * excess_return))

    discount = np.array([step.discount[0], step.discount[0] / short_interest])
    return step.map(shortened, lambda values: values)._replace(discount=discount), interest / short_interest


def step_range(duration: float, term: float, steps_per_year: int) -> range:
    """The steps, counted from issue, that a policy of this `duration` has still to take in whole or in part."""
    stop = max(math.ceil(term * steps_per_year - _ON_A_STEP), 1)
    return range(min(math.floor(duration * steps_per_year + _ON_A_STEP), stop - 1), stop)


def make_calendar(terms: PolicyTerms, duration: float, steps_per_year: int) -> Calendar:
    """The calendar of a policy that is `duration` years old. Every date of its product must fall on a step."""
    product = terms.product
    steps = step_range(duration, terms.term, steps_per_year)
    times = np.arange(steps.start, steps.stop + 1) / steps_per_year
    lengths = np.full(len(steps), 1 / steps_per_year)
    for end, exact in ((0, duration), (-1, terms.term)):
        if (gap := abs(exact - times[end])) * steps_per_year > _ON_A_STEP:
            times[end] = exact
            lengths[end] -= gap

    deaths = _deaths(terms, times)
    lives = Lives(
        alive=terms.survival.alive(times[:-1]),
        alive_on_average=terms.survival.alive(times[:-1] + lengths / 2),
        deaths=np.zeros_like(deaths) if product.has_other_death_benefits else deaths,
        benefit_growth=product.death.growth(times) if product.death else np.zeros(times.size),
    )
    mass_lapses = _mass_lapses(terms, times)
    decides = _decision_steps(terms, times[:-1])
    exits = no_exits(len(steps))
    if product.has_fixed_guarantees:
        exits = exits_by_account(terms, times[:-1], decides, mass_lapses)
    return Calendar(
        timetable=make_timetable(terms, times) if product.annuity else None,
        terms=terms,
        steps_per_year=steps_per_year,
        steps_passed=steps.start,
        times=times,
        lengths=lengths,
        lives=lives,
        fees=_fees(product, times[:-1], lengths),
        exits=exits,
        deaths=deaths,
        mass_lapses=mass_lapses,
        rider_steps=_rider_steps(terms, times[:-1], decides, mass_lapses),
    )


def _deaths(terms: PolicyTerms, times: Floats) -> Floats:
    """A step's deaths are settled half at each end, unless they wait for the anniversary."""
    deaths = np.zeros((times.size - 1, 2))
    if terms.product.has_death_benefit:
        in_step = -np.diff(terms.survival.alive(times))
        share_at_start = 0.0 if terms.survival.yearly else 0.5
        deaths[:, START] = share_at_start * in_step
        deaths[:, END] = (1 - share_at_start) * in_step
    return deaths


def _fees(product: Product, starts: Floats, lengths: Floats) -> Fees:
    fee = product.fee
    years_in_advance = np.zeros(starts.size)
    years_continuous = np.zeros(starts.size)
    if fee.is_discrete:
        years_in_advance[are_on_dates(starts, product.fee_periods)] = 1 / product.fee_periods
        if starts[0] > 0:  # A policy in mid-life has paid what was due today.
            years_in_advance[0] = 0.0
    elif fee.amount or fee.basis == "greater":
        years_continuous = lengths
    share_to_insurer = np.empty((starts.size, len(_SHARES_BELOW_BARRIER)))
    share_kept = np.empty_like(share_to_insurer)
    for years in set(lengths.tolist()):
        deductions = [fee.deduction(years, share_below) for share_below in _SHARES_BELOW_BARRIER]
        share_to_insurer[lengths == years] = [deduction.income for deduction in deductions]
        share_kept[lengths == years] = [deduction.kept for deduction in deductions]
    return Fees(
        rate=fee.known_rate,
        amount=float(fee.amount),
        barrier=float(fee.barrier),
        is_on_base=fee.basis == "greater",
        years_in_advance=years_in_advance,
        years_continuous=years_continuous,
        share_to_insurer=share_to_insurer,
        share_kept=share_kept,
        premium=product.regular_premium * lengths,
    )


def _mass_lapses(terms: PolicyTerms, times: Floats) -> Floats:
    """Each is put on the nearest date between today and maturity."""
    staying = np.ones(times.size - 1)
    for date, share in terms.decisions.mass_lapses.items():
        if date > times[0] + SAME_DATE and staying.size > 1:
            staying[1 + np.abs(times[1:-1] - date).argmin()] *= 1 - share
    return 1 - staying


def _decision_steps(terms: PolicyTerms, starts: Floats) -> Bools:
    """Whether holders may leave at the start of each step. Nobody decides at issue, and today's decisions are made."""
    decisions = terms.decisions
    if decisions.surrender is None and decisions.lapses is None:
        return np.zeros(starts.size, dtype=bool)
    if decisions.per_year is None:
        return np.ones(starts.size, dtype=bool)
    decides = are_on_dates(starts, decisions.per_year)
    decides[0] = False
    return decides


def _rider_steps(terms: PolicyTerms, starts: Floats, decides: Bools, mass_lapses: Floats) -> frozenset[int]:
    product = terms.product
    if product.path_dependent or product.has_other_death_benefits:
        return frozenset(range(starts.size))
    if product.has_fixed_guarantees or product.annuity:
        return frozenset()
    is_due = decides | (mass_lapses > 0)
    if product.dated_withdrawals:
        is_due |= are_on_dates(starts, product.periods_per_year)
    for rider in product.dated_riders:
        is_due |= are_on_dates(starts, rider.dates_per_year)
    return frozenset(np.flatnonzero(is_due).tolist())
