"""A study of a pooled annuity."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, SerializeAsAny, model_validator

from vasim.core.errors import StudyError
from vasim.core.spec import FrozenDict, Integer, Spec, one_of, refuse, with_article
from vasim.markets.base import Diffusive
from vasim.markets.levy import LevyMarket
from vasim.mortality.model import Policyholder, survival
from vasim.pool.annuity import VPLA, Allocation, FixedAllocation, OptimalAllocation
from vasim.simulation.retirement import Retirement
from vasim.simulation.settings import Paths
from vasim.study.model import AnyMarket
from vasim.study.swept import Swept

_AnyAllocation = Annotated[SerializeAsAny[Allocation], one_of("type", FixedAllocation, OptimalAllocation)]


class PoolSimulation(Spec):
    """The pool moves once a year."""

    paths: Paths
    seed: Annotated[Integer, Field(ge=0)] = 0
    steps_per_year: Literal[1] = 1


class PoolStudy(Swept):
    """A retiree's `strategies` for a variable payment life annuity, each followed on the same paths."""

    contract: VPLA
    policyholder: Policyholder
    market: AnyMarket
    strategies: Annotated[Mapping[str, _AnyAllocation], Field(min_length=1), AfterValidator(FrozenDict)]
    simulation: PoolSimulation | None = None

    @model_validator(mode="after")
    def _is_supported(self) -> Self:
        if not isinstance(self.market, Diffusive | LevyMarket):
            refuse("market.model", f"{self.market.model!r} is not supported for a vpla")
        for name, strategy in self.strategies.items():
            if isinstance(strategy, OptimalAllocation) and not isinstance(self.market, LevyMarket):
                refuse(
                    f"strategies.{name}",
                    f"an optimal strategy is not supported in {with_article(self.market.model)} market",
                )
        if self.policyholder.age % 1:
            refuse("policyholder.age", "must be a whole number for a vpla, whose members share their birthday")
        for age in (self.policyholder.age, *(group.age for group in self.contract.others)):
            try:
                survival(self.policyholder.model_copy(update={"age": age}), math.inf)
            except StudyError as error:
                refuse("policyholder", str(error))
        return self

    @property
    def ages(self) -> range:
        """At which the retiree can be alive."""
        age = int(self.policyholder.age)
        return range(age, age + int(survival(self.policyholder, math.inf).lifetime))

    def resolved(self) -> Retirement:
        """For a study without a sweep."""
        seed = self.simulation.seed if self.simulation else 0
        return Retirement(self.contract, self.policyholder, self.market, self.strategies, len(self.ages), seed)

    def _cube_shape(self) -> dict[str, object]:
        paths = self.simulation and self.simulation.paths
        return {"the names of strategies": tuple(self.strategies), "simulation.paths": paths, "the ages": self.ages}
