"""Backward induction on a plane of two state variables, for the path-dependent contracts."""

import math
from abc import ABC, abstractmethod
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vasim.contracts.base import State
from vasim.core.arrays import Floats
from vasim.core.errors import GridTooLargeError
from vasim.core.jit import kernel
from vasim.markets.gbm import GBM
from vasim.pricing.dates import event_dates
from vasim.pricing.problem import SAME_DATE, Problem
from vasim.pricing.regions import let_leave

_MOST_WORK = 1.6e9
_MOST_KEPT = 15_000_000


class Slices(NamedTuple):
    """The whole contract's value and the holder's policy, with shape (time, first axis, second axis)."""

    times: Floats
    first: Floats
    second: Floats
    value: NDArray[np.float32]
    delta: NDArray[np.float32]
    """The derivative in the account."""
    gain: NDArray[np.float32]
    """From surrendering; positive just where the holder does."""
    choice: NDArray[np.int8]
    """The number of the withdrawal chosen, on an even grid of its own, since it cannot be interpolated."""

    def chosen(self, time: float, first: Floats, second: Floats) -> NDArray[np.int8]:
        """The choice at the nearest node."""
        table = self.choice[self.slot(time)]
        row, column = (
            np.rint(np.interp(place, axis[[0, -1]], [0, size - 1])).astype(int)
            for place, axis, size in zip((first, second), (self.first, self.second), table.shape, strict=True)
        )
        return table[row, column]

    def at(self, table: NDArray[np.float32], time: float, first: Floats, second: Floats) -> Floats:
        """Interpolate one of the tables, at the last time kept that is not after `time`."""
        out = np.empty(first.shape)
        _bilinear(table[self.slot(time)], self.first, self.second, first, second, out)
        return out

    def slot(self, time: float) -> int:
        return max(int(np.searchsorted(self.times, time + SAME_DATE)) - 1, 0)


class Plane(ABC):
    """A contract's values, of shape (first axis, second axis), at one time; they start at maturity."""

    first: Floats
    second: Floats
    values: Floats
    steps: int
    """Over the whole term."""

    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.market, GBM)
        self.problem, self.market = problem, problem.market
        self.choice: NDArray[np.int8] = np.zeros((1, 1), dtype=np.int8)

    @abstractmethod
    def carry(self, time: float, years: float, source: Floats | float) -> None:
        """Step back to `time`, with `source` a year added on the way."""

    @abstractmethod
    def surrendered(self) -> State:
        """At every node, a state whose account is what a surrender is based on."""

    @abstractmethod
    def delta(self) -> Floats: ...

    @abstractmethod
    def new_policy(self) -> tuple[float, float]:
        """The value and the delta at issue."""

    def solve(self, times: Floats) -> Slices:
        """Step back to time 0, keeping `times`, on fewer nodes if they would be many."""
        if self.values.size * self.steps > _MOST_WORK:
            raise GridTooLargeError
        problem, conduct, state = self.problem, self.problem.conduct, self.surrendered()
        stride = 2 ** max(math.ceil(math.log2(max(times.size, 1) * self.values.size / _MOST_KEPT) / 2), 0)
        first, second = (np.unique([*range(0, size, stride), size - 1]) for size in self.values.shape)
        kept = np.ix_(first, second)
        value, delta, gain = np.empty((3, times.size, first.size, second.size), dtype=np.float32)
        sparse, holding_cost = np.s_[:: max(stride // 4, 1), :: max(stride // 4, 1)], np.zeros_like(self.values)
        choice = np.empty((times.size, *self.choice[sparse].shape), dtype=np.int8)
        wanted = {round(time, 10): index for index, time in enumerate(times.tolist())}
        # A date stays exact, or its decision would be missed.
        stops = {round(time, 10): time for time in [*times.tolist(), *event_dates(problem)]}
        for start, end in reversed(list(pairwise(sorted(stops.values())))):
            count = max(math.ceil(self.steps * (end - start) / problem.term - 1e-6), 1)
            years = round((end - start) / count, 10)
            for time in start + years * np.arange(count)[::-1]:
                self.carry(time, years, holding_cost if conduct.anytime else 0.0)
                if conduct.anytime:
                    leaving = (1 - problem.charge.on(time + SAME_DATE)) * state.account
                    staying, self.values, holding_cost = let_leave(self.values, leaving, holding_cost, years)
            leaving, decides = (1 - problem.charge.on(start)) * state.account, conduct.decides_on(start)
            if (index := wanted.get(round(start, 10))) is not None:
                value[index], delta[index] = self.values[kept], self.delta()[kept]
                choice[index] = self.choice[sparse]
                found = leaving - (staying if conduct.anytime else self.values) - 1e-7 * state.account
                gain[index] = found[kept] if conduct.surrender and (conduct.anytime or decides) else -1.0
            if conduct.lapse and conduct.lapses_on(start):
                self.values = self.values + conduct.lapse(start, state) * (leaving - self.values)
            if conduct.surrender and decides:
                self.values = np.maximum(self.values, leaving)
        return Slices(times, self.first[first], self.second[second], value, delta, gain, choice)


@kernel
def _bilinear(
    table: NDArray[np.float32], rows: Floats, columns: Floats, first: Floats, second: Floats, out: Floats
) -> None:
    """Flat beyond the ends."""
    for path in range(out.size):
        row = min(max(int(np.searchsorted(rows, first[path])) - 1, 0), rows.size - 2)
        column = min(max(int(np.searchsorted(columns, second[path])) - 1, 0), columns.size - 2)
        down = min(max((first[path] - rows[row]) / (rows[row + 1] - rows[row]), 0.0), 1.0)
        along = min(max((second[path] - columns[column]) / (columns[column + 1] - columns[column]), 0.0), 1.0)
        upper = table[row, column] + along * (table[row, column + 1] - table[row, column])
        lower = table[row + 1, column] + along * (table[row + 1, column + 1] - table[row + 1, column])
        out[path] = upper + down * (lower - upper)
