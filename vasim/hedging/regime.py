"""The complete hedge of a regime-switching market (Azimzadeh, Forsyth and Vetzal 2015, A.4 and A.5)."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.spec import Number
from vasim.hedging.matching import MatchingHedge
from vasim.hedging.options import Measure, OptionTerms
from vasim.markets.base import Diffusive, Market
from vasim.pricing.grid.accounts import slope
from vasim.pricing.grid.stencil import resample
from vasim.pricing.problem import Problem


class RegimeHedge(MatchingHedge):
    """Matches delta, and the jump in value on a switch to each other regime: one instrument for each regime.

    The options default to puts struck from 1 downwards. They outlast the roll by two years, because an option
    near expiry hardly notices the regime. In a market with one regime this is the delta hedge.
    """

    type: Literal["regime"] = "regime"
    damping: Annotated[Number, Field(ge=0.001, le=1)] = 0.01

    def terms(self, problem: Problem) -> OptionTerms:
        terms = super().terms(problem)
        others = problem.market.initial_law().size - 1
        if not others:
            return terms._replace(puts=(), calls=())
        puts = terms.puts if terms.strikes else tuple(0.8**power for power in range(others))
        return terms._replace(puts=puts, tenor=self.tenor or terms.tenor + 2)

    def check(self, problem: Problem, real_world: Market) -> None:
        super().check(problem, real_world)
        if len(self.terms(problem).strikes) < (others := problem.market.initial_law().size - 1):
            raise StudyError(f"needs at least {others} options, one for each regime after the first")

    def matched(self, problem: Problem) -> Measure:
        if not isinstance(problem.market, Diffusive):
            return lambda values, accounts: []
        law = problem.market.over(0.0, problem.term).diffusion()
        chain = problem.market.chain()
        possible = (chain.probabilities if chain else law.transition_rates) > 0
        count = len(law.jumps)

        def on_switches(values: Floats, accounts: Floats) -> list[Floats]:
            """What a switch to the k-th next regime costs, beyond what the delta hedge makes on its jump."""
            money_delta = slope(values, accounts, np.inf) * accounts
            exposures = np.zeros((count - 1, *values.shape))
            for source, target in np.argwhere(possible & ~np.eye(count, dtype=bool)):
                jump = law.jumps[source, target]
                change = resample(values[:, target], accounts, jump * accounts) - values[:, source]
                exposures[(target - source) % count - 1][:, source] = change - (jump - 1) * money_delta[:, source]
            return list(exposures)

        return on_switches
