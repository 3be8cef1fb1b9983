import json

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import vasim
from tests.helpers import BEHAVIOURS, HEDGES, gmmb
from vasim.api import workload
from vasim.core.sampling import BATCH

STUDY = gmmb(
    behaviours=BEHAVIOURS,
    hedges=HEDGES,
    contract__fee={"rate": "fair", "fair_under": "hold"},
    simulation__paths=2 * BATCH + 100,
    sweep={"contract.fee.barrier": [np.inf, 150], "contract.surrender_charge": [0.01, [0.05, 0.02]]},
)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(workload, "block_size", lambda *_: BATCH)


@pytest.mark.slow
def test_the_same_bits_on_threads_and_with_one_worker_and_two(simulate):
    threads = simulate(STUDY)
    xr.testing.assert_identical(simulate(STUDY, workers=1), threads)
    xr.testing.assert_identical(simulate(STUDY, workers=2), threads)


@pytest.mark.slow
def test_an_existing_cluster_by_client_or_address_is_used_and_left_open(simulate):
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:
        for target in (client, cluster.scheduler_address):
            before = cluster.workers[0].state.executed_count
            xr.testing.assert_identical(simulate(STUDY, client=target), simulate(STUDY))
            assert cluster.workers[0].state.executed_count >= before + 12
        xr.testing.assert_identical(vasim.run(STUDY, client=client), simulate(STUDY))
        assert client.submit(abs, -1).result() == 1


def test_neither_more_paths_nor_other_blocks_nor_other_cells_change_a_path(simulate, monkeypatch):
    few = simulate(STUDY)
    monkeypatch.setattr(workload, "block_size", lambda *_: 2 * BATCH)
    more = simulate(STUDY.override({"simulation.paths": 5 * BATCH}))
    xr.testing.assert_equal(more.isel(path=slice(few.sizes["path"])), few)
    alone = {"contract.fee.barrier": 150, "contract.surrender_charge": 0.01, "behaviours": {"hold": vasim.Static()}}
    np.testing.assert_array_equal(simulate(STUDY.override(alone)).loss[0], few.loss[1, 0, 0])
    assert np.unique(more.loss[0, 0, 0, 0]).size == 5 * BATCH
    assert not np.isin(simulate(STUDY.override({"simulation.seed": 2})).loss, few.loss).all()


def test_cells_that_share_their_exposures_do_not_disturb_each_other():
    hedges = {"least": vasim.RiskMinimising(assumes="hold")}
    cube = vasim.run(gmmb(behaviours__twin=vasim.Static(), hedges=hedges, contract__term=1))
    np.testing.assert_array_equal(cube.loss.sel(behaviour="hold"), cube.loss.sel(behaviour="twin"))


def test_the_cube_opens_without_vasim_and_its_parts_add_up(tmp_path):
    vasim.run(STUDY, tmp_path / "cube.zarr")
    cube = xr.open_zarr(tmp_path / "cube.zarr").load()
    assert cube.loss.dims == ("contract.fee.barrier", "contract.surrender_charge", "behaviour", "hedge", "path")
    assert cube["contract.fee.barrier"].values.tolist() == [np.inf, 150]
    assert cube["contract.surrender_charge"].values.tolist() == ["0.01", "[0.05, 0.02]"]
    parts = cube.claims - cube.fees - cube.surrender_charges - cube.hedge_gains + cube.trading_costs
    np.testing.assert_array_equal(parts, cube.loss)
    np.testing.assert_array_equal(cube.fee, vasim.price(STUDY).fee.sel(behaviour="hold"))
    assert json.loads(cube.attrs["study"])["contract"]["rollup_rate"] == 0
    assert json.loads(cube.attrs["versions"])["vasim"].startswith(f"{vasim.__version__}+")
    assert cube.attrs["vasim_format"] == 1


def test_progress_counts_every_block(simulate):
    reports = []
    simulate(STUDY, progress=lambda *report: reports.append(report))
    assert reports == [(done, 12) for done in range(13)]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"simulation": None}, r"add \[simulation\]"),
        ({"contract.term": 10.1}, "121.2 steps at 12 a year"),
        ({"sweep.contract.term": [10, 10.1]}, "121.2 steps.*contract.term = 10.1"),
        ({"behaviours.optimal.decisions_per_year": 52}, "multiple of behaviours.optimal.decisions_per_year"),
        ({"contract.rollup_rate": 0.05}, "no fair fee"),
    ],
)
def test_what_cannot_run_is_refused_and_leaves_nothing(tmp_path, changes, message):
    with pytest.raises(vasim.VasimError, match=message):
        vasim.run(STUDY.override(changes), tmp_path / "cube.zarr")
    assert not any(tmp_path.iterdir())


def test_coarse_steps_are_warned_of(simulate, caplog):
    simulate(gmmb(simulation__steps_per_year=1))
    assert not caplog.text
    simulate(gmmb(behaviours=BEHAVIOURS, simulation__steps_per_year=1))
    assert "behaviours.optimal: priced as acting at any moment" in caplog.text
