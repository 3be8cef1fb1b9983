"""Errors from the ends of the COS engine's grid, which no refinement would show."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import vasim
from tests.helpers import GBM, GOMPERTZ, VG, glwb, gmmb, gmwb, problem_of, value
from vasim.pricing.grid import log_grid

CALM = vasim.GBM(rate=-0.01, volatility=0.01)
VOLATILE = vasim.GBM(rate=0.02, volatility=0.4)
CRASHING = vasim.CGMY(rate=0.03, C=0.05, G=0.2, M=8, Y=0.5)


@given(
    market=st.sampled_from([CALM, GBM, VOLATILE, VG, CRASHING]),
    term=st.floats(0.1, 40),
    fee=st.floats(0, 0.4),
    guarantee=st.floats(50, 200),
    tolerance=st.sampled_from([1e-4, 1e-5, 1e-6]),
)
@example(market=CALM, term=20, fee=0.1, guarantee=100, tolerance=1e-5)
@example(market=GBM, term=20, fee=0.4, guarantee=100, tolerance=1e-5)
def test_a_held_gmmb_is_a_put_however_far_fees_drain_it(market, term, fee, guarantee, tolerance):
    contract = vasim.GMMB(premium=100, term=term, guarantee=guarantee, fee={"rate": fee})
    left = 100 * np.exp(-fee * term)
    put = vasim.european(market, guarantee, term, spot=left, kind="put").price
    study = gmmb(market=market, contract=contract, pricing={"engine": "cos", "tolerance": tolerance})
    assert value(study) == pytest.approx(left + put, abs=100 * tolerance)


@pytest.mark.parametrize(
    "study",
    [
        gmwb(market=VOLATILE, contract__fee={"rate": 0.02, "amount": 1.2}),
        gmmb(market=VOLATILE, contract__term=30, contract__fee={"rate": 0.03, "amount": 0.01}),
        gmmb(market=CALM, contract__term=3, contract__fee={"rate": 0.9, "timing": "discrete", "per_year": 1}),
        gmmb(contract__fee__rate=0.9, policyholder={"age": 90, "mortality": GOMPERTZ}),
        glwb(market=CALM, policyholder__age=55, contract__fee__rate=0.86, behaviours__hold__deferral=20),
    ],
)
def test_accounts_that_all_but_empty_agree_with_the_pde(study):
    cos = value(study.override({"pricing": {"engine": "cos", "tolerance": 1e-5}}))
    assert cos == pytest.approx(value(study.override({"pricing": {"engine": "pde", "tolerance": 1e-6}})), abs=1e-3)


def test_a_crash_past_the_lowest_account_does_not_come_back():
    """With nothing withdrawn and nothing charged, a GMWB is a put."""
    study = gmwb(market=CRASHING, contract__surrender_charge=0, behaviours__hold__deferral=10)
    put = vasim.european(CRASHING, 100, 10, spot=100 * np.exp(-0.15), kind="put").price
    assert value(study) == pytest.approx(100 * np.exp(-0.15) + put, abs=1e-3)


@pytest.mark.parametrize(("market", "term"), [(VG, 1), (VG, 20), (VOLATILE, 30)])
def test_a_surface_is_right_down_to_its_lowest_account(market, term):
    found = vasim.surface(gmmb(market=market, contract__term=term, pricing__engine="cos"), "hold", times=[0]).squeeze()
    kept = np.exp(-0.0155 * term)
    for account in found.account.values[[1, 5, 50]]:
        put = vasim.european(market, 100, term, spot=account * kept, kind="put")
        assert found.value.sel(account=account) == pytest.approx(account * kept + put.price, abs=1e-6)
        assert found.delta.sel(account=account) == pytest.approx(kept * (1 + put.delta), abs=1e-5)


@pytest.mark.parametrize("market", [GBM, VG])
def test_a_wide_tolerance_takes_fewer_nodes_and_is_still_met(market):
    usual = gmwb(market=market, pricing__engine="cos")
    wide = usual.override({"pricing.tolerance": 1e-4})
    few, many = (log_grid.accounts(problem_of(study, "hold"), 0).size for study in (wide, usual))
    assert few < many / 2
    assert value(wide) == pytest.approx(value(usual), abs=0.01)


def test_a_market_that_no_grid_can_hold_is_refused():
    with pytest.raises(vasim.PricingError, match="left tail is too heavy"):
        value(gmmb(market=vasim.CGMY(rate=0.03, C=2, G=0.05, M=8, Y=0.5), pricing__engine="cos"))


def test_a_long_tail_costs_a_large_surface_no_detail():
    usual, crashing = (
        vasim.surface(gmwb(market=market, pricing__engine="cos"), "hold", times=np.arange(520) / 52).account
        for market in (GBM, CRASHING)
    )
    assert crashing.sel(account=slice(50, 200)).size >= usual.sel(account=slice(50, 200)).size >= 50


@pytest.mark.parametrize("guarantee", [8, 1500])
def test_a_death_guarantee_far_from_the_premium_is_on_the_grid(guarantee):
    contract = vasim.GMDB(premium=100, term=1, death_guarantee=guarantee, fee={"rate": 0.01})
    study = gmmb(contract=contract, policyholder={"age": 85, "mortality": GOMPERTZ})
    accounts = guarantee * np.array([0.5, 1, 2])
    cos, pde = (
        vasim.surface(study.override({"pricing.engine": engine}), "hold", times=[0]).value.interp(account=accounts)
        for engine in ("cos", "pde")
    )
    np.testing.assert_allclose(cos, pde, rtol=5e-4, equal_nan=False)
