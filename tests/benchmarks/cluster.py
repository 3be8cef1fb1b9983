"""Scaling on local worker processes, and what dask and storage cost."""

import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import psutil
from distributed import Client

import vasim
from tests.benchmarks.tools import peak_megabytes, report, run_and_discard
from tests.validation.cluster import Cluster
from vasim.api.work import work_of
from vasim.simulation.block import simulate_block

PATHS = 3_500_000


def timed(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def logging_its_time(log):
    """`simulate_block`, noting the processor time that it takes on the worker; the rest of a run is overhead."""

    def simulate(plan, paths):
        start = time.thread_time()
        block = simulate_block(plan, paths)
        with log.open("a") as file:
            print(time.thread_time() - start, file=file)
        return block

    return simulate


def main():
    study = vasim.load_study(vasim.example("gmmb_lapse"), {"sweep": {}, "simulation.paths": PATHS})
    small, blocks, seconds = study.override({"simulation.paths": 50_000}), work_of(study).layout.blocks, []
    run_and_discard(small)
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster, Client(cluster.address) as client:
        scheduler = psutil.Process(cluster.scheduler.pid)
        for workers in (1, 2):
            cluster.worker()
            run_and_discard(small, client=client)
            before = sum(scheduler.cpu_times()[:2])
            with patch("vasim.api.work.simulate_block", logging_its_time(Path(folder, f"{workers}.txt"))):
                seconds.append(timed(lambda: run_and_discard(study, client=client)))
        bare = sum(map(float, Path(folder, "1.txt").read_text().split()))
        after = sum(scheduler.cpu_times()[:2])
        time.sleep(5)
        idle = (sum(scheduler.cpu_times()[:2]) - after) / 5
        per_task = (after - before - idle * seconds[-1]) / blocks
    one, two = seconds
    report("two workers: times as fast as one", one / two, f"{two:.0f} s against {one:.0f}", at_least=1.8)
    report("share of dask, storage and pricing", 1 - bare / one, f"{bare:.0f} s in the kernels", at_most=0.1)
    detail = f"{1e3 * per_task:.1f} ms of the scheduler for a task of {1e3 * one / blocks:.0f} ms"
    report("workers that one scheduler can feed", one / blocks / per_task, detail)
    with tempfile.TemporaryDirectory() as folder:
        settings = [
            "sweep={}",
            "simulation.paths=10_000_000",
            "simulation.steps_per_year=12",
            "behaviours={hold={type='static'}}",
            "hedges.delta_optimal.assumes=hold",
        ]
        arguments = [part for setting in settings for part in ("--set", setting)]
        peak = peak_megabytes("run", vasim.example("gmmb_lapse"), "--out", f"{folder}/cube.zarr", *arguments)
    report("10 million paths and their summary: gigabytes", peak / 1e3, "", at_most=1)
