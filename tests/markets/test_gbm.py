import numpy as np
import pytest
from scipy import stats

import vasim
from tests.helpers import assert_mean
from vasim.core.random import Streams


def returns(market, step, paths=200_000):
    out = np.empty((2, paths))
    market.sampler(step)(Streams(np.random.SeedSequence(3), paths), out)
    return out.ravel()


@pytest.mark.parametrize("step", [1 / 252, 1])
@pytest.mark.parametrize(("drift", "growth"), [(None, -0.01), (0.08, 0.08), (0, 0)])
def test_returns_are_lognormal_with_the_stated_growth(step, drift, growth):
    sample = returns(vasim.GBM(rate=-0.01, volatility=0.2, drift=drift), step)
    assert_mean(sample, np.exp(growth * step))
    law = stats.norm((growth - 0.02) * step, 0.2 * np.sqrt(step))
    assert stats.kstest(np.log(sample), law.cdf).pvalue > 0.001


def test_zero_volatility_is_certain():
    np.testing.assert_allclose(returns(vasim.GBM(rate=0.03, volatility=0), 0.5, 8), np.exp(0.015), rtol=1e-15)
