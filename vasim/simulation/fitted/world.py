"""A whole batch of the market's paths, as the hedger sees them."""

from functools import cached_property

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.sampling import BATCH, Batch
from vasim.hedging.instruments.base import Instrument
from vasim.hedging.instruments.futures import futures, index_levels
from vasim.hedging.instruments.swaps import Buckets, Swap, swap
from vasim.markets.base import Market
from vasim.markets.path_bonds import PathBonds
from vasim.markets.paths import joined
from vasim.simulation.fitted.desk import Desk
from vasim.simulation.settings import Simulation


class World:
    """Returns *beyond interest* are growth x the step's discount - 1. On risk-neutral paths their mean is 0."""

    def __init__(self, desk: Desk, market: Market, batch: Batch) -> None:
        self._desk = desk
        self.market = market
        self.batch = batch
        parts = desk.hedger.funds.paths(market, batch, desk.steps_per_year, desk.steps)
        # Any other market than the desk's has just one index.
        places = desk.indices.tolist() if market.index_names and market.index_names == desk.market.index_names else []
        held = (part._replace(indices=tuple(part.indices[at] for at in places)) for part in parts)
        self.paths = paths = joined(held, desk.steps)
        self.discount = np.broadcast_to(paths.discount.reshape(desk.steps + 1, -1), (desk.steps + 1, batch.size))
        self.index_growth = paths.indices or (paths.growth,)
        self.fund_growth = [paths.funds[at] for at in desk.funds] if paths.funds else [paths.growth]
        self.bonds = PathBonds(market, paths, desk.steps_per_year, batch)
        self.factors = desk.hedger.factors.on(paths, self.bonds, [market.index_names[at] for at in places])

    @classmethod
    def of_run(cls, desk: Desk, simulation: Simulation, paths: range) -> "World":
        """For `paths` that begin a batch. Antithetic pairs are kept whole."""
        batch = simulation.batch(paths.start // BATCH, desk.steps)
        return cls(desk, desk.market, batch._replace(size=len(paths) + len(paths) % 2))

    def beyond_interest(self, growth: Floats) -> Floats:
        return np.asarray(growth * self.discount[1:] / self.discount[:-1] - 1)

    @cached_property
    def levels(self) -> list[Floats]:
        return [index_levels(growth) for growth in self.index_growth]

    @cached_property
    def futures(self) -> list[Instrument]:
        return [futures(levels, self.discount) for levels in self.levels]

    @cached_property
    def swaps(self) -> dict[Buckets, list[Swap]]:
        return {
            each: [swap(term, each, self.bonds, self.discount) for term in each.terms] for each in self._desk.buckets
        }

    @cached_property
    def surprises(self) -> Floats:
        """Of the hedger's smooth factors; shape (factor, step, path)."""
        factors = self._desk.hedger.factors
        by_step = [
            factors.surprises(at, self.factors[:, at], self.factors[:, at + 1]) for at in range(self._desk.steps)
        ]
        return np.stack(by_step, axis=1)

    @cached_property
    def shows_moving_rates(self) -> bool:
        try:
            self.market.check_has_bonds()
        except StudyError:
            return False
        return self.bonds.move

    def rate_moves(self, step: int, pieces: Floats) -> Floats:
        """The change over a step in the mean forward rate of what is left of each piece; shape (piece, path).

        It is read off the bonds' returns beyond interest, and not their logarithms, so that its mean is 0.
        """
        per_year = self._desk.steps_per_year
        years = np.maximum(pieces - step / per_year, 0.0)
        after = self.bonds.due_in(step + 1, np.maximum(years - 1 / per_year, 0.0)) * self.discount[step + 1]
        before = self.bonds.due_in(step, years) * self.discount[step]
        interest = np.where(years[:, None] > 1e-9, 1 - after / before, 0.0)
        return np.asarray(
            np.diff(interest, axis=0, prepend=0.0) / np.maximum(np.diff(years, prepend=0.0), 1e-9)[:, None]
        )
