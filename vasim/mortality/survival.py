"""The share of a cohort that is alive."""

import math
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats


class Survival(NamedTuple):
    """Survivors at each anniversary, from 1 at issue; empty where nobody dies.

    Deaths are uniform within a year, or if `yearly` count only from its end.
    """

    survivors: tuple[float, ...] = ()
    yearly: bool = False

    @property
    def lifetime(self) -> float:
        """The most years that anyone lives."""
        return float(len(self.survivors) - 1) if self.survivors and self.survivors[-1] == 0 else math.inf

    def alive(self, times: Floats) -> Floats:
        if not self.survivors:
            return np.ones(times.shape)
        at = np.floor(times + 1e-12) if self.yearly else times
        return np.asarray(np.interp(at, np.arange(len(self.survivors)), self.survivors))

    def on(self, date: float) -> float:
        return float(self.alive(np.array(date))) if self.survivors else 1.0

    def rate_of_dying(self, time: float) -> float:
        """The deaths a year that count as they happen, just before `time`."""
        return 0.0 if self.yearly else self.deaths_in_year(time)

    def deaths_in_year(self, time: float) -> float:
        """The share who die in the policy year that runs up to and includes `time`."""
        year = math.ceil(time - 1e-9)
        return self.survivors[year - 1] - self.survivors[year] if 0 < year < len(self.survivors) else 0.0
