"""Ways in which policyholders may turn out to differ from what was assumed."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from vasim.behaviour.base import Behaviour, MassLapse
from vasim.behaviour.lapse import Lapse
from vasim.behaviour.mix import UNMIXED, components, of_parts
from vasim.behaviour.optimal import Optimal
from vasim.behaviour.static import Static, Withdrawing
from vasim.core.errors import StudyError
from vasim.core.spec import Flag, FrozenDict, Number, Spec, decimal, refuse


class Shock(Spec):
    """Changes to a behaviour, which apply together.

    `behaviour` first replaces it by another of the study's, and `optimal` by the worst case. `lapse` then
    multiplies its lapse rates, `dynamic` the strength of their dynamic multiplier, and `utilisation` what it
    withdraws. `no_lapses` removes every surrender. `mass_lapse` adds one.
    """

    behaviour: str | None = None
    optimal: Flag = False
    lapse: Annotated[Number, Field(ge=0, le=1000)] | None = None
    dynamic: Annotated[Number, Field(ge=0, le=50)] | None = None
    utilisation: Annotated[Number, Field(ge=0, le=50)] | None = None
    no_lapses: Flag = False
    mass_lapse: MassLapse | None = None

    @model_validator(mode="after")
    def _replaces_once(self) -> Self:
        if self.optimal and (self.behaviour is not None or self.no_lapses):
            refuse("optimal", "cannot go with behaviour or no_lapses")
        return self

    def apply(self, behaviours: Mapping[str, Behaviour], base: str) -> Behaviour:
        """The shocked behaviour. A change that would find nothing to act on is an error, not a change of zero."""
        parts = components(behaviours, self.behaviour or base)
        if self.optimal:
            parts = ((1.0, Optimal()),)
        lapsing = [part for _, part in parts if isinstance(part, Lapse)]
        if self.lapse is not None and not lapsing:
            raise StudyError("the behaviour has no lapse rate to multiply")
        if self.dynamic is not None and not any(part.dynamic for part in lapsing):
            raise StudyError("the behaviour has no dynamic lapse multiplier")
        if self.utilisation is not None and not any(isinstance(part, Withdrawing) for _, part in parts):
            raise StudyError("the behaviour has no utilisation rate")
        return of_parts(tuple((share, self._apply(part)) for share, part in parts))

    def _apply(self, part: Behaviour) -> Behaviour:
        assert isinstance(part, UNMIXED)
        if self.no_lapses:
            part = Static(**part.model_dump(include={"deferral", "utilisation"}))
        changes: dict[str, object] = {}
        if isinstance(part, Lapse) and self.lapse is not None:
            changes["multiplier"] = part.multiplier * self.lapse
        if isinstance(part, Lapse) and part.dynamic and self.dynamic is not None:
            changes["dynamic"] = part.dynamic.model_copy(update={"strength": part.dynamic.strength * self.dynamic})
        if isinstance(part, Withdrawing) and self.utilisation is not None:
            changes["utilisation"] = min(part.utilisation * self.utilisation, 1.0)
        shocked = part.model_copy(update=changes)
        return shocked.with_mass_lapses(self.mass_lapse) if self.mass_lapse else shocked


STANDARD_SHOCKS = {
    "lapses_up": Shock(lapse=1.5),
    "lapses_down": Shock(lapse=0.5),
    "mass_lapse": Shock(mass_lapse=MassLapse(share=0.4)),
    "dynamic_off": Shock(dynamic=0),
    "dynamic_doubled": Shock(dynamic=2),
    "no_lapses": Shock(no_lapses=True),
    "fully_optimal": Shock(optimal=True),
}


class Stress(Spec):
    """Which `behaviour` a stress test shocks and how, and the `level` of the CTE that it reports.

    By default that is the first behaviour with a lapse rate, and every standard shock that applies to it.
    """

    behaviour: str | None = None
    shocks: Annotated[Mapping[str, Shock], Field(min_length=1), AfterValidator(FrozenDict)] | None = None
    level: Annotated[Number, decimal(0.01, 0.9999)] = 0.95
