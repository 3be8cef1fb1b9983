"""Running dask tasks on threads, on a local cluster, or on an existing one, with few in flight at a time."""

import logging
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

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

_MOST_WORKERS = 512
_CONNECT_SECONDS = 10
_WAVE = 256


class Job(NamedTuple):
    """Many `tasks` that each take one plan, which is `assemble(context, *(part(context) for part in parts))`.

    Parts and plan are tasks too, not scattered data, so that dask recomputes them if their worker dies.
    """

    context: Any
    parts: Sequence[Callable[[Any], Any]]
    assemble: Callable[..., Any]
    tasks: Iterable[Callable[[Any], Any]]
    heavy: bool = False
    """Whether the parts are the bulk of the work, and large, so that few such jobs should be under way."""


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


def run_each(functions: Sequence[Callable[[], Any]], cluster: Cluster) -> list[Any]:
    """The results of `functions`, in order."""
    results: dict[int, Any] = {}
    tasks = [partial(_numbered, number, function) for number, function in enumerate(functions)]
    with working("block", len(tasks)) as activity:

        def done(numbered: tuple[int, Any]) -> None:
            results.update([numbered])
            activity.done += 1

        run_jobs([Job(None, [], _itself, tasks)], cluster, done)
    return [results[number] for number in range(len(tasks))]


def run_jobs(jobs: Iterable[Job], cluster: Cluster, on_done: Callable[[Any], None]) -> None:
    """Run every task, passing each result to `on_done`. The first failure stops the rest and is raised."""
    if cluster is None:
        _on_threads(jobs, on_done)
    else:
        _on_cluster(jobs, cluster, on_done)


def _numbered(number: int, function: Callable[[], Any], plan: None) -> tuple[int, Any]:
    return number, function()


def _itself(value: Any) -> Any:
    return value


def _on_threads(jobs: Iterable[Job], on_done: Callable[[Any], None]) -> None:
    """One small graph after another. The plan of a job that spans two is carried over."""
    threads = config.get("num_workers", None) or CPU_COUNT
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
            parts = [delayed(partial(part, job.context))() for part in job.parts]
            plan = delayed(partial(job.assemble, job.context))(*parts)
            for task in job.tasks:
                if len(wave) == _WAVE:
                    plan = delayed(partial(_itself, flush(plan)))()
                wave.append(delayed(task, pure=False)(plan))
            if job.heavy or count % (4 * threads) == 0:
                flush()
        flush()


def _on_cluster(jobs: Iterable[Job], client: "Client", on_done: Callable[[Any], None]) -> None:
    from distributed import KilledWorker, as_completed

    def submit(name: str, function: Callable[..., Any], *arguments: "Future[Any]") -> "Future[Any]":
        # Every task is idempotent, so one that fails on a passing fault can simply be tried again.
        return client.submit(worker.perform, function, *arguments, key=f"{name}-{uuid.uuid4().hex}", retries=2)

    def futures() -> Iterator[tuple["Future[Any]", int]]:
        for job in jobs:
            plan = None
            for task in job.tasks:
                if plan is None:
                    context = submit("study", partial(_itself, job.context))
                    plan = submit(
                        "plan", job.assemble, context, *(submit("surface", part, context) for part in job.parts)
                    )
                yield submit("block", task, plan), len(job.parts) if job.heavy else 1

    pending = futures()
    running: dict[Future[Any], int] = {}
    finished = as_completed(loop=client.loop, with_results=True)
    try:
        while True:
            # Asked afresh each time, so that workers who join late are fed too.
            room = 3 * sum(client.nthreads().values()) + 8
            while sum(running.values()) < room and (following := next(pending, None)):
                running.update([following])
                finished.add(following[0])
            if not running:
                return
            for future, result in finished.next_batch():
                if future.status != "finished":
                    future.result()
                del running[future]
                on_done(result)
    except KilledWorker as error:
        raise ClusterError(f"a task killed every worker that ran it, most likely for want of memory: {error}") from None
    except (CancelledError, OSError) as error:
        raise ClusterError(f"the cluster was lost ({error!r}); run the same study again to go on") from None
    finally:
        if client.status == "running":
            client.cancel(list(running))
