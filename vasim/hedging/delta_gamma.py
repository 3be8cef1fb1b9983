"""Delta-gamma hedging (Alonso-Garcia et al. 2017, 3.3)."""

from typing import Annotated, Literal

from pydantic import Field

from vasim.core.arrays import Floats
from vasim.core.spec import Number
from vasim.hedging.matching import MatchingHedge
from vasim.hedging.options import Measure, OptionTerms
from vasim.pricing.grid.accounts import curvature
from vasim.pricing.problem import Problem


class DeltaGamma(MatchingHedge):
    """Matches gamma with options, by default one at-the-money put, and what delta is left with the index."""

    type: Literal["delta_gamma"] = "delta_gamma"
    damping: Annotated[Number, Field(ge=0.001, le=1)] = 0.1

    def terms(self, problem: Problem) -> OptionTerms:
        terms = super().terms(problem)
        return terms if terms.strikes else terms._replace(puts=(1.0,))

    def matched(self, problem: Problem) -> Measure:
        return money_gamma


def money_gamma(values: Floats, accounts: Floats) -> list[Floats]:
    """account^2 x the second derivative."""
    return [accounts**2 * curvature(values, accounts)]
