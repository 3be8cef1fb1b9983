"""Who holds an annuity: their lives, what they elect, and the shocks to both."""

import logging

import numpy as np
import pytest

import vasim
from tests.annuity.studies import YEARLY, annuity, table
from tests.helpers import GOMPERTZ, glwb

LIFETIME = {"type": "lifetime_withdrawal", "withdrawal_rate": {"ages": [72, 75], "rates": [0.06, 0.08]}}
STILL = {"model": "gbm", "rate": 0.0, "volatility": 0.0}


def lifetime(**changes):
    riders = {"lb": LIFETIME | {"fee": {"rate": 0.01, **YEARLY}}, "db": {"type": "death"}}
    return annuity(riders, **{"simulation__steps_per_year": 2, "pricing__paths": 2048} | changes)


def test_deaths_are_uniform_within_a_year_of_age(tmp_path):
    holder = {"age": 60.25, "mortality": table(tmp_path, [0.1, 0.3, 0.5, 1])}
    trace = vasim.trace(annuity({}, policyholder=holder))
    by_age = np.interp(trace.age, [60, 61, 62, 63, 64], [1, 0.9, 0.63, 0.315, 0])
    assert trace.in_force.values == pytest.approx(by_age / 0.975, abs=1e-12)


def test_joint_lives_run_to_the_second_death_at_the_younger_age():
    first = {"age": 80, "mortality": GOMPERTZ}
    second = {"age": 73.5, "mortality": GOMPERTZ | {"multiplier": 0.7}}
    traces = [vasim.trace(lifetime(policyholder=holder)) for holder in (first, second, first | {"joint": second})]
    one, other, both = (trace.in_force.reindex_like(traces[2], fill_value=0).values for trace in traces)
    assert both == pytest.approx(1 - (1 - one) * (1 - other))
    assert both[-1] == 0
    assert traces[2].withdrawal[2] == pytest.approx(0.06 * 100)


def test_without_a_start_age_withdrawals_begin_with_the_first_band():
    trace = vasim.trace(lifetime(market=STILL))
    assert trace.age[trace.withdrawal > 0][0] == 72


def test_a_distribution_of_start_ages_is_their_mix():
    behaviours = {
        "early": {"type": "static", "start_age": 72},
        "late": {"type": "static", "start_age": 76},
        "never": {"type": "static", "utilisation": 0},
        "all": {"type": "static", "start_age": {"ages": [72, 76], "weights": [0.5, 0.3], "never": 0.2}},
    }
    study = lifetime(behaviours=behaviours)
    for results in (vasim.price(study).value.values, vasim.run(study).loss.values):
        assert results[3] == pytest.approx(0.5 * results[0] + 0.3 * results[1] + 0.2 * results[2])
        assert len({each.sum() for each in results}) == 4


def test_a_start_age_is_a_deferral_on_the_papers_contracts_too():
    behaviours = {"by age": {"type": "static", "start_age": 79}, "by years": {"type": "static", "deferral": 3}}
    by_age, by_years = vasim.price(glwb(behaviours=behaviours)).value.values
    assert by_age == by_years


def test_a_lapse_rule_gives_what_the_same_table_does():
    def rule(time, account, base):
        return 0.1 * np.clip(1 - 1.25 * (base / account - 1.1), 0.5, 1)

    shared = {"type": "lapse", "mass_lapse": {"share": 0.2, "time": 12}}
    behaviours = {"rule": shared | {"rule": rule}, "table": shared | {"rate": 0.1, "dynamic": {"type": "vm21"}}}
    by_rule, by_table = vasim.run(lifetime(behaviours=behaviours, contract__surrender_charge=0.03)).loss.values
    assert by_rule == pytest.approx(by_table, abs=2e-4)


def test_a_horizon_leaves_the_years_before_it_as_they_were():
    study = lifetime(behaviours={"lapsing": {"type": "lapse", "rate": 0.05}}, market=STILL)
    whole = vasim.cashflows(study).squeeze()
    short = study.override({"simulation.horizon": 6})
    assert vasim.cashflows(short).squeeze().to_dataarray().values == pytest.approx(whole.to_dataarray().values[:, :6])
    in_force = whole.in_force[5].item()
    assert vasim.price(short).in_force_at_horizon.item() == pytest.approx(in_force)
    assert vasim.summary(vasim.run(short)).in_force_at_horizon.item() == pytest.approx(in_force)
    assert "in_force_at_horizon" not in vasim.price(study)


@pytest.mark.parametrize(
    ("charge", "rate"),
    [({"type": "cubic", "initial": 0.08}, 0.08 * 0.9**3), ({"type": "exponential", "rate": 0.004}, -np.expm1(-0.072))],
)
def test_a_horizon_does_not_make_a_charge_run_down_sooner(charge, rate):
    study = annuity({"mb": {"type": "maturity"}}, term=20, contract__surrender_charge=charge, simulation__horizon=5)
    second_anniversary = vasim.trace(study).set_coords("time").swap_dims(step="time").sel(time=2.0, method="nearest")
    assert second_anniversary.surrender_charge.item() == pytest.approx(rate * second_anniversary.account.item())


def test_a_horizon_makes_what_has_a_term_mature():
    study = annuity({"mb": {"type": "maturity", "fee": {"rate": 0.02}, "base": {"rollup_rate": 0.02}}}, term=20)
    cut, short = (vasim.price(study.override({key: 4})).value.item() for key in ("simulation.horizon", "contract.term"))
    assert cut == pytest.approx(short, abs=0.002)


def test_a_shock_to_mortality_is_a_change_of_table_but_not_of_a_guaranteed_rate():
    study = lifetime(stress={"shocks": {"longer": {"mortality": 0.8}}}, simulation__horizon=30)
    stressed = vasim.stress(study).squeeze()
    changed = study.override({"policyholder.mortality.multiplier": 0.8})
    assert stressed.value_change == pytest.approx(
        (vasim.price(changed).value - vasim.price(study).value).item(), abs=1e-6
    )

    # At the market's own interest an income is worth its base, until holders live longer than its rate allows for.
    income = annuity({"ib": {"type": "income", "annuity_interest": 0}}, term=2, market=STILL)
    assert vasim.price(income).claims.item() == pytest.approx(0, abs=1e-9)
    assert vasim.price(income.override({"behaviours.hold.mortality_improvement": 0.01})).claims.item() > 3


@pytest.mark.slow
def test_the_standard_shocks_cover_each_assumption(caplog):
    lapsing = {"type": "lapse", "rate": 0.04, "shock": 0.2, "dynamic": {"type": "vm21"}}
    lapsing |= {"start_age": 75, "utilisation": 0.9, "excess_rate": 0.01}
    study = lifetime(behaviours={"lapsing": lapsing}, contract__surrender_charge=[0.05, 0.03], simulation__horizon=25)
    study = study.override({"simulation.steps_per_year": 1, "contract.riders.lb.withdrawal_rate.rates": [0.09, 0.1]})
    with caplog.at_level(logging.WARNING, "vasim"):
        stressed = vasim.stress(study).squeeze()
    change = stressed.value_change.to_series()
    assert (change[["longevity", "mortality_down", "utilisation_up", "shock_lapse_down", "start_earlier"]] > 0).all()
    assert (change[["mortality_up", "utilisation_down", "shock_lapse_up", "start_later"]] < 0).all()
    assert change["excess_up"] * change["excess_down"] < 0
    assert change.idxmax() == "fully_optimal"
    assert stressed.shock[stressed.is_lower_bound].values.tolist() == ["fully_optimal"]
    assert "lower bound on the worst case" in caplog.text


def test_shocks_to_annuitisation_and_start_ages_are_the_behaviours_that_they_name():
    def shocked(study, **shock):
        return vasim.stress(study.override({"stress": {"shocks": {"own": shock}}})).mean_change.item()

    def changed(study, key, value):
        return (vasim.run(study.override({f"behaviours.hold.{key}": value})).loss - vasim.run(study).loss).mean().item()

    rider = {"type": "income", "annuity_rate": 0.1, "exercise_from": 2}
    income = annuity({"ib": rider}, term=6, behaviours__hold__annuitisation=0.2, pricing__paths=2048)
    assert shocked(income, annuitisation=2) == pytest.approx(changed(income, "annuitisation", 0.4))
    waiting = lifetime(behaviours__hold__start_age=74)
    assert shocked(waiting, start_age=3) == pytest.approx(changed(waiting, "start_age", 77))
    assert shocked(waiting, start_age=-5) == pytest.approx(changed(waiting, "start_age", 72))


def test_a_standard_shock_that_no_engine_can_value_is_left_out_aloud(caplog):
    study = vasim.load_study(vasim.example("economy"), {"pricing.paths": 512, "simulation.paths": 512})
    with caplog.at_level(logging.WARNING, "vasim"):
        assert "fully_optimal" not in vasim.stress(study).shock
    assert "stress: fully_optimal: " in caplog.text
