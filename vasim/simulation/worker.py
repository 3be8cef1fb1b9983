"""Making a dask worker fit for long numerical tasks."""

import ctypes
import multiprocessing
import os
import platform
import signal
from collections.abc import Callable
from functools import cache
from typing import Any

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


def perform(task: Callable[..., Any], *arguments: Any) -> Any:
    _reuse_freed_memory()
    return task(*arguments)


@cache
def _reuse_freed_memory() -> None:
    """Undo dask's default of returning memory to the system at once, by which every array is paged in afresh.

    That can double the time of a block. The new thresholds are the highest that glibc would reach by itself.
    """
    if os.environ.get("MALLOC_TRIM_THRESHOLD_") == "65536" and platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_MMAP_THRESHOLD, 2**25)
        library.mallopt(_TRIM_THRESHOLD, 2**26)
