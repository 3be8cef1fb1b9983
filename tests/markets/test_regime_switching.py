import numpy as np
import pytest
from scipy.linalg import expm

import vasim
from tests.helpers import BEHAVIOURS, WILD, assert_mean, glwb, gmmb, gmwb
from vasim.core.sampling import Batch
from vasim.markets.outcomes import outcomes

MONTHLY = vasim.RegimeSwitching(
    rate=0.03, volatility=[0.12, 0.26], transition_probabilities=[[0.96, 0.04], [0.38, 0.62]], initial_regime=2
)
THREE = vasim.RegimeSwitching(
    rate=[0.01, 0.03, 0.08],
    volatility=[0.1, 0.2, 0.3],
    transition_rates=[[0, 2, 1], [0, 0, 3], [0, 0, 0]],
    initial_regime=1,
)


def after_three_years(market, steps_per_year):
    growth = 1.0
    for tile in market.paths(Batch(1, 0, 100_000), steps_per_year, 3 * steps_per_year):
        growth = growth * tile.growth.prod(axis=0)
    return growth, tile.discount[-1] + 0 * growth, tile.regime[-1]


@pytest.mark.parametrize("steps_per_year", [1, 12])
@pytest.mark.parametrize("market", [WILD, MONTHLY, THREE])
def test_paths_are_exact_at_any_step(market, steps_per_year):
    growth, discount, regime = after_three_years(market, steps_per_year)
    assert_mean(growth * discount, 1)
    law, start = market.diffusion(), market.initial_law()
    generator = law.transition_rates - np.diag(law.transition_rates.sum(axis=1))
    moves = np.linalg.matrix_power(market.chain().probabilities, 36) if market.chain() else expm(3 * generator)
    assert_mean([regime == index for index in range(start.size)], start @ moves, bias=1e-4)
    assert_mean(discount, start @ expm(3 * (generator - np.diag(law.rate))).sum(axis=1), bias=1e-12)
    by_transform = sum(
        w * (each.probability * each.discount) @ np.maximum(1 - each.growth, 0)
        for w, each in zip(start, outcomes(market, 3.0), strict=True)
    )
    assert_mean(discount * np.maximum(1 - growth, 0), by_transform)
    put = vasim.price(gmmb(market=market, contract__term=3, contract__fee__rate=0)).value.item() - 100
    assert put == pytest.approx(100 * by_transform, abs=1e-3)


def test_the_real_world_has_its_own_drift_and_transitions():
    real = vasim.RegimeSwitching(**{**dict(WILD), "drift": 0.1, "real_transition_rates": [[0, 0.2], [1.8, 0]]})
    growth, _, regime = after_three_years(real, 1)
    assert_mean(growth, np.exp(0.3))
    assert_mean(regime, 0.1)
    assert real.risk_neutral() == WILD


@pytest.mark.parametrize("study", [gmmb, gmwb, glwb])
def test_identical_regimes_give_gbm(study):
    same = vasim.RegimeSwitching(
        rate=0.04, volatility=[0.2, 0.2], transition_rates=[[0, 0.3], [1, 0]], initial_regime=2
    )
    prices = [
        vasim.price(study(market=market, behaviours=BEHAVIOURS)).value
        for market in (same, vasim.GBM(rate=0.04, volatility=0.2))
    ]
    np.testing.assert_allclose(*prices, atol=2e-3 if study is gmmb else 1e-2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rate": [0.01, 0.02, 0.03]}, "rate: must be one number, or one for each of the 2"),
        ({"transition_rates": [[0, 1]]}, "must be 2 rows of 2"),
        ({"transition_rates": [[0.9, 0.1], [0.2, 0.8]]}, "on the diagonal"),
        ({"transition_rates": [[0, 0], [0, 0]]}, "no single stationary law"),
        ({"initial_regime": 0}, "counted from 1"),
        ({"initial_regime": 3}, "only 2 regimes"),
        ({"jumps": [[0.9, 0.9], [1, 1]]}, "diagonal must be 1"),
        ({"real_transition_rates": [[0, 1], [1, 0]]}, "drift: is required"),
        ({"transition_probabilities": [[1, 0], [0, 1]]}, "either these or"),
    ],
)
def test_bad_markets_are_refused(changes, message):
    with pytest.raises(vasim.StudyError, match=message):
        gmmb(market={**dict(WILD), **changes})
