"""Scenario files, histories and calibration."""

import tomllib

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import vasim
from tests.helpers import HEDGES, VG, gmmb, shared
from vasim.core.sampling import Batch

PRICING = vasim.GBM(rate=0.03, volatility=0.165)


def on_file(model, file, **keys):
    market = {"model": model, "file": file, "rate": 0.03, **keys}
    return gmmb(hedges=HEDGES, market=market, pricing__market=PRICING, simulation__paths=None, contract__term=2)


def drawn(**changes):
    return gmmb(hedges=HEDGES, contract__term=2, simulation__paths=200, pricing__market=PRICING, **changes)


@pytest.mark.parametrize(
    ("name", "layout"),
    [("s.csv", "wide"), ("s.csv", "long"), ("s.csv", "academy"), ("s.parquet", "long"), ("s.zarr", "wide")],
)
def test_exported_scenarios_give_the_same_losses(simulate, tmp_path, name, layout):
    study = drawn(market=VG, market__rate=0.03, market__drift=0.08)
    vasim.scenarios(study, tmp_path / name, years=5, layout=layout)
    again = simulate(on_file("scenarios", tmp_path / name))
    assert again.loss.values == pytest.approx(simulate(study).loss.values, abs=1e-8)
    with pytest.raises(vasim.CubeError, match="never replaced"):
        vasim.scenarios(study, tmp_path / name)


def test_periodic_values(simulate, tmp_path, caplog):
    vasim.scenarios(drawn(), tmp_path / "levels.csv", years=3, layout="academy")
    levels, expected = np.loadtxt(tmp_path / "levels.csv", delimiter=","), simulate(drawn()).loss.values
    factors = np.column_stack([levels[:, 0], levels[:, 1:] / levels[:, :-1]])
    for values, numbers in [(None, factors), ("returns", factors[:, 1:] - 1), ("log_returns", np.log(factors))]:
        np.savetxt(file := tmp_path / f"{values}.csv", numbers, delimiter=",")
        assert simulate(on_file("scenarios", file, values=values)).loss.values == pytest.approx(expected, abs=1e-8)
    with pytest.raises(vasim.StudyError, match="do not settle"):
        on_file("scenarios", tmp_path / "returns.csv")
    on_file("scenarios", tmp_path / "None.csv", values="cumulative")
    assert "is read as levels, but looks like" in caplog.text
    with pytest.raises(vasim.StudyError, match="run for 3 years, but the study for 4"):
        simulate(on_file("scenarios", tmp_path / "levels.csv").override({"contract.term": 4}))


def test_wealth_ratios_are_lognormal_under_gbm():
    ratios = vasim.scenarios(gmmb(simulation__paths=40_000, simulation__steps_per_year=1)).sel(percentile=slice(5, 95))
    years, normal = ratios.years.values, stats.norm.ppf(ratios.percentile / 100)[:, None]
    assert years.tolist() == [1, 5, 10, 20]
    assert ratios.values == pytest.approx(np.exp((0.03 - 0.165**2 / 2) * years + 0.165 * years**0.5 * normal), rel=0.03)


def test_the_academy_file_runs_as_it_is(simulate):
    file = shared("data/academy_us_equity_cumulative.csv")
    final = 100 * np.loadtxt(file, delimiter=",")[:, 24] * np.exp(-0.0155 * 2)
    claims = simulate(on_file("scenarios", file)).claims[0, 0]
    assert claims.values == pytest.approx(np.exp(-0.06) * np.maximum(100 - final, 0))


@pytest.mark.parametrize(
    ("name", "volatility"), [("sp500_daily_1999_2018.csv", 0.191), ("us_market_monthly_1926_2018.csv", 0.184)]
)
def test_both_histories_run_as_they_are(simulate, caplog, name, volatility):
    file = shared(f"data/{name}")
    unhedged, hedged = vasim.summary(simulate(on_file("history", file)))["std"][0]
    assert hedged < 0.5 * unhedged
    assert "overlap" in caplog.text
    assert vasim.calibrate(file, "gbm").market.volatility == pytest.approx(volatility, abs=2e-3)


def test_a_backtest_has_a_path_for_each_issue_date_whatever_the_order_of_the_file(simulate, tmp_path):
    dates, levels = pd.date_range("2001-01-01", periods=60, freq="MS"), 100 + 30 * np.sin(np.arange(60) / 5)
    pd.DataFrame({"Date": dates.strftime("%d.%m.%Y"), "Close": levels})[::-1].to_csv(
        file := tmp_path / "h.csv", sep=";"
    )
    with pytest.raises(vasim.StudyError, match="set day_first"):
        on_file("history", file)
    cube = simulate(on_file("history", file, day_first=True))
    assert np.array_equal(cube.issue_date, dates[:36])
    final = 100 * levels[24:] / levels[:36] * np.exp(-0.0155 * 2)
    assert cube.claims[0, 0].values == pytest.approx(np.exp(-0.06) * np.maximum(100 - final, 0))


RETURNS = np.random.default_rng(1).normal(0.007, 0.05, 240).round(4)
MONTHS = pd.date_range("1990-01-31", periods=RETURNS.size, freq="ME", name="date")


def fitted(tmp_path, columns, model="gbm", **keys):
    pd.DataFrame(columns, MONTHS).to_csv(tmp_path / "history.csv")
    return vasim.calibrate(tmp_path / "history.csv", model, **keys).market


@pytest.mark.parametrize(
    ("columns", "values"),
    [
        ({"r": RETURNS}, "returns"),
        ({"r": 1 + RETURNS}, "factors"),
        ({"r": 100 * RETURNS}, "percent_returns"),
        ({"r": [f"{each:.2%}" for each in RETURNS]}, "percent_returns"),
        ({"r": [f"{each:.2%}" for each in RETURNS]}, "returns"),
        ({"Mkt-RF": [f"{each - 0.003:.2%}" for each in RETURNS], "RF": 0.3}, None),
        ({"index": np.arange(1, 241), "SPX": np.cumprod(1 + RETURNS)}, None),
    ],
)
def test_one_history_in_every_form(tmp_path, columns, values):
    expected = np.log1p(RETURNS[int("SPX" in columns) :]).std() * 12**0.5
    assert fitted(tmp_path, columns, values=values).volatility == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize(("shown", "scale"), [("0.00%", 1), ('0.00"%"', 100), ("General", 100)])
def test_a_workbook_means_what_it_shows(tmp_path, shown, scale):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Mkt-RF", "RF"])
    for row, (month, each) in enumerate(zip(MONTHS, RETURNS, strict=True), start=2):
        book.active.append([month, scale * each, 0])
        book.active.cell(row, 2).number_format = shown
    book.save(tmp_path / "history.xlsx")
    found = vasim.calibrate(tmp_path / "history.xlsx", "gbm").market.volatility
    assert found == pytest.approx(np.log1p(RETURNS).std() * 12**0.5, rel=3e-3)


@pytest.mark.parametrize(
    ("numbers", "keys", "message"),
    [
        (RETURNS, {"values": "percent_returns"}, "volatility under 1%"),
        (1 + RETURNS, {}, "as growth factors would"),
        (1 + RETURNS, {"values": "returns"}, "would grow by 8..% a year"),
        (np.cumprod(1 + RETURNS) * (np.arange(240) != 9), {}, "line 11: 0 cannot be one of the index's prices"),
        (np.cumprod(1 + RETURNS[:120]).repeat(2), {"model": "vg"}, "50% of the returns are exactly 0"),
    ],
)
def test_a_history_that_could_be_misread_is_refused(tmp_path, numbers, keys, message):
    with pytest.raises(vasim.StudyError, match=message):
        fitted(tmp_path, {"close": numbers}, **keys)


def test_a_file_has_no_prices_of_its_own(tmp_path):
    vasim.scenarios(drawn(), tmp_path / "s.csv")
    with pytest.raises(vasim.StudyError, match=r"pricing\.market"):
        on_file("scenarios", tmp_path / "s.csv").override({"pricing": {}})


REGIMES = {"rate": 0.03, "drift": [0.1, -0.1], "volatility": [0.1, 0.3], "transition_rates": [[0, 1], [3, 0]]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("market", "allowed"),
    [
        (vasim.GBM(rate=0.03, volatility=0.2, drift=0.07), {"volatility": 0.005, "drift": 0.04}),
        (
            vasim.VarianceGamma(rate=0.03, volatility=0.15, theta=-0.3, nu=0.015, drift=0.07),
            {"volatility": 0.005, "theta": 0.08, "nu": 0.002, "drift": 0.04},
        ),
        (vasim.CGMY(rate=0.03, C=2, G=18, M=40, Y=0.8, drift=0.07), {"G": 6, "M": 10, "Y": 0.2, "drift": 0.04}),
        (vasim.RegimeSwitching(**REGIMES, initial_regime=1), {"volatility": 0.015, "transition_rates": 0.6}),
    ],
    ids=lambda each: getattr(each, "model", ""),
)
def test_calibration_recovers_known_parameters(tmp_path, market, allowed):
    growth = np.concatenate([tile.growth[:, 0].copy() for tile in market.paths(Batch(1, 0, 8), 52, 13_000)])
    dates = pd.date_range("1750-01-01", periods=growth.size, freq="7D")
    pd.DataFrame({"date": dates, "price": growth.cumprod()}).to_csv(tmp_path / "prices.csv", index=False)
    fit = vasim.calibrate(tmp_path / "prices.csv", market.model)
    pasted = gmmb(market=tomllib.loads(fit.toml())["market"]).market
    for key, gap in allowed.items():
        assert np.array(getattr(pasted, key)) == pytest.approx(np.array(getattr(market, key)), abs=gap), key
    assert fit.ks_distance < 1.36 / growth.size**0.5
    assert fit.aic <= fit.aic_of_gbm


def headed(tmp_path, labels):
    levels = np.exp(np.random.default_rng(1).normal(0, 0.1, (20, len(labels))).cumsum(axis=1))
    pd.DataFrame(levels / levels[:, :1], columns=labels).to_csv(file := tmp_path / "s.csv", index_label="scenario")
    return file, levels / levels[:, :1]


@pytest.mark.parametrize(
    ("label", "gap", "per_year"), [("yr", 1, 1), ("quarter", 1, 4), ("week", 1, 52), ("month", 3, 4), ("step", 1, 12)]
)
def test_the_header_gives_the_length_of_a_period(simulate, tmp_path, label, gap, per_year):
    file, levels = headed(tmp_path, [f"{label}_{gap * period}" for period in range(120)])
    study = on_file("scenarios", file, values="cumulative").override({"simulation.steps_per_year": 1})
    final = 100 * levels[:, 2 * per_year] * np.exp(-0.0155 * 2)
    assert simulate(study).claims[0, 0].values == pytest.approx(np.exp(-0.06) * np.maximum(100 - final, 0))


@pytest.mark.parametrize(
    ("label", "gap", "values", "message"),
    [("z", 1, "cumulative", "set per_year"), ("t", 3, "cumulative", "set per_year"), ("t", 1, "returns", "multiply")],
)
def test_scenarios_that_could_be_misread_are_refused(tmp_path, label, gap, values, message):
    file, _ = headed(tmp_path, [f"{label}{gap * period}" for period in range(1 if values == "returns" else 0, 30)])
    with pytest.raises(vasim.StudyError, match=message):
        on_file("scenarios", file, values=values)


@pytest.mark.parametrize("shocks", [-0.3 * np.eye(12, 30, 1), np.outer(np.arange(12) / 1e3, np.arange(30) > 0)])
def test_what_stress_scenarios_hold_is_not_guessed(tmp_path, caplog, shocks):
    np.savetxt(file := tmp_path / "s.csv", 1 + shocks, delimiter=",")
    with pytest.raises(vasim.StudyError, match="do not settle"):
        on_file("scenarios", file)
    on_file("scenarios", file, values="cumulative")
    assert not caplog.text


def test_the_finest_of_several_time_columns_is_the_clock(simulate, tmp_path):
    vasim.scenarios(drawn(), file := tmp_path / "s.csv", years=2, layout="long")
    table = pd.read_csv(file)
    table.assign(month=(12 * table.year).round(), year=table.year // 1).to_csv(file, index=False)
    assert simulate(on_file("scenarios", file)).loss.values == pytest.approx(simulate(drawn()).loss.values, abs=1e-8)


def test_a_file_without_times_that_is_not_monthly_comes_with_a_warning(tmp_path, caplog):
    vasim.scenarios(drawn(simulation__steps_per_year=4), tmp_path / "s.csv", layout="academy")
    assert "per_year = 4" in caplog.text
