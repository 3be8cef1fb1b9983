"""Running dask tasks on threads, on a local cluster, or on an existing one, with few in flight at a time."""

import logging
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sized
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial, reduce
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeVar

from dask import config
from dask.base import compute
from dask.delayed import Delayed, delayed
from dask.system import CPU_COUNT

from vasim.core.errors import ClusterError
from vasim.core.notices import warn
from vasim.core.progress import working
from vasim.simulation import worker

if TYPE_CHECKING:
    from distributed import Client, Future

Cluster: TypeAlias = "Client | None"
"""None stands for threads in this process."""

_Sum = TypeVar("_Sum")

_MOST_WORKERS = 512
_CONNECT_SECONDS = 10
_WAVE = 256


class Job(NamedTuple):
    """Many `tasks` that each take one plan, which is `assemble(context, *(part(context) for part in parts))`.

    Parts and plan are tasks too, not scattered data, so that dask recomputes them if their worker dies.
    """

    context: Any
    parts: Iterable[Callable[[Any], Any]]
    assemble: Callable[..., Any]
    tasks: Iterable[Callable[[Any], Any]]
    add: Callable[[Any, Any], Any] | None = None
    """With it the parts are the bulk of the work. They may be any number, and `assemble` gets only their sum."""


def check_choice(client: "Client | str | None", workers: int | None) -> None:
    if not (client is None or isinstance(client, str) or hasattr(client, "run_on_scheduler")):
        raise ClusterError(f"client must be a dask Client or a scheduler's address, not a {type(client).__name__}")
    if client is not None and workers is not None:
        raise ClusterError("give a number of workers for a local cluster, or an existing cluster, not both")
    if workers is not None and not 1 <= workers <= _MOST_WORKERS:
        raise ClusterError(f"the number of workers must be between 1 and {_MOST_WORKERS}, not {workers}")


@contextmanager
def connect(client: "Client | str | None", workers: int | None) -> Iterator[Cluster]:
    """The cluster to run on. What is opened here is closed here."""
    check_choice(client, workers)
    if workers is None and not isinstance(client, str):
        yield client
        return
    from distributed import Client, LocalCluster, Security

    if str(client).startswith("tls://") and Security().get_connection_args("client")["ssl_context"] is None:
        raise ClusterError(f"cannot reach a dask scheduler at {client} without TLS keys in dask's configuration")
    with ExitStack() as stack:
        target: Any = client
        if workers is not None:
            stack.enter_context(config.set(worker.QUIET))
            local = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
                preload=[worker.__name__],
            )
            target = stack.enter_context(local)
        try:
            opened = stack.enter_context(Client(target, timeout=_CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError, TypeError) as error:
            raise ClusterError(
                f"cannot reach a dask scheduler at {client}; check the address and that it is running ({error})"
            ) from None
        yield opened


def check_cluster(cluster: Cluster, build: str, probe: Callable[[], str | None]) -> None:
    """Make sure that the scheduler and each worker run this `build` of vasim, and that `probe` finds no fault."""
    if cluster is None:
        return

    def their_build() -> str:
        # This travels by value, so that it runs where vasim is missing.
        import importlib

        try:
            return str(importlib.import_module("vasim.core.version").build())
        except ImportError:
            return "none"

    builds = {"the scheduler": cluster.run_on_scheduler(their_build)}
    builds |= {f"worker {address}": found for address, found in cluster.run(their_build, on_error="ignore").items()}
    for who, found in builds.items():
        if found != build:
            has = "no vasim" if found == "none" else f"vasim {found}"
            raise ClusterError(f"{who} has {has}, but this is {build}; install the same one there and restart it")
    for address, fault in cluster.run(probe, on_error="ignore").items():
        if fault:
            raise ClusterError(f"worker {address} {fault}")
    if len(builds) == 1:
        warn("the cluster has no workers yet; the run starts when one joins")


def run_each(functions: Iterable[Callable[[], Any]], cluster: Cluster) -> Iterator[Any]:
    """The results of `functions`, in order. Only a few are taken ahead of the result that is asked for."""
    with ExitStack() as stack:
        activity = stack.enter_context(working("block", len(functions) if isinstance(functions, Sized) else 1))
        if cluster is None:
            pool = stack.enter_context(ThreadPoolExecutor(_threads()))
            results = _in_order(functions, pool.submit, lambda: 2 * _threads())
        else:
            stack.enter_context(_explaining_failures())
            results = _in_order(functions, partial(_submit, cluster, "block"), partial(_room, cluster))
        for result in stack.enter_context(closing(results)):
            activity.done += 1
            yield result


def _in_order(
    functions: Iterable[Callable[[], Any]], submit: Callable[[Callable[[], Any]], Any], room: Callable[[], int]
) -> Generator[Any]:
    under_way: deque[Any] = deque()
    most = room()
    try:
        for function in functions:
            under_way.append(submit(function))
            while len(under_way) >= most:
                yield under_way.popleft().result()
                most = room()
        while under_way:
            yield under_way.popleft().result()
    finally:
        for future in under_way:
            with suppress(Exception):  # The cluster may have gone.
                future.cancel()


def _sum_in_pairs(parts: Iterable[_Sum], add: Callable[[_Sum, _Sum], _Sum]) -> _Sum:
    """In an order that depends on their number alone, while holding no more sums than its logarithm."""
    sums: list[_Sum] = []
    for count, part in enumerate(parts, 1):
        sums.append(part)
        while count % 2 == 0:
            sums[-2:] = [add(*sums[-2:])]
            count //= 2
    return reduce(add, sums)


def _threads() -> int:
    return int(config.get("num_workers", None) or CPU_COUNT)


def _room(client: "Client") -> int:
    """For tasks under way. It is asked afresh each time, so that workers who join late are fed too."""
    return int(3 * sum(client.nthreads().values()) + 8)


def _submit(client: "Client", name: str, function: Callable[..., Any], *arguments: "Future[Any]") -> "Future[Any]":
    """Every task is idempotent, so one that fails on a passing fault can simply be tried again."""
    return client.submit(worker.perform, function, *arguments, key=f"{name}-{uuid.uuid4().hex}", retries=2)


@contextmanager
def _explaining_failures() -> Iterator[None]:
    from distributed import KilledWorker

    try:
        yield
    except KilledWorker as error:
        raise ClusterError(f"a task killed every worker that ran it, most likely for want of memory: {error}") from None
    except (CancelledError, OSError) as error:
        raise ClusterError(f"the cluster was lost ({error!r}); run the same study again to go on") from None


def run_jobs(jobs: Iterable[Job], cluster: Cluster, on_done: Callable[[Any], None]) -> None:
    """Run every task, passing each result to `on_done`. The first failure stops the rest and is raised."""
    if cluster is None:
        _on_threads(jobs, on_done)
    else:
        _on_cluster(jobs, cluster, on_done)


def _itself(value: Any) -> Any:
    return value


def _on_threads(jobs: Iterable[Job], on_done: Callable[[Any], None]) -> None:
    """One small graph after another. The plan of a job that spans two is carried over."""
    threads = _threads()
    # A pool of our own, so that no task is still writing once a failure has been raised.
    with ThreadPoolExecutor(threads) as pool:

        def flush(*carried: Delayed) -> Any:
            keys = {task.key for task in wave}
            hooks = (None, None, None, lambda key, result, *_: on_done(result) if key in keys else None, None)
            results = compute(*carried, *wave, scheduler="threads", pool=pool, callbacks=[hooks])
            wave.clear()
            return results[0] if carried else None

        wave: list[Delayed] = []
        for count, job in enumerate(jobs, 1):
            bound = (partial(part, job.context) for part in job.parts)
            if job.add:
                with closing(_in_order(bound, pool.submit, lambda: threads + 1)) as results:
                    bound = (partial(_itself, total) for total in [_sum_in_pairs(results, job.add)])
            parts = [delayed(part)() for part in bound]
            plan = delayed(partial(job.assemble, job.context))(*parts)
            for task in job.tasks:
                if len(wave) == _WAVE:
                    plan = delayed(partial(_itself, flush(plan)))()
                wave.append(delayed(task, pure=False)(plan))
            if job.add or count % (4 * threads) == 0:
                flush()
        flush()


def _on_cluster(jobs: Iterable[Job], client: "Client", on_done: Callable[[Any], None]) -> None:
    from distributed import as_completed

    submit = partial(_submit, client)
    # For each future, whether it is a task, whose result is wanted here, and not a part.
    running: dict[Future[Any], bool] = {}
    finished = as_completed(loop=client.loop)
    room = _room(client)

    def wait_for_some() -> None:
        batch = finished.next_batch()
        wanted = [future for future in batch if running.pop(future) or future.status in ("error", "cancelled")]
        for result in client.gather(wanted):
            on_done(result)

    def start(future: "Future[Any]", is_wanted: bool) -> "Future[Any]":
        nonlocal room
        running[future] = is_wanted
        finished.add(future)
        while len(running) >= room:
            wait_for_some()
            room = _room(client)
        return future

    def plan_of(job: Job) -> "Future[Any]":
        context = submit("study", partial(_itself, job.context))
        if job.add is None:
            return submit("plan", job.assemble, context, *(submit("surface", part, context) for part in job.parts))
        shares = (start(submit("share", part, context), is_wanted=False) for part in job.parts)
        return submit("plan", job.assemble, context, _sum_in_pairs(shares, partial(submit, "sum", job.add)))

    try:
        with _explaining_failures():
            for job in jobs:
                plan = None
                for task in job.tasks:
                    if plan is None:
                        plan = plan_of(job)
                    start(submit("block", task, plan), is_wanted=True)
            while running:
                wait_for_some()
    finally:
        if client.status == "running":
            client.cancel(list(running))
