"""A policy that lapses today pays the charge of its own duration, whichever step that is moved to."""

import numpy as np
import pytest

import vasim
from tests.annuity_book.studies import with_rows
from tests.helpers import gmmb

BY_YEAR = [0.07, 0.05, 0.03]
ANNUITY = {"type": "annuity", "premium": 100, "term": 6, "riders": {"floor": {"type": "maturity"}}}
GMMB = {"type": "gmmb", "premium": 100, "term": 6, "fee": {"rate": 0.01}}
DURATIONS = np.array([0, 0.98, 1, 1.001, 1.02, 1.4, 1.9, 3.03])
"""Nine hours after an anniversary counts as on it, and an anniversary belongs to the year that ends."""
RATES = np.array([0.07, 0.07, 0.07, 0.07, 0.05, 0.05, 0.05, 0])
ON_PREMIUMS = {"surrender_charge": BY_YEAR, "surrender_charge_basis": "premiums"}
ALL_LEAVE = {"type": "lapse", "rate": 0, "mass_lapse": {"share": 1, "time": 0}}


def book_of(folder, contract, behaviour, steps_per_year, durations=DURATIONS):
    simulation = {"paths": 4, "steps_per_year": steps_per_year}
    study = gmmb(contract=contract, behaviours={"own": behaviour}, simulation=simulation, market__drift=0.06)
    return with_rows(folder, study, {"duration": durations, "premium": 100, "account": 120, "benefit_base": 100})


@pytest.mark.parametrize("steps_per_year", [1, 12])
@pytest.mark.parametrize(
    ("contract", "kept"),
    [
        (GMMB | {"surrender_charge": BY_YEAR}, 120 * RATES),
        (ANNUITY | {"surrender_charge": BY_YEAR, "free_withdrawal": 0.1}, 108 * RATES),
        (ANNUITY | ON_PREMIUMS, 100 * RATES),
        (
            ANNUITY | ON_PREMIUMS | {"further_premiums": [{"amount": 10, "time": 1}]},
            100 * RATES + 10 * np.array([0, 0, 0.07, 0.07, 0.07, 0.07, 0.07, 0.03]),
        ),
        (
            ANNUITY | {"surrender_charge": {"type": "cubic", "initial": 0.06}},
            120 * 0.06 * (1 - np.where(DURATIONS == 1.001, 1, DURATIONS) / 6) ** 3,
        ),
    ],
    ids=["gmmb", "on the account", "on the premium", "on two premiums", "cubic"],
)
def test_the_cash_surrender_value_and_a_mass_lapse(tmp_path, contract, kept, steps_per_year):
    study = book_of(tmp_path, contract, ALL_LEAVE, steps_per_year)
    paid_out = vasim.reserve(study, by_policy=True).policy_cash_surrender_value.values.ravel()
    assert 120 - paid_out == pytest.approx(kept)
    assert vasim.run(study).surrender_charges.values == pytest.approx(kept.sum())


@pytest.mark.parametrize("charge", [{"surrender_charge": BY_YEAR}, ON_PREMIUMS], ids=["account", "premiums"])
def test_one_policys_charge_today_is_not_left_for_the_next(tmp_path, charge):
    def charges(durations):
        behaviour = {"type": "lapse", "rate": 0.2, "mass_lapse": {"share": 0.3, "time": 0}}
        return vasim.run(book_of(tmp_path, ANNUITY | charge, behaviour, 1, durations)).surrender_charges.values

    assert charges([2.4, 1.4, 0.4]) == pytest.approx(charges([2.4]) + charges([1.4]) + charges([0.4]))
