"""Holders of several kinds."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import AfterValidator, Field, SerializeAsAny, model_validator

from vasim.behaviour.base import Behaviour, Circumstances
from vasim.behaviour.decisions import Decisions
from vasim.behaviour.lapse import Lapse
from vasim.behaviour.moneyness import Moneyness
from vasim.behaviour.optimal import Optimal
from vasim.behaviour.static import Static, Withdrawing
from vasim.behaviour.utility import Utility
from vasim.core.errors import StudyError
from vasim.core.spec import FrozenDict, Number, Spec, decimal, one_of, refuse, suggestion

UNMIXED = (Static, Moneyness, Optimal, Lapse, Utility)

Components: TypeAlias = tuple[tuple[float, Behaviour], ...]
"""Unmixed behaviours, each with its share of the policies."""

_Share = Annotated[Number, decimal(0, 1)]


class Part(Spec):
    weight: _Share
    behaviour: Annotated[SerializeAsAny[Behaviour], one_of("type", *UNMIXED)]


class Mix(Behaviour):
    """Shares of the policies sold that follow other behaviours: `weights` by name, or `parts` written out.

    >>> Mix(weights={"optimal": 0.2, "hold": 0.8}).weights["hold"]
    0.8
    """

    type: Literal["mix"] = "mix"
    weights: Annotated[Mapping[str, _Share], AfterValidator(FrozenDict)] = Field(default_factory=FrozenDict)
    parts: tuple[Part, ...] = ()

    @model_validator(mode="after")
    def _adds_up(self) -> Self:
        if not math.isclose(total := sum(self.weights.values()) + sum(part.weight for part in self.parts), 1):
            refuse("weights", f"must add up to 1, not {total:g}")
        return self

    def _decisions(self, circumstances: Circumstances) -> Decisions:
        raise StudyError("a mix cannot be a part of a mix; name it in weights instead")


def components(behaviours: Mapping[str, Behaviour], name: str, within: tuple[str, ...] = ()) -> Components:
    """The unmixed behaviours in the one called `name`, each with its share of the policies."""
    if name not in behaviours:
        raise StudyError(f"{name!r} is not in [behaviours]; {suggestion(name, behaviours)}")
    if name in within:
        raise StudyError(f"{name!r} would be a part of itself")
    mix = behaviours[name]
    if not isinstance(mix, Mix):
        return _by_start_age(mix)
    found = [(part.weight * share, each) for part in mix.parts for share, each in _by_start_age(part.behaviour)]
    for other, weight in mix.weights.items():
        found += [(weight * share, part) for share, part in components(behaviours, other, (*within, name))]
    mortality = (mix.mortality_multiplier, mix.mortality_improvement)
    return tuple(
        (share, part.with_mass_lapses(*mix.mass_lapse).with_mortality(*mortality)) for share, part in found if share
    )


def _by_start_age(behaviour: Behaviour) -> Components:
    """A distribution of start ages is a mix of holders who each have one."""
    if not isinstance(behaviour, Withdrawing):
        return ((1.0, behaviour),)
    return tuple((share, part) for share, part in behaviour.by_start_age() if share)


def of_parts(parts: Components) -> Behaviour:
    if len(parts) == 1:
        return parts[0][1]
    return Mix(parts=tuple(Part(weight=share, behaviour=part) for share, part in parts))


def written_out(behaviours: Mapping[str, Behaviour], name: str) -> Behaviour:
    """The behaviour called `name`, in a form that names no other."""
    return of_parts(components(behaviours, name))
