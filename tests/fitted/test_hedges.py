"""What hedging by a regression must show: against the grids, against theory, and without seeing the future."""

import numpy as np
import pytest

import vasim
from tests.annuity_book.studies import HULL_WHITE
from tests.fitted.studies import ECONOMY, HESTON, black_scholes, hedges, in_an_economy, put, spreads
from tests.helpers import GBM, VG, WILD, assert_mean, glwb, gmmb, gmwb
from vasim.core.sampling import Batch
from vasim.simulation.fitted.solving import desk_of
from vasim.simulation.fitted.world import World
from vasim.study.resolving import resolve

BY_REGRESSION = {"pricing.engine": "monte_carlo"}


def assert_causes_add_up(cube):
    np.testing.assert_allclose(
        cube.loss_by_cause.sum("cause"), cube.loss, rtol=0, atol=1e-9 * abs(cube.loss).max().item()
    )
    first = cube.loss_by_cause[..., : cube.sizes["attributed_path"]]
    np.testing.assert_allclose(
        cube.loss_by_period.sum("period"), first, rtol=0, atol=1e-9 * abs(cube.loss).max().item()
    )


@pytest.mark.parametrize(
    "study",
    [
        gmmb(),
        gmwb(),
        pytest.param(gmmb(simulation__steps_per_year=52), marks=pytest.mark.slow),
        pytest.param(glwb(market=GBM), marks=pytest.mark.slow),
        pytest.param(glwb(contract__death_benefit="ratchet"), marks=pytest.mark.slow),
    ],
)
def test_the_regressions_hedge_is_within_a_tenth_of_the_grids(study):
    lapsing = vasim.Lapse(rate=0.05, dynamic={"type": "vm21"})
    study = study.override({"hedges": hedges(delta={}), "behaviours.lapsing": lapsing, "market.drift": 0.08})
    on_a_grid, fitted = vasim.run(study), vasim.run(study.override(BY_REGRESSION))
    np.testing.assert_allclose(fitted.loss.sel(hedge="unhedged"), on_a_grid.loss.sel(hedge="unhedged"), atol=1e-9)
    expected, found = (vasim.summary(cube).sel(hedge="delta") for cube in (on_a_grid, fitted))
    assert (found["std"] < 1.1 * expected["std"]).all()
    assert (found.cte_95 - expected["mean"] < 1.1 * (expected.cte_95 - expected["mean"])).all()
    assert_causes_add_up(fitted)


@pytest.mark.parametrize(
    ("market", "keys"),
    [
        (GBM, {"cost": 0.01, "band": 0.03, "futures_rolls_per_year": 4}),
        (GBM, {"cost": 0.01, "rebalances_per_year": 2}),
        (GBM, {"type": "delta_gamma", "tenor": 2, "calls": [1.1], "cost": 0.002, "option_cost": 0.01}),
        (VG, {"type": "minimum_variance"}),
        pytest.param(VG, {"type": "risk_minimising", "puts": [1.0]}, marks=pytest.mark.slow),
        pytest.param(
            GBM,
            {"type": "risk_minimising", "measure": "tvar", "level": 0.9, "min_position": -0.3},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_so_are_the_other_hedges_and_their_costs(market, keys):
    study = gmmb(market=market, contract__term=3, hedges=hedges(own=keys), simulation__paths=4000)
    expected, found = (vasim.run(each).sel(hedge="own") for each in (study, study.override(BY_REGRESSION)))
    assert found.loss.std() / expected.loss.std() == pytest.approx(1, abs=0.1)
    # A fitted gamma is noisy, and noise is traded.
    allowed = 0.12 if "tenor" in keys else 0.04
    assert found.trading_costs.mean().item() == pytest.approx(expected.trading_costs.mean().item(), rel=allowed)


EVERY_HEDGE = hedges(
    "lapsing",
    equity={"indices": "equity"},
    delta={"band": 0.02},
    rho={"type": "greeks", "swaps": [2, 5], "swap_rolls_per_year": 2},
    vega={"type": "greeks", "swaps": [5], "puts": [1.0], "tenor": 2},
    expiring={"type": "greeks", "puts": [0.9], "calls": [1.0], "rolls_per_year": 4},
    gamma={"type": "delta_gamma", "tenor": 1.5},
    variance={"type": "minimum_variance"},
    risk={"type": "risk_minimising", "puts": [1.0]},
)


@pytest.mark.slow
def test_on_risk_neutral_paths_no_hedge_gains_and_each_greek_cuts_the_variance():
    behaviours = {"lapsing": vasim.Lapse(rate=0.05), "hold": vasim.Static()}
    study = in_an_economy(behaviours=behaviours, hedges=EVERY_HEDGE, simulation__paths=30_000, pricing={})
    cube = vasim.run(study)
    assert_mean(cube.hedge_gains, 0)
    prices = vasim.price(study)
    assert_mean(cube.loss, prices.value.values[:, None] - 100, bias=4 * prices.value_se.max().item())
    left = spreads(cube)
    assert left["unhedged"] > left["equity"] > left["delta"] > left["rho"] > left["vega"]
    assert max(left["variance"], left["gamma"]) < left["delta"]
    assert left["risk"] < 0.6 * left["unhedged"]
    assert_causes_add_up(cube)


def test_the_error_falls_as_the_root_of_the_step():
    found = [spreads(vasim.run(put(simulation__steps_per_year=steps, pricing={})))["delta"] for steps in (12, 48)]
    assert found[0] / found[1] == pytest.approx(2, rel=0.08)


@pytest.mark.parametrize("steps", [24, pytest.param(240, marks=pytest.mark.slow)])
def test_with_tracking_error_it_levels_off(steps):
    """Its variance is then the mean of the integral of (tracking error x the discounted delta)^2."""
    noise = 0.08
    volatility = np.hypot(0.2, noise)
    times = (np.arange(300) + 0.5)[:, None] / 100
    normals, weights = np.polynomial.hermite_e.hermegauss(150)
    accounts = 100 * np.exp((0.03 - volatility**2 / 2) * times + volatility * np.sqrt(times) * normals)
    delta = np.exp(-0.05 * times) * black_scholes(accounts, 3 - times, volatility=volatility)[1]
    floor = noise * np.sqrt(np.sum(delta**2 * weights / weights.sum()) / 100)
    cube = vasim.run(
        put(funds={"fund": {"tracking_error": noise}}, simulation={"paths": 6000, "steps_per_year": steps})
    )
    causes = cube.loss_by_cause.sel(hedge="delta").std("path").squeeze().to_series()
    assert causes["basis"] == pytest.approx(floor, rel=0.04)
    assert spreads(cube)["delta"] == pytest.approx(np.hypot(floor, causes["gamma"]), rel=0.04)
    assert causes["gamma"] < floor * np.sqrt(4 / steps)


def test_each_cause_appears_only_where_it_is_at_work():
    behaviours = {"hold": vasim.Static(), "run": vasim.Static(mass_lapse={"share": 0.5, "time": 1.5})}
    cube = vasim.run(put(behaviours=behaviours, hedges=hedges(delta={}, costly={"cost": 0.01}), record={"per_year": 2}))
    spread = cube.loss_by_cause.std("path")
    assert spread.sel(cause=["opening", "rates", "volatility", "basis"]).max() < 1e-9
    assert spread.sel(hedge="delta", cause=["delta", "costs"]).max() < 1e-9
    assert spread.sel(behaviour="hold", cause="behaviour").max() == 0
    assert (spread.sel(cause="remainder") < 0.4 * spread.sel(cause="gamma")).all()
    np.testing.assert_allclose(cube.loss_by_cause.sel(cause="costs"), cube.trading_costs, atol=1e-12)
    assert cube.loss_by_cause.sel(cause="opening").mean() == pytest.approx(black_scholes(100, 3)[0], abs=0.1)

    # Those who leave take half of the liability with them.
    accounts = 100 * np.exp(-0.03) * cube["index"].sel(time=1.5).values[:256]
    released = -0.5 * np.exp(-0.075) * black_scholes(accounts, 1.5)[0]
    by_period = cube.loss_by_period.sel(behaviour="run", hedge="delta", cause="behaviour")
    np.testing.assert_allclose(by_period.sel(period=1.5), released, atol=0.5)
    assert abs(by_period.drop_sel(period=1.5)).max() < 1e-9
    assert_causes_add_up(cube)


def test_a_still_market_and_an_account_that_runs_dry():
    riders = {"gmwb": {"type": "withdrawal", "withdrawal_rate": 0.5, "fee": {"rate": 0.4, "basis": "base"}}}
    study = put(contract__riders=riders, market__volatility=0, simulation__paths=10)
    cube = vasim.run(study.override({"hedges.rho": {"type": "greeks", "assumes": "hold", "swaps": 2}}))
    np.testing.assert_allclose(cube.loss, vasim.price(study).value.item() - 100, atol=0.01)


def test_a_mix_that_is_the_truth_is_hedged_kind_by_kind():
    behaviours = {
        "hold": vasim.Static(),
        "lapsing": vasim.Lapse(rate=0.4),
        "mix": vasim.Mix(weights={"hold": 0.3, "lapsing": 0.7}),
    }
    own = {name: vasim.Delta(assumes=name) for name in behaviours}
    loss = vasim.run(put(behaviours=behaviours, hedges=own, simulation__paths=100)).loss
    hold, lapsing, mix = (loss.sel(behaviour=name, hedge=name) for name in behaviours)
    np.testing.assert_allclose(mix, 0.3 * hold + 0.7 * lapsing, atol=1e-9)
    assert loss.sel(behaviour="hold", hedge="mix").std() > 2 * hold.std()


@pytest.mark.parametrize(
    "model",
    [
        vasim.GBM(rate=0.02, volatility=0.15),
        pytest.param(vasim.Heston(rate=0.02, **HESTON), marks=pytest.mark.slow),
        pytest.param(ECONOMY | {"short_rate": HULL_WHITE | {"reversion": 0.5}}, marks=pytest.mark.slow),
    ],
)
def test_under_a_wrong_model_a_hedge_still_sees_no_future(model):
    cube = vasim.run(
        in_an_economy(hedges=hedges(delta={}, rho={"type": "greeks", "swaps": [4]}), pricing__market=model)
    )
    assert_mean(cube.hedge_gains, 0)
    left = spreads(cube)
    assert left["rho"] < left["delta"] < 0.75 * left["unhedged"]
    assert_causes_add_up(cube)


@pytest.mark.slow
def test_scenario_files_the_academy_and_a_backtest_are_real_worlds(tmp_path):
    study = in_an_economy(
        hedges=hedges(all={"type": "greeks", "swaps": [4]}), simulation__paths=500, funds__growth__tracking_error=0
    )
    vasim.scenarios(study, tmp_path / "set")
    files = {name: tmp_path / f"set/{name}.csv" for name in ("equity", "bonds")}
    market = {"model": "scenarios", "files": files, "rate": {"file": tmp_path / "set/rates.csv"}}
    from_files = vasim.run(study.override({"market": market, "pricing.market": ECONOMY}))
    assert spreads(from_files)["all"] == pytest.approx(spreads(vasim.run(study))["all"], rel=0.15)

    one_index = ECONOMY | {"indices": {"us": ECONOMY["indices"]["equity"]}, "correlation": None, "rate": 0.03}
    everything = hedges(all={"type": "greeks", "swaps": [3], "puts": [1.0], "tenor": 2})
    academy = put(
        market={"model": "academy"}, pricing={"market": one_index}, contract__allocation={"us": 1}, hedges=everything
    )
    assert spreads(vasim.run(academy), "effectiveness")["all"] > 0.9

    levels = np.exp(np.random.default_rng(1).normal(0, 0.2 / np.sqrt(12), 600).cumsum())
    rows = [f"{1950 + month // 12}-{1 + month % 12:02}-01,{level}" for month, level in enumerate(levels)]
    (file := tmp_path / "history.csv").write_text("\n".join(["date,price", *rows]))
    backtest = put(market={"model": "history", "file": file, "rate": 0.05}, pricing__market=GBM, simulation__paths=None)
    assert spreads(vasim.run(backtest), "effectiveness")["delta"] > 0.9


@pytest.mark.slow
def test_where_rates_differ_by_regime_swaps_are_fair_and_options_refused():
    study = put(market=WILD, hedges=hedges(all={"type": "greeks", "swaps": [3]}), simulation__paths=20_000)
    cube = vasim.run(study)
    assert_mean(cube.hedge_gains, 0)
    assert spreads(cube, "effectiveness")["all"] > 0.8
    with pytest.raises(vasim.StudyError, match="options are not supported with a regression where the rate differs"):
        vasim.run(study.override({"hedges.all.puts": [1.0]}))


@pytest.mark.parametrize("hedgers_index", [None, "equity"])
def test_the_order_of_the_markets_indices_changes_nothing_that_the_hedger_sees(hedgers_index):
    """Not whose variance its one index takes, and not which index its options are on."""
    equity = {"model": "heston", **HESTON}
    indices = {"bonds": equity | {"variance": 0.003, "long_variance": 0.003}, "equity": equity}
    market = {"model": "economy", "rate": 0.03, "indices": indices, "correlation": [[1, 0], [0, 1]]}
    model = market | {"indices": {"equity": equity}, "correlation": None} if hedgers_index else equity | {"rate": 0.03}
    keys = {
        "market": market,
        "simulation": {"paths": 2, "steps_per_year": 12},
        "hedges": hedges(own={"type": "greeks", "puts": [1.0]}),
    }
    (case,) = resolve(put(**keys, pricing__market=model, contract__allocation={"equity": 1}))
    world = World(desk_of(case, 1), case.market, Batch(1, 0, 2))
    np.testing.assert_array_equal(world.factors[0], world.paths.states["variance.equity"])
    (case,) = resolve(put(**keys, contract__allocation={"bonds": 0.6, "equity": 0.4}))
    assert desk_of(case, 1).mandates[1].indices.tolist() == [1, 0]
