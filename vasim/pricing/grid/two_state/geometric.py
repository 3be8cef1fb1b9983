"""The maturity guarantee on the account's geometric average (MacKay 2014, 2.4).

With x the account and a the log of its average so far, the value solves

    v_t + (rate - fee) x v_x + volatility^2 x^2 v_xx / 2 + (ln x - a) v_a / t - rate v = 0,

above the surrender value.
"""

import math
from functools import partial

import numpy as np

from vasim.contracts.state import State
from vasim.core.arrays import Floats
from vasim.pricing.grid.pde_kernel import FIRST_STAGE, operator, solve_columns
from vasim.pricing.grid.stencil import resample, resample_rows
from vasim.pricing.grid.two_state.induction import TwoStateEquation, WholeValue
from vasim.pricing.grid.two_state.solution import Coordinates
from vasim.pricing.problem import Problem

_COARSEST_CELLS = 48
_COARSEST_STEPS = 20


class GeometricAverageEquation(TwoStateEquation):
    """The first axis is the log of the account and the second that of its average so far.

    A step moves the average for half of it, diffuses the account, and moves the average again: second order.
    """

    def __init__(self, problem: Problem, level: int) -> None:
        super().__init__(problem)
        product = problem.product
        assert product.geometric_average is not None
        self._rider = product.geometric_average
        deviation = self.volatility * math.sqrt(problem.term)
        drift = self.curve.forward(0.0, problem.term) - product.fee.known_rate
        # The nodes reach five deviations beyond the trend and the guarantee, and are densest at the premium.
        to_guarantee = abs(math.log(self._rider.guarantee / product.premium))
        reach = 0.3 + 5 * deviation + abs(drift * problem.term) + to_guarantee
        width = max(0.4 * deviation, 0.05)
        even = np.linspace(-1, 1, _COARSEST_CELLS * 2**level + 1)
        self.first = self.second = math.log(product.premium) + width * np.sinh(even * math.asinh(reach / width))
        self.steps = _COARSEST_STEPS * 2**level

        self._accounts = np.exp(self.first)
        self.values = np.tile(self._rider.payout(np.exp(self.second)), (self.first.size, 1))

    def _operator(self, rate: float) -> Floats:
        drift = (rate - self.problem.product.fee.known_rate) * self._accounts
        rows = operator(self._accounts, self.volatility**2, drift, rate, 0.0)
        rows[0, 1] = 0.0  # The lowest node is no empty account: values are flat there, as at the highest.
        return rows

    @staticmethod
    def coordinates(state: State) -> Coordinates:
        return Coordinates(np.log(state.account), np.broadcast_to(state.history, state.account.shape).copy(), scale=1.0)

    def step_back(self, time: float, years: float, source: Floats | float) -> None:
        half_of_source = years / 2 * (source + self.fee_given_back(self._accounts[:, None]))
        start = self._averaged(self.values + half_of_source, time + years / 2, years / 2)
        # The two stages of `pde_kernel`.
        rows = self._operator(self.curve.forward(time, time + years))
        staged, diffused = np.empty((2, *start.shape))
        solve_columns(rows, FIRST_STAGE * years, start, staged)
        solve_columns(rows, FIRST_STAGE * years, start + (staged - start) * (1 / FIRST_STAGE - 1), diffused)
        self.values = self._averaged(diffused, time, years / 2) + half_of_source

    def _averaged(self, values: Floats, time: float, years: float) -> Floats:
        """The values at the average that each node comes to after `years` more at its account."""
        later = self._rider.log_average(self.second, time, self.first[:, None], years)
        return resample_rows(values, self.second, later)

    def on_surrender(self) -> State:
        averages = np.tile(np.exp(self.second), (self.first.size, 1))
        return self.problem.product.initial_state()._replace(account=averages)

    def delta(self) -> Floats:
        return np.gradient(self.values, self._accounts, axis=0)

    def new_policy(self) -> WholeValue:
        """At issue the average is the account, so the two move together."""
        at_issue = np.diag(self.values)
        premium = self.first.size // 2
        delta = np.gradient(at_issue, self._accounts)[premium]
        return WholeValue(float(at_issue[premium]), float(delta), partial(resample, at_issue, self._accounts))
