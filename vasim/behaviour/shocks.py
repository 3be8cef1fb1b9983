"""Ways in which policyholders may turn out to differ from what was assumed."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from vasim.behaviour.base import Behaviour, MassLapse
from vasim.behaviour.elections import StartAges
from vasim.behaviour.lapse import Lapse
from vasim.behaviour.mix import UNMIXED, Components, components, of_parts
from vasim.behaviour.optimal import Optimal
from vasim.behaviour.static import AGE_NEVER_REACHED, HIGHEST_EXCESS_RATE, Static, Withdrawing
from vasim.contracts.annuity.rules import AnnuityRules
from vasim.core.errors import StudyError
from vasim.core.spec import Flag, FrozenDict, Number, Spec, decimal, refuse
from vasim.markets.shocks import MarketShocks

_Multiplier = Annotated[Number, Field(ge=0, le=50)]


class Shock(Spec):
    """Changes to a behaviour, which apply together.

    `behaviour` first replaces it by another of the study's, and `optimal` by the worst case. `lapse` then
    multiplies its lapse rates, `shock_lapse` only that of the shock year, `dynamic` the strength of their dynamic
    multiplier, and `utilisation` what it withdraws. `no_lapses` removes every surrender. `mass_lapse` adds one.
    `start_age` is the years by which withdrawals begin later, or if negative earlier, as far as the contract allows.

    On an annuity, `excess_rate` and `annuitisation` multiply those rates, and `mortality` the rates of death.
    `longevity` is a further yearly improvement in them.
    """

    behaviour: str | None = None
    optimal: Flag = False
    lapse: Annotated[Number, Field(ge=0, le=1000)] | None = None
    dynamic: _Multiplier | None = None
    utilisation: _Multiplier | None = None
    no_lapses: Flag = False
    mass_lapse: MassLapse | None = None
    shock_lapse: _Multiplier | None = None
    start_age: Annotated[Number, Field(ge=-40, le=40)] | None = None
    excess_rate: _Multiplier | None = None
    annuitisation: _Multiplier | None = None
    mortality: Annotated[Number, decimal(0.05, 20)] | None = None
    longevity: Annotated[Number, decimal(-0.1, 0.1)] | None = None

    @model_validator(mode="after")
    def _replaces_once(self) -> Self:
        if self.optimal and (self.behaviour is not None or self.no_lapses):
            refuse("optimal", "cannot go with behaviour or no_lapses")
        return self

    def in_words(self) -> str:
        multipliers = {
            "lapse rates": self.lapse,
            "shock lapse": self.shock_lapse,
            "dynamic strength": self.dynamic,
            "utilisation": self.utilisation,
            "excess rate": self.excess_rate,
            "annuitisation": self.annuitisation,
            "rates of death": self.mortality,
        }
        changes = [f"as {self.behaviour}"] if self.behaviour is not None else []
        if self.optimal:
            changes.append("the worst case")
        if self.no_lapses:
            changes.append("nobody lapses")
        changes += [f"{what} x {factor:g}" for what, factor in multipliers.items() if factor is not None]
        if self.mass_lapse:
            when = "at once" if self.mass_lapse.time is None else f"at year {self.mass_lapse.time:g}"
            changes.append(f"{100 * self.mass_lapse.share:g}% lapse {when}")
        if self.start_age is not None:
            changes.append(f"start age {self.start_age:+g} years")
        if self.longevity is not None:
            changes.append(f"improvement {100 * self.longevity:+g}% a year")
        return ", ".join(changes)

    def apply(self, behaviours: Mapping[str, Behaviour], base: str, first_age: float | None = None) -> Behaviour:
        """The shocked behaviour. A change that would find nothing to act on is an error, not a change of zero.

        `first_age` is the youngest at which the holder can withdraw, if that is known.
        """
        parts = components(behaviours, self.behaviour or base)
        if self.optimal:  # Holders choose otherwise, but die as they did.
            shares: dict[Behaviour, float] = {}
            for share, part in parts:
                optimal = Optimal().with_mortality(part.mortality_multiplier, part.mortality_improvement)
                shares[optimal] = shares.get(optimal, 0.0) + share
            parts = tuple((share, optimal) for optimal, share in shares.items())
        self._check_can_act_on([part for _, part in parts], first_age)
        return of_parts(tuple((share, self._apply(part, first_age)) for share, part in parts))

    def _check_can_act_on(self, parts: list[Behaviour], first_age: float | None) -> None:
        lapsing = [part for part in parts if isinstance(part, Lapse)]
        withdrawing = [part for part in parts if isinstance(part, Withdrawing)]
        needs = [
            (self.lapse, lapsing, "lapse rate to multiply"),
            (self.shock_lapse, any(part.shock for part in lapsing), "shock lapse"),
            (self.dynamic, any(part.dynamic for part in lapsing), "dynamic lapse multiplier"),
            (self.utilisation, withdrawing, "utilisation rate"),
            (self.start_age, withdrawing and first_age is not None, "age at which withdrawals start"),
            (self.excess_rate, any(part.excess_rate for part in withdrawing), "excess_rate"),
            (self.annuitisation, any(part.annuitisation for part in withdrawing), "annuitisation rate"),
        ]
        for change, is_there, what in needs:
            if change is not None and not is_there:
                raise StudyError(f"the behaviour has no {what}")

    def _apply(self, part: Behaviour, first_age: float | None) -> Behaviour:
        assert isinstance(part, UNMIXED)
        if self.no_lapses:
            kept = set(Static.model_fields) - {"type", "mass_lapse"}
            part = Static(**{key: value for key, value in part if key in kept})
        if isinstance(part, Lapse):
            part = part.model_copy(update=self._changes_to_lapses(part))
        if isinstance(part, Withdrawing):
            part = part.model_copy(update=self._changes_to_withdrawals(part, first_age))
        shocked = part.with_mortality(self.mortality, self.longevity)
        return shocked.with_mass_lapses(self.mass_lapse) if self.mass_lapse else shocked

    def _changes_to_lapses(self, part: Lapse) -> dict[str, object]:
        changes: dict[str, object] = {}
        if self.lapse is not None:
            changes["multiplier"] = part.multiplier * self.lapse
        if part.shock and self.shock_lapse is not None:
            changes["shock"] = min(part.shock * self.shock_lapse, 1.0)
        if part.dynamic and self.dynamic is not None:
            changes["dynamic"] = part.dynamic.model_copy(update={"strength": part.dynamic.strength * self.dynamic})
        return changes

    def _changes_to_withdrawals(self, part: Withdrawing, first_age: float | None) -> dict[str, object]:
        changes: dict[str, object] = {}
        for key, highest in {"utilisation": 1.0, "annuitisation": 1.0, "excess_rate": HIGHEST_EXCESS_RATE}.items():
            if getattr(part, key) and getattr(self, key) is not None:
                changes[key] = min(getattr(part, key) * getattr(self, key), highest)
        if self.start_age is None or first_age is None or part.start_age == AGE_NEVER_REACHED:
            return changes
        if part.deferral:
            changes["deferral"] = max(part.deferral + self.start_age, 0.0)
        else:
            assert not isinstance(part.start_age, StartAges)
            starts_at = max(part.start_age or 0.0, first_age)
            changes["start_age"] = float(min(max(starts_at + self.start_age, first_age), AGE_NEVER_REACHED))
        return changes


STANDARD_SHOCKS = {
    "lapses_up": Shock(lapse=1.5),
    "lapses_down": Shock(lapse=0.5),
    "mass_lapse": Shock(mass_lapse=MassLapse(share=0.4)),
    "dynamic_off": Shock(dynamic=0),
    "dynamic_doubled": Shock(dynamic=2),
    "no_lapses": Shock(no_lapses=True),
    "fully_optimal": Shock(optimal=True),
}

"""For every contract. `standard_shocks` adds those of an annuity."""


def standard_shocks(annuities: Sequence[AnnuityRules], parts: Components, has_a_life: bool) -> dict[str, Shock]:
    """For a behaviour with these `parts`. Those on mortality are Solvency II's, and a point a year of improvement."""
    shocks = dict(STANDARD_SHOCKS)
    if not annuities:
        return shocks

    def has(key: str) -> bool:
        return any(getattr(part, key, None) for _, part in parts)

    if has("shock"):
        shocks |= {"shock_lapse_up": Shock(shock_lapse=1.5), "shock_lapse_down": Shock(shock_lapse=0.5)}
    if any(annuity.withdrawals for annuity in annuities):
        shocks |= {"start_earlier": Shock(start_age=-5), "start_later": Shock(start_age=5)}
        shocks["utilisation_down"] = Shock(utilisation=0.8)
    if any(0 < getattr(part, "utilisation", 1) < 1 for _, part in parts):
        shocks["utilisation_up"] = Shock(utilisation=1.25)
    if has("excess_rate"):
        shocks |= {"excess_up": Shock(excess_rate=1.5), "excess_down": Shock(excess_rate=0.5)}
    if has("annuitisation"):
        shocks |= {"annuitisation_up": Shock(annuitisation=1.5), "annuitisation_down": Shock(annuitisation=0.5)}
    if has_a_life:
        shocks |= {"mortality_up": Shock(mortality=1.15), "mortality_down": Shock(mortality=0.8)}
        shocks["longevity"] = Shock(longevity=0.01)
    return shocks


class Stress(Spec):
    """Which `behaviour` a stress test shocks and how, and the `level` of the CTE that it reports.

    By default that is the first behaviour with a lapse rate, and every standard shock that applies to it.
    `market` holds the shocks of `market_stress`.
    """

    behaviour: str | None = None
    shocks: Annotated[Mapping[str, Shock], Field(min_length=1), AfterValidator(FrozenDict)] | None = None
    level: Annotated[Number, decimal(0.01, 0.9999)] = 0.95
    market: MarketShocks | None = None
