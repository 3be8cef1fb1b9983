"""What must hold of any reserve."""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.stats import norm

import vasim
from tests.annuity.studies import annuity, fixed_path
from tests.annuity_book.studies import ECONOMY, close, rows_of, single_annuities, synthetic, with_rows
from tests.fitted.studies import UNHEDGED, put
from tests.helpers import BEHAVIOURS, HEDGES, change, glwb, gmmb, gmwb
from vasim.reserving.allocation import allocated
from vasim.simulation.reserves import ReserveRun
from vasim.study.annuity_book.single import book_of_one
from vasim.study.resolving import resolve

BASIS = {"expense": {"amount": 0.2, "rate": 0.001, "inflation": 0.02}, "spread": 0.01, "error_factor": 0.25}
REAL = {"market__drift": 0.07}
PAPERS_ROWS = {"policy": list("ABC"), "account": [60, 150, 95], "premium": [100, 100, 100], "duration": [2, 7.5, 0]}


def hedged(**changes):
    return gmmb(**REAL | {"hedges": HEDGES, "reserve": BASIS} | changes)


def test_a_put_has_the_tail_of_a_lognormal():
    found = vasim.reserve(gmmb(contract__fee__rate=0, market__drift=0.01, simulation__paths=40_000)).squeeze()
    spread = 0.165 * np.sqrt(10)
    for name, share in {"stochastic_reserve": 0.3, "cte_98": 0.02}.items():
        account_in_the_tail = 100 * np.exp(0.1) * norm.cdf(norm.ppf(share) - spread) / share
        assert abs(found[name] - 100 - np.exp(-0.3) * (100 - account_in_the_tail)) < 3 * found[f"{name}_se"]


def test_a_contract_that_never_runs_a_deficiency_reserves_its_cash_surrender_value():
    contract = {"base_fee": {"rate": 0.02}, "surrender_charge": [0.03], "free_withdrawal": 0.1}
    study = annuity(
        {"gmdb": {"type": "death"}}, term=10, **REAL, **{f"contract__{key}": each for key, each in contract.items()}
    )
    found = vasim.reserve(study.override({"market.volatility": 0.05}), by_policy=True)
    for name in ("cash_surrender_value", "stochastic_reserve", "cte_98", "policy_reserve"):
        assert found[name].item() == pytest.approx(100 * (1 - 0.03 * 0.9), abs=1e-12)
    assert found.stochastic_reserve_se == 0


def test_the_error_factor_sets_the_credit_for_a_hedge():
    study = hedged(
        hedges__dear={"type": "delta", "assumes": "hold", "cost": 0.1}, sweep={"reserve.error_factor": [0.05, 1]}
    )
    found = vasim.reserve(study).squeeze()
    full, none = (found.isel({"reserve.error_factor": at}) for at in range(2))
    for level, name in {70: "stochastic_reserve", 98: "cte_98"}.items():
        _, with_hedge, _ = full[f"cte_{level}_best_efforts"].values
        without = full[f"cte_{level}_adjusted"].values[0]
        assert with_hedge < without - 1
        assert none[name].sel(hedge="delta") == none[name].sel(hedge="unhedged") == without
        assert none[f"{name}_se"].sel(hedge="delta") == pytest.approx(none[f"cte_{level}_adjusted_se"][0].item())
        assert full[name].sel(hedge="delta") == pytest.approx(with_hedge + 0.05 * (without - with_hedge))
    # A hedge that raises the reserve counts in full.
    dear = none.sel(hedge="dear")
    assert dear.stochastic_reserve == dear.cte_70_best_efforts > dear.cte_70_adjusted


def test_standard_errors_are_the_spread_between_samples():
    cube = vasim.run(hedged(simulation={"paths": 60_000, "steps_per_year": 2}, reserve__error_factor=0.5)).sel(
        hedge="delta"
    )
    samples = [cube.isel(path=slice(first, first + 1000)).vasim.reserve() for first in range(0, 60_000, 1000)]
    for name in ("stochastic_reserve", "cte_98"):
        estimates, errors = ([each[name + suffix].item() for each in samples] for suffix in ("", "_se"))
        assert np.std(estimates) == pytest.approx(np.mean(errors), rel=0.25)


def hedged_book(**changes):
    hedges = {"unhedged": {"type": "none"}, "delta": {"type": "delta", "assumes": "lapsing", "cost": 0.001}}
    keys = {"hedges": hedges, "pricing__fitting_paths": 1024, "simulation__horizon": 3, "pricing__fit_tolerance": 1}
    return synthetic(8, **keys | changes)


DRIVERS = {
    "grid": lambda folder: hedged(hedges__delta__cost=0.001, behaviours=BEHAVIOURS, simulation__value_at="end"),
    "withdrawals": lambda folder: gmwb(**REAL, hedges=HEDGES),
    "for life": lambda folder: glwb(hedges=HEDGES, simulation__steps_per_year=2),
    "papers' book": lambda folder: with_rows(folder, hedged(), PAPERS_ROWS),
    "regression": lambda folder: put(contract__term=2.5, hedges__delta__cost=0.001),
    "annuities": lambda folder: synthetic(12),
    "hedged annuities": pytest.param(lambda folder: hedged_book(), marks=pytest.mark.slow),
}


@pytest.mark.parametrize("make", DRIVERS.values(), ids=DRIVERS)
def test_without_expenses_or_spread_the_last_deficiency_is_the_loss_less_base_fees(tmp_path, make):
    study = change(make(tmp_path), {"simulation__paths": 2100, "reserve": {}})
    cube = vasim.run(study)
    alone = vasim.run(study.override({"reserve": None}))
    scale = cube.starting_assets.item()
    close(cube.loss, alone.loss, scale, 1e-12)
    to_today = np.exp(-0.3) if study.simulation.value_at == "end" else 1
    close(cube.deficiency.isel(year=-1), to_today * (cube.loss - cube.get("base_fees", 0)), scale, 1e-10)


@settings(max_examples=25)
@given(single_annuities())
def test_the_kernels_of_a_contract_and_of_a_book_agree(study):
    (case,) = resolve(study.override({"reserve": BASIS, "simulation.horizon": 4.25}))
    book = book_of_one(study.policyholder, case.assumptions, 12)
    book = book._replace(terms=book.terms._replace(horizon=51))
    found = []
    for each in (case, case._replace(annuity_book=book)):
        run = ReserveRun.of(each, book.terms.steps, years=5)
        ((_, share),) = run.shares(each)
        found.append((run.cash_surrender_value, run.add_up(share, range(64), figures=5)))
    assert found[0][0] == pytest.approx(found[1][0])
    close(found[0][1], found[1][1], 100, 1e-9)


def test_a_books_reserve_is_at_most_the_sum_of_its_policies(tmp_path):
    rows, study = rows_of(tmp_path, synthetic(6, reserve=BASIS, simulation__horizon=12))
    whole = vasim.reserve(study).squeeze()
    alone = [
        vasim.reserve(with_rows(tmp_path, study, rows.iloc[[row]], f"{row}.parquet")).squeeze() for row in range(6)
    ]
    assert whole.cash_surrender_value == pytest.approx(sum(each.cash_surrender_value.item() for each in alone))
    for name in ("stochastic_reserve", "cte_98"):
        assert whole.cash_surrender_value <= whole[name] < sum(each[name] for each in alone)


def test_expenses_go_by_the_count_of_policies_and_not_their_size(tmp_path):
    keys = {
        "market__rate": 0,
        "contract__fee__rate": 0,
        "contract__guarantee": 1e-6,
        "reserve": {"expense": {"amount": 7}},
    }
    rows = {"policy": ["A", "B"], "account": [5000, 80], "premium": [5000, 100], "duration": [0, 6.5], "count": [3, 10]}
    found = vasim.reserve(with_rows(tmp_path, gmmb(**keys), rows), by_policy=True).squeeze()
    np.testing.assert_allclose(found.policy_reserve, [3 * (5000 + 7 * 10), 10 * (80 + 7 * 3.5)])


@pytest.mark.parametrize("as_a_book", [False, True])
def test_a_policy_with_nothing_left_costs_nothing(tmp_path, as_a_book):
    keys = fixed_path(tmp_path, [-0.5] + [0] * 9, rate=0) | {
        "policyholder": None,
        "reserve": {"expense": {"amount": 1}},
    }
    study = annuity({"gmwb": {"type": "withdrawal", "withdrawal_rate": 0.5}}, term=10, **keys)
    if as_a_book:
        study = with_rows(tmp_path, study, {"policy": ["A"], "account": [100], "duration": [0]})
    # The claim is the second withdrawal, and the second year's end finds nobody.
    assert vasim.reserve(study).stochastic_reserve.item() == pytest.approx(100 + 50 + 1.5)


def test_a_commission_is_no_income_to_come():
    def reserve(commission):
        keys = {"contract.commission": commission, "contract.premium": 96 / (1 - commission), "hedges": UNHEDGED}
        keys |= {"behaviours": {"hold": vasim.Static()}, "simulation": {"paths": 200, "steps_per_year": 4}}
        return vasim.reserve(vasim.load_study(vasim.example("high_water"), keys | {"contract.fee": {"rate": 0}}))

    assert reserve(0.04).cte_98.item() == pytest.approx(reserve(0).cte_98.item())


def test_the_allocation_of_the_manuals_own_example():
    """Table 12.1 in section 13."""
    found = allocated(np.array([[140.0]]), np.array([38.0, 52, 50])[:, None, None], np.array([28.0, 40, 52]))
    np.testing.assert_allclose(found.ravel(), [37.09, 50.91, 52.00], atol=0.005)


@pytest.mark.parametrize("driver", ["papers' book", "annuities"])
def test_the_allocation_adds_up_and_keeps_each_cash_surrender_value(tmp_path, driver):
    study = change(DRIVERS[driver](tmp_path), {"simulation__paths": 2100, "reserve": BASIS})
    found = vasim.reserve(study.override({"sweep": {"reserve.spread": [0, 0.01]}}), by_policy=True)
    assert (found.stochastic_reserve > found.cash_surrender_value).all()
    for name in ("policy_reserve", "policy_risk_measure"):
        np.testing.assert_allclose(found[name].sum("policy"), found.stochastic_reserve, rtol=1e-10)
    assert (found.policy_reserve >= found.policy_cash_surrender_value).all()


def test_a_policys_measure_of_risk_is_what_a_little_more_of_it_adds(tmp_path):
    rows, study = rows_of(tmp_path, synthetic(5, reserve=BASIS, contract__surrender_charge=0.02))
    found = vasim.reserve(study, by_policy=True).squeeze()
    for row in (0, 3):
        more = rows.assign(count=np.where(np.arange(5) == row, 1 + 1e-6, 1.0))
        added = (
            vasim.reserve(with_rows(tmp_path, study, more, f"{row}.parquet")).stochastic_reserve
            - found.stochastic_reserve
        )
        assert added.item() / 1e-6 == pytest.approx(found.policy_risk_measure[row].item(), rel=1e-6)


def test_a_shock_changes_the_reserve_by_the_difference_of_two_studies():
    shocks = {"fewer": {"lapse": 0.5}, "more": {"lapse": 2}}
    study = hedged(behaviours={"hold": vasim.Lapse(rate=0.06)}, stress={"shocks": shocks})
    found = vasim.reserve_stress(study)
    both = vasim.reserve(study.override({"behaviours.fewer": vasim.Lapse(rate=0.03)}))
    for change_of, name in {"reserve_change": "stochastic_reserve", "cte_98_change": "cte_98"}.items():
        np.testing.assert_allclose(found[change_of].sel(shock="fewer"), both[name].diff("behaviour")[0], atol=1e-9)
    assert found["rank"].sel(hedge="unhedged").to_series().to_dict() == {"fewer": 1, "more": 2}
    assert (found.reserve_change_se > 0).all()
    # On the same paths the error of a difference is below that of either side.
    assert found.reserve_change_se.sel(shock="fewer", hedge="unhedged") < both.stochastic_reserve_se[0, 0]
    np.testing.assert_allclose(vasim.stress(study).reserve_change.sel(shock=found.shock), found.reserve_change)


def test_a_shorter_point_of_a_sweep_keeps_its_last_deficiency():
    cube = vasim.run(hedged(sweep={"contract.term": [2.5, 5]}, simulation__paths=200)).sel({"contract.term": 2.5})
    alone = vasim.run(hedged(contract__term=2.5, simulation__paths=200))
    np.testing.assert_array_equal(cube.deficiency, alone.deficiency.isel(year=[0, 1, 2, 2, 2]))
    assert cube.vasim.worst_scenarios(1, hedge="delta").sizes == {"path": 1, "year": 3}


def test_an_empty_account_reserves_its_guarantee(tmp_path):
    rows = {"policy": ["A"], "account": [0], "premium": [100], "duration": [6]}
    found = vasim.reserve(with_rows(tmp_path, gmmb(**REAL, market__rate=-0.01), rows), by_policy=True)
    assert found.policy_reserve.item() == found.stochastic_reserve.item() == pytest.approx(100 * np.exp(0.04))


def test_a_reserve_without_a_hedge_needs_no_prices_but_all_else_does(tmp_path):
    keys = fixed_path(tmp_path, [-0.1] * 3) | {
        "pricing": {},
        "reserve": {},
        "behaviours": {"hold": vasim.Lapse(rate=0.1)},
    }
    study = annuity({"gmmb": {"type": "maturity", "fee": {"rate": 0.01}}}, term=3, **keys)
    assert vasim.reserve(study).stochastic_reserve > 105
    assert vasim.reserve_stress(study).reserve_change.max() > 0
    assert "reserve" in str(vasim.check(study))
    for function in (vasim.price, vasim.greeks, vasim.cashflows, vasim.stress, vasim.market_stress, vasim.design):
        with pytest.raises(vasim.StudyError, match=r"pricing\.market: must be a model"):
            function(study)
    needs_prices = {
        "contract.riders.gmmb.fee.rate": "fair",
        "behaviours.hold": vasim.Optimal(),
        "hedges": HEDGES,
        "record": {},
    }
    for key, value in needs_prices.items():
        with pytest.raises(vasim.StudyError, match=r"pricing\.market"):
            vasim.reserve(study.override({key: value}), tmp_path / "cube.zarr")


def test_an_income_in_a_book_takes_the_academys_yields(tmp_path):
    riders = {"gmib": {"type": "income", "annuity_rate": 0.2}}
    study = annuity(riders, term=5, market={"model": "academy"}, reserve={}, contract__allocation={"us": 1})
    book = with_rows(tmp_path, study, {"policy": ["A"], "account": [100], "duration": [0], "age": [70]})
    alone = vasim.reserve(study).stochastic_reserve.item()
    assert alone > 110
    assert vasim.reserve(book).stochastic_reserve.item() == pytest.approx(alone)


def test_risk_neutral_paths_and_a_short_horizon_are_pointed_out(caplog):
    vasim.reserve(hedged(simulation__paths=100))
    vasim.reserve(annuity({"gmmb": {"type": "maturity"}}, term=1, market=ECONOMY, contract__allocation={"equity": 1}))
    assert "risk-neutral" not in caplog.text
    vasim.reserve(gmmb(simulation__paths=100))
    assert "the reserve is on risk-neutral paths" in caplog.text
    assert "4.A.6" not in caplog.text
    vasim.reserve(annuity({"gmdb": {"type": "death"}}, simulation__horizon=2))
    assert "4.A.6" in caplog.text


@pytest.mark.parametrize(
    ("basis", "message"),
    [
        ({"error_factor": 0.01}, "reserve.error_factor: must be between 0.05 and 1"),
        ({"error_factor": 20}, "write 0.2 for 20%"),
        ({"spread": 1.5}, "write 0.015"),
        ({"expense": {"amount": -1}}, "reserve.expense.amount"),
        ({"expenses": {}}, "did you mean 'expense'"),
    ],
)
def test_a_wrong_basis_is_refused(basis, message):
    with pytest.raises(vasim.StudyError, match=message):
        gmmb(reserve=basis)
