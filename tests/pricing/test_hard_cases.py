"""Ordinary studies on which a grid converges slowly unless it is laid out for them."""

import numpy as np
import pytest

import vasim
from tests.helpers import GBM, VG, assert_identities, glwb, gmmb, gmwb, problem_of, value, value_on_grid
from vasim.core.errors import GridTooLargeError
from vasim.pricing.engines import engine_for
from vasim.pricing.exact import ExactEngine


@pytest.mark.parametrize(("rate", "fee"), [(0, 0), (0.02, 0.02), (0.0201, 0.02), (0.0199, 0.02)])
@pytest.mark.parametrize("per_year", [1, 12])
def test_a_gmwb_without_volatility_is_worth_its_certain_payments(rate, fee, per_year):
    account, paid, amount = 100.0, 0.0, 10 / per_year
    for time in np.arange(1, 10 * per_year + 1) / per_year:
        account = max(account * np.exp((rate - fee) / per_year) - amount, 0)
        paid += amount * np.exp(-rate * time)
    market = vasim.GBM(rate=rate, volatility=0)
    study = gmwb(market=market, contract__fee__rate=fee, contract__withdrawals_per_year=per_year)
    assert value(study) == pytest.approx(paid + account * np.exp(-10 * rate), abs=1e-3)


def test_regular_premiums_far_above_the_first(simulate):
    study = gmmb(contract__regular_premium=1200, contract__term=5, simulation__steps_per_year=240)
    assert value(study) == pytest.approx(value(study.override({"pricing.engine": "cos"})), abs=1200 * 1e-5)
    # Premiums are simulated at the start of each step, half a step early.
    assert_identities(simulate, study, bias=0.6)
    assert value(study.override({"market": VG})) > 100


def test_the_option_to_surrender_for_nothing_is_worthless():
    study = glwb(policyholder__age=70, market=GBM, contract__bonus_rate=0.1, contract__fee__rate=0.02)
    nothing = vasim.design(study.override({"contract.surrender_charge": 1}))
    free = vasim.design(study.override({"contract.surrender_charge": 0}))
    assert nothing.surrender_option == pytest.approx(0, abs=1e-9)
    assert free.surrender_option > 1
    assert free.withdrawal_option > 0.1
    assert free.withdrawal_option == pytest.approx(float(nothing.value_optimal - nothing.value_held), abs=0.01)
    assert free.withdrawal_option + free.surrender_option == pytest.approx(float(free.value_optimal - free.value_held))


@pytest.mark.parametrize(
    "study",
    [
        gmmb(behaviours={"hold": vasim.Optimal()}, contract__fee__rate=0.034),
        gmmb(contract__fee={"rate": 0.07, "barrier": 101}),
        gmmb(contract__term=0.25, market=VG),
        gmwb(),
    ],
    ids=["beside the surrender region", "beside a barrier", "short, with jumps", "withdrawals"],
)
def test_delta_is_within_the_tolerance(study, caplog):
    """Each was over it on the grid that sufficed for its value."""
    finest = 1 + value_on_grid(problem_of(study), 6).slope
    assert vasim.price(study).delta.item() == pytest.approx(finest, abs=1e-5)
    assert not caplog.text


def test_a_delta_whose_finer_grid_would_be_too_large_comes_with_a_warning(monkeypatch, caplog):
    problem = problem_of(study := gmmb(behaviours={"hold": vasim.Optimal()}, contract__fee__rate=0.034))
    exact = vasim.price(study)
    _, finest = engine_for(problem).converge(problem)
    on_grid = ExactEngine.value_on_grid

    def within_memory(engine, problem, level):
        if level > finest:
            raise GridTooLargeError
        return on_grid(engine, problem, level)

    monkeypatch.setattr(ExactEngine, "value_on_grid", within_memory)
    assert vasim.price(study).value == exact.value
    assert "delta is good to only about" in caplog.text


def test_delta_on_a_grid_against_black_and_scholes():
    for years, tolerance in [(0.1, 1e-5), (2, 1e-7), (30, 1e-5)]:
        study = gmmb(contract__term=years)
        on_a_grid = vasim.price(study.override({"pricing": {"engine": "pde", "tolerance": tolerance}}))
        assert on_a_grid.delta.item() == pytest.approx(vasim.price(study).delta.item(), abs=tolerance)
