"""What the pricer and the simulator ask of a behaviour."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from pydantic import TypeAdapter, field_validator

from vasim.behaviour.preferences import Preferences
from vasim.contracts.base import Contract, State, WithdrawalContract
from vasim.contracts.surrender_charge import Schedule
from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.spec import Frequency, Spec
from vasim.markets.base import Market

_FREQUENCY: TypeAdapter[int] = TypeAdapter(Frequency)

LapseProbability: TypeAlias = Callable[[float, State], Floats]
"""The share of holders in each state who surrender on a date."""


class Context(NamedTuple):
    """What a behaviour may depend on, besides the policy's state."""

    contract: Contract
    charge: Schedule
    real_market: Market
    steps_per_year: int | None
    """Of the study's simulation, if it has one."""


class Surrender(NamedTuple):
    """Holders who all surrender once the account is in some region."""

    threshold: Callable[[Floats], Floats] | None
    """The account, by time, from which the holder leaves. None: wherever that costs the insurer more."""


def _contract_amount(time: float) -> float:
    return 1.0


class Conduct(NamedTuple):
    """A behaviour as it applies to one contract."""

    per_year: int | None = None
    """How often holders decide; None for at any moment."""
    surrender: Surrender | None = None
    lapse: LapseProbability | None = None
    action: Callable[[float], float] | None = _contract_amount
    """What those who stay withdraw, by date. None: they choose."""
    preferences: Preferences | None = None
    """What they maximise by that choice. None: the insurer's loss."""

    @property
    def anytime(self) -> Surrender | None:
        return self.surrender if self.per_year is None else None


class Behaviour(Spec):
    """A model of the policyholder."""

    type: str

    @abstractmethod
    def conduct(self, context: Context) -> Conduct:
        """How this holder treats the contract. Raises `StudyError` if the two do not go together."""

    def components(self) -> list[tuple[float, "Behaviour"]]:
        """The unmixed behaviours in this one, each with its share of the policies."""
        return [(1.0, self)]


class Deciding(Behaviour):
    """A holder who may surrender on `decisions_per_year` evenly spaced dates a year; at any moment if `inf`.

    On a withdrawal guarantee decisions fall on the withdrawal dates.
    """

    decisions_per_year: int | float | None = None

    @field_validator("decisions_per_year", mode="before")
    @classmethod
    def _whole_or_inf(cls, count: Any) -> Any:
        return count if count is None or count == math.inf else _FREQUENCY.validate_python(count)

    def frequency(self, contract: Contract, default: int | None) -> int | None:
        """Decisions a year, or None for any moment."""
        if isinstance(contract, WithdrawalContract):
            if self.decisions_per_year not in (None, contract.periods_per_year):
                raise StudyError(f"decisions_per_year is not supported on a {contract.type}: it has withdrawal dates")
            return contract.periods_per_year
        if self.decisions_per_year is None:
            return default
        return None if self.decisions_per_year == math.inf else int(self.decisions_per_year)
