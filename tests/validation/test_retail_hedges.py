"""The retail GLWB for its whole life, under Heston's volatility and Hull and White's rates."""

import vasim
from tests.fitted.studies import RETAIL_HEDGES, spreads
from tests.fitted.test_hedges import assert_causes_add_up


def test_delta_then_rho_then_vega_each_cut_the_variance():
    changes = {"hedges": RETAIL_HEDGES, "funds.growth.tracking_error": 0, "simulation.paths": 2048}
    study = vasim.load_study(vasim.example("retail_glwb"), changes)
    cube = vasim.run(study.override({"behaviours": {"best_estimate": study.behaviours["best_estimate"]}}))
    left = spreads(cube)
    assert (left.values[1:] < 0.7 * left.values[:-1]).all()
    assert spreads(cube, "effectiveness")["delta_rho_vega"] > 0.99
    assert cube.vasim.fit_errors().max() < 0.05
    assert_causes_add_up(cube)
