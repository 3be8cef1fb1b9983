"""The maturity guarantee on the account's geometric average (MacKay 2014, 2.4)."""

import math

import numpy as np
from scipy.special import ndtr

from vasim.contracts.base import State
from vasim.contracts.path_dependent import GeometricGMMB
from vasim.core.arrays import Floats
from vasim.markets.gbm import GBM
from vasim.pricing.pde_kernel import FIRST_STAGE, operator, solve_layers
from vasim.pricing.plane import Plane
from vasim.pricing.problem import Problem
from vasim.pricing.stencil import resample_rows


def held_value(problem: Problem, time: float, log_account: Floats, log_average: Floats) -> tuple[Floats, Floats]:
    """The value if held to maturity, when the final average is lognormal (2.27), and its delta."""
    contract, market, term = problem.contract, problem.market, problem.term
    assert isinstance(market, GBM)
    left, guarantee = term - time, contract.initial_state().benefit_base
    trend = market.rate - contract.fee.rider - market.volatility**2 / 2
    deviation = max(market.volatility * math.sqrt(left**3 / 3) / term, 1e-12)
    log_forward = (time * log_average + left * log_account + trend * left**2 / 2) / term + deviation**2 / 2
    d1 = (log_forward - np.log(guarantee)) / deviation + deviation / 2
    above, discount = np.exp(log_forward) * ndtr(d1), math.exp(-market.rate * left)
    return discount * (above + guarantee * ndtr(deviation - d1)), discount * above * left / term * np.exp(-log_account)


def has_closed_form(problem: Problem) -> bool:
    return problem.method.engine == "auto" and not (problem.conduct.surrender or problem.conduct.lapse)


class GeometricPlane(Plane):
    """The first axis is the log of the account and the second that of its average so far.

    A step moves the average for half of it, diffuses the account, and moves the average again: second order.
    """

    def __init__(self, problem: Problem, level: int) -> None:
        super().__init__(problem)
        assert isinstance(problem.contract, GeometricGMMB)
        self.contract, market, term = problem.contract, self.market, problem.term
        deviation, drift = market.volatility * math.sqrt(term), market.rate - self.contract.fee.rider
        guarantee = math.log(self.contract.initial_state().benefit_base / self.contract.premium)
        reach, width = 0.3 + 5 * deviation + abs(drift * term) + abs(guarantee), max(0.4 * deviation, 0.05)
        logs = width * np.sinh(np.linspace(-1, 1, 48 * 2**level + 1) * math.asinh(reach / width))
        self.first = self.second = math.log(self.contract.premium) + logs
        self.steps, self._time, accounts = 20 * 2**level, term, np.exp(self.first)
        self.values = np.tile(self.contract.payout(accounts), (accounts.size, 1))
        self._rows = operator(accounts, market.volatility**2, drift * accounts, market.rate, 0.0)
        self._rows[0, 1] = 0.0

    def carry(self, time: float, years: float, source: Floats | float) -> None:
        self._time = time
        if has_closed_form(self.problem):
            self.values = held_value(self.problem, time, self.first[:, None], self.second)[0]
            return
        start = self._averaged(self.values + years / 2 * source, time + years / 2, years / 2)
        staged, diffused = np.empty((2, *start.shape))
        solve_layers(self._rows, FIRST_STAGE * years, start, staged)
        solve_layers(self._rows, FIRST_STAGE * years, start + (staged - start) * (1 / FIRST_STAGE - 1), diffused)
        self.values = self._averaged(diffused, time, years / 2) + years / 2 * source

    def _averaged(self, values: Floats, time: float, years: float) -> Floats:
        return resample_rows(
            values, self.second, self.contract.log_average(self.second, time, self.first[:, None], years)
        )

    def surrendered(self) -> State:
        return self.contract.initial_state()._replace(account=np.tile(np.exp(self.second), (self.first.size, 1)))

    def delta(self) -> Floats:
        if has_closed_form(self.problem):
            return held_value(self.problem, self._time, self.first[:, None], self.second)[1]
        return np.gradient(self.values, np.exp(self.first), axis=0)

    def new_policy(self) -> tuple[float, float]:
        """At issue the average is the account, so the two move together."""
        middle, new = self.first.size // 2, np.diag(self.values)
        return float(new[middle]), float(np.gradient(new, np.exp(self.first))[middle])
