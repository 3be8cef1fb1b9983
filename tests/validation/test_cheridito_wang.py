"""The super-hedge of Cheridito and Wang (2016), by simulation."""

import numpy as np

import vasim
from tests.helpers import assert_mean, change, value
from tests.pricing.test_high_water import high_water


def test_simulating_each_behaviour_returns_its_price_and_only_the_worst_case_breaks_even(simulate):
    others = {"behaviours.steady": vasim.Static(), "behaviours.lapsing": vasim.Lapse(rate=0.05)}
    study = high_water(market__drift=None, simulation__steps_per_year=104).override(others)
    loss, prices = simulate(study).loss.sel(hedge="super_hedge"), vasim.price(study).value
    assert_mean(loss, prices - 100, bias=0.05)
    assert (prices[1:] < prices[0] - 1).all()


def test_the_super_hedge_becomes_exact_against_the_worst_case_and_gains_against_others(simulate):
    study = high_water(behaviours__steady=vasim.Static(), sweep={"simulation.steps_per_year": [26, 416]})
    cube = simulate(change(study, {"simulation__paths": 2000}))
    shortfall = cube.loss.sel(hedge="super_hedge") - (value(high_water()) - 100)
    coarse, fine = np.sqrt((shortfall.sel(behaviour="worst_case") ** 2).mean("path")).values
    assert fine < 0.35 * coarse
    assert shortfall.sel(behaviour="steady")[1].quantile(0.99) < 3 * fine
    assert shortfall.sel(behaviour="steady")[1].mean() < -1
