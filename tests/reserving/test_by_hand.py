"""Scenario reserves against a ledger that is kept here, month by month and in the money of the day."""

import numpy as np
import pytest
from scipy.stats import norm

import vasim
from tests.annuity.studies import table
from tests.annuity_book.studies import with_rows
from tests.helpers import change

SCENARIOS = 10
MONTHS = 72
RATES_OF_DEATH = [0.02, 0.03, 0.05, 0.08, 0.1, 0.15, 0.2, 1.0]
CHARGES = [0.06, 0.04, 0.02]
BASIS = {"expense": {"amount": 150, "rate": 0.002, "inflation": 0.03}, "spread": 0.012, "error_factor": 0.3}
MONTHLY = {"timing": "arrears", "per_year": 12}
RIDERS = {
    "maturity": {"type": "maturity"},
    "lifetime": {"type": "lifetime_withdrawal", "withdrawal_rate": 0.2},
}
CENT = {"rtol": 0, "atol": 0.005}

_generator = np.random.default_rng(21)
RETURNS = np.exp(_generator.normal(np.linspace(-0.03, 0.01, SCENARIOS)[:, None], 0.05, (SCENARIOS, MONTHS)))
SHORT_RATES = 0.02 + _generator.normal(0, 0.006, (SCENARIOS, MONTHS)).cumsum(axis=1)
"""Some turn negative."""


def market(folder):
    def write(name, column, factors):
        levels = np.cumprod(np.hstack([np.ones((SCENARIOS, 1)), factors]), axis=1)
        rows = [f"{path + 1},{step},{float(level)!r}" for (path, step), level in np.ndenumerate(levels)]
        (folder / name).write_text("\n".join([f"scenario,step,{column}", *rows]))
        return folder / name

    rate = {"file": write("rates.csv", "discount", np.exp(-SHORT_RATES / 12))}
    return {"model": "scenarios", "file": write("index.csv", "value", RETURNS), "values": "cumulative", "rate": rate}


def study_of(folder, living, **changes):
    riders = {
        "living": RIDERS[living] | {"fee": {"rate": 0.012, "basis": "base", **MONTHLY}},
        "death": {"type": "death"},
    }
    study = vasim.Study(
        contract={
            "type": "annuity",
            "premium": 100_000,
            "term": 4.5 if living == "maturity" else None,
            "riders": riders,
            "base_fee": {"rate": 0.01, **MONTHLY},
            "surrender_charge": CHARGES,
            "free_withdrawal": 0.1,
            "withdrawals_per_year": 12,
        },
        policyholder={"age": 60, "mortality": table(folder, RATES_OF_DEATH)},
        market=market(folder),
        behaviours={"lapsing": {"type": "lapse", "rate": 0.08}},
        simulation={"steps_per_year": 12, "horizon": 6},
        reserve=BASIS,
    )
    return change(study, changes)


def alive(month):
    year, within = divmod(month, 12)
    return np.prod(1 - np.array(RATES_OF_DEATH[:year])) * (1 - within / 12 * RATES_OF_DEATH[year])


def ledger(path, living):
    """For each year: the general account, the accounts, and what 1 has grown to in the general account."""
    months = 54 if living == "maturity" else MONTHS
    account = base = death_base = 100_000.0
    staying = growth = 1.0
    general = 0.0
    rows = []

    def expenses(year, month):
        length = min(months / 12 - year, 1)
        return length / 2 * staying * alive(month) * (150 * 1.03**year + 0.002 * account)

    for month in range(1, months + 1):
        year = (month - 1) // 12
        if month % 12 == 1:
            general -= expenses(year, month - 1)
        deaths = staying * (alive(month - 1) - alive(month))
        general -= deaths / 2 * max(death_base - account, 0)
        interest = np.exp((SHORT_RATES[path, month - 1] + 0.012) / 12)
        general *= interest
        growth *= interest
        account *= RETURNS[path, month - 1]
        general -= deaths / 2 * max(death_base - account, 0)
        fees = min(0.01 / 12 * account + 0.012 / 12 * base, account)
        account -= fees
        general += staying * alive(month) * fees
        free_to_lapse = 1.0
        if living == "lifetime":
            withdrawal = 0.2 / 12 * base
            general -= staying * alive(month) * max(withdrawal - account, 0)
            death_base *= max(1 - withdrawal / account, 0) if account else 0
            account = max(account - withdrawal, 0)
            free_to_lapse = min(1, account / (0.2 * base))
        matures = living == "maturity" and month == months
        if matures:
            general -= staying * alive(month) * max(base - account, 0)
        else:
            leaving = staying * (1 - 0.92 ** (1 / 12)) * free_to_lapse
            general += leaving * alive(month) * [*CHARGES, 0, 0, 0][year] * 0.9 * account
            staying -= leaving
        if month % 12 == 0 or month == months:
            general -= expenses(year, month)
            rows.append((general, 0 if matures else staying * alive(month) * account, growth))
    return np.transpose(rows)


@pytest.mark.parametrize("living", RIDERS)
@pytest.mark.parametrize("as_a_book", [False, True])
def test_scenarios_agree_to_the_cent(tmp_path, living, as_a_book):
    study = study_of(tmp_path, living)
    if as_a_book:
        study = with_rows(tmp_path, study, {"policy": ["A"], "account": [100_000], "duration": [0], "age": [60]})
    general, accounts, growth = np.array([ledger(path, living) for path in range(SCENARIOS)]).transpose(1, 2, 0)
    deficiency = -(general + accounts) / growth
    floor = 100_000 * (1 - 0.06 * 0.9)
    reserves = np.maximum(100_000 + deficiency.max(axis=0), floor)
    assert (reserves > 110_000).sum() >= 3
    assert living == "maturity" or (reserves == floor).any()

    found = vasim.reserve(study, tmp_path / "cube.zarr")
    cube = vasim.open_results(tmp_path / "cube.zarr").squeeze()
    np.testing.assert_allclose(cube.deficiency, deficiency, **CENT)
    np.testing.assert_allclose(cube.scenario_reserve, reserves, **CENT)
    np.testing.assert_allclose(found.cash_surrender_value, floor, **CENT)
    for name in ("cte_70_best_efforts", "cte_70_adjusted", "stochastic_reserve"):
        np.testing.assert_allclose(found[name], np.sort(reserves)[-3:].mean(), **CENT)
    np.testing.assert_allclose(found.cte_98, reserves.max(), **CENT)
    assert vasim.reserve(study).stochastic_reserve == found.stochastic_reserve

    worst = cube.vasim.worst_scenarios(2)
    assert worst.path.values.tolist() == np.argsort(-reserves)[:2].tolist()
    np.testing.assert_allclose(worst.general_account.T, general[:, worst.path], **CENT)
    np.testing.assert_allclose(worst.accounts.T, accounts[:, worst.path], **CENT)
    np.testing.assert_allclose(worst.discount.T, 1 / growth[:, worst.path])
    np.testing.assert_allclose(worst["index"][:, 1], RETURNS[worst.path, :24].prod(axis=1))
    flows = worst.fees_and_charges - worst.claims - worst.expenses + worst.hedge_income
    np.testing.assert_allclose((flows * worst.discount).cumsum("year") / worst.discount, worst.general_account, **CENT)


@pytest.mark.parametrize("as_a_book", [False, True])
def test_a_delta_hedge_pays_into_the_general_account(tmp_path, as_a_book):
    """A put without fees, so that its delta is that of Black and Scholes."""
    study = vasim.Study(
        contract={"type": "gmmb", "premium": 100_000, "term": 3, "fee": {"rate": 0}},
        market=market(tmp_path),
        pricing={"market": {"model": "gbm", "rate": 0.02, "volatility": 0.2}},
        behaviours={"hold": {"type": "static"}},
        hedges={"delta": {"type": "delta", "assumes": "hold"}},
        simulation={"steps_per_year": 12},
        reserve={"spread": 0.03, "error_factor": 0.3},
    )
    if as_a_book:
        study = with_rows(tmp_path, study, {"policy": ["A"], "account": [100_000], "duration": [0]})
    account = np.full(SCENARIOS, 100_000.0)
    general = np.zeros(SCENARIOS)
    growth = np.ones(SCENARIOS)
    for month in range(36):
        left = 3 - month / 12
        held = -account * norm.cdf(-(np.log(account / 100_000) + 0.04 * left) / (0.2 * np.sqrt(left)))
        interest = np.exp(SHORT_RATES[:, month] / 12)
        general = general * interest * np.exp(0.03 / 12) + held * (RETURNS[:, month] - interest)
        growth *= interest * np.exp(0.03 / 12)
        account *= RETURNS[:, month]
    claim = np.maximum(100_000 - account, 0)
    best_efforts, adjusted = (
        np.sort(100_000 + np.maximum(owed, 0) / growth)[-3:].mean() for owed in (claim - general, claim)
    )

    found = vasim.reserve(study, tmp_path / "cube.zarr").squeeze()
    last_year = vasim.open_results(tmp_path / "cube.zarr").deficiency.squeeze().sel(year=3)
    # The hedge's delta is read from a table. Without the spread on its gains these would be 1,000 and more apart.
    np.testing.assert_allclose(last_year, (claim - general) / growth, atol=5)
    np.testing.assert_allclose(found.cte_70_best_efforts, best_efforts, atol=5)
    np.testing.assert_allclose(found.cte_70_adjusted, adjusted, **CENT)
    np.testing.assert_allclose(found.stochastic_reserve, best_efforts + 0.3 * (adjusted - best_efforts), atol=5)
