"""Where tasks run: on threads of this process, or on a dask cluster. A task's arguments may be earlier tasks."""

import asyncio
import math
import queue
import time
import uuid
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from dask import config
from dask.system import CPU_COUNT
from dask.utils import parse_timedelta

from vasim.core.errors import ClusterError
from vasim.core.notices import warn
from vasim.core.progress import say_that_it_compiles
from vasim.simulation import worker
from vasim.simulation.clusters import Cluster, explaining_failures

if TYPE_CHECKING:
    from distributed import Client

WORKER_TIMEOUT = "vasim.worker-timeout"
"""The key in dask's configuration that says how long to wait once every worker has gone."""
_USUAL_WORKER_TIMEOUT = "10 minutes"
_SECONDS_BETWEEN_COUNTS = 2.0
_SECONDS_AHEAD = 20.0
"""Of work for each thread, kept in flight. An adaptive cluster asks for a thread for every 5 seconds that it sees."""
_BLOCKS_AHEAD_ON_THREADS = 256


class Pool(ABC):
    """It knows the tasks that have been started and not yet seen to finish."""

    threads: int
    """At least 1."""
    is_a_cluster: bool

    def __init__(self) -> None:
        self.under_way: set[Any] = set()
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

    @abstractmethod
    def submit(self, name: str, function: Callable[..., Any], *arguments: Any, is_brief: bool = False) -> Any:
        """A future, which nobody waits for. The task is forgotten once nothing refers to it.

        One that `is_brief` goes ahead of those that are waiting their turn.
        """

    def submit_each(self, name: str, function: Callable[..., Any], plan: Any, items: Sequence[Any]) -> list[Any]:
        """A future of `function(plan, item)` for each item."""
        return [self.submit(name, function, plan, item) for item in items]

    @abstractmethod
    def room(self, task_seconds: float, is_large: bool) -> int:
        """How many such tasks should be under way. `is_large` says that each holds much memory."""

    @abstractmethod
    def results(self, finished: Sequence[Any]) -> list[Any]:
        """The first failure among them is raised."""

    @abstractmethod
    def has_failed(self, finished: Any) -> bool: ...

    @abstractmethod
    def close(self) -> None: ...

    def watch(self, future: Any) -> Any:
        self.under_way.add(future)
        future.add_done_callback(self._finished.put)
        return future

    def wait(self) -> list[Any]:
        """Until some of those that are watched have finished. A failure among them is raised."""
        finished: list[Any] = []
        while not finished:
            self._look_after()
            with suppress(queue.Empty):  # A wait without an end could not be interrupted on Windows.
                finished.append(self._finished.get(timeout=0.5))
        while not self._finished.empty():
            finished.append(self._finished.get())
        self.under_way.difference_update(finished)
        self.results([each for each in finished if self.has_failed(each)])
        return finished

    def _look_after(self) -> None:  # noqa: B027
        pass


class _Threads(Pool):
    is_a_cluster = False

    def __init__(self) -> None:
        super().__init__()
        self.threads = int(config.get("num_workers", None) or CPU_COUNT)
        self._executor = futures.ThreadPoolExecutor(self.threads)

    def submit(self, name: str, function: Callable[..., Any], *arguments: Any, is_brief: bool = False) -> Any:
        future: futures.Future[Any] = futures.Future()
        self._start_when_ready([future, function, *arguments], is_brief)
        return future

    def _start_when_ready(self, task: list[Any], is_brief: bool, _: Any = None) -> None:
        for argument in task[2:]:
            if isinstance(argument, futures.Future) and not argument.done():
                argument.add_done_callback(partial(self._start_when_ready, task, is_brief))
                return
        if is_brief:
            self._perform(task)
            return
        with suppress(RuntimeError):  # The pool has been closed.
            self._executor.submit(self._perform, task)

    @staticmethod
    def _perform(task: list[Any]) -> None:
        future, function, *arguments = task
        task.clear()  # Earlier futures still refer to the list, and would keep each other's results alive.
        try:
            result = function(*(each.result() if isinstance(each, futures.Future) else each for each in arguments))
        except BaseException as error:
            future.set_exception(error)
            return
        del arguments  # Brief tasks that wait for this one run within the next line.
        future.set_result(result)

    def room(self, task_seconds: float, is_large: bool) -> int:
        return self.threads + 1 if is_large else _BLOCKS_AHEAD_ON_THREADS

    def results(self, finished: Sequence[Any]) -> list[Any]:
        return [each.result() for each in finished]

    def has_failed(self, finished: Any) -> bool:
        return finished.exception() is not None

    def close(self) -> None:
        """It waits, so that no task is still writing once a failure has been raised."""
        self._executor.shutdown(cancel_futures=True)


class _Workers(Pool):
    """Every task is idempotent, so one that fails on a passing fault is simply tried again."""

    is_a_cluster = True

    def __init__(self, client: "Client") -> None:
        super().__init__()
        self._client = client
        self._perform = partial(worker.perform, worker.signature())
        self._submitted = 0
        self._futures: weakref.WeakSet[Any] = weakref.WeakSet()
        self._counted_at = -math.inf
        self._last_had_workers: float | None = None
        self._look_after()
        client.subscribe_topic(worker.COMPILING, lambda _: say_that_it_compiles())

    def submit(self, name: str, function: Callable[..., Any], *arguments: Any, is_brief: bool = False) -> Any:
        """A future anywhere within the `function` is an input too, and has become its result when that is called."""
        key = (f"{name}-{uuid.uuid4().hex}", 0)
        call, inputs = worker.packed(function)
        # A sum that is resumed can have hundreds of megabytes, and dask would warn of it.
        with config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
            future = self._client.submit(
                self._perform, call, *inputs, *arguments, key=key, retries=2, priority=int(is_brief)
            )
        self._futures.add(future)
        return future

    def submit_each(self, name: str, function: Callable[..., Any], plan: Any, items: Sequence[Any]) -> list[Any]:
        """Dask spreads a large group of tasks evenly only if it has few inputs, so each plan has a group of its own."""
        group = f"{name}-{plan.key[0].rpartition('-')[2]}"
        keys = [(group, self._submitted + number) for number in range(len(items))]
        self._submitted += len(items)
        found = list(
            self._client.map(partial(self._perform, function), [plan] * len(items), items, key=keys, retries=2)
        )
        self._futures.update(found)
        return found

    def room(self, task_seconds: float, is_large: bool) -> int:
        least = 4 * self.threads + 8
        return max(least, min(math.ceil(_SECONDS_AHEAD * self.threads / task_seconds), 4 * least))

    def results(self, finished: Sequence[Any]) -> list[Any]:
        """A result can be lost with its worker even now, and is then waited for as any task is."""
        if not finished:
            return []

        async def gather() -> Any:
            return await self._client.gather(list(finished), asynchronous=True)

        gathering = asyncio.run_coroutine_threadsafe(gather(), self._client.loop.asyncio_loop)  # type: ignore[union-attr]
        try:
            while not futures.wait([gathering], timeout=0.5).done:
                self._look_after()
            return list(gathering.result())
        finally:
            gathering.cancel()

    def has_failed(self, finished: Any) -> bool:
        return finished.status in ("error", "cancelled")

    def _look_after(self) -> None:
        """Count the workers now and then, so that those who join are fed, and so that it is said when all have gone."""
        now = time.monotonic()
        if now < self._counted_at + _SECONDS_BETWEEN_COUNTS:
            return
        if self._client.status != "running":
            raise OSError(f"the connection to the scheduler is {self._client.status}")
        threads = sum(self._client.nthreads().values())
        self._counted_at = time.monotonic()
        self.threads = max(threads, 1)
        if threads:
            self._last_had_workers = now
        if threads or self._last_had_workers is None:  # The first workers may wait in a queue for hours.
            return
        stated = config.get(WORKER_TIMEOUT, _USUAL_WORKER_TIMEOUT)
        patience = math.inf if stated == "never" else parse_timedelta(stated)
        if now - self._last_had_workers > patience:
            raise ClusterError(
                f"the cluster has had no workers for {patience:g} seconds, as happens after a job's wall time; "
                "start some, and run the same study again to go on"
            )
        how_long = "" if stated == "never" else f" up to {patience:g} seconds"
        warn(f"the cluster has no workers left; waiting{how_long} for one to join")

    def close(self) -> None:
        """Unfinished work is only released. To cancel the input of a sum can cut a client off its scheduler."""
        if self._client.status == "running":
            with suppress(Exception):  # The scheduler may have gone meanwhile.
                self._client.unsubscribe_topic(worker.COMPILING)
                for future in list(self._futures) if self.under_way else ():
                    future.release()


@contextmanager
def pool_on(cluster: Cluster) -> Iterator[Pool]:
    """What is still under way when it closes is stopped."""
    if cluster is None:
        with closing(_Threads()) as threads:
            yield threads
        return
    with explaining_failures(), closing(_Workers(cluster)) as workers:
        yield workers
