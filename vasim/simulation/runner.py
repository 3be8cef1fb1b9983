"""Cutting work into tasks whose size suits the cluster, and keeping a bounded number of them in flight.

A scheduler spends a few milliseconds on every task, so the more threads it feeds, the longer each task must be. A task
therefore takes a run of blocks. No result depends on how they were cut.
"""

import itertools
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from functools import partial
from typing import Any

from vasim.core.progress import Activity, working
from vasim.simulation.clusters import Cluster
from vasim.simulation.jobs import Order, Planned, Summed, itself, sum_in_pairs
from vasim.simulation.pools import Pool, pool_on

_SECONDS_TO_A_THREAD = 0.02
"""A task is meant to take so long for every thread of the cluster, which leaves the scheduler mostly idle."""
_LEAST_SECONDS = 2.0
_LEAST_SECONDS_OF_FUNCTIONS = 0.1
"""Their number is not known, so the last tasks cannot shrink, and all must be short."""
_SHORTEST_SHARE = 0.25
"""Towards the end tasks shrink, so that all threads finish together, but only to this share of their length."""
_TASKS_TO_A_THREAD = 3
"""What is left is cut into at least so many for each."""
_SECONDS_BETWEEN_TIMINGS = 1.0
_SECONDS_OF_A_SHARE = 2.0
_MOST_SHARES_IN_A_TASK = 64
_BLOCKS_TO_A_THREAD_FOR_WHOLE = 8


def run_each(functions: Iterable[Callable[[], Any]], cluster: Cluster) -> Iterator[Any]:
    """The results of `functions`, in order. Only a few are taken ahead of the result that is asked for."""
    with working("block", len(functions) if isinstance(functions, Sized) else 1) as activity, pool_on(cluster) as pool:
        waiting = iter(functions)
        in_order: deque[Any] = deque()
        seconds = _SECONDS_OF_A_SHARE
        while True:
            count = 1
            if pool.is_a_cluster:
                count = math.ceil(max(_LEAST_SECONDS_OF_FUNCTIONS, _shortest_task(pool.threads)) / seconds)
            # Results are taken in order, so threads need some more in hand than one each.
            room = pool.room(count * seconds, is_large=True) if pool.is_a_cluster else 2 * pool.threads
            while len(in_order) < room and (some := list(itertools.islice(waiting, count))):
                in_order.append(pool.watch(pool.submit("part", partial(_timed, some))))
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
                while len(pool.under_way) >= pool.room(_SECONDS_OF_A_SHARE, is_large=True):
                    activity.done += len(pool.wait())
                yield pool.watch(pool.submit("part", function))

        whole = pool.watch(pool.submit("total", itself, sum_in_pairs(started(), partial(pool.submit, "sum", add))))
        while whole in pool.under_way:
            activity.done = min(activity.done + len(pool.wait()), activity.total)
        return pool.results([whole])[0]


def _timed(functions: Iterable[Callable[[], Any]]) -> tuple[float, list[Any]]:
    """The seconds of the quickest, since the first may have had to load or compile, and their results."""
    least = math.inf
    results = []
    for function in functions:
        start = time.perf_counter()
        results.append(function())
        least = min(least, time.perf_counter() - start)
    return max(least, 1e-4), results


def _shortest_task(threads: int) -> float:
    return _SHORTEST_SHARE * _SECONDS_TO_A_THREAD * threads


def blocks_to_a_task(threads: int, block_seconds: float, blocks: int, blocks_left: int) -> int:
    """Many while much is left, and fewer towards the end. A small run is still shared among all threads."""
    longest = max(_LEAST_SECONDS, _SECONDS_TO_A_THREAD * threads) / block_seconds
    shortest = min(_shortest_task(threads) / block_seconds, blocks / threads)
    even_share = blocks_left / (_TASKS_TO_A_THREAD * threads)
    return max(round(min(max(even_share, shortest), longest)), 1)


def run_orders(
    orders: Iterable[Order],
    blocks: int,
    block_seconds: float,
    cluster: Cluster,
    on_done: Callable[[int], None],
    receive: Callable[[Any], None] | None = None,
) -> None:
    """Compute and deliver every block. The first failure stops the rest, and is raised.

    Parameters
    ----------
    blocks
        How many the orders have in all.
    block_seconds
        A guess at the time of one, which serves until some have been timed.
    on_done
        Is told how many more have been delivered.
    receive
        Takes what was returned by the delivery of each, if that is wanted.
    """
    with pool_on(cluster) as pool, working("share", 1) as shares:
        feeder = _Feeder(pool, blocks, block_seconds, on_done, receive, shares)
        for number, order in enumerate(orders):
            feeder.start(number, order)
        while pool.under_way:
            feeder.collect()


class _Feeder:
    def __init__(
        self,
        pool: Pool,
        blocks: int,
        block_seconds: float,
        on_done: Callable[[int], None],
        receive: Callable[[Any], None] | None,
        shares: Activity,
    ) -> None:
        self._pool = pool
        self._blocks = blocks
        self._blocks_left = blocks
        self._block_seconds = block_seconds
        self._timed_at = -math.inf
        self._on_done = on_done
        self._receive = receive
        self._shares = shares
        self._deliveries: dict[Any, tuple[int, int]] = {}
        """For each task under way that delivers blocks: the number of its order, and how many."""
        self._tasks_of_order: Counter[int] = Counter()

    def start(self, number: int, order: Order) -> None:
        pool = self._pool
        while len(self._tasks_of_order) >= pool.room(_SECONDS_OF_A_SHARE, is_large=True):  # Each holds a plan.
            self.collect()
        job = order.job
        has_many_blocks = sum(map(len, order.blocks)) >= _BLOCKS_TO_A_THREAD_FOR_WHOLE * pool.threads
        if isinstance(job, Planned):
            self._start_planned(number, order, job)
        elif has_many_blocks and job.share_count <= _MOST_SHARES_IN_A_TASK:
            self._start_planned(number, order, job.whole())
        else:
            self._start_summed(number, order, job)

    def _start_planned(self, number: int, order: Order, job: Planned) -> None:
        pool = self._pool
        context = pool.submit("study", partial(itself, job.context))
        parts = [pool.submit("surface", part, context) for part in job.parts]
        # All that the tasks have in common goes with the plan, so that each is no more than a range of numbers.
        common = partial(_run_blocks, job.compute, order.paths_of, order.deliver)
        plan = pool.submit("plan", partial(_with_plan, common, job.assemble), context, *parts)
        runs = deque(run for run in order.blocks if run)
        while runs:
            room = pool.room(self._task_size() * self._block_seconds, is_large=False)
            # Many tasks that are sent together cost the scheduler less than one at a time.
            if room - len(pool.under_way) < max(room // 16, 1):
                self.collect()
                continue
            pieces: list[range] = []
            while runs and len(pool.under_way) + len(pieces) < room:
                run = runs.popleft()
                pieces.append(run[: self._task_size()])
                self._blocks_left -= len(pieces[-1])
                if rest := run[len(pieces[-1]) :]:
                    runs.appendleft(rest)
            for future, piece in zip(pool.submit_each("block", _call, plan, pieces), pieces, strict=True):
                self._watch(future, number, len(piece))

    def _task_size(self) -> int:
        if not self._pool.is_a_cluster:
            return 1
        return blocks_to_a_task(self._pool.threads, self._block_seconds, self._blocks, self._blocks_left)

    def _start_summed(self, number: int, order: Order, job: Summed) -> None:
        pool = self._pool
        context = pool.submit("study", partial(itself, job.context))
        self._shares.total = job.share_count * sum(map(len, order.blocks))
        self._shares.done = 0

        def started(paths: range) -> Iterator[Any]:
            for share in job.shares():
                while len(pool.under_way) >= pool.room(_SECONDS_OF_A_SHARE, is_large=True):
                    self.collect()
                yield pool.watch(pool.submit("share", partial(_on_paths, share, paths), context))

        for block in itertools.chain(*order.blocks):
            paths = order.paths_of(block)
            added_up = sum_in_pairs(started(paths), partial(pool.submit, "sum", job.add))
            finish = partial(_finish, job.finish, paths, partial(order.deliver, block))
            self._blocks_left -= 1
            self._watch(pool.submit("finish", finish, context, added_up), number, blocks=1)

    def _watch(self, future: Any, order: int, blocks: int) -> None:
        self._deliveries[self._pool.watch(future)] = order, blocks
        self._tasks_of_order[order] += 1

    def collect(self) -> None:
        """Wait for some tasks. Fetching a result costs the scheduler as much as running one, so few are fetched."""
        finished = self._pool.wait()
        delivered = [each for each in finished if each in self._deliveries]
        self._shares.done = min(self._shares.done + len(finished) - len(delivered), self._shares.total)
        is_time = time.monotonic() > self._timed_at + _SECONDS_BETWEEN_TIMINGS
        fetched = delivered if self._receive else delivered[: int(is_time)]
        for seconds, results in self._pool.results(fetched):
            self._block_seconds = seconds or self._block_seconds
            self._timed_at = time.monotonic()
            for result in results if self._receive else ():
                self._receive(result)  # type: ignore[misc]
        for future in delivered:
            order, blocks = self._deliveries.pop(future)
            self._tasks_of_order -= Counter([order])
            self._on_done(blocks)


def _with_plan(run_blocks: Callable[..., Any], assemble: Callable[..., Any], context: Any, *parts: Any) -> Any:
    return partial(run_blocks, assemble(context, *parts))


def _call(run_blocks: Callable[[range], Any], blocks: range) -> Any:
    return run_blocks(blocks)


def _run_blocks(
    compute: Callable[[Any, range], Any],
    paths_of: Callable[[int], range],
    deliver: Callable[[int, Any], Any],
    plan: Any,
    blocks: range,
) -> tuple[float, list[Any]]:
    def run_block(block: int) -> Any:
        return deliver(block, compute(plan, paths_of(block)))

    return _timed(partial(run_block, block) for block in blocks)


def _on_paths(share: Callable[[Any, range], Any], paths: range, context: Any) -> Any:
    return share(context, paths)


def _finish(
    finish: Callable[[Any, Any, range], Any], paths: range, deliver: Callable[[Any], Any], context: Any, added_up: Any
) -> tuple[None, list[Any]]:
    """Its own time says nothing of the block's."""
    return None, [deliver(finish(context, added_up, paths))]
