import numpy as np
import pytest
from scipy import special, stats

import vasim
from tests.helpers import CGMY, GBM, VG, assert_mean
from vasim.core.sampling import Batch

MARKETS = {
    "gbm": GBM,
    "vg": VG,
    "cgmy": CGMY,
    **{f"cgmy {Y}": vasim.CGMY(rate=-0.01, C=C, G=5, M=10, Y=Y) for C, Y in ((2, 0.01), (0.2, 1), (0.002, 1.9))},
}


def returns(market, step, paths=200_000):
    out = np.empty((2, paths))
    market.sampler(step)(Batch(3, 0, paths).streams(), out)
    return out.ravel()


@pytest.mark.parametrize("step", [1 / 252, 1 / 12, 1])
@pytest.mark.parametrize("market", MARKETS.values(), ids=MARKETS)
def test_samplers_match_the_characteristic_function_and_are_martingales(market, step):
    sample = returns(market, step)
    assert_mean(sample, np.exp(market.rate * step))
    frequency = np.array([0.3, 1, 3, 20]) / np.log(sample).std()
    expected, angles = market.characteristic_function(frequency, step), np.outer(frequency, np.log(sample))
    assert_mean(np.cos(angles), expected.real)
    assert_mean(np.sin(angles), expected.imag)


@pytest.mark.parametrize("market", [GBM, VG, CGMY])
def test_the_drift_is_the_growth_of_the_mean(market):
    assert_mean(returns(market.model_copy(update={"drift": 0.12}), 1), np.exp(0.12))


def test_daily_variance_gamma_keeps_its_singularity():
    generator, step = np.random.default_rng(1), 1 / 252
    clock = generator.gamma(step / VG.nu, VG.nu, 400_000)
    trend = step * (VG.rate + np.log(1 - VG.theta * VG.nu - VG.volatility**2 * VG.nu / 2) / VG.nu)
    exact = VG.theta * clock + VG.volatility * np.sqrt(clock) * generator.standard_normal(clock.size)
    ours = np.log(returns(VG, step))
    assert np.median(ours) == pytest.approx(trend, abs=1e-8)
    for distance in (1e-12, 1e-8, 1e-4, 1e-2):
        assert_mean(np.abs(ours - np.median(ours)) < distance, np.mean(np.abs(exact) < distance), bias=0.002)


def test_gbm_is_lognormal_and_certain_without_volatility():
    assert stats.kstest(np.log(returns(GBM, 0.25)), stats.norm(0.03 / 4, 0.1).cdf).pvalue > 0.001
    np.testing.assert_allclose(returns(vasim.GBM(rate=0.03, volatility=0), 0.5, 8), np.exp(0.015), rtol=1e-15)


def test_cumulants_match_their_formulas():
    sigma, theta, nu = VG.volatility, VG.theta, VG.nu
    fourth = 3 * (sigma**4 * nu + 2 * theta**4 * nu**3 + 4 * sigma**2 * theta**2 * nu**2)
    assert VG.cumulants(2)[1::2] == pytest.approx([2 * (sigma**2 + nu * theta**2), 2 * fourth])
    for market in list(MARKETS.values())[2:]:
        n = np.array([2, 3, 4])
        expected = (
            market.C
            * special.gamma(n - market.Y)
            * (market.M ** (market.Y - n) + (-1) ** n * market.G ** (market.Y - n))
        )
        assert market.cumulants(1)[1:] == pytest.approx(expected)


def test_cgmy_is_continuous_through_one_and_meets_variance_gamma_at_zero():
    def transform(Y):
        return vasim.CGMY(rate=0, C=1, G=5, M=10, Y=Y).characteristic_function(np.arange(9.0), 1)

    np.testing.assert_allclose([transform(1 - 1e-9), transform(1 + 1e-9)], [transform(1)] * 2, atol=1e-8)
    limit = vasim.VarianceGamma(rate=0, volatility=0.2, theta=-0.1, nu=1)
    np.testing.assert_allclose(transform(1e-10), limit.characteristic_function(np.arange(9.0), 1), atol=1e-8)


def test_an_index_without_a_mean_is_refused():
    with pytest.raises(ValueError, match="no mean"):
        vasim.VarianceGamma(rate=0, volatility=0.2, theta=0.99, nu=1)
    with pytest.raises(ValueError, match="no mean"):
        vasim.CGMY(rate=0, C=1, G=5, M=1, Y=0.5)
    with pytest.raises(vasim.StudyError, match="cannot be simulated"):
        vasim.CGMY(rate=0, C=1, G=5, M=5, Y=1.98).sampler(1)
