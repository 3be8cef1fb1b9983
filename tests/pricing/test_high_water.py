"""The claims of Cheridito and Wang (2016), who print no figures."""

import math

import numpy as np
import pytest

import vasim
from tests.helpers import change, problem_of, value, value_on_grid


def high_water(**changes):
    base = {
        "contract.fee": {"rate": 0.02},
        "contract.term": 6,
        "contract.withdrawal_rate": 0.1,
        "contract.max_withdrawal_rate": 0.2,
        "contract.surrender_charge": 0.02,
        "behaviours": {"worst_case": vasim.Optimal()},
        "simulation.paths": 6000,
    }
    return change(vasim.load_study(vasim.example("high_water"), base), changes)


@pytest.mark.slow
def test_it_converges_at_first_order_or_better_to_the_price():
    problem = problem_of(high_water(), "worst_case")
    values = [100 + value_on_grid(problem, level).liability for level in range(4)]
    changes = np.diff(values)
    assert (changes[:-1] / changes[1:] > 1.8).all()
    assert value(high_water()) == pytest.approx(values[-1] + changes[-1], abs=0.05)


@pytest.mark.slow
def test_the_price_rises_with_volatility_and_falls_with_the_rate():
    prices = vasim.price(high_water(sweep={"market.volatility": [0.1, 0.25], "market.rate": [-0.01, 0.05]})).value
    assert (prices.diff("market.volatility") > 0.1).all()
    assert (prices.diff("market.rate") < -0.1).all()


def test_without_withdrawals_it_is_the_account_less_fees():
    study = high_water(contract__withdrawal_rate=0, contract__max_withdrawal_rate=0, contract__surrender_charge=0.5)
    assert value(study) == pytest.approx(96 * math.exp(-0.02 * 6), abs=0.02)


@pytest.mark.slow
def test_the_hedge_is_long_and_a_charge_of_the_fees_left_removes_surrender():
    surface = vasim.surface(high_water(), "worst_case", times=[0, 1, 3, 5])
    # Interpolation leaves a ripple, one cell wide, along the kink at which a nearly empty account just meets the cap.
    assert surface.value.diff("account_ratio").min() > -1e-4
    assert (surface.delta > -1e-3).mean() > 0.999
    assert surface.surrender.any()
    assert set(np.unique(surface.withdrawal_rate)) == {0, 0.1, 0.2}
    charged = high_water(contract__surrender_charge=[0.02 * left for left in range(6, 0, -1)])
    assert not vasim.surface(charged, "worst_case", times=[0, 1, 3, 5]).surrender.any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"market": vasim.VarianceGamma(rate=0.03, volatility=0.1, theta=-0.1, nu=0.2)}, "gbm"),
        ({"hedges__super_hedge__type": "delta_gamma"}, "hedges.super_hedge: .* not supported .* gives only its delta"),
        ({"contract__max_withdrawal_rate": 0.01}, "must not be below"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(vasim.StudyError, match=message):
        vasim.run(high_water(**changes))
