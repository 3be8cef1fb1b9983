"""Yearly falls in mortality."""

from functools import lru_cache
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from vasim.core.arrays import Floats
from vasim.core.errors import StudyError, naming
from vasim.core.notices import warn_of
from vasim.core.spec import Integer, Number, decimal, refuse
from vasim.inputs.rates import Rates
from vasim.mortality.sources import RateTable, check_ages

_HIGHEST_RATE = 0.15


class _Scale(NamedTuple):
    first_age: int
    rates: Floats
    """Shape (age, year), for the years after the base year. The last age and the last year hold for good."""


class Improvement(RateTable):
    """Yearly falls in mortality: one `rate`, a scale by age, or a scale by age and calendar year such as MP-2020.

    `years` have passed from the table's `base_year` to issue. The rate of death in policy year t, from 0, is
    multiplied by 1 less the scale's entry for that age, for each of the `years` + t years after the base year.
    The scale's last age and last year hold for good. A scale by calendar year needs `base_year`. With it and no
    `years`, each policy of a book with a valuation date counts them from its own issue date.
    """

    rate: Annotated[Number, decimal(-0.1, 0.1)] | None = None
    years: Annotated[Number, Field(ge=-200, le=200)] = 0.0
    base_year: Annotated[Integer, Field(ge=1800, le=2200)] | None = None

    @model_validator(mode="after")
    def _is_a_scale(self) -> Self:
        self._one_source("rate")
        if self.years < 0 and self.base_year is None:
            refuse("years", f"must be at least 0, not {self.years:g}")
        if self.is_a_table:
            _scale(self._without_years())
            warn_of(self.origin, self.read().warnings)
        return self

    def read(self) -> Rates:
        with naming(self.origin):
            return self._rates("improvement")

    def _without_years(self) -> Self:
        return self.model_copy(update={"years": 0.0})

    def issued_in(self, year: float) -> Self:
        """For a policy issued at this time of the calendar, such as 2021.5, unless the `years` are stated."""
        if self.base_year is None or self.years:
            return self
        return self.model_copy(update={"years": year - self.base_year})

    def factors(self, ages: Floats, issue_years: Floats | None, count: int) -> Floats:
        """What multiplies the rate of death in each of `count` policy years, with shape (life, year).

        factor(t) = product over the years y up to `years` + t of (1 - s(age + t, y)). Part of a year, or of a year
        of age, counts in proportion. `ages` at issue, and `issue_years` as for `issued_in`, have shape (life,).
        """
        years = np.full(ages.size, self.years)
        if issue_years is not None and self.base_year is not None and not self.years:
            years = issue_years - self.base_year
        elapsed = years[:, None] + np.arange(count)
        if self.rate is not None:
            return np.asarray((1 - self.rate) ** elapsed)
        scale = _scale(self._without_years())
        if ages.min() < scale.first_age:
            with naming(self.origin):
                raise StudyError(f"starts at age {scale.first_age}, after the policyholder's age of {ages.min():g}")
        rows = ages.astype(int)[:, None] - scale.first_age + np.arange(count)
        younger, older = (np.minimum(rows + more, len(scale.rates) - 1) for more in (0, 1))
        past_birthday = ages[:, None] % 1
        factors = np.ones(elapsed.shape)
        last_year = scale.rates.shape[1] - 1
        for year, by_age in enumerate(scale.rates.T):
            # How much of that calendar year has passed. The first and the last stand for all before and after them.
            passed = np.clip(elapsed - year, 0 if year else -np.inf, 1 if year < last_year else np.inf)
            factors *= (1 - (1 - past_birthday) * by_age[younger] - past_birthday * by_age[older]) ** passed
        return factors


@lru_cache(maxsize=64)
def _scale(improvement: Improvement) -> _Scale:
    table = improvement.read()
    base_year = improvement.base_year
    with naming(improvement.origin):
        columns = [table.ultimate]
        if len(table.by_year) == 1:
            columns = list(table.by_year.values())
        elif table.by_year:
            first = min(table.by_year)
            last = max(table.by_year)
            if base_year is None:
                raise StudyError("is a scale by age and calendar year; give the mortality table's base_year")
            years = range(min(base_year + 1, last), last + 1)
            if missing := [year for year in years if year not in table.by_year]:
                raise StudyError(f"has no rates for {missing[0]}; its years run from {first} to {last}")
            columns = [table.by_year[year] for year in years]
        ages = set.intersection(*map(set, columns))
        check_ages(ages)
        rates = np.array([[column[age] for column in columns] for age in sorted(ages)]) / improvement.per
        if table.select or np.abs(rates).max() > _HIGHEST_RATE:
            raise StudyError(f"is not an improvement scale: it is select, or has rates above {_HIGHEST_RATE}")
    return _Scale(min(ages), rates)
