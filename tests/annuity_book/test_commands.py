"""The commands for books, their files by policy, and their tasks."""

import json
import threading
from functools import partial

import dask
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import vasim
from tests.annuity_book.studies import rows_of, synthetic, with_rows
from tests.helpers import HEDGES, gmmb
from vasim.api import workload
from vasim.cli.app import app
from vasim.pricing.annuity_book.estimate import Measure
from vasim.simulation import clusters, feeder
from vasim.simulation.jobs import Order, Summed

NAMES = ["=1+1", "007", "plain"]


def printed(*arguments):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


@pytest.fixture
def small_book(tmp_path):
    return with_rows(tmp_path, gmmb(behaviours__other=vasim.Static()), {"policy": NAMES, "premium": [10, 200, 50]})


def test_greeks_print_a_record_for_each_measure_and_factor():
    study = vasim.example("gmmb_lapse")
    settings = [
        "--set",
        "market.rate={ terms = [0.5, 30], zero = [0.02, 0.03] }",
        "--set",
        "contract.term=1",
        "--set",
        "contract.fee={ rate = 0.01 }",
    ]
    settings += ["--set", "sweep={}"]
    records = json.loads(printed("greeks", study, "--json", *settings))
    assert list(records[0]) == ["behaviour", "measure", "factor", "estimate", "se"]
    assert [(each["measure"], each["factor"]) for each in records[:9]] == [
        *[(name, None) for name in ("liability", "claims", "fees")],
        *[(name, "index") for name in ("delta", "gamma", "vega")],
        *[("rho", term) for term in ("0.5", "30", "parallel")],
    ]
    by_policy = json.loads(printed("greeks", study, "--json", "--by-policy", *settings))
    assert by_policy == [each | {"policy": "contract"} for each in records]
    assert "rho parallel" in printed("greeks", study, "--by-policy", *settings)


def test_a_sweep_has_its_greeks_at_each_point(small_book):
    found = vasim.greeks(small_book.override({"sweep": {"market.volatility": [0.1, 0.3]}}), by_policy=True)
    alone = vasim.greeks(small_book.override({"market.volatility": 0.3}), by_policy=True)
    np.testing.assert_array_equal(found.policy_estimate[1], alone.policy_estimate)


@pytest.mark.parametrize("suffix", [".zarr", ".parquet", ".xlsx", ".csv"])
def test_greeks_by_policy_go_to_a_file(tmp_path, small_book, suffix):
    expected = vasim.greeks(small_book, by_policy=True)
    path = tmp_path / "a [new] folder" / f"greeks*{suffix}"
    assert vasim.greeks(small_book, out=path).estimate.equals(expected.estimate)
    if suffix == ".zarr":
        stored = xr.open_zarr(path.rename(tmp_path / "plain.zarr")).load()
        for name in expected:
            np.testing.assert_array_equal(stored[name], expected[name])
        assert [list(stored[name].values) for name in expected.coords] == [
            list(each.values) for each in expected.coords.values()
        ]
        return
    read = {
        ".parquet": pd.read_parquet,
        ".xlsx": partial(pd.read_excel, dtype={"policy": str}, engine="openpyxl"),
        ".csv": pd.read_csv,
    }
    table = read[suffix](path).query("behaviour == 'other'")
    assert list(table.policy) == (["'=1+1", *NAMES[1:]] if suffix == ".csv" else NAMES)
    np.testing.assert_allclose(table.iloc[:, 2::2].T, expected.policy_estimate.sel(behaviour="other"), rtol=1e-14)
    assert list(table.columns[-2:]) == ["rho_parallel", "rho_parallel_se"]
    if suffix == ".xlsx":
        assert openpyxl.load_workbook(path).active["A2"].data_type == "s"


@pytest.mark.parametrize("name", ["greeks.zarr", "greeks.parquet"])
def test_what_is_stored_survives_a_refusal_and_a_failure(tmp_path, small_book, monkeypatch, name):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    vasim.greeks(small_book, out=tmp_path / name)
    vasim.run(gmmb(simulation__paths=2), tmp_path / "run.zarr")
    before = contents()
    with pytest.raises(vasim.CubeError, match="is there already"):
        vasim.greeks(small_book, out=tmp_path / name)
    with pytest.raises(vasim.CubeError, match="does not hold Greeks, so it is never replaced"):
        vasim.greeks(small_book, out=tmp_path / "run.zarr", overwrite=True)
    with monkeypatch.context() as patch:
        patch.setattr("vasim.results.spreadsheets._ROWS_OF_A_SHEET", 5)
        with pytest.raises(vasim.CubeError, match="more than Excel holds"):
            vasim.greeks(small_book, out=tmp_path / "greeks.xlsx")
        patch.setattr("vasim.api.greeks._of_case", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            vasim.greeks(small_book, out=tmp_path / name, overwrite=True)
    assert contents() == before
    vasim.greeks(small_book.override({"market.rate": 0.01}), out=tmp_path / name, overwrite=True)
    assert contents().keys() == before.keys()
    assert contents() != before


@pytest.mark.slow
def test_the_shipped_book_through_its_commands(tmp_path):
    study = vasim.example("book")
    small = ["--set", "book.synthetic.policies=60", "--set", "pricing.paths=100"]
    assert "first 50 of 60 rows" in printed("price", study, *small)
    *rows, total = json.loads(printed("price", study, "--json", *small))
    (alone,) = json.loads(printed("price", study, "--json", "--totals", *small))
    assert alone["value"] == pytest.approx(total["value"]) == pytest.approx(sum(row["value"] for row in rows))
    years = json.loads(printed("cashflows", study, "--json", *small))
    assert sum(year["present_value"] for year in years) == pytest.approx(total["value"] - total["account"])
    assert "rates -100 bp" in printed("stress", study, "--market", *small)
    cells = json.loads(printed("stress", study, "--crossed", "--json", "--set", "stress.shocks.up.lapse=2", *small))
    assert len(cells) == 2 * 7 * 6
    assert list(cells[0]) == ["shock", "market", "equity", "base_liability", "change", "change_se"]

    files = [tmp_path / "june.toml", tmp_path / "july.toml"]
    for month, file in enumerate(files, 6):
        file.write_text(study.read_text().replace("[book]", f"[book]\nvaluation_date = 2025-0{month}-01"))
    returns = [part for name in ("domestic", "international", "bonds") for part in ("--return", f"{name}=0.01")]
    steps = json.loads(printed("movement", *files, *returns, "--json", *small))
    assert [(step["cause"], step["factor"]) for step in steps[:3]] == [
        ("opening", None),
        ("time", None),
        ("index", "domestic"),
    ]
    assert "new_business" in printed("movement", *files, *returns, *small)
    printed("synthetic-book", study, "--out", tmp_path / "book.parquet", "--policies", "7")
    assert len(pd.read_parquet(tmp_path / "book.parquet")) == 7


@pytest.fixture
def _in_small_tasks(monkeypatch):
    monkeypatch.setattr(
        Measure.__new__, "__defaults__", tuple((Measure._field_defaults | {"rows_to_a_task": 7}).values())
    )
    monkeypatch.setattr(workload, "ROWS_TO_A_TASK", 7)


@pytest.mark.usefixtures("_in_small_tasks")
def test_the_figures_are_the_same_on_any_number_of_threads():
    study = synthetic(pricing__paths=2100, book__group_by="sex")
    found = []
    for threads in (1, 3):
        with dask.config.set(num_workers=threads):
            found.append((vasim.price(study), vasim.run(study)))
    assert all(one.equals(other) for one, other in zip(*found, strict=True))


@pytest.mark.slow
@pytest.mark.usefixtures("_in_small_tasks")
def test_and_on_a_cluster(tmp_path):
    _, study = rows_of(tmp_path, synthetic(pricing__paths=2100, book__group_by="sex"))
    old = with_rows(
        tmp_path, gmmb(hedges=HEDGES, contract__term=1, simulation__paths=64), {"count": np.arange(1000) % 7}, "old.csv"
    )
    with clusters.connect(None, workers=2) as client:
        for function, own in [
            (partial(vasim.greeks, by_policy=True), study),
            (vasim.run, study),
            (vasim.market_stress, study),
            (vasim.run, old),
        ]:
            assert function(own, client=client).equals(function(own))


def test_a_book_has_any_number_of_shares_of_which_few_are_held(tmp_path):
    study = with_rows(tmp_path, gmmb(contract__term=1, simulation__paths=64), {"count": np.arange(2000) % 7})
    assert workload.workload_of(study).job(0).share_count == 40

    alive = []
    lock = threading.RLock()

    class Part(int):
        def __init__(self, value):
            with lock:
                alive.append((alive[-1] if alive else 0) + 1)

        def __del__(self):
            with lock:
                alive.append(alive[-1] - 1)

    totals = []
    shares = (lambda *_, number=number: Part(number) for number in range(1000))
    job = Summed(None, lambda: shares, 1000, lambda a, b: Part(a + b), lambda _, total, __: int(total))
    with dask.config.set(num_workers=2):
        feeder.run_orders([Order(job, [range(1)], range, lambda _, total: total)], 1, 1.0, None, int, totals.append)
    assert totals == [sum(range(1000))]
    assert max(alive) < 20
