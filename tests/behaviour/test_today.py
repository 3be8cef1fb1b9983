"""What happens at time 0, and against which guarantee a holder judges the account."""

import numpy as np
import pytest

import vasim
from tests.helpers import GBM, GOMPERTZ, HEDGES, assert_identities, change, glwb, gmmb, gmwb, value

TODAY = {"share": 0.4, "time": 0}
STUDIES = {
    "gmmb": gmmb(contract__term=3, contract__fee__timing="discrete"),
    "closed form": gmmb(contract__term=3),
    "gmwb": gmwb(contract__term=3),
    "glwb": glwb(policyholder__age=95, market=GBM),
    "high water": change(vasim.load_study(vasim.example("high_water")), {"contract__term": 3}),
    "geometric": change(vasim.load_study(vasim.example("geometric_gmmb")), {"contract__term": 3}),
}


@pytest.mark.parametrize("name", STUDIES)
def test_a_mass_lapse_today_pays_the_account_less_the_charge(simulate, name):
    behaviours = {"hold": vasim.Static(), "run": vasim.Static(mass_lapse=TODAY)}
    changes = {"behaviours": behaviours, "hedges": HEDGES, "contract.surrender_charge": 0.05, "sweep": {}}
    simulation = {"paths": 100, "steps_per_year": 12}
    study = STUDIES[name].override(changes | {"contract.fee.rate": 0.02, "contract.fee.fair_under": None})
    study = study.override({"simulation": simulation})
    paid = 0.95 * study.contract.product().initial_state().account
    held, run = vasim.price(study).value.values
    assert run == pytest.approx(0.6 * held + 0.4 * paid, abs=1e-9)
    lost_if_held, lost = simulate(study).loss.values
    assert lost == pytest.approx(0.6 * lost_if_held + 0.4 * (paid - study.contract.premium), abs=1e-9)


def test_a_mass_lapse_today_in_a_book_is_at_todays_charge_and_spares_an_income(simulate, tmp_path):
    (tmp_path / "book.csv").write_text("duration,premium,account\n1.5,100,80\n4,100,5\n4,100,0\n")
    behaviours = {"hold": vasim.Static(), "run": vasim.Static(mass_lapse=TODAY)}
    study = gmwb(behaviours=behaviours, contract__surrender_charge=[0.05, 0.04], book={"file": tmp_path / "book.csv"})
    held, run = vasim.price(study).policy_value.values
    assert run == pytest.approx([0.6 * held[0] + 0.4 * 80 * 0.96, 0.8 * held[1] + 0.2 * 5, held[2]])
    charges = simulate(study).surrender_charges.values[:, 0]
    assert charges[1] - charges[0] == pytest.approx(0.4 * 80 * 0.04)


@pytest.mark.parametrize(
    "study",
    [
        glwb(policyholder__age=90, market=GBM, contract__fee={"rate": 0.02, "timing": "discrete", "basis": "greater"}),
        gmwb(contract__term=5, contract__fee__timing="discrete", behaviours__hold__mass_lapse=TODAY),
        gmmb(contract__term=5, contract__fee={"rate": 0.02, "amount": 1, "timing": "discrete", "per_year": 1}),
    ],
    ids=["glwb", "gmwb", "gmmb"],
)
def test_the_surface_at_time_0_is_the_price(study):
    surface = vasim.surface(study, "hold", times=[0]).interp(account=100)
    assert surface.value.item() == pytest.approx(value(study), abs=0.01)
    # The glwb's fee has a kink at the premium, where each takes the mean of two slopes in its own way.
    assert surface.delta.item() == pytest.approx(vasim.price(study).delta.item(), abs=2e-3)


def test_the_position_recorded_at_time_0_is_the_opening_hedge(simulate):
    study = glwb(policyholder__age=90, market=GBM, hedges=HEDGES, record={}, simulation__paths=10)
    position = simulate(study).position.sel(hedge="delta", time=0).values
    assert position == pytest.approx(100 * (vasim.price(study).delta.item() - 1), abs=0.05)


def gmdb(behaviour, **keys):
    contract = {"type": "gmdb", "premium": 100, "term": 8, "fee": {"rate": 0.01}, **keys}
    return gmmb(contract=contract, policyholder={"age": 80, "mortality": GOMPERTZ}, behaviours={"hold": behaviour})


@pytest.mark.parametrize(
    "behaviour",
    [
        vasim.Lapse(rate=0.1, dynamic=vasim.VM21()),
        vasim.Lapse(rule=lambda time, account, base: np.clip(0.1 * account / base, 0, 0.2)),
        vasim.Moneyness(threshold=1.1),
    ],
    ids=["dynamic", "rule", "threshold"],
)
def test_a_gmdb_is_in_the_money_by_its_death_benefit(behaviour):
    assert value(gmdb(behaviour, death_guarantee=150)) == pytest.approx(value(gmdb(behaviour, guarantee=150)), abs=2e-3)


def test_that_is_the_death_benefit_of_the_day(simulate):
    def by_the_rolled_up_benefit(time, account, base):
        return 0.1 * np.clip(1 - 1.25 * (100 * np.exp(0.05 * time) / account - 1.1), 0.5, 1)

    study = gmdb(vasim.Lapse(rate=0.1, dynamic=vasim.VM21()), rollup_rate=0.05)
    stated = gmdb(vasim.Lapse(rule=by_the_rolled_up_benefit), rollup_rate=0.05)
    assert assert_identities(simulate, study, bias=0.02).item() == pytest.approx(value(stated), abs=1e-6)
