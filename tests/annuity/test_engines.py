"""An annuity's grid, its simulation and its regression, against each other and against the papers' contracts."""

import numpy as np
import pytest

import vasim
from tests.annuity.studies import LIFE, YEARLY, annuity
from tests.helpers import GBM, REGIMES, VG, WILD, assert_mean, glwb, gmmb, gmwb

PARTS = ["value", "claims", "fees", "surrender_charges"]
LAPSING = {"type": "lapse", "rate": 0.05, "dynamic": {"type": "vm21"}, "mass_lapse": {"share": 0.1, "time": 0}}
HOLD = {"hold": {"type": "static"}}
OPTIMAL = {"optimal": {"type": "optimal"}}
ON_THE_BASE = {"rate": 0.015, "basis": "base", "timing": "arrears", "per_year": 4}
CHAIN = vasim.RegimeSwitching(
    rate=[0.05, 0.02],
    volatility=[0.12, 0.25],
    transition_probabilities=[[0.9, 0.1], [0.3, 0.7]],
    transitions_per_year=4,
    initial_regime=1,
)


def assert_equal(study, contract, tolerance):
    """The `tolerance` is that of the two grids together, on a premium of 100. Their parts are held to ten times it."""
    expected = vasim.price(study)
    found = vasim.price(study.override({"contract": {"type": "annuity", "premium": 100, **contract}}))
    assert not found.value_se.any()
    assert not found.is_lower_bound.any()
    assert found.value.values == pytest.approx(expected.value.values, abs=tolerance)
    assert found.delta.values == pytest.approx(expected.delta.values, abs=1e-3)
    assert found[PARTS].to_dataarray().values == pytest.approx(
        expected[PARTS].to_dataarray().values, abs=10 * tolerance
    )


@pytest.mark.parametrize(("market", "tolerance"), [(GBM, 0.002), pytest.param(VG, 0.02, marks=pytest.mark.slow)])
def test_a_maturity_and_a_death_rider_are_a_gmmb(market, tolerance):
    behaviours = HOLD | OPTIMAL | {"lapsing": LAPSING, "threshold": {"type": "moneyness", "threshold": 1.3}}
    keys = {"death_benefit": "level", "surrender_charge": [0.03, 0.02], "fee": {"rate": 0.02, "management": 0.005}}
    study = gmmb(
        market=market,
        policyholder=LIFE,
        behaviours=behaviours,
        contract={"type": "gmmb", "premium": 100, "term": 5, **keys},
    )
    riders = {"mb": {"type": "maturity", "fee": {"rate": 0.02}}, "db": {"type": "death"}}
    assert_equal(
        study, {"term": 5, "surrender_charge": [0.03, 0.02], "base_fee": {"rate": 0.005}, "riders": riders}, tolerance
    )


def test_a_roll_up_at_maturity_is_a_gmmbs_at_the_same_yearly_rate():
    rider = {"type": "maturity", "fee": {"rate": 0.0155}, "base": {"rollup_rate": np.expm1(0.02)}}
    assert_equal(gmmb(contract__rollup_rate=0.02), {"term": 10, "riders": {"mb": rider}}, 0.002)


def test_a_death_rider_is_a_gmdb():
    contract = vasim.GMDB(premium=100, term=10, death_benefit="level", fee={"rate": 0.003})
    study = gmmb(contract=contract, policyholder=LIFE, behaviours=HOLD | {"lapsing": LAPSING})
    assert_equal(study, {"term": 10, "riders": {"db": {"type": "death", "fee": {"rate": 0.003}}}}, 0.002)


@pytest.mark.parametrize("market", [GBM, VG])
def test_a_withdrawal_rider_is_a_gmwb(market):
    behaviours = HOLD | {"late": {"type": "static", "deferral": 2, "utilisation": 0.8}}
    study = gmwb(market=market, behaviours=behaviours, contract__withdrawals_per_year=4, contract__surrender_charge=0)
    rider = {"type": "withdrawal", "withdrawal_rate": 0.1, "fee": {"rate": 0.015}}
    assert_equal(study, {"term": 10, "withdrawals_per_year": 4, "riders": {"wb": rider}}, 0.02)


@pytest.mark.parametrize(("bonus", "behaviours"), [(0.05, {"late": {"type": "static", "deferral": 4}}), (0, OPTIMAL)])
def test_a_lifetime_rider_is_a_glwb(bonus, behaviours):
    base = {"rollup_rate": bonus, "rollup_years": 4, "step_up_every": 3, "step_up_after_withdrawal": True}
    rider = {"type": "lifetime_withdrawal", "withdrawal_rate": 0.05, "fee": {"rate": 0.004}, "base": base}
    contract = {"surrender_charge": [0.03, 0.02, 0.01], "base_fee": {"rate": 0.01}, "riders": {"lb": rider}}
    assert_equal(glwb(behaviours=behaviours, contract__bonus_rate=bonus, simulation__steps_per_year=4), contract, 0.02)


BANDS = {"ages": [70, 73], "rates": [0.06, 0.075]}
UNTIL_WITHDRAWAL = {"rollup_rate": 0.06, "rollup_years": 5, "rollup_until_withdrawal": True}
CONTRACTS = {
    "maturity": {"term": 6, "riders": {"x": {"type": "maturity", "fee": {"rate": 0.03}}, "db": {"type": "death"}}},
    "further premiums": {
        "term": 6,
        "further_premiums": {"amount": 20, "time": 1, "until": 3},
        "riders": {"x": {"type": "maturity", "fee": {"rate": 0.02, "basis": "base"}, "base": {"rollup_rate": 0.03}}},
    },
    "renewal": {"term": 5, "riders": {"x": {"type": "maturity", "renews": True, "fee": {"rate": 0.03, **YEARLY}}}},
    "income": {
        "term": 8,
        "riders": {
            "x": {
                "type": "income",
                "annuity_interest": 0.03,
                "exercise_from": 4,
                "fee": ON_THE_BASE,
                "base": {"step_up_every": 1},
            }
        },
    },
    "withdrawal": {
        "term": 8,
        "withdrawals_per_year": 2,
        "riders": {
            "x": {"type": "withdrawal", "withdrawal_rate": 0.125, "fee": ON_THE_BASE},
            "db": {"type": "death", "base": {"withdrawals": "dollar_for_dollar"}},
        },
    },
    "lifetime, scaled": {
        "withdrawals_per_year": 4,
        "riders": {
            "x": {
                "type": "lifetime_withdrawal",
                "withdrawal_rate": BANDS,
                "fee": ON_THE_BASE,
                "base": UNTIL_WITHDRAWAL | {"step_up_every": 1},
            }
        },
    },
    "lifetime, simple": {
        "withdrawals_per_year": 4,
        "riders": {
            "x": {
                "type": "lifetime_withdrawal",
                "withdrawal_rate": BANDS,
                "fee": ON_THE_BASE,
                "base": UNTIL_WITHDRAWAL | {"rollup": "simple"},
            }
        },
    },
}


def study_of(name, market, behaviours):
    shared = {"type": "annuity", "premium": 100, "surrender_charge": [0.04, 0.02], "free_withdrawal": 0.1}
    contract = shared | {"base_fee": {"rate": 0.01}} | CONTRACTS[name]
    return annuity({}, contract=contract, market=market, behaviours=behaviours, simulation__steps_per_year=4)


def cases(*quick):
    markets = {"gbm": GBM, "vg": VG, "regimes": REGIMES, "wild": WILD, "chain": CHAIN}
    return [
        pytest.param(name, market, id=f"{name}-{key}", marks=() if (name, key) in quick else pytest.mark.slow)
        for name in CONTRACTS
        for key, market in markets.items()
    ]


@pytest.mark.parametrize(("name", "has_a_grid"), [("lifetime, scaled", True), ("withdrawal", False)])
def test_paying_in_full_once_empty_costs_more_and_a_grid_takes_it_only_if_it_can(name, has_a_grid):
    partly = {"type": "static", "utilisation": 0.7, "full_when_empty": False}
    study = study_of(name, WILD, {"partly": partly, "in full": partly | {"full_when_empty": True}})
    found = vasim.price(study.override({"pricing.paths": 20_000}))
    simulated = vasim.price(study.override({"pricing": {"engine": "monte_carlo", "paths": 20_000}}))
    assert (found.value_se[1] == 0) == has_a_grid
    assert (abs(found.value - simulated.value) < 4 * simulated.value_se + 0.01).all()
    assert simulated.claims[1] > simulated.claims[0]


@pytest.mark.parametrize(
    ("name", "market"), cases(("income", "chain"), ("further premiums", "vg"), ("lifetime, scaled", "gbm"))
)
def test_the_grid_gives_the_mean_of_the_projection(name, market):
    study = study_of(name, market, {"lapsing": LAPSING})
    grid = vasim.price(study).squeeze()
    simulated = vasim.price(study.override({"pricing.engine": "monte_carlo"})).squeeze()
    assert grid.value_se == 0
    assert abs(grid.value - simulated.value) < 4 * simulated.value_se + 0.01
    assert abs(grid.delta - simulated.delta) < 4 * simulated.delta_se + 0.001
    cube = vasim.run(study.override({"simulation.paths": 20_000})).squeeze()
    for part in ("claims", "fees", "surrender_charges", "base_fees"):
        assert_mean(cube[part], grid[part], bias=0.02)


@pytest.mark.parametrize(("name", "market"), cases(("withdrawal", "gbm"), ("income", "wild")))
@pytest.mark.slow
def test_the_bound_is_close_below_the_grids_optimal_value(name, market):
    study = study_of(name, market, {"optimal": {"type": "optimal", "decisions_per_year": 4}})
    grid = vasim.price(study).squeeze()
    bound = vasim.price(study.override({"pricing": {"engine": "monte_carlo", "paths": 2**17}})).squeeze()
    assert bound.is_lower_bound
    assert not grid.is_lower_bound
    assert grid.value - 0.3 < bound.value < grid.value + 4 * bound.value_se


@pytest.mark.parametrize("name", ["maturity", "income", "lifetime, simple"])
@pytest.mark.slow
def test_a_run_follows_the_grids_choices(name):
    study = study_of(name, WILD, {"optimal": {"type": "optimal", "decisions_per_year": 4}})
    value = vasim.price(study).value.item()
    flows = vasim.cashflows(study.override({"pricing.paths": 32768}))
    assert abs(flows.present_value.sum() - (value - 100)) < 4 * flows.liability_se + 0.01
    assert_mean(vasim.run(study).loss, value - 100)


@pytest.mark.parametrize("engine", ["auto", "monte_carlo"])
def test_a_holder_who_would_pay_more_than_it_is_worth_leaves_at_once(engine):
    riders = {"mb": {"type": "maturity", "fee": {"rate": 0.15}}}
    study = annuity(
        riders, term=1, behaviours=OPTIMAL, pricing={"engine": engine, "paths": 2048}, market__volatility=0.05
    )
    study = study.override({"contract.riders.mb.fee.rate": 0.02, "contract.surrender_charge": 0.001})
    assert vasim.price(study).value.item() == pytest.approx(99.9, abs=1e-6)
    assert vasim.run(study).loss.values == pytest.approx(-0.1)


@pytest.mark.parametrize("rate", [0.03, -0.01])
def test_a_market_that_stands_still_gives_the_exact_value(rate):
    riders = {"mb": {"type": "maturity", "fee": {"rate": 0.04}}}
    study = annuity(riders, term=5, market={"model": "gbm", "rate": rate, "volatility": 0}, policyholder=None)
    assert vasim.price(study).value.item() == pytest.approx(100 * np.exp(-5 * rate), abs=1e-9)


def test_the_fair_fee_of_a_named_rider_funds_the_whole_contract():
    riders = {
        "mb": {"type": "maturity", "fee": {"rate": 0.01, **YEARLY}},
        "db": {"type": "death", "fee": {"rate": 0.001, "basis": "base", **YEARLY}},
    }
    study = annuity(riders, term=5, simulation__steps_per_year=1)
    for rider in (None, "db"):
        prices = vasim.price(study, fair_fee=True, rider=rider)
        name = prices.attrs["rider"]
        assert name == (rider or "mb")
        assert prices.fee.item() == riders[name]["fee"]["rate"]
        key = f"contract.riders.{name}.fee.rate"
        assert vasim.price(study.override({key: prices.fair_fee.item()})).value.item() == pytest.approx(100, abs=0.002)
        assert vasim.run(study.override({key: "fair"})).fee.item() == pytest.approx(prices.fair_fee.item())
