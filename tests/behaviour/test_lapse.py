import numpy as np
import pytest

import vasim
from tests.helpers import glwb, gmmb, gmwb, problem_of, value


def annual_rate(behaviour, time, accounts=(100,), **changes):
    problem = problem_of(gmmb(behaviours__hold={"type": "lapse", **behaviour}, **changes), "hold")
    state = problem.product.new_policies(np.array(accounts, dtype=float))
    return 1 - (1 - problem.decisions.lapse_share(time, state)) ** 12


def test_a_constant_rate_against_its_closed_form():
    """Those who lapse take an account that has only paid fees; the rest keep the whole contract."""
    months = np.arange(1, 120)
    leaving = 0.94 ** ((months - 1) / 12) - 0.94 ** (months / 12)
    expected = leaving @ (97 * np.exp(-0.0155 * months / 12)) + (1 - leaving.sum()) * value(gmmb())
    assert value(gmmb(behaviours__hold=vasim.Lapse(rate=0.06), contract__surrender_charge=0.03)) == pytest.approx(
        expected, abs=1e-3
    )


def test_a_mass_lapse_against_its_closed_form():
    study = gmmb(behaviours__hold__mass_lapse={"share": 0.4, "time": 2.5})
    assert value(study) == pytest.approx(0.4 * 100 * np.exp(-0.0155 * 2.5) + 0.6 * value(gmmb()), abs=1e-3)


def test_rates_follow_the_policy_year_with_a_shock_when_the_charge_ends():
    behaviour, charge = {"rate": [0.01, 0.02, 0.03], "shock": 0.3}, [0.05, 0.04, 0.03, 0.02]
    found = [annual_rate(behaviour, time, contract__surrender_charge=charge) for time in (1, 1.5, 4, 4.5, 5, 5.5)]
    assert found == pytest.approx([0.01, 0.02, 0.03, 0.3, 0.3, 0.03])


@pytest.mark.parametrize(
    ("dynamic", "expected"),
    [
        ({"type": "vm21"}, [0.5, 0.5, 1 - 1.25 * 0.15, 1, 1]),
        ({"type": "vm21", "strength": 2}, [0, 0, 1 - 2.5 * 0.15, 1, 1]),
        ({"type": "table", "moneyness": [0.6, 1.4], "multiplier": [0.2, 1.8]}, [0.2, 0.2, 0.6, 1, 1.8]),
        ({"type": "logistic", "lower": 0, "upper": 2, "slope": 5}, 2 / (1 + np.exp([5, 2.5, 1, 0, -5]))),
    ],
)
def test_dynamic_multipliers(dynamic, expected):
    assert annual_rate({"rate": 0.1, "dynamic": dynamic}, 1, [0, 50, 80, 100, 200]) / 0.1 == pytest.approx(
        expected, abs=1e-12
    )


@pytest.mark.parametrize("study", [gmmb, gmwb, glwb])
def test_a_python_rule_equals_the_behaviour_that_it_spells_out(study, simulate):
    def rule(time, account, benefit_base):
        return 0.08 * np.clip(1 - 1.25 * (benefit_base / account - 1.1), 0.5, 1)

    both = study(behaviours={"rule": vasim.Lapse(rule=rule), "stated": vasim.Lapse(rate=0.08, dynamic=vasim.VM21())})
    np.testing.assert_allclose(*simulate(both).loss, atol=1e-5)


@pytest.mark.slow
def test_a_python_rule_runs_on_a_cluster_and_is_part_of_the_study(simulate, tmp_path):
    def study(level):
        rule = vasim.Lapse(rule=lambda time, account, base: np.where(account > base, level, 0.01))
        return gmmb(behaviours={"rule": rule}, hedges={"delta": vasim.Delta(assumes="rule")})

    on_cluster = vasim.run(study(0.1), tmp_path / "cube.zarr", workers=1)
    np.testing.assert_array_equal(on_cluster.loss, simulate(study(0.1)).loss)
    with pytest.raises(vasim.CubeError, match="rule, <lambda>, has changed"):
        vasim.run(study(0.2), tmp_path / "cube.zarr")


@pytest.mark.parametrize(
    ("behaviour", "message"),
    [
        ({"type": "lapse", "rate": 5}, "write 0.05 for 5%"),
        ({"type": "lapse"}, "give either this or"),
        ({"type": "lapse", "rate": 0.05, "shock": 0.3}, "or else a shock_year"),
        ({"type": "lapse", "rule": "my.rule"}, "rule"),
        ({"type": "lapse", "rule": lambda time, account, base: 0.1 if account > base else 0}, "must take arrays"),
        ({"type": "lapse", "rule": lambda time, account, base: account / 500}, "between 0 and 1, not"),
        ({"type": "static", "mass_lapse": {"share": 0.4, "time": 10}}, "before maturity"),
        ({"type": "static", "mass_lapse": {"share": 0.4, "time": 1.01}}, "12 dates a year"),
        ({"type": "mix", "weights": {"hold": 0.5}}, "add up to 1, not 0.5"),
        ({"type": "mix", "weights": {"hodl": 1}}, "did you mean 'hold'"),
        ({"type": "mix", "weights": {"other": 1}}, "a part of itself"),
    ],
)
def test_bad_behaviours_are_refused(behaviour, message):
    with pytest.raises(vasim.StudyError, match=message):
        vasim.price(gmmb(behaviours__other=behaviour))


def test_design_gives_the_region_the_option_and_the_charge():
    study = gmmb(sweep={"contract.surrender_charge": [0, {"type": "minimal"}]})
    free, minimal = (vasim.design(study).isel({"contract.surrender_charge": index}) for index in range(2))
    assert free.surrender_option == pytest.approx(value(gmmb(behaviours__hold=vasim.Optimal())) - value(gmmb()))
    assert ((free.surrender_from > 115) & (free.surrender_from < 135) & (free.surrender_to == np.inf)).all()
    np.testing.assert_allclose(free.minimal_charge, 1 - np.exp(-0.0155 * (10 - free.time)))
    assert minimal.surrender_option == 0
    assert (minimal.surrender_from == np.inf).all()
    assert vasim.design(gmwb()).surrender_option > 1


def test_a_rule_that_may_mind_the_size_is_not_tried_on_absurd_accounts():
    def rising(time, account, benefit_base):
        return 0.02 + 1e-7 * np.maximum(account - 1e4, 0)

    flat = vasim.price(gmmb(behaviours__hold=vasim.Lapse(rate=0.02))).value.item()
    assert vasim.price(gmmb(behaviours__hold=vasim.Lapse(rule=rising))).value.item() == pytest.approx(flat, abs=1e-3)
