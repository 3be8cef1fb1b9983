"""The losses of every behaviour and hedge on one block of paths."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.random import Streams
from vasim.simulation.kernels import Holders, add_hedge_gains, advance
from vasim.simulation.plan import Plan

BATCH = 2048
"""Paths that are seeded and stepped through time together. Changing it changes every result."""

_TILE_STEPS = 16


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


def block_size(steps: int, cells: int) -> int:
    """Paths to a block: enough to dwarf a task's overhead. It does not depend on the number of paths."""
    batches = 2**27 // (BATCH * steps * (cells + 1))
    return BATCH * max(1, min(batches, 32, 512 // cells))


def simulate_block(plan: Plan, paths: range) -> Losses:
    """Simulate `paths`, which start at a multiple of BATCH. A path depends only on the seed and its number."""
    batches = range(paths.start // BATCH, -(-paths.stop // BATCH))
    parts = np.zeros((len(Losses._fields), len(plan.policies), len(plan.strategies), len(batches) * BATCH))
    scratch = np.empty((4, _TILE_STEPS, BATCH))
    for offset, batch in enumerate(batches):
        _simulate_batch(plan, batch, scratch, Losses(*parts[..., offset * BATCH : (offset + 1) * BATCH]))
    if not np.isfinite(parts).all():
        raise StudyError("market: the simulated index overflowed; check its drift and volatility")
    return Losses(*parts[..., : len(paths)])


def index_growth(plan: Plan, batch: int, tile: Floats) -> Iterator[tuple[int, Floats]]:
    """The index's gross returns on one batch, a tile at a time, each with its first step."""
    streams = Streams(np.random.SeedSequence(plan.simulation.seed, spawn_key=(batch,)), BATCH)
    draw = plan.market.sampler(1 / plan.simulation.steps_per_year)
    steps = plan.discount.size - 1
    for first in range(0, steps, len(tile)):
        growth = tile[: steps - first]
        draw(streams, growth)
        yield first, growth


def _simulate_batch(plan: Plan, batch: int, scratch: Floats, out: Losses) -> None:
    tile, accounts, in_force, exposure = scratch
    everyone = [
        Holders(np.full(BATCH, plan.contract.premium), np.ones(BATCH), np.zeros(BATCH), np.zeros(BATCH))
        for _ in plan.policies
    ]
    for first, growth in index_growth(plan, batch, tile):
        for holders, policy, gains in zip(everyone, plan.policies, out.hedge_gains, strict=True):
            advance(holders, policy, plan.fees, first, growth, plan.discount, accounts, in_force)
            for strategy, gain in zip(plan.strategies, gains, strict=True):
                if strategy is not None:
                    strategy.exposure(first, accounts[: len(growth)], exposure)
                    add_hedge_gains(gain, exposure, in_force, first, growth, plan.discount)
    for row, holders in enumerate(everyone):
        out.claims[row] = holders.in_force * plan.contract.claim_at_maturity(holders.account) * plan.discount[-1]
        out.fees[row] = holders.fees
        out.surrender_charges[row] = holders.surrender_charges
