"""The engines that have a formula. Each is the easy case of a grid's problem, and keeps that grid's form."""

from functools import partial

import numpy as np

from vasim.contracts.product import Product
from vasim.core.arrays import Floats, Ints
from vasim.markets.gbm import GBM
from vasim.pricing.analytic import black_scholes
from vasim.pricing.analytic.geometric_average import held_value
from vasim.pricing.engine import Need
from vasim.pricing.exact import NewPolicyValue, PolicyValues
from vasim.pricing.grid.choices import WithdrawalChoices
from vasim.pricing.grid.engine import PDEEngine
from vasim.pricing.grid.guarantees import guarantee_grid
from vasim.pricing.grid.solution import GridSolution
from vasim.pricing.grid.two_state.engine import TwoStateEngine
from vasim.pricing.grid.two_state.geometric import GeometricAverageEquation
from vasim.pricing.grid.two_state.induction import TwoStateEquation, WholeValue
from vasim.pricing.problem import Problem
from vasim.pricing.today import before_mass_lapse
from vasim.projection.model_points import ModelPoints

_LEVEL_OF_TABLES = 2
"""The grid on which a formula is tabulated for hedges."""


def _refusal_of_leavers(problem: Problem) -> str | None:
    if problem.decisions.surrender or problem.decisions.has_lapses:
        return "has no formula for holders who leave early"
    return None


class BlackScholesEngine(PDEEngine):
    name = "closed_form"

    def is_meant_for(self, product: Product) -> bool:
        return False

    def refusal(self, problem: Problem, need: Need) -> str | None:
        product = problem.product
        if not (product.is_a_plain_put and isinstance(problem.market, GBM)):
            return "has a formula only for a guarantee at maturity under gbm"
        if problem.survival.survivors or product.regular_premium:
            return "has no formula with mortality or regular premiums"
        if product.fee.is_discrete or not product.fee.is_proportional:
            return "has a formula only for a constant, continuous fee"
        return super().refusal(problem, need) or _refusal_of_leavers(problem)

    def _value_of_staying(self, problem: Problem, level: int) -> NewPolicyValue:
        empty_and_new = np.array([0.0, problem.product.premium])
        (floor, liability), (_, slope), _ = black_scholes.liability(problem, np.zeros(1), empty_and_new)

        def at_accounts(accounts: Floats) -> Floats:
            return black_scholes.liability(problem, np.zeros(1), accounts).value

        return NewPolicyValue(float(liability), float(slope), float(floor), at_accounts)

    def _values_in_mid_life(self, problem: Problem, points: ModelPoints, rows: Ints, level: int) -> PolicyValues:
        state = points.states(rows, problem.product)
        durations = points.duration[rows]
        liability, slope, _ = black_scholes.liability(problem, durations, state.account)
        return PolicyValues(*before_mass_lapse(problem, state, durations, liability, slope))

    def value_function(self, problem: Problem, times: Floats, economise: bool = False) -> GridSolution:
        accounts = self.accounts(problem, _LEVEL_OF_TABLES)
        guarantees = guarantee_grid(problem, 0, everywhere=True)
        with_time_0 = np.append(0.0, times)[:, None]
        liability = black_scholes.liability(problem, with_time_0, accounts).value[:, None, None]
        at_maturity = problem.product.maturity_claim(guarantees.states(accounts), problem.term, 0.0)
        return GridSolution(
            problem=problem,
            accounts=accounts,
            guarantees=guarantees,
            start=liability[0],
            times=times,
            liability=liability[1:],
            arrivals={round(problem.term, 9): at_maturity[None, None]},
            regions=np.empty((times.size, 1, 0, 2)),
            withdrawals=WithdrawalChoices(accounts, {}, 1, {}),
            formula=partial(black_scholes.liability, problem),
        )


class GeometricAverageEngine(TwoStateEngine):
    name = "closed_form"

    def is_meant_for(self, product: Product) -> bool:
        return False

    def refusal(self, problem: Problem, need: Need) -> str | None:
        if not problem.product.geometric_average:
            return "has a formula only for a geometric average"
        return super().refusal(problem, need) or _refusal_of_leavers(problem)

    def _equation(self, problem: Problem, level: int) -> TwoStateEquation:
        return _TabulatedFormula(problem, level)

    def _whole_value(self, problem: Problem, level: int) -> WholeValue:
        def at_accounts(accounts: Floats) -> tuple[Floats, Floats]:
            return held_value(problem, 0.0, np.log(accounts), np.log(accounts))

        value, delta = at_accounts(np.array(problem.product.premium))
        return WholeValue(float(value), float(delta), lambda accounts: at_accounts(accounts)[0])


class _TabulatedFormula(GeometricAverageEquation):
    def step_back(self, time: float, years: float, source: Floats | float) -> None:
        self.values, self._delta = held_value(self.problem, time, self.first[:, None], self.second)

    def delta(self) -> Floats:
        return self._delta
