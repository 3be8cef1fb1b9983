"""The fitted Greeks against closed forms and against nested simulation."""

import numpy as np
import pytest

import vasim
from tests.fitted.studies import HESTON, black_scholes, hedges, in_an_economy, put, spreads
from tests.helpers import WILD, gmmb
from vasim.core.errors import PricingError
from vasim.pricing.regression.greeks import Observed
from vasim.pricing.regression.nested import Nested
from vasim.pricing.regression.splines import Splines
from vasim.simulation.fitted.solving import desk_of, solve_part
from vasim.study.resolving import resolve


def fitted_and_nested(study, inner_paths=20_000):
    (case,) = resolve(study)
    timeline, surfaces = solve_part(case, 0, periods=1)
    return surfaces, Nested(timeline, desk_of(case, 1).hedger, inner_paths, with_rhos=True)


def state(accounts, *factors, shares=(1.0,), others=()):
    ones = np.ones(len(accounts))
    return Observed(
        np.array([accounts, *np.outer([100, *others], ones)]), np.outer(shares, ones), np.outer(factors, ones)
    )


def test_splines_are_least_squares():
    draw = np.random.default_rng(1)
    x, z = draw.random((2, 200_000))
    splines = Splines(np.array([0, 0.3, 0.5, 1]), np.array([0.0, 1.0]), np.array([True, False]))
    terms = np.array([np.ones(x.size), z])
    truth = np.abs(x - 0.3) + z * (2 - x)
    places = splines.at(x)
    np.testing.assert_allclose(places.fitted(terms, places.fit(terms, truth[None]))[0], truth, atol=2e-3)


@pytest.mark.parametrize("rate", [0.05, -0.01])
def test_black_and_scholes_in_the_tails_too(rate):
    surfaces, _ = fitted_and_nested(put(market__rate=rate, pricing={}))
    accounts = np.array([0.0, 25, 60, 85, 100, 120, 160, 400])
    for date in (0, 18, 33):
        found = surfaces(date, state(accounts))
        liability, delta, gamma, rho = black_scholes(np.maximum(accounts, 1e-9), 3 - date / 12, rate)
        np.testing.assert_allclose(found.liability[1:], liability[1:], atol=0.25)
        np.testing.assert_allclose(found.deltas[0], delta, atol=2)
        np.testing.assert_allclose(found.gamma, gamma, atol=0.2 * gamma.max())
        np.testing.assert_allclose(found.rhos.sum(axis=0)[1:], rho[1:], atol=0.02 * np.abs(rho).max())


def test_hestons_vega():
    market = vasim.Heston(rate=0.05, **HESTON)
    surfaces, _ = fitted_and_nested(put(market=market, pricing={}, contract__riders__gmmb__fee=None))
    accounts = np.array([80.0, 100, 120])
    for date, variance in [(0, 0.03), (12, 0.015), (12, 0.08)]:
        up, down = (
            vasim.european(
                market.model_copy(update={"variance": variance + move}), 1e4 / accounts, 3 - date / 12, kind="put"
            ).price
            for move in (1e-3, -1e-3)
        )
        np.testing.assert_allclose(
            surfaces(date, state(accounts, variance)).vegas[0], (up - down) / 2e-3 * accounts / 100, rtol=0.25
        )


@pytest.mark.parametrize(
    ("riders", "changes"),
    [
        ({"gmib": {"type": "income", "annuity_rate": 0.09, "base": {"rollup_rate": 0.03}}}, {}),
        pytest.param(
            {"gmwb": {"type": "withdrawal", "withdrawal_rate": 0.2}},
            {"contract__rebalances_per_year": 4},
            marks=pytest.mark.slow,
        ),
        pytest.param(
            None, {"behaviours__hold": vasim.Lapse(rate=0.2, dynamic={"type": "vm21"})}, marks=pytest.mark.slow
        ),
    ],
)
def test_each_funds_delta_and_each_pieces_rho_are_those_of_nested_simulation(riders, changes):
    study = in_an_economy(riders, hedges=hedges(delta={}), pricing={}, **changes)
    surfaces, nested = fitted_and_nested(study)
    observed = state([85.0], 0.01, 0.05, shares=(0.6, 0.4), others=[100] * ("gmwb" in (riders or ())))
    found, expected = surfaces(6, observed), nested(6, observed)
    np.testing.assert_allclose(found.liability, expected.liability, atol=0.4)
    np.testing.assert_allclose(found.deltas, expected.deltas, rtol=0.08)
    np.testing.assert_allclose(found.rhos, expected.rhos, atol=0.05 * np.abs(expected.rhos).max())
    np.testing.assert_allclose(found.variance, expected.variance, rtol=0.15)


@pytest.mark.parametrize(
    "study",
    [
        put(behaviours__hold=vasim.Moneyness(threshold=1.1), contract__surrender_charge=0.05, pricing={}),
        put(market=WILD.model_copy(update={"initial_regime": 2})),
        gmmb(
            contract__term=3,
            contract__regular_premium=10,
            contract__fee={"rate": 0.05, "timing": "discrete", "per_year": 1},
            hedges=hedges(delta={}),
            pricing={"engine": "monte_carlo"},
        ),
    ],
    ids=["a threshold", "regimes", "premiums and a fee in advance"],
)
def test_a_run_checks_its_own_fit(study, caplog):
    cube = vasim.run(study.override({"simulation.paths": 100}))
    assert cube.vasim.fit_errors().max() < 0.1
    assert cube.checked_time[0] == 0
    assert np.unique(cube.checked_time).size > 12
    assert abs(cube.nested[0, 0, 0] - (vasim.price(study).value.item() - 100)) < 4 * cube.nested_se[0, 0, 0] + 0.1
    assert "regression" not in caplog.text


def test_a_poor_fit_is_warned_of_and_a_bad_one_refused(caplog, monkeypatch):
    def as_checked(greeks):
        return np.array([greeks.liability, factor * greeks.deltas.sum(axis=0), 1e-4 * greeks.rhos.sum(axis=0)])

    monkeypatch.setattr("vasim.simulation.fitted.accuracy.as_checked", as_checked)
    factor = 1.2
    assert vasim.run(put(simulation__paths=50)).vasim.fit_errors()[0, 1] == pytest.approx(0.2, abs=0.02)
    assert "the regression's delta is at least" in caplog.text
    factor = 1.5
    with pytest.raises(
        PricingError, match=r"deltas are at least [45]\d% off those of nested simulation, and the limit is 30%"
    ):
        vasim.run(put(simulation__paths=50))
    assert vasim.run(put(simulation__paths=50, pricing__fit_tolerance=0.2)).loss.notnull().all()


def test_nested_simulation_hedges_as_the_regression_does():
    study = put(contract__term=1, pricing={}, simulation={"paths": 20, "steps_per_year": 6})
    fitted, nested = vasim.run(study), vasim.run(study.override({"pricing.nested_paths": 4000}))
    assert "fitted" not in nested
    assert (fitted.loss - nested.loss).std("path").max() < 0.15 * spreads(fitted)["delta"]
