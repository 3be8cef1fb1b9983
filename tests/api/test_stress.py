import json

import numpy as np
import pytest
import xarray as xr
from distributed import Client

import vasim
from tests.helpers import gmmb, gmwb, value
from tests.results.test_statistics import tail_mean

STUDY = vasim.load_study(vasim.example("lapse_stress"), {"simulation.paths": 4000, "contract.term": 8})


@pytest.fixture(scope="module")
def result():
    return vasim.stress(STUDY)


def test_a_shock_equals_a_separate_run_with_the_fee_and_hedge_of_the_base(result, simulate):
    base = STUDY.behaviours["best_estimate"]
    fee = vasim.price(STUDY).fee.item()
    study = STUDY.override({"contract.fee.rate": fee, "behaviours.down": base.model_copy(update={"multiplier": 0.5})})
    before, after = simulate(study).loss.sel(hedge="delta").values
    ours = result.sel(shock="lapses_down", hedge="delta")
    assert ours.mean_change == pytest.approx((after - before).mean())
    assert ours.mean_change_se == pytest.approx((after - before).std(ddof=1) / np.sqrt(4000))
    assert ours.cte_change == pytest.approx(tail_mean(after, 0.95) - tail_mean(before, 0.95))
    assert ours.value_change == pytest.approx(np.diff(vasim.price(study).value).item())


def test_the_standard_shocks_are_ranked_and_optimal_costs_most(result):
    assert result.sizes["shock"] == 7
    assert result.value_change.idxmax() == "fully_optimal"
    in_words = json.loads(result.attrs["shocks"])
    assert (in_words["lapses_down"], in_words["mass_lapse"]) == ("lapse rates x 0.5", "40% lapse at once")
    for hedge in result.hedge:
        one = result.sel(hedge=hedge)
        assert (np.diff(one.sortby(one["rank"]).cte_change) <= 0).all()


def test_a_shock_of_size_zero_changes_nothing_to_the_bit():
    shocks = {
        "a": {"lapse": 1},
        "b": {"dynamic": 1},
        "c": {"mass_lapse": {"share": 0}},
        "d": {},
        "e": {"utilisation": 1},
    }
    found = vasim.stress(STUDY.override({"stress.shocks": shocks}))
    assert not found[[name for name in found if "change" in name]].to_dataarray().any()


def test_a_mix_under_a_sweep_and_shocks_that_do_not_apply(caplog):
    behaviours = {
        "hold": vasim.Static(),
        "worst": vasim.Optimal(),
        "mix": vasim.Mix(weights={"hold": 0.8, "worst": 0.2}),
    }
    found = vasim.stress(gmwb(behaviours=behaviours, stress__behaviour="mix", sweep={"market.rate": [0.04, 0.05]}))
    assert set(found.shock.values) == {"mass_lapse", "no_lapses", "fully_optimal"}
    assert "lapses_up cannot shock 'mix': the behaviour has no lapse rate" in caplog.text
    last = found.isel({"market.rate": 1})
    assert last.base_value + last.value_change.sel(shock="no_lapses") == pytest.approx(value(gmwb()))
    with pytest.raises(vasim.StudyError, match="mine cannot shock 'hold'"):
        vasim.stress(gmwb(stress__shocks={"mine": {"lapse": 2}}))


@pytest.mark.parametrize(("measure", "change", "limit"), [("cte_95", "cte", 4), ("value", "value", 99)])
def test_the_reverse_stress_finds_where_the_limit_is_crossed(measure, change, limit):
    multiplier = vasim.reverse_stress(STUDY, measure, limit).multiplier.item()
    found = vasim.stress(STUDY.override({"stress.shocks": {"found": {"lapse": multiplier}}})).sel(hedge="delta")
    assert (found[f"base_{change}"] + found[f"{change}_change"]).item() == pytest.approx(limit, abs=2e-3)


def test_a_limit_that_is_never_crossed_is_said():
    with pytest.raises(vasim.PricingError, match="does not cross 50 for lapse multipliers from 0 to 20"):
        vasim.reverse_stress(STUDY, "mean", 50)


@pytest.mark.slow
def test_a_cluster_needs_no_store_for_a_stress_test():
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}
    study = STUDY.override({"stress.shocks": {"up": {"lapse": 2}}})
    with Client(n_workers=1, **options) as client:
        remote = vasim.stress(study, client=client)
        multiplier = vasim.reverse_stress(STUDY, "cte_95", 4, client=client).multiplier.item()
    xr.testing.assert_allclose(remote, vasim.stress(study), rtol=1e-12)
    assert multiplier == pytest.approx(vasim.reverse_stress(STUDY, "cte_95", 4).multiplier.item())


def test_the_reverse_stress_finds_a_crossing_near_1_that_soon_returns():
    study = vasim.load_study(vasim.example("lapse_stress"), {"simulation.paths": 10_000})
    assert vasim.reverse_stress(study, "cte_95", 1.75).multiplier.item() == pytest.approx(1.1, abs=0.05)


def test_a_market_shock_under_a_minimal_charge_is_called_a_lower_bound(caplog):
    keys = {"contract__term": 2, "contract__surrender_charge": {"type": "minimal"}}
    shocks = {"equity": [-0.1], "rate": [], "twist": [], "volatility": []}
    study = gmmb(behaviours={"worst": {"type": "optimal"}}, stress={"market": shocks}, **keys)
    vasim.market_stress(study)
    assert "lower bounds" not in caplog.text
    vasim.market_stress(study.override({"stress.market.volatility": [-0.05]}))
    assert "worst: a holder whom the minimal charge keeps" in caplog.text


def test_the_error_of_a_change_in_value_is_its_spread_over_seeds():
    keys = {"contract__term": 2, "pricing__engine": "monte_carlo", "pricing__paths": 400, "simulation__paths": 50}
    study = gmmb(behaviours={"lapsing": vasim.Lapse(rate=0.2)}, stress={"shocks": {"down": {"lapse": 0.9}}}, **keys)
    values = []
    for seed in range(60):
        own = study.override({"pricing.seed": seed, "behaviours.down": {"type": "lapse", "rate": 0.18}})
        values.append(np.diff(vasim.price(own).value).item())
    found = vasim.stress(study.override({"pricing.seed": 0})).squeeze()
    assert found.value_change == pytest.approx(values[0])
    assert found.value_change_se == pytest.approx(np.std(values, ddof=1), rel=0.35)
    assert found.value_change_se < 0.2 * vasim.price(study).value_se
