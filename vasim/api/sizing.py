"""How large a run is, and whether it is too large."""

import math
import pickle
import time
from typing import Any, NamedTuple

import cloudpickle

from vasim.core.errors import StudyError
from vasim.core.random import BATCH
from vasim.results.schema import LOSSES, Layout
from vasim.simulation.block import block_size, simulate_block
from vasim.simulation.plan import count_steps, make_plan, recorded_times, settings
from vasim.study.model import Study
from vasim.study.points import Point, points

_LIMITS = {"blocks": 1e6, "bytes in the cube": 2e13, "bytes in a block": 2e9, "steps of paths and cells": 1e15}
_LIBRARIES_BYTES = 400e6


class Estimate(NamedTuple):
    """What a run will take, judged from the first point of its sweep."""

    cells: int
    blocks: int
    size: int
    """Bytes of the cube before compression, which about halves them."""
    memory: int
    """Bytes for each worker process with one thread."""
    pricing_seconds: float
    simulation_seconds: float
    """On one core like this one. Both times divide among the workers."""


def layout_of(study: Study, everywhere: list[Point]) -> Layout:
    """The shape of a study's cube, having checked that it can be run and is within the limits."""
    paths, steps = settings(study).paths, max(map(count_steps, everywhere))
    labels: dict[str, Any] = {"behaviour": tuple(study.behaviours), "hedge": tuple(study.hedges)}
    variables, cells = list(LOSSES), len(study.behaviours) * len(study.hedges)
    if study.record:
        times = {tuple(recorded_times(point).tolist()) for point in everywhere}
        if len(times) > 1:
            raise StudyError("record: cannot go with a sweep that changes the term")
        labels["time"], variables = times.pop(), [*variables, *dict.fromkeys(study.record.quantities)]
    layout = Layout(study.sweep, labels, variables, paths, study.record.count(paths) if study.record else 0, 1)
    per_path = sum(math.prod(layout.chunk(name)) for name in variables)
    layout = layout._replace(block=block_size(steps * (cells + 1), per_path))
    work = len(everywhere) * paths * steps * cells
    sizes = len(everywhere) * layout.blocks, layout.size, 8 * per_path * layout.block, work
    for (what, limit), size in zip(_LIMITS.items(), sizes, strict=True):
        if size > limit:
            raise StudyError(f"simulation: this run has {size:.1e} {what}, and the limit is {limit:.0e}; ask for less")
    return layout


def estimate(study: Study) -> Estimate:
    """Estimate a run by pricing its first point and timing one batch of paths. Nothing is written."""
    everywhere = points(study)
    layout, start = layout_of(study, everywhere), time.perf_counter()
    plan = make_plan(everywhere[0].with_known_fee())
    pricing = time.perf_counter() - start
    simulate_block(plan, range(2))  # Anything still to be compiled or tabulated is, now.
    start = time.perf_counter()
    simulate_block(plan, range(2))
    simulating = (time.perf_counter() - start) * math.ceil(layout.paths / BATCH)
    block = 8 * sum(math.prod(layout.chunk(name)) for name in layout.variables)
    # Solving holds the surfaces as well as the tables made from them.
    memory = _LIBRARIES_BYTES + 3 * len(cloudpickle.dumps(plan, pickle.HIGHEST_PROTOCOL)) + 3 * block
    count = len(everywhere)
    cells = count * len(study.behaviours) * len(study.hedges)
    return Estimate(cells, count * layout.blocks, layout.size, int(memory), count * pricing, count * simulating)
