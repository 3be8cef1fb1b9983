"""The finite-difference engine for the path-dependent riders, each of which has an equation of its own."""

import math

import numpy as np

from vasim.contracts.product import Product
from vasim.core.arrays import Floats
from vasim.markets.curves import discounting_of
from vasim.markets.gbm import GBM
from vasim.pricing.engine import Need
from vasim.pricing.exact import ExactEngine, NewPolicyValue
from vasim.pricing.grid.two_state.geometric import GeometricAverageEquation
from vasim.pricing.grid.two_state.high_water import HighWaterEquation
from vasim.pricing.grid.two_state.induction import TwoStateEquation, WholeValue, induce
from vasim.pricing.grid.two_state.solution import TwoStateSolution
from vasim.pricing.problem import Problem


class TwoStateEngine(ExactEngine):
    name = "pde"

    def is_meant_for(self, product: Product) -> bool:
        return product.path_dependent is not None

    def refusal(self, problem: Problem, need: Need) -> str | None:
        product = problem.product
        decisions = problem.decisions
        fee = product.fee
        if not (product.high_water_mark or product.geometric_average):
            return "has an equation only for a high-water mark or a geometric average"
        if not isinstance(problem.market, GBM) or problem.survival.survivors:
            return "solves it only under gbm and without mortality"
        if fee.amount or fee.management or fee.is_discrete or fee.barrier < math.inf or product.other_riders:
            return "solves it only with a constant, continuous fee and no other rider"
        if problem.funds and not problem.funds.is_the_index_less_a_fee:
            return "has no axis for funds with a tracking error, a volatility target or different fees"
        if decisions.surrender and decisions.surrender.threshold:
            return "cannot take a moneyness behaviour on it"
        if product.high_water_mark and decisions.minds_the_size():  # The grid divides the state by the mark.
            return "needs a lapse rule to depend on the account only through account / benefit_base"
        if need is Need.ACCOUNT_GRID:
            return "gives only its delta"
        return None

    def usual_tolerance(self, problem: Problem) -> float:
        return 5e-4 if problem.product.high_water_mark else 2e-4

    def least_level(self, problem: Problem) -> int:
        """With a high-water mark the errors along the two axes cancel in the price, but not in the hedge."""
        return 3 if problem.product.high_water_mark else 2

    def _equation(self, problem: Problem, level: int) -> TwoStateEquation:
        if problem.product.high_water_mark:
            return HighWaterEquation(problem, level)
        return GeometricAverageEquation(problem, level)

    def _whole_value(self, problem: Problem, level: int) -> WholeValue:
        equation = self._equation(problem, level)
        induce(equation, np.empty(0))
        return equation.new_policy()

    def _value_of_staying(self, problem: Problem, level: int) -> NewPolicyValue:
        product = problem.product
        assert isinstance(problem.market, GBM)
        value, delta, value_at = self._whole_value(problem, level)
        invested = product.premium - product.commission
        floor = 0.0
        if product.geometric_average:
            floor = product.geometric_average.guarantee * float(
                discounting_of(problem.market.rate).discount(problem.term)
            )
        commission = problem.weights.fees * product.commission
        return NewPolicyValue(
            value - invested - commission, delta - 1, floor, lambda accounts: value_at(accounts) - accounts - commission
        )

    def value_function(self, problem: Problem, times: Floats, economise: bool = False) -> TwoStateSolution:
        _, level = self.converge(problem)
        return induce(self._equation(problem, level), times)
