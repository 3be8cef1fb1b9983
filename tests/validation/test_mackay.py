"""MacKay (2014), Fee Structure and Surrender Incentives in Variable Annuities."""

import numpy as np
import pytest
from scipy.optimize import brentq

import vasim
from tests.helpers import GOMPERTZ, fair_fee, gmmb, only, problem_of
from tests.pricing.references import european_put


def percent_fees(sweep, **changes):
    study = gmmb(**{"market__volatility": 0.2, **changes}, sweep=sweep)
    return 100 * vasim.price(study, fair_fee=True).fair_fee.squeeze().values


def test_table_3_1_gmmb():
    fees = percent_fees({"contract.fee.barrier": [100, np.inf], "contract.term": [5, 7, 10, 12, 15]})
    np.testing.assert_allclose(fees, [[15.58, 11.01, 7.48, 6.08, 4.66], [3.53, 2.43, 1.58, 1.24, 0.91]], atol=0.01)


def test_table_3_2():
    fees = percent_fees({"contract.fee.barrier": [100, np.inf], "market.volatility": [0.15, 0.2, 0.25, 0.3]})
    np.testing.assert_allclose(fees, [[4.13, 7.48, 11.54, 16.26], [0.86, 1.58, 2.38, 3.22]], atol=0.01)


def test_table_3_4_continuous_fee():
    fees = percent_fees({"contract.term": [5, 10, 15]}, market__volatility=0.14029, contract__fee__barrier=100)
    np.testing.assert_allclose(fees, [7.82, 3.57, 2.11], atol=0.01)


def test_fees_by_guarantee_in_2_5_1():
    fees = percent_fees({"contract.guarantee": [75, 100, 125, 150]}, contract__term=15)
    np.testing.assert_allclose(fees, [0.35, 0.91, 2.02, 5.267], atol=0.01)
    # The last is printed as 5.28; QuantLib agrees with us.
    root = brentq(lambda fee: european_put(150, 15, 0.03, fee, 0.2).NPV() + 100 * np.expm1(-15 * fee), 0.01, 0.1)
    assert fees[-1] == pytest.approx(100 * root, abs=1e-4)


@pytest.mark.parametrize(
    ("barrier", "held", "with_charges"),
    [
        (120, 0.02359, [0.02364, 0.02361, 0.02371]),
        (150, 0.01550, [0.01585, 0.01557, 0.01763]),
        (np.inf, 0.01062, [0.01394, 0.01075, 0.01697]),
    ],
)
def test_table_4_1(barrier, held, with_charges):
    assert fair_fee(gmmb(contract__fee__barrier=barrier)) == pytest.approx(held, abs=5e-5)
    optimal = gmmb(contract__fee__barrier=barrier, behaviours=only("optimal"))
    assert 0.0347 <= fair_fee(optimal) <= 0.0351
    charges = [vasim.ExponentialCharge(rate=0.005), vasim.ExponentialCharge(rate=0.01), vasim.CubicCharge(initial=0.05)]
    fees = [fair_fee(optimal.override({"contract.surrender_charge": charge})) for charge in charges]
    assert fees == pytest.approx(with_charges, abs=5e-5)


def test_fee_for_lapse_at_150_in_figure_4_5():
    assert fair_fee(gmmb(behaviours={"lapse": vasim.Moneyness(threshold=1.5)}, simulation=None)) == pytest.approx(
        0.0181, abs=1e-4
    )


def test_minimal_charge_of_figure_4_8():
    charge = problem_of(vasim.load_study(vasim.example("gmmb_lapse")), "optimal").charge
    np.testing.assert_allclose(charge.at(np.arange(0.0, 10, 2)), [0.0334, 0.0278, 0.0230, 0.0190, 0.0149], atol=3e-4)


# Mean, standard deviation, CTE 95 and VaR 99, by barrier, behaviour and hedge.
TABLE_4_2 = {
    (np.inf, "optimal", "delta_optimal"): [0.0, 0.7, 1.6, 1.9],
    (np.inf, "optimal", "delta_hold"): [2.5, 4.1, 7.7, 8.0],
    (np.inf, "lapse_130", "delta_optimal"): [0.0, 0.7, 1.6, 1.9],
    (np.inf, "lapse_130", "delta_hold"): [2.5, 4.3, 8.5, 8.8],
    (np.inf, "lapse_150", "delta_optimal"): [-1.0, 1.3, 1.5, 1.8],
    (np.inf, "lapse_150", "delta_hold"): [2.9, 5.8, 12.4, 12.9],
    (np.inf, "lapse_170", "delta_optimal"): [-2.7, 2.5, 1.4, 1.8],
    (np.inf, "lapse_170", "delta_hold"): [2.2, 6.6, 14.9, 15.7],
    (np.inf, "hold", "delta_optimal"): [-10.4, 9.6, 1.4, 1.8],
    (np.inf, "hold", "delta_hold"): [-4.1, 0.7, -2.5, -2.3],
    # The lower half's first column lapses where an optimal holder of that contract is indifferent.
    (150, "lapse_130", "delta_hold"): [0.0, 0.7, 1.6, 1.9],
    (150, "lapse_150", "delta_hold"): [-1.1, 1.1, 1.6, 2.0],
    (150, "lapse_170", "delta_hold"): [-1.9, 1.8, 1.8, 2.2],
    (150, "hold", "delta_hold"): [0.0, 1.0, 2.1, 2.4],
}


def test_table_4_2(tmp_path):
    study = vasim.load_study(vasim.example("gmmb_lapse"), {"simulation.paths": 500_000})
    table = vasim.summary(vasim.run(study, tmp_path / "cube.zarr"))[["mean", "std", "cte_95", "var_99"]].to_dataarray()
    ours = [table.loc[:, *cell].values for cell in TABLE_4_2]
    np.testing.assert_allclose(ours, list(TABLE_4_2.values()), atol=0.15)


def test_table_3_1_gmdb():
    contract = {"type": "gmdb", "premium": 100, "term": 10, "fee": {"rate": 0}, "death_benefit_paid": "year_end"}
    sweep = {"contract.fee.barrier": [100, np.inf], "contract.term": [5, 7, 10, 12, 15]}
    fees = percent_fees(sweep, policyholder={"age": 50, "mortality": GOMPERTZ}, contract=contract)
    np.testing.assert_allclose(fees, [[0.1, 0.12, 0.17, 0.21, 0.27], [0.04, 0.04, 0.06, 0.06, 0.08]], atol=0.02)
    np.testing.assert_allclose(
        fees, [[0.102, 0.131, 0.181, 0.219, 0.285], [0.036, 0.044, 0.055, 0.062, 0.075]], atol=0.002
    )


HARDY = vasim.RegimeSwitching(
    rate=0.03,
    volatility=np.sqrt(12) * np.array([0.035, 0.0748]),
    transition_probabilities=[[0.9602, 0.0398], [0.3798, 0.6202]],
    initial_regime="stationary",
)


@pytest.mark.parametrize(
    ("market", "printed"), [(vasim.GBM(rate=0.03, volatility=0.14029), [7.27, 3.44, 2.06]), (HARDY, [7.18, 3.43, 2.07])]
)
def test_table_3_4_monthly_fees(market, printed):
    study = gmmb(
        market=market,
        contract__fee={"rate": 0, "barrier": 100, "timing": "discrete"},
        sweep={"contract.term": [5, 10, 15]},
    )
    ours = 100 * vasim.price(study, fair_fee=True).fair_fee.squeeze().values
    print("Table 3.4", ours)
    np.testing.assert_allclose(ours, printed, atol=0.03)


def test_boundary_of_3_5_1():
    study = gmmb(market__volatility=0.2, contract__term=5, contract__fee__rate="fair")
    np.testing.assert_allclose(vasim.design(study, times=[1, 2, 4]).surrender_from, [125.2, 126.4, 123.7], atol=0.5)


@pytest.mark.parametrize(
    ("term", "charge", "rate", "amount", "options"),
    [
        (10, 0.005, 0, 2.0321, [3.07, 1.02]),
        (10, 0.005, 0.005, 1.3875, [3.50, 1.46]),
        (10, 0.005, 0.01, 0.7443, [3.92, 1.89]),
        (10, 0.005, 0.0158, 0, [4.43, 2.39]),
        (5, 0.005, 0, 4.15, [3.09, 2.09]),
        (5, 0.005, 0.01, 2.9714, [3.32, 2.33]),
        (5, 0.005, 0.02, 1.7955, [3.56, 2.57]),
        (5, 0.005, 0.0353, 0, [3.92, 2.94]),
        (15, 0.004, 0, 1.2588, [2.76, 0.23]),
        (15, 0.004, 0.003, 0.8422, [3.30, 0.77]),
        (15, 0.004, 0.006, 0.4269, [3.84, 1.30]),  # Printed as 0.84.
        (15, 0.004, 0.0091, 0, [4.40, 1.86]),
    ],
)
def test_tables_5_1_and_5_2(term, charge, rate, amount, options):
    study = gmmb(market__volatility=0.2, contract__term=term, contract__fee={"rate": rate, "amount": amount})
    if amount:
        assert vasim.price(study.override({"contract.fee.amount": "fair"})).fee_amount.item() == pytest.approx(
            amount, abs=0.04
        )
    charges = {"sweep.contract.surrender_charge": [0, vasim.ExponentialCharge(rate=charge)]}
    np.testing.assert_allclose(vasim.design(study.override(charges)).surrender_option, options, atol=0.04)
