import numpy as np
import pytest

import vasim
from tests.helpers import (
    BEHAVIOURS,
    CGMY,
    GBM,
    GOMPERTZ,
    VG,
    WILD,
    assert_mean,
    glwb,
    gmmb,
    gmwb,
    only,
    problem_of,
    value,
)
from vasim.pricing.engines import engine_for

CONSUMER = {"type": "utility", "power": 0.5, "time_preference": 0.032, "bequest": 1}


@pytest.mark.parametrize(
    "study",
    [
        gmmb(),
        gmmb(contract__fee__barrier=120, contract__surrender_charge=[0.04, 0.02]),
        gmmb(contract__fee={"amount": 2}, contract__regular_premium=1),
        gmmb(
            contract__death_benefit="rollup",
            contract__rollup_rate=0.01,
            policyholder={"age": 70, "mortality": GOMPERTZ},
        ),
        gmwb(contract__withdrawals_per_year=2, contract__term=5),
        gmwb(contract__reset=True, contract__fee__timing="discrete"),
        glwb(market=GBM, policyholder__age=85, contract__fee__basis="greater"),
        glwb(market=GBM, policyholder__age=100, contract__death_benefit="level"),
    ],
)
def test_both_engines_agree(study):
    pde, cos = (
        vasim.price(study.override({"behaviours": BEHAVIOURS, "pricing.engine": engine})) for engine in ("pde", "cos")
    )
    np.testing.assert_allclose(pde.value, cos.value, atol=0.01)
    np.testing.assert_allclose(pde.delta, cos.delta, atol=0.002)


@pytest.mark.parametrize("market", [VG, CGMY])
def test_a_held_gmmb_is_a_european_put(market):
    put = vasim.european(market, 100, 10, spot=100 * np.exp(-0.155), kind="put").price
    assert value(gmmb(market=market)) == pytest.approx(100 * np.exp(-0.155) + put, abs=1e-3)


@pytest.mark.parametrize("market", [GBM, VG])
def test_no_value_is_lost_at_high_accounts_and_an_empty_one_is_an_annuity(market):
    result = vasim.surface(gmwb(market=market, pricing__engine="cos"), "hold", times=[0]).squeeze()
    dates = np.arange(1, 11)
    assert result.value[0] == pytest.approx(10 * np.exp(-0.05 * dates).sum(), abs=1e-3)
    # Far out of the money every withdrawal is the holder's own, and only spares the fee on it.
    high = result.sel(account=slice(2000, None))
    spared = 10 * (np.exp(-0.05 * dates) * -np.expm1(-0.015 * (10 - dates))).sum()
    np.testing.assert_allclose(high.value, high.account * np.exp(-0.15) + spared, rtol=2e-5)


@pytest.mark.parametrize("rate", [0.05, -0.01])
@pytest.mark.parametrize("engine", ["pde", "cos"])
def test_a_gmwb_without_volatility(engine, rate):
    account, paid = 100.0, 0.0
    for year in range(1, 11):
        account *= np.exp(rate - 0.015)
        paid += np.exp(-rate * year) * (10 if year < 10 else max(account, 10))
        account = max(account - 10, 0)
    study = gmwb(market={"model": "gbm", "rate": rate, "volatility": 0}, pricing={"engine": engine, "tolerance": 1e-4})
    assert value(study) == pytest.approx(paid, abs=0.01)


def test_a_glwb_against_a_plain_simulation_of_the_holders_own_cash():
    generator, paths, steps = np.random.default_rng(1), 200_000, 4
    study = glwb(
        market=GBM,
        contract__death_benefit="ratchet",
        contract__bonus_rate=0.06,
        behaviours={"late": vasim.Static(deferral=2)},
    )
    dying = -np.expm1(-2e-5 * np.exp(0.1008 * np.arange(75, 115)) * np.expm1(0.1008) / 0.1008)
    alive = np.cumprod([1, *(1 - dying)])
    index, (account, base, death) = np.ones(paths), np.full((3, paths), 100.0)
    total = np.zeros(paths)
    for year in range(40):
        for step in range(steps):
            # The index's discounted gains have mean zero, and take most of the noise away.
            for half in range(2):
                growth = np.exp((0.03 + 0.2 * np.sqrt(2 * steps) * generator.standard_normal(paths)) / (2 * steps))
                time = year + (2 * step + half) / (2 * steps)
                share = np.interp(time, np.arange(41), alive)
                total -= 0.9 * share * np.exp(-0.05 * time) * account * (growth * np.exp(-0.025 / steps) - 1)
                account, index = account * growth * np.exp(-0.007 / steps), index * growth
                if not half:
                    time += 0.5 / steps
                    deaths = (alive[year] - alive[year + 1]) * np.maximum(account, death)
                    total += (
                        np.exp(-0.05 * time) * (deaths + 0.01 * np.interp(time, np.arange(41), alive) * account) / steps
                    )
        taken = 0.05 * base * (year >= 2)
        total += alive[year + 1] * np.exp(-0.05 * (year + 1)) * taken
        account, death, base = (
            np.maximum(account - taken, 0),
            np.maximum(death - taken, 0),
            base * (1 + 0.06 * (year < 2)),
        )
        if year % 3 == 2:
            base, death = np.maximum(base, account), np.maximum(death, account)
    assert_mean(total, value(study), bias=0.01)


def test_full_surrender_only_adds_to_the_worst_case():
    without, with_it = (
        value(gmwb(behaviours=only("optimal"), contract__full_surrender=flag)) for flag in (False, True)
    )
    assert with_it > without + 0.1


@pytest.mark.parametrize(
    "study", [gmwb(contract__reset=True), glwb(contract__death_benefit="level", policyholder__age=90)]
)
def test_value_scales_with_the_premium(study):
    study = study.override({"behaviours": BEHAVIOURS})
    np.testing.assert_allclose(
        vasim.price(study.override({"contract.premium": 7e5})).value / 7e3, vasim.price(study).value
    )


def test_linear_utility_at_the_risk_free_rate_maximises_the_loss():
    """Table 5.4 of Azimzadeh et al. (2015)."""
    linear = {"type": "utility", "power": 1, "time_preference": [0.06, 0.02], "bequest": 1}
    study = glwb(
        market=WILD,
        market__initial_regime=1,
        contract__fee__management=0,
        behaviours={"linear": linear, **only("optimal")},
        pricing__tolerance=1e-4,
    )
    utility, optimal = vasim.price(study).value.values
    assert utility == pytest.approx(optimal, abs=1e-3)


@pytest.mark.parametrize(
    ("special", "limit"),
    [
        ({"offset": 1e-6}, {}),
        ({"power": [0.5, 0.5 + 1e-9]}, {}),
        ({"tax_rate": 1e-9}, {}),
        ({"power": 0}, {"power": 1e-4}),
        ({"power": 1e-17}, {"power": 1e-4}),
    ],
)
@pytest.mark.slow
def test_the_full_problem_meets_the_reduced_one(special, limit):
    behaviours = {"special": CONSUMER | special, "limit": CONSUMER | limit | ({"bequest": 0} if limit else {})}
    behaviours["special"] |= {"bequest": behaviours["limit"]["bequest"]}
    first, second = vasim.price(glwb(behaviours=behaviours, market__drift=0.1, policyholder__age=85)).value.values
    assert first == pytest.approx(second, abs=0.03)


def test_the_policy_can_be_read():
    actions = vasim.policy(glwb(behaviours=only("optimal")), "optimal", account=[10, 100, 300], benefit_base=100).action
    assert actions.dims == ("time", "regime", "benefit_base", "account")
    assert set(np.unique(actions)) <= {0, 1, 2}
    assert (actions.sel(account=10, time=slice(1, 20)) == 1).all()
    assert (actions.sel(account=300, time=4) == 2).all()
    late = vasim.policy(gmwb(behaviours={"late": vasim.Static(deferral=2)}), "late", account=50, benefit_base=[5, 50])
    np.testing.assert_array_equal(late.withdrawal.squeeze()[:3], [[0, 0], [0, 0], [5, 10]])
    np.testing.assert_array_equal(late.action, late.withdrawal / 10)


@pytest.mark.parametrize(
    ("study", "changes", "message"),
    [
        (glwb, {"behaviours__hold": CONSUMER | {"power": -2, "offset": 0.1}}, "an offset that is small"),
        (gmmb, {"market": VG, "pricing__engine": "pde"}, '"pde" is not supported in a vg market'),
        (gmmb, {"market": WILD, "pricing__engine": "cos"}, '"cos" is not supported in a regime_switching'),
        (gmmb, {"behaviours": only("lapse"), "simulation": None, "pricing__engine": "cos"}, "set decisions_per_year"),
        (gmmb, {"behaviours__hold__deferral": 2}, "not supported on this gmmb"),
        (gmmb, {"pricing__market": WILD}, "has regimes that"),
        (gmmb, {"contract__death_benefit": "level"}, "policyholder: is required"),
        (
            gmmb,
            {"contract__fee__timing": "discrete", "contract__surrender_charge": {"type": "minimal"}},
            "not supported with a discrete",
        ),
        (gmwb, {"contract__term": 10.5}, "whole number of periods"),
        (gmwb, {"contract__surrender_charge": {"type": "minimal"}}, "not supported on a gmwb"),
        (gmwb, {"contract__fee__basis": "greater"}, "only on a glwb"),
        (gmwb, {"behaviours__hold": CONSUMER}, "only on a glwb"),
        (glwb, {"behaviours__hold": CONSUMER, "market": VG}, "not supported in a vg market"),
        (glwb, {"behaviours__hold": CONSUMER | {"power": [0.1, 0.2, 0.3]}}, "one for each of the market's 2"),
        (
            glwb,
            {"contract__fee__barrier": 120, "pricing__engine": "pde"},
            "for this glwb: it cannot take a fee.barrier",
        ),
        (glwb, {"contract__fee__barrier": 120, "behaviours": only("optimal")}, "monte_carlo cannot look ahead"),
        (glwb, {"policyholder": None}, "policyholder: is required"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(study, changes, message):
    with pytest.raises(vasim.StudyError, match=message):
        vasim.price(study(**changes))


@pytest.mark.parametrize("fair_fee", [False, True])
def test_a_price_that_lacks_only_its_third_grid_does_not_blame_the_tolerance(monkeypatch, fair_fee):
    study = gmwb(contract__fee__rate="fair" if fair_fee else 0.015, pricing__tolerance=5e-4)
    problem = problem_of(study.override({"contract.fee.rate": 0.015}))
    second = engine_for(problem).accounts(problem, 1).size
    monkeypatch.setattr("vasim.pricing.grid.induction._MOST_STATES", 1.5 * second)
    with pytest.raises(vasim.PricingError, match="too large for memory"):
        vasim.price(study)
