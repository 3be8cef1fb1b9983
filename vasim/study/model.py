"""A study: a contract, a market, behaviours, hedges and how to simulate them."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    Field,
    SerializeAsAny,
    model_validator,
)

from vasim.behaviour.base import Behaviour
from vasim.behaviour.mix import UNMIXED, Mix, components
from vasim.behaviour.shocks import Stress
from vasim.contracts.annuity.contract import Annuity
from vasim.contracts.annuity.rules import AnnuityRules
from vasim.contracts.base import Contract
from vasim.contracts.geometric_gmmb import GeometricGMMB
from vasim.contracts.high_water_gmwb import HighWaterGMWB
from vasim.core.errors import StudyError
from vasim.core.sampling import CLUSTER
from vasim.core.spec import FrozenDict, one_of, refuse, refuse_all, with_article
from vasim.hedging.base import Hedge, ModelHedge
from vasim.hedging.delta import Delta
from vasim.hedging.delta_gamma import DeltaGamma
from vasim.hedging.greeks import GreeksHedge
from vasim.hedging.minimum_variance import MinimumVariance
from vasim.hedging.regime import RegimeHedge
from vasim.hedging.risk_minimising import RiskMinimising
from vasim.hedging.unhedged import Unhedged
from vasim.markets.academy import Academy
from vasim.markets.base import Diffusive, Market
from vasim.markets.cgmy import CGMY
from vasim.markets.economy import Economy
from vasim.markets.files import FileMarket
from vasim.markets.funds import Fund
from vasim.markets.gbm import GBM
from vasim.markets.heston import Heston
from vasim.markets.history import History
from vasim.markets.regime_switching import RegimeSwitching
from vasim.markets.scenarios import Scenarios
from vasim.markets.variance_gamma import VarianceGamma
from vasim.mortality.model import Policyholder
from vasim.pricing.problem import Method
from vasim.reserving.basis import Reserve
from vasim.simulation.settings import Record, Simulation
from vasim.study.book import BOOK_CONTRACTS, Book
from vasim.study.funds import faults_in_funds
from vasim.study.swept import Swept

_AnyContract = Annotated[
    SerializeAsAny[Contract], one_of("type", *BOOK_CONTRACTS, HighWaterGMWB, GeometricGMMB, Annuity)
]
AnyMarket = Annotated[
    SerializeAsAny[Market],
    one_of("model", GBM, VarianceGamma, CGMY, RegimeSwitching, Heston, Economy, Academy, Scenarios, History),
]
_AnyBehaviour = Annotated[SerializeAsAny[Behaviour], one_of("type", *UNMIXED, Mix)]
_AnyHedge = Annotated[
    SerializeAsAny[Hedge],
    one_of("type", Unhedged, Delta, DeltaGamma, MinimumVariance, RegimeHedge, RiskMinimising, GreeksHedge),
]
_Frozen = AfterValidator(FrozenDict)


class Pricing(Method):
    """How prices and hedge ratios are computed, and in which `market` if not the one that paths come from."""

    market: AnyMarket | None = None


class Study(Swept):
    """Everything that a study file holds, validated and frozen.

    The `contract` is sold to the `policyholder`, or to each row of a `book`, and is invested in `funds`. Paths come
    from the `market`. `pricing`, `simulation`, `record`, `stress` and `reserve` say how each result is computed.

    Every behaviour meets every hedge on the same paths.
    """

    contract: _AnyContract
    policyholder: Policyholder | None = None
    market: AnyMarket
    pricing: Pricing = Pricing()
    behaviours: Annotated[Mapping[str, _AnyBehaviour], Field(min_length=1), _Frozen]
    hedges: Annotated[Mapping[str, _AnyHedge], Field(min_length=1), _Frozen] = Field(
        default_factory=lambda: FrozenDict(unhedged=Unhedged())
    )
    simulation: Simulation | None = None
    record: Record | None = None
    stress: Stress = Stress()
    reserve: Reserve | None = None
    book: Book | None = None
    funds: Annotated[Mapping[str, Fund], Field(min_length=1), _Frozen] | None = None

    def products(self) -> dict[str, Contract]:
        """A book's, in full, by name."""
        return self.book.contracts(self.contract) if self.book else {}

    def annuities(self) -> list[AnnuityRules]:
        """Of those of its `contracts` that are annuities."""
        return [annuity for contract in self.contracts().values() if (annuity := contract.product().annuity)]

    def contracts(self) -> dict[str, Contract]:
        """The study's own and then those, by their keys."""
        return {"contract": self.contract} | {f"book.products.{name}": each for name, each in self.products().items()}

    @property
    def has_a_book_of_annuities(self) -> bool:
        return self.book is not None and isinstance(self.contract, Annuity)

    def lack_of_prices(self) -> str | None:
        """What is wrong with `pricing.market`, if nothing can be priced. A reserve without a hedge does not mind."""
        priced_in = self.pricing.market or self.market
        if priced_in.has_prices:
            return None
        hint = ", unless it is risk_neutral = true" if isinstance(priced_in, Scenarios) else ""
        return f"must be a model, since {with_article(priced_in.model)} market has no prices of its own{hint}"

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        fee = self.contract.product().fee
        fair_under = f"contract.{self.contract.fee_key}.fair_under"
        if fee.unknown and fee.fair_under is None and len(self.behaviours) > 1:
            choices = ", ".join(map(repr, self.behaviours))
            refuse(fair_under, f'is required with {fee.unknown} = "fair"; choose from {choices}')
        uses = {fair_under: fee.fair_under, "stress.behaviour": self.stress.behaviour}
        uses |= {f"behaviours.{name}.weights": name for name in self.behaviours}
        uses |= {
            f"stress.shocks.{name}.behaviour": shock.behaviour for name, shock in (self.stress.shocks or {}).items()
        }
        for name, hedge in self.hedges.items():
            if isinstance(hedge, ModelHedge):
                uses[f"hedges.{name}.assumes"] = hedge.assumes
        faults = {}
        for key, used in uses.items():
            try:
                if used is not None:
                    components(self.behaviours, used)
            except StudyError as error:
                faults[key] = str(error)
        refuse_all(faults)
        return self

    @model_validator(mode="after")
    def _tables_fit_together(self) -> Self:
        contract = self.contract
        product = contract.product()
        has_lives = self.policyholder or (self.book and self.book.mortality)
        if not has_lives and product.depends_on_a_life:
            refuse(
                "policyholder", f"is required by this {contract.type}, which depends on a life; give age and mortality"
            )
        if self.policyholder and self.policyholder.joint and not product.annuity:
            refuse("policyholder.joint", f"is not supported on this {contract.type}, only on an annuity")
        horizon = self.simulation and self.simulation.horizon
        if horizon and horizon < product.term and not product.annuity:
            refuse("simulation.horizon", f"is not supported on this {contract.type}, only on an annuity")
        if self.pricing.market and self.pricing.market.initial_law().size not in (1, self.market.initial_law().size):
            refuse(
                "pricing.market",
                "has regimes that [market] does not, which is not supported: a hedger either sees the market's "
                "regime, in a model with as many, or has a model with one",
            )
        return self

    @model_validator(mode="after")
    def _paths_can_be_had(self) -> Self:
        simulation = self.simulation
        from_file = isinstance(self.market, FileMarket)
        is_hedged = any(isinstance(hedge, ModelHedge) for hedge in self.hedges.values())
        needs_no_prices = self.reserve is not None and self.pricing.market is None and not is_hedged
        if (fault := self.lack_of_prices()) and not needs_no_prices:
            refuse("pricing.market", fault)
        if simulation and simulation.paths is None and not from_file:
            refuse("simulation.paths", "is required")
        if simulation and simulation.sampling != "random":
            if from_file or (simulation.sampling == "sobol" and not isinstance(self.market, Diffusive)):
                refuse(
                    "simulation.sampling",
                    f"{simulation.sampling!r} is not supported in {with_article(self.market.model)} market",
                )
            if (simulation.paths or 0) < (least := 16 * CLUSTER[simulation.sampling]):
                refuse("simulation.paths", f"must be at least {least:,} with this sampling, for its standard errors")
        return self

    @model_validator(mode="after")
    def _funds_are_known(self) -> Self:
        has_a_hedge = any(isinstance(hedge, ModelHedge) for hedge in self.hedges.values())
        is_hedged = has_a_hedge and not isinstance(self.contract, Annuity)
        refuse_all(faults_in_funds(self.funds or {}, self.contracts(), self.market, self.pricing.market, is_hedged))
        return self

    @model_validator(mode="after")
    def _suits_a_book(self) -> Self:
        if not self.book:
            return self
        if self.record:
            refuse("book", "is not supported with [record]")
        if isinstance(self.contract, Annuity):
            if self.policyholder and self.policyholder.joint:
                refuse("policyholder.joint", "is not supported with a book; give it joint_age or joint_birth_date")
            return self
        if self.book.synthetic:
            refuse("book.synthetic", f"is not supported with {with_article(self.contract.type)}, only with an annuity")
        for contract in self.contracts().values():
            if fault := contract.fault_in_a_book():
                refuse("book", fault)
        for name, hedge in self.hedges.items():
            if not isinstance(hedge, ModelHedge):
                continue
            if not hedge.suits_books or len(components(self.behaviours, hedge.assumes)) > 1:
                refuse(f"hedges.{name}", "a hedge that minimises risk, or assumes a mix, is not supported on a book")
            if hedge.needs_regression:
                refuse(
                    f"hedges.{name}",
                    "a greeks hedge, or one of chosen indices, is supported only on a book of annuities",
                )
        return self

    def _cube_shape(self) -> dict[str, object]:
        return {
            "the names of behaviours or hedges": (tuple(self.behaviours), tuple(self.hedges)),
            "simulation.paths": self.simulation and self.simulation.paths,
            "[record]": self.record,
            "whether there is a reserve": self.reserve is None,
            "whether there is a book": self.book is None,
            "whether the book is of annuities": self.has_a_book_of_annuities,
        }
