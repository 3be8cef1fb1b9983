"""Mortality as a study states it."""

import math
from functools import lru_cache
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter, model_validator
from scipy.special import exprel

from vasim.core.arrays import Floats
from vasim.core.errors import StudyError, naming
from vasim.core.notices import warn, warn_of
from vasim.core.spec import Integer, Number, Spec, refuse
from vasim.inputs.rates import Rates
from vasim.mortality import plausibility
from vasim.mortality.improvement import Improvement
from vasim.mortality.sources import RateTable, check_ages
from vasim.mortality.survival import Survival

_OLDEST = 130
_MAY_BE_CLOSED = 1e-3
"""A table that stops short of 1 is closed if fewer than this share of holders outlive it."""


class Gompertz(Spec):
    """The force of mortality a + b exp(growth age), which is Makeham's law where `a` is not 0."""

    a: Annotated[Number, Field(ge=0, le=0.5)] = 0.0
    b: Annotated[Number, Field(ge=0, le=0.5)]
    growth: Annotated[Number, Field(ge=0, le=0.5)]

    def rates(self, age: float) -> Floats:
        ages = np.arange(age, _OLDEST + 1)
        return np.asarray(-np.expm1(-self.a - self.b * np.exp(self.growth * ages) * exprel(self.growth)))


class Mortality(RateTable):
    """Annual probabilities of death from a table, a law, or a `blend` of them with weights that add up to 1.

    `year` chooses one of a file's tables by calendar year. `multiplier` and `improvement` then adjust the rates,
    leaving a final rate of 1 as it is. A select table is entered at the policyholder's age at issue.
    """

    gompertz: Gompertz | None = None
    blend: tuple["Mortality", ...] | None = None
    weight: Annotated[Number, Field(gt=0, le=1)] | None = None
    multiplier: Annotated[Number, Field(ge=0, le=20)] = 1.0
    improvement: Improvement | None = None
    year: Integer | None = None

    @model_validator(mode="after")
    def _is_mortality(self) -> Self:
        self._one_source("gompertz", "blend")
        if self.blend is not None:
            weights = [part.weight or math.nan for part in self.blend]
            if not math.isclose(sum(weights), 1):
                refuse("blend", "each part needs a weight, and the weights must add up to 1")
        if self.is_a_table:
            table = self.read()
            with naming(self.origin):
                check_ages(set(table.ultimate))
                plausibility.check(table, self.per)
            warn_of(self.origin, [*table.warnings, *plausibility.doubts(table)])
        elif self.year is not None:
            refuse("year", "applies only to a file or an SOA table")
        return self

    def read(self) -> Rates:
        """The table by age alone, or select and ultimate."""
        with naming(self.origin):
            table = self._rates("mortality")
            years = table.by_year
            if not years:
                if self.year is not None:
                    raise StudyError("is not by calendar year; leave year out")
                return table
            year = min(years) if self.year is None and len(years) == 1 else self.year
            if year is None or year not in years:
                raise StudyError(f"has a table for each of {min(years)} to {max(years)}; choose one with year = ...")
            return table._replace(name=f"{table.name}; year {year}", ultimate=years[year], by_year={})

    def issued_in(self, year: float) -> Self:
        """For a policy issued at this time of the calendar, such as 2021.5, which may matter to its improvement."""
        improvement = self.improvement and self.improvement.issued_in(year)
        blend = self.blend and tuple(part.issued_in(year) for part in self.blend)
        return self.model_copy(update={"improvement": improvement, "blend": blend})

    def rates(self, age: float) -> Floats:
        """The probability of dying in each policy year from this exact `age`, for as far as the table goes."""
        if self.gompertz is not None:
            rates = self.gompertz.rates(age)
        elif self.blend is not None:
            rates = _blend([(part.weight or 0, part.rates(age)) for part in self.blend])
        elif age % 1:
            rates = self._between_birthdays(age)
        else:
            rates = self._table_rates(int(age))
        factors = self.multiplier * (self.improvement.factors(age, rates.size) if self.improvement else 1)
        return np.where(rates >= 1, 1.0, np.minimum(rates * factors, 1.0))

    def _table_rates(self, age: int) -> Floats:
        table = self.read()
        is_covered = (age, 0) in table.select if table.select else age in table.ultimate
        if not is_covered:
            ages = sorted({issue for issue, year in table.select if year == 0} or table.ultimate)
            gaps = " with gaps" if len(ages) <= ages[-1] - ages[0] else ""
            kind = "select ages" if table.select else "ages"
            raise StudyError(f"{self.origin}: has no age {age}; its {kind} run from {ages[0]} to {ages[-1]}{gaps}")
        rates: list[float] = []
        while (rate := table.select.get((age, len(rates)), table.ultimate.get(age + len(rates)))) is not None:
            rates.append(rate / self.per)
        return np.array(rates)

    def _between_birthdays(self, age: float) -> Floats:
        """With deaths uniform within a year of age, l(x + s + t) = (1 - s) l(x + t) + s l(x + 1 + t).

        So the holders are a mixture of those aged x and x + 1, which serves for a select table too.
        """
        younger = self._table_rates(int(age))
        share = age % 1
        if younger[0] >= 1:
            return younger
        older = self._table_rates(int(age) + 1)
        count = max(younger.size, older.size) if min(younger[-1], older[-1]) >= 1 else min(younger.size, older.size)
        alive_if_younger, alive_if_older = (
            np.cumprod([1, *(1 - np.append(rates, np.ones(count))[:count])]) for rates in (younger, older)
        )
        alive = (1 - share) * alive_if_younger + share * (1 - younger[0]) * alive_if_older
        alive = alive[: np.count_nonzero(alive) + 1]
        return np.asarray(1 - alive[1:] / alive[:-1])


def _blend(parts: list[tuple[float, Floats]]) -> Floats:
    """A table that has reached 1 stays there; the blend stops where one stops without having done so."""
    longest = max(rates.size for _, rates in parts)
    count = min(longest if rates[-1] == 1 else rates.size for _, rates in parts)
    padded = [weight * np.append(rates, np.ones(longest))[:count] for weight, rates in parts]
    return np.asarray(np.round(np.sum(padded, axis=0) / sum(weight for weight, _ in parts), 15))


_AGE: TypeAdapter[float] = TypeAdapter(Annotated[Number, Field(ge=0, le=120)])


def _whole_if_it_is(age: Any) -> int | float:
    exact = _AGE.validate_python(age)
    return int(exact) if exact.is_integer() else exact


class Life(Spec):
    """An insured life: the exact `age` at issue, and the `mortality` that applies."""

    age: Annotated[int | float, BeforeValidator(_whole_if_it_is)]
    mortality: Mortality

    @model_validator(mode="after")
    def _age_is_covered(self) -> Self:
        if self.mortality.weight is not None:
            refuse("mortality.weight", "applies only to a part of a blend")
        try:
            self.mortality.rates(self.age)
        except StudyError as error:
            refuse("age", str(error))
        return self


class Policyholder(Life):
    """The insured life: the exact `age` at issue, and the `mortality` that applies.

    `joint` is a second life, with the same two keys. An annuity then runs until both have died, and its ages are
    those of the younger.
    """

    joint: Life | None = None


def survival_under(holder: Policyholder, years: float, counts_yearly: bool) -> Survival:
    """As `survival`, for a contract under which deaths may count only from the next anniversary."""
    return survival(holder, years)._replace(yearly=counts_yearly)


@lru_cache(maxsize=1024)
def survival(holder: Life, years: float) -> Survival:
    """Survivors over `years`, which are infinite for a lifelong contract."""
    return Survival(_survivors(holder, years), age=holder.age)


def _survivors(holder: Life, years: float) -> tuple[float, ...]:
    survivors = np.cumprod([1.0, *(1 - holder.mortality.rates(holder.age))])
    # Nobody worth a cent is left beyond this, and a law's tail would only lengthen the contract.
    if (gone := np.flatnonzero(survivors < 1e-9)).size:
        return (*survivors[: gone[0]].tolist(), 0.0)
    if years <= survivors.size - 1:
        return tuple(survivors.tolist())
    last = int(holder.age) + survivors.size - 2
    if survivors[-1] > _MAY_BE_CLOSED:
        raise StudyError(
            f"mortality stops at age {last} with {survivors[-1]:.1%} of policyholders still alive, "
            "but the contract runs on; extend the table, or end it with a rate of 1"
        )
    warn(
        f"mortality stops short of 1; the {survivors[-1]:.1e} of holders who outlive age {last} are taken to die at it"
    )
    return (*survivors[:-1].tolist(), 0.0)
