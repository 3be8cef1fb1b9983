"""What the simulator asks of a hedge.

A strategy works in two stages. It first measures the exposures of some policies, which add up over policies,
and then turns the total into positions. So a book, or a mix of behaviours, is hedged net.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from vasim.contracts.base import State
from vasim.core.arrays import Floats, Ints
from vasim.core.spec import Frequency, Number, Spec, decimal
from vasim.markets.base import Market
from vasim.pricing.induction import Solution
from vasim.pricing.problem import Problem


class View(NamedTuple):
    """What the hedger sees of one cohort over some steps with no withdrawal date between. Arrays are (step, path)."""

    first: int
    """Counted from the policy's issue."""
    accounts: Floats
    state: State
    """Whose account is not to be used."""
    regime: Ints | None
    memory: dict[Hashable, Any]
    """Notes on this cohort, which are wiped on each withdrawal date."""


class Quotes(NamedTuple):
    """The options on offer over some steps, per unit of the index when they were bought: (option, step, path)."""

    price: Floats
    """With one more step, for the end of the last."""
    delta: Floats
    """The money in the index that moves alike."""
    exposures: Floats
    """Shape (exposure, option, step, path): what else a strategy matches."""


class Basis(NamedTuple):
    """What a strategy is built from."""

    problem: Problem
    solution: Solution
    times: Floats
    """Of the simulation's steps."""
    steps_per_year: int
    belief: Market
    """The real world as the hedger takes it to be."""


class Strategy(ABC):
    """A hedge that is ready to run."""

    exposures: int = 1

    @abstractmethod
    def measure(self, view: View, out: Floats) -> None:
        """Write the exposures of one policy in force, with shape (exposure, step, path)."""

    def positions(self, exposures: Floats, quotes: Quotes | None, since_roll: Floats | None) -> Floats:
        """The money to hold in the index, then the notional of each option: (instrument, step, path).

        Other cells may share `exposures`, so they must be left as they are.
        """
        return exposures


class Hedge(Spec):
    """A way of hedging the net liability."""

    type: str


class ModelHedge(Hedge):
    """A hedge whose ratios come from pricing the contract under the behaviour named by `assumes`.

    Positions are reset `rebalances_per_year` times a year, by default at every step, but only if they are off
    by more than `band`, a share of the premium. `cost` is the share of the money traded that is lost.
    """

    assumes: str
    rebalances_per_year: Frequency | None = None
    band: Annotated[Number, Field(ge=0, le=1)] = 0.0
    cost: Annotated[Number, decimal(0, 0.1)] = 0.0

    def check(self, problem: Problem, belief: Market) -> None:
        """Raise `StudyError` if this hedge does not go with the problem."""

    @abstractmethod
    def strategy(self, basis: Basis) -> Strategy: ...
