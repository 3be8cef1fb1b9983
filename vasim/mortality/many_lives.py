"""The lives of a book's policies, all at once. They die as a single annuity's do in `lives.py`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats, Ints
from vasim.core.jit import kernel
from vasim.mortality.lives import deaths_before_birthday
from vasim.mortality.model import NOBODY, Mortality
from vasim.mortality.survival import adjusted_survivors, survivors_of

NO_LIFE = -1
"""In place of the number of a table."""
_MOST_YEARS = 132


class Lives(NamedTuple):
    """Policies with the same table, age and year of issue share a life."""

    of_policy: Ints
    """Shape (policy,): the number of its life, or `NO_LIFE`."""
    survivors: Floats
    """Shape (life, anniversary), from 1 at issue. NaN beyond a table that stops short of 1."""
    deaths_before_birthday: Floats
    """Shape (life, policy year): their share."""
    birthdays: Floats
    """Shape (life,): the share of each policy year that lies before it."""

    @classmethod
    def of(cls, tables: Sequence[Mortality], table: Ints, ages: Floats, issue_years: Floats | None) -> "Lives":
        """`table` is each policy's number among the `tables`, and its `ages` are at issue. Shape (policy,)."""
        years = _MOST_YEARS - int(ages[table != NO_LIFE].min(initial=_MOST_YEARS - 1))
        of_policy = np.full(table.size, NO_LIFE)
        parts = [(np.empty((0, years + 1)), np.empty((0, years)), np.empty(0))]
        for number in np.unique(table[table != NO_LIFE]).tolist():
            mortality = tables[number]
            rows = np.flatnonzero(table == number)
            own_years = issue_years[rows] if issue_years is not None and mortality.minds_the_calendar else None
            keys = ages[rows] if own_years is None else ages[rows] + 1j * own_years
            _, first, places = np.unique(keys, return_index=True, return_inverse=True)
            own_ages = ages[rows[first]]
            own_years = None if own_years is None else own_years[first]
            of_policy[rows] = places + sum(len(survivors) for survivors, _, _ in parts)
            survivors = survivors_of(mortality.rates_of_lives(own_ages, own_years, years))
            survivors[np.logical_or.accumulate(survivors < NOBODY, axis=1)] = 0.0
            parts.append((survivors, deaths_before_birthday(mortality, own_ages, own_years, years), 1 - own_ages % 1))
        return cls(of_policy, *map(np.concatenate, zip(*parts, strict=True)))

    def lifetimes(self) -> Ints:
        """Shape (policy,): the most years that its holder lives from issue, or that the table covers; else 0."""
        years = (self.survivors > 0).sum(axis=1) - np.isnan(self.survivors[:, -1])
        return np.asarray(np.append(years, 0)[self.of_policy])

    def adjusted(self, multiplier: float, improvement: float) -> "Lives":
        return self._replace(survivors=adjusted_survivors(self.survivors, multiplier, improvement))

    def alive(self, rows: Ints, today: Ints, steps: Ints, steps_per_year: int) -> Floats:
        """The chance of being alive at each of so many `steps` after `today`, for one who is alive then; else 0.

        `rows` are policies, and `today` is in steps from issue. The shape is (row, step from today).
        """
        alive = np.zeros((rows.size, int(steps.max()) + 1))
        lives = self.of_policy[rows]
        _alive(self.survivors, self.deaths_before_birthday, self.birthdays, lives, today, steps, steps_per_year, alive)
        return alive


@kernel
def _alive(
    survivors: Floats,
    before_birthday: Floats,
    birthdays: Floats,
    lives: Ints,
    today: Ints,
    steps: Ints,
    steps_per_year: int,
    out: Floats,
) -> None:
    """Survivors fall evenly from an anniversary to the birthday, and from there to the next anniversary."""
    for row, life in enumerate(lives):
        own = out[row, : steps[row] + 1]
        if life == NO_LIFE:
            own[:] = 1.0
            continue
        birthday = birthdays[life]
        # A table that stops short of 1 is closed where the policy outlasts it: the last who are left die within it.
        last_year = min((today[row] + steps[row] - 1) // steps_per_year, before_birthday.shape[1] - 1)
        is_closed = np.isnan(survivors[life, last_year + 1])
        for year in range(today[row] // steps_per_year, min(last_year + 2, before_birthday.shape[1])):
            at_start = survivors[life, year]
            at_end = survivors[life, year + 1]
            if is_closed and np.isnan(at_end):
                break
            if np.isnan(at_end) or (is_closed and np.isnan(survivors[life, year + 2])):
                at_end = 0.0
            share = before_birthday[life, year]
            pace_before = share / birthday
            pace_after = (1 - share) / (1 - birthday) if birthday < 1 else 0.0
            first = year * steps_per_year - today[row]
            for step in range(max(first, 0), min(first + steps_per_year, own.size)):
                time = (step - first) / steps_per_year
                died = pace_before * min(time, birthday) + pace_after * max(time - birthday, 0.0)
                own[step] = at_start + died * (at_end - at_start)
        alive_today = max(own[0], NOBODY)  # A shock to mortality can leave nobody.
        for step in range(own.size):
            own[step] /= alive_today
        own[0] = 1.0
