"""What the pricer and the simulator ask of a behaviour."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import TypeAdapter, field_validator

from vasim.contracts.base import Contract
from vasim.contracts.surrender_charge import Schedule
from vasim.core.arrays import Floats
from vasim.core.spec import Frequency, Spec

_FREQUENCY: TypeAdapter[int] = TypeAdapter(Frequency)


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

    def on_steps(self, steps_per_year: int) -> Self:
        """This behaviour in a study that is simulated at `steps_per_year`."""
        return self


class Surrendering(Behaviour):
    """A holder who may surrender on `decisions_per_year` evenly spaced dates a year; at any moment if `inf`."""

    decisions_per_year: int | float | None = math.inf

    @field_validator("decisions_per_year", mode="before")
    @classmethod
    def _whole_or_inf(cls, count: Any) -> Any:
        return count if count is None or count == math.inf else _FREQUENCY.validate_python(count)

    def frequency(self) -> int | None:
        """Decisions a year, or None for any moment."""
        return self.decisions_per_year if isinstance(self.decisions_per_year, int) else None

    def on_steps(self, steps_per_year: int) -> Self:
        if self.decisions_per_year is None:
            return self.model_copy(update={"decisions_per_year": steps_per_year})
        return self

    def surrender(self, contract: Contract, charge: Schedule) -> Surrender:
        return Surrender(charge, None, self.frequency())
