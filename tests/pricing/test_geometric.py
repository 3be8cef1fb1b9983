import math

import numpy as np
import pytest

import vasim
from tests.helpers import assert_identities, change, fair_fee, gmmb, value

HOLD = {"behaviours": {"hold": vasim.Static()}, "hedges": {"delta": vasim.Delta(assumes="hold")}}


def geometric(**changes):
    base = {"contract.fee": {"rate": 0.0197}, "market.drift": None, "simulation.paths": 6000}
    return change(vasim.load_study(vasim.example("geometric_gmmb"), base), changes)


def test_the_fair_fee_of_the_thesis():
    assert fair_fee(geometric(**HOLD)) == pytest.approx(0.0197, abs=1e-4)


def test_the_closed_form_against_the_pde_and_at_zero_volatility():
    assert value(geometric(**HOLD, pricing__engine="pde")) == pytest.approx(value(geometric(**HOLD)), abs=0.02)
    calm = geometric(**HOLD, market__volatility=0, contract__rollup_rate=0)
    assert value(calm) == pytest.approx(100 * math.exp((0.03 - 0.0197) * 5 - 0.3))


@pytest.mark.parametrize("per_year", [12, 52, 365])
def test_no_date_for_lapsing_is_missed(per_year):
    """Without volatility or growth the average is the premium, and those who stay get the guarantee."""
    study = gmmb(
        contract=vasim.GeometricGMMB(premium=100, term=1, guarantee=150, fee={"rate": 0}),
        market=vasim.GBM(rate=0, volatility=0),
        behaviours={"lapsing": vasim.Lapse(rate=0.3, decisions_per_year=per_year)},
        simulation__steps_per_year=per_year,
    )
    assert value(study) == pytest.approx(100 + 50 * 0.7 ** (1 - 1 / per_year), abs=1e-3)


@pytest.mark.slow
def test_simulation_returns_each_price(simulate):
    study = geometric(behaviours__optimal__decisions_per_year=4, behaviours__lapsing=vasim.Lapse(rate=0.05))
    hold, optimal, lapsing = assert_identities(simulate, study, bias=0.03)
    assert optimal > max(hold, lapsing) + 1


def test_four_times_the_rebalancing_halves_the_spread(simulate):
    coarse, fine = simulate(geometric(**HOLD, sweep={"simulation.steps_per_year": [12, 48]})).loss.std("path")
    assert (coarse / fine).item() == pytest.approx(2, abs=0.2)


@pytest.mark.slow
def test_the_boundary_rises_with_the_account():
    boundary = vasim.surface(geometric(), "optimal", times=[2, 5, 8]).boundary.sel(account=slice(60, 200))
    assert np.isfinite(boundary).all()
    assert (boundary.diff("account") >= 0).all()
    assert (boundary.isel(account=-1) > boundary.isel(account=0)).all()


def test_the_integral_equation_with_a_charge_agrees_with_the_pde():
    study = gmmb(contract__surrender_charge=vasim.ExponentialCharge(rate=0.005))
    boundary = vasim.surrender_boundary(study, steps=200)[10:170:20]
    assert vasim.design(study, times=boundary.time).surrender_from.values == pytest.approx(boundary.values, abs=0.3)
    assert np.isinf(vasim.surrender_boundary(change(study, {"contract__surrender_charge__rate": 0.02}))).all()
    with pytest.raises(vasim.StudyError, match="integral equation"):
        vasim.surrender_boundary(gmmb(contract__fee__barrier=150))
