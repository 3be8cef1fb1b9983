import numpy as np
import pytest

import vasim
from tests.helpers import CGMY, GBM, GOMPERTZ, VG, WILD, assert_mean, glwb, gmmb, gmwb, only, solved_policy
from tests.markets.test_regime_switching import MONTHLY, THREE
from vasim.core.sampling import BATCH
from vasim.simulation.block import market_paths, simulate_batch
from vasim.simulation.ledger import Ledger, TradingRules

OPTIONS = {"puts": [0.8, 0.9, 1.0], "calls": [1.1]}
STRATEGIES = {
    "delta": vasim.Delta(assumes="optimal", rebalances_per_year=4, band=0.01),
    "minimum_variance": vasim.MinimumVariance(assumes="optimal"),
    "delta_gamma": vasim.DeltaGamma(assumes="optimal", calls=[1.0], puts=[0.9], tenor=1.5),
    "regime": vasim.RegimeHedge(assumes="optimal"),
    "variance": vasim.RiskMinimising(assumes="optimal", **OPTIONS),
    "tvar": vasim.RiskMinimising(assumes="optimal", measure="tvar", puts=[1.0], min_position=-2, max_position=2),
}
CONTRACTS = {
    "gmmb": gmmb(contract__term=3, contract__surrender_charge=0.05),
    "gmwb": gmwb(contract__term=3),
    "glwb": glwb(policyholder__age=108, contract__withdrawal_rate=0.5, contract__death_benefit="level"),
}


def hedged(study, market, **changes):
    return study.override({"market": market, "behaviours": only("optimal"), "hedges": STRATEGIES, **changes})


@pytest.mark.parametrize(
    ("contract", "market"),
    [("gmmb", GBM), ("gmmb", VG), ("gmmb", THREE), ("gmwb", CGMY), ("gmwb", MONTHLY), ("glwb", VG), ("glwb", WILD)],
)
@pytest.mark.slow
def test_on_risk_neutral_paths_no_strategy_gains_but_each_lowers_the_risk(simulate, contract, market):
    cube = simulate(hedged(CONTRACTS[contract], market, **{"simulation.paths": 12_000}))
    assert_mean(cube.hedge_gains, 0)
    assert (cube.loss.std("path") < 0.8 * (cube.loss + cube.hedge_gains).std("path")).all()


@pytest.mark.parametrize("market", [VG, WILD])
def test_no_strategy_looks_ahead(market, monkeypatch):
    solved = solved_policy(hedged(CONTRACTS["gmwb"], market))

    def positions(shock_from):
        def shocked_paths(solved, number, _):
            for paths in market_paths(solved, number):
                paths.growth[max(shock_from - paths.first, 0) :] *= 0.97
                yield paths

        seen = {}
        monkeypatch.setattr("vasim.simulation.block.market_paths", shocked_paths)
        monkeypatch.setattr(
            Ledger, "trade", lambda ledger, _, held, __: seen.setdefault(ledger, []).append(held.copy())
        )
        monkeypatch.setattr(TradingRules, "is_frictionless", False)
        simulate_batch(solved, 0, is_recorded=False)
        return [np.concatenate(parts, axis=1) for parts in seen.values()]

    for plain, shocked in zip(positions(99), positions(18), strict=True):
        np.testing.assert_array_equal(plain[:, :19], shocked[:, :19])
        assert (plain[:, 19:] != shocked[:, 19:]).any()


def test_with_yearly_rebalancing_under_jumps_the_variance_hedge_is_best(simulate):
    hedges = {
        "delta": vasim.Delta(assumes="hold"),
        "gamma": vasim.DeltaGamma(assumes="hold"),
        "variance": vasim.RiskMinimising(assumes="hold", **OPTIONS),
    }
    study = gmwb(market=VG, market__drift=0.12, hedges=hedges, simulation={"paths": 20_000, "steps_per_year": 1})
    delta, gamma, variance = simulate(study).loss.std("path").squeeze()
    assert variance < 0.5 * gamma < 0.5 * delta


@pytest.mark.parametrize(("market", "low", "high"), [(GBM, 0.99, 1.01), (VG, 0.6, 0.95)])
def test_minimum_variance_beats_delta_only_under_jumps(simulate, market, low, high):
    hedges = {"delta": vasim.Delta(assumes="hold"), "least": vasim.MinimumVariance(assumes="hold")}
    delta, least = (
        simulate(gmmb(market=market, contract__term=3, hedges=hedges, simulation__steps_per_year=52))
        .loss.std("path")
        .squeeze()
    )
    assert low < least / delta < high


def test_frequency_band_and_costs_against_a_plain_loop(simulate):
    hedge = vasim.Delta(assumes="hold", rebalances_per_year=4, band=0.03, cost=0.002)
    study = gmmb(contract__term=3, hedges={"hedge": hedge}, simulation__paths=BATCH)
    growth = np.concatenate([tile.growth.copy() for tile in market_paths(solved_policy(study), 0)])
    delta = vasim.surface(study, "hold").delta
    account, (held, gains, costs) = np.full(BATCH, 100.0), np.zeros((3, BATCH))
    close_call = np.zeros(BATCH, dtype=bool)
    for step, factor in enumerate(growth):
        change = account * (np.interp(account, delta.account, delta[step]) - 1) - held
        close_call |= (np.abs(np.abs(change) - 3) < 0.05) & (step % 3 == 0)
        change *= (step % 3 == 0) & (np.abs(change) > 3)
        costs += 0.002 * np.abs(change) * np.exp(-0.03 * step / 12)
        gains += (held + change) * (factor * np.exp(-0.03 / 12) - 1) * np.exp(-0.03 * step / 12)
        held, account = (held + change) * factor, account * factor * np.exp(-0.0155 / 12)
    cube = simulate(study).squeeze().isel(path=~close_call)
    np.testing.assert_allclose(
        cube.trading_costs, (costs + 0.002 * np.abs(held) * np.exp(-0.09))[~close_call], atol=2e-4
    )
    np.testing.assert_allclose(cube.hedge_gains, gains[~close_call], atol=0.02)


def test_options_cost_their_share_of_the_premium_and_positions_stay_bounded(simulate):
    hedge = vasim.DeltaGamma(assumes="hold", option_cost=0.01, rebalances_per_year=1)
    study = gmmb(contract__term=1, contract__fee__rate=0, market=GBM, hedges={"hedge": hedge})
    # The guarantee is the very put that is on offer; damping holds back a hundredth of it.
    premium = vasim.european(GBM, 100, 1, kind="put").price
    cube = simulate(study)
    np.testing.assert_allclose(cube.trading_costs, 0.01 * premium / 1.01, rtol=1e-3)
    assert cube.loss.std() < 0.1
    far = simulate(gmmb(hedges={"hedge": vasim.DeltaGamma(assumes="hold", puts=[0.3])}))
    assert np.abs(far.hedge_gains).max() < 150


def test_black_scholes_deltas_in_another_world_leave_more_risk_but_no_bias(simulate):
    own = gmmb(market=WILD, contract__term=5, hedges={"delta": vasim.Delta(assumes="hold")}, simulation__paths=10_000)
    wrong = simulate(own.override({"pricing.market": vasim.GBM(rate=0.05, volatility=0.08)}))
    assert_mean(wrong.loss, vasim.price(own).value.item() - 100)
    assert wrong.loss.std() > 1.1 * simulate(own).loss.std()


@pytest.mark.parametrize(
    "market", [VG.model_copy(update={"drift": 0.12}), WILD.model_copy(update={"initial_regime": 1, "rate": (0.04,)})]
)
@pytest.mark.parametrize("hedge", ["variance", "tvar", "delta_gamma"])
def test_one_period_against_simulation(simulate, market, hedge):
    """This contract lasts one period, and its first fee leaves an account on which positions are tabulated."""
    chosen = STRATEGIES[hedge].model_copy(update={"assumes": "hold"})
    contract = {"type": "gmwb", "premium": 100, "term": 1, "fee": {"rate": 0.0625, "timing": "discrete"}}
    study = gmwb(
        contract=contract, market=market, hedges={"hedge": chosen}, simulation={"paths": 200_000, "steps_per_year": 1}
    )
    period = vasim.hedge_period(study, "hedge", account=93.75).sel(case="hedged")
    loss = simulate(study).loss.values.ravel() - (vasim.price(study).value.item() - 100)
    assert_mean(loss, period["mean"].item(), bias=0.005)
    assert loss.std() == pytest.approx(np.sqrt(period["variance"].item()), rel=0.05)
    assert np.quantile(loss, 0.95) == pytest.approx(period["var_95"].item(), abs=0.1)


def test_an_unbounded_hedge_is_reported_with_its_name(tmp_path):
    study = gmwb(market__drift=0.1, hedges={"greedy": vasim.RiskMinimising(assumes="hold", measure="mean")})
    with pytest.raises(vasim.PricingError, match=r"hedges\.greedy: at time 0, the problem is unbounded"):
        vasim.run(study, tmp_path / "cube.zarr")
    assert not any(tmp_path.iterdir())


def test_one_period_allows_for_the_risk_in_the_rate(simulate):
    contract = {"type": "gmwb", "premium": 100, "term": 1, "fee": {"rate": 0.0625, "timing": "discrete"}}
    hedges = {"hedge": vasim.RiskMinimising(assumes="hold", **OPTIONS)}
    study = gmwb(
        contract=contract,
        market=WILD,
        market__initial_regime=1,
        hedges=hedges,
        simulation={"paths": 200_000, "steps_per_year": 1},
    )
    variance = vasim.hedge_period(study, "hedge", account=93.75)["variance"].sel(case="hedged").item()
    assert simulate(study).loss.var().item() == pytest.approx(variance, rel=0.03)


@pytest.mark.parametrize("hedge", [vasim.Delta(assumes="hold"), vasim.RiskMinimising(assumes="hold")])
def test_a_hedge_works_however_small_the_first_premium_is_beside_the_later_ones(simulate, hedge):
    study = gmmb(contract__regular_premium=1200, hedges={"hedge": hedge}, pricing__tolerance=1e-3)
    usual, small = (simulate(study.override({"contract.premium": first})).loss.std().item() for first in (100, 20))
    by_the_year = simulate(study.override({"contract.premium": 1200})).loss.std().item()
    assert small == pytest.approx(usual, rel=0.05)
    assert usual < by_the_year


def test_a_vast_death_guarantee_leaves_the_usual_accounts_in_the_tables(simulate):
    study = gmmb(
        contract__death_benefit="level",
        contract__death_guarantee=30_000,
        policyholder={"age": 50, "mortality": GOMPERTZ},
        behaviours__hold=vasim.Lapse(rate=0.1, dynamic={"type": "vm21"}),
        hedges={"delta": vasim.Delta(assumes="hold")},
        pricing__tolerance=1e-3,
    )
    assert_mean(simulate(study).loss, vasim.price(study).value.item() - 100, bias=0.1)


def test_a_forward_far_from_the_spot_does_not_undo_the_damping(simulate):
    market, hedges = vasim.GBM(rate=-0.03, volatility=0.005), {"hedge": vasim.DeltaGamma(assumes="hold")}
    study = gmmb(market=market, contract__rollup_rate=-0.04, hedges=hedges)
    cube = simulate(study)
    assert_mean(cube.loss, vasim.price(study).value.item() - 100, bias=0.01)
    assert cube.loss.std() < 2 * (cube.loss + cube.hedge_gains).std()


@pytest.mark.parametrize("account", [70, 100, 150])
def test_one_period_counts_the_lapses_inside_it(account):
    hedges, behaviours = {"delta": vasim.Delta(assumes="hold")}, {"hold": vasim.Lapse(rate=0.1)}
    study = gmmb(behaviours=behaviours, hedges=hedges, contract__surrender_charge=0.05)
    assert vasim.hedge_period(study, "delta", time=5, account=account)["mean"].values == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(
    ("keys", "time"),
    [
        ({"regular_premium": 100}, 0),
        ({"death_benefit": "level"}, 9),
        ({"death_benefit": "level", "death_benefit_paid": "year_end"}, 9),
    ],
)
def test_one_period_counts_the_premiums_and_deaths_inside_it(keys, time):
    study = gmmb(hedges={"delta": vasim.Delta(assumes="hold")}, policyholder={"age": 75, "mortality": GOMPERTZ})
    study = study.override({f"contract.{key}": value for key, value in keys.items()})
    assert vasim.hedge_period(study, "delta", time=time)["mean"].values == pytest.approx(0, abs=0.025)


def test_one_period_is_refused_where_its_two_ends_leave_out_too_much():
    study = gmmb(behaviours=only("optimal"), hedges={"delta": vasim.Delta(assumes="optimal")}, contract__fee__rate=0.03)
    with pytest.raises(vasim.PricingError, match="too much happens inside the period"):
        vasim.hedge_period(study, "delta", time=8, account=110)


@pytest.mark.parametrize("hedge", [{"type": "greeks", "swaps": [10]}, {"type": "delta", "indices": ["index"]}])
def test_one_period_refuses_what_only_a_regression_can_hold(hedge):
    with pytest.raises(vasim.StudyError, match="not supported over one period"):
        vasim.hedge_period(gmmb(hedges={"own": {**hedge, "assumes": "hold"}}), "own")
