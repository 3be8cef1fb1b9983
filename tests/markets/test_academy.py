"""The Academy's generator against its report of March 2005, and against scenarios from its own workbook."""

import numpy as np
import pandas as pd
import pytest

import vasim
from tests.helpers import GBM, HEDGES, gmmb, shared
from vasim.core.sampling import Batch
from vasim.markets.academy_parameters import TERMS

PATHS = 10_000
"""As many as the report's tables are of."""
EQUITIES = ["us", "intl", "small", "aggr"]
FILES = dict(
    zip(
        vasim.Academy().index_names,
        ("US", "INT", "SMALL", "AGGR", "MONEY", "INTGOV", "LTCORP", "FIXED", "BALANCED"),
        strict=True,
    )
)
LEVELS = np.array([0.025, 0.05, 0.1, 0.9, 0.95, 0.975])
CALIBRATION_POINTS = {
    1: [0.78, 0.84, 0.90, 1.28, 1.35, 1.42],
    5: [0.72, 0.81, 0.94, 2.17, 2.45, 2.72],
    10: [0.79, 0.94, 1.16, 3.63, 4.36, 5.12],
    20: [np.nan, 1.51, 2.10, 9.02, 11.70, np.nan],
}
TABLES_12_TO_15 = {
    (1, "us"): [0.756, 0.818, 0.886, 1.297, 1.370, 1.437],
    (1, "aggr"): [0.612, 0.695, 0.787, 1.461, 1.584, 1.711],
    (5, "intl"): [0.681, 0.772, 0.891, 2.358, 2.677, 3.022],
    (10, "us"): [0.771, 0.923, 1.124, 3.805, 4.441, 5.173],
    (10, "small"): [0.557, 0.718, 0.932, 4.851, 6.042, 7.301],
    (20, "us"): [1.101, 1.411, 1.832, 10.153, 12.926, 15.653],
    (20, "aggr"): [0.474, 0.730, 1.095, 19.775, 29.577, 41.019],
}
TABLE_11 = [
    [0.558],
    [0.762, 0.445],
    [0.577, 0.481, 0.565],
    [-0.036, -0.031, -0.030, 0.009],
    [0.143, 0.099, 0.048, -0.067, 0.084],
    [0.303, 0.184, 0.201, -0.002, 0.015, 0.775],
]


def draw(market, paths, years):
    found = market.whole_paths(Batch(1, 0, paths), 12, 12 * years)
    return found, dict(zip(market.index_names, found.indices, strict=True))


@pytest.fixture(scope="module")
def growth():
    return draw(vasim.Academy(), PATHS, 20)[1]


def shares_below(growth, years, points):
    return (growth[: 12 * years].prod(axis=0) < np.array(points)[:, None]).mean(axis=1)


def test_us_equity_meets_the_calibration_points(growth):
    """Each tail must be at least as heavy as the point says, within sampling error."""
    error = np.sqrt(LEVELS * (1 - LEVELS) / PATHS)
    for years, points in CALIBRATION_POINTS.items():
        too_light_by = np.sign(LEVELS - 0.5) * (shares_below(growth["us"], years, points) - LEVELS)
        assert (too_light_by < 3 * error)[np.isfinite(points)].all(), years


def test_wealth_ratios_are_those_of_the_report(growth):
    error = np.sqrt(2 * LEVELS * (1 - LEVELS) / PATHS)
    for (years, name), points in TABLES_12_TO_15.items():
        assert (abs(shares_below(growth[name], years, points) - LEVELS) < 3.5 * error).all(), (years, name)


def test_means_volatilities_and_correlations_are_those_of_the_report(growth):
    logs = np.log([growth[name].ravel() for name in [*EQUITIES, "money", "itgvt", "ltcorp"]])
    assert logs[:4].mean(axis=1) == pytest.approx([0.0060, 0.0062, 0.0063, 0.0065], abs=2e-4)  # Table 8.
    assert logs[:4].std(axis=1) == pytest.approx([0.0436, 0.0492, 0.0590, 0.0724], abs=2e-4)
    correlation = np.corrcoef(logs)
    for row, published in enumerate(TABLE_11, 1):
        # The report's bond funds rest on an earlier model of rates, which is not published with it.
        assert correlation[row, :row] == pytest.approx(published, abs=0.003 if row < 4 else 0.06)


def test_every_fund_and_yield_agrees_with_the_workbooks_scenarios():
    """They start in December 2013. Each figure is taken by scenario, so that its sampling error is known."""
    treasury = pd.read_csv(shared("data/academy_2013_12/UST.csv")).values[:, 2:].reshape(200, 361, 10).T
    levels = np.array(
        [np.loadtxt(shared(f"data/academy_2013_12/{file}.csv"), delimiter=",").T for file in FILES.values()]
    )
    market = vasim.Academy(rate={"terms": TERMS, "par": treasury[:, 0, 0]}, long_rate_target=0.0425)
    paths, growth = draw(market, 2000, 30)

    def figures(returns, yields):
        centred = (returns - returns.mean(axis=1, keepdims=True)) / returns.std(axis=1, keepdims=True)
        correlations = np.einsum("itp,jtp->ijp", centred, centred)[np.triu_indices(9, 1)] / 360
        of_yields = yields[:, [1, 6, 12, 60, 120, 360]].reshape(60, -1)
        return np.vstack(
            [returns.mean(axis=1), returns.std(axis=1), correlations, of_yields, np.diff(yields, axis=1).std(axis=1)]
        )

    ours = figures(np.log(list(growth.values())), market.par_yields(paths, 12, np.array(TERMS)))
    theirs = figures(np.diff(np.log(levels), axis=1), treasury)
    errors = (ours.mean(axis=1) - theirs.mean(axis=1)) / (ours.std(axis=1) * np.sqrt(1 / 200 + 1 / 2000))
    assert abs(errors).max() < 3.5


def test_yields_start_on_the_curve_and_money_earns_the_shortest():
    market = vasim.Academy()
    paths, _ = draw(market, 16, 1)
    yields = market.par_yields(paths, 12, np.array(TERMS))
    assert yields[:, 0, 0] == pytest.approx(market.rate.par)
    assert paths.discount[-1] == pytest.approx(((1 + yields[0, :-1] / 2) ** (-1 / 6)).prod(axis=0))
    quarterly = market.whole_paths(Batch(1, 0, 16), 4, 4)
    assert market.par_yields(quarterly, 4, np.array(TERMS)) == pytest.approx(yields[:, ::3])


def test_its_scenarios_go_out_and_come_back_in_its_own_layout(simulate, tmp_path):
    keys = {"pricing__market": GBM, "hedges": HEDGES, "simulation__paths": 100, "contract__term": 3}
    study = gmmb(market=vasim.Academy(), contract__allocation={"us": 0.7, "fixed": 0.3}, **keys)
    ratios = vasim.scenarios(study, tmp_path / "set", years=3, layout="academy")
    assert ratios.dims == ("index", "percentile", "years")
    assert (
        (tmp_path / "set/rates.csv")
        .read_text()
        .startswith("// Scenario,Month,0.25,0.5,1,2,3,5,7,10,20,30\n1,0,0.0222,")
    )
    files = {name: tmp_path / f"set/{name}.csv" for name in ("us", "fixed")}
    market = {"model": "scenarios", "files": files, "rate": {"file": tmp_path / "set/rates.csv"}}
    assert simulate(study.override({"market": market})).loss.values == pytest.approx(
        simulate(study).loss.values, abs=1e-5
    )
    assert vasim.martingale_test(study).attrs["measure"] == "real-world"


def test_it_has_no_prices_and_no_steps_within_a_month():
    with pytest.raises(vasim.StudyError, match=r"pricing\.market: must be a model"):
        gmmb(market=vasim.Academy())
    study = gmmb(market=vasim.Academy(), pricing__market=GBM, pricing__paths=500, contract__fee__barrier=150)
    with pytest.raises(vasim.StudyError, match="steps_per_year must divide 12"):
        vasim.run(study.override({"simulation.steps_per_year": 52}))
    assert vasim.cashflows(study, real_world=True).account.sel(year=1) == pytest.approx(108.9 * np.exp(-0.0155), abs=1)
