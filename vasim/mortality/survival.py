"""The share of a cohort that is alive."""

import math
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats


def survivors_of(rates: Floats) -> Floats:
    """From 1 at issue, given the rates of death by policy year along the last axis."""
    survivors = np.ones((*rates.shape[:-1], rates.shape[-1] + 1))
    np.cumprod(1 - rates, axis=-1, out=survivors[..., 1:])
    return survivors


def rates_of_death(survivors: Floats) -> Floats:
    """The inverse. Where nobody is left the rate is 1."""
    before = survivors[..., :-1]
    return 1 - np.divide(survivors[..., 1:], before, out=np.zeros(before.shape), where=before != 0)


def adjusted_survivors(survivors: Floats, multiplier: float, improvement: float) -> Floats:
    """With the rate of death in policy year k multiplied by `multiplier` x (1 - `improvement`)^k, and capped at 1.

    A final rate of 1 stays, so the contract is as long as before.
    """
    rates = rates_of_death(survivors)
    factors = multiplier * (1 - improvement) ** np.arange(1, survivors.shape[-1])
    return survivors_of(np.where(rates == 1, 1.0, np.minimum(rates * factors, 1.0)))


class Survival(NamedTuple):
    """Survivors at each anniversary, from 1 at issue; empty where nobody dies.

    Deaths are uniform within a year, or if `yearly` count only from its end.
    """

    survivors: tuple[float, ...] = ()
    yearly: bool = False
    age: float | None = None
    """At issue."""
    deaths_before_birthday: tuple[float, ...] = ()
    """Their share in each policy year, where deaths are to be uniform within years of age instead."""
    joint: "Survival | None" = None
    """A second life, independent of this one. Being alive then means that either is."""

    @property
    def younger_age(self) -> float | None:
        if self.joint and self.age is not None and self.joint.age is not None:
            return min(self.age, self.joint.age)
        return self.age

    @property
    def lifetime(self) -> float:
        """The most years that anyone lives."""
        own = float(len(self.survivors) - 1) if self.survivors and self.survivors[-1] == 0 else math.inf
        return max(own, self.joint.lifetime) if self.joint else own

    def alive(self, times: Floats) -> Floats:
        if not self.survivors:
            return np.ones(times.shape)
        at = np.floor(times + 1e-12) if self.yearly else times
        own = np.asarray(np.interp(at, *self._knots()))
        if self.joint is None:
            return own
        other = self.joint.alive(times)
        return own + other - own * other

    def _knots(self) -> tuple[Floats, Floats]:
        """The times between which survivors fall evenly, and the survivors then."""
        anniversaries = np.arange(len(self.survivors), dtype=float)
        survivors = np.array(self.survivors)
        if not self.deaths_before_birthday or self.age is None:
            return anniversaries, survivors
        birthdays = anniversaries[1:] - self.age % 1
        on_birthdays = survivors[:-1] + self.deaths_before_birthday * np.diff(survivors)
        between = np.arange(1, survivors.size)
        return np.insert(anniversaries, between, birthdays), np.insert(survivors, between, on_birthdays)

    def adjusted(self, multiplier: float, improvement: float) -> "Survival":
        """As `adjusted_survivors`."""
        return self._replace(
            survivors=tuple(adjusted_survivors(np.array(self.survivors), multiplier, improvement).tolist()),
            joint=self.joint and self.joint.adjusted(multiplier, improvement),
        )

    def on(self, date: float) -> float:
        return float(self.alive(np.array(date))) if self.survivors else 1.0

    def rate_of_dying(self, time: float) -> float:
        """The deaths a year that count as they happen, just before `time`; for one life, even over the policy year."""
        return 0.0 if self.yearly else self.deaths_in_year(time)

    def deaths_in_year(self, time: float) -> float:
        """The share who die in the policy year that runs up to and includes `time`."""
        year = math.ceil(time - 1e-9)
        return self.survivors[year - 1] - self.survivors[year] if 0 < year < len(self.survivors) else 0.0
