"""One real scheduler and client against 1,000 stand-in workers, whose tasks sleep for as long as a true one takes.

The stand-ins are dask's own workers, with their own sockets, threads and heartbeats, but they share two processes.
`python -m tests.benchmarks.scale WORKERS SECONDS` runs another size.
"""

import asyncio
import logging
import resource
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
import psutil
from distributed import Client, Worker

import vasim
from tests.benchmarks.cluster import SETTINGS
from tests.benchmarks.tools import best_times, report
from tests.validation.cluster import Cluster
from vasim.api.workload import workload_of
from vasim.simulation import clusters, feeder
from vasim.simulation.jobs import Order, Planned

WORKERS = 1000
SECONDS = 300
PROCESSES = 2
BYTES_OF_A_PLAN = 100_000
"""A true one has megabytes, but here every copy would cross this machine's two cores, and not a network."""


async def stand_in(address, count):
    logging.disable(logging.WARNING)
    options = {"nthreads": 1, "host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    workers = [await Worker(address, memory_limit=0, **options) for _ in range(count)]
    for worker in workers:  # Each would otherwise poll the one process that they share.
        for name, callback in worker.periodic_callbacks.items():
            if name not in ("heartbeat", "keep-alive", "find-missing"):
                callback.stop()
    await asyncio.Event().wait()


def true_seconds_of_a_block():
    """Of the shipped study with its 15 cells."""
    workload = workload_of(vasim.load_study(vasim.example("gmmb_lapse"), {"sweep": {}}))
    job = workload.job(0)
    plan = job.assemble(job.context, *(part(job.context) for part in job.parts))
    return best_times(lambda: job.compute(plan, workload.layout.paths_of(0)))[0]


def sleeping(block_seconds):
    """One sleep for a whole task. With one for each block, 500 threads would queue for their process's lock."""

    def run_blocks(compute, paths_of, deliver, plan, blocks):
        time.sleep(len(blocks) * block_seconds)
        return block_seconds, [None] * len(blocks)

    return run_blocks


def main(workers=WORKERS, seconds=SECONDS):
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    block_seconds = true_seconds_of_a_block()
    blocks = round(workers * seconds / block_seconds)
    job = Planned(BYTES_OF_A_PLAN // 8, [], np.random.rand, None)
    order = Order(job, [range(blocks)], range, lambda *_: None)
    environment = SETTINGS | {"PYTHONPATH": str(Path(__file__).parents[2])}
    with (
        tempfile.TemporaryDirectory() as folder,
        Cluster(Path(folder), environment=environment) as cluster,
        Client(cluster.address) as client,
    ):
        arguments = (cluster.address, workers // PROCESSES)
        call = f"from tests.benchmarks.scale import asyncio, stand_in; asyncio.run(stand_in{arguments})"
        stand_ins = [cluster.start(sys.executable, "-c", call) for _ in range(PROCESSES)]
        client.wait_for_workers(workers, timeout=600)
        processes = [psutil.Process(each.pid) for each in (cluster.scheduler, *stand_ins)] + [psutil.Process()]
        tasks = []
        before, start = np.array([sum(each.cpu_times()[:2]) for each in processes]), time.perf_counter()
        with clusters.connect(client, None), patch.object(feeder, "_run_blocks", sleeping(block_seconds)):
            feeder.run_orders([order], blocks, block_seconds, client, tasks.append)
        taken = time.perf_counter() - start
        scheduler, *of_stand_ins, own = (np.array([sum(each.cpu_times()[:2]) for each in processes]) - before) / taken
    detail = f"{blocks:,} blocks of {block_seconds:.2f} s in {len(tasks):,} tasks and {taken:.0f} s"
    report(f"efficiency of {workers:,} workers", blocks * block_seconds / workers / taken, detail, at_least=0.9)
    report(
        "share of a core that the scheduler takes",
        scheduler,
        f"the client {own:.2f}, the stand-ins {sum(of_stand_ins):.2f}",
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
