"""Loaded by the workers of a local cluster."""

import multiprocessing
import signal
from typing import Any


def dask_setup(server: Any) -> None:
    """Ctrl-C reaches every process of the terminal. Only the client should act on it, and close the rest."""
    if multiprocessing.parent_process() is not None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
