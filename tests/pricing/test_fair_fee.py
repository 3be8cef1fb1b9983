import numpy as np
import pytest
from scipy.optimize import brentq

import vasim
from tests.helpers import BEHAVIOURS, VG, fair_fee, gmmb, gmwb, only, problem_of, value, value_on_grid
from vasim.pricing.convergence import limit


@pytest.mark.parametrize("charge", [[0.05, 0.04, 0.03], {"type": "minimal", "barrier": 150}])
@pytest.mark.parametrize("behaviour", BEHAVIOURS)
def test_at_the_fair_fee_the_contract_is_worth_its_premium(behaviour, charge):
    fee = {"rate": "fair", "fair_under": behaviour, "management": 0.005}
    study = gmmb(behaviours=BEHAVIOURS, contract__fee=fee, contract__surrender_charge=charge)
    prices = vasim.price(study, fair_fee=True).sel(behaviour=behaviour)
    assert prices.value == pytest.approx(100, abs=1e-3)
    assert prices.fee == prices.fair_fee


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["pde", "cos"])
def test_where_the_value_only_touches_the_premium_the_smallest_root_is_found(engine):
    # From this fee on, the boundary at time 0 is at or below the premium.
    expected = brentq(lambda fee: vasim.surrender_boundary(gmmb(contract__fee__rate=fee))[0].item() - 100, 0.03, 0.04)
    study = gmmb(behaviours=only("optimal"), pricing__engine=engine)
    assert fair_fee(study) == pytest.approx(expected, abs=5e-5)
    assert value(study.override({"contract.fee.rate": 0.08})) == 100


def test_under_jumps_a_holder_who_may_leave_at_any_moment_needs_the_highest_fee():
    weekly, anytime = (vasim.Optimal(decisions_per_year=each) for each in (52, np.inf))
    assert fair_fee(gmmb(market=VG, behaviours__hold=anytime)) > fair_fee(gmmb(market=VG, behaviours__hold=weekly))


def test_a_worthless_guarantee_is_free():
    assert fair_fee(gmmb(market__volatility=0)) == 0
    assert fair_fee(gmmb(contract__guarantee=1e-3, behaviours=only("optimal"))) == 0


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"contract__rollup_rate": 0.04}, f"guarantee alone is worth {100 * np.exp(0.1):.3f}"),
        ({"market__rate": 0}, "guarantee alone is worth 100"),
        ({"market__rate": 0, "behaviours": only("optimal")}, "guarantee alone is worth 100"),
        ({"contract__fee__barrier": 20}, "raise the fee's barrier"),
        (
            {
                "behaviours": {"gone": vasim.Moneyness(threshold=0.5, decisions_per_year=np.inf)},
                "contract__surrender_charge": 0.05,
            },
            "other charges alone more than fund it",
        ),
    ],
)
def test_no_fair_fee_is_said_with_the_reason(changes, reason):
    with pytest.raises(vasim.PricingError, match=f"there is no fair fee.*{reason}"):
        fair_fee(gmmb(**changes))


def test_one_halving_of_the_change_is_not_taken_for_first_order_convergence():
    assert limit([-0.2555, -0.4253, -0.5106]) == pytest.approx((-0.5106, 0.0853))
    assert limit([8, 4, 2, 1])[0] == 0


def test_a_small_change_of_the_other_sign_does_not_end_the_refinement():
    study = gmwb(
        market={"model": "gbm", "rate": -0.02, "volatility": 0.0618},
        contract__term=2,
        contract__fee={"rate": 0.0044, "management": 0.0053},
        contract__surrender_charge=0.04,
        behaviours__hold__deferral=2,
    )
    kept = np.exp(-0.0097 * 2)
    put = vasim.european(study.market, 98, 2, spot=100 * kept, kind="put").price
    assert value(study) == pytest.approx(100 + put - 100 * (1 - kept) * 0.0044 / 0.0097, abs=1e-3)


def test_grids_that_agree_by_chance_at_a_barrier_under_jumps_do_not_end_the_refinement():
    study = gmmb(market=VG, contract__fee={"rate": 0.04, "barrier": 120})
    problem = problem_of(study, "hold")
    second, third, finest = (100 + value_on_grid(problem, level).liability for level in (1, 2, 5))
    assert abs(third - second) < 0.002 < 0.01 < abs(third - finest)
    assert value(study) == pytest.approx(finest, abs=0.01)


def test_a_narrow_range_of_fees_that_fund_the_guarantee_is_found():
    lapse = vasim.Lapse(rate=0.1, dynamic={"type": "table", "moneyness": [0.3, 0.7], "multiplier": [0, 1]})
    study = gmmb(contract__guarantee=152.5, contract__surrender_charge=0.1, behaviours__hold=lapse)

    def excess(fee):
        return value(study.override({"contract.fee.rate": fee})) - 100

    assert min(excess(0.054), excess(0.083)) > 0
    assert fair_fee(study) == pytest.approx(brentq(excess, 0.054, 0.067, xtol=1e-6), abs=1e-4)


def test_erratic_changes_that_halve_by_chance_do_not_end_the_refinement():
    assert limit([-1.3052, -1.2342, -1.1965, -1.178], erratic=True)[1] > 0.01


@pytest.mark.slow
def test_grids_on_which_the_holder_seems_to_leave_at_the_barrier_are_not_believed():
    study = gmmb(market=VG, behaviours=only("optimal"), contract__fee={"rate": 0.08, "barrier": 100})
    problem = problem_of(study, "optimal")
    assert value_on_grid(problem, 3).liability == pytest.approx(0, abs=1e-9)
    assert value(study.override({"pricing.tolerance": 2e-4})) > 100.02


def test_a_behaviour_without_one_does_not_hide_the_others():
    behaviours = {"gone": {"type": "static", "mass_lapse": {"share": 1, "time": 0}}, "hold": {"type": "static"}}
    study = gmmb(behaviours=behaviours, contract__surrender_charge=0.05)
    alone = vasim.price(study.override({"behaviours": {"hold": behaviours["hold"]}}), fair_fee=True).fair_fee.item()
    with pytest.raises(
        vasim.PricingError, match=rf"behaviours.gone: .*\nbehaviours.hold: has a fair fee of {alone:.4%}$"
    ):
        vasim.price(study, fair_fee=True)
