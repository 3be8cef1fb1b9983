import numpy as np
import pytest
from scipy.special import ndtr

from tests.helpers import BEHAVIOURS, HEDGES, gmmb, solved_policy
from vasim.core.sampling import BATCH
from vasim.simulation.block import market_paths, simulate_batch


def plain_loop(growth, threshold, barrier, management):
    """Section 4.5.1 of MacKay (2014), with the closed-form delta of a constant fee."""
    rate, volatility, fee, step = 0.03, 0.165, 0.0155, 1 / 12
    account, alive = np.full(BATCH, 100.0), np.ones(BATCH, dtype=bool)
    fees, charges, gains, slack = np.zeros((4, BATCH))
    for index, factor in enumerate(growth):
        left = 10 - index * step
        charge = 0.05 * (left / 10) ** 3
        leaving = alive & (account * (1 - charge) / 100 >= threshold)
        charges += leaving * charge * account * np.exp(rate * left)
        alive &= ~leaving
        total = fee + management
        d1 = (np.log(account / 100) + (rate - total + volatility**2 / 2) * left) / (volatility * np.sqrt(left))
        delta = -np.exp(-total * left) * ndtr(-d1) - fee / total * (1 - np.exp(-total * left))
        excess = alive * account * (factor - np.exp(rate * step)) * np.exp(rate * (left - step))
        gains += delta * excess
        # Linear interpolation errs by spacing^2 / 8 times the curvature, in the table and in the grid behind it.
        slack += np.abs(excess) * 2 * (1 / 128) ** 2 / 8 * 0.25 / (volatility**2 * left)
        rider = fee * (account < barrier)
        taken = account * (1 - np.exp(-(rider + management) * step))
        fees += alive * taken * np.where(rider, fee / total, 0) * np.exp(rate * left)
        account = (account - taken) * factor
    return alive * np.maximum(100 - account, 0), fees, charges, gains, slack


@pytest.mark.parametrize(("barrier", "management"), [(np.inf, 0), (np.inf, 0.01), (120, 0.01)])
def test_every_path_matches_a_plain_loop(barrier, management):
    study = gmmb(
        behaviours=BEHAVIOURS,
        hedges=HEDGES,
        market__drift=0.07,
        contract__fee={"rate": 0.0155, "barrier": barrier, "management": management},
        contract__surrender_charge={"type": "cubic", "initial": 0.05},
        simulation__value_at="end",
    )
    plan = solved_policy(study)
    growth = np.concatenate([tile.growth.copy() for tile in market_paths(plan, 1)])
    losses, _ = simulate_batch(plan, 1, is_recorded=False)
    for row, threshold in ((0, np.inf), (2, 1.3)):
        *cash, gains, slack = plain_loop(growth, threshold, barrier, management)
        for name, expected in zip(("claims", "fees", "surrender_charges"), cash, strict=True):
            np.testing.assert_allclose(losses[name][row], [expected, expected], atol=1e-10)
        assert not losses["hedge_gains"][row, 0].any()
        if barrier == np.inf:
            assert (np.abs(losses["hedge_gains"][row, 1] - gains) <= slack).all()


def test_without_volatility_the_loss_is_certain(simulate):
    study = gmmb(market__volatility=0, market__rate=-0.01, hedges=HEDGES, simulation__paths=2)
    np.testing.assert_allclose(simulate(study).loss, 100 * np.exp(0.1) - 100, rtol=1e-12)
