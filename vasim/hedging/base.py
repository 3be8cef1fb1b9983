"""What a simulation asks of a hedge.

A strategy works in two stages. It first measures the exposures of some policies, which add up over policies,
and then turns the total into positions. So a book, or a mix of behaviours, is hedged net.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Annotated, ClassVar, NamedTuple

from pydantic import Field

from vasim.core.arrays import Floats
from vasim.core.lookup import ByAccount
from vasim.core.spec import Frequency, Number, Spec, decimal
from vasim.markets.base import Market
from vasim.pricing.engine import Need
from vasim.pricing.grid.solution import GridSolution
from vasim.pricing.problem import Problem
from vasim.pricing.value_function import Exposure, ValueFunction
from vasim.projection.policy import PolicyView


class Quotes(NamedTuple):
    """The options on offer over some steps, per unit of the index when they were bought: (option, step, path)."""

    price: Floats
    """With one more step, for the end of the last."""
    delta: Floats
    """The money in the index that moves alike."""
    exposures: Floats
    """Shape (exposure, option, step, path): what else a strategy matches."""


class HedgersModel(NamedTuple):
    """What a strategy is built from: the liability as the hedger has priced it."""

    problem: Problem
    value_function: ValueFunction
    times: Floats
    """Of the simulation's steps, from issue."""
    steps_per_year: int
    real_world: Market
    """As the hedger takes it to be."""

    @property
    def grid(self) -> GridSolution:
        """For a hedge that has said that it needs a grid of accounts."""
        assert isinstance(self.value_function, GridSolution)
        return self.value_function


class Strategy(ABC):
    """A hedge that is ready to run."""

    exposures: int = 1
    """How many it measures."""

    @property
    def holds_its_exposure(self) -> bool:
        """Whether its one position is simply its one exposure."""
        return self.exposures == 1 and type(self).positions is Strategy.positions

    @property
    def position_by_account(self) -> ByAccount | None:
        """The money in the index for one policy, if that is all that it holds and goes by the account alone."""
        return None

    @abstractmethod
    def measure(self, view: PolicyView, out: Floats) -> None:
        """Write the exposures of one policy in force, with shape (exposure, step, path)."""

    def positions(self, exposures: Floats, quotes: Quotes | None, since_roll: Floats | None) -> Floats:
        """The money to hold in the index, then the notional of each option: shape (instrument, step, path).

        Parameters
        ----------
        exposures
            Of all the policies in force, shape (exposure, step, path). Other cells may share them, so they must be
            left as they are.
        since_roll
            Shape (step + 1, path): the index's growth since the last roll, for a hedge that has rolls.
        """
        return exposures


class Tabulated(Strategy):
    """A strategy whose exposures are read from tables."""

    def __init__(self, tables: Sequence[Exposure]) -> None:
        self._tables = tables
        self.exposures = len(tables)

    @property
    def position_by_account(self) -> ByAccount | None:
        only_reads_its_table = type(self).measure is Tabulated.measure
        return self._tables[0].by_account if self.holds_its_exposure and only_reads_its_table else None

    def measure(self, view: PolicyView, out: Floats) -> None:
        for table, exposure in zip(self._tables, out, strict=True):
            table.read(view, exposure)


class Hedge(Spec):
    """A way of hedging the net liability."""

    type: str


class ModelHedge(Hedge):
    """The hedge's ratios come from pricing the contract under the behaviour named by `assumes`.

    Positions are reset `rebalances_per_year` times a year, by default at every step, but only if they are off
    by more than `band`, a share of the premium. `cost` is the share of the money traded that is lost. An index is
    held through futures, and each of their `futures_rolls_per_year` costs what one trade of the position does.
    """

    needs: ClassVar[Need] = Need.ACCOUNT_GRID
    """Of the pricing engine."""
    suits_books: ClassVar[bool] = True

    assumes: str
    rebalances_per_year: Frequency | None = None
    band: Annotated[Number, Field(ge=0, le=1)] = 0.0
    cost: Annotated[Number, decimal(0, 0.1)] = 0.0
    futures_rolls_per_year: Frequency | None = None

    @property
    def needs_regression(self) -> bool:
        """Whether it takes Greeks by index or by term, which no grid has."""
        return False

    def check(self, problem: Problem, real_world: Market) -> None:
        """Raise `StudyError` if this hedge does not go with the problem."""

    @abstractmethod
    def strategy(self, model: HedgersModel) -> Strategy: ...
