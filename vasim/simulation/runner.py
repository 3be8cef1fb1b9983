"""Running dask tasks on threads, on a local cluster, or on an existing one."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from dask import config
from dask.base import compute
from dask.delayed import Delayed
from dask.system import CPU_COUNT

from vasim.core.errors import ClusterError

if TYPE_CHECKING:
    from distributed import Client

_MOST_WORKERS = 512
_CONNECT_SECONDS = 10


def check_choice(client: "Client | str | None", workers: int | None) -> None:
    if client is not None and workers is not None:
        raise ClusterError("give a number of workers for a local cluster, or an existing cluster, not both")
    if workers is not None and not 1 <= workers <= _MOST_WORKERS:
        raise ClusterError(f"the number of workers must be between 1 and {_MOST_WORKERS}, not {workers}")


@contextmanager
def connect(client: "Client | str | None", workers: int | None) -> Iterator["Client | None"]:
    """The client to run on, or None for threads in this process. What is opened here is closed here."""
    if workers is None and not isinstance(client, str):
        yield client
        return
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        target: Any = client
        if workers is not None:
            target = stack.enter_context(
                LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    silence_logs=logging.ERROR,
                )
            )
        try:
            opened = stack.enter_context(Client(target, timeout=_CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError) as error:
            raise ClusterError(
                f"cannot reach a dask scheduler at {client}; check the address and that it is running ({error})"
            ) from None
        yield opened


def execute(tasks: Sequence[Delayed], client: "Client | None", on_done: Callable[[], None] = lambda: None) -> list[Any]:
    """Compute `tasks`, calling `on_done` as each ends. The first failure stops the rest and is raised."""
    if client is None:
        keys = {task.key for task in tasks}
        hooks = (None, None, None, lambda key, *_: on_done() if key in keys else None, None)
        # A pool of our own, so that no task is still writing once a failure has been raised.
        with ThreadPoolExecutor(config.get("num_workers", None) or CPU_COUNT) as pool:
            return list(compute(*tasks, scheduler="threads", pool=pool, callbacks=[hooks]))
    from distributed import as_completed

    futures = client.compute(list(tasks))
    try:
        for future in as_completed(futures, loop=client.loop):
            future.result()
            on_done()
        return list(client.gather(futures))
    finally:
        client.cancel(futures)
