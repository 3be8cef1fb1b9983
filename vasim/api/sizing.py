"""What a run will take."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cloudpickle

from vasim.api.workload import workload_of
from vasim.core.errors import StudyError
from vasim.core.public import public
from vasim.simulation.jobs import Summed
from vasim.study.loader import StudyOrFile, loaded

_LIBRARIES_BYTES = 400e6


@dataclass(frozen=True)
class Estimate:
    """What a run will take, judged from the first point of its sweep."""

    blocks: int
    cube_bytes: int
    """Before compression, which about halves them."""
    worker_bytes: int
    """The memory of each worker process with one thread."""
    pricing_seconds: float
    simulation_seconds: float
    """On one core like this one. Both times divide among the workers."""


@public(StudyError, "Estimating")
def estimate(study: StudyOrFile) -> Estimate:
    """Estimate a run by pricing one point and timing one block; for a book, one share of it. Nothing is written."""
    study = loaded(study)
    workload = workload_of(study)
    layout = workload.layout
    count = math.prod(workload.layout.points)
    block = 8 * sum(math.prod(layout.chunk(name)) for name in layout.variables)

    _, fee_seconds = _timed(lambda: workload.solve_fees(None, None))
    job = workload.job(0)
    paths = layout.paths_of(0)
    if isinstance(job, Summed):  # A book solves as it goes.
        first = next(iter(job.shares()))
        shares = job.share_count
        sums, share_seconds = _timed(lambda: first(job.context, paths))
        # Sums are added in pairs, so only a few are held at a time.
        held = (2 + math.log2(shares)) * len(cloudpickle.dumps(sums)) + _LIBRARIES_BYTES
        pricing_seconds = 0.0
        block_seconds = share_seconds * shares
    else:
        plan, plan_seconds = _timed(lambda: job.assemble(job.context, *(part(job.context) for part in job.parts)))
        job.compute(plan, paths)  # Anything still to be compiled or tabulated is, now.
        _, block_seconds = _timed(lambda: job.compute(plan, paths))
        # Solving holds the surfaces as well as the tables made from them.
        held = 3 * len(cloudpickle.dumps(plan))
        pricing_seconds = fee_seconds + count * plan_seconds
    return Estimate(
        blocks=count * layout.blocks,
        cube_bytes=layout.size,
        worker_bytes=int(_LIBRARIES_BYTES + held + 3 * block),
        pricing_seconds=pricing_seconds,
        simulation_seconds=block_seconds * count * layout.paths / len(paths),
    )


def _timed(function: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(), time.perf_counter() - start
