"""Running functions in tasks whose size suits the cluster, with a bounded number of them in flight.

A scheduler spends a few milliseconds on every task, so the more threads it feeds, the longer each task must be.
"""

import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from functools import partial
from typing import Any

from vasim.core.progress import working
from vasim.simulation.clusters import Cluster
from vasim.simulation.jobs import itself, sum_in_pairs
from vasim.simulation.pools import pool_on

SECONDS_TO_A_THREAD = 0.02
"""A task is meant to take so long for every thread of the cluster, which leaves the scheduler mostly idle."""
SECONDS_OF_A_SHARE = 2.0
_LEAST_SECONDS_OF_FUNCTIONS = 0.1
"""Their number is not known, so the last tasks cannot shrink, and all must be short."""
_SHORTEST_SHARE = 0.25
"""Towards the end tasks shrink, so that all threads finish together, but only to this share of their length."""


def run_each(functions: Iterable[Callable[[], Any]], cluster: Cluster) -> Iterator[Any]:
    """The results of `functions`, in order. Only a few are taken ahead of the result that is asked for."""
    with working("block", len(functions) if isinstance(functions, Sized) else 1) as activity, pool_on(cluster) as pool:
        waiting = iter(functions)
        in_order: deque[Any] = deque()
        seconds = SECONDS_OF_A_SHARE
        while True:
            count = 1
            if pool.is_a_cluster:
                count = math.ceil(max(_LEAST_SECONDS_OF_FUNCTIONS, shortest_task(pool.threads)) / seconds)
            # Results are taken in order, so threads need some more in hand than one each.
            room = pool.room(count * seconds, is_large=True) if pool.is_a_cluster else 2 * pool.threads
            while len(in_order) < room and (some := list(itertools.islice(waiting, count))):
                in_order.append(pool.watch(pool.submit("part", partial(timed, some))))
            if not in_order:
                return
            while in_order[0] in pool.under_way:
                pool.wait()
            ready = [in_order.popleft()]
            while pool.is_a_cluster and in_order and in_order[0] not in pool.under_way:
                ready.append(in_order.popleft())
            for seconds, results in pool.results(ready):  # noqa: B007
                activity.done += len(results)
                yield from results


def total(functions: Sequence[Callable[[], Any]], add: Callable[[Any, Any], Any], cluster: Cluster) -> Any:
    """The sum of their results, as `sum_in_pairs` takes it. Nothing but that comes back to this process."""
    with working("part", len(functions)) as activity, pool_on(cluster) as pool:

        def started() -> Iterator[Any]:
            for function in functions:
                while len(pool.under_way) >= pool.room(SECONDS_OF_A_SHARE, is_large=True):
                    activity.done += len(pool.wait())
                yield pool.watch(pool.submit("part", function))

        whole = pool.watch(pool.submit("total", itself, sum_in_pairs(started(), partial(pool.submit, "sum", add))))
        while whole in pool.under_way:
            activity.done = min(activity.done + len(pool.wait()), activity.total)
        return pool.results([whole])[0]


def timed(functions: Iterable[Callable[[], Any]]) -> tuple[float, list[Any]]:
    """The seconds of the quickest, since the first may have had to load or compile, and their results."""
    least = math.inf
    results = []
    for function in functions:
        start = time.perf_counter()
        results.append(function())
        least = min(least, time.perf_counter() - start)
    return max(least, 1e-4), results


def shortest_task(threads: int) -> float:
    return _SHORTEST_SHARE * SECONDS_TO_A_THREAD * threads
