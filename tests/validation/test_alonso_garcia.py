"""Alonso-García, Wood and Ziveyi (2017), and the European calls of Fang and Oosterlee (2008). Fees in basis points."""

import numpy as np
import pytest

import vasim
from tests.helpers import CGMY, GBM, VG, assert_identities, assert_mean, gmwb, only
from vasim.hedging.optimisers import risk
from vasim.markets.outcomes import outcomes


def fees(sweep=None, **changes):
    return 1e4 * vasim.price(gmwb(**changes, sweep=sweep or {}), fair_fee=True).fair_fee.squeeze().values


def test_calls_of_fang_and_oosterlee():
    gamma = vasim.VarianceGamma(rate=0.1, volatility=0.12, theta=-0.14, nu=0.2)
    ours = [vasim.european(gamma, 90, term).price for term in (0.1, 1)]
    ours += [vasim.european(vasim.CGMY(rate=0.1, C=1, G=5, M=5, Y=Y), 100, 1).price for Y in (0.5, 1.5, 1.98)]
    np.testing.assert_allclose(
        ours, [10.993703187, 19.099354724, 19.812948843, 49.790905469, 99.999905510], atol=1e-6, rtol=0
    )


@pytest.mark.parametrize(
    ("market", "expected"),
    [
        (vasim.GBM(rate=0.05, volatility=0.1361), [30.24, 14.85, 7.13, 3.30, 1.46]),
        (VG, [62.27, 37.18, 22.42, 13.52, 8.11]),
        (CGMY, [42.80, 23.25, 12.58, 6.71, 3.50]),
    ],
)
def test_table_4_with_the_last_fee(market, expected):
    ours = fees(
        {"market.rate": [0.03, 0.04, 0.05, 0.06, 0.07]},
        market=market,
        contract__term=20,
        contract__fee__timing="discrete",
    )
    np.testing.assert_allclose(ours, expected, atol=0.05)


def test_simulation_rejects_the_printed_fee_of_table_4(simulate):
    study = gmwb(
        market=VG,
        market__rate=0.03,
        contract__term=20,
        contract__fee__timing="discrete",
        hedges={"delta": vasim.MinimumVariance(assumes="hold")},
        simulation__paths=200_000,
        sweep={"contract.fee.rate": [62.27e-4, 64.02e-4]},
    )
    ours, printed = simulate(study).loss.squeeze().values
    assert_mean(ours, 0)
    assert printed.mean() < -10 * printed.std() / np.sqrt(printed.size)


@pytest.mark.parametrize("engine", ["pde", "cos"])
def test_table_5(engine):
    ours = fees({"contract.term": [10, 12.5, 20, 25]}, contract__withdrawals_per_year=4, pricing__engine=engine)
    np.testing.assert_allclose(ours, [95.81, 66.99, 28.33, 17.69], atol=0.05)


def test_table_7_with_the_last_fee():
    ours = fees({"contract.term": [10, 15, 20, 25, 30]}, market__rate=0.03, contract__fee__timing="discrete")
    np.testing.assert_allclose(ours, [188.65, 112.77, 74.98, 53.08, 39.18], atol=0.05)


def test_table_8():
    sweep = {"contract.surrender_charge": [0.05, 0.1], "contract.term": [10, 12.5, 20, 25]}
    ours = fees(sweep, contract__withdrawals_per_year=4, behaviours=only("optimal"))
    print("Table 8", ours)
    np.testing.assert_allclose(ours, [[216.90, 182.10, 123.60, 102.00], [136.00, 110.30, 70.06, 56.09]], atol=0.3)


def test_table_11_without_reset():
    ours = fees({"market.volatility": [0.15, 0.2, 0.3]}, contract__withdrawals_per_year=4, behaviours=only("optimal"))
    np.testing.assert_allclose(ours, [103.69, 216.84, 471.06], atol=0.3)


@pytest.mark.parametrize(("volatility", "printed"), [(0.15, 97.46), (0.2, 201.37), (0.3, 457.08)])
def test_table_11_with_reset_is_above_the_printed_fees(simulate, volatility, printed):
    """Any policy's simulated value is a lower bound, so a loss at the printed fee shows that it is too low."""
    changes = {
        "contract__withdrawals_per_year": 4,
        "contract__reset": True,
        "behaviours": only("optimal"),
        "market__volatility": volatility,
    }
    ours = fees(**changes)
    print("Table 11", ours)
    study = gmwb(**changes, simulation={"paths": 100_000, "steps_per_year": 24})
    assert assert_identities(simulate, study.override({"contract.fee.rate": ours / 1e4})) == pytest.approx(
        100, abs=0.01
    )
    hedged = study.override({"contract.fee.rate": printed / 1e4, "hedges": {"delta": vasim.Delta(assumes="optimal")}})
    loss = simulate(hedged).loss.values
    assert loss.mean() > 10 * loss.std() / np.sqrt(loss.size)


def test_table_12():
    puts = vasim.european(GBM, [75, 100, 125], 1, kind="put")
    np.testing.assert_allclose(puts[1:], [[-0.0369, -0.3632, -0.7781], [0.0040, 0.0188, 0.0149]], atol=5e-5)


def test_tables_13_and_14():
    (law,) = outcomes(GBM.model_copy(update={"drift": 0.1}), 1.0)
    assert [law.probability @ law.growth**power for power in (2, 3)] == pytest.approx([1.271, 1.522], abs=5e-4)
    (law,) = outcomes(GBM.model_copy(update={"drift": 0.12}), 1.0)  # Table 14 takes 10% as the drift of the logarithm.
    assert [risk(name, 0.95, law.growth, law.probability) for name in ("var", "tvar")] == pytest.approx(
        [1.536, 1.674], abs=5e-4
    )


def test_the_findings_of_the_six_examples():
    study = vasim.load_study(vasim.example("gmwb_one_period"))
    periods = {name: vasim.hedge_period(study, name, time=3, account=70, benefit_base=70) for name in study.hedges}

    def hedged(name, statistic):
        return periods[name][statistic].sel(case="hedged").item()

    assert hedged("1_second_moment", "variance") < hedged("1_delta_gamma", "variance") < hedged("1_delta", "variance")
    for better, worse, statistic in [
        ("2_var", "2_mean", "var_95"),
        ("2_mean", "2_var", "mean"),
        ("3_tvar", "3_second_moment", "tvar_90"),
        ("4_fee_var", "4_fee_variance", "var_95"),
        ("4_fee_variance", "4_fee_var", "variance"),
        ("5_var", "5_second_moment", "var_995"),
        ("6_fee_var", "6_fee_variance", "var_95"),
        ("6_fee_variance", "6_fee_var", "variance"),
    ]:
        assert hedged(better, statistic) < min(
            hedged(worse, statistic), periods[better][statistic].sel(case="unhedged")
        )
    for name, period in periods.items():
        assert period.cost <= 70 * (getattr(study.hedges[name], "budget", None) or 1) + 1e-9
