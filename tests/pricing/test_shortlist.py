import numpy as np
import pytest

import vasim
from tests.helpers import GBM, GOMPERTZ, VG, WILD, assert_identities, gmwb, only, problem_of, value
from vasim.pricing.engines import engine_for
from vasim.pricing.grid.withdrawals import Withdrawals

OPTIMAL = {"behaviours": only("optimal"), "contract__withdrawals_per_year": 2}


@pytest.mark.parametrize("market", [GBM, VG, WILD], ids=lambda market: market.model)
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"contract__reset": True},
        {"contract__full_surrender": True, "contract__surrender_charge": [0.08, 0.04]},
        {"contract__fee__timing": "discrete", "policyholder": {"age": 75, "mortality": GOMPERTZ}},
    ],
)
def test_the_shortlist_finds_what_the_full_search_does(monkeypatch, market, changes):
    def solved():
        problem = problem_of(gmwb(market=market, **OPTIMAL, **changes), "optimal")
        return engine_for(problem).solve(problem, 1, np.ones(1))

    full = solved()
    monkeypatch.setattr(Withdrawals, "_is_crowded", lambda *_: True)
    short, usual = solved(), full.accounts < 500
    np.testing.assert_allclose(short.start[:, -1, usual], full.start[:, -1, usual], atol=1e-3)
    np.testing.assert_allclose(short.liability[..., usual], full.liability[..., usual], atol=0.01)


@pytest.mark.parametrize("reset", [False, True])
@pytest.mark.slow
def test_simulating_the_shortlisted_policy_returns_its_price(simulate, monkeypatch, reset):
    monkeypatch.setattr(Withdrawals, "_is_crowded", lambda *_: True)
    assert_identities(simulate, gmwb(**OPTIMAL, contract__reset=reset, simulation__paths=16_000))


@pytest.mark.slow
def test_monthly_withdrawals_for_twenty_years_are_worth_a_little_more_than_quarterly_ones():
    study = gmwb(behaviours=only("optimal"), contract__term=20, sweep={"contract.withdrawals_per_year": [2, 4]})
    half_yearly, quarterly = vasim.price(study).value.values.ravel()
    monthly = value(study.override({"contract.withdrawals_per_year": 12}))
    # The value is nearly linear in the time between withdrawals.
    assert monthly == pytest.approx(quarterly + 2 / 3 * (quarterly - half_yearly), abs=0.02)


def test_too_many_dates_are_refused_before_any_grid_is_solved(monkeypatch):
    monkeypatch.setattr("vasim.pricing.grid.engine.induce", lambda *_: pytest.fail("a grid was solved"))
    with pytest.raises(vasim.PricingError, match="use fewer withdrawal dates"):
        value(gmwb(behaviours=only("optimal"), contract__withdrawals_per_year=365))
