"""What every pricing engine does."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from enum import Enum
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vasim.contracts.product import Product
from vasim.core.arrays import Floats, Ints
from vasim.core.progress import counting
from vasim.markets.funds import Funds
from vasim.pricing.problem import Problem
from vasim.pricing.value_function import ValueFunction
from vasim.projection.model_points import ModelPoints

RunTasks: TypeAlias = Callable[[Iterable[Callable[[], Any]]], Iterator[Any]]
"""Gives the results of independent tasks, in order, taking only a few tasks ahead of the results that are asked for.

It is how an engine uses a cluster without knowing of it.
"""


def one_by_one(tasks: Iterable[Callable[[], Any]]) -> Iterator[Any]:
    return (task() for task in (counting(tasks, "block") if isinstance(tasks, Collection) else tasks))


class Need(Enum):
    """What may be asked of an engine, in the words of a message."""

    VALUE = "a value"
    VALUE_FUNCTION = "a value in every state, as a delta hedge, a surface or a recorded liability needs"
    ACCOUNT_GRID = "a value on a grid of accounts, as hedges other than delta need"


class Cohort(NamedTuple):
    """The model points that pose one problem."""

    problem: Problem
    rows: Ints
    shares: Floats
    """Shape (behaviour,): what share of each named behaviour is this kind of holder."""
    key: str
    where: str
    """This and the key are for `blaming`."""
    funds: Funds
    """The study's."""
    steps_per_year: int | None
    """Of the study's simulation."""


class Valuation(NamedTuple):
    """Present values for one standard policy whose holder is alive today. Shape (behaviour, policy)."""

    liability: Floats
    slope: Floats
    """The liability's derivative in the account."""
    fees: Floats
    surrender_charges: Floats
    base_fees: Floats
    is_lower_bound: Floats
    """Above 0 where an optimal holder's choices come from a regression, and so may fall short of the worst."""
    standard_error: Floats
    """Of the liability; 0 unless it is simulated."""
    total_covariance: Floats
    """Shape (behaviour, behaviour): of the errors in the liability of all the policies, with their weights."""
    delta_error: Floats
    """The standard error of account x slope."""
    total_delta_error: Floats
    """Shape (behaviour,): that of all the policies."""

    @classmethod
    def zeros(cls, behaviours: int, policies: int) -> "Valuation":
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys(cls._fields, (behaviours, policies))
        shapes |= {"total_covariance": (behaviours, behaviours), "total_delta_error": (behaviours,)}
        return cls(**{name: np.zeros(shape) for name, shape in shapes.items()})

    @property
    def total_standard_error(self) -> Floats:
        return np.asarray(np.sqrt(np.diagonal(self.total_covariance)))

    @property
    def claims(self) -> Floats:
        return self.liability + self.fees + self.surrender_charges


class Engine(ABC):
    name: str
    """What `pricing.engine` calls it."""

    @abstractmethod
    def refusal(self, problem: Problem, need: Need) -> str | None:
        """Why this engine cannot meet the need, to follow its name in a sentence; None if it can. Solves nothing."""

    def is_meant_for(self, product: Product) -> bool:
        """Whether this engine's reason for refusing such a product would tell a user anything."""
        return True

    @abstractmethod
    def add_values(
        self, cohorts: Sequence[Cohort], points: ModelPoints, into: Valuation, in_full: bool, run: RunTasks
    ) -> None:
        """Value the cohorts, and add each one's shares of the result to `into`.

        Unless `in_full`, only the liability and its standard error need be right.
        """

    def value_function(self, problem: Problem, times: Floats, economise: bool = False) -> ValueFunction:
        """The solution at rising `times` before maturity, from an engine that has not refused it.

        To `economise` is to keep fewer states and times where all would be many.
        """
        raise NotImplementedError
