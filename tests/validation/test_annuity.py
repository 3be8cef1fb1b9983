"""Annuities that are written to equal the papers' contracts give the papers' figures."""

import numpy as np
import pytest

import vasim
from tests.helpers import REGIMES, gmmb, gmwb, only, shared


def fair_fees(study, contract, sweep=None):
    contract = {"type": "annuity", "premium": 100, **contract}
    return vasim.price(study.override({"contract": contract, "sweep": sweep or {}}), fair_fee=True).squeeze()


MATURITY = {"term": 10, "riders": {"mb": {"type": "maturity"}}}


def test_mackays_table_3_1():
    fees = fair_fees(gmmb(market__volatility=0.2), MATURITY, {"contract.term": [5, 7, 10, 12, 15]}).fair_fee.values
    print("MacKay, Table 3.1", (100 * fees).round(3))
    np.testing.assert_allclose(100 * fees, [3.53, 2.43, 1.58, 1.24, 0.91], atol=0.01)


def test_mackays_table_4_1_under_optimal_surrender():
    charges = [{"type": "exponential", "rate": rate} for rate in (0.005, 0.01)] + [{"type": "cubic", "initial": 0.05}]
    study = gmmb(behaviours=only("optimal"))
    fees = fair_fees(study, MATURITY, {"contract.surrender_charge": [*charges, 0]}).fair_fee.values
    print("MacKay, Table 4.1", (100 * fees).round(3))
    np.testing.assert_allclose(fees[:3], [0.01394, 0.01075, 0.01697], atol=5e-5)
    assert 0.0347 <= fees[3] <= 0.0351


def test_table_5_of_alonso_garcia():
    fees = []
    for term in (10, 12.5, 20, 25):
        riders = {"wb": {"type": "withdrawal", "withdrawal_rate": 1 / term}}
        contract = {"term": term, "withdrawals_per_year": 4, "riders": riders}
        fees.append(
            1e4 * fair_fees(gmwb(simulation__steps_per_year=4, pricing__tolerance=1e-5), contract).fair_fee.item()
        )
    print("Alonso-Garcia et al., Table 5", np.round(fees, 2))
    np.testing.assert_allclose(fees, [95.81, 66.99, 28.33, 17.69], atol=0.05)


@pytest.mark.parametrize(("death_benefit", "printed"), [("ratchet", 47.9), ("level", 24.2), ("none", 19.2)])
def test_table_5_2_of_azimzadeh_at_the_contract_rate(death_benefit, printed):
    holder = vasim.load_study(shared("studies/glwb_regimes.toml")).policyholder
    ratchet = {"step_up_every": 3, "step_up_after_withdrawal": True}
    riders = {"lb": {"type": "lifetime_withdrawal", "withdrawal_rate": 0.05, "base": ratchet}}
    if death_benefit != "none":
        base = {"withdrawals": "dollar_for_dollar", **(ratchet if death_benefit == "ratchet" else {})}
        riders["db"] = {"type": "death", "base": base}
    study = gmmb(market=REGIMES, policyholder=holder, simulation__steps_per_year=6, pricing__paths=2**17)
    found = fair_fees(study, {"base_fee": {"rate": 0.01}, "riders": riders})
    print("Azimzadeh et al., Table 5.2", 1e4 * found.fair_fee.item(), 1e4 * found.fair_fee_se.item())
    assert 1e4 * found.fair_fee.item() == pytest.approx(printed, abs=0.3 + 4e4 * found.fair_fee_se.item())
