"""The engines that value an annuity on a grid."""

import math
from functools import partial

import numpy as np

from vasim.contracts.product import Product
from vasim.core.errors import GridTooLargeError, PricingError
from vasim.markets.base import Diffusive
from vasim.markets.levy import LevyMarket
from vasim.pricing.convergence import not_converged
from vasim.pricing.engine import Need
from vasim.pricing.exact import ExactEngine, NewPolicyValue
from vasim.pricing.grid.accounts import slope
from vasim.pricing.grid.annuity.columns import columns_of_first_withdrawals, is_scaled
from vasim.pricing.grid.annuity.induction import GridChoices, Induction, calendar_of
from vasim.pricing.grid.cos import COSScheme
from vasim.pricing.grid.pde import PDEScheme
from vasim.pricing.grid.scheme import Scheme
from vasim.pricing.grid.stencil import resample
from vasim.pricing.problem import Problem

_MOST_COLUMN_STEPS = 60_000
"""Beyond so many a grid would take minutes, where a regression takes seconds."""


class AnnuityGridEngine(ExactEngine):
    scheme: type[Scheme]

    def is_meant_for(self, product: Product) -> bool:
        return product.annuity is not None

    def refusal(self, problem: Problem, need: Need) -> str | None:
        decisions = problem.decisions
        if problem.product.annuity is None:
            return "is for annuities"
        if need is not Need.VALUE:
            return "gives an annuity's value only for today"
        if problem.funds and not problem.funds.is_the_index_less_a_fee:
            return "has no axis for funds with a tracking error, a volatility target or different fees"
        if is_scaled(problem) is None:
            return (
                "has no axis for a base that depends on the account, unless it is the only one and there is no simple "
                "roll-up, cap, balance, further premium or surrender charge on premiums"
            )
        if problem.product.charges_premiums and decisions.surrender_at_any_moment:
            return "needs decisions_per_year for an optimal holder where the surrender charge is on premiums"
        if decisions.elections.annuitisation or (decisions.lapses and decisions.lapses.table is None):
            return "cannot take a rate of annuitisation or a lapse rule, which may jump at any account"
        if decisions.looks_ahead and self._count_column_steps(problem) > _MOST_COLUMN_STEPS:
            return "would need too many columns for the dates on which withdrawals may begin"
        return None

    def _count_column_steps(self, problem: Problem) -> int:
        calendar = calendar_of(
            problem._replace(product=problem.product.with_fee(rate=0.0)) if problem.product.fee.unknown else problem
        )
        assert calendar.timetable is not None
        return calendar.steps * (1 + int(columns_of_first_withdrawals(problem, calendar.timetable).max()))

    def usual_tolerance(self, problem: Problem) -> float:
        """As for the papers' contracts, it is wider where bases move or holders leave at an edge."""
        annuity = problem.product.annuity
        assert annuity is not None
        has_an_edge = problem.decisions.surrender is not None and self.scheme is COSScheme
        return 1e-4 if annuity.withdrawals or is_scaled(problem) or has_an_edge else 1e-5

    def _value_of_staying(self, problem: Problem, level: int) -> NewPolicyValue:
        induction = Induction(problem, self.scheme, level)
        liability = induction.solve()
        node = int(np.abs(induction.accounts - problem.product.premium).argmin())
        own_slope = slope(liability, induction.accounts, barrier=math.inf)[node]
        if not math.isfinite(own_slope):
            raise PricingError("the pricing engine found no solution; check the sizes of the study's rates")
        at_accounts = partial(resample, liability, induction.accounts)
        return NewPolicyValue(float(liability[node]), float(own_slope), float(liability[0]), at_accounts)

    def choices(self, problem: Problem) -> GridChoices:
        """Those of an optimal holder, on the grid that the value took."""
        _, level = self.converge(problem)
        try:
            induction = Induction(problem, self.scheme, level, keeps_choices=True)
        except GridTooLargeError:
            raise not_converged("holder's choice") from None
        induction.solve()
        return induction.choices


class AnnuityPDEEngine(AnnuityGridEngine):
    name = "pde"
    scheme = PDEScheme

    def refusal(self, problem: Problem, need: Need) -> str | None:
        market = problem.market
        if not isinstance(market, Diffusive):
            return "needs a diffusion, as gbm and regime_switching are"
        if not np.any(market.volatility) and market.initial_law().size == 1:
            return "is not needed in a market that stands still, where one path is exact"
        return super().refusal(problem, need)


class AnnuityCOSEngine(AnnuityGridEngine):
    name = "cos"
    scheme = COSScheme

    def refusal(self, problem: Problem, need: Need) -> str | None:
        market = problem.market
        if not isinstance(market, LevyMarket):
            return "needs a Levy market, as gbm, vg and cgmy are"
        if isinstance(market, Diffusive) and not np.any(market.volatility):
            return "is not needed in a market that stands still, where one path is exact"
        return super().refusal(problem, need)

    def is_erratic(self, problem: Problem) -> bool:
        """There need be no diffusion to blur a threshold."""
        surrender = problem.decisions.surrender
        return surrender is not None and surrender.threshold is not None
