"""Every cell of a plan on one batch of paths."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from vasim.contracts.gmmb import Accumulation
from vasim.core.arrays import Floats, aligned
from vasim.core.sampling import Batch
from vasim.hedging.base import Quotes, Strategy, View
from vasim.markets.base import TILE_STEPS, Tile
from vasim.simulation.ledger import Ledger
from vasim.simulation.plan import HedgePlan, Plan, Shares


class Losses(NamedTuple):
    """The parts of the insurer's loss, each of shape (behaviour, hedge, path)."""

    claims: Floats
    fees: Floats
    surrender_charges: Floats
    hedge_gains: Floats
    trading_costs: Floats

    @property
    def loss(self) -> Floats:
        return self.claims - self.fees - self.surrender_charges - self.hedge_gains + self.trading_costs

    def named(self) -> dict[str, Floats]:
        return {"loss": self.loss, **self._asdict()}


class Desk:
    """One hedge's view of the market on a batch of paths, which all the cells with that hedge share."""

    def __init__(self, hedge: HedgePlan, paths: int) -> None:
        self.hedge, self._growth = hedge, np.ones(paths)
        self.instruments = 1 + len(hedge.options.terms.strikes) if hedge.options else 1
        self.quotes: Quotes | None = None
        self.since_roll: Floats | None = None
        """Shape (step + 1, path): the index's growth since the last roll."""

    def observe(self, tile: Tile) -> None:
        hedge = self.hedge
        if not hedge.trading.roll:
            return
        self.since_roll = growth = np.empty((len(tile.growth) + 1, self._growth.size))
        growth[0] = self._growth if tile.first % hedge.trading.roll else 1.0
        for row, factor in enumerate(tile.growth):
            np.multiply(growth[row], factor, out=growth[row + 1])
        self._growth = growth[-1]
        self.quotes = hedge.options.quote(tile.first, growth, tile.regime) if hedge.options else None

    def trade(self, ledger: Ledger, tile: Tile, exposures: Floats) -> Floats:
        """Trade towards the positions that hedge `exposures`, and return them."""
        positions = self.hedge.strategies[0].positions(exposures, self.quotes, self.since_roll)
        ledger.trade(tile, positions, self.quotes)
        return positions


class BatchRun:
    """Every cell of a plan on one batch."""

    def __init__(self, plan: Plan, batch: Batch) -> None:
        paths = batch.size
        parts = aligned(len(Losses._fields), len(plan.behaviours), len(plan.hedges), paths)
        self._plan, self.losses, steps = plan, Losses(*parts), plan.rules[0].steps
        self.cohorts = [rules.cohort(batch) for rules in plan.rules]
        self.desks = {column: Desk(hedge, paths) for column, hedge in enumerate(plan.hedges) if hedge}
        self.ledgers = {
            (row, column): Ledger(desk.hedge.trading, desk.instruments, steps, *parts[3:, row, column])
            for row in range(len(plan.behaviours))
            for column, desk in self.desks.items()
        }
        # Without a mix one cohort is finished before the next begins, and all can share memory that is in cache.
        self._mixed = any(len(shares) > 1 for shares in plan.behaviours)
        self._scratch = aligned(len(plan.rules) if self._mixed else 1, 2, TILE_STEPS, paths)
        self._order = sorted(range(len(plan.behaviours)), key=lambda row: plan.behaviours[row][0][1])
        self._buffers: dict[Hashable, Floats] = {}

    def step(self, tile: Tile) -> None:
        advanced: dict[int, tuple[View, Floats]] = {}
        measured: dict[Hashable, Floats] = {}
        # Without withdrawals every behaviour has the same account, and so each policy the same exposures.
        alike = isinstance(self._plan.rules[0].problem.contract, Accumulation)

        def cohort(index: int) -> tuple[View, Floats]:
            if index not in advanced:
                advanced[index] = self.cohorts[index].advance(tile, self._scratch[index if self._mixed else 0])
            return advanced[index]

        def exposure_of(shares: Shares, strategies: list[Strategy]) -> Floats:
            total = self._buffer("total", strategies[0].exposures, tile)
            for count, ((share, index), strategy) in enumerate(zip(shares, strategies, strict=True)):
                view, in_force = cohort(index)
                if not alike or id(strategy) not in measured:
                    measured[id(strategy)] = self._buffer(id(strategy), strategy.exposures, tile)
                    strategy.measure(view, measured[id(strategy)])
                each, weight = measured[id(strategy)], in_force if share == 1 else share * in_force
                if len(shares) == weight.ndim == 1 and (weight == 1).all():
                    return each
                if count:
                    total += each * weight
                else:
                    np.multiply(each, weight, out=total)
            return total

        def invested(shares: Shares) -> Floats:
            return np.sum([share * cohort(index)[0].accounts * cohort(index)[1] for share, index in shares], axis=0)

        for desk in self.desks.values():
            desk.observe(tile)
        for row in self._order:
            real = self._plan.behaviours[row]
            for _, index in real:
                cohort(index)
            for column, desk in self.desks.items():
                hedge = desk.hedge
                if len(hedge.assumes) == 1:
                    exposures = exposure_of(real, hedge.strategies * len(real))
                else:
                    # The hedger runs the assumed mix along the path and scales its exposures to the money really
                    # invested, which is exact when the mix is the truth.
                    exposures, expected = exposure_of(hedge.assumes, hedge.strategies), invested(hedge.assumes)
                    exposures *= np.divide(invested(real), expected, out=np.ones_like(expected), where=expected > 0)
                desk.trade(self.ledgers[row, column], tile, exposures)

    def _buffer(self, key: Hashable, exposures: int, tile: Tile) -> Floats:
        """Memory of shape (exposure, step, path) that is used again for each tile."""
        if (key, exposures) not in self._buffers:
            self._buffers[key, exposures] = aligned(exposures * TILE_STEPS * tile.growth.shape[1])
        return self._buffers[key, exposures][: exposures * tile.growth.size].reshape(exposures, *tile.growth.shape)

    def so_far(self) -> Losses:
        """The present values of what has been paid and gained."""
        parts = np.array(self.losses)
        for row, shares in enumerate(self._plan.behaviours):
            for share, index in shares:
                parts[:3, row] += share * np.array(self.cohorts[index].holders[-3:])[:, None]
        return Losses(*parts)
