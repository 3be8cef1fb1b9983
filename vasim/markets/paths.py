"""Paths of a market, and what the models share in making them."""

import math
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from vasim.core.arrays import Floats, Ints, aligned
from vasim.core.sampling import Batch
from vasim.markets.discounting import DiscountCurve

STEPS_AT_ONCE = 48
"""So many steps of a batch of paths stay in the processor's cache."""
_STEPS_TO_A_DRAW = 16


class MarketDate(NamedTuple):
    """Where a batch of paths stands on one date. Arrays have shape (path,)."""

    time: float
    """In years from today."""
    regime: Ints | None = None
    states: Mapping[str, Floats] = {}
    batch: Batch | None = None


class MarketPaths(NamedTuple):
    """Some steps of a batch of paths: all that a projection knows of the market."""

    first: int
    """The number of the first step, counted from today."""
    growth: Floats
    """Shape (step, path): the gross returns of the index that a hedge holds, which may be a basket of several."""
    discount: Floats
    """Shape (step + 1,), or (step + 1, path) where rates vary: what money at each date is worth today."""
    regime: Ints | None = None
    """Shape (step + 1, path), counted from 0."""
    indices: tuple[Floats, ...] = ()
    """Shape (step, path): the gross returns of each of the market's `index_names`."""
    funds: tuple[Floats, ...] = ()
    """Likewise of each fund, before its fee."""
    states: Mapping[str, Floats] = {}
    """Shape (step + 1, path), by name, such as "short_rate" or "variance.equity"."""

    @property
    def stop(self) -> int:
        """The number of the step after the last."""
        return self.first + len(self.growth)

    def map(self, of_returns: Callable[[Floats], Floats], on_dates: Callable[[Any], Any]) -> "MarketPaths":
        """With one function applied to each array that is by step, and another to each that is by date."""
        return MarketPaths(
            first=self.first,
            growth=of_returns(self.growth),
            discount=on_dates(self.discount),
            regime=None if self.regime is None else on_dates(self.regime),
            indices=tuple(map(of_returns, self.indices)),
            funds=tuple(map(of_returns, self.funds)),
            states={name: on_dates(values) for name, values in self.states.items()},
        )

    def arrays(self) -> list[NDArray[Any]]:
        regimes = [] if self.regime is None else [self.regime]
        return [self.growth, self.discount, *regimes, *self.indices, *self.funds, *self.states.values()]

    def part(self, first: int, stop: int) -> "MarketPaths":
        """The steps from `first` up to `stop`, without copying."""
        steps = slice(first - self.first, stop - self.first)
        dates = slice(steps.start, steps.stop + 1)
        if self.indices or self.funds or self.states:
            return self.map(lambda returns: returns[steps], lambda values: values[dates])._replace(first=first)
        # A book takes millions of parts, so the usual case is written out.
        regime = None if self.regime is None else self.regime[dates]
        return MarketPaths(first, self.growth[steps], self.discount[dates], regime)

    def regime_on(self, date: int) -> Ints | None:
        """Shape (path,), on a `date` counted within these steps: 0 is their start and -1 their end."""
        return None if self.regime is None else self.regime[date]

    def at_end(self, steps_per_year: int, batch: Batch) -> MarketDate:
        states = {name: values[-1] for name, values in self.states.items()}
        return MarketDate(self.stop / steps_per_year, self.regime_on(-1), states, batch)

    def cut(self, stops: Container[int], longest: int | None = None) -> Iterator["MarketPaths"]:
        """Parts of at most `longest` steps, a new one beginning at each step in `stops`."""
        if longest is None and not stops:
            yield self
            return
        first = self.first
        for step in range(self.first + 1, self.stop):
            if step in stops or step - first == longest:
                yield self.part(first, step)
                first = step
        yield self.part(first, self.stop)

    def in_longer_steps(self, count: int) -> "MarketPaths":
        """The same paths from today, with each `count` steps as one."""
        return self.map(
            lambda returns: returns.reshape(-1, count, returns.shape[1]).prod(axis=1),
            lambda values: values[::count].copy(),
        )


def joined(parts: Iterable[MarketPaths], steps: int, memory: MarketPaths | None = None) -> MarketPaths:
    """All the `steps` from today together, for many policies to go over one after another.

    `memory` is the result for an earlier batch of the same paths. It is written over if it is of the same size.
    """
    whole = memory
    for part in parts:
        if whole is None or whole.growth.shape[1] != part.growth.shape[1]:
            whole = part.map(
                lambda returns: np.empty((steps, returns.shape[1])),
                lambda values: np.empty((steps + 1, *values.shape[1:]), values.dtype),
            )
        for target, source in zip(whole.part(part.first, part.stop).arrays(), part.arrays(), strict=True):
            target[:] = source
    assert whole is not None
    return whole


def draws(growth: Floats, steps: int, as_one: bool = False) -> list[Floats]:
    """The parts of `growth` to draw for `steps` more steps. Each is whole, so a longer horizon only extends a path.

    They may be drawn `as_one`, in fewer calls, where the random numbers come in the same order either way.
    """
    rows = range(0, min(steps, len(growth)), _STEPS_TO_A_DRAW)
    if as_one:
        return [growth[: rows[-1] + _STEPS_TO_A_DRAW]]
    return [growth[row : row + _STEPS_TO_A_DRAW] for row in rows]


class Advance(Protocol):
    """Takes an index through the steps from number `first` on, and remembers where they leave it."""

    def __call__(self, first: int, shocks: Floats, rate_shocks: Floats | None = None) -> MarketPaths:
        """`shocks` are standard normals with shape (step, path). They are overwritten with the gross returns."""


def driven_paths(advance: Advance, batch: Batch, steps: int) -> Iterator[MarketPaths]:
    """Those of an index that is a market by itself, and so draws its own shocks."""
    streams = batch.streams()
    memory = aligned(STEPS_AT_ONCE, batch.size)
    for first in range(0, steps, STEPS_AT_ONCE):
        for part in draws(memory, steps - first):
            streams.normals(part)
        yield advance(first, memory[: steps - first])


def with_interest(
    parts: Iterable[MarketPaths], curve: DiscountCurve, steps_per_year: int, index_earns_it: bool
) -> Iterator[MarketPaths]:
    """Paths that were drawn at a rate of 0, put on a curve. An index with a drift of its own does not earn the rate."""
    for part in parts:
        discount = curve.discount(np.arange(part.first, part.stop + 1) / steps_per_year)
        if index_earns_it:
            part.growth[:] *= (discount[:-1] / discount[1:])[:, None]
        yield part._replace(discount=discount)


def in_finer_steps(
    paths: Callable[[int, int], Iterator[MarketPaths]], steps_per_year: int, steps: int, fewest_per_year: int
) -> Iterator[MarketPaths]:
    """From `paths` of so many steps a year and in all, those that a model needs to take in several parts each."""
    count = math.ceil(fewest_per_year / steps_per_year)
    if count == 1:
        return paths(steps_per_year, steps)
    fine = joined(paths(count * steps_per_year, count * steps), count * steps)
    return fine.in_longer_steps(count).cut((), STEPS_AT_ONCE)
