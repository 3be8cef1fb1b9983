"""A book of annuities, hedged net."""

import numpy as np
import pytest

import vasim
from tests.annuity.studies import LIFE
from tests.annuity_book.studies import HULL_WHITE, rows_of, synthetic, with_rows
from tests.fitted.studies import hedges, in_an_economy, put, spreads
from tests.fitted.test_hedges import assert_causes_add_up
from tests.helpers import assert_mean
from vasim.pricing.regression import cohorts

pytestmark = pytest.mark.slow  # Compiling the adjoint takes a minute.
HEDGES = hedges("lapsing", delta={}, rho={"type": "greeks", "swaps": [3, 10]})


def test_a_book_of_one_is_hedged_as_its_contract_is(tmp_path):
    single = in_an_economy(
        hedges=hedges(all={"type": "greeks", "swaps": [4], "puts": [1.0], "tenor": 2, "cost": 0.001}),
        pricing={"fitting_paths": 16_384},
    )
    expected, found = vasim.run(single), vasim.run(with_rows(tmp_path, single, {"count": [1]}))
    np.testing.assert_allclose(found.loss.sel(hedge="unhedged"), expected.loss.sel(hedge="unhedged"), atol=1e-9)
    assert spreads(found)["all"] == pytest.approx(spreads(expected)["all"], rel=0.1)
    assert found.trading_costs.mean().item() == pytest.approx(expected.trading_costs.mean().item(), rel=0.05)


def test_groups_behaviours_and_moving_rates():
    study = synthetic(
        hedges=HEDGES,
        market__short_rate=HULL_WHITE,
        market__indices__equity__risk_premium=0,
        book__group_by="sex",
        behaviours__hold=vasim.Static(),
        simulation__paths=2100,
        simulation__horizon=6,
        pricing__fitting_paths=2048,
    )
    cube = vasim.run(study)
    unhedged = vasim.run(study.override({"hedges": hedges()}))
    for name in ("loss", "group_loss", "base_fees", "in_force_at_horizon"):
        np.testing.assert_allclose(cube[name].sel(hedge=["unhedged"]), unhedged[name], rtol=1e-9, atol=1e-6)
    np.testing.assert_allclose(cube.group_loss.sum("group"), cube.loss, atol=1e-6)
    assert_mean(cube.hedge_gains, 0)
    assert_causes_add_up(cube)
    cut = spreads(cube, "effectiveness")
    assert 0.4 < cut["delta"] < 0.95 < cut["rho"]
    assert cube.vasim.fit_errors().max() < 0.05
    by_behaviour = abs(cube.loss_by_cause.sel(cause="behaviour")).max(["hedge", "path"])
    assert by_behaviour[0] == 0 < by_behaviour[1]


def test_a_large_cohort_is_fitted_on_a_sample(tmp_path, monkeypatch):
    _, study = rows_of(tmp_path, synthetic(600, hedges=HEDGES, simulation__horizon=4, pricing__fitting_paths=1024))
    whole = vasim.run(study)
    monkeypatch.setattr(cohorts, "_MOST_IN_A_SAMPLE", 50)
    sampled = vasim.run(study)
    assert not sampled.hedge_gains.equals(whole.hedge_gains)
    assert sampled.vasim.fit_errors().sel(checked_figure="delta").max() < 0.05
    assert spreads(sampled)["delta"] < 1.15 * spreads(whole)["delta"]


def test_a_long_policy_leaves_the_swaps_of_a_short_one_alone(tmp_path):
    market = {"model": "economy", "rate": 0.03, "short_rate": {"reversion": 0.2, "volatility": 0.015}}
    market["indices"] = {"equity": {"model": "gbm", "volatility": 0.15}}
    study = put(
        market=market, policyholder=LIFE, hedges=hedges(rho={"type": "greeks", "swaps": [3]}), simulation__paths=500
    )
    products = {"income": {"riders": {"gmmb": {"type": "income", "annuity_rate": 0.05}}}}
    rows = {
        "product": ["", "income"],
        "age": [70, 50],
        "duration": 1,
        "term": 4,
        "account": 50,
        "benefit_base": 100,
        "count": [1, 1e-6],
    }
    cube = vasim.run(with_rows(tmp_path, study, rows, products=products))
    assert spreads(cube)["rho"] < 0.05 * cube.loss_by_cause.sel(hedge="unhedged", cause="rates").std()


def test_a_mass_lapse_today_and_a_book_of_empty_accounts_pass_their_checks(tmp_path):
    study = put(
        contract__surrender_charge=0.05, behaviours__hold__mass_lapse={"share": 0.4, "time": 0}, simulation__paths=10
    )
    assert vasim.run(with_rows(tmp_path, study, {"count": [1]})).vasim.fit_errors().max() < 0.05
    empty = vasim.run(with_rows(tmp_path, study, {"duration": [1], "account": [0], "benefit_base": [100]}))
    np.testing.assert_allclose(empty.loss, 60 * np.exp(-0.1))
    assert empty.vasim.fit_errors().max() < 0.05
