"""Azimzadeh, Forsyth and Vetzal (2015), Hedging Costs for Variable Annuities under Regime-Switching."""

import numpy as np
import pytest

import vasim
from tests.helpers import shared
from vasim.pricing.fair_fee import fair_fee
from vasim.study.resolving import resolve

BOTH = {"optimal": vasim.Optimal(), "contract_rate": vasim.Static()}
TABLE_5_2 = [
    ({}, [54, 48, 37, 24, 27, 19]),
    ({"market.initial_regime": 2}, [158, 113, 139, 75, 86, 52]),
    ({"market.rate": [0.04, 0.06]}, [79, 72, 62, 43, 44, 33]),
    ({"market.rate": [0.03, 0.07]}, [124, 114, 106, 76, 73, 57]),
    ({"market.rate": [0.02, 0.08]}, [239, 212, 224, 156, 129, 104]),
    ({"market.volatility": [0.10, 0.20]}, [62, 56, 45, 29, 31, 22]),
    ({"market.volatility": [0.15, 0.25]}, [133, 123, 107, 69, 70, 51]),
]


def basis_points(path, changes):
    """The fair fee of each behaviour."""
    study = vasim.load_study(
        path, {"hedges": {"none": vasim.Unhedged()}, "contract.fee": {"rate": 0, "management": 0.01}, **changes}
    )

    return np.array(
        [1e4 * fair_fee(case.assumptions, name).fee for case in resolve(study) for name in study.behaviours]
    )


def row_of_table_5_2(path, changes):
    return basis_points(
        path, {"behaviours": BOTH, "sweep.contract.death_benefit": ["ratchet", "level", "none"], **changes}
    )


@pytest.mark.parametrize(("changes", "printed"), TABLE_5_2)
def test_table_5_2(changes, printed):
    ours = row_of_table_5_2(shared("studies/glwb_regimes.toml"), changes)
    print("Table 5.2", ours.round(1))
    np.testing.assert_allclose(ours, printed, atol=1.2)
    if not changes:
        np.testing.assert_allclose(ours, [54.1, 47.9, 37.2, 24.2, 26.9, 19.2], atol=0.3)


@pytest.mark.parametrize("death_benefit", ["none", "level"])
def test_table_5_4(death_benefit):
    linear = vasim.Utility(power=1, time_preference=0.0521, bequest=1)
    changes = {
        "behaviours": {"linear": linear, "optimal": vasim.Optimal()},
        "market.drift": 0.0521,
        "contract.fee.management": 0,
    }
    utility, optimal = basis_points(
        shared("studies/glwb_regimes.toml"), changes | {"contract.death_benefit": death_benefit}
    )
    assert utility == pytest.approx(optimal, abs=0.1)


@pytest.mark.parametrize(
    ("regime", "printed"), [(1, [18.0, 18.9, 19.2, 18.7, 17.7, 16.3]), (2, [54.7, 55.8, 56.3, 56.7, 57.0, 57.2])]
)
def test_table_5_5(regime, printed):
    changes = {
        "behaviours": {"consumer": vasim.Utility(power=0.5, time_preference=0.032, bequest=1)},
        "contract.death_benefit": "none",
        "market.initial_regime": regime,
        "sweep.behaviours.consumer.tax_rate": [0, 0.1, 0.2, 0.3, 0.4, 0.5],
    }
    ours = basis_points(shared("studies/glwb_regimes.toml"), changes)
    print("Table 5.5", ours.round(2))
    assert ours[0] == pytest.approx(printed[0], abs=0.5)
    np.testing.assert_allclose(ours, printed, atol=1)
