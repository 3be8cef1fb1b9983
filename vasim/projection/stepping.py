"""A single contract of any type, seen between its steps, and taken up again from any state.

A *date* is here the moment after all that is due on it, just before the account grows.
"""

from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.sampling import Batch
from vasim.markets.base import Market
from vasim.markets.paths import MarketPaths
from vasim.projection.annuity.policy import AnnuityProjection
from vasim.projection.calendar import Calendar, make_calendar
from vasim.projection.cash_flows import CashFlows
from vasim.projection.funds import FundHoldings, FundMix
from vasim.projection.model_points import ModelPoints
from vasim.projection.starting import start_projection
from vasim.projection.terms import PolicyTerms

ACCOUNT = 0
GUARANTEE = 1
"""These are rows of a policy's *amounts*: the account, the main benefit base, and then whatever else it has."""


class Timeline(NamedTuple):
    """A new policy under one kind of holder. Its projections are given the account's growth, not the funds'."""

    calendar: Calendar
    mix: FundMix | None
    alive: Floats
    """Shape (date,)."""
    withdrawal_rates: Floats
    """Shape (date,): those of an annuity whose holder keeps to the calendar."""

    @classmethod
    def of(cls, terms: PolicyTerms, steps_per_year: int) -> "Timeline":
        calendar = make_calendar(terms._replace(funds=None), 0.0, steps_per_year)
        rates = np.zeros(calendar.times.size)
        if calendar.timetable:
            schedule, _ = calendar.timetable
            if (first := schedule.benefits.first_withdrawal) >= 0:
                rates[first + 1 :] = schedule.benefits.offered_rate[first]
        return cls(calendar, terms.funds, terms.survival.alive(calendar.times), rates)

    @property
    def steps(self) -> int:
        return self.calendar.steps

    def fund_paths(self, paths: MarketPaths) -> "FundPaths":
        """For whole `paths` from issue."""
        steps, size = paths.growth.shape
        if self.mix is None:
            return FundPaths(paths.growth, *[np.broadcast_to(1.0, (steps, 1, size))] * 2)
        holdings = FundHoldings(self.mix, self.calendar.times[:-1], self.calendar.lengths, size)
        growth = np.empty((steps, size))
        before, after = (np.empty((steps, len(self.mix.positions), size)) for _ in range(2))
        for step in range(steps):
            before[step] = holdings.shares_for(step)
            growth[step] = holdings.growth(paths.part(step, step + 1))[0]
            after[step] = holdings.shares()
        return FundPaths(growth, before, after)


class FundPaths(NamedTuple):
    growth: Floats
    """Shape (step, path): the account's."""
    shares_before: Floats
    """Shape (step, fund that is held, path)."""
    shares_after: Floats
    """Likewise at each step's end, before any rebalancing."""


class Stepper:
    """One policy on each path. It starts at issue, and can be put on any later date."""

    def __init__(self, timeline: Timeline, market: Market, batch: Batch) -> None:
        """`market` gives the bonds that an income is valued with."""
        self._timeline = timeline
        calendar = timeline.calendar
        product = calendar.terms.product
        self._projection = projection = start_projection(
            calendar, ModelPoints.new_policy(product).row(0), market, batch, 1.0
        )
        if isinstance(projection, AnnuityProjection):
            assert product.annuity is not None
            policies = projection.policies
            main = product.annuity.living_base
            others = [base for row, base in enumerate(policies.bases) if row != main]
            balance = [policies.balance] if product.annuity.has_a_balance else []
            premiums = [policies.premiums] if product.charges_premiums else []
            self._rows = [policies.account, policies.bases[main], *others, *balance, *premiums]
            return
        state = projection.state
        bases = [state.benefit_base, state.death_benefit]
        if not product.death:
            bases.pop()
        elif not product.living.guarantees_its_base:
            bases.reverse()
        # On a bare account the first of the user's own riders has the guarantee.
        is_bare = product.other_riders and not (product.death or product.living.guarantees_its_base)
        self._rows = [state.account] if is_bare else [state.account, *bases]

    @property
    def amounts(self) -> Floats:
        """Shape (amount, path)."""
        projection = self._projection
        of_own_riders = () if isinstance(projection, AnnuityProjection) else projection.state.other_bases
        return np.array([*self._rows, *of_own_riders])

    @property
    def in_force(self) -> Floats:
        """The share that has not lapsed."""
        return self._projection.in_force

    @property
    def cash(self) -> CashFlows:
        """Since it was started or put on a date."""
        return self._projection.cash

    def begin(self, paths: MarketPaths) -> None:
        """Do what is due at issue."""
        self._projection.settle_date(paths.part(0, 0))

    def put_on(self, date: int, amounts: Floats) -> None:
        """With one policy that has not lapsed, and no cash flow so far."""
        for row, values in zip(self._rows, amounts, strict=False):
            row[:] = values
        projection = self._projection
        if isinstance(projection, AnnuityProjection):
            projection.resume(float(self._timeline.withdrawal_rates[date]))
        else:
            projection.resume(date, other_bases=tuple(np.array(amounts[len(self._rows) :])))

    def advance(self, paths: MarketPaths) -> None:
        """To their last date."""
        projection = self._projection
        for part in paths.cut(self._timeline.calendar.rider_steps):
            projection.advance(part)
        if paths.stop == self._timeline.steps:
            projection.mature(paths)
        else:
            projection.settle_date(paths.part(paths.stop, paths.stop))
