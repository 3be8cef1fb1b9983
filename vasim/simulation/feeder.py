"""Feeding the blocks of a cube to a pool: in runs that share a plan, or share by share where a block is a sum.

No result depends on how they were cut into tasks.
"""

import itertools
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

from vasim.core.progress import Activity, working
from vasim.simulation.clusters import Cluster
from vasim.simulation.jobs import Order, Planned, SumInPairs, Summed, itself
from vasim.simulation.pools import Pool, pool_on
from vasim.simulation.runner import SECONDS_OF_A_SHARE, SECONDS_TO_A_THREAD, shortest_task, timed

_LEAST_SECONDS = 2.0
_TASKS_TO_A_THREAD = 3
"""What is left is cut into at least so many for each."""
_SECONDS_BETWEEN_TIMINGS = 1.0
_MOST_SHARES_IN_A_TASK = 64
_BLOCKS_TO_A_THREAD_FOR_WHOLE = 8
_STAGES_OF_A_SUM = 16
_SECONDS_BETWEEN_SHELVINGS = 20.0
"""A block's sum is put on the shelf at the end of a stage, unless one has been within so long."""


class Kept(NamedTuple):
    """The result of a task, which stays on its worker."""

    result: Any
    """A future. Within another task that is given this, the result itself."""

    def deliveries(self) -> list[Any]:
        """What was returned by the delivery of each of its blocks."""
        result: tuple[float | None, list[Any]] = self.result if isinstance(self.result, tuple) else self.result.result()
        _, found = result
        return found


def blocks_to_a_task(threads: int, block_seconds: float, blocks: int, blocks_left: int) -> int:
    """Many while much is left, and fewer towards the end. A small run is still shared among all threads."""
    longest = max(_LEAST_SECONDS, SECONDS_TO_A_THREAD * threads) / block_seconds
    shortest = min(shortest_task(threads) / block_seconds, blocks / threads)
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
        self._deliveries: dict[Any, tuple[int, Order, range]] = {}
        """For each task under way that delivers blocks: the number of its order, that, and the blocks."""
        self._stages: dict[Any, tuple[Order, int, int]] = {}
        """For each that gathers an unfinished sum: its order, its block, and how many shares it has."""
        self._shelved_at = time.monotonic()
        self._tasks_of_order: Counter[int] = Counter()

    def start(self, number: int, order: Order) -> None:
        pool = self._pool
        while len(self._tasks_of_order) >= pool.room(SECONDS_OF_A_SHARE, is_large=True):  # Each holds a plan.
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
                self._watch(future, number, order, piece)

    def _task_size(self) -> int:
        if not self._pool.is_a_cluster:
            return 1
        return blocks_to_a_task(self._pool.threads, self._block_seconds, self._blocks, self._blocks_left)

    def _start_summed(self, number: int, order: Order, job: Summed) -> None:
        pool = self._pool
        context = pool.submit("study", partial(itself, job.context))
        self._shares.total = job.share_count * sum(map(len, order.blocks))
        self._shares.done = 0

        shares = job.shares
        if order.keep:  # The scheduler remembers how a kept block was made, so its rows must not be sent with each.
            shares = [pool.submit("rows", partial(itself, share)) for share in job.shares()].copy

        for block in itertools.chain(*order.blocks):
            added_up = self._add_up(order, job, block, shares(), context)
            finish = partial(_finish, job.finish, order.paths_of(block), partial(order.deliver, block))
            self._blocks_left -= 1
            self._watch(pool.submit("finish", finish, context, added_up), number, order, range(block, block + 1))

    def _add_up(self, order: Order, job: Summed, block: int, shares: Iterable[Any], context: Any) -> Any:
        """The future of a block's total. It goes on from what is on the shelf."""
        pool = self._pool
        count, sums = (None if order.shelf is None else order.shelf.get(block)) or (0, [])
        shelved = [pool.submit("sum", partial(itself, each)) for each in sums]
        so_far = SumInPairs(partial(pool.submit, "sum", job.add, is_brief=True), count, shelved)
        del sums, shelved  # They can be large, and are needed only until they have been added.
        self._shares.done += count
        shares_to_a_stage = math.ceil(job.share_count / _STAGES_OF_A_SUM)
        for share in itertools.islice(shares, count, None):
            while len(pool.under_way) - len(self._stages) >= pool.room(SECONDS_OF_A_SHARE, is_large=True):
                self.collect()
            on_its_paths = partial(_on_paths, share, order.paths_of(block))
            so_far.include(pool.watch(pool.submit("share", on_its_paths, context)))
            ends_a_stage = so_far.count % shares_to_a_stage == 0 and so_far.count < job.share_count
            if ends_a_stage and order.shelf is not None:
                stage = pool.watch(pool.submit("stage", _together, *so_far.sums, is_brief=True))
                self._stages[stage] = order, block, so_far.count
        return so_far.total()

    def _watch(self, future: Any, number: int, order: Order, blocks: range) -> None:
        if order.keep:
            order.keep(blocks, Kept(future))
            future = self._pool.submit("timing", _only_the_seconds, future, is_brief=True)
        self._deliveries[self._pool.watch(future)] = number, order, blocks
        self._tasks_of_order[number] += 1

    def collect(self) -> None:
        """Wait for some tasks. Fetching a result costs the scheduler as much as running one, so few are fetched."""
        finished = self._pool.wait()
        delivered = [each for each in finished if each in self._deliveries]
        stages = [each for each in finished if each in self._stages]
        shares = len(finished) - len(delivered) - len(stages)
        self._shares.done = min(self._shares.done + shares, self._shares.total)
        self._shelve(stages)
        is_time = time.monotonic() > self._timed_at + _SECONDS_BETWEEN_TIMINGS
        fetched = delivered if self._receive else delivered[: int(is_time)]
        for seconds, results in self._pool.results(fetched):
            self._block_seconds = seconds or self._block_seconds
            self._timed_at = time.monotonic()
            for result in results if self._receive else ():
                self._receive(result)  # type: ignore[misc]
        for future in delivered:
            number, order, blocks = self._deliveries.pop(future)
            if order.shelf is not None and isinstance(order.job, Summed):
                order.shelf.remove(blocks[0])
            self._tasks_of_order -= Counter([number])
            self._on_done(len(blocks))

    def _shelve(self, stages: list[Any]) -> None:
        """Only the last of them, and only now and then, since a sum can be large."""
        if stages and time.monotonic() >= self._shelved_at + _SECONDS_BETWEEN_SHELVINGS:
            order, block, count = self._stages[stages[-1]]
            (sums,) = self._pool.results(stages[-1:])
            assert order.shelf is not None
            order.shelf.put(block, (count, sums))
            self._shelved_at = time.monotonic()
        for stage in stages:
            del self._stages[stage]


def _together(*sums: Any) -> list[Any]:
    return list(sums)


def _only_the_seconds(result: tuple[float | None, list[Any]]) -> tuple[float | None, list[Any]]:
    seconds, _ = result
    return seconds, []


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

    return timed(partial(run_block, block) for block in blocks)


def _on_paths(share: Callable[[Any, range], Any], paths: range, context: Any) -> Any:
    return share(context, paths)


def _finish(
    finish: Callable[[Any, Any, range], Any], paths: range, deliver: Callable[[Any], Any], context: Any, added_up: Any
) -> tuple[None, list[Any]]:
    """Its own time says nothing of the block's."""
    return None, [deliver(finish(context, added_up, paths))]
