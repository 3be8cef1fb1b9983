"""The reduced Hamilton-Jacobi-Bellman equation of Cheridito and Wang (2016), by a semi-Lagrangian scheme.

With x the account and y the total withdrawn, both over the high-water mark, the value over the mark solves

    v_t + max over u of (income(u) + u (v_y - v_x)) + (rate - fee) x v_x + volatility^2 x^2 v_xx / 2 - rate v = 0,

above the surrender value, with v_x + y v_y = v at x = 1. Each step diffuses implicitly and then follows each
withdrawal rate along its characteristic. It converges at first order.
"""

import math

import numpy as np
from numpy.typing import NDArray

from vasim.contracts.base import State
from vasim.contracts.path_dependent import HighWaterGMWB
from vasim.core.arrays import Floats
from vasim.core.jit import inlined, kernel
from vasim.pricing.pde_kernel import operator
from vasim.pricing.plane import Plane
from vasim.pricing.problem import Problem


class HighWaterPlane(Plane):
    """The first axis is x and the second y."""

    def __init__(self, problem: Problem, level: int) -> None:
        super().__init__(problem)
        assert isinstance(problem.contract, HighWaterGMWB)
        self.contract = contract = problem.contract
        self.first = np.linspace(0, 1, 24 * 2**level + 1)
        self.second = np.linspace(0, contract.withdrawal_cap, 24 * 2**level + 1)
        self.steps = math.ceil(4 * max(problem.term, 3)) * 2**level
        self.values = np.repeat(self.first[:, None], self.second.size, axis=1)
        self.choice = np.empty(self.values.shape, dtype=np.int8)
        # One node beyond the mark gives the last node its neighbour.
        beyond, market = np.append(self.first, 1 + self.first[1]), self.market
        drift = (market.rate - contract.fee.rider) * beyond
        self._rows = operator(beyond, market.volatility**2, drift, market.rate, 1.0)[:-1]

    def carry(self, time: float, years: float, source: Floats | float) -> None:
        contract, conduct = self.contract, self.problem.conduct
        fixed = conduct.action(time + years) if conduct.action and not conduct.surrender else None
        choices = contract.choices if fixed is None else np.array([fixed * contract.withdrawal_rate])
        rates = contract.allowed(choices[:, None], self.second, years)
        diffused = self.values + years * source
        _diffuse(self._rows, years, self.first[1], self.second, diffused)
        income = years * contract.income(rates)
        _withdraw(
            diffused, years * rates / self.first[1], years * rates / self.second[1], income, self.values, self.choice
        )

    def surrendered(self) -> State:
        account = np.repeat(self.first[:, None], self.second.size, axis=1)
        return State(account, np.ones(1), np.zeros(1), np.zeros(1))

    def delta(self) -> Floats:
        return np.gradient(self.values, self.first, axis=0)

    def new_policy(self) -> tuple[float, float]:
        """With nothing withdrawn the boundary condition makes the delta the value."""
        value = float(self.values[-1, 0])
        return value * float(self.contract.initial_state().account), value


@kernel
def _diffuse(rows: Floats, years: float, spacing: float, withdrawn: Floats, values: Floats) -> None:
    """One implicit step, in place. At the mark each column draws on the one before, so those go in order."""
    last, ratios, ratio = len(values) - 1, np.empty(len(values)), 0.0
    for node in range(last):
        below, above = years * rows[node, 0], years * rows[node, 1]
        pivot = 1 / (1 + below + above + years * rows[node, 2] - below * ratio)
        ratios[node] = ratio = above * pivot
        own, lower = values[node], values[max(node - 1, 0)]
        for column in range(own.size):
            own[column] = (own[column] + below * lower[column]) * pivot
    # The node beyond the mark is the one before it plus 2 spacing (v - y v_y).
    both, beyond = years * (rows[last, 0] + rows[last, 1]), 2 * spacing * years * rows[last, 1]
    for column in range(withdrawn.size):
        pull = beyond * withdrawn[column] / withdrawn[1]
        known = values[last, column] + both * values[last - 1, column] + pull * values[last, max(column - 1, 0)]
        values[last, column] = known / (1 + both * (1 - ratio) + years * rows[last, 2] - beyond + pull)
    for node in range(last - 1, -1, -1):
        own, upper = values[node], values[node + 1]
        for column in range(own.size):
            own[column] += ratios[node] * upper[column]


@kernel
def _withdraw(
    after: Floats, down: Floats, along: Floats, income: Floats, out: Floats, choice: NDArray[np.int8]
) -> None:
    """The best of the withdrawals, which move so many cells `down` the account and `along` the total."""
    nodes, columns = after.shape
    moved = np.empty(nodes)
    for column in range(columns):
        for number in range(len(income)):
            for node in range(nodes):
                moved[node] = _cubic(after[node], column + along[number, column])
            for node in range(nodes):
                value = income[number, column] + _cubic(moved, max(node - down[number, column], 0.0))
                if number == 0 or value > out[node, column] + 1e-13:
                    out[node, column], choice[node, column] = value, number


@inlined
def _cubic(values: Floats, place: float) -> float:
    """Cubic interpolation, kept between the two neighbours.

    The value has a kink where the cap can just be reached by maturity. Linear interpolation smears it, and the
    price then converges only as the root of the spacing.
    """
    left = min(int(place), values.size - 2)
    share, low, high = place - left, values[left], values[left + 1]
    before, beyond = max(left, 1), min(left + 1, values.size - 2)
    bend = (2 - share) * (values[before - 1] - 2 * values[before] + values[before + 1])
    bend += (1 + share) * (values[beyond - 1] - 2 * values[beyond] + values[beyond + 1])
    return min(max(low + share * (high - low - (1 - share) * bend / 6), min(low, high)), max(low, high))
