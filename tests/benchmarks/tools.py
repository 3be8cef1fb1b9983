"""Timing and reporting for the benchmarks."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import dask

import vasim


@contextmanager
def one_core():
    """Pin every thread of this process to one core, where the system allows it."""
    cores = os.sched_getaffinity(0) if Path("/proc/self/task").exists() else {0}
    _pin_threads({min(cores)})
    try:
        with dask.config.set(num_workers=1):
            yield
    finally:
        _pin_threads(cores)


def _pin_threads(cores):
    for task in Path("/proc/self/task").glob("*"):
        with suppress(ProcessLookupError):  # A thread may end meanwhile.
            os.sched_setaffinity(int(task.name), cores)


def best_times(*functions, repeats=3):
    """The least time of each function, taking them in turn so that all meet the same machine."""
    times = [[] for _ in functions]
    for _ in range(repeats):
        for function, record in zip(functions, times, strict=True):
            start = time.perf_counter()
            function()
            record.append(time.perf_counter() - start)
    return [min(record) for record in times]


def run_and_discard(study, **options):
    with tempfile.TemporaryDirectory() as folder:
        vasim.run(study, Path(folder, "cube.zarr"), **options)


class Usage(NamedTuple):
    megabytes: float
    """The peak of resident memory."""
    seconds: float
    """Of processor time."""


def usage_of(*arguments):
    """Of a vasim command. A child inherits its parent's peak, so a small one starts it."""
    starter = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], capture_output=True, check=True);"
        "usage = resource.getrusage(resource.RUSAGE_CHILDREN);"
        "print(usage.ru_maxrss, usage.ru_utime + usage.ru_stime)"
    )
    command = [sys.executable, "-c", starter, sys.executable, "-m", "vasim", *map(str, arguments)]
    peak, seconds = map(float, subprocess.check_output(command).split())
    return Usage(peak / (2**20 if sys.platform == "darwin" else 2**10), seconds)


def peak_megabytes(*arguments):
    return usage_of(*arguments).megabytes


def report(what, ratio, detail, at_least=None, at_most=None):
    verdict = ""
    if at_least is not None:
        verdict = f"target >= {at_least:g}: {'met' if ratio >= at_least else 'MISSED'}"
    if at_most is not None:
        verdict = f"target <= {at_most:g}: {'met' if ratio <= at_most else 'MISSED'}"
    print(f"  {what:<52}{ratio:8.2f}  {verdict:<24}{detail}", flush=True)
