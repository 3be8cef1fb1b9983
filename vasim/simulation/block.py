"""The losses of every behaviour and hedge on one block of paths."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.sampling import BATCH
from vasim.markets.base import Tile
from vasim.simulation.batch import BatchRun, Losses
from vasim.simulation.plan import Plan
from vasim.simulation.recorder import Recorder


def block_size(work: int, values: int) -> int:
    """Paths to a block, given the steps of work and the values stored for each: enough to dwarf a task's overhead.

    It does not depend on the number of paths, so that a cube can grow.
    """
    return BATCH * max(1, min(2**28 // (BATCH * work), 32, 3072 // values))


def simulate_block(plan: Plan, paths: range) -> dict[str, Floats]:
    """What is stored of `paths`, which start at a multiple of BATCH. A path depends only on the seed and its number."""
    recording = plan.recording

    def batch(number: int) -> dict[str, Floats]:
        recorded = max(recording.paths - number * BATCH, 0) if recording else 0
        losses, history = simulate_batch(plan, number, recorded > 0)
        quantities = recording.quantities if recording and recorded else ()
        return losses.named() | {name: history[name][..., :recorded] for name in quantities}

    return by_batches(batch, paths)


def by_batches(batch: Callable[[int], dict[str, Floats]], paths: range) -> dict[str, Floats]:
    """Join what `batch` gives for the number of each batch in `paths`. A variable may run out before they do."""
    block: dict[str, Floats] = {}
    filled: dict[str, int] = {}
    for start in range(0, len(paths), BATCH):
        for name, values in batch(paths[start] // BATCH).items():
            if not start:
                block[name] = np.empty((*values.shape[:-1], len(paths)))
            filled[name] = stop = min(start + values.shape[-1], len(paths))
            block[name][..., start:stop] = finite(values[..., : stop - start])
    return {name: values[..., : filled[name]] for name, values in block.items()}


def finite(values: Floats) -> Floats:
    if not np.isfinite(values).all():
        raise StudyError("market: the simulated index overflowed; check its drift and volatility")
    return values


def simulate_batch(plan: Plan, number: int, record: bool) -> tuple[Losses, dict[str, Floats]]:
    """The losses on one batch, and if `record` every quantity along its paths."""
    run = BatchRun(plan, plan.simulation.batch(number, plan.rules[0].steps))
    recorder = Recorder(plan, run) if record else None
    for tile in tiles(plan, number):
        if recorder:
            recorder.before(tile)
        run.step(tile)
        if recorder:
            recorder.after(tile)
    losses = run.so_far()
    if plan.simulation.value_at == "end":
        losses = Losses(*np.array(losses) / tile.discount[-1])
    return losses, recorder.finish(tile) if recorder else {}


def tiles(plan: Plan, number: int) -> Iterator[Tile]:
    """One batch of paths, cut so that withdrawal dates, rolls and recorded dates fall between tiles."""
    simulation, rules = plan.simulation, plan.rules[0]
    paths = plan.market.paths(simulation.batch(number, rules.steps), simulation.steps_per_year, rules.steps)
    rolls = [hedge.trading.roll for hedge in plan.hedges if hedge]
    return cut(paths, [rules.period or 0, plan.recording.every if plan.recording else 0, *rolls])


def cut(paths: Iterable[Tile], periods: list[int]) -> Iterator[Tile]:
    period = math.gcd(*periods)
    for tile in paths:
        inner = range(tile.first + period - tile.first % period, tile.stop, period) if period else ()
        for first, stop in pairwise([tile.first, *inner, tile.stop]):
            yield tile.part(first, stop)
