"""Terms that contradict each other, and dates that miss the steps, are refused by name."""

import re

import pytest

import vasim
from tests.annuity.studies import LIFE, annuity, fixed_path
from tests.helpers import gmmb

RETAIL = vasim.example("retail_glwb")
GLWB = "contract.riders.glwb"
GMDB = "contract.riders.gmdb"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"contract.riders.more": {"type": "maturity"}}, "contract.riders: glwb and more are living benefits"),
        ({"contract.term": 20}, "contract.term: cannot go with the lifetime_withdrawal rider glwb"),
        ({GLWB: {"type": "maturity"}}, "contract.term: is required by the maturity rider glwb"),
        ({f"{GMDB}.follows": "glbw"}, f"{GMDB}.follows: 'glbw' is not a rider of this contract; did you mean 'glwb'"),
        ({f"{GMDB}.follows": "gmdb"}, f"{GMDB}.follows: names this rider itself"),
        ({f"{GMDB}.follows": "glwb", f"{GMDB}.base": {}}, f"{GMDB}.base: cannot go with follows"),
        ({f"{GMDB}.follows": "glwb", "contract.riders.x": {"type": "death", "follows": "gmdb"}}, "itself follows"),
        ({f"{GLWB}.base.withdrawals": "proportional"}, f"{GLWB}.base.withdrawals: does not apply"),
        ({f"{GMDB}.base": {"rollup_years": 5}}, f"{GMDB}.base.rollup_years: needs a rollup_rate"),
        ({f"{GMDB}.base": {"step_up_until_age": 80}}, f"{GMDB}.base.step_up_until_age: needs a step_up_every"),
        ({f"{GLWB}.base.rollup_rate": 6}, "write 0.06 for 6%"),
        ({f"{GLWB}.withdrawal_rate.ages": [60, 70, 65]}, f"{GLWB}.withdrawal_rate.ages: must rise"),
        ({f"{GLWB}.withdrawal_rate.rates": [0.04]}, "needs one entry for each of the ages"),
        ({f"{GLWB}.fee.timing": "continuous"}, f'{GLWB}.fee.per_year: needs timing = "arrears"'),
        ({f"{GLWB}.fee.per_year": None}, f"{GLWB}.fee.per_year: is required"),
        ({f"{GLWB}.fee.rate": "fair"}, f"{GLWB}.fee.fair_under: is required"),
        ({f"{GLWB}.fee.rate": "fair", f"{GMDB}.fee.rate": "fair"}, 'cannot be "fair" together with that of glwb'),
        ({"contract.base_fee.basis": "base"}, 'contract.base_fee.basis: must be "account"'),
        ({"contract.base_fee.rate": "fair"}, 'contract.base_fee.rate: cannot be "fair"'),
        ({"contract.surrender_charge": {"type": "minimal"}}, "a minimal charge is not supported on an annuity"),
        ({"contract.surrender_charge": {"type": "cubic", "initial": 0.1}}, "runs down to the term, and there is none"),
        ({"policyholder": None}, "policyholder: is required by this annuity"),
        ({"simulation.steps_per_year": 4}, "contract.withdrawals_per_year: gives dates that miss the steps"),
        ({f"{GLWB}.fee.per_year": 5}, f"{GLWB}.fee.per_year: gives dates that miss the steps, which are 12 a year"),
        ({f"{GLWB}.base.step_up_every": 0.3}, f"{GLWB}.base.step_up_every: gives dates that miss"),
        ({"contract.rebalances_per_year": 5}, "contract.rebalances_per_year: gives dates that miss"),
        ({"contract.further_premiums": {"amount": 1, "time": 0.3}}, "further_premiums (at 0.3 years): gives dates"),
        ({"simulation.horizon": 10.3}, "simulation.horizon: gives dates that miss"),
        ({"funds.growth.volatility_target": {"level": 0.1, "per_year": 52}}, "volatility_target.per_year: gives"),
        ({"behaviours.no_lapses.deferral": 3}, "behaviours.no_lapses.start_age: cannot go with deferral"),
        ({"policyholder.age": 50, "behaviours.no_lapses.start_age": 55}, "would begin withdrawals before age 60"),
        ({"behaviours.no_lapses.start_age": {"ages": [65], "weights": [0.5]}}, "weights: must add up to 1"),
        ({"behaviours.no_lapses.annuitisation": 0.1}, "annuitisation needs an income rider with exercise_from"),
        ({GLWB: {"type": "death"}}, "start_age is not supported on this annuity: it has no withdrawals"),
        ({"record": {}}, "record.quantities: this annuity is not supported"),
        ({"pricing.engine": "pde"}, 'the engine "pde" is not supported in an economy market'),
        ({"behaviours.x": {"type": "utility", "power": 1, "time_preference": 0}}, "not supported on an annuity"),
    ],
)
def test_of_a_lifetime_rider(changes, message):
    with pytest.raises(vasim.StudyError, match=re.escape(message)):
        vasim.check(vasim.load_study(RETAIL, changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"contract.riders.gmib.annuity_rate": 0.06}, "annuity_rate: give either this or annuity_interest"),
        ({"contract.riders.gmib.exercise_from": 68}, "exercise_from: is an anniversary, and is after the term"),
        ({"contract.further_premiums": {"amount": 1, "time": 20}}, "all must be before the term"),
        ({"contract.term": 20.01}, "contract.term: gives dates that miss the steps"),
    ],
)
def test_of_an_income_rider(changes, message):
    with pytest.raises(vasim.StudyError, match=re.escape(message)):
        vasim.price(vasim.load_study(vasim.example("gmib"), changes))


@pytest.mark.parametrize(
    "changes",
    [
        {"simulation.horizon": 5},
        {"policyholder": LIFE | {"joint": LIFE}},
        {"policyholder": LIFE, "behaviours.hold.mortality_multiplier": 0.8},
        {"behaviours.hold.excess_rate": 0.1},
    ],
)
def test_what_only_an_annuity_has(changes):
    with pytest.raises(vasim.StudyError, match="not supported on this gmmb"):
        vasim.price(gmmb().override(changes))


@pytest.mark.parametrize(
    "call",
    [
        vasim.design,
        lambda study: vasim.surface(study, "hold"),
        lambda study: vasim.policy(study, "hold"),
    ],
)
def test_what_only_the_papers_contracts_have(call):
    with pytest.raises(vasim.StudyError, match="annuity"):
        call(annuity({"mb": {"type": "maturity"}}, term=5, policyholder=None))


def test_scenarios_that_end_too_soon_need_a_horizon(tmp_path):
    study = annuity({"db": {"type": "death"}}, **fixed_path(tmp_path, [0.1, -0.2]))
    with pytest.raises(vasim.StudyError, match=r"the scenarios run for 2 years.*simulation\.horizon"):
        vasim.run(study)
    assert vasim.run(study.override({"simulation.horizon": 2})).claims.min() > 0


def test_riders_and_paths_that_are_not_there():
    with pytest.raises(vasim.StudyError, match=r"there is no rider 'gmbd'.*did you mean 'gmdb'"):
        vasim.price(RETAIL, fair_fee=True, rider="gmbd")
    with pytest.raises(vasim.StudyError, match="a fair fee is that of a rider"):
        vasim.price(annuity({}), fair_fee=True)
    with pytest.raises(vasim.StudyError, match="path must be from 0"):
        vasim.trace(RETAIL, path=-1)
    with pytest.raises(vasim.StudyError, match="a trace is for an annuity"):
        vasim.trace(gmmb())
