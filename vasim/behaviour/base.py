"""What every model of the policyholder has."""

import math
from abc import abstractmethod
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Field, TypeAdapter, field_validator

from vasim.behaviour.decisions import Decisions
from vasim.contracts.product import Product
from vasim.contracts.surrender_charge import ChargeSchedule
from vasim.core.calendar import SAME_DATE
from vasim.core.errors import StudyError
from vasim.core.spec import Frequency, Number, Spec, decimal, one_or_more, whole, with_article
from vasim.markets.base import Market
from vasim.mortality.survival import Survival

_FREQUENCY: TypeAdapter[int] = TypeAdapter(Frequency)


class Circumstances(NamedTuple):
    """What a behaviour may depend on, besides the policy's state."""

    product: Product
    term: float
    charge: ChargeSchedule
    real_market: Market
    steps_per_year: int | None
    """Of the study's simulation, if it has one."""
    age: float | None = None
    """At issue."""


class MassLapse(Spec):
    """A `share` of the holders surrenders at once, at `time`: 0 for today, and by default the first date after."""

    share: Annotated[Number, decimal(0, 1)]
    time: Annotated[Number, Field(ge=0)] | None = None


class Behaviour(Spec):
    """Any behaviour can have a `mass_lapse`, or a list of them.

    Holders of an annuity may die otherwise than its table says: the rate in policy year k is then multiplied by
    `mortality_multiplier` x (1 - `mortality_improvement`)^k.
    """

    type: str
    mass_lapse: Annotated[tuple[MassLapse, ...], BeforeValidator(one_or_more)] = ()
    mortality_multiplier: Annotated[Number, decimal(0.05, 20)] | None = None
    mortality_improvement: Annotated[Number, decimal(-0.1, 0.1)] | None = None

    @abstractmethod
    def _decisions(self, circumstances: Circumstances) -> Decisions:
        """Without the mass lapses."""

    def decisions(self, circumstances: Circumstances) -> Decisions:
        """How this holder treats the product. Raises `StudyError` if the two do not go together."""
        decisions = self._decisions(circumstances)
        if circumstances.product.has_withdrawals:
            decisions = decisions._replace(free_to_lapse=circumstances.product.share_free_to_lapse)
        if not self.mass_lapse:
            return decisions
        staying_today = math.prod(1 - mass.share for mass in self.mass_lapse if mass.time == 0)
        return decisions._replace(lapse_today=1 - staying_today, mass_lapses=self._later_mass_lapses(circumstances))

    def _later_mass_lapses(self, circumstances: Circumstances) -> dict[float, float]:
        """The share who leave on each date. They must fall on withdrawal dates, or on the steps of a simulation."""
        product = circumstances.product
        per_year = product.periods_per_year if product.dated_withdrawals else circumstances.steps_per_year
        staying: dict[float, float] = {}
        for mass in self.mass_lapse:
            if mass.time == 0:
                continue
            date = mass.time or 1 / (per_year or 12)
            if date >= circumstances.term or (per_year and whole(date * per_year) is None):
                raise StudyError(
                    f"mass_lapse.time must be before maturity, on one of the {per_year or 12} dates a year"
                )
            if per_year:
                date = round(date * per_year) / per_year
            staying[date] = staying.get(date, 1.0) * (1 - mass.share)
        return {date: 1 - share for date, share in staying.items()}

    def survival(self, product: Product, by_the_table: Survival) -> Survival:
        """That of these holders."""
        if self.mortality_multiplier is None and self.mortality_improvement is None:
            return by_the_table
        keys = "mortality_multiplier and mortality_improvement"
        if product.annuity is None:
            raise StudyError(f"{keys} are not supported on this {product.name}; change policyholder.mortality instead")
        if not by_the_table.survivors:
            raise StudyError(f"{keys} need a [policyholder], whose mortality they change")
        return by_the_table.adjusted(self.mortality_multiplier or 1.0, self.mortality_improvement or 0.0)

    def with_mortality(self, multiplier: float | None, improvement: float | None) -> Self:
        """With these on top of its own."""
        changes = {}
        if multiplier is not None:
            changes["mortality_multiplier"] = (self.mortality_multiplier or 1.0) * multiplier
        if improvement is not None:
            changes["mortality_improvement"] = 1 - (1 - (self.mortality_improvement or 0.0)) * (1 - improvement)
        return self.model_copy(update=changes)

    def with_mass_lapses(self, *lapses: MassLapse) -> Self:
        return self.model_copy(update={"mass_lapse": (*self.mass_lapse, *(lapse for lapse in lapses if lapse.share))})

    def deferred(self, years: float, first: float, term: float) -> Self:
        """With each mass lapse `years` later, or gone if that is not within the term. One undated is at `first`."""
        kept = []
        for mass in self.mass_lapse:
            date = years + (mass.time or first)
            if mass.time == 0:  # Today is today, however old the policy.
                kept.append(mass)
            elif date < term - SAME_DATE:
                kept.append(mass.model_copy(update={"time": date}))
        return self.model_copy(update={"mass_lapse": tuple(kept)})


class Deciding(Behaviour):
    """The holder may surrender on `decisions_per_year` evenly spaced dates a year; at any moment if `inf`.

    On a `gmwb` or a `glwb` decisions fall on the withdrawal dates.
    """

    decisions_per_year: int | float | None = None

    @field_validator("decisions_per_year", mode="before")
    @classmethod
    def _whole_or_inf(cls, count: Any) -> Any:
        if count is None or count == math.inf:
            return count
        return _FREQUENCY.validate_python(count)

    def frequency(self, product: Product, default: int | None) -> int | None:
        """Decisions a year, or None for any moment."""
        if product.dated_withdrawals:
            if self.decisions_per_year not in (None, product.periods_per_year):
                raise StudyError(
                    f"decisions_per_year is not supported on {with_article(product.name)}: it has withdrawal dates"
                )
            return product.periods_per_year
        if self.decisions_per_year is None:
            return default
        if self.decisions_per_year == math.inf:
            return None
        return int(self.decisions_per_year)


def check_has_a_guarantee(product: Product, key: str) -> None:
    """For the `key` of a behaviour that compares the account with one."""
    if product.annuity and not (product.annuity.living or product.annuity.death_bases):
        raise StudyError(f"{key} compares the account with a rider's base, and this annuity has no rider")
