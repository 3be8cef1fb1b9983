"""The grid of market shocks is the price in each shocked market."""

import numpy as np
import pytest

import vasim
from tests.annuity_book.studies import ECONOMY, close, rows_of, synthetic, with_rows
from tests.helpers import WILD, change, gmmb, value
from vasim import StudyError

SHOCKS = {"equity": [-0.25], "rate": -0.01, "twist": 0.01, "volatility": 0.05, "indices": ["equity"]}


def liability(study):
    prices = vasim.price(study, by_policy=False)
    return (prices.value - prices.account).values


def test_each_cell_is_the_price_of_the_shocked_study(tmp_path):
    # With so few paths there are no controls, which would differ from market to market.
    rows, study = rows_of(tmp_path, synthetic(12, pricing__paths=200, stress__market=SHOCKS))
    shocks = {"more": {"lapse": 2}, "frail": {"mortality": 1.5}}
    grid = vasim.market_stress(change(study, {"stress__shocks": shocks}), crossed=True)
    fallen = rows.assign(
        **{"account.growth": 0.75 * rows["account.growth"], "account.mixed": 0.925 * rows["account.mixed"]}
    )
    par = np.array(ECONOMY["rate"]["par"])
    markets = {
        "none": {},
        "rates -100 bp": {"market__rate__par": par - 0.01},
        "twist +100 bp": {"market__rate__par": par + np.array([-0.005, -0.00375, 0.005])},
        "volatility +5 points": {"market__indices__equity__volatility": 0.27},
    }
    lapsing = study.behaviours["lapsing"]
    behaviours = {
        "none": lapsing,
        "more": dict(lapsing) | {"multiplier": 2},
        "frail": dict(lapsing) | {"mortality_multiplier": 1.5},
    }
    assert list(grid.market) == list(markets)
    close(grid.base_liability, liability(study)[0], rows.premium.sum(), 1e-12)
    for market, changes in markets.items():
        for move, table in {0: rows, -0.25: fallen}.items():
            expected = liability(
                change(with_rows(tmp_path, study, table, "moved.parquet"), changes | {"behaviours": behaviours})
            )
            close(
                grid.base_liability + grid.change.sel(market=market, equity=move), expected, rows.premium.sum(), 1e-12
            )
    assert grid.change_se.sel(shock="none", market="none", equity=0) == 0
    assert np.count_nonzero(grid.change_se) == grid.change_se.size - 1


@pytest.mark.parametrize("engine", ["pde", "monte_carlo"])
def test_a_single_contract_keeps_its_guarantee_when_its_account_falls(engine):
    study = gmmb(behaviours__hold=vasim.Lapse(rate=0.1), contract__term=3, pricing={"engine": engine, "paths": 4096})
    study = change(study, {"stress": {"market": SHOCKS | {"indices": None}, "shocks": {"half": {"lapse": 0.5}}}})
    grid = vasim.market_stress(study, crossed=True).sel(shock="half", market="volatility +5 points", equity=-0.25)
    changes = {
        "market__volatility": 0.215,
        "contract__premium": 75,
        "contract__guarantee": 100,
        "behaviours__hold__multiplier": 0.5,
    }
    on_a_grid = change(study, {"pricing": {}})
    expected = (value(change(on_a_grid, changes)) - 75) - (value(on_a_grid) - 100)
    assert grid.change == pytest.approx(expected, abs=3e-3 + 4 * grid.change_se.item())


def test_a_usual_shock_that_a_market_cannot_take_is_left_out_aloud_and_a_stated_one_refused(caplog):
    study = gmmb(market=WILD, contract__term=1)
    assert not any("twist" in name for name in vasim.market_stress(study).market.values)
    assert "a twist is not supported where the rate differs by regime, so that shock is left out" in caplog.text
    for stated, fault in [
        ({"twist": 0.01}, "twist: a twist is not supported"),
        ({"indices": "idx"}, "did you mean 'index'"),
    ]:
        with pytest.raises(StudyError, match=fault):
            vasim.market_stress(change(study, {"stress__market": stated}))
    with pytest.raises(StudyError, match=r"write -0\.2 for -20%"):
        change(study, {"stress__market__equity": [-20]})


def test_the_stress_of_behaviour_runs_on_a_book_of_annuities():
    study = synthetic(8, behaviours__lapsing__start_age=70)
    found = vasim.stress(study)
    assert {"lapses_up", "mass_lapse", "start_later", "longevity"} <= set(found.shock.values)
    higher = change(study, {"behaviours__lapsing__multiplier": 1.5})
    assert found.value_change.sel(shock="lapses_up") == pytest.approx((liability(higher) - liability(study)).item())
    expected = (vasim.run(higher).loss - vasim.run(study).loss).mean()
    assert found.mean_change.sel(shock="lapses_up").item() == pytest.approx(expected.item())
