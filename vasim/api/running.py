"""Running a study into a cube."""

import itertools
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from dask.delayed import Delayed, delayed

from vasim.results import destination, store
from vasim.results.schema import VARIABLES, Layout
from vasim.simulation import runner
from vasim.simulation.block import block_size, simulate_block
from vasim.simulation.plan import (
    Plan,
    assemble,
    count_steps,
    settings,
    solve_behaviour,
    unmixed_behaviours,
    warn_of_coarse_steps,
)
from vasim.study.model import Study, as_json
from vasim.study.points import Point, points

if TYPE_CHECKING:
    from distributed import Client


def run(
    study: Study,
    out: str | os.PathLike[str],
    *,
    client: "Client | str | None" = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> xr.Dataset:
    """Simulate every cell of `study` into the zarr cube `out`, and return the cube, opened lazily.

    By default the work runs on threads in this process. `client` is a dask client or a scheduler's address.
    `workers` starts a local cluster of that many processes, for which a script needs a `__main__` guard.

    If `out` holds this very study, only its missing blocks are simulated. Another study's cube is replaced
    only with `overwrite`, and anything else never. `progress` is called with the blocks done and their total.
    """
    runner.check_choice(client, workers)
    everywhere = points(study)
    steps = max(map(count_steps, everywhere))
    warn_of_coarse_steps(min(everywhere, key=lambda point: settings(point.study).steps_per_year))
    block = block_size(steps, len(study.behaviours) * len(study.hedges))
    layout = Layout(study.sweep, tuple(study.behaviours), tuple(study.hedges), settings(study).paths, block)
    described = as_json(study)
    target = destination.choose(out, described, overwrite)

    with runner.connect(client, workers) as cluster:
        priced = runner.execute([delayed(Point.with_known_fee)(_whole(point)) for point in everywhere], cluster)
        fees = np.array([point.study.contract.fee.rider for point in priced])
        with destination.writing(target, lambda path: store.create(path, layout, described, fees)) as path:
            tasks = _missing_blocks(path, layout, priced)
            total = len(priced) * layout.blocks
            counter = itertools.count(total - len(tasks))

            def report() -> None:
                if progress:
                    progress(next(counter), total)

            report()
            runner.execute(tasks, cluster, report)
    return store.open_results(target.path)


def _whole(value: object) -> Delayed:
    """`value` as one argument of a task; dask would otherwise take it apart in search of tasks."""
    wrapped: Delayed = delayed(value, traverse=False)
    return wrapped


def _missing_blocks(path: Path, layout: Layout, priced: list[Point]) -> list[Delayed]:
    done = store.blocks_done(path)
    tasks = []
    for at, point in zip(np.ndindex(layout.points), priced, strict=True):
        solved = [
            delayed(solve_behaviour)(_whole(point), index) for index in range(len(unmixed_behaviours(point.study)))
        ]
        plan = delayed(assemble)(_whole(point), *solved)
        for block in map(int, np.flatnonzero(~done[at])):
            tasks.append(delayed(_write_block, pure=False)(plan, path, at, block, layout.paths_of(block)))
    return tasks


def _write_block(plan: Plan, path: Path, point: tuple[int, ...], block: int, paths: range) -> None:
    losses = simulate_block(plan, paths)
    store.write_block(path, point, block, paths, {name: getattr(losses, name) for name in VARIABLES})
