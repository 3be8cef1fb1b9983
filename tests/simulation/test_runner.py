"""How work is cut into tasks, and what is said of a cluster that cannot do it. Workers here are threads."""

import operator
import threading
import time
from functools import partial

import dask
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_worker
from distributed import versions as dask_versions
from fsspec.implementations.local import LocalFileSystem

import vasim
from tests.helpers import gmmb
from vasim.simulation import pools, runner, worker
from vasim.simulation.jobs import Order, Planned, Summed, itself
from vasim.simulation.runner import blocks_to_a_task

ON_LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}
SMALL = gmmb(simulation__paths=50, contract__term=1)


@pytest.fixture
def client():
    with LocalCluster(n_workers=1, threads_per_worker=1, **ON_LOOPBACK) as cluster, Client(cluster) as opened:
        yield opened


def delivered(job, runs, cluster, block_seconds=1e-3):
    found = []
    order = Order(job, runs, lambda block: range(block, block + 1), lambda *pair: pair)
    runner.run_orders([order], sum(map(len, runs)), block_seconds, cluster, int, found.append)
    return sorted(found)


def test_tasks_grow_with_the_cluster_and_shrink_towards_the_end():
    many = 10**6
    assert blocks_to_a_task(2, 0.4, many, many) == 5
    assert blocks_to_a_task(1000, 0.4, many, many) == 50
    assert blocks_to_a_task(1000, 0.4, many, 60_000) == 20
    assert blocks_to_a_task(1000, 0.4, many, 100) == 12
    assert blocks_to_a_task(2, 0.4, many, 3) == 1
    assert blocks_to_a_task(1000, 0.4, 2000, 2000) == 2
    assert blocks_to_a_task(1000, 600, many, many) == 1


def test_each_block_is_delivered_once_in_far_fewer_tasks(client):
    runs = [range(3), range(10, 5000)]
    job = Planned(7, [partial(operator.add, 1)], operator.mul, lambda plan, paths: plan + paths[0])
    assert delivered(job, runs, client) == [(block, 56 + block) for run in runs for block in run]
    assert client.cluster.workers[0].state.executed_count < 50


def test_a_sum_has_the_same_bits_in_one_task_a_block_or_in_many(client):
    shares = [lambda _, paths, number=number: 0.1 * 3.0**number + paths[0] for number in range(37)]
    job = Summed(None, shares.copy, 37, operator.add, lambda _, total, __: total)
    share_by_share = delivered(job, [range(2)], None)
    assert delivered(job, [range(2)], client) == share_by_share
    before = client.cluster.workers[0].state.executed_count
    assert delivered(job, [range(40)], client)[:2] == share_by_share
    assert client.cluster.workers[0].state.executed_count - before < 40


def test_results_come_in_order_however_they_are_grouped(client):
    assert list(runner.run_each((partial(itself, number) for number in range(3000)), client)) == list(range(3000))
    assert client.cluster.workers[0].state.executed_count < 300


def test_an_adaptive_cluster_is_shown_enough_work_to_grow(client):
    """It aims at five seconds of work for each worker."""
    targets = []

    def on_done(_):
        targets.append(client.cluster.scheduler.adaptive_target())
        if len(targets) == 2:
            raise InterruptedError

    job = Planned(None, [], itself, lambda *_: time.sleep(0.1))
    with pytest.raises(vasim.ClusterError):
        runner.run_orders([Order(job, [range(10**5)], range, lambda *_: None)], 10**5, 0.1, client, on_done)
    assert max(targets) >= 4


def test_a_run_whose_workers_have_all_gone_says_so_and_gives_up(client, monkeypatch, caplog):
    monkeypatch.setattr(pools, "_SECONDS_BETWEEN_COUNTS", 0.1)
    job = Planned(None, [], itself, lambda *_: time.sleep(0.01))
    order = Order(job, [range(1000)], range, lambda *_: None)
    with dask.config.set({pools.WORKER_TIMEOUT: "1s"}), pytest.raises(vasim.ClusterError, match="no workers for 1 sec"):
        runner.run_orders([order], 1000, 1.0, client, lambda _: client.cluster.scale(0))
    assert "no workers left; waiting up to 1 seconds" in caplog.text


@pytest.mark.parametrize(
    ("package", "version", "message"),
    [
        ("python", "3.9.1.final.0", "has Python 3.9, but"),
        ("distributed", "1.0", "distributed 1.0"),
        ("vasim", None, "no vasim"),
    ],
)
def test_versions_are_checked_before_anything_is_pickled(client, monkeypatch, package, version, message):
    get_versions = dask_versions.get_versions

    def theirs(comm=None, packages=None):
        found = get_versions(packages)
        return found | {"packages": found["packages"] | {package: version}}

    client.cluster.scheduler.handlers["versions"] = theirs
    for sends_a_pickle in ("run", "run_on_scheduler", "submit", "map"):
        monkeypatch.setattr(Client, sends_a_pickle, None)
    for function in (vasim.run, vasim.price, vasim.reserve):
        with pytest.raises(vasim.ClusterError, match=f"the scheduler .*{message}"):
            function(SMALL, client=client)


def test_a_worker_that_joins_late_is_checked_by_its_first_task():
    with pytest.raises(vasim.ClusterError, match="joined late"):
        worker.perform("vasim 0.0 on Python 3.9", int)


def test_workers_take_a_summary_and_a_status_to_the_same_bits(client, tmp_path, monkeypatch):
    monkeypatch.setattr("vasim.results.survey._FEWEST_TO_A_PART", 1)
    monkeypatch.setattr("vasim.results.reduction._SLAB", 1)
    monkeypatch.setattr("vasim.results.reduction._FEWEST_SLABS_TO_A_PART", 1)
    study = gmmb(simulation={"paths": 5000, "steps_per_year": 1}, contract__term=1, market__drift=0.05, reserve={})
    vasim.run(study, tmp_path)
    here = vasim.summary(tmp_path)
    read_by = set()
    cat_file = LocalFileSystem.cat_file

    def noting(system, path, *others, **keys):
        if "/blocks/" in path:
            read_by.add(get_worker().address)  # It raises anywhere else.
        return cat_file(system, path, *others, **keys)

    monkeypatch.setattr(LocalFileSystem, "cat_file", noting)
    xr.testing.assert_identical(vasim.summary(tmp_path, client=client), here)
    assert vasim.status(tmp_path, client=client).complete
    vasim.run(study, tmp_path, client=client)
    assert len(read_by) == 1


def test_the_linear_programmes_start_no_threads():
    def solve():
        before = psutil.Process().num_threads()
        for measure in ("mean", "tvar"):
            hedge = {"type": "risk_minimising", "assumes": "hold", "measure": measure, "min_position": -100}
            vasim.hedge_period(gmmb(hedges={"least": hedge | {"max_position": 100}}), "least")
        started.append(psutil.Process().num_threads() - before)

    started = []
    # HiGHS keeps its threads for as long as the one that called it lives.
    thread = threading.Thread(target=solve)
    thread.start()
    thread.join()
    assert started[0] <= 1  # vasim's own, which shows progress.
