"""Backward induction: an engine carries values across time, and the events of each date are applied between."""

from bisect import bisect_left
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vasim.contracts.base import WithdrawalContract
from vasim.core.arrays import Floats
from vasim.core.errors import GridTooLargeError
from vasim.pricing import regions
from vasim.pricing.cos import COSEngine
from vasim.pricing.dates import Date, Withdrawal, calendar
from vasim.pricing.events import Events
from vasim.pricing.layers import Layers, layers_for
from vasim.pricing.pde import PDEEngine
from vasim.pricing.problem import SAME_DATE, Problem
from vasim.pricing.withdrawals import Withdrawals, fractions

_ENGINES: dict[str, type[PDEEngine | COSEngine]] = {"pde": PDEEngine, "cos": COSEngine}
_MOST_STATES = 1_000_000
_MOST_KEPT = 30_000_000
_ALL_KEPT = 3_000_000
"""Up to so many values, no account is left out to economise."""
_NO_TIMES = np.empty(0)


class Choices(NamedTuple):
    """The withdrawals that a holder chooses."""

    accounts: Floats
    numbers: dict[int, NDArray[np.int16]]
    """By withdrawal date, counted from 1, the number of the action with shape (regime, state)."""
    fractions: int
    values: dict[int, Floats]
    """For a contract that resets, the liability after each such date."""


class Solution(NamedTuple):
    """The net liability and the holder's policy."""

    accounts: Floats
    """Shape (node,), rising from 0. The premium is a node."""
    layers: Layers
    start: Floats
    """Shape (regime, layer, node): at time 0, before anything has happened."""
    times: Floats
    liability: Floats
    """Shape (time, regime, layer, node): after all that is due at each of `times`."""
    arrivals: dict[float, Floats]
    """By date with events, the liability before the holder's decision, given the regime that then begins."""
    regions: Floats
    """Shape (time, regime, interval, 2): holders surrender between these accounts. Unused intervals are empty."""
    choices: Choices

    def after(self, time: float) -> Floats:
        """The liability after all that is due at `time`; linear between the times kept."""
        position = float(np.interp(time, self.times, np.arange(self.times.size)))
        slot = int(position + 1e-6)
        blend = position - slot
        return self.liability[slot] + blend * (
            self.liability[min(slot + 1, self.times.size - 1)] - self.liability[slot]
        )

    def before(self, time: float) -> Floats:
        found = self.arrivals.get(round(time, 9))
        return self.after(time) if found is None else found


def account_grid(problem: Problem, level: int) -> Floats:
    return _ENGINES[problem.method.engine_for(problem.market)].accounts(problem, level)


def grid_for(problem: Problem, level: int, everywhere: bool = False) -> tuple[Floats, Layers]:
    """The accounts and layers of a `level`, if they fit in memory."""
    accounts, layers = account_grid(problem, level), layers_for(problem, level, everywhere)
    if accounts.size * layers.size > _MOST_STATES:
        raise GridTooLargeError
    return accounts, layers


def induce(problem: Problem, level: int, times: Floats = _NO_TIMES, economise: bool = False) -> Solution:
    """Solve on the grid of refinement `level`, keeping the rising `times`, all before maturity.

    To `economise` is to keep fewer accounts, and between withdrawal dates fewer times, where all would be many;
    and to let the edge of surrender after time 0 be blurred by a step.
    """
    return _Induction(problem, level, times, economise).solve()


class _Induction:
    def __init__(self, problem: Problem, level: int, times: Floats, economise: bool) -> None:
        self.problem, self.economise = problem, economise
        self.accounts, self.layers = grid_for(problem, level, everywhere=times.size > 0)
        on_grid, states = (self.accounts, self.layers), self.layers.states(self.accounts)
        engine = _ENGINES[problem.method.engine_for(problem.market)]
        self.events = Events(problem, *on_grid, states)
        self.engine = engine(problem, self.events.insurers_system(), *on_grid, level)
        self.values = self.events.maturity()
        holders = self.events.holders_system()
        self.holders_engine = holders and engine(problem, holders, *on_grid, level)
        self.utility = None if holders is None else np.zeros_like(self.values)
        withdraws = isinstance(problem.contract, WithdrawalContract)
        self.withdrawals = Withdrawals(problem, *on_grid, states, level) if withdraws else None

        self.calendar = calendar(problem)
        self.nodes = self._kept_nodes(times) if economise else np.arange(self.accounts.size)
        if times.size:
            self.nodes = self.nodes[(self.nodes == 0) | (self.accounts[self.nodes] >= engine.least_sound(problem))]
        self.times = self._kept_times(times) if economise else times
        self.liability = np.empty((self.times.size, len(self.values), self.layers.size, self.nodes.size))
        self.arrivals: dict[float, Floats] = {}
        self.policy: list[list[regions.Region]] = [[[]] * len(self.values) for _ in self.times]
        self.choices = Choices(self.accounts, {}, fractions(problem, level), {})

    def _kept_nodes(self, times: Floats) -> NDArray[np.int64]:
        count, ratios = self.accounts.size, self.accounts / self.layers.premium
        if (times.size + len(self.calendar)) * self.values.size <= _ALL_KEPT:
            return np.arange(count)
        # Long tails of the grid must not cost detail where policies are.
        low, premium, high = np.searchsorted(ratios, [0.01, 1, 100])
        stride = 2 ** max(int(np.ceil(np.log2((high - low) / (500 if self.layers.size > 1 else 3000)))), 0)
        inner = np.arange(premium % stride or stride, count - 1, stride)
        return np.array([0, *inner, count - 1])

    def _kept_times(self, times: Floats) -> Floats:
        stride = -(-times.size * len(self.values) * self.layers.size * self.nodes.size // _MOST_KEPT)
        if self.layers.size == 1 or stride <= 1:
            return times
        period = np.searchsorted([date.time for date in self.calendar], times + SAME_DATE)
        at_an_end = (np.diff(period, prepend=-1) != 0) | (np.diff(period, append=-1) != 0)
        return times[at_an_end | (np.arange(times.size) % stride == 0)]

    def _kept(self, values: Floats) -> Floats:
        return values.reshape(len(values), -1, self.layers.size)[:, self.nodes].transpose(0, 2, 1)

    def solve(self) -> Solution:
        events, term, times = self.events, self.problem.term, self.times.tolist()
        self._arrive(self.calendar[-1])
        if self.problem.conduct.anytime:
            self.values = events.before_surrender(term - 1e-11, self.values)
        for following, date in pairwise(reversed(self.calendar)):
            span, now = (date.time, following.time), following.time
            first, stop = bisect_left(times, date.time - SAME_DATE), bisect_left(times, now - SAME_DATE)
            on_date = first if first < stop and times[first] < date.time + SAME_DATE else None
            for index in reversed(range(first + (on_date is not None), stop)):
                self._carry(now, now := times[index], span, kept=True)
                self._keep(index, now)
            self._carry(now, date.time, span, kept=on_date is not None)
            if on_date is not None:
                self._keep(on_date, date.time)
            self._undo_events(date, on_date)
        return Solution(
            self.accounts[self.nodes],
            self.layers,
            self._kept(self.values),
            self.times,
            self.liability,
            self.arrivals,
            regions.stack(self.policy),
            self.choices,
        )

    def _carry(self, end: float, start: float, span: tuple[float, float], kept: bool) -> None:
        sharp = start == 0 or (kept and not self.economise)
        self.values = self.engine.carry(self.values, end, start, span, sharp)
        if self.holders_engine and self.utility is not None:
            self.utility = self.holders_engine.carry(self.utility, end, start, span, sharp)

    def _keep(self, index: int, time: float) -> None:
        self.liability[index] = self._kept(self.values)
        if (surrender := self.problem.conduct.anytime) and surrender.threshold:
            self.policy[index] = self.events.region(time, self.values)
        elif surrender:
            margins = self.values - self.events.leaving(time)
            self.policy[index] = [self.engine.optimal_region(*each) for each in enumerate(margins)]

    def _undo_events(self, date: Date, index: int | None) -> None:
        events, time = self.events, date.time
        if date.takes_fee:
            self.values = events.before_fee(time, self.values)
            if self.utility is not None:
                self.utility = events.before_fee(time, self.utility, counts=False)
        if date.withdrawal:
            self._undo_withdrawal(date.withdrawal)
        if date.lapses:
            self.values = events.before_lapse(time, self.values)
        if date.surrenders:
            if index is not None:
                self.policy[index] = events.region(time, self.values)
            self.values = events.before_surrender(time, self.values)
        if time:
            self._arrive(date)

    def _undo_withdrawal(self, withdrawal: Withdrawal) -> None:
        assert self.withdrawals
        after = self.values
        self.values, numbers = self.withdrawals.apply(withdrawal, after, self.utility)
        if numbers is not None and self.times.size:
            self.choices.numbers[withdrawal.number] = numbers
            self.choices.values.update({withdrawal.number: after} if self.withdrawals.contract.resets else {})

    def _arrive(self, date: Date) -> None:
        if self.times.size:
            self.arrivals[round(date.time, 9)] = self._kept(self.values)
        if date.settles_deaths:
            self.values = self.events.before_deaths(date.time, self.values)
        if date.switches:
            self.values = self.events.before_switch(self.values)
            if self.utility is not None:
                self.utility = self.events.before_switch(self.utility)
