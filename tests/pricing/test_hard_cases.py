"""Ordinary studies on which a grid converges slowly unless it is laid out for them."""

import numpy as np
import pytest

import vasim
from tests.helpers import GBM, VG, assert_identities, glwb, gmmb, gmwb, value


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
