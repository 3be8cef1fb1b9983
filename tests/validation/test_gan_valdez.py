"""The benchmark book of Gan and Valdez (2017), against their published values and against plain NumPy."""

import numpy as np
import pytest

import vasim
from tests.annuity_book import gan_valdez, plain
from tests.helpers import shared

SAME_RULES = ["MBRP", "MBRU", "MBSU", "ABRP", "ABRU", "ABSU", "DBRP", "DBMB", "DBAB", "DBIB"]


@pytest.fixture(scope="module")
def gaps(tmp_path_factory):
    return gan_valdez.against_published(tmp_path_factory.mktemp("published"))


@pytest.mark.parametrize(("products", "tolerance"), [(SAME_RULES, 0.0035), (["IBRP", "IBRU"], 0.011)])
def test_each_policys_value_and_deltas_are_the_published_ones(gaps, products, tolerance):
    own = gaps.loc[products].abs()
    assert own["value"].max() < tolerance
    assert own.filter(like="delta").max(axis=None) < 0.0035


def test_their_withdrawals_cost_more_and_two_of_their_death_benefits_pay_nothing(gaps):
    assert gaps.loc[["WBRP", "WBRU", "WBSU"], "value"].max() < 0.0035
    assert gaps.loc[["DBRU", "DBSU"], "value without claims"].abs().max() < 0.0035


def test_their_ibsu_pays_a_years_fund_fees_every_month(tmp_path):
    own = gan_valdez.against_published(tmp_path, gan_valdez.with_yearly_fund_fees_taken_monthly()).loc["IBSU"].abs()
    assert own["value"].max() < 0.011
    assert own.filter(like="delta").max(axis=None) < 0.0035


def test_every_policy_of_every_product_is_the_plain_projections(tmp_path):
    factors, forward = gan_valdez.scenarios()
    policies = plain.read_policies(shared("data/gan_valdez/inforce_3800.csv"))
    expected = plain.liabilities(policies, factors, gan_valdez.discounts(forward))
    prices = vasim.price(gan_valdez.on_their_scenarios(tmp_path)).isel(behaviour=0)
    gaps = (prices.policy_value - prices.policy_account - expected) / (prices.policy_claims + prices.policy_fees)
    assert np.abs(gaps).max() < 1e-10


def test_the_study_runs_as_it_stands_and_its_greeks_add_up():
    found = vasim.greeks(gan_valdez.study(), by_policy=True).isel(behaviour=0)
    assert found.sizes == {"greek": 3 + 3 * 5 + 8 + 1, "policy": 3800}
    np.testing.assert_allclose(found.policy_estimate.sum("policy"), found.estimate, rtol=1e-9)
    rhos = found.estimate[found.measure == "rho"]
    assert rhos[:-1].sum() == pytest.approx(rhos[-1].item(), rel=1e-5)
    prices = vasim.price(gan_valdez.study(), by_policy=False)
    assert found.estimate.sel(greek="liability") == pytest.approx((prices.value - prices.account).item(), rel=1e-9)
