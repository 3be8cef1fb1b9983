"""The two engines that solve on a grid of accounts, with a few nodes for each guarantee that can move."""

import math
from functools import partial

import numpy as np

from vasim.contracts.product import Product
from vasim.core.arrays import Floats, Ints
from vasim.core.errors import GridTooLargeError, PricingError
from vasim.markets.base import Diffusive
from vasim.markets.levy import LevyMarket
from vasim.pricing.convergence import not_converged
from vasim.pricing.engine import Need
from vasim.pricing.exact import ExactEngine, NewPolicyValue, PolicyValues
from vasim.pricing.grid import accuracy
from vasim.pricing.grid.accounts import slope
from vasim.pricing.grid.cos import COSScheme
from vasim.pricing.grid.induction import grid_for, induce
from vasim.pricing.grid.pde import PDEScheme
from vasim.pricing.grid.scheme import Scheme
from vasim.pricing.grid.solution import GridSolution
from vasim.pricing.grid.stencil import resample
from vasim.pricing.problem import Problem
from vasim.pricing.today import before_mass_lapse
from vasim.projection.model_points import ModelPoints

_NO_TIMES = np.empty(0)


class AccountGridEngine(ExactEngine):
    scheme: type[Scheme]

    def is_meant_for(self, product: Product) -> bool:
        return product.path_dependent is None and product.annuity is None

    def refusal(self, problem: Problem, need: Need) -> str | None:
        product = problem.product
        if product.annuity:
            return "is for the papers' contracts"
        if product.path_dependent:
            return "has no axis for a state that moves at every moment"
        if problem.funds and not problem.funds.is_the_index_less_a_fee:
            return "has no axis for funds with a tracking error, a volatility target or different fees"
        if product.dated_riders or (product.other_riders and product.dated_withdrawals):
            return "has no axis for a rider of one's own whose base moves, or that has a fee"
        if product.scales_with_base:
            # The grid divides the state by the benefit base, so nothing may depend on the policy's size.
            if product.fee.barrier < math.inf or product.fee.amount:
                return "cannot take a fee.barrier or fee.amount on a value that must scale with its benefit base"
            if problem.decisions.lapses and problem.decisions.minds_the_size():
                return "needs a lapse rule to depend on the account only through account / benefit_base"
        return None

    def least_level(self, problem: Problem) -> int:
        """Two grids can agree by chance, so three are asked to where that is affordable, and four if erratic."""
        if accuracy.utility_dimensions(problem) > 1:
            return 1
        return 3 if self.is_erratic(problem) else 2

    def accounts(self, problem: Problem, level: int) -> Floats:
        return self.scheme.accounts(problem, level)

    def solve(self, problem: Problem, level: int, times: Floats = _NO_TIMES, economise: bool = False) -> GridSolution:
        """On one grid, with no check of accuracy."""
        return induce(problem, self.scheme, level, times, economise)

    def value_function(self, problem: Problem, times: Floats, economise: bool = False) -> GridSolution:
        _, level = self.converge(problem)
        return self._surface(problem, level, times, economise)

    def _surface(self, problem: Problem, level: int, times: Floats, economise: bool) -> GridSolution:
        try:
            return self.solve(problem, level, times, economise)
        except GridTooLargeError:
            raise not_converged("surface") from None

    def _value_of_staying(self, problem: Problem, level: int) -> NewPolicyValue:
        product = problem.product
        if level == 0 and problem.decisions.action is None:
            # Refuse now, not after hours on grids that cannot suffice.
            grid_for(problem, self.scheme, self.least_level(problem))
        solution = self.solve(problem, level)
        accounts = solution.accounts
        guarantees = solution.guarantees
        node = int(np.abs(accounts - product.premium).argmin())
        guarantee = int(guarantees.nearest(product.initial_state(), accounts[:1]))
        liability = problem.market.initial_law().dot(solution.start[:, guarantee])
        own_slope = slope(liability, accounts, product.fee.barrier)[node]
        if not math.isfinite(own_slope):
            raise PricingError("the pricing engine found no solution; check the sizes of the study's rates")
        doubt = 0.0
        if self.is_erratic(problem):
            around = slice(node - 1, node + 2)
            doubt = _doubt_beside_the_barrier(problem, accounts[around], liability[around])
        at_accounts = partial(resample, liability, accounts)
        return NewPolicyValue(float(liability[node]), float(own_slope), float(liability[0]), at_accounts, doubt)

    def _values_in_mid_life(self, problem: Problem, points: ModelPoints, rows: Ints, level: int) -> PolicyValues:
        durations = points.duration[rows].round(10)
        times = np.unique(durations)
        solution = self._surface(problem, level, times, economise=True)
        found = PolicyValues(np.empty(rows.size), np.empty(rows.size))
        for time in times.tolist():
            these = durations == time
            state = points.states(rows[these], problem.product)
            liability, own_slope = solution.for_living_holder(time, state)
            found.liability[these], found.slope[these] = before_mass_lapse(problem, state, time, liability, own_slope)
        return found


class PDEEngine(AccountGridEngine):
    name = "pde"
    scheme = PDEScheme

    def refusal(self, problem: Problem, need: Need) -> str | None:
        if not isinstance(problem.market, Diffusive):
            return "needs a diffusion, as gbm and regime_switching are"
        preferences = problem.decisions.preferences
        if preferences and preferences.market.initial_law().size != problem.market.initial_law().size:
            return "needs, for a utility behaviour, a pricing market with the same regimes as the real one"
        return super().refusal(problem, need)

    def usual_tolerance(self, problem: Problem) -> float:
        return accuracy.usual_tolerance(problem, by_cos=False)


class COSEngine(AccountGridEngine):
    name = "cos"
    scheme = COSScheme

    def refusal(self, problem: Problem, need: Need) -> str | None:
        if not isinstance(problem.market, LevyMarket):
            return "needs a Levy market, as gbm, vg and cgmy are"
        if problem.decisions.preferences:
            return "cannot take a utility behaviour, which needs the PDE engine"
        surrender = problem.decisions.surrender_at_any_moment
        if surrender and surrender.threshold:
            return "cannot take a threshold watched at every moment; set decisions_per_year"
        return super().refusal(problem, need)

    def usual_tolerance(self, problem: Problem) -> float:
        return accuracy.usual_tolerance(problem, by_cos=True)

    def is_erratic(self, problem: Problem) -> bool:
        """There need be no diffusion to blur an edge."""
        return accuracy.has_sharp_edge(problem)


def _doubt_beside_the_barrier(problem: Problem, accounts: Floats, liability: Floats) -> float:
    """Where holders leave within a cell of a barrier at the premium, the value may jump to that of the next node.

    The arrays hold the premium's node and its two neighbours.
    """
    if not (problem.decisions.surrender_at_any_moment and accounts[0] <= problem.product.fee.barrier <= accounts[2]):
        return 0.0
    below, at, above = liability + problem.charge.on(0.0) * accounts  # The gain from staying.
    leaves_here = min(below, at) <= 1e-9 * accounts[1]
    return float(abs(above - at)) if leaves_here else 0.0
