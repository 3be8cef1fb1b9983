"""The reduced Hamilton-Jacobi-Bellman equation of Cheridito and Wang (2016), by a semi-Lagrangian scheme.

With x the account and y the total withdrawn, both over the high-water mark, the value over the mark solves

    v_t + max over u of (income(u) + u (v_y - v_x)) + (rate - fee) x v_x + volatility^2 x^2 v_xx / 2 - rate v = 0,

above the surrender value, with v_x + y v_y = v at x = 1. Each step diffuses implicitly and then follows each
withdrawal rate along its characteristic. It converges at first order.
"""

import math

import numpy as np
from numpy.typing import NDArray

from vasim.contracts.state import State
from vasim.core.arrays import Floats
from vasim.core.jit import inlined, kernel
from vasim.pricing.grid.pde_kernel import operator
from vasim.pricing.grid.stencil import resample
from vasim.pricing.grid.two_state.induction import TwoStateEquation, WholeValue
from vasim.pricing.grid.two_state.solution import Coordinates
from vasim.pricing.problem import Problem

_COARSEST_CELLS = 24
_COARSEST_STEPS_A_YEAR = 4


class HighWaterEquation(TwoStateEquation):
    """The first axis is x and the second y."""

    def __init__(self, problem: Problem, level: int) -> None:
        super().__init__(problem)
        assert problem.product.high_water_mark is not None
        self._rider = problem.product.high_water_mark
        self.first = np.linspace(0, 1, _COARSEST_CELLS * 2**level + 1)
        self.second = np.linspace(0, self._rider.withdrawal_cap, _COARSEST_CELLS * 2**level + 1)
        self.steps = math.ceil(_COARSEST_STEPS_A_YEAR * max(problem.term, 3)) * 2**level
        self.values = self._accounts()
        self.choice = np.empty(self.values.shape, dtype=np.int8)

    def _operator(self, rate: float) -> Floats:
        # One node beyond the mark gives the last node its neighbour.
        with_one_beyond = np.append(self.first, 1 + self.first[1])
        drift = (rate - self.problem.product.fee.known_rate) * with_one_beyond
        return operator(with_one_beyond, self.volatility**2, drift, rate, 1.0)[:-1]

    def _accounts(self) -> Floats:
        return np.repeat(self.first[:, None], self.second.size, axis=1)

    @staticmethod
    def coordinates(state: State) -> Coordinates:
        mark = state.benefit_base
        return Coordinates(state.account / mark, state.history / mark, scale=mark)

    def step_back(self, time: float, years: float, source: Floats | float) -> None:
        decisions = self.problem.decisions
        wanted = self._rider.rates_to_compare
        if decisions.action is not None and not decisions.looks_ahead:
            wanted = np.array([decisions.action(time + years) * self._rider.withdrawal_rate])
        rates = self._rider.allowed(wanted[:, None], self.second, years)
        income = years * (rates - self.problem.weights.surrender_charges * self._rider.charges(rates))
        diffused = self.values + years * (source + self.fee_given_back(self.first[:, None]))
        _diffuse(self._operator(self.curve.forward(time, time + years)), years, self.first[1], self.second, diffused)
        cells_down = years * rates / self.first[1]
        cells_along = years * rates / self.second[1]
        _withdraw(diffused, cells_down, cells_along, income, self.values, self.choice)

    def on_surrender(self) -> State:
        return State(self._accounts(), benefit_base=np.ones(1), death_benefit=np.zeros(1), tax_base=np.zeros(1))

    def delta(self) -> Floats:
        return np.gradient(self.values, self.first, axis=0)

    def new_policy(self) -> WholeValue:
        """With nothing withdrawn the boundary condition makes the delta the value."""
        value = float(self.values[-1, 0])
        invested = float(self.problem.product.initial_state().account)

        def at_accounts(accounts: Floats) -> Floats:
            marks = np.maximum(accounts, invested)
            return marks * resample(self.values[:, 0], self.first, accounts / marks)

        return WholeValue(value * invested, value, at_accounts)


@kernel
def _diffuse(rows: Floats, years: float, spacing: float, withdrawn: Floats, values: Floats) -> None:
    """One implicit step, in place. At the mark each column draws on the one before, so those go in order.

    `rows` are the operator's, `spacing` is that of x, `withdrawn` is the axis y, and `values` has shape (x, y).
    """
    last = len(values) - 1
    ratios = np.empty(len(values))
    ratio = 0.0
    for node in range(last):
        below = years * rows[node, 0]
        above = years * rows[node, 1]
        pivot = 1 / (1 + below + above + years * rows[node, 2] - below * ratio)
        ratios[node] = ratio = above * pivot
        own = values[node]
        lower = values[max(node - 1, 0)]
        for column in range(own.size):
            own[column] = (own[column] + below * lower[column]) * pivot
    # The node beyond the mark is the one before it plus 2 spacing (v - y v_y).
    both = years * (rows[last, 0] + rows[last, 1])
    beyond = 2 * spacing * years * rows[last, 1]
    for column in range(withdrawn.size):
        pull = beyond * withdrawn[column] / withdrawn[1]
        known = values[last, column] + both * values[last - 1, column] + pull * values[last, max(column - 1, 0)]
        values[last, column] = known / (1 + both * (1 - ratio) + years * rows[last, 2] - beyond + pull)
    for node in range(last - 1, -1, -1):
        own = values[node]
        upper = values[node + 1]
        for column in range(own.size):
            own[column] += ratios[node] * upper[column]


@kernel
def _withdraw(
    after: Floats, down: Floats, along: Floats, income: Floats, out: Floats, choice: NDArray[np.int8]
) -> None:
    """The best of the withdrawals, which move so many cells `down` the account and `along` the total.

    Those two and `income` have shape (withdrawal, y). `after`, `out` and `choice` have shape (x, y).
    """
    nodes, columns = after.shape
    moved = np.empty(nodes)
    for column in range(columns):
        for number in range(len(income)):
            for node in range(nodes):
                moved[node] = _cubic(after[node], column + along[number, column])
            for node in range(nodes):
                value = income[number, column] + _cubic(moved, max(node - down[number, column], 0.0))
                if number == 0 or value > out[node, column] + 1e-13:
                    out[node, column] = value
                    choice[node, column] = number


@inlined
def _cubic(values: Floats, place: float) -> float:
    """Cubic interpolation, kept between the two neighbours.

    The value has a kink where the cap can just be reached by maturity. Linear interpolation smears it, and the
    price then converges only as the root of the spacing.
    """
    left = min(int(place), values.size - 2)
    share = place - left
    low = values[left]
    high = values[left + 1]
    before = max(left, 1)
    beyond = min(left + 1, values.size - 2)
    bend = (2 - share) * (values[before - 1] - 2 * values[before] + values[before + 1])
    bend += (1 + share) * (values[beyond - 1] - 2 * values[beyond] + values[beyond + 1])
    return min(max(low + share * (high - low - (1 - share) * bend / 6), min(low, high)), max(low, high))
