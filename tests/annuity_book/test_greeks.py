"""The adjoint against revaluation on the same paths, and what holds of any book's Greeks."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings

import vasim
from tests.annuity.studies import annuity
from tests.annuity_book.studies import HULL_WHITE, close, rows_of, single_annuities, synthetic, with_rows
from tests.helpers import change
from vasim.pricing import greeks
from vasim.pricing.annuity_book.book import BookTerms

pytestmark = pytest.mark.slow  # Compiling the adjoint takes a minute.


def by_revaluation(study, size=None, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(BookTerms, "is_smooth", False)
        for name in ("_INDEX_MOVE", "_VOLATILITY_MOVE", "_RATE_MOVE") if size else ():
            patch.setattr(greeks, name, size)
        return vasim.greeks(study, **options)


def assert_first_derivatives_agree(study, scale):
    found, expected = vasim.greeks(study), by_revaluation(study, size=1e-7)
    for measure, tolerance in {"liability": 1e-12, "claims": 1e-12, "delta": 2e-5, "vega": 1e-6, "rho": 2e-8}.items():
        for name in ("estimate", "se"):
            close(*(each[name][:, each.measure == measure] for each in (found, expected)), scale, tolerance)


@settings(max_examples=40, suppress_health_check=list(HealthCheck))
@given(single_annuities(smooth=True))
def test_the_adjoint_is_the_derivative_of_any_smooth_annuity(study):
    assert_first_derivatives_agree(study, scale=100)


@pytest.mark.parametrize("kind", ["withdrawal", "lifetime_withdrawal"])
def test_and_where_an_empty_account_pays_in_full_and_a_roll_up_ends_at_an_age(kind):
    base = {"rollup_rate": 0.05, "rollup_until_age": 72, "step_up_every": 1}
    riders = {"income": {"type": kind, "withdrawal_rate": 0.2, "base": base}, "db": {"type": "death"}}
    holder = {"type": "static", "utilisation": 0.7, "full_when_empty": True}
    study = annuity(riders, behaviours={"own": holder}, pricing={"engine": "monte_carlo", "paths": 500})
    assert_first_derivatives_agree(change(study, {"simulation__horizon": 10}), scale=100)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"market__short_rate": HULL_WHITE, "market__rate": 0.03},
        {"market__rate": {"terms": [0.5, 2, 2.5, 40], "forward": [-0.01, 0.0, 0.02, 0.03]}},
        {
            "market__indices__equity": {
                "model": "regime_switching",
                "volatility": [0.1, 0.3],
                "transition_rates": [[0, 1], [2, 0]],
                "initial_regime": 1,
            }
        },
    ],
)
def test_and_of_a_book_in_mid_life(changes):
    study = synthetic(12, **changes)
    assert_first_derivatives_agree(study, scale=vasim.price(study).account.item())


def test_gammas_from_moving_all_indices_at_once_are_those_of_moving_each():
    study = synthetic(24, pricing__paths=8192, market__correlation=[[1, 0.7], [0.7, 1]])
    found, expected = (
        each.sel(greek=["gamma equity", "gamma bonds"]) for each in (vasim.greeks(study), by_revaluation(study))
    )
    assert (abs(found.estimate - expected.estimate) < 4 * np.hypot(found.se, expected.se)).all()
    assert (np.hypot(found.se, expected.se) < 0.05 * expected.estimate).all()


def test_standard_errors_are_those_of_repeated_estimates():
    runs = [vasim.greeks(synthetic(4, pricing__seed=seed), by_policy=True) for seed in range(60)]
    for name in ("", "policy_"):
        spread = np.std([run[f"{name}estimate"] for run in runs], axis=0, ddof=1)
        stated = np.sqrt(np.mean([run[f"{name}se"] ** 2 for run in runs], axis=0))
        ratios = spread[stated > 1e-3] / stated[stated > 1e-3]
        assert 0.6 < ratios.min() <= ratios.max() < 1.4
        assert 0.9 < ratios.mean() < 1.15


@pytest.mark.parametrize("holder", [{"type": "static"}, {"type": "moneyness", "threshold": 1.2}])
def test_a_book_is_the_sum_of_its_policies_wherever_they_stand(tmp_path, holder):
    rows, study = rows_of(tmp_path, synthetic(8, behaviours__other=holder))
    whole = vasim.greeks(study, by_policy=True)
    scale = rows.premium.sum()
    close(whole.policy_estimate.sum("policy"), whole.estimate, scale, 1e-10)
    close(vasim.greeks(study).se, whole.se, scale, 1e-9)
    for chosen in ([5], [7, 2, 0]):
        part = vasim.greeks(with_rows(tmp_path, study, rows.iloc[chosen].assign(count=3)), by_policy=True)
        close(part.policy_estimate, 3 * whole.policy_estimate.isel(policy=chosen), scale, 1e-10)
    prices = vasim.price(study)
    close(prices.policy_value - prices.policy_account, whole.policy_estimate.sel(greek="liability"), scale, 1e-12)
    *by_term, parallel = whole.estimate.sel(behaviour="lapsing", greek=whole.measure == "rho").values
    assert sum(by_term) == pytest.approx(parallel, rel=1e-4)


@pytest.mark.parametrize(
    "changes",
    [
        {"behaviours__hold": {"type": "moneyness", "threshold": 1.1}},
        {"behaviours__hold__excess_rate": 0.05},
        {"behaviours__hold__annuitisation": 0.5},
        {"funds": {"calm": {"volatility_target": {"level": 0.1, "start": 0.2}}}},
    ],
)
def test_where_the_liability_jumps_the_greeks_are_by_revaluation(changes):
    riders = {"gmib": {"type": "income", "annuity_rate": 0.08, "exercise_from": 1, "fee": {"rate": 0.02}}}
    study = change(annuity(riders, term=4, pricing={"engine": "monte_carlo", "paths": 400}), changes)
    found = vasim.greeks(study).estimate[0]
    higher, lower = (vasim.price(change(study, {"market__volatility": 0.2 + step})) for step in (0.005, -0.005))
    price = vasim.price(study)
    invested = 0.5 if "funds" in changes else 1
    if invested == 1:  # Both move the account by 1%.
        assert found.sel(greek="delta index") == pytest.approx(100 * (price.delta.item() - 1), abs=1e-9)
    assert found.sel(greek="delta index") == pytest.approx(invested * 100 * (price.delta.item() - 1), abs=0.3)
    # A price has the controls of its own market, and a Greek those of the unshocked one.
    assert found.sel(greek="vega index") == pytest.approx((higher.value - lower.value).item(), abs=0.01)


def test_an_empty_account_has_no_delta_and_a_still_market_no_noise(tmp_path):
    study = annuity({"gmmb": {"type": "maturity"}}, term=5, policyholder=None, market__volatility=0, market__rate=-0.01)
    rows = [{"duration": 2, "account": account, "benefit_base": 100} for account in (0, 50, 200)]
    found = vasim.greeks(with_rows(tmp_path, study, rows), by_policy=True)
    bond = 100 * np.exp(0.03)
    expected = {"liability": [bond, bond - 50, 0], "delta index": [0, -50, 0], "gamma index": 0, "vega index": 0}
    for greek, values in (expected | {"rho parallel": [-3e-4 * bond, -3e-4 * bond, 0]}).items():
        close(found.policy_estimate.sel(greek=greek)[0], values, 100, 1e-6)
    close(found.policy_se.drop_sel(greek="vega index"), 0, 100, 1e-7)
