import numpy as np
import pytest

import vasim
from tests.helpers import BEHAVIOURS, gmmb, only, problem_of
from vasim.pricing.engines import engine_for

WEEKS = np.arange(520) / 52


def test_the_engine_matches_the_closed_form_to_the_last_week():
    exact, solved = (vasim.surface(gmmb(pricing__engine=engine), "hold", times=WEEKS) for engine in ("auto", "pde"))
    for name, allowed in (("value", 4e-3), ("delta", 2e-3), ("gamma", 2e-3)):
        error = np.abs(exact[name].interp(account=solved.account) - solved[name])
        assert error.sel(account=slice(0, 1000)).max() < allowed


@pytest.mark.parametrize(("behaviour", "barrier"), [("hold", np.inf), ("hold", 150), ("optimal", np.inf)])
def test_gamma_does_not_oscillate(behaviour, barrier):
    """Below the barrier gamma rises once and falls once; above it, it is negative and dies away."""
    study = gmmb(behaviours=BEHAVIOURS, contract__fee__barrier=barrier, pricing__engine="pde")
    surface = vasim.surface(study, behaviour, times=WEEKS).gamma
    for piece in (slice(30, 125), slice(125, min(barrier, 500) - 0.01), slice(150.01, 500)):
        gamma = surface.sel(account=piece).values
        travel = np.abs(np.diff(gamma)).sum(axis=1)
        one_hump = 2 * (gamma.max(axis=1) - gamma.min(axis=1)) - np.abs(gamma[:, 0] - gamma[:, -1])
        assert (travel - one_hump < 1e-4 * surface.max("account")).all()


@pytest.mark.parametrize("behaviour", BEHAVIOURS)
def test_an_empty_account_is_worth_the_guarantee_and_expiry_gives_the_payoff(behaviour):
    result = vasim.surface(gmmb(behaviours=BEHAVIOURS), behaviour, times=[0, 4, 10 - 1e-7])
    np.testing.assert_allclose(result.value.sel(account=0), 100 * np.exp(-0.03 * (10 - result.time)), rtol=1e-6)
    np.testing.assert_allclose(result.value[-1], np.maximum(result.account, 100), atol=3e-3)


def test_the_boundary_matches_the_integral_equation():
    boundary = vasim.surrender_boundary(gmmb(), steps=200)
    times, expected = boundary.time.values, boundary.values
    problem = problem_of(gmmb(behaviours=only("optimal")), "optimal")
    regions = engine_for(problem).value_function(problem, WEEKS).regions[:, 0]
    assert (regions[:, 0, 1] == np.inf).all()
    np.testing.assert_allclose(regions[:, 0, 0], np.interp(WEEKS, times, expected), atol=0.3)


def test_the_region_can_be_a_corridor():
    charge = {"type": "cubic", "initial": 0.05}
    study = gmmb(behaviours=only("optimal"), contract__fee={"rate": 0.01763, "barrier": 150})
    result = vasim.surface(study.override({"contract.surrender_charge": charge}), "optimal", times=[0.1, 7])
    assert not result.surrender[0].any()
    late = result.sel(time=7)
    leaving = late.account[late.surrender]
    assert 100 < leaving.min() < leaving.max() < 150
    margin = late.value - (1 - 0.05 * 0.3**3) * late.account
    assert np.abs(margin[late.surrender]).max() < 1e-3 < margin.sel(account=[100, 150]).min()


def test_nobody_leaves_on_the_day_before_the_charge_falls():
    study = gmmb(behaviours=only("optimal"), contract__surrender_charge=[0.05])
    assert vasim.surface(study, "optimal", times=[0.99, 1, 1.01]).surrender.any("account").values.tolist() == [0, 0, 1]


@pytest.mark.parametrize("management", [0, 0.01])
@pytest.mark.parametrize("barrier", [150, np.inf])
def test_the_minimal_charge_is_just_enough(barrier, management):
    fee = {"rate": 0.0155, "barrier": barrier, "management": management}
    study = gmmb(behaviours=BEHAVIOURS, contract__fee=fee, contract__surrender_charge={"type": "minimal"})
    times = np.array([0, 3.3, 9.5])
    charge = problem_of(study, "lapse").charge.at(times)
    held = vasim.surface(study, "hold", times=times).isel(account=slice(1, None))
    np.testing.assert_allclose((held.value / held.account).min("account"), 1 - charge, atol=1e-5)
    # With a barrier a hair lower the shortcut for this charge does not apply, so the engine has to find it out.
    solved = vasim.price(study.override({"contract.surrender_charge.barrier": min(barrier, 1e7) - 1e-6})).value
    assert solved.sel(behaviour="optimal") == pytest.approx(solved.sel(behaviour="hold").item(), abs=1e-3)
    assert not vasim.surface(study, "optimal").surrender.any()


@pytest.mark.parametrize("times", [[], [10], [-1], [2, 1], [np.nan]])
def test_bad_times_are_refused(times):
    with pytest.raises(vasim.StudyError, match="times must rise"):
        vasim.surface(gmmb(), "hold", times=times)


def test_the_cos_engine_finds_the_boundary_of_the_integral_equation():
    study, times = gmmb(contract__fee__rate=0.015, pricing__engine="cos"), [0, 5, 9, 9.9]
    expected = vasim.surrender_boundary(study).interp(time=times).values
    assert vasim.design(study, times=times).surrender_from.values == pytest.approx(expected, abs=0.25)
