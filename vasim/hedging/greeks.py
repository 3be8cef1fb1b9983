"""A hedge of delta, of rho by term and of vega."""

from itertools import pairwise
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from vasim.core.spec import Frequency, Integer, Number, decimal, one_or_more
from vasim.hedging.delta import Indices
from vasim.hedging.delta_gamma import money_gamma
from vasim.hedging.matching import MatchingHedge
from vasim.hedging.options import Measure
from vasim.pricing.problem import Problem


def _rising(terms: tuple[int, ...]) -> tuple[int, ...]:
    if any(later <= earlier for earlier, later in pairwise(terms)):
        raise ValueError("must be whole years that rise, such as [10, 30]")
    return terms


_Term = Annotated[Integer, Field(ge=1, le=60)]


class GreeksHedge(MatchingHedge):
    """Matches vega with `puts` and `calls`, rho by term with `swaps`, and what delta is left with futures on `indices`.

    `swaps` are terms in years. Each is struck at par `swap_rolls_per_year` times a year, and `swap_cost`, by default
    `cost`, is the share of the notional traded that is lost. Options are on the first of the indices, by default the
    riskiest. Where the hedger's volatility is constant they match gamma, which is how volatility then shows.
    """

    type: Literal["greeks"] = "greeks"
    indices: Indices = None
    swaps: Annotated[
        tuple[_Term, ...], BeforeValidator(one_or_more), Field(max_length=12), AfterValidator(_rising)
    ] = ()
    swap_rolls_per_year: Frequency = 1
    swap_cost: Annotated[Number, decimal(0, 0.1)] | None = None
    damping: Annotated[Number, Field(ge=0.001, le=1)] = 0.1

    @property
    def needs_regression(self) -> bool:
        return True

    def matched(self, problem: Problem) -> Measure:
        return money_gamma
