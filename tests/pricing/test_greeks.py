"""Greeks and market shocks of single contracts and of the papers' books, on every engine."""

import numpy as np
import pytest
from scipy.stats import norm

import vasim
from tests.annuity.studies import annuity
from tests.annuity_book.studies import ECONOMY, FUNDS, with_rows
from tests.helpers import BEHAVIOURS, CGMY, VG, WILD, change, glwb, gmmb, gmwb, shared, value

CURVE = {"terms": [2, 5, 20], "zero": [0.02, 0.03, 0.035]}
HESTON = {
    "model": "heston",
    "rate": 0.03,
    "variance": 0.04,
    "long_variance": 0.03,
    "reversion": 2,
    "variance_volatility": 0.3,
    "correlation": -0.6,
}


def black_scholes(account=100, rate=0.03, volatility=0.165, fee=0.0155, years=10):
    kept = account * np.exp(-fee * years)
    strike = 100 * np.exp(-rate * years)
    deviation = volatility * np.sqrt(years)
    d1 = np.log(kept / strike) / deviation + deviation / 2
    claims = strike * norm.cdf(deviation - d1) - kept * norm.cdf(-d1)
    return {
        "liability": claims - (account - kept),
        "claims": claims,
        "fees": account - kept,
        "delta index": -kept * norm.cdf(-d1) - (account - kept),
        "gamma index": kept * norm.pdf(d1) / deviation,
        "vega index": 0.01 * kept * norm.pdf(d1) * np.sqrt(years),
        "rho parallel": -1e-4 * years * strike * norm.cdf(deviation - d1),
    }


def as_an_annuity(study):
    riders = {"gmmb": {"type": "maturity", "fee": {"rate": 0.0155}}}
    return study.override({"contract": {"type": "annuity", "premium": 100, "term": 10, "riders": riders}})


def assert_near(found, expected, share, errors=4):
    for greek, wanted in expected.items():
        own = found.sel(greek=greek)
        allowed = errors * own.se.item() + share * abs(wanted)
        assert own.estimate.item() == pytest.approx(wanted, abs=allowed), greek


def by_greek(found):
    return dict(zip(found.greek.values, found.estimate.values.ravel(), strict=True))


def slow(case):
    """For a simulated annuity it is the compiling of the adjoint that takes the time."""
    return pytest.param(case, marks=pytest.mark.slow)


@pytest.mark.parametrize("kind", [gmmb, slow(lambda **changes: as_an_annuity(gmmb(**changes)))])
@pytest.mark.parametrize("engine", ["auto", "pde", "cos", "monte_carlo"])
def test_every_engine_gives_the_closed_forms(kind, engine):
    found = vasim.greeks(kind(pricing={"engine": engine, "paths": 8192}))
    assert_near(found, black_scholes(), share=2e-3)
    assert found.se.any() == (engine == "monte_carlo")


def test_rho_is_in_the_rates_as_they_were_given():
    found = vasim.greeks(gmmb(market__rate=CURVE))
    # ln P(10) is linear between 5 and 20 years.
    whole = black_scholes(rate=(0.15 * 10 + 0.7 * 5) / 150)["rho parallel"]
    assert_near(found, {"rho 5": whole / 3, "rho 20": 2 * whole / 3, "rho parallel": whole}, share=1e-4)
    assert found.estimate.sel(greek="rho 2") == pytest.approx(0, abs=1e-10)
    for kind in ("par", "forward"):
        up, down = (
            value(gmmb(market__rate={"terms": [2, 5, 20], kind: [0.02, 0.03 + step, 0.035]})) for step in (1e-4, -1e-4)
        )
        found = vasim.greeks(gmmb(market__rate={"terms": [2, 5, 20], kind: CURVE["zero"]}))
        assert_near(found, {"rho 5": (up - down) / 2}, share=1e-4)


def test_eiopas_rates_move_as_annually_compounded():
    curve = {"file": shared("data/curves/EIOPA_RFR_20260630_Term_Structures.xlsx"), "column": "Euro"}
    study = gmmb(market__rate=curve)
    rate = study.market.rate.rates().rates[9]
    assert_near(vasim.greeks(study), {"rho 10": black_scholes(rate=rate)["rho parallel"] / np.exp(rate)}, share=1e-4)


@pytest.mark.parametrize(
    "study",
    [
        gmmb(market=VG, behaviours={"lapsing": vasim.Lapse(rate=0.05, dynamic={"type": "vm21"})}, contract__term=3),
        gmmb(market=CGMY, contract__term=3, behaviours__hold__mass_lapse={"share": 0.3, "time": 0}),
        gmmb(market=WILD, contract__term=3, contract__fee={"rate": 0.02, "timing": "discrete", "per_year": 4}),
        gmwb(market__rate=CURVE, contract__term=5),
        gmmb(contract={"type": "geometric_gmmb", "premium": 100, "term": 3, "fee": {"rate": 0.02}}),
        slow(annuity({"gmib": {"type": "income", "annuity_rate": 0.08}}, term=3, market__rate=CURVE)),
        slow(
            annuity(
                {"gmwb": {"type": "withdrawal", "withdrawal_rate": 0.2}, "gmdb": {"type": "death", "follows": "gmwb"}},
                term=5,
            )
        ),
        slow(glwb()),
        slow(
            vasim.load_study(
                vasim.example("high_water"),
                {
                    "behaviours": {"hold": {"type": "static"}},
                    "hedges": {"no": {"type": "none"}},
                    "contract.fee": {"rate": 0.01},
                },
            ),
        ),
    ],
    ids=lambda study: f"{study.contract.type} {study.market.model}",
)
def test_simulation_agrees_with_the_grids(study):
    on_a_grid = vasim.greeks(study)
    assert not on_a_grid.se.any()
    on_a_grid = on_a_grid.drop_sel(greek=["claims", "fees"])  # A grid has these only roughly.
    assert_near(
        vasim.greeks(study.override({"pricing.engine": "monte_carlo", "pricing.paths": 8192})),
        by_greek(on_a_grid),
        share=0.01,
    )


def test_an_optimal_holder_and_a_fair_fee_that_stays():
    study = gmmb(
        behaviours={"optimal": BEHAVIOURS["optimal"]}, contract__fee={"rate": "fair"}, contract__surrender_charge=0.03
    )
    price = vasim.price(study)
    fixed = change(study, {"contract__fee": {"rate": price.fee.item()}})
    up, down = (value(change(fixed, {"market__volatility": 0.165 + step})) for step in (0.005, -0.005))
    assert_near(
        vasim.greeks(study), {"delta index": 100 * (price.delta.item() - 1), "vega index": up - down}, share=5e-3
    )


@pytest.mark.slow
def test_hestons_vega_moves_its_volatility_today_and_in_the_long_run():
    def put(step):
        market = vasim.Heston(**HESTON | {"variance": (0.2 + step) ** 2, "long_variance": (0.03**0.5 + step) ** 2})
        return vasim.european(market, 100, 3, kind="put").price.item()

    study = gmmb(market=HESTON, contract__term=3, contract__fee={"rate": 0}, pricing__paths=8192)
    for own in (study, as_an_annuity(study).override({"contract.term": 3, "contract.riders.gmmb.fee": None})):
        assert_near(vasim.greeks(own), {"vega index": put(0.005) - put(-0.005)}, share=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("rebalances", [0, 4])
def test_a_contract_in_funds_has_the_greeks_of_the_same_annuity(rebalances):
    study = gmmb(market=ECONOMY, funds=FUNDS, contract__allocation={"growth": 0.6, "mixed": 0.4}, pricing__paths=4096)
    shared_keys = {"contract.allocation": {"growth": 0.6, "mixed": 0.4}, "contract.rebalances_per_year": rebalances}
    by_adjoint = vasim.greeks(study.override({"contract": as_an_annuity(gmmb()).contract} | shared_keys))
    found = vasim.greeks(study.override(shared_keys))
    assert_near(found, by_greek(by_adjoint), share=0.01, errors=5)


@pytest.mark.slow
def test_on_a_set_of_scenarios_there_is_no_vega_and_the_returns_move_with_the_rates(tmp_path, caplog):
    study = as_an_annuity(gmmb(simulation__paths=2000, simulation__steps_per_year=1))
    vasim.scenarios(study, tmp_path / "paths.parquet", years=10, risk_neutral=True)
    market = {
        "model": "scenarios",
        "file": tmp_path / "paths.parquet",
        "values": "cumulative",
        "rate": 0.03,
        "risk_neutral": True,
    }
    expected = black_scholes()
    del expected["vega index"]
    for own in (study, gmmb(simulation=study.simulation)):
        found = vasim.greeks(own.override({"market": market}))
        assert list(found.greek) == list(expected)
        assert_near(found, expected, share=0)
    assert "there is no vega" in caplog.text


@pytest.mark.parametrize("engine", ["auto", "pde"])
def test_a_book_of_the_papers_contracts_by_policy(tmp_path, engine):
    rows = {"policy": ["a", "b", "new"], "duration": [4, 7.5, 0], "account": [80, 130, 100], "count": [1, 2, 1]}
    study = with_rows(tmp_path, gmmb(pricing__engine=engine), rows)
    found = vasim.greeks(study, by_policy=True)
    for row, (duration, account, count) in enumerate(zip(*list(rows.values())[1:], strict=True)):
        expected = {name: count * each for name, each in black_scholes(account, years=10 - duration).items()}
        np.testing.assert_allclose(found.policy_estimate[0, :, row], list(expected.values()), rtol=5e-3)

    # A twist makes a flat curve slope, and it slopes from today, not from issue.
    def after(move, twist):
        rates = 0.03 + twist * np.interp([6, 2.5, 10], [2, 10], [-0.5, 0.5])
        rates[1] = 0.03 + twist * (2 * -0.5 + 3 * -0.375) / 5
        return sum(
            count * black_scholes(account * (1 + move), rate, years=10 - duration)["liability"]
            for duration, account, count, rate in zip(*list(rows.values())[1:], rates, strict=True)
        )

    grid = vasim.market_stress(change(study, {"stress__market": {"equity": -0.3, "twist": 0.02}}))
    assert grid.base_liability == pytest.approx(after(0, 0), abs=5e-3)
    change_found = grid.change.sel(shock="none", market="twist +200 bp", equity=-0.3)
    assert change_found == pytest.approx(after(-0.3, 0.02) - after(0, 0), abs=0.01)
