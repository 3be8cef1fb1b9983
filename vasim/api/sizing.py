"""What a run will take."""

import math
import time
from dataclasses import dataclass
from typing import Any

import cloudpickle

from vasim.api.work import work_of
from vasim.core.errors import StudyError
from vasim.core.public import public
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
    work = work_of(study)
    layout, count = work.layout, math.prod(work.layout.points)
    block = 8 * sum(math.prod(layout.chunk(name)) for name in layout.variables)
    clock = [time.perf_counter()]

    def lap(result: Any) -> Any:
        clock.append(time.perf_counter())
        return result

    lap(work.solve_fees(None, None))
    job = next(work.jobs(0, [0], lambda block, compute: compute))
    if job.heavy:
        sums = lap(job.parts[0](job.context))
        held, pricing = len(job.parts) * len(cloudpickle.dumps(sums)) + _LIBRARIES_BYTES, 0.0
        simulating = (clock[2] - clock[1]) * len(job.parts)
    else:
        plan = lap(job.assemble(job.context, *(part(job.context) for part in job.parts)))
        task = next(iter(job.tasks))
        lap(task(plan))  # Anything still to be compiled or tabulated is, now.
        lap(task(plan))
        # Solving holds the surfaces as well as the tables made from them.
        held, pricing = 3 * len(cloudpickle.dumps(plan)), clock[1] - clock[0] + count * (clock[2] - clock[1])
        simulating = clock[4] - clock[3]
    seconds = simulating * count * layout.paths / len(layout.paths_of(0))
    return Estimate(count * layout.blocks, layout.size, int(_LIBRARIES_BYTES + held + 3 * block), pricing, seconds)
