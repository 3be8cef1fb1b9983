"""A study: a contract, a market, behaviours, hedges and how to simulate them."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping
from html import escape
from typing import Annotated, Any, Literal, Self, TypeAlias, get_args

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SerializeAsAny,
    ValidationError,
    field_validator,
    model_validator,
)

from vasim.behaviour.base import Behaviour
from vasim.behaviour.mix import UNMIXED, Mix, components
from vasim.behaviour.shocks import Stress
from vasim.contracts.base import Contract
from vasim.contracts.glwb import GLWB
from vasim.contracts.gmmb import GMDB, GMMB
from vasim.contracts.gmwb import GMWB
from vasim.core.errors import StudyError
from vasim.core.random import Batch
from vasim.core.spec import Frequency, FrozenDict, Integer, Spec, one_of, refuse
from vasim.hedging.base import Hedge, ModelHedge
from vasim.hedging.delta import Delta
from vasim.hedging.delta_gamma import DeltaGamma
from vasim.hedging.minimum_variance import MinimumVariance
from vasim.hedging.regime import RegimeHedge
from vasim.hedging.risk_minimising import RiskMinimising
from vasim.hedging.unhedged import Unhedged
from vasim.markets.base import Market
from vasim.markets.cgmy import CGMY
from vasim.markets.gbm import GBM
from vasim.markets.regime_switching import RegimeSwitching
from vasim.markets.variance_gamma import VarianceGamma
from vasim.mortality.model import Policyholder
from vasim.pricing.problem import Method
from vasim.study import keys
from vasim.study.messages import explain

_AnyContract = Annotated[SerializeAsAny[Contract], one_of("type", GMMB, GMDB, GMWB, GLWB)]
_AnyMarket = Annotated[SerializeAsAny[Market], one_of("model", GBM, VarianceGamma, CGMY, RegimeSwitching)]
_AnyBehaviour = Annotated[SerializeAsAny[Behaviour], one_of("type", *UNMIXED, Mix)]
_AnyHedge = Annotated[
    SerializeAsAny[Hedge], one_of("type", Unhedged, Delta, DeltaGamma, MinimumVariance, RegimeHedge, RiskMinimising)
]
_Frozen = AfterValidator(FrozenDict)

_MOST_POINTS = 10_000


class Pricing(Method):
    """How prices and hedge ratios are computed, and in which `market` if not the one that paths come from."""

    market: _AnyMarket | None = None


class Simulation(Spec):
    """How many paths, how finely stepped, and whether losses are valued at the start or at maturity."""

    paths: Annotated[Integer, Field(ge=2, le=10**10)]
    steps_per_year: Frequency
    seed: Annotated[Integer, Field(ge=0)] = 0
    value_at: Literal["start", "end"] = "start"

    def batch(self, number: int) -> Batch:
        return Batch(self.seed, number)


Quantity: TypeAlias = Literal["index", "account", "in_force", "liability", "position", "running_loss"]


class Record(Spec):
    """The `quantities` to store `per_year` times a year, along the first `paths` paths or "all"."""

    quantities: Annotated[tuple[Quantity, ...], Field(min_length=1)] = get_args(Quantity)
    per_year: Frequency = 1
    paths: int | Literal["all"] = 1000

    @field_validator("paths", mode="before")
    @classmethod
    def _count_or_all(cls, paths: Any) -> Any:
        if paths != "all" and not (type(paths) is int and paths >= 2):
            raise ValueError(f'must be a whole number from 2 up, or "all", not {paths!r}')
        return paths

    @property
    def needs_liability(self) -> bool:
        return not {"liability", "running_loss"}.isdisjoint(self.quantities)

    def count(self, paths: int) -> int:
        return paths if self.paths == "all" else min(self.paths, paths)


class Study(Spec):
    """Everything that a study file holds, validated and frozen.

    Every behaviour meets every hedge on the same paths, at every combination of the values in `sweep`.
    """

    name: Annotated[str, Field(strict=True)] = ""
    contract: _AnyContract
    policyholder: Policyholder | None = None
    market: _AnyMarket
    pricing: Pricing = Pricing()
    behaviours: Annotated[Mapping[str, _AnyBehaviour], Field(min_length=1), _Frozen]
    hedges: Annotated[Mapping[str, _AnyHedge], Field(min_length=1), _Frozen] = Field(
        default_factory=lambda: FrozenDict(unhedged=Unhedged())
    )
    simulation: Simulation | None = None
    record: Record | None = None
    stress: Stress = Stress()
    sweep: Annotated[Mapping[str, tuple[Any, ...]], BeforeValidator(keys.read_sweep), _Frozen] = Field(
        default_factory=FrozenDict
    )

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        fee = self.contract.fee
        if fee.unknown and fee.fair_under is None and len(self.behaviours) > 1:
            choices = ", ".join(map(repr, self.behaviours))
            refuse("contract.fee.fair_under", f'is required with {fee.unknown} = "fair"; choose from {choices}')
        uses = {"contract.fee.fair_under": fee.fair_under, "stress.behaviour": self.stress.behaviour}
        uses |= {f"behaviours.{name}.weights": name for name in self.behaviours}
        uses |= {
            f"stress.shocks.{name}.behaviour": shock.behaviour for name, shock in (self.stress.shocks or {}).items()
        }
        for name, hedge in self.hedges.items():
            if isinstance(hedge, ModelHedge):
                uses[f"hedges.{name}.assumes"] = hedge.assumes
        for key, used in uses.items():
            try:
                if used is not None:
                    components(self.behaviours, used)
            except StudyError as error:
                refuse(key, str(error))
        return self

    @model_validator(mode="after")
    def _tables_fit_together(self) -> Self:
        contract = self.contract
        if self.policyholder is None and (contract.has_death_benefit or contract.years(math.inf) == math.inf):
            refuse(
                "policyholder", f"is required by this {contract.type}, which depends on a life; give age and mortality"
            )
        if self.pricing.market and self.pricing.market.initial_law().size not in (1, self.market.initial_law().size):
            refuse(
                "pricing.market",
                "has regimes that [market] does not, which is not supported: a hedger either sees the market's "
                "regime, in a model with as many, or has a model with one",
            )
        return self

    @model_validator(mode="after")
    def _every_point_is_valid(self) -> Self:
        if not self.sweep:
            return self
        if (count := math.prod(map(len, self.sweep.values()))) > _MOST_POINTS:
            refuse("sweep", f"has {count:,} combinations; the limit is {_MOST_POINTS:,}")
        for values in combinations(self):
            try:
                point = self.override(values)
            except StudyError as error:
                refuse("sweep", f"at {keys.describe(values)}: {error}")
            if _cube_shape(point) != _cube_shape(self):
                refuse("sweep", "cannot change simulation.paths or [record], or the names of behaviours or hedges")
        return self

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align: left">{1}</{0}>'.format
        rows = (
            f"<tr>{cell('th', escape(key))}{cell('td', escape(value))}</tr>"
            for key, value in keys.assumptions(keys.jsonable(self))
        )
        return f"<table><caption><b>{escape(self.name or 'Study')}</b></caption>{''.join(rows)}</table>"

    def override(self, values: Mapping[str, Any]) -> "Study":
        """A copy with dotted keys set, as `--set` does. Setting a swept key takes it out of the sweep.

        For example, `study.override({"market.volatility": 0.2, "simulation.paths": 10_000})`.
        """
        return validated(keys.assign(dict(self), values))


def validated(table: Mapping[str, Any]) -> Study:
    """The study that `table` describes, or a `StudyError` that names each key at fault."""
    try:
        return Study.model_validate(table)
    except ValidationError as error:
        raise StudyError(explain(error)) from None


def combinations(study: Study) -> Iterator[dict[str, Any]]:
    """The values of the swept keys at each point of the sweep, with the last key varying fastest."""
    for values in itertools.product(*study.sweep.values()):
        yield dict(zip(study.sweep, values, strict=True))


def as_json(study: Study) -> str:
    """The study with every default filled in, as strict JSON."""
    return json.dumps(keys.jsonable(study), allow_nan=False)


def _cube_shape(study: Study) -> tuple[object, ...]:
    return tuple(study.behaviours), tuple(study.hedges), study.simulation and study.simulation.paths, study.record
