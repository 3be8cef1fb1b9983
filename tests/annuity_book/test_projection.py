"""A row of a book is projected as the same annuity is by itself, from issue or from any later date."""

import gc

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

import vasim
from tests.annuity.studies import annuity, fixed_path
from tests.annuity_book.studies import close, liabilities, single_annuities, synthetic, with_rows
from tests.helpers import GOMPERTZ, assert_mean, change
from vasim.mortality.lives import exact_lives
from vasim.mortality.many_lives import Lives
from vasim.projection.annuity.book.strips import Strips

PARTS = ["claims", "fees", "surrender_charges", "base_fees", "in_force_at_horizon"]
QUICK = settings(max_examples=60, suppress_health_check=list(HealthCheck))


@QUICK
@given(single_annuities())
def test_a_book_of_one_new_policy_has_that_policys_cash_flows_on_every_path(tmp_path, study):
    alone = vasim.run(study)
    book = vasim.run(with_rows(tmp_path, study, {"premium": [250.0], "count": [2]}))
    for name in PARTS[:-1]:
        close(book[name], 5 * alone[name], 500, 1e-12)
    if study.contract.product().term > 10:
        close(book.in_force_at_horizon, alone.in_force_at_horizon, 1, 1e-12)


@settings(QUICK, max_examples=40)
@given(single_annuities(), st.sampled_from([7, 12, 30]), st.integers(0, 9))
def test_a_policy_in_mid_life_goes_on_as_its_trace_does(tmp_path, study, months, seed):
    holder = dict(study.behaviours["holder"])
    assume(not hasattr(holder["start_age"], "weights"))
    returns = {name: np.random.default_rng([seed, len(name)]).normal(0, 0.05, 120) for name in ("equity", "bonds")}
    changes = {"behaviours.holder.mass_lapse": [], "funds.growth.tracking_error": 0}
    study = study.override(changes | fixed_path(tmp_path, returns, 12)).override({"simulation.horizon": 10})
    trace = vasim.trace(study)
    today = trace.sel(step=months)
    assume(today.in_force > 0 and today.account > 0)

    riders = study.contract.riders
    row = {"duration": months / 12, "premium": 100}
    row |= {f"account.{fund}": today[f"account.{fund}"].item() for fund in study.funds}
    if study.contract.rebalances_per_year and months * study.contract.rebalances_per_year % 12 == 0:
        row |= {f"account.{fund}": share * today.account.item() for fund, share in study.contract.allocation.items()}
    row |= {f"benefit_base.{name}": today[f"base.{name}"].item() for name in riders if not riders[name].follows}
    row |= {"balance": today.balance.item()} if "balance" in trace else {}
    if "chargeable_premiums" in trace and holder["excess_rate"]:  # Otherwise the default must be right.
        row["chargeable_premiums"] = today.chargeable_premiums.item()
    (later := tmp_path / "later").mkdir(exist_ok=True)
    rest = fixed_path(later, {name: own[months:] for name, own in returns.items()}, 12)
    book = with_rows(tmp_path, study.override(rest).override({"simulation.horizon": 10 - months / 12}), [row])
    expected = trace.present_value[months + 1 :].sum() / (today.in_force * today.discount)
    assert vasim.run(book).loss[0, 0, 0] == pytest.approx(expected.item(), abs=1e-9)


def test_on_a_set_of_scenarios_the_price_and_the_cash_flows_are_the_contracts(tmp_path):
    riders = {
        "glwb": {"type": "lifetime_withdrawal", "withdrawal_rate": 0.08, "fee": {"rate": 0.01}},
        "gmdb": {"type": "death"},
    }
    study = annuity(riders, simulation__paths=50, simulation__horizon=12.5, behaviours__hold=vasim.Lapse(rate=0.05))
    vasim.scenarios(study, tmp_path / "paths.csv", years=13, risk_neutral=True)
    market = {"model": "scenarios", "file": tmp_path / "paths.csv", "rate": 0.05, "risk_neutral": True}
    study = study.override({"market": market})
    book = with_rows(tmp_path, study, {"premium": [100]})
    for function in (vasim.price, vasim.cashflows):
        alone, found = function(study), function(book)
        for name in set(alone.data_vars) - {"fee", "is_lower_bound"}:
            close(found[name], alone[name], 100, 1e-11)


@pytest.mark.parametrize(
    "mortality",
    [
        GOMPERTZ,
        {"soa": 428},
        {"soa": 2581, "multiplier": 0.9, "improvement": {"soa": 2583, "base_year": 2012}},
        {"blend": [{"soa": 987, "weight": 0.4}, {"soa": 991, "weight": 0.6}]},
    ],
)
def test_many_lives_die_as_each_does_alone(mortality):
    table = vasim.Mortality.model_validate(mortality)
    ages, years, today = np.array([60, 45.3, 71.99]), np.array([2013.5, 2020.0, 2016.2]), np.array([0, 17, 120])
    lives = Lives.of([table], np.zeros(3, dtype=int), ages, years)
    found = lives.alive(np.arange(3), today, np.full(3, 1100), 12)
    for row in range(3):
        alone = exact_lives(vasim.Policyholder(age=ages[row], mortality=table.issued_in(years[row])), np.inf)
        alive = alone.alive((today[row] + np.arange(1101)) / 12)
        np.testing.assert_allclose(found[row], alive / alive[0], atol=1e-13)
        assert lives.lifetimes()[row] == alone.lifetime


def test_a_joint_life_is_the_contracts(tmp_path):
    tables = {"male": {"soa": 987}, "female": {"soa": 991}}
    riders = {"glwb": {"type": "lifetime_withdrawal", "withdrawal_rate": {"ages": [60, 70], "rates": [0.04, 0.06]}}}
    single = annuity(riders, policyholder={"age": 75, "mortality": tables["male"]}, simulation__paths=64)
    joint = change(single, {"policyholder__joint": {"age": 66.5, "mortality": tables["female"]}})
    rows = {
        "sex": ["M", "M"],
        "age": [75, 75],
        "joint_sex": ["F", None],
        "joint_age": [66.5, None],
        "policy": ["a", "b"],
    }
    cube = vasim.run(with_rows(tmp_path, single, rows, mortality=tables, group_by="policy"))
    for group, study in {"a": joint, "b": single}.items():
        close(cube.group_loss.sel(group=group), vasim.run(study).loss, 100, 1e-12)


def test_those_who_have_begun_go_on_at_their_own_rate_whatever_the_behaviour_says(tmp_path):
    riders = {"glwb": {"type": "lifetime_withdrawal", "withdrawal_rate": {"ages": [60, 75], "rates": [0.04, 0.06]}}}
    never = {"ages": [72], "weights": [0.0], "never": 1.0}
    study = annuity(
        riders,
        behaviours={"at 72": {"type": "static", "start_age": 72}, "never": {"type": "static", "start_age": never}},
    )
    row = {"duration": 10, "account": 0, "benefit_base": 100}
    alive = exact_lives(study.policyholder, np.inf).alive(np.arange(10.0, 70))
    annuity_of_one = alive[1:] @ np.exp(-0.05 * np.arange(1, 60)) / alive[0]
    stated = liabilities(with_rows(tmp_path, study, [row | {"withdrawal_rate": rate} for rate in (0.05, 0)]))
    close(stated, annuity_of_one * np.array([[5, 6], [5, 0]]), 100, 1e-10)
    # Where the file does not say, they began at 72.
    close(liabilities(with_rows(tmp_path, study, [row])), annuity_of_one * np.array([[4], [0]]), 100, 1e-10)


@pytest.mark.parametrize(
    ("duration", "first_fee"), [(0.99, 1), (0.999, 12), (1.02, 12), (0.6, 5), (0.55, 5), (0.53, 6)]
)
def test_a_duration_goes_to_the_nearest_step_but_skips_no_anniversary(tmp_path, duration, first_fee):
    riders = {"gmmb": {"type": "maturity", "fee": {"rate": 0.02, "basis": "base", "timing": "arrears", "per_year": 1}}}
    study = annuity(riders, term=2, policyholder=None, market__volatility=0)
    fees = vasim.price(with_rows(tmp_path, study, [{"duration": duration, "account": 90, "benefit_base": 100}])).fees
    months = [first_fee] if duration > 0.995 else [first_fee, first_fee + 12]
    assert fees.item() == pytest.approx(2 * np.exp(-0.05 * np.array(months) / 12).sum())


def test_a_run_loses_the_price_and_a_renewal_refills_an_empty_account(tmp_path):
    study = annuity({"gmab": {"type": "maturity", "renews": True}}, term=5, simulation__horizon=8, policyholder__age=20)
    book = with_rows(tmp_path, study, [{"duration": 2, "account": 0, "benefit_base": 100}])
    alive = exact_lives(study.policyholder, np.inf).alive(np.array([2.0, 5, 10]))
    put = vasim.european(study.market, 100, 5, kind="put").price.item()
    expected = np.exp(-0.15) * (100 * alive[1] + put * alive[2]) / alive[0]
    price = vasim.price(book)
    assert price.value.item() == pytest.approx(expected, abs=4 * price.value_se.item())
    assert_mean(vasim.run(book).loss, expected)


def test_a_tasks_paths_are_freed_without_the_garbage_collector():
    gc.collect()
    gc.disable()
    try:
        vasim.price(synthetic(4))
        assert not [each for each in gc.get_objects() if type(each) is Strips]
    finally:
        gc.enable()
