"""What the simulator and the pricers ask of a market."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Annotated, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from vasim.core.arrays import Floats, Ints
from vasim.core.sampling import Batch
from vasim.core.spec import Number, Spec, decimal

Rate = Annotated[Number, decimal(-0.2, 0.5)]
Drift = Annotated[Number, decimal(-0.9, 0.9)]
Volatility = Annotated[Number, decimal(0, 1.5)]

TILE_STEPS = 48
_DRAW_STEPS = 16


class Tile(NamedTuple):
    """A few steps of a batch of paths, small enough to stay in the processor's cache."""

    first: int
    growth: Floats
    """Shape (step, path): the index's gross returns."""
    discount: Floats
    """Shape (step + 1,), or (step + 1, path) where rates vary: what money at each date is worth at time 0."""
    regime: Ints | None = None
    """Shape (step + 1, path), counted from 0."""

    @property
    def stop(self) -> int:
        return self.first + len(self.growth)

    def part(self, first: int, stop: int) -> "Tile":
        start, end = first - self.first, stop - self.first
        regime = None if self.regime is None else self.regime[start : end + 1]
        return Tile(first, self.growth[start:end], self.discount[start : end + 1], regime)


def draws(tile: Floats, steps: int) -> list[Floats]:
    """The parts of `tile` to draw for `steps` more steps. Each is whole, so a longer horizon only extends a path."""
    return [tile[row : row + _DRAW_STEPS] for row in range(0, min(steps, len(tile)), _DRAW_STEPS)]


class Diffusion(NamedTuple):
    """A diffusion in each regime, with switches between them. Arrays have shape (regime,) or (from, to)."""

    volatility: Floats
    rate: Floats
    growth: Floats
    """The index's expected growth rate, jumps included."""
    transition_rates: Floats
    jumps: Floats

    @property
    def growth_between_switches(self) -> Floats:
        return self.growth - (self.transition_rates * (self.jumps - 1)).sum(axis=1)

    @property
    def trend(self) -> Floats:
        """The drift of the index's logarithm between switches."""
        return self.growth_between_switches - self.volatility**2 / 2


class Chain(NamedTuple):
    """Switches of regime that happen only on dates."""

    per_year: int
    probabilities: Floats


class Market(Spec):
    """An index and a bank account. Every method describes the law that paths follow."""

    model: str

    @abstractmethod
    def risk_neutral(self) -> Self:
        """This market without what belongs to the real world alone."""

    @abstractmethod
    def paths(self, batch: Batch, steps_per_year: int, steps: int) -> Iterator[Tile]:
        """A batch of paths. A tile's arrays may be reused for the next."""

    def initial_law(self) -> Floats:
        """The probability of starting in each regime."""
        return np.ones(1)

    def chain(self) -> Chain | None:
        return None


@runtime_checkable
class Diffusive(Protocol):
    """A market that the PDE engine can carry."""

    def diffusion(self) -> Diffusion: ...
