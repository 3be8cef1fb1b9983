"""What a projection asks of an annuity's holder who looks ahead."""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple, TypeAlias

from vasim.core.arrays import Bools, Floats
from vasim.markets.paths import MarketDate
from vasim.projection.annuity.events import Policies

Act: TypeAlias = Literal["start", "annuitise", "surrender"]
"""In their order on one date: to begin withdrawals, to take the income, and to take the account."""


class Situation(NamedTuple):
    """All that the holder knows when asked. Arrays have shape (path,)."""

    date: MarketDate
    policies: Policies
    first_withdrawal: Floats
    """Its time; infinite if there has been none."""
    cost_of_leaving: Floats
    """To the insurer: the claim on an income, or minus the charge on a surrender."""


class AnnuityChoices(ABC):
    @abstractmethod
    def considers(self, act: Act, time: float) -> bool:
        """Whether it is worth asking then."""

    @abstractmethod
    def chooses(self, act: Act, situation: Situation) -> Bools | None:
        """On which paths the holder does it now; None for on none."""


def on_date(act: Act, time: float) -> tuple[Act, float]:
    """A key that is the same whatever the steps that the time was counted in."""
    return act, round(time, 9)
