"""Every command and every dependency is used once. `make oldest` runs this on the declared lower bounds."""

import json
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from packaging.version import Version

import vasim
from tests.annuity_book.studies import rows_of, synthetic
from tests.fitted.studies import hedges, in_an_economy, spreads
from tests.helpers import GBM, HEDGES, VG, assert_mean, gmmb, gmwb, value
from tests.interface import STUDY, of_json
from tests.oldest.pins import pins

DATA = Path(__file__).parents[1] / "data"


def command(folder, *arguments):
    done = subprocess.run([sys.executable, "-m", "vasim", *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_these_are_the_lower_bounds():
    assert {name: Version(version(name)) for name in pins()} == {name: Version(low) for name, low in pins().items()}


def test_every_command_prints_its_fields():
    recorded = {line for line in (DATA / "interface.txt").read_text().splitlines() if "--json has the field" in line}
    assert recorded <= set(of_json())


def test_help_a_cluster_and_a_report(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    assert "--workers" in command(tmp_path, "run", "--help")
    assert "delta" in command(tmp_path, "run", "study.toml", "--out", "cube.zarr", "--workers", "2")
    command(tmp_path, "report", "cube.zarr", "--out", "report.html")
    assert "delta" in (tmp_path / "report.html").read_text("utf-8")


def test_a_stored_cube_opens():
    assert np.isfinite(vasim.summary(DATA / "format-1.zarr")["mean"]).all()


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
def test_a_book_with_a_table_of_mortality(tmp_path, suffix):
    table, file = pd.DataFrame({"premium": [100, 300]}), tmp_path / f"book{suffix}"
    getattr(table, {".csv": "to_csv", ".xlsx": "to_excel", ".parquet": "to_parquet"}[suffix])(file, index=False)
    study = gmmb(policyholder={"age": 60, "mortality": {"soa": 987}})
    assert value(study.override({"book": {"file": file}})) == pytest.approx(4 * value(study))
    assert vasim.export(vasim.price(study), tmp_path / "prices.xlsx").exists()


def test_monte_carlo_and_the_plot_of_its_cash_flows():
    study = gmwb(pricing={"engine": "monte_carlo", "paths": 4096})
    flows = vasim.cashflows(study)
    assert flows.present_value.sum() == pytest.approx(value(study) - 100)
    assert vasim.plot.cashflows(flows).containers


def test_an_economy_written_read_and_fitted(tmp_path):
    study = vasim.load_study(vasim.example("economy"), {"simulation.paths": 200, "contract.term": 2})
    vasim.scenarios(study, tmp_path / "set", years=2, risk_neutral=True)
    files = {name: tmp_path / f"set/{name}.csv" for name in ("equity", "bonds")}
    market = {"model": "scenarios", "files": files, "rate": {"file": tmp_path / "set/rates.csv"}, "risk_neutral": True}
    own = study.override({"market": market})
    assert value(own) == pytest.approx(100 + vasim.run(own).loss.mean().item())
    (tmp_path / "quotes.csv").write_text("expiry,5Y,10Y\n1Y,0.0085,0.0078\n10Y,0.0071,0.0065\n")
    assert vasim.calibrate(tmp_path / "quotes.csv", "hull_white").short_rate.volatility == pytest.approx(
        0.0092, abs=5e-4
    )


@pytest.mark.parametrize("suffix", [".zarr", ".parquet", ".xlsx"])
def test_the_greeks_of_a_book_of_annuities(tmp_path, suffix):
    _, study = rows_of(tmp_path, synthetic(8))
    found = vasim.greeks(study, out=tmp_path / f"greeks{suffix}")
    prices = vasim.price(study)
    assert found.estimate.sel(greek="liability") == pytest.approx((prices.value - prices.account).item())
    assert (tmp_path / f"greeks{suffix}").exists()


def test_a_hedge_by_regression_and_its_report(tmp_path):
    everything = hedges(all={"type": "greeks", "swaps": [4], "puts": [1.0], "tenor": 2})
    cube = vasim.run(in_an_economy(hedges=everything, simulation__paths=200), tmp_path / "cube.zarr")
    assert spreads(cube, "effectiveness")["all"] > 0.9
    page = vasim.report(cube, tmp_path / "report.html", valuation=False)
    assert "Error of the regression" in page.read_text("utf-8")


def test_hedges_under_jumps(simulate):
    hedges = HEDGES | {"tail": vasim.RiskMinimising(assumes="hold", measure="tvar")}
    study = gmwb(market=VG, hedges=hedges, contract__term=2, simulation={"paths": 500, "steps_per_year": 1})
    assert_mean(simulate(study).loss.values[0], value(study) - 100)


@pytest.mark.parametrize("model", ["gbm", "regime_switching"])
def test_calibration(tmp_path, model):
    draw = np.random.default_rng(1)
    returns = np.repeat([0.005, 0.02, 0.005, 0.02], 200) * draw.standard_normal(800)
    dates = pd.bdate_range("2010-01-01", periods=returns.size, name="date")
    pd.Series(100 * np.exp(returns.cumsum()), dates, name="close").to_csv(tmp_path / "prices.csv")
    fitted = vasim.calibrate(tmp_path / "prices.csv", model).market.volatility
    assert np.sqrt(np.mean(np.square(fitted))) == pytest.approx(returns.std() * np.sqrt(261), rel=0.1)


@pytest.mark.parametrize("name", ["paths.zarr", "paths.parquet"])
def test_scenarios_written_and_read(tmp_path, name):
    (tmp_path / "study.toml").write_text(STUDY)
    written = json.loads(command(tmp_path, "scenarios", "study.toml", "--out", name, "--json"))
    changes = {"market": {"model": "scenarios", "file": tmp_path / name, "rate": 0.03}, "pricing.market": GBM}
    study = vasim.load_study(tmp_path / "study.toml")
    assert written
    np.testing.assert_allclose(vasim.scenarios(study.override(changes), years=20), vasim.scenarios(study))
