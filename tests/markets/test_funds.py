"""Funds, and the basis risk that they leave a hedge."""

import numpy as np
import pandas as pd
import pytest

import vasim
from tests.helpers import HEDGES, assert_mean, change, gmmb, gmwb, value

INDICES = {"equity": {"model": "gbm", "volatility": 0.2}, "bonds": {"model": "gbm", "volatility": 0.05}}
ECONOMY = vasim.Economy(rate=0.03, indices=INDICES, correlation=[[1, 0.3], [0.3, 1]])
FUNDS = {
    "growth": {"indices": {"equity": 1}, "fee": 0.02},
    "income": {"indices": {"bonds": 0.8, "equity": 0.2}, "fee": 0.005},
}


def on_two_funds(**changes):
    return gmmb(market=ECONOMY, funds=FUNDS, contract__allocation={"growth": 0.6, "income": 0.4}, **changes)


@pytest.mark.parametrize("study", [gmmb(), gmwb()])
def test_a_funds_fee_is_a_management_fee(simulate, study):
    managed = change(study, {"contract__fee__management": 0.01, "hedges": HEDGES})
    in_a_fund = change(study, {"funds": {"only": {"fee": 0.01}}, "hedges": HEDGES})
    assert vasim.price(in_a_fund, fair_fee=True).equals(vasim.price(managed, fair_fee=True))
    assert simulate(in_a_fund).loss.values == pytest.approx(simulate(managed).loss.values, abs=1e-5)


def test_a_tracking_error_adds_variance_that_no_hedge_removes(simulate):
    study = gmmb(funds={"only": {"tracking_error": 0.1}}, hedges=HEDGES, pricing__paths=20_000)
    found = vasim.price(study)
    assert abs(found.value - value(gmmb(market__volatility=np.hypot(0.165, 0.1)))) < 4 * found.value_se
    with_error, without = (simulate(each).sel(hedge="delta") for each in (study, gmmb(hedges=HEDGES)))
    assert with_error.loss.std() > 5 * without.loss.std()
    assert_mean(with_error.hedge_gains, 0)
    with pytest.raises(vasim.StudyError, match="no axis for funds with a tracking error"):
        vasim.surface(study, "hold")


@pytest.mark.parametrize("rebalances", [0, 2, 12])
def test_the_account_is_the_sum_of_its_funds(simulate, tmp_path, rebalances):
    study = on_two_funds(contract__term=3, contract__fee__rate=0, contract__rebalances_per_year=rebalances)
    vasim.scenarios(study, tmp_path / "set", years=3, layout="academy")
    equity, bonds = (np.loadtxt(tmp_path / f"set/{name}.csv", delimiter=",").T for name in INDICES)
    held = np.array([[60.0], [40.0]])
    for month in range(1, 37):
        on_equity, on_bonds = equity[month] / equity[month - 1], bonds[month] / bonds[month - 1]
        held = held * [on_equity * np.exp(-0.02 / 12), (0.8 * on_bonds + 0.2 * on_equity) * np.exp(-0.005 / 12)]
        if rebalances and month % (12 // rebalances) == 0:
            held = held.sum(axis=0) * np.array([[0.6], [0.4]])
    claims = np.exp(-0.09) * np.maximum(100 - held.sum(axis=0), 0)
    assert simulate(study).loss.values.ravel() == pytest.approx(claims, abs=1e-9)


def test_a_constant_mix_is_all_but_one_index_and_is_hedged_in_its_basket(simulate):
    basket = vasim.GBM(rate=0.03, volatility=np.sqrt(0.12**2 + 0.02**2 + 2 * 0.3 * 0.12 * 0.02))
    study = gmmb(market=ECONOMY, contract__allocation={"equity": 0.6, "bonds": 0.4}, contract__rebalances_per_year=12)
    found = vasim.price(study.override({"pricing.paths": 20_000}))
    assert abs(found.value - value(gmmb(market=basket))) < 4 * found.value_se + 0.005
    hedged = simulate(change(study, {"pricing__market": basket, "hedges": HEDGES})).loss.values[0, 1]
    assert hedged.std() == pytest.approx(simulate(gmmb(market=basket, hedges=HEDGES)).loss.values[0, 1].std(), rel=0.1)


def test_each_product_of_a_book_has_its_own_allocation(tmp_path):
    pd.DataFrame({"product": ["gmmb", "safe"], "premium": 100}).to_csv(tmp_path / "book.csv", index=False)
    study = on_two_funds(pricing__paths=2000)
    safe = change(study, {"contract__allocation": {"income": 1}})
    book = study.override({"book": {"file": tmp_path / "book.csv", "products": {"safe": safe.contract}}})
    found = vasim.price(book)
    apart = [value(study), value(safe)]
    assert (abs(found.policy_value.squeeze() - apart) <= 4 * found.policy_value_se.squeeze()).all()
    assert apart[0] > apart[1] + 3
    with pytest.raises(vasim.StudyError, match=r"safe\.allocation: differs.*with a hedge"):
        book.override({"hedges": HEDGES})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"funds.growth.indices": {"equty": 1}}, r"funds\.growth\.indices\.equty: .*did you mean 'equity'"),
        ({"funds.growth.indices": {"equity": 0.9}}, "must add up to 1, not 0.9"),
        ({"funds.growth.indices": None}, "is required: weights on some of equity, bonds"),
        ({"contract.allocation": {"growth": 60, "income": 40}}, "write 0.6 for 60%"),
        ({"contract.allocation": {"grwth": 1}}, "neither a fund nor an index.*did you mean 'growth'"),
        ({"contract.allocation": None}, "allocation: is required, with shares of the funds growth, income"),
        ({"contract.allocation": None, "funds": None}, "allocation: is required.*equity, bonds"),
        ({"market": vasim.GBM(rate=0.03, volatility=0.2)}, "would be a second index, but this gbm market has one"),
        ({"contract.rebalances_per_year": 5}, "multiple of contract.rebalances_per_year"),
    ],
)
def test_what_does_not_fit_is_refused(changes, message):
    with pytest.raises(vasim.StudyError, match=message):
        vasim.run(on_two_funds().override(changes))
