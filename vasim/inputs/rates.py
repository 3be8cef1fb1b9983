"""Rates by age, of death or of its improvement, as any file gives them."""

from collections.abc import Mapping
from typing import NamedTuple

from vasim.core.errors import StudyError

EARLIEST_YEAR = 1700
"""A label above this is a year of the calendar, and no age or duration."""


class Rates(NamedTuple):
    name: str
    """As the file gives it, or else which of its columns was read."""
    ultimate: Mapping[int, float] = {}
    """By attained age."""
    select: Mapping[tuple[int, int], float] = {}
    """By age at issue and policy year, counted from 0."""
    by_year: Mapping[int, Mapping[int, float]] = {}
    """By calendar year and then by age, in place of the other two."""
    is_labelled: bool = False
    """Whether the file says what it holds, so that it need not be guessed from the rates."""
    has_own_unit: bool = False
    """Whether they are decimals for certain: they had percent signs, or were worked out from survivors."""
    warnings: tuple[str, ...] = ()


def of_survivors(survivors: Mapping[int, float]) -> dict[int, float]:
    """q(x) = 1 - l(x + 1) / l(x), for as long as anyone is alive and the table goes on."""
    rates = {}
    for age in sorted(survivors):
        if survivors[age] > 0 and age + 1 in survivors:
            rates[age] = 1 - survivors[age + 1] / survivors[age]
            if rates[age] < 0:
                raise StudyError(f"holds numbers of survivors, but they rise after age {age}")
    return rates


def of_central_rates(central: Mapping[int, float]) -> dict[int, float]:
    """q(x) = m(x) / (1 + m(x) / 2), which is exact when deaths are uniform within a year of age."""
    return {age: min(rate / (1 + abs(rate) / 2), 1.0) for age, rate in central.items()}


def by_age_at_issue(by_attained_age: Mapping[tuple[int, int], float]) -> dict[tuple[int, int], float]:
    """The CMI lists q[x - t] + t on the row of age x, so that a life runs down a diagonal."""
    return {(age - year, year): rate for (age, year), rate in by_attained_age.items()}
