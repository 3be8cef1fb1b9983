"""An annuity in every kind of market: the rates that an income is bought at, and a fund that targets its volatility."""

import numpy as np
import pytest

import vasim
from tests.annuity.studies import annuity, fixed_path
from tests.helpers import CGMY, GBM, VG, WILD, assert_mean, assumptions_of
from vasim.core.sampling import Batch
from vasim.markets.bonds import bonds_from_par_yields

HESTON = {
    "model": "heston",
    "variance": 0.09,
    "long_variance": 0.03,
    "reversion": 1,
    "variance_volatility": 0.5,
    "correlation": -0.7,
}
CURVE = {"terms": [1, 10, 30], "zero": [0.01, 0.03, 0.04]}
ECONOMY = {
    "model": "economy",
    "rate": CURVE,
    "short_rate": {"model": "hull_white", "reversion": 0.1, "volatility": 0.015},
    "indices": {"equity": HESTON},
}


def worthless_account(**changes):
    """Its fee takes the whole account, so the claim is the value of the income alone."""
    rider = {"type": "income", "annuity_rate": 0.07}
    fee = {"rate": 0.19, "timing": "arrears", "per_year": 1, "basis": "base"}
    return annuity({"ib": rider | {"fee": fee}}, term=25, policyholder__age=50, simulation__steps_per_year=1, **changes)


@pytest.mark.parametrize("market", [ECONOMY, {"model": "gbm", "rate": CURVE, "volatility": 0.1}])
def test_an_income_bought_at_the_rates_of_the_day_is_worth_todays_bonds(market):
    study = worthless_account(market=market, contract__riders__ib__fee__rate=0.99)
    alive = assumptions_of(study).survival.alive(years := np.arange(25.0, 90))
    expected = 7 * alive @ vasim.Curve(**CURVE).discounting().discount(years)
    assert_mean(vasim.run(study).claims, expected, bias=1e-9)


def test_so_it_is_where_rates_switch_with_the_regime():
    """A bond that is bought in year 25 and held costs today what its payments, discounted along the paths, do."""
    study = worthless_account(market=WILD, contract__riders__ib__fee__rate=0.99)
    alive = assumptions_of(study).survival.alive(np.arange(25.0, 90))
    discounts = WILD.whole_paths(Batch(5, 0, 16384), 1, 89).discount[25:]
    assert_mean(7 * alive @ discounts, vasim.price(study).claims.item())


def test_par_yields_give_the_bonds_that_price_them_at_par():
    terms = (0.5, 2.0, 10.0)
    assert bonds_from_par_yields(terms, np.full((3, 1), 0.04), 15)[:, 0] == pytest.approx(
        1.02 ** (-2.0 * np.arange(16))
    )
    curve = vasim.Curve(terms=np.arange(1, 21) / 2, par=np.interp(np.arange(1, 21) / 2, terms, [0.01, 0.03, 0.05]))
    found = bonds_from_par_yields(terms, np.array([[0.01], [0.03], [0.05]]), 14)[:, 0]
    assert found == pytest.approx(curve.discounting().discount(np.arange(15.0)))


def test_the_academys_yields_give_the_same_income_from_its_files(tmp_path):
    market = {"model": "academy"}
    simulation = {"paths": 20, "steps_per_year": 12}
    rider = {"type": "income", "annuity_rate": 0.2}
    study = annuity({"ib": rider}, term=2, pricing={"market": GBM}, market=market, simulation=simulation)
    vasim.scenarios(study, file := tmp_path / "set.parquet", years=2, layout="long")
    from_files = {"model": "scenarios", "files": {"us": file}, "rate": {"file": file}}
    claims = vasim.run(study).claims.values
    assert claims.std() > 1
    assert vasim.run(study.override({"market": from_files})).claims.values == pytest.approx(claims, rel=1e-6)


def test_an_income_is_refused_on_scenarios_without_long_yields(tmp_path):
    keys = fixed_path(tmp_path, [0.1, 0.1])
    (file := tmp_path / "rates.csv").write_text(
        "scenario,step,discount\n" + "".join(f"{n},{t},{0.97**t}\n" for n in (1, 2) for t in range(3))
    )
    study = annuity({"ib": {"type": "income", "annuity_rate": 0.1}}, term=2, **keys)
    with pytest.raises(vasim.StudyError, match=r"rates\.csv: has no yield of 5 years or more"):
        vasim.run(study.override({"market.rate": {"file": file}, "market.per_year": 1}))


@pytest.mark.parametrize(
    "market", [VG, CGMY, WILD, HESTON | {"rate": 0.03}, ECONOMY], ids=["vg", "cgmy", "regimes", "heston", "economy"]
)
def test_a_price_its_cash_flows_and_a_run_agree(market):
    riders = {
        "wb": {"type": "withdrawal", "withdrawal_rate": 0.15, "fee": {"rate": 0.01}, "base": {"step_up_every": 1}},
        "db": {"type": "death"},
    }
    behaviours = {"lapsing": {"type": "lapse", "rate": 0.05, "dynamic": {"type": "vm21"}}}
    study = annuity(
        riders, term=6, market=market, behaviours=behaviours, pricing__paths=4096, contract__base_fee={"rate": 0.01}
    )
    price = vasim.price(study).squeeze()
    flows = vasim.cashflows(study).squeeze()
    assert flows.present_value.sum().item() == pytest.approx(price.value.item() - 100)
    assert flows.base_fees.values == pytest.approx(flows.fees.values)
    assert_mean(vasim.run(study).loss, price.value.item() - 100, bias=4 * price.value_se.item())


def test_a_volatility_target_by_hand(tmp_path):
    fund = {"volatility_target": {"level": 0.1, "start": 0.2, "half_life": 1, "per_year": 1}}
    study = annuity({}, term=2, funds={"managed": fund}, **fixed_path(tmp_path, [0.1, -0.4, 0.2, 0.1], per_year=2))
    cash = np.exp(0.03)
    after_a_year = 0.5 * 0.66 + 0.5 * cash
    share = 0.1 / np.sqrt(0.5 * 0.2**2 + 0.5 * np.log(0.66) ** 2)
    expected = [100 * after_a_year, 100 * after_a_year * (share * 1.32 + (1 - share) * cash)]
    assert vasim.trace(study).account.values[[2, 4]] == pytest.approx(expected)


def test_a_volatility_target_is_near_its_level_and_leaves_the_fund_a_martingale():
    study = annuity(
        {}, term=10, market=ECONOMY, funds={"managed": {"volatility_target": {"level": 0.08, "start": 0.3}}}
    )
    assumptions = assumptions_of(study)
    paths = assumptions.funds.whole_paths(assumptions.market, Batch(1, 0, 8192), 12, 120)
    (growth,) = paths.funds
    assert_mean(growth.prod(axis=0) * paths.discount[-1], 1)
    assert 0.07 < np.log(growth).std() * np.sqrt(12) < 0.1


def test_a_curve_too_steep_for_par_still_has_positive_falling_prices():
    found = bonds_from_par_yields([1, 20, 30], np.array([[0.1], [0.18], [0.2]]), 40)[:, 0]
    assert (found > 0).all()
    assert (np.diff(found) < 0).all()
    assert found[1] == pytest.approx(1 / 1.05**2)
