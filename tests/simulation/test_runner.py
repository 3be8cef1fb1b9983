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
from tests.helpers import change, gmmb
from vasim.simulation import feeder, pools, runner, worker
from vasim.simulation.feeder import blocks_to_a_task
from vasim.simulation.jobs import Order, Planned, Summed, itself

ON_LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}
SMALL = gmmb(simulation__paths=50, contract__term=1)


@pytest.fixture
def client():
    with LocalCluster(n_workers=1, threads_per_worker=1, **ON_LOOPBACK) as cluster, Client(cluster) as opened:
        yield opened


def delivered(job, runs, cluster, block_seconds=1e-3, shelf=None):
    found = []
    order = Order(job, runs, lambda block: range(block, block + 1), lambda *pair: pair, shelf)
    feeder.run_orders([order], sum(map(len, runs)), block_seconds, cluster, int, found.append)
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
        feeder.run_orders([Order(job, [range(10**5)], range, lambda *_: None)], 10**5, 0.1, client, on_done)
    assert max(targets) >= 4


def test_a_run_whose_workers_have_all_gone_says_so_and_gives_up(client, monkeypatch, caplog):
    monkeypatch.setattr(pools, "_SECONDS_BETWEEN_COUNTS", 0.1)
    job = Planned(None, [], itself, lambda *_: time.sleep(0.01))
    order = Order(job, [range(1000)], range, lambda *_: None)
    with dask.config.set({pools.WORKER_TIMEOUT: "1s"}), pytest.raises(vasim.ClusterError, match="no workers for 1 sec"):
        feeder.run_orders([order], 1000, 1.0, client, lambda _: client.cluster.scale(0))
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
    assert "stochastic reserve" in vasim.report(tmp_path, tmp_path.parent / "page.html", client=client).read_text()
    vasim.run(study, tmp_path, client=client)
    assert len(read_by) == 1


RESERVED = gmmb(
    simulation={"paths": 9000, "steps_per_year": 1},
    contract__term=2,
    market__drift=0.05,
    behaviours={"lapsing": vasim.Lapse(rate=0.05)},
    reserve={},
    stress={"shocks": {"down": {"lapse": 0.5}}},
)
BOOK = vasim.load_study(
    vasim.example("book"), {"book.synthetic.policies": 3, "simulation.horizon": 2, "simulation.paths": 9000}
).override({"reserve.expense.amount": 20_000})  # Which lifts the reserve off its floor.
WITHOUT_A_CUBE = {
    "stress": partial(vasim.stress, change(RESERVED, {"sweep": {"market.volatility": [0.1, 0.2]}})),
    "reserve": partial(vasim.reserve, BOOK, by_policy=True),
}


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr("vasim.results.reduction._SLAB", 1)
    monkeypatch.setattr("vasim.results.reduction._FEWEST_SLABS_TO_A_PART", 1)


@pytest.mark.parametrize(("name", "is_in_parts"), [("stress", False), ("reserve", True)])
def test_a_large_cube_that_is_not_kept_never_comes_to_the_client(client, monkeypatch, request, name, is_in_parts):
    function = WITHOUT_A_CUBE[name]
    if is_in_parts:
        request.getfixturevalue("small_parts")
    here = function()
    xr.testing.assert_identical(function(client=client), here)
    monkeypatch.setattr("vasim.api.running._MOST_BYTES_GATHERED", 0)
    monkeypatch.setattr("vasim.results.memory.Collector", None)
    deliveries = feeder.Kept.deliveries
    blocks_to_a_task = []

    def on_a_worker(kept):
        get_worker()  # It raises anywhere else.
        blocks_to_a_task.append(len(kept.result[1]))
        return deliveries(kept)

    monkeypatch.setattr(feeder.Kept, "deliveries", on_a_worker)
    xr.testing.assert_identical(function(client=client), here)
    assert blocks_to_a_task


@pytest.mark.usefixtures("small_parts")
def test_a_task_takes_only_the_blocks_that_it_reads(client, monkeypatch):
    monkeypatch.setattr("vasim.api.running._MOST_BYTES_GATHERED", 0)
    monkeypatch.setattr(feeder, "blocks_to_a_task", lambda *_: 2)
    packed = worker.packed
    inputs = []
    monkeypatch.setattr(worker, "packed", lambda task: inputs.append(len(packed(task)[1])) or packed(task))
    xr.testing.assert_identical(vasim.reserve(RESERVED, client=client), vasim.reserve(RESERVED))
    assert max(inputs) == 1


class Shelf(dict):
    put = dict.__setitem__

    def remove(self, block):
        self.pop(block, None)


@pytest.mark.parametrize("on_a_cluster", [False, True])
def test_a_sum_goes_on_within_its_block_to_the_same_bits(client, monkeypatch, tmp_path, on_a_cluster):
    monkeypatch.setattr(feeder, "_SECONDS_BETWEEN_SHELVINGS", 0)
    fault = tmp_path / "fault"

    def share(number, *_):
        time.sleep(0.01)
        (tmp_path / f"share {number}").touch()
        if number == 30 and fault.exists():
            raise ValueError
        return 0.1 * 3.0 ** (number % 7) / (1 + number)

    job = Summed(None, [partial(share, number) for number in range(37)].copy, 37, operator.add, lambda _, x, __: x)
    cluster = client if on_a_cluster else None
    whole = delivered(job, [range(1)], cluster)
    shelf = Shelf()
    fault.touch()
    with pytest.raises(ValueError, match=r"^$"):
        delivered(job, [range(1)], cluster, shelf=shelf)
    count, _ = shelf[0]
    assert 0 < count <= 30
    for each in tmp_path.iterdir():
        each.unlink()
    assert delivered(job, [range(1)], cluster, shelf=shelf) == whole
    assert {each.name for each in tmp_path.iterdir()} == {f"share {number}" for number in range(count, 37)}
    assert not shelf


def test_a_failure_stops_the_rest_and_leaves_the_client_usable(client):
    shares = [lambda *_, number=number: time.sleep(0.02) or 1 / (number - 3) for number in range(64)]
    with pytest.raises(ZeroDivisionError) as kept_with_its_frames:
        delivered(Summed(None, shares.copy, 64, operator.add, lambda *_: None), [range(1)], client)
    assert client.submit(int, "7").result() == 7
    deadline = time.monotonic() + 30
    while client.cluster.scheduler.tasks and time.monotonic() < deadline:
        time.sleep(0.01)
    assert kept_with_its_frames.traceback
    assert not client.cluster.scheduler.tasks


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
