"""A surrender charge on the purchase payments: by hand, in closed form, and from one engine to another."""

from math import exp

import numpy as np
import pytest

import vasim
from tests.annuity.studies import annuity, fixed_path
from tests.annuity_book.studies import with_rows
from tests.helpers import WILD
from tests.pricing.references import european_put

ON_PREMIUMS = {"type": "annuity", "premium": 100_000, "term": 5, "surrender_charge_basis": "premiums"}
FALLING = {"surrender_charge": [0.07, 0.05, 0.03]}


def on_a_path(folder, contract, returns, **behaviour):
    behaviours = {"own": {"type": "lapse", "rate": 0.1, **behaviour}}
    return vasim.Study(contract=ON_PREMIUMS | contract, behaviours=behaviours, **fixed_path(folder, returns))


def test_it_ignores_the_account_unless_that_is_too_small_to_pay_it(tmp_path):
    study = on_a_path(tmp_path, FALLING | {"free_withdrawal": 0.1}, [0.5, -0.8, -0.95, 0, 0])
    # The account is 150,000, 30,000 and 1,500. The charge is on 90,000 each time.
    charges = [6300, 4500, 1500, 0, 0]
    assert vasim.trace(study).surrender_charge.values.tolist() == pytest.approx([6300, *charges])
    expected = sum(0.1 * 0.9**year * exp(-0.03 * (year + 1)) * charge for year, charge in enumerate(charges))
    assert vasim.run(study).surrender_charges[0, 0, 0] == pytest.approx(expected, abs=1e-6)


def test_each_further_premium_begins_the_scale_again(tmp_path):
    further = [{"amount": 50_000, "time": 1}, {"amount": 10_000, "time": 3}]
    trace = vasim.trace(on_a_path(tmp_path, FALLING | {"further_premiums": further}, [0.1] * 5))
    by_year = [7000, 5000 + 3500, 3000 + 2500, 1500 + 700, 500]
    assert trace.surrender_charge[1:].values.tolist() == pytest.approx(by_year)
    assert trace.chargeable_premiums.values.tolist() == [100_000, 150_000, 150_000, 160_000, 160_000, 160_000]


def test_a_withdrawal_beyond_the_free_share_uses_premiums_up(tmp_path):
    contract = {"surrender_charge": 0.05, "free_withdrawal": 0.1}
    trace = vasim.trace(on_a_path(tmp_path, contract, [0.2, 0.5, 2, 0, 0], excess_rate=0.4))
    # 48,000 is withdrawn, of which 10,000 is free. Then 43,200, of which 6,200. Then 77,760, more than is left.
    assert trace.chargeable_premiums[1:5].values.tolist() == pytest.approx([62_000, 25_000, 0, 0])
    assert trace.withdrawal_charge[1:5].values.tolist() == pytest.approx([1900, 1850, 1250, 0])
    assert trace.surrender_charge[1:4].values.tolist() == pytest.approx([0.045 * 62_000, 0.045 * 25_000, 0])


def test_the_oldest_premiums_are_withdrawn_first(tmp_path):
    contract = FALLING | {"further_premiums": {"amount": 100_000, "time": 1}}
    trace = vasim.trace(on_a_path(tmp_path, contract, [0] * 5, excess_rate=0.4))
    # 40,000 of the first premium goes. Then its last 60,000 in their second year, and 4,000 of the next in its first.
    assert trace.withdrawal_charge[1:4].values.tolist() == pytest.approx([2800, 3000 + 280, 0.05 * 38_400])
    assert trace.surrender_charge[1:4].values.tolist() == pytest.approx([0.07 * 60_000, 0.07 * 96_000, 0.05 * 57_600])


def test_the_shock_lapse_comes_when_the_first_premiums_charge_ends(tmp_path):
    contract = {"surrender_charge": [0.07, 0.05], "further_premiums": {"amount": 1, "time": 1, "until": 4}}
    trace = vasim.trace(on_a_path(tmp_path, contract, [0] * 5, shock=0.5))
    assert (trace.lapses / trace.in_force_at_start).argmax("step") == 3


@pytest.mark.parametrize(("gain", "leaves"), [(0.265, False), (0.275, True)])
def test_a_threshold_judges_the_account_less_the_charge(tmp_path, gain, leaves):
    """A charge of 7% on the account would keep the holder until 29%."""
    study = on_a_path(tmp_path, FALLING | {"riders": {"mb": {"type": "maturity"}}}, [gain, 0, 0, 0, 0])
    study = study.override({"behaviours": {"own": {"type": "moneyness", "threshold": 1.2}}})
    assert vasim.trace(study).lapses[1] == leaves


@pytest.mark.parametrize("engine", ["pde", "cos", "monte_carlo"])
def test_a_charge_that_the_account_may_not_cover_is_a_bond_less_a_put(engine):
    contract = ON_PREMIUMS | {"premium": 100, "surrender_charge": 0.8, "term": 3}
    leaving = {"type": "static", "mass_lapse": [{"share": 0.25, "time": 0}, {"share": 1, "time": 2}]}
    market = {"model": "gbm", "rate": 0.03, "volatility": 0.3}
    study = annuity({}, contract=contract, behaviours={"own": leaving}, market=market, pricing__engine=engine)
    found = vasim.price(study.override({"policyholder": None})).squeeze()
    put = european_put(80, 2, 0.03, 0.0, 0.3)
    later = 80 * exp(-0.06) - put.NPV()
    assert abs(found.surrender_charges - (0.25 * 80 + 0.75 * later)) < 4 * found.value_se + 0.01
    assert abs(found.delta - (1 + 0.75 * put.delta())) < 4 * found.delta_se + 0.001


HOLDERS = {
    "lapsing": {"type": "lapse", "rate": 0.1, "dynamic": {"type": "vm21"}},
    "threshold": {"type": "moneyness", "threshold": 1.1, "decisions_per_year": 2},
    "optimal": {"type": "optimal", "decisions_per_year": 2},
}
GMAB = ON_PREMIUMS | {
    "premium": 100,
    "surrender_charge": [0.1, 0.08, 0.04],
    "further_premiums": {"amount": 40, "time": 1},
    "riders": {"mb": {"type": "maturity", "fee": {"rate": 0.05}}},
}


@pytest.mark.parametrize("holder", HOLDERS.values(), ids=HOLDERS)
def test_the_grid_gives_the_mean_of_the_projection(holder):
    study = annuity({}, contract=GMAB, market=WILD, behaviours={"own": holder}, simulation__paths=40_000)
    grid = vasim.price(study).squeeze()
    cube = vasim.run(study).squeeze()
    assert grid.value_se == 0
    assert grid.surrender_charges > 0.5
    for name, part in {"loss": "liability", "surrender_charges": "surrender_charges"}.items():
        assert abs(cube[name].mean() - grid[part]) < 4 * cube[name].std() / 200 + 0.02


def test_a_holder_who_may_leave_at_any_moment_has_no_grid():
    study = annuity({}, contract=GMAB, behaviours={"own": {"type": "optimal"}}, pricing__engine="pde")
    with pytest.raises(vasim.StudyError, match=r"needs decisions_per_year .* charge is on premiums"):
        vasim.price(study)


def test_a_books_cash_surrender_values(tmp_path):
    study = annuity({}, contract=GMAB | {"free_withdrawal": 0.1}, market__drift=0.06, simulation__paths=50)
    rows = {
        "duration": [0.5, 1, 1.5, 1.5, 1.5, 1.5],
        "premium": 200,
        "account": [300, 300, 300, 300, 300, 10],
        "benefit_base": 200,
        "chargeable_premiums": [None, None, None, 100, 400, None],
    }
    # The further premium of 80 is paid at time 1, and is charged from then on. Anything older goes with the first.
    due = np.array([20, 20 + 8, 16 + 8, 1.6 + 8, 25.6 + 8, 16 + 8])
    kept = np.minimum(0.9 * due, rows["account"])
    book = with_rows(tmp_path, study, rows)
    found = vasim.reserve(book, by_policy=True).policy_cash_surrender_value.squeeze()
    np.testing.assert_allclose(found, rows["account"] - kept, atol=1e-12)
    all_leave = book.override({"behaviours.hold.mass_lapse": {"share": 1, "time": 0}, "pricing.paths": 100})
    np.testing.assert_allclose(vasim.price(all_leave).policy_surrender_charges.squeeze(), kept, atol=1e-9)
    without_further = study.override({"contract.further_premiums": []})
    with pytest.raises(vasim.StudyError, match="required in mid-life for a surrender charge on premiums"):
        vasim.price(with_rows(tmp_path, without_further, {"duration": [1], "account": [90], "benefit_base": [100]}))


@pytest.mark.slow
def test_a_regression_finds_its_hedge_ratios():
    hedges = {"none": {"type": "none"}, "delta": {"type": "delta", "assumes": "own"}}
    holder = HOLDERS["lapsing"] | {"excess_rate": 0.15}
    study = annuity({}, contract=GMAB, behaviours={"own": holder}, hedges=hedges, simulation__paths=2000)
    cube = vasim.run(study)
    assert vasim.summary(cube).effectiveness.sel(hedge="delta") > 0.95
    assert cube.vasim.fit_errors().sel(hedge="delta", checked_figure=["liability", "delta"]).max() < 0.05
