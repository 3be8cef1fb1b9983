"""What the simulator and the pricers ask of a market."""

from abc import abstractmethod
from collections.abc import Container, Iterator
from typing import Annotated, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from vasim.core.arrays import Floats, Ints
from vasim.core.sampling import Batch
from vasim.core.spec import Number, Spec, decimal

Rate = Annotated[Number, decimal(-0.2, 0.5)]
Drift = Annotated[Number, decimal(-0.9, 0.9)]
Volatility = Annotated[Number, decimal(0, 1.5)]

STEPS_AT_ONCE = 48
"""So many steps of a batch of paths stay in the processor's cache."""
_STEPS_TO_A_DRAW = 16


class MarketPaths(NamedTuple):
    """Some steps of a batch of paths: all that a projection knows of the market."""

    first: int
    """The number of the first step, counted from today."""
    growth: Floats
    """Shape (step, path): the index's gross returns."""
    discount: Floats
    """Shape (step + 1,), or (step + 1, path) where rates vary: what money at each date is worth today."""
    regime: Ints | None = None
    """Shape (step + 1, path), counted from 0."""

    @property
    def stop(self) -> int:
        """The number of the step after the last."""
        return self.first + len(self.growth)

    def part(self, first: int, stop: int) -> "MarketPaths":
        """The steps from `first` up to `stop`, without copying."""
        steps = slice(first - self.first, stop - self.first)
        dates = slice(steps.start, steps.stop + 1)
        regime = None if self.regime is None else self.regime[dates]
        return MarketPaths(first, self.growth[steps], self.discount[dates], regime)

    def regime_on(self, date: int) -> Ints | None:
        """Shape (path,), on a `date` counted within these steps: 0 is their start and -1 their end."""
        return None if self.regime is None else self.regime[date]

    def cut(self, stops: Container[int], longest: int | None = None) -> Iterator["MarketPaths"]:
        """Parts of at most `longest` steps, a new one beginning at each step in `stops`."""
        first = self.first
        for step in range(self.first + 1, self.stop):
            if step in stops or step - first == longest:
                yield self.part(first, step)
                first = step
        yield self.part(first, self.stop)

    def in_double_steps(self) -> "MarketPaths":
        """The same paths from today, seen on every other date."""
        regime = None if self.regime is None else self.regime[::2].copy()
        return MarketPaths(0, self.growth[::2] * self.growth[1::2], self.discount[::2].copy(), regime)


def draws(growth: Floats, steps: int) -> list[Floats]:
    """The parts of `growth` to draw for `steps` more steps. Each is whole, so a longer horizon only extends a path."""
    rows = range(0, min(steps, len(growth)), _STEPS_TO_A_DRAW)
    return [growth[row : row + _STEPS_TO_A_DRAW] for row in rows]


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
    def paths(self, batch: Batch, steps_per_year: int, steps: int) -> Iterator[MarketPaths]:
        """A batch of paths, a few steps at a time. The arrays of one part may be reused for the next."""

    def whole_paths(self, batch: Batch, steps_per_year: int, steps: int) -> MarketPaths:
        """The same paths with all their steps together, for many policies to go over one after another."""
        growth = np.empty((steps, batch.size))
        discounts = []
        regimes = []
        for part in self.paths(batch, steps_per_year, steps):
            growth[part.first : part.stop] = part.growth
            # Each part begins on the date on which the last one ended.
            new_dates = slice(1 if part.first else 0, None)
            discounts.append(part.discount[new_dates].copy())
            if part.regime is not None:
                regimes.append(part.regime[new_dates].copy())
        return MarketPaths(0, growth, np.concatenate(discounts), np.concatenate(regimes) if regimes else None)

    def initial_law(self) -> Floats:
        """The probability of starting in each regime."""
        return np.ones(1)

    def chain(self) -> Chain | None:
        return None


@runtime_checkable
class Diffusive(Protocol):
    """A market that the PDE engine can carry."""

    def diffusion(self) -> Diffusion: ...
