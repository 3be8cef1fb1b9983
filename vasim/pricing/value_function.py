"""What pricing gives to a simulation: the liability, its delta and the holder's choices, in any state."""

from abc import ABC, abstractmethod
from typing import Protocol

from vasim.behaviour.decisions import Choices
from vasim.contracts.state import State
from vasim.core.arrays import Floats, Ints
from vasim.core.lookup import ByAccount
from vasim.projection.policy import PolicyView


class Exposure(Protocol):
    """An amount of money that depends on a policy's state, and can be read quickly along paths."""

    @property
    def by_account(self) -> ByAccount | None:
        """The same as a table that a kernel can read, if it goes by the account alone."""

    def read(self, view: PolicyView, out: Floats) -> None:
        """Write it for one policy in force, with shape (step, path)."""


class LiabilityOnDates(Protocol):
    def __call__(self, date: int, state: State, regime: Ints | None) -> Floats:
        """For one policy that has not lapsed, as the date of that number arrives; shape (path,)."""


class ValueFunction(ABC):
    """A solved problem. Each method gives something much smaller than the whole, to be sent to workers."""

    @abstractmethod
    def delta(self, times: Floats) -> Exposure:
        """account x d(liability)/d(account): the money in the index that moves as the liability does.

        `times` are those of a simulation's steps, from issue.
        """

    @abstractmethod
    def liability_on(self, times: Floats) -> LiabilityOnDates:
        """The liability on some dates before maturity."""

    @abstractmethod
    def choices(self) -> Choices:
        """What a holder who looks ahead does."""
