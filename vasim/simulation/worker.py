"""How a task reaches a dask worker, and what makes that worker fit for long numerical work."""

import ctypes
import io
import multiprocessing
import os
import pickle
import platform
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any

import cloudpickle

from vasim.core.errors import ClusterError
from vasim.core.progress import hearers_of_compiling
from vasim.core.version import build

COMPILING = "vasim-compiling"
"""The topic of dask's events on which a worker says that it is."""
QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "500ms",
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
}
"""Left as they are, dask's monitors wake each process over a hundred times a second, mostly for its dashboard."""

_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3


def dask_setup(server: Any) -> None:
    """Ctrl-C reaches every process of the terminal. Only the client should act on it, and close a local cluster."""
    if multiprocessing.parent_process() is not None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)


def signature() -> str:
    """What a worker must have in common with its client."""
    return f"vasim {build()} on Python {sys.version_info.major}.{sys.version_info.minor}"


def perform(expected: str, task: Callable[..., Any], *arguments: Any) -> Any:
    if signature() != expected:
        raise ClusterError(f"a worker that joined late has {signature()}, but the run is {expected}")
    _prepare()
    return task(*arguments)


def packed(function: Callable[..., Any]) -> tuple[Callable[..., Any], list[Any]]:
    """The `function` without the futures within it, and those. It must first be given their results, in that order."""
    from distributed import Future

    places: dict[Future[Any], int] = {}

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, value: Any) -> int | None:
            return places.setdefault(value, len(places)) if type(value) is Future else None

    content = io.BytesIO()
    Pickler(content).dump(function)
    return partial(_unpack_and_call, content.getvalue(), len(places)), list(places)


def _unpack_and_call(content: bytes, inputs: int, *arguments: Any) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> Any:
            return arguments[place]

    return Unpickler(io.BytesIO(content)).load()(*arguments[inputs:])


@cache
def _prepare() -> None:
    _reuse_freed_memory()
    hearers_of_compiling.append(_tell_the_client)


def _tell_the_client() -> None:
    from distributed import get_worker

    with suppress(ValueError):  # This is no worker's thread.
        get_worker().log_event(COMPILING, {})


def _reuse_freed_memory() -> None:
    """Undo dask's default of returning memory to the system at once, by which every array is paged in afresh.

    That can double the time of a block. The new thresholds are the highest that glibc would reach by itself.
    """
    if os.environ.get("MALLOC_TRIM_THRESHOLD_") == "65536" and platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_MMAP_THRESHOLD, 2**25)
        library.mallopt(_TRIM_THRESHOLD, 2**26)
