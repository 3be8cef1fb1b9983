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
from vasim.core.spec import Flag, Integer, Number, Spec, refuse
from vasim.inputs.rates import Rates
from vasim.mortality import plausibility
from vasim.mortality.improvement import Improvement
from vasim.mortality.sources import RateTable, check_ages
from vasim.mortality.survival import Survival, rates_of_death, survivors_of

_OLDEST = 130
_MOST_YEARS = _OLDEST + 4
NOBODY = 1e-9
"""Nobody worth a cent is left below this share, and a law's tail would only lengthen the contract."""
MAY_BE_CLOSED = 1e-3
"""A table that stops short of 1 is closed if fewer than this share of holders outlive it."""
TO_CLOSE = "to accept that, give the mortality close = true"


class Gompertz(Spec):
    """The force of mortality a + b exp(growth age), which is Makeham's law where `a` is not 0."""

    a: Annotated[Number, Field(ge=0, le=0.5)] = 0.0
    b: Annotated[Number, Field(ge=0, le=0.5)]
    growth: Annotated[Number, Field(ge=0, le=0.5)]

    def rates(self, ages: Floats) -> Floats:
        """Of dying within a year from each exact age. The law stops at the oldest age that vasim knows."""
        rates = -np.expm1(-self.a - self.b * np.exp(self.growth * ages) * exprel(self.growth))
        return np.where(ages < _OLDEST + 1, rates, np.nan)


class Mortality(RateTable):
    """Annual probabilities of death from a table, a law, or a `blend` of them with weights that add up to 1.

    `year` chooses one of a file's tables by calendar year. `multiplier` and `improvement` then adjust the rates,
    leaving a final rate of 1 as it is. A select table is entered at the policyholder's age at issue.

    If the rates stop short of 1, the few who outlive them are taken to die then. `close = true` accepts that, and so
    ends the warning.
    """

    gompertz: Gompertz | None = None
    blend: tuple["Mortality", ...] | None = None
    weight: Annotated[Number, Field(gt=0, le=1)] | None = None
    multiplier: Annotated[Number, Field(ge=0, le=20)] = 1.0
    improvement: Improvement | None = None
    year: Integer | None = None
    close: Flag | None = None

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

    @property
    def minds_the_calendar(self) -> bool:
        return self.issued_in(0.0) != self

    def issued_in(self, year: float) -> Self:
        """For a policy issued at this time of the calendar, such as 2021.5, which may matter to its improvement."""
        improvement = self.improvement and self.improvement.issued_in(year)
        blend = self.blend and tuple(part.issued_in(year) for part in self.blend)
        return self.model_copy(update={"improvement": improvement, "blend": blend})

    def rates(self, age: float) -> Floats:
        """The probability of dying in each policy year from this exact `age`, for as far as the table goes."""
        (rates,) = self.rates_of_lives(np.array([age], dtype=float))
        rates = rates[~np.isnan(rates)]
        return np.asarray(rates[: np.append(rates == 1, True).argmax() + 1])

    def rates_of_lives(self, ages: Floats, issue_years: Floats | None = None, years: int | None = None) -> Floats:
        """Likewise for many, with shape (life, year). After a rate of 1 all are 1, and beyond the table NaN.

        `ages` at issue and `issue_years` by the calendar have shape (life,). By default the `years` outlast all.
        """
        years = years or _OLDEST + 2 - int(ages.min())
        if self.gompertz is not None:
            rates = self.gompertz.rates(ages[:, None] + np.arange(years))
        elif self.blend is not None:
            parts = [(part.weight or 0) * part.rates_of_lives(ages, issue_years, years) for part in self.blend]
            rates = np.round(np.sum(parts, axis=0) / sum(part.weight or 0 for part in self.blend), 15)
        else:
            rates = self._between_birthdays(ages, years)
        factors = self.multiplier * (self.improvement.factors(ages, issue_years, years) if self.improvement else 1)
        rates = np.where(rates >= 1, 1.0, np.minimum(rates * factors, 1.0))
        return np.where(np.logical_or.accumulate(rates == 1, axis=1), 1.0, rates)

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
        beyond = 1.0 if rates[-1] >= 1 else np.nan
        return np.append(rates, np.full(_MOST_YEARS, beyond))

    def _between_birthdays(self, ages: Floats, years: int) -> Floats:
        """With deaths uniform within a year of age, l(x + s + t) = (1 - s) l(x + t) + s l(x + 1 + t).

        So the holders are a mixture of those aged x and x + 1, which serves for a select table too.
        """
        plain = self.model_copy(update={"multiplier": 1.0, "improvement": None})

        def at_whole_ages(wanted: Floats) -> Floats:
            distinct, places = np.unique(wanted.astype(int), return_inverse=True)
            return np.array([_table_rates(plain, age)[:years] for age in distinct.tolist()])[places]

        rates = at_whole_ages(ages)
        is_between = (ages % 1 > 0) & (rates[:, 0] < 1)
        if is_between.any():
            younger = rates[is_between]
            older = at_whole_ages(ages[is_between] + 1)
            share = ages[is_between, None] % 1
            alive = (1 - share) * survivors_of(younger) + share * (1 - younger[:, :1]) * survivors_of(older)
            rates[is_between] = rates_of_death(alive)
        return rates


@lru_cache(maxsize=4096)
def _table_rates(mortality: Mortality, age: int) -> Floats:
    return mortality._table_rates(age)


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
    survivors = survivors_of(holder.mortality.rates(holder.age))
    if (gone := np.flatnonzero(survivors < NOBODY)).size:
        return (*survivors[: gone[0]].tolist(), 0.0)
    if years <= survivors.size - 1:
        return tuple(survivors.tolist())
    last = int(holder.age) + survivors.size - 2
    if survivors[-1] > MAY_BE_CLOSED:
        raise StudyError(
            f"mortality stops at age {last} with {survivors[-1]:.1%} of policyholders still alive, "
            "but the contract runs on; extend the table, or end it with a rate of 1"
        )
    # The share differs by age, so it is left out: a book then gives one warning for each table.
    if not holder.mortality.close:
        warn(f"mortality stops short of 1; the few holders who outlive age {last} are taken to die at it; {TO_CLOSE}")
    return (*survivors[:-1].tolist(), 0.0)
