import numpy as np
import pytest
from numpy.testing import assert_allclose

import vasim
from tests.helpers import CGMY, GBM, VG
from vasim.pricing.grid import transition
from vasim.pricing.grid.transition import Transition

STILL = vasim.GBM(rate=-0.01, volatility=0)
STRIKES = np.array([80.0, 100.0, 125.0])


def accounts(cells, reach):
    return np.append(0, 100 * np.exp(np.linspace(-reach, reach, cells + 1)))


def both_ways(monkeypatch, step, values, income=0.0):
    found = []
    for widest in (np.inf, 0):
        monkeypatch.setattr(transition, "_WIDEST_BAND", widest)
        found.append(step(values, income))
    return found


@pytest.mark.parametrize("market", [GBM, VG, CGMY, STILL], ids=["gbm", "vg", "cgmy", "still"])
@pytest.mark.parametrize(("years", "kept"), [(1 / 365, 1.0), (1, 0.985), (1, 0.2), (30, 0.5)])
@pytest.mark.parametrize("cells", [30, 250])
def test_summing_neighbours_equals_the_transforms(monkeypatch, market, years, kept, cells):
    """Rough values in three layers; over 30 years the band goes all round the grid and its mirror image."""
    grid = accounts(cells, 3)
    values = (np.random.default_rng(1).normal(size=(grid.size, 3)) + np.outer(grid, [0, 0.1, -0.05])).ravel()
    summed, transformed = both_ways(monkeypatch, Transition(market, years, kept, grid), values, 0.01)
    assert_allclose(summed, transformed, rtol=0, atol=1e-11)


@pytest.mark.parametrize("market", [GBM, VG, CGMY], ids=["gbm", "vg", "cgmy"])
def test_one_step_prices_a_call_on_the_account_that_is_kept(monkeypatch, market):
    grid, kept = accounts(4000, 5), 0.9
    payoffs = np.maximum(grid[:, None] - STRIKES, 0).ravel()
    exact = kept * vasim.european(market, STRIKES / kept, 1).price - 0.02 * 100
    for values in both_ways(monkeypatch, Transition(market, 1, kept, grid), payoffs, 0.02):
        assert_allclose(values.reshape(-1, 3)[2001], exact, atol=2e-4)
