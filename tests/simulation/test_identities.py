"""What must hold between prices and simulations, whatever the contract, market and behaviour."""

import numpy as np
import pytest

import vasim
from tests.helpers import BEHAVIOURS, HEDGES, assert_mean, gmmb, with_own_hedges

CONTRACTS = {
    "plain": {},
    "minimal charge": {"contract__surrender_charge": {"type": "minimal", "barrier": 150}},
    "corridor": {"contract__fee__barrier": 150, "contract__surrender_charge": {"type": "cubic", "initial": 0.03}},
    "roll-up": {
        "contract__rollup_rate": 0.01,
        "contract__fee__management": 0.01,
        "contract__surrender_charge": [0.07, 0.05, 0.03],
    },
    "negative rate": {"market__rate": -0.01, "contract__guarantee": 80},
}


@pytest.mark.parametrize("changes", CONTRACTS.values(), ids=CONTRACTS)
def test_risk_neutral_mean_loss_is_value_less_premium(simulate, changes):
    hedges = {"none": vasim.Unhedged(), **with_own_hedges(BEHAVIOURS)}
    study = gmmb(behaviours=BEHAVIOURS, hedges=hedges, simulation={"paths": 40_000, "steps_per_year": 52}, **changes)
    cube = simulate(study)
    assert_mean(cube.loss.sel(hedge="none"), vasim.price(study).value - 100)
    assert_mean(cube.hedge_gains, 0)


@pytest.mark.parametrize("changes", CONTRACTS.values(), ids=CONTRACTS)
@pytest.mark.slow
def test_with_dated_decisions_the_identity_holds_to_the_hedged_error(simulate, changes):
    """The hedge is a control variate, which makes this test some twenty times as sharp as the one above."""
    behaviours = {
        "hold": vasim.Static(),
        "optimal": vasim.Optimal(decisions_per_year=4),
        "lapse": vasim.Moneyness(threshold=1.3),
    }
    simulation = {"paths": 40_000, "steps_per_year": 52}
    study = gmmb(behaviours=behaviours, hedges=with_own_hedges(behaviours), simulation=simulation, **changes)
    loss = simulate(study).loss.values
    assert_mean(loss[range(3), range(3)], vasim.price(study).value - 100)


def test_the_gap_to_a_continuous_price_closes_with_the_step(simulate):
    behaviours = {"optimal": vasim.Optimal(), "lapse": vasim.Moneyness(threshold=1.5, decisions_per_year=np.inf)}
    study = gmmb(behaviours=behaviours, hedges=with_own_hedges(behaviours), simulation__paths=40_000)
    cube = simulate(study.override({"sweep.simulation.steps_per_year": [12, 192]}))
    coarse, fine = (cube.loss.mean("path") + 100 - vasim.price(study).value).values[:, range(2), range(2)]
    assert (coarse < -0.01).all()
    assert (np.abs(fine) < 0.35 * np.abs(coarse)).all()


@pytest.mark.parametrize("behaviour", ["hold", "optimal"])
def test_four_times_the_rebalancing_halves_the_spread(simulate, behaviour):
    study = gmmb(
        behaviours={behaviour: BEHAVIOURS[behaviour]},
        hedges=with_own_hedges([behaviour]),
        market__drift=0.07,
        simulation__paths=20_000,
        sweep={"simulation.steps_per_year": [26, 104]},
    )
    coarse, fine = simulate(study).loss.std("path").values.ravel()
    assert coarse / fine == pytest.approx(2, rel=0.05)


def test_losses_scale_with_the_premium_and_accumulate_at_the_rate(simulate):
    study = gmmb(behaviours=BEHAVIOURS, hedges=HEDGES)
    other = study.override({"contract.premium": 250_000, "simulation.value_at": "end"})
    np.testing.assert_allclose(simulate(other).loss / 2500 / np.exp(0.3), simulate(study).loss, atol=1e-5)


def test_a_hedge_priced_at_too_low_a_volatility_loses(simulate):
    study = gmmb(hedges=HEDGES, contract__fee__rate="fair", market__volatility=0.25, pricing__market=gmmb().market)
    cube = simulate(study)
    true = vasim.price(gmmb(market__volatility=0.25, contract__fee__rate=cube.fee.item())).value.item()
    assert true > 105
    assert_mean(cube.loss, true - 100)
