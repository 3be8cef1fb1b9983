"""Scaling on local worker processes, and what dask and storage cost."""

import tempfile
import time
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from distributed import Client

import vasim
from tests.benchmarks.tools import peak_megabytes, report, run_and_discard
from tests.validation.cluster import Cluster
from vasim.simulation.block import simulate_block

PATHS = 5_500_000
ROUNDS = 5
"""On a shared machine the same work takes up to a third longer in one round than in another."""
SETTINGS = {"DASK_CONFIG": str(Path(__file__).parents[2] / "deploy/dask.yaml")}


class Timing(NamedTuple):
    """In seconds: on the clock, and of processor time in the kernels."""

    run: float
    kernels: float


def logging_its_time(log):
    """`simulate_block`, noting the processor time that it takes on the worker; the rest of a run is overhead."""

    def simulate(plan, paths):
        start = time.thread_time()
        block = simulate_block(plan, paths)
        with log.open("a") as file:
            print(time.thread_time() - start, file=file)
        return block

    return simulate


def timed(study, workers):
    with (
        tempfile.TemporaryDirectory() as folder,
        Cluster(Path(folder), environment=SETTINGS) as cluster,
        Client(cluster.address) as client,
    ):
        for _ in range(workers):
            cluster.worker()
        run_and_discard(study.override({"simulation.paths": 100_000}), client=client)
        log, start = Path(folder, "times.txt"), time.perf_counter()
        with patch("vasim.api.workload.simulate_block", logging_its_time(log)):
            vasim.run(study, Path(folder, "cube.zarr"), client=client)
        return Timing(time.perf_counter() - start, sum(map(float, log.read_text().split())))


def scaling():
    study = vasim.load_study(vasim.example("gmmb_lapse"), {"sweep": {}, "simulation.paths": PATHS})
    rounds = [(timed(study, 1), timed(study, 2)) for _ in range(ROUNDS)]
    one, two = map(min, zip(*rounds, strict=True))
    each = ", ".join(f"{first.run / second.run:.2f}" for first, second in rounds)
    detail = f"{two.run:.0f} s against {one.run:.0f}; by round {each}"
    report("two workers: times as fast as one", one.run / two.run, detail, at_least=1.85)
    report("the most that the kernels' own times allow", 2 * one.kernels / two.kernels, "the cores share a cache")
    detail = f"{1 - two.kernels / two.run / 2:.3f} with two workers, who share their cores with the scheduler"
    report("share of dask, storage and pricing", 1 - one.kernels / one.run, detail, at_most=0.1)


def main():
    scaling()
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
