"""Backward induction on a grid of two state variables that both move all the time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vasim.contracts.state import State
from vasim.core.arrays import Floats
from vasim.core.calendar import SAME_DATE
from vasim.core.errors import GridTooLargeError
from vasim.markets.curves import discounting_of
from vasim.markets.gbm import GBM
from vasim.pricing.grid.dates import event_dates
from vasim.pricing.grid.regions import let_leave
from vasim.pricing.grid.two_state.solution import Coordinates, TwoStateSolution
from vasim.pricing.problem import Problem

_MOST_WORK = 1.6e9
_MOST_KEPT = 15_000_000
_TIE = 1e-7
"""A gain from surrender below this share of what is paid is rounding."""


class WholeValue(NamedTuple):
    """Of a new policy, account included."""

    value: float
    delta: float
    at_accounts: Callable[[Floats], Floats]


class TwoStateEquation(ABC):
    """The whole contract's `values`, of shape (first axis, second axis), at one time. They start at maturity."""

    first: Floats
    second: Floats
    values: Floats
    steps: int
    """Over the whole term."""

    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.market, GBM)
        self.problem = problem
        self.volatility = problem.market.volatility
        self.curve = discounting_of(problem.market.rate)
        self.choice: NDArray[np.int8] = np.zeros((1, 1), dtype=np.int8)

    @staticmethod
    @abstractmethod
    def coordinates(state: State) -> Coordinates:
        """Where policies lie on the two axes."""

    @abstractmethod
    def step_back(self, time: float, years: float, source: Floats | float) -> None:
        """From `time` + `years` to `time`, with `source` a year added on the way."""

    @abstractmethod
    def on_surrender(self) -> State:
        """At every node, a state whose account is what a surrender pays before the charge."""

    @abstractmethod
    def delta(self) -> Floats:
        """The derivative of the values in the account."""

    @abstractmethod
    def new_policy(self) -> WholeValue:
        """The value and the delta at issue."""

    def fee_given_back(self, accounts: Floats) -> Floats:
        """A year's. The values are net of all the fees, so those that are not to count are added again."""
        return (1 - self.problem.weights.fees) * self.problem.product.fee.known_rate * accounts


def induce(equation: TwoStateEquation, times: Floats) -> TwoStateSolution:
    """Step back to time 0, keeping `times`, on fewer nodes if they would be many."""
    if equation.values.size * equation.steps > _MOST_WORK:
        raise GridTooLargeError
    problem = equation.problem
    decisions = problem.decisions
    at_any_moment = decisions.surrender_at_any_moment is not None
    state = equation.on_surrender()
    kept = _Kept(equation, times)
    holding_cost = np.zeros_like(equation.values)
    # Rounding finds the times that are a date. The date itself stays exact, or its decision would be missed.
    stops = {round(time, 10): time for time in [*times.tolist(), *event_dates(problem)]}
    for start, end in reversed(list(pairwise(sorted(stops.values())))):
        count = max(math.ceil(equation.steps * (end - start) / problem.term - 1e-6), 1)
        years = round((end - start) / count, 10)
        for time in start + years * np.arange(count)[::-1]:
            equation.step_back(time, years, holding_cost if at_any_moment else 0.0)
            staying = equation.values
            if at_any_moment:
                leaving = (1 - problem.charge_income(time + SAME_DATE)) * state.account
                staying, equation.values, holding_cost = let_leave(equation.values, leaving, holding_cost, years)

        leaving = (1 - problem.charge_income(start)) * state.account
        surrenders = decisions.surrender is not None and decisions.decides_on(start)
        if round(start, 10) in kept.slots:
            may_leave = at_any_moment or surrenders
            kept.keep(start, gain=leaving - staying - _TIE * state.account if may_leave else None)
        if decisions.lapses_on(start):
            equation.values = equation.values + decisions.lapse_share(start, state) * (leaving - equation.values)
        if surrenders:
            equation.values = np.maximum(equation.values, leaving)
    return kept.solution


class _Kept:
    """Fills in a solution, time by time."""

    def __init__(self, equation: TwoStateEquation, times: Floats) -> None:
        self._equation = equation
        self.slots = {round(time, 10): slot for slot, time in enumerate(times.tolist())}
        excess = max(times.size, 1) * equation.values.size / _MOST_KEPT
        stride = 2 ** max(math.ceil(math.log2(excess) / 2), 0)
        first, second = (np.unique([*range(0, size, stride), size - 1]) for size in equation.values.shape)
        self._nodes = np.ix_(first, second)
        # A choice takes a byte and cannot be interpolated, so more of them are kept.
        every_so_many = slice(None, None, max(stride // 4, 1))
        self._choice_nodes = (every_so_many, every_so_many)
        value, delta, gain = np.empty((3, times.size, first.size, second.size), dtype=np.float32)
        self.solution = TwoStateSolution(
            product=equation.problem.product,
            coordinates=equation.coordinates,
            times=times,
            first=equation.first[first],
            second=equation.second[second],
            value=value,
            slope=delta,
            gain=gain,
            choice=np.empty((times.size, *equation.choice[self._choice_nodes].shape), dtype=np.int8),
        )

    def keep(self, time: float, gain: Floats | None) -> None:
        """`gain` is that from surrendering, or None where the holder may not."""
        slot = self.slots[round(time, 10)]
        self.solution.value[slot] = self._equation.values[self._nodes]
        self.solution.slope[slot] = self._equation.delta()[self._nodes]
        self.solution.choice[slot] = self._equation.choice[self._choice_nodes]
        self.solution.gain[slot] = -1.0 if gain is None else gain[self._nodes]
