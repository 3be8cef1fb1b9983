import numpy as np
import pytest
from scipy import integrate, special, stats

import vasim
from tests.helpers import CGMY, GBM, VG
from tests.pricing.references import european_put


@pytest.mark.parametrize("strike", [1, 75, 100, 125, 5000])
def test_black_scholes(strike):
    put, ours = european_put(strike, 1, 0.05, 0, 0.2), vasim.european(GBM, strike, 1, kind="put")
    assert ours == pytest.approx((put.NPV(), put.delta(), put.gamma()), abs=1e-9 * max(strike, 100))


def gamma_mixture_call(market, strike, term):
    """Black-Scholes, averaged over the gamma clock."""
    trend = market.rate + np.log(1 - market.theta * market.nu - market.volatility**2 * market.nu / 2) / market.nu

    def given_clock(probability):
        clock = max(special.gammainccinv(term / market.nu, probability) * market.nu, 1e-40)
        deviation = market.volatility * np.sqrt(clock)
        forward = 100 * np.exp(trend * term + market.theta * clock + deviation**2 / 2)
        d1 = np.log(forward / strike) / deviation + deviation / 2
        return forward * special.ndtr(d1) - strike * special.ndtr(d1 - deviation)

    return (
        np.exp(-market.rate * term)
        * integrate.quad(lambda u: given_clock(u**8) * 8 * u**7, 0, 1, epsabs=1e-11, limit=400)[0]
    )


@pytest.mark.parametrize("term", [1 / 252, 1 / 12, 5])
@pytest.mark.parametrize("market", [VG, vasim.VarianceGamma(rate=-0.01, volatility=0.4, theta=0.1, nu=1.5)])
def test_short_terms_far_strikes_and_fat_tails(market, term):
    strikes = np.array([20, 70, 98, 103, 140, 400])
    expected = [gamma_mixture_call(market, strike, term) for strike in strikes]
    assert (np.abs(vasim.european(market, strikes, term).price - expected) < 1e-9 * np.maximum(strikes, 100)).all()


@pytest.mark.parametrize("market", [VG, CGMY])
def test_delta_and_gamma_are_derivatives_of_the_price(market):
    down, middle, up = (
        vasim.european(market, [90, 110], 0.1, spot=spot, tolerance=1e-11) for spot in (99.99, 100, 100.01)
    )
    np.testing.assert_allclose(middle.delta, (up.price - down.price) / 0.02, atol=2e-6)
    np.testing.assert_allclose(middle.gamma, (up.delta - down.delta) / 0.02, atol=2e-6)


def test_density_is_that_of_the_paths():
    points = np.linspace(-3, 3, 41)
    real = GBM.model_copy(update={"drift": 0.1})
    np.testing.assert_allclose(vasim.density(real, points, 1), stats.norm(0.08, 0.2).pdf(points), atol=1e-7)
    points = np.linspace(-4, 2, 3001)
    assert np.trapezoid(vasim.density(VG, points, 1) * np.exp(points), points) == pytest.approx(np.exp(0.05), abs=1e-6)


def test_an_infinite_gamma_is_refused():
    trend = VG.rate + np.log(1 - VG.theta * VG.nu - VG.volatility**2 * VG.nu / 2) / VG.nu
    with pytest.raises(vasim.PricingError, match="singular"):
        vasim.european(VG, 100 * np.exp(trend / 252), 1 / 252)


@pytest.mark.parametrize("keys", [{"term": [1, 2]}, {"spot": [90, 100]}, {"kind": "Put"}, {"strike": np.nan}])
def test_a_bad_argument_is_named(keys):
    with pytest.raises(vasim.StudyError, match=f"{next(iter(keys))} must be"):
        vasim.european(GBM, **{"strike": 100, "term": 1} | keys)
