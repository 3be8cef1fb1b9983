"""Mortality as a study states it."""

import logging
import math
import re
from functools import lru_cache
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import exprel

from vasim.core import files
from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.files import InputFile
from vasim.core.spec import Integer, Number, Spec, decimal, refuse
from vasim.core.tables import DecimalMark
from vasim.mortality.readers import Rates, read_rates, soa_file
from vasim.mortality.survival import Survival

_OLDEST = 130
_MAY_BE_CLOSED = 1e-3
"""A table that stops short of 1 is closed if fewer than this share of holders outlive it."""


class Gompertz(Spec):
    """The force of mortality a + b exp(growth age), which is Makeham's law where `a` is not 0."""

    a: Annotated[Number, Field(ge=0, le=0.5)] = 0.0
    b: Annotated[Number, Field(ge=0, le=0.5)]
    growth: Annotated[Number, Field(ge=0, le=0.5)]

    def rates(self, age: int) -> Floats:
        ages = np.arange(age, _OLDEST + 1)
        return np.asarray(-np.expm1(-self.a - self.b * np.exp(self.growth * ages) * exprel(self.growth)))


class _Table(Spec):
    """Rates from the SOA table `soa`, or from a `file`; `per` is what a plain table's rates are quoted per."""

    soa: Integer | None = None
    file: InputFile | None = None
    column: str | None = None
    per: Literal[1, 100, 1000, 100_000] = 1
    decimal: DecimalMark | None = None

    def _one_source(self, *others: str) -> None:
        given = [key for key in ("soa", "file", *others) if getattr(self, key) is not None]
        if len(given) != 1:
            refuse("", f"give exactly one of {', '.join(('soa', 'file', *others))}")
        for key, absent in (("column", None), ("per", 1), ("decimal", None)):
            if getattr(self, key) != absent and self.file is None:
                refuse(key, "applies only to a file")

    @property
    def _name(self) -> str:
        return str(self.file.path) if self.file else f"SOA table {self.soa}"

    def _read(self) -> Rates:
        rates = read_rates(self.file or soa_file(self.soa or 0), self.column, self.decimal)
        if not rates.ultimate:
            raise StudyError("holds no rates")
        if rates.has_percent_signs and self.per > 1:
            raise StudyError("has percent signs, which are understood; leave per out")
        if missing := set(range(min(rates.ultimate), max(rates.ultimate))) - set(rates.ultimate):
            raise StudyError(f"has no rate for age {min(missing)}")
        return rates


class Improvement(_Table):
    """Yearly falls in mortality: one `rate`, or a scale by age whose last rate holds for older ages.

    The rate of death in policy year t, from 0, is multiplied by (1 - rate)^(years + t), where `years` have
    passed from the table's base year to issue.
    """

    rate: Annotated[Number, decimal(-0.1, 0.1)] | None = None
    years: Annotated[Number, Field(ge=0, le=200)] = 0.0

    @model_validator(mode="after")
    def _is_a_scale(self) -> Self:
        self._one_source("rate")
        self.factors(_OLDEST, 1)
        return self

    def factors(self, age: int, count: int) -> Floats:
        years = np.arange(count)
        if self.rate is not None:
            return np.asarray((1 - self.rate) ** (self.years + years))
        with files.naming(self._name):
            table = self._read()
            scale = {at: rate / self.per for at, rate in table.ultimate.items()}
            if (table.content and table.content != "Projection Scale") or max(map(abs, scale.values())) > 0.15:
                raise StudyError("is not an improvement scale: it is marked as another table, or has rates above 0.15")
            if age < min(scale):
                raise StudyError(f"starts at age {min(scale)}, after the policyholder's age of {age}")
        return np.asarray(
            np.array([1 - scale[min(age + year, max(scale))] for year in range(count)]) ** (self.years + years)
        )


class Mortality(_Table):
    """Annual probabilities of death from a table, a law, or a `blend` of them with weights that add up to 1.

    `multiplier` and `improvement` then adjust the rates, leaving a final rate of 1 as it is. A select table is
    entered at the policyholder's age at issue.
    """

    gompertz: Gompertz | None = None
    blend: tuple["Mortality", ...] | None = None
    weight: Annotated[Number, Field(gt=0, le=1)] | None = None
    multiplier: Annotated[Number, Field(ge=0, le=20)] = 1.0
    improvement: Improvement | None = None

    @model_validator(mode="after")
    def _is_mortality(self) -> Self:
        self._one_source("gompertz", "blend")
        if self.blend is not None:
            weights = [part.weight or math.nan for part in self.blend]
            if not math.isclose(sum(weights), 1):
                refuse("blend", "each part needs a weight, and the weights must add up to 1")
        elif self.gompertz is None:
            with files.naming(self._name):
                self._check(self._read())
        return self

    def _check(self, table: Rates) -> None:
        if table.content and not re.search(r"Mortality|CSO|Life", table.content):
            remedy = "; give it as improvement" if table.content == "Projection Scale" else ""
            raise StudyError(f"holds {table.content!r}, not mortality{remedy}")
        rates = {age: rate / self.per for age, rate in table.ultimate.items()}
        everything = [*rates.values(), *(rate / self.per for rate in table.select.values())]
        young = [rate for age, rate in rates.items() if 10 <= age <= 40]
        if max(everything) > 1 or (young and 0.1 < np.median(young) < 1):
            raise StudyError("has rates too high for probabilities; if they are per thousand, set per = 1000")
        if min(everything) < 0:
            raise StudyError("has negative rates, as only an improvement scale can")
        oldest = max(rates)
        if rates[min(rates)] > max(0.5, rates[oldest]):
            raise StudyError("has high rates that fall with age, like chances of surviving; give the chances of dying")
        if oldest >= 90 and rates[oldest] < min(rates.get(70, 0), 0.05):
            raise StudyError("has rates that fall in old age, like an improvement scale; give it as improvement")
        if self.per > 1 and oldest >= 50 and rates[oldest] < 0.02 * 1.12 ** min(oldest - 90, 0):
            raise StudyError(f"has a rate of {rates[oldest]:g} at age {oldest}; are its rates really per {self.per}?")

    def rates(self, age: int) -> Floats:
        """The probability of dying in each policy year, for as far as the table goes."""
        if self.gompertz is not None:
            rates = self.gompertz.rates(age)
        elif self.blend is not None:
            rates = _blend([(part.weight or 0, part.rates(age)) for part in self.blend])
        else:
            rates = self._table_rates(age)
        factors = self.multiplier * (self.improvement.factors(age, rates.size) if self.improvement else 1)
        return np.where(rates >= 1, 1.0, np.minimum(rates * factors, 1.0))

    def _table_rates(self, age: int) -> Floats:
        with files.naming(self._name):
            table = self._read()
            ages = {issue for issue, year in table.select if year == 0} or set(table.ultimate)
            if age not in ages:
                kind = "select ages" if table.select else "ages"
                raise StudyError(f"has no age {age}; its {kind} run from {min(ages)} to {max(ages)}")
            rates: list[float] = []
            while (rate := table.select.get((age, len(rates)), table.ultimate.get(age + len(rates)))) is not None:
                rates.append(rate / self.per)
            return np.array(rates)


def _blend(parts: list[tuple[float, Floats]]) -> Floats:
    """A table that has reached 1 stays there; the blend stops where one stops without having done so."""
    longest = max(rates.size for _, rates in parts)
    count = min(longest if rates[-1] == 1 else rates.size for _, rates in parts)
    padded = [weight * np.append(rates, np.ones(longest))[:count] for weight, rates in parts]
    return np.asarray(np.round(np.sum(padded, axis=0) / sum(weight for weight, _ in parts), 15))


class Policyholder(Spec):
    """The insured life: a whole `age` at issue, and the `mortality` that applies."""

    age: Annotated[Integer, Field(ge=0, le=120)]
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


@lru_cache(maxsize=1024)
def survival(holder: Policyholder, years: float) -> Survival:
    """Survivors over `years`, which are infinite for a lifelong contract."""
    survivors = np.cumprod([1.0, *(1 - holder.mortality.rates(holder.age))])
    # Nobody worth a cent is left beyond this, and a law's tail would only lengthen the contract.
    if (gone := np.flatnonzero(survivors < 1e-9)).size:
        return Survival((*survivors[: gone[0]].tolist(), 0.0))
    if years <= survivors.size - 1:
        return Survival(tuple(survivors.tolist()))
    last = holder.age + survivors.size - 2
    if survivors[-1] > _MAY_BE_CLOSED:
        raise StudyError(
            f"mortality stops at age {last} with {survivors[-1]:.1%} of policyholders still alive, "
            "but the contract runs on; extend the table, or end it with a rate of 1"
        )
    logging.getLogger("vasim").warning(
        "mortality stops short of 1; the %.1e of holders who outlive age %d are taken to die at it", survivors[-1], last
    )
    return Survival((*survivors[:-1].tolist(), 0.0))
