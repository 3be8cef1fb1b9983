"""What the simulator and the pricers ask of a market."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Annotated, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.sampling import Batch
from vasim.core.spec import Number, Spec, decimal, with_article
from vasim.markets.curves import Curve, discounting_of
from vasim.markets.discounting import DiscountCurve
from vasim.markets.paths import MarketDate, MarketPaths, joined

Drift = Annotated[Number, decimal(-0.9, 0.9)]
Volatility = Annotated[Number, decimal(0, 1.5)]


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
    """An index, or several, and a bank account. Every method describes the law that paths follow."""

    model: str

    @abstractmethod
    def paths(self, batch: Batch, steps_per_year: int, steps: int) -> Iterator[MarketPaths]:
        """A batch of paths, a few steps at a time. The arrays of one part may be reused for the next."""

    def whole_paths(self, batch: Batch, steps_per_year: int, steps: int) -> MarketPaths:
        """The same paths with all their steps together."""
        return joined(self.paths(batch, steps_per_year, steps), steps)

    # Prices.

    @property
    def has_prices(self) -> bool:
        return True

    def for_pricing(self) -> "Market":
        """This market without what belongs to the real world alone, in its simplest form."""
        raise StudyError(f"{with_article(self.model)} market has no prices; give a model in [pricing.market]")

    def as_single_index(self) -> "Market":
        """The single-index model that has the same law, if there is one."""
        return self

    # Indices.

    @property
    def index_names(self) -> tuple[str, ...]:
        """In the order of the paths' `indices`. A single-index model has none."""
        return ()

    @property
    def has_a_main_index(self) -> bool:
        """Whether an account without an allocation has one to follow. It is then the paths' `growth`."""
        return len(self.index_names) <= 1

    def initial_law(self) -> Floats:
        """The probability of starting in each regime."""
        return np.ones(1)

    def chain(self) -> Chain | None:
        return None

    # Dates.

    @property
    def dates_per_year(self) -> int | None:
        """The steps to take by default in a market that moves only on dates, and so cannot halve them at will."""
        return None

    def check_steps(self, steps_per_year: int) -> None:
        """Raise `StudyError` if there are no paths in such steps."""

    # Interest.

    def curve(self) -> DiscountCurve | None:
        """Today's curve, where `rate` is given as one."""
        rate = getattr(self, "rate", None)
        return rate.discounting() if isinstance(rate, Curve) else None

    def at_rate(self, rate: float) -> Self:
        """With this constant rate in place of its curve."""
        return self.model_copy(update={"rate": rate})

    def over(self, start: float, end: float) -> Self:
        """With the constant rate that earns what its curve does between two times from today; without a curve, itself.

        In a single-index model the index's return between those times then has exactly the same law.
        """
        curve = self.curve()
        return self if curve is None else self.at_rate(curve.forward(start, end))

    def par_yields(self, paths: MarketPaths, steps_per_year: int, terms: Floats) -> Floats | None:
        """Bond-equivalent, with shape (term, step + 1, path), from a market that knows them."""
        return None

    def check_has_bonds(self) -> None:
        """Raise `StudyError` if a path does not say what long bonds cost along it."""

    def bonds(self, date: MarketDate, years: int) -> Floats:
        """The prices on a `date` of 1 that is due 0, 1, ... `years` later; shape (years + 1, path or 1).

        By default rates follow today's curve.
        """
        curve = discounting_of(getattr(self, "rate"))  # noqa: B009
        due = date.time + np.arange(years + 1.0)
        return curve.bond(date.time, due)[:, None]


@runtime_checkable
class Diffusive(Protocol):
    """A market that the PDE engine can carry."""

    @property
    def volatility(self) -> float | tuple[float, ...]: ...

    def diffusion(self) -> Diffusion:
        """At a constant rate."""

    def over(self, start: float, end: float) -> Self: ...
