"""Backward induction: a scheme carries values across time, and the events of each date are applied between."""

import math
from bisect import bisect_left
from itertools import pairwise

import numpy as np

from vasim.core.arrays import Floats, Ints
from vasim.core.calendar import SAME_DATE
from vasim.core.errors import GridTooLargeError
from vasim.pricing.grid import regions
from vasim.pricing.grid.choices import WithdrawalChoices
from vasim.pricing.grid.dates import Date, WithdrawalDate, calendar
from vasim.pricing.grid.events import Events
from vasim.pricing.grid.guarantees import GuaranteeGrid, guarantee_grid
from vasim.pricing.grid.scheme import Scheme
from vasim.pricing.grid.solution import GridSolution
from vasim.pricing.grid.withdrawals import Withdrawals, fractions
from vasim.pricing.problem import Problem

_MOST_STATES = 1_000_000
_MOST_KEPT = 30_000_000
_ALL_KEPT = 3_000_000
"""Up to so many values, no account is left out to economise."""
_JUST_BEFORE = 1e-11


def grid_for(
    problem: Problem, scheme: type[Scheme], level: int, everywhere: bool = False
) -> tuple[Floats, GuaranteeGrid]:
    """The accounts and guarantees of a `level`, if they fit in memory."""
    key = ("grid", scheme, level, everywhere, problem.product.fee)
    if key not in problem.cache:
        problem.cache[key] = scheme.accounts(problem, level), guarantee_grid(problem, level, everywhere)
    accounts, guarantees = problem.cache[key]
    if accounts.size * guarantees.size > _MOST_STATES:
        raise GridTooLargeError
    return accounts, guarantees


def induce(problem: Problem, scheme: type[Scheme], level: int, times: Floats, economise: bool) -> GridSolution:
    """Solve on the grid of refinement `level`, keeping the rising `times`, all before maturity.

    To `economise` is to keep fewer accounts, and between withdrawal dates fewer times, where all would be many;
    and to let the edge of surrender after time 0 be blurred by a step.
    """
    return _Induction(problem, scheme, level, times, economise).solve()


class _Induction:
    """Holds the `liability`, and a holder's `utility`, with shape (regime, state), at one time after another."""

    def __init__(self, problem: Problem, scheme: type[Scheme], level: int, times: Floats, economise: bool) -> None:
        self.problem = problem
        self.economise = economise
        self.calendar = calendar(problem)
        self.accounts, self.guarantees = grid_for(problem, scheme, level, everywhere=times.size > 0)
        states = self.guarantees.states(self.accounts)
        self.events = Events(problem, self.accounts, self.guarantees, states)
        self.withdrawals = None
        if problem.product.dated_withdrawals:
            self.withdrawals = Withdrawals(problem, self.accounts, self.guarantees, states, level)

        self.scheme = scheme(problem, self.events.insurers_expectation(), self.accounts, self.guarantees, level)
        self.liability = self.events.maturity()
        self.holders_scheme = None
        self.utility = None
        if holders := self.events.holders_expectation():
            self.holders_scheme = scheme(problem, holders, self.accounts, self.guarantees, level)
            self.utility = np.zeros_like(self.liability)

        # What is kept on the way.
        regimes = len(self.liability)
        self.nodes = self._nodes_to_keep(times, scheme)
        self.times = self._times_to_keep(times) if economise else times
        self.kept = np.empty((self.times.size, regimes, self.guarantees.size, self.nodes.size))
        self.arrivals: dict[float, Floats] = {}
        self.regions: list[list[regions.Region]] = [[[]] * regimes for _ in self.times]
        self.choices = WithdrawalChoices(self.accounts, {}, fractions(problem, level), {})

    def _nodes_to_keep(self, times: Floats, scheme: type[Scheme]) -> Ints:
        count = self.accounts.size
        nodes = np.arange(count)
        if self.economise and (times.size + len(self.calendar)) * self.liability.size > _ALL_KEPT:
            # Long tails of the grid must not cost detail where policies are: from 1/100 to 100 times the premium.
            low, premium, high = np.searchsorted(self.accounts / self.guarantees.premium, [0.01, 1, 100])
            wanted = 500 if self.guarantees.size > 1 else 3000
            stride = 2 ** max(math.ceil(math.log2((high - low) / wanted)), 0)
            through_the_premium = np.arange(premium % stride or stride, count - 1, stride)
            nodes = np.array([0, *through_the_premium, count - 1])
        if not times.size:
            return nodes
        return nodes[(nodes == 0) | (self.accounts[nodes] >= scheme.least_sound(self.problem))]

    def _times_to_keep(self, times: Floats) -> Floats:
        """Every so many, and those on either side of each date with events, across which values jump."""
        values_at_a_time = len(self.liability) * self.guarantees.size * self.nodes.size
        stride = math.ceil(times.size * values_at_a_time / _MOST_KEPT)
        if self.guarantees.size == 1 or stride <= 1:
            return times
        period = np.searchsorted([date.time for date in self.calendar], times + SAME_DATE)
        begins_a_period = np.diff(period, prepend=-1) != 0
        ends_a_period = np.diff(period, append=-1) != 0
        return times[begins_a_period | ends_a_period | (np.arange(times.size) % stride == 0)]

    def _on_kept_nodes(self) -> Floats:
        """The liability with shape (regime, guarantee, node)."""
        by_account = self.liability.reshape(len(self.liability), -1, self.guarantees.size)
        return by_account.take(self.nodes, axis=1).transpose(0, 2, 1)

    def solve(self) -> GridSolution:
        self._arrive(self.calendar[-1])
        if self.problem.decisions.surrender_at_any_moment:
            self.liability = self.events.before_surrender(self.problem.term - _JUST_BEFORE, self.liability)
        times = self.times.tolist()
        for following, date in pairwise(reversed(self.calendar)):
            slot = self._carry_back(following.time, date.time, times)
            self._undo_events(date, slot)
        return GridSolution(
            problem=self.problem,
            accounts=self.accounts[self.nodes],
            guarantees=self.guarantees,
            start=self._on_kept_nodes(),
            times=self.times,
            liability=self.kept,
            arrivals=self.arrivals,
            regions=regions.stack(self.regions),
            withdrawals=self.choices,
        )

    def _carry_back(self, end: float, start: float, times: list[float]) -> int | None:
        """From one date with events to the one before, keeping the `times` on the way. Gives the slot of `start`."""
        span = (start, end)
        now = end
        slots = range(bisect_left(times, start - SAME_DATE), bisect_left(times, end - SAME_DATE)) if times else ()
        for slot in reversed(slots):
            is_the_date = times[slot] < start + SAME_DATE
            time = start if is_the_date else times[slot]
            self._carry(now, time, span, is_kept=True)
            self._keep(slot, time)
            if is_the_date:
                return slot
            now = time
        self._carry(now, start, span, is_kept=False)
        return None

    def _carry(self, end: float, start: float, span: tuple[float, float], is_kept: bool) -> None:
        sharp = start == 0 or (is_kept and not self.economise)
        self.liability = self.scheme.carry(self.liability, end, start, span, sharp)
        if self.holders_scheme and self.utility is not None:
            self.utility = self.holders_scheme.carry(self.utility, end, start, span, sharp)

    def _keep(self, slot: int, time: float) -> None:
        self.kept[slot] = self._on_kept_nodes()
        surrender = self.problem.decisions.surrender_at_any_moment
        if surrender and surrender.threshold:
            self.regions[slot] = self.events.region(time, self.liability)
        elif surrender:
            gains = self.liability - self.events.leaving(time)
            self.regions[slot] = [self.scheme.optimal_region(regime, gain) for regime, gain in enumerate(gains)]

    def _undo_events(self, date: Date, slot: int | None) -> None:
        events = self.events
        if date.takes_fee:
            self.liability = events.before_fee(date.time, self.liability)
            if self.utility is not None:
                self.utility = events.before_fee(date.time, self.utility, is_income=False)
        if date.withdrawal:
            self._undo_withdrawal(date.withdrawal)
        if date.lapses:
            self.liability = events.before_lapse(date.time, self.liability)
        if date.surrenders:
            if slot is not None:
                self.regions[slot] = events.region(date.time, self.liability)
            self.liability = events.before_surrender(date.time, self.liability)
        if date.time:
            self._arrive(date)

    def _undo_withdrawal(self, date: WithdrawalDate) -> None:
        assert self.withdrawals
        after = self.liability
        self.liability, numbers = self.withdrawals.apply(date, after, self.utility)
        if numbers is not None and self.times.size:
            self.choices.numbers[date.number] = numbers
            if self.withdrawals.rider.leaves_odd_bases:
                self.choices.liability_after[date.number] = after

    def _arrive(self, date: Date) -> None:
        """Undo what comes before the holder's decision."""
        if self.times.size:
            self.arrivals[round(date.time, 9)] = self._on_kept_nodes()
        if date.settles_deaths:
            self.liability = self.events.before_deaths(date.time, self.liability)
        if date.switches:
            self.liability = self.events.before_switch(self.liability)
            if self.utility is not None:
                self.utility = self.events.before_switch(self.utility)
