"""Whatever befalls a run on a real cluster, the cube ends with the same bits as an undisturbed one."""

import os
import resource
import shutil
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple
from functools import partial
from pathlib import Path

import pytest
import xarray as xr
from distributed import Client, LocalCluster

import vasim
from tests.validation.cluster import BIN, Cluster, wait_for
from vasim.simulation import feeder
from vasim.simulation.jobs import Order, Planned, itself

ROOT = Path(__file__).parents[2]
FILE = vasim.example("gmmb_lapse")
SETTINGS = {"simulation.paths": 250_000, "contract.fee.barrier": 140}
BLOCKS = 9


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return vasim.run(vasim.load_study(FILE, SETTINGS), tmp_path_factory.mktemp("undisturbed")).load()


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path) as found:
        yield found


def start_run(cluster, *where, **options):
    settings = [word for key, value in SETTINGS.items() for word in ("--set", f"{key}={value}")]
    return cluster.start(
        BIN / "vasim",
        "run",
        FILE,
        "--out",
        "cube.zarr",
        *settings,
        *(where or ["--scheduler", cluster.address]),
        **options,
    )


def receipts(cluster):
    return {
        path.name: path.stat().st_mtime_ns for path in (cluster.folder / "cube.zarr/progress/blocks").glob("[0-9]*")
    }


def assert_finishes(client, cluster, undisturbed):
    assert client.wait(120) == 0, client.log.read_text()
    assert astuple(vasim.status(cluster.folder / "cube.zarr"))[2:] == (BLOCKS, BLOCKS, 0, 0, None, None)
    xr.testing.assert_identical(vasim.open_results(cluster.folder / "cube.zarr").load(), undisturbed)


def assert_fails(client, message):
    assert client.wait(120) == 2, client.log.read_text()
    assert message in client.log.read_text()
    assert "Traceback" not in client.log.read_text()


def test_the_only_worker_is_killed_with_its_surfaces_and_another_joins_late(cluster, undisturbed):
    first, client = cluster.worker(), start_run(cluster)
    wait_for(lambda: receipts(cluster))
    first.kill()
    assert len(receipts(cluster)) < BLOCKS
    cluster.worker()
    assert_finishes(client, cluster, undisturbed)


def test_a_run_waits_for_its_first_workers(cluster, undisturbed):
    client = start_run(cluster)
    wait_for(lambda: "no workers yet" in client.log.read_text())
    cluster.worker(), cluster.worker()
    assert_finishes(client, cluster, undisturbed)


def test_a_run_without_workers_says_so_and_ends_and_can_go_on(cluster, undisturbed):
    only, client = cluster.worker(), start_run(cluster, environment={"DASK_VASIM__WORKER_TIMEOUT": "5s"})
    wait_for(lambda: receipts(cluster))
    only.kill()
    assert_fails(client, "has had no workers for 5 seconds")
    assert "no workers left" in client.log.read_text()
    assert_finishes(start_run(cluster, "--set", "simulation.seed=1"), cluster, undisturbed)


BOOK = {"book.synthetic.policies": 300, "pricing.paths": 8192, "simulation.paths": 6144, "simulation.horizon": 10}
HEDGED = {"simulation.horizon": 5, "hedges": {"delta": {"type": "delta", "assumes": "best_estimate"}}}
COMMANDS = {
    "price": (vasim.price, "book", BOOK),
    "greeks": (vasim.greeks, "book", BOOK),
    "reserve": (partial(vasim.reserve, by_policy=True), "book", BOOK),
    "stress": (vasim.stress, "book", BOOK | {"stress.shocks": {"down": {"lapse": 0.5}}}),
    "the fit of a contract": (vasim.run, "retail_glwb", HEDGED | {"simulation.paths": 4096}),
    "the fit of a book": (vasim.run, "book", HEDGED | {"book.synthetic.policies": 12, "simulation.paths": 200}),
}


@pytest.mark.parametrize(("function", "example", "keys"), COMMANDS.values(), ids=COMMANDS)
def test_every_command_survives_a_killed_worker(cluster, function, example, keys):
    study = vasim.load_study(vasim.example(example), keys)
    undisturbed = function(study)
    first = cluster.worker()
    with Client(cluster.address) as client, ThreadPoolExecutor(1) as pool:
        running = pool.submit(function, study, client=client)
        wait_for(lambda: any(client.has_what().values()) and any(client.processing().values()))
        first.kill()
        assert not running.done()
        cluster.worker()
        xr.testing.assert_identical(running.result(300), undisturbed)


def test_a_cube_that_workers_hold_is_made_again_when_one_is_killed(cluster, monkeypatch):
    """It dies between the last block and the first statistic, with the whole cube in its memory."""
    study = vasim.load_study(vasim.example("book"), BOOK)
    undisturbed = vasim.reserve(study, by_policy=True)
    monkeypatch.setattr("vasim.api.running._MOST_BYTES_GATHERED", 0)
    first = cluster.worker()

    def progress(done, total):
        if done == total:
            first.kill()
            cluster.worker()

    found = vasim.reserve(study, by_policy=True, client=cluster.address, progress=progress)
    assert first.poll() is not None
    xr.testing.assert_identical(found, undisturbed)


def test_an_adaptive_cluster_grows():
    """Its workers are threads, and its blocks sleep."""
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}
    order = Order(Planned(None, [], itself, lambda *_: time.sleep(0.1)), [range(3000)], range, lambda *_: None)
    sizes = []
    with LocalCluster(n_workers=0, threads_per_worker=1, **options) as adaptive, Client(adaptive) as client:
        adaptive.adapt(maximum=24, interval="200ms")
        feeder.run_orders([order], 3000, 0.1, client, lambda _: sizes.append(len(adaptive.workers)))
    assert max(sizes) == 24


def test_the_client_is_killed_and_restarted(cluster, undisturbed):
    cluster.worker()
    client = start_run(cluster)
    wait_for(lambda: len(receipts(cluster)) >= 2)
    client.kill()
    client.wait()
    before = receipts(cluster)
    with pytest.raises(vasim.CubeError, match="unfinished"):
        vasim.summary(cluster.folder / "cube.zarr")
    assert_finishes(start_run(cluster), cluster, undisturbed)
    assert before.items() < receipts(cluster).items()


def test_the_scheduler_is_killed(cluster, undisturbed):
    cluster.worker()
    client = start_run(cluster)
    wait_for(lambda: receipts(cluster))
    cluster.scheduler.kill()
    assert client.wait(120) == 2
    assert "the cluster was lost" in client.log.read_text()
    assert_finishes(start_run(cluster, "--workers", "1"), cluster, undisturbed)


def test_writes_fail_and_then_a_chunk_is_truncated(cluster, undisturbed):
    worker, client = cluster.worker(), start_run(cluster)
    wait_for(lambda: receipts(cluster))
    resource.prlimit(worker.pid, resource.RLIMIT_FSIZE, (100_000, resource.RLIM_INFINITY))
    assert_fails(client, "cannot be written: File too large")
    resource.prlimit(worker.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    assert_finishes(start_run(cluster), cluster, undisturbed)
    os.truncate(cluster.folder / "cube.zarr/loss/c/0/0/3", 1000)
    assert cluster.start(BIN / "vasim", "status", "cube.zarr").wait(60) == 1
    assert_finishes(start_run(cluster), cluster, undisturbed)


@pytest.mark.parametrize(
    "where", [("--workers", "2"), ("--set", "simulation.seed=1")], ids=["local cluster", "threads"]
)
def test_ctrl_c_stops_cleanly(cluster, undisturbed, where):
    client = start_run(
        cluster,
        *where,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    wait_for(lambda: receipts(cluster))
    os.killpg(client.pid, signal.SIGINT)
    assert client.wait(60) == 130
    assert "Stopped" in client.log.read_text()
    assert "Traceback" not in client.log.read_text()
    assert vasim.status(cluster.folder / "cube.zarr").writer is None
    assert_finishes(start_run(cluster, *where), cluster, undisturbed)


def test_a_worker_with_another_vasim_is_refused_before_any_work(cluster):
    shutil.copytree(ROOT / "vasim", cluster.folder / "other/vasim", ignore=shutil.ignore_patterns("__pycache__"))
    (cluster.folder / "other/vasim/extra.py").write_text("changed = True\n")
    cluster.worker(environment={"PYTHONPATH": str(cluster.folder / "other")})
    assert_fails(start_run(cluster), "install the same one there")
    assert not (cluster.folder / "cube.zarr").exists()


def test_a_worker_that_cannot_reach_the_store_is_refused_before_any_work(cluster):
    cluster.worker()
    # A store in memory is one that only the client's own process can see.
    client = cluster.start(BIN / "vasim", "run", FILE, "--out", "memory://cube.zarr", "--scheduler", cluster.address)
    assert_fails(client, "use a folder that every worker mounts")


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_over_tls(tmp_path, undisturbed):
    subprocess.run([ROOT / "deploy/tls.sh", tmp_path / "keys"], check=True)
    lines = (line.removeprefix("export ").split("=") for line in (tmp_path / "keys/env").read_text().splitlines())
    keys = {name: value.strip("'") for name, value in lines}
    with Cluster(tmp_path, "tls", keys) as cluster:
        cluster.worker()
        assert_finishes(start_run(cluster), cluster, undisturbed)
        cluster.environment = dict(os.environ)
        assert_fails(start_run(cluster), "cannot reach a dask scheduler")
