import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vasim
from tests.helpers import BEHAVIOURS, gmmb, only, problem_of, value, value_on_grid
from tests.pricing import references

CUBIC = {"type": "cubic", "initial": 0.05}


@pytest.mark.parametrize(("engine", "error"), [("auto", 1e-10), ("pde", 1e-3)])
@pytest.mark.parametrize("rate", [0.03, -0.01])
def test_held_to_maturity_matches_quantlib(engine, error, rate):
    study = gmmb(market__rate=rate, contract__rollup_rate=0.01, contract__fee__management=0.01, pricing__engine=engine)
    put = references.european_put(100 * np.exp(0.1), 10, rate, 0.0255, 0.165)
    fees = 0.0155 / 0.0255 * (1 - np.exp(-0.255))
    prices = vasim.price(study)
    assert prices.value.item() == pytest.approx(100 + put.NPV() - 100 * fees, abs=error)
    assert prices.delta.item() == pytest.approx(1 + put.delta() - fees, abs=error / 10)
    gamma = vasim.surface(study, "hold", times=[0]).gamma.sel(account=100).item()
    assert gamma == pytest.approx(put.gamma(), abs=error / 1000)


@pytest.mark.parametrize(("threshold", "charge"), [(1.3, 0), (1.5, 0.04), (1.003, 0)])
def test_threshold_matches_a_barrier_option(threshold, charge):
    study = gmmb(
        behaviours={"lapse": vasim.Moneyness(threshold=threshold)}, contract__surrender_charge=charge, simulation=None
    )
    expected = references.knocked_out(100 * threshold / (1 - charge), 100 * threshold, 10, 0.03, 0.0155, 0.165)
    assert value(study) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("barrier", "management", "charge", "formula"),
    [
        (np.inf, 0, 0, lambda time: 0),
        (150, 0, CUBIC, lambda time: 0.05 * (1 - time / 10) ** 3),
        (130, 0.01, [0.05, 0.02], lambda time: 0.05 if time < 1 else 0.02 if time < 2 else 0),
        (np.inf, 0, [0, 0.1, 0.1], lambda time: 0.1 if 1.0001 < time < 3 else 0),
    ],
)
def test_optimal_matches_a_lattice(barrier, management, charge, formula):
    fee = {"rate": 0.02, "barrier": barrier, "management": management}
    study = gmmb(behaviours=only("optimal"), contract__fee=fee, contract__surrender_charge=charge)
    assert value(study) == pytest.approx(references.lattice(0.02, barrier, management, formula), abs=2e-3)


@pytest.mark.parametrize("behaviour", BEHAVIOURS)
def test_the_scheme_is_second_order(behaviour):
    study = gmmb(
        behaviours=only(behaviour), contract__fee__barrier=120, contract__surrender_charge=0.01, simulation=None
    )
    problem = problem_of(study, behaviour)
    values = np.array([value_on_grid(problem, level).liability for level in (1, 3, 5)])
    assert (values[1] - values[0]) / (values[2] - values[1]) == pytest.approx(16, rel=0.25)


@pytest.mark.slow
@given(
    rate=st.floats(-0.02, 0.08),
    volatility=st.floats(0.05, 0.5),
    fee=st.floats(0, 0.08),
    barrier=st.just(np.inf) | st.floats(80, 200),
    term=st.floats(0.25, 30),
    charge=st.sampled_from([0, 0.03, [0.07, 0.05, 0.03], CUBIC]),
    scale=st.floats(0.01, 1e4),
)
def test_optimal_is_the_dearest_and_value_scales_with_the_premium(rate, volatility, fee, barrier, term, charge, scale):
    study = gmmb(
        behaviours=BEHAVIOURS,
        market={"model": "gbm", "rate": rate, "volatility": volatility},
        contract__fee={"rate": fee, "barrier": barrier},
        contract__term=term,
        contract__surrender_charge=charge,
    )
    values = vasim.price(study).value
    assert (values <= values.sel(behaviour="optimal") + 1e-3).all()
    scaled = study.override({"contract.premium": 100 * scale, "contract.fee.barrier": barrier * scale})
    np.testing.assert_allclose(vasim.price(scaled).value / scale, values, rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, 100 * np.exp(-0.155)),
        ({"pricing__engine": "pde"}, 100 * np.exp(-0.155)),
        ({"market__rate": -0.01}, 100 * np.exp(0.1)),
        ({"behaviours": only("optimal"), "contract__surrender_charge": 0.05}, 95),
        # The account grows at 1.45% until it reaches the barrier.
        ({"contract__fee__barrier": 110}, 100 * np.exp(-0.0155 * np.log(1.1) / 0.0145)),
    ],
)
def test_zero_volatility(changes, expected):
    assert value(gmmb(market__volatility=0, pricing__tolerance=1e-4, **changes)) == pytest.approx(expected, abs=1e-2)


def test_a_holder_past_the_threshold_leaves_at_once():
    prices = vasim.price(
        gmmb(
            behaviours={"gone": vasim.Moneyness(threshold=0.5, decisions_per_year=np.inf)},
            contract__surrender_charge=0.05,
        )
    )
    assert (prices.value.item(), prices.delta.item()) == pytest.approx((95, 0.95))


@pytest.mark.parametrize(
    "changes",
    [
        {"behaviours": {"never": vasim.Moneyness(threshold=np.inf)}},
        {"behaviours": only("lapse"), "contract__surrender_charge": 1},
        {"behaviours": only("optimal"), "contract__surrender_charge": 1},
        {"contract__fee__barrier": 1e12},
    ],
)
def test_what_never_happens_costs_nothing(changes):
    assert value(gmmb(**changes)) == pytest.approx(value(gmmb()), abs=1e-3)


def test_more_frequent_decisions_approach_the_continuous_price():
    behaviours = {str(n): vasim.Optimal(decisions_per_year=n) for n in (1, 4, 16, np.inf)}
    gaps = np.diff(vasim.price(gmmb(behaviours=behaviours)).value)
    assert (gaps > 0).all()
    assert gaps[-1] < 0.025


def test_an_unconverged_value_is_refused():
    # Without volatility this account ends at the guarantee, on the payoff's kink, where no grid is accurate.
    study = gmmb(market__volatility=0, contract__rollup_rate=0.0145, pricing__engine="pde")
    with pytest.raises(vasim.PricingError, match=r"behaviours\.hold: the value did not converge"):
        vasim.price(study)


def test_prices_come_from_the_pricing_market():
    wrong = gmmb(market__volatility=0.3, market__drift=0.1, pricing__market=gmmb().market)
    assert value(wrong) == value(gmmb())
