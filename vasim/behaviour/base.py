"""What the pricer and the simulator ask of a behaviour."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vasim.contracts.base import Contract
from vasim.contracts.surrender_charge import Schedule
from vasim.core.arrays import Floats
from vasim.core.spec import Frequency, Spec


class Surrender(NamedTuple):
    """When a holder surrenders, and at what charge."""

    charge: Schedule
    threshold: Callable[[Floats], Floats] | None
    """The account, by time, from which the holder leaves. None: wherever that costs the insurer more."""
    decisions_per_year: int | None
    """None: at any moment."""

    def dates(self, term: float) -> Floats:
        """The dates inside the term at which the value may jump: decisions, or jumps in the charge."""
        if self.decisions_per_year is None:
            return np.array(self.charge.jumps)
        dates = np.arange(1, term * self.decisions_per_year + 1) / self.decisions_per_year
        return dates[dates < term * (1 - 1e-9)]


class Behaviour(Spec):
    """A model of the policyholder."""

    type: str


class Surrendering(Behaviour):
    """A holder who may surrender: at any moment, or on `decisions_per_year` evenly spaced dates a year."""

    decisions_per_year: Frequency | None = None

    def surrender(self, contract: Contract, charge: Schedule) -> Surrender:
        return Surrender(charge, None, self.decisions_per_year)
