"""One thing to be priced."""

from collections.abc import Hashable
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field

from vasim.behaviour.decisions import Choices, Decisions
from vasim.contracts.product import Product
from vasim.contracts.surrender_charge import ChargeSchedule
from vasim.core.spec import Frequency, Integer, Number, Spec
from vasim.markets.base import Market
from vasim.mortality.survival import Survival
from vasim.projection.annuity.choices import AnnuityChoices
from vasim.projection.funds import FundMix
from vasim.projection.terms import PolicyTerms


class Method(Spec):
    """How prices are computed.

    `tolerance` is the error that a grid may have in a value, as a share of the premium. Monte Carlo takes `paths`
    paths from `seed`, with at least `steps_per_year` steps.

    Where hedge ratios come from a regression, it is fitted on `fitting_paths` paths, and a run warns if its deltas
    are off by more than `fit_tolerance`. With `nested_paths` they come from so many inner paths in every state instead.
    """

    engine: Literal["auto", "pde", "cos", "monte_carlo"] = "auto"
    tolerance: Annotated[Number, Field(ge=1e-7, le=1e-2)] | None = None
    paths: Annotated[Integer, Field(ge=100, le=10**8)] | None = None
    seed: Annotated[Integer, Field(ge=0)] | None = None
    steps_per_year: Frequency | None = None
    fitting_paths: Annotated[Integer, Field(ge=256, le=10**6)] | None = None
    fit_tolerance: Annotated[Number, Field(gt=0, le=10)] | None = None
    nested_paths: Annotated[Integer, Field(ge=16, le=10**5)] | None = None


class IncomeWeights(NamedTuple):
    """What a unit of each kind of income counts for in the liability.

    They differ only while a grid splits the liability into its parts: the value of fees is minus the derivative
    of the liability in their weight, and likewise for charges. That holds for an optimal holder too, whose choices
    drop out of a derivative (the envelope theorem).
    """

    fees: float = 1.0
    surrender_charges: float = 1.0
    base_fees: float = 0.0


class Problem(NamedTuple):
    """A product with a known fee and charge, in a risk-neutral market, held by one kind of policyholder.

    What is solved for is the insurer's net liability: the value of claims less fees and charges, for each
    policy sold to a holder who has not lapsed, dead or alive. The whole contract is worth that plus the account.
    """

    product: Product
    market: Market
    survival: Survival
    charge: ChargeSchedule
    decisions: Decisions
    method: Method
    cache: dict[Hashable, Any]
    """What is kept from one grid or trial fee to the next. Problems that differ in more than the fee need their own."""
    weights: IncomeWeights = IncomeWeights()
    funds: FundMix | None = None
    """Their mean fee is in the product's management fee."""
    today: float = 0.0
    """The years from issue at which the market's curve begins. Only a policy in mid-life on a sloping one needs it."""
    table_survival: Survival | None = None
    """As in `PolicyTerms`."""

    @property
    def term(self) -> float:
        return self.product.years(self.survival.lifetime)

    def charge_income(self, time: float) -> float:
        """The surrender charge's rate at `time`, as it counts in the liability."""
        return self.weights.surrender_charges * self.charge.on(time)

    def terms(self, choices: Choices | AnnuityChoices | None = None) -> PolicyTerms:
        """What a projection needs of the problem."""
        terms = PolicyTerms(
            self.product, self.survival, self.charge, self.decisions, None, {}, self.funds, None, self.table_survival
        )
        if isinstance(choices, AnnuityChoices):
            return terms._replace(annuity_choices=choices)
        return terms._replace(choices=choices)

    def market_over(self, start: float, end: float) -> Market:
        """At the constant rate that holds between two times from issue."""
        return self.market.over(start - self.today, end - self.today)

    def without_basis_risk(self) -> "Problem":
        """As a hedger takes it: the account follows the index exactly, less the funds' mean fee."""
        return self._replace(funds=None)
