"""Simulating each behaviour returns its price, for every pair of contract and market."""

import numpy as np
import pytest

import vasim
from tests.helpers import CGMY, GBM, GOMPERTZ, VG, WILD, assert_identities, glwb, gmmb, gmwb

OLD = {"age": 70, "mortality": GOMPERTZ}
LAPSES = {"type": "lapse", "rate": [0.02, 0.06], "dynamic": {"type": "vm21"}, "mass_lapse": {"share": 0.2, "time": 2}}
CONTRACTS = {
    "gmmb": gmmb(contract__term=5, contract__surrender_charge=0.02, simulation__steps_per_year=48),
    "gmdb": gmmb(
        contract={"type": "gmdb", "premium": 100, "term": 5, "rollup_rate": 0.03, "fee": {"rate": 0.003}},
        policyholder=OLD,
    ),
    "gmwb": gmwb(contract__term=5, contract__withdrawals_per_year=2, contract__full_surrender=True),
    "glwb": glwb(
        policyholder__age=95, contract__withdrawal_rate=0.2, contract__death_benefit="ratchet", contract__fee__rate=0.03
    ),
}


def everyone(study):
    withdraws = isinstance(study.contract, vasim.GMWB | vasim.GLWB)
    behaviours = {
        "static": vasim.Static(utilisation=0.8, deferral=1) if withdraws else vasim.Static(),
        "optimal": vasim.Optimal() if withdraws else vasim.Optimal(decisions_per_year=12),
        "threshold": vasim.Moneyness(threshold=1.2),
        "lapses": LAPSES,
        "mix": vasim.Mix(weights={"optimal": 0.2, "lapses": 0.8}),
    }
    return study.override({"behaviours": behaviours, "simulation.paths": 16_000})


@pytest.mark.parametrize("market", [GBM, VG, CGMY, WILD], ids=lambda market: market.model)
@pytest.mark.parametrize("study", CONTRACTS.values(), ids=CONTRACTS)
@pytest.mark.slow
def test_identities(simulate, study, market):
    values = assert_identities(simulate, everyone(study).override({"market": market}))
    assert (values <= values.sel(behaviour="optimal") + 0.01).all()
    assert values.sel(behaviour="mix") == pytest.approx(0.2 * values.values[1] + 0.8 * values.values[3])


@pytest.mark.parametrize(
    "study",
    [
        gmwb(contract__reset=True, contract__fee__timing="discrete", policyholder=OLD, market=VG),
        gmwb(contract__fee={"rate": 0.01, "amount": 0.5, "management": 0.01}, simulation__steps_per_year=48),
        gmmb(contract__fee={"rate": 0.04, "barrier": 100, "timing": "discrete", "per_year": 4}),
        gmmb(
            contract__fee={"amount": 3},
            contract__regular_premium=6,
            contract__rollup_rate=0.01,
            simulation__steps_per_year=48,
        ),
        gmmb(contract__death_benefit="level", contract__death_benefit_paid="year_end", policyholder=OLD),
        glwb(contract__fee__basis="greater", policyholder__age=85),
        glwb(
            contract__fee={"rate": 0.01, "timing": "discrete", "per_year": 4, "basis": "greater"}, policyholder__age=85
        ),
    ],
)
@pytest.mark.slow
def test_identities_with_every_feature(simulate, study):
    assert_identities(simulate, everyone(study))


@pytest.mark.parametrize("market", [VG, WILD], ids=lambda market: market.model)
def test_surrender_at_any_moment(simulate, market):
    study = gmmb(market=market, contract__term=5, behaviours={"optimal": vasim.Optimal()})
    assert_identities(simulate, study.override({"simulation": {"paths": 16_000, "steps_per_year": 208}}))


@pytest.mark.slow
@pytest.mark.parametrize(
    "preferences",
    [
        {"power": 0.5},
        {"power": 0},
        {"power": -2, "offset": 2},
        {"power": [0.3, 0.7], "bequest": [1, 3]},
        {"tax_rate": 0.3},
    ],
)
def test_consumers(simulate, preferences):
    consumer = {"type": "utility", "power": 0.5, "time_preference": 0.032, "bequest": 1} | preferences
    behaviours = {"consumer": consumer, "optimal": vasim.Optimal()}
    study = glwb(
        market=WILD,
        policyholder__age=92,
        contract__withdrawal_rate=0.15,
        behaviours=behaviours,
        simulation__paths=16_000,
    )
    consumer, optimal = assert_identities(simulate, study, bias=0.05)
    assert consumer < optimal


def spread(simulate, study, hedge, frequencies):
    study = study.override(
        {"hedges": {"hedge": hedge}, "sweep.simulation.steps_per_year": frequencies, "simulation.paths": 8000}
    )
    return simulate(study).loss.std("path").values.ravel()


@pytest.mark.parametrize(("market", "low", "high"), [(GBM, 1.85, 2.15), (VG, 0.9, 1.2)])
def test_more_rebalancing_halves_the_spread_unless_there_are_jumps(simulate, market, low, high):
    coarse, fine = spread(simulate, gmwb(market=market), vasim.Delta(assumes="hold"), [48, 192])
    assert low < coarse / fine < high


def test_the_regime_hedge_converges_where_delta_does_not(simulate):
    study = gmmb(market=WILD, market__initial_regime=1, contract__term=3)
    delta, complete = (
        spread(simulate, study, hedge(assumes="hold"), [24, 384]) for hedge in (vasim.Delta, vasim.RegimeHedge)
    )
    assert delta[1] > 0.8 * delta[0]
    assert complete[1] < 0.4 * complete[0]
    assert complete[1] < 0.15 * delta[1]


def test_losses_at_the_end_accumulate_in_each_paths_own_bank_account(simulate):
    start, end = (simulate(gmmb(market=WILD, simulation__value_at=when)).fees for when in ("start", "end"))
    years = np.log(end / start) / 10
    assert 0.02 - 1e-9 < years.min() < 0.03 < 0.055 < years.max() < 0.06 + 1e-9
