"""Yield curves, and every engine and hedge on one."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import vasim
from tests.helpers import BEHAVIOURS, GBM, GOMPERTZ, REGIMES, VG, assert_mean, change, glwb, gmmb, gmwb, shared, value

STEEP = {"terms": [0.3, 1, 2.5, 6, 10], "forward": [-0.01, 0.0, 0.03, 0.08, 0.02]}
LAPSING = {"hold": vasim.Lapse(rate=0.05, dynamic=vasim.VM21())}
HIGH_WATER = {
    "type": "high_water_gmwb",
    "premium": 100,
    "term": 3,
    "withdrawal_rate": 0.1,
    "max_withdrawal_rate": 0.2,
    "excess_charge": 0.05,
    "fee": {"rate": 0.02},
}
AVERAGE = {"type": "geometric_gmmb", "premium": 100, "term": 4, "fee": {"rate": 0.02}}
STUDIES = {
    "closed form": gmmb(),
    "pde": gmmb(behaviours=LAPSING, contract__death_benefit="level", policyholder={"age": 75, "mortality": GOMPERTZ}),
    "barrier": gmmb(contract__fee__barrier=120, contract__term=5),
    "cos": gmmb(market=VG, contract__death_benefit="level", policyholder={"age": 75, "mortality": GOMPERTZ}),
    "withdrawals": gmwb(),
    "withdrawals under jumps": gmwb(market=VG),
    "regimes": glwb(policyholder__age=90),
    "average": gmmb(contract=AVERAGE),
    "average on a grid": gmmb(contract=AVERAGE, behaviours=LAPSING),
    "high water": gmmb(contract=HIGH_WATER, pricing__tolerance=2e-3),
}


def test_the_three_kinds_of_rate():
    times = np.array([0, 0.5, 1, 2, 3, 13])
    interest = [0, 0.01, 0.02, 0.055, 0.09, 0.44]
    for rates in ({"zero": [0.02, 0.03]}, {"forward": [0.02, 0.035]}):
        assert -np.log(vasim.Curve(terms=[1, 3], **rates).discounting().discount(times)) == pytest.approx(interest)
    bills_and_bonds = vasim.Curve(terms=[0.25, 1, 2], par=[0.04, 0.05, 0.06], coupons_per_year=1).discounting()
    assert bills_and_bonds.discount(np.array([0.25, 1, 2])) == pytest.approx(
        [1 / 1.01, 1 / 1.05, (1 - 0.06 / 1.05) / 1.06]
    )


@pytest.mark.parametrize("shift", [0, -0.02])
def test_par_yields_against_quantlib(shift):
    terms, yields = [1, 2, 5, 10, 30], np.array([0.011, 0.016, 0.025, 0.031, 0.029]) + shift
    today, days = ql.Date(1, 1, 2001), ql.Thirty360(ql.Thirty360.BondBasis)
    ql.Settings.instance().evaluationDate = today
    bonds = []
    for term, coupon in zip(terms, yields, strict=True):
        dates = ql.MakeSchedule(today, today + ql.Period(term, ql.Years), ql.Period(6, ql.Months))
        bonds.append(ql.FixedRateBondHelper(ql.QuoteHandle(ql.SimpleQuote(100)), 0, 100, dates, [coupon], days))
    theirs = ql.PiecewiseLogLinearDiscount(today, bonds, days)
    theirs.enableExtrapolation()
    times = [0.3, 1, 3.7, 10, 22.2, 45]
    ours = vasim.Curve(terms=terms, par=yields).discounting().discount(np.array(times))
    assert ours == pytest.approx([theirs.discount(time) for time in times], abs=1e-9)


def test_gan_and_valdez_swap_rates_give_their_forward_curve():
    theirs = np.loadtxt(shared("data/gan_valdez/forward_curve.csv"), skiprows=2)
    swaps = [0.0028, 0.0058, 0.0101, 0.0142, 0.0176, 0.0227, 0.0273, 0.0342]
    ours = vasim.Curve(terms=[1, 2, 3, 4, 5, 7, 10, 30], par=swaps).discounting()
    # Their swaps count days by the calendar, which moves a forward rate by up to a basis point.
    months = np.array([5, 17, 30, 42, 54, 70, 100, 200, 359])
    assert ours.forward_at((months + 0.5) / 12) == pytest.approx(theirs[months], abs=1e-4)


@pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
@pytest.mark.slow
def test_a_flat_curve_is_the_constant_rate(simulate, study):
    study = change(study, {"hedges": {"delta": vasim.Delta(assumes="hold")}, "simulation__paths": 200})
    on_a_curve = study.override({"market.rate": {"terms": [1, 2.2, 30], "zero": [np.max(study.market.rate)] * 3}})
    assert value(on_a_curve) == pytest.approx(value(study), abs=1e-8)
    assert simulate(on_a_curve).loss.values == pytest.approx(simulate(study).loss.values, abs=1e-4)


@pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
def test_on_a_sloping_curve_the_grid_and_monte_carlo_agree(study):
    study = study.override({"market.rate": STEEP})
    exact = vasim.price(study)
    found = vasim.price(study.override({"pricing.engine": "monte_carlo", "pricing.paths": 16_384}))
    assert exact.value_se == 0
    assert abs(found.value - exact.value) < 4 * found.value_se + 100 * (study.pricing.tolerance or 1e-4)
    assert abs(found.fees - exact.fees) < 0.02 + 100 * (study.pricing.tolerance or 0)


def test_a_guarantee_at_maturity_sees_only_the_zero_rate():
    zero = (-0.003 + 0.045 + 0.28 + 0.08) / 10
    for engine in ("auto", "pde", "cos"):
        found = value(gmmb(market__rate=STEEP, pricing__engine=engine))
        assert found == pytest.approx(value(gmmb(market__rate=zero)), abs=1e-3)
    on_curve, at_zero_rate = (gmmb(market=VG, market__rate=rate).market for rate in (STEEP, zero))
    assert np.allclose(vasim.european(on_curve, 90, 10), vasim.european(at_zero_rate, 90, 10))


def test_an_optimal_holder_on_a_curve(simulate):
    study = gmmb(market__rate=STEEP, behaviours={"hold": BEHAVIOURS["optimal"]}, contract__surrender_charge=0.01)
    assert value(study) == pytest.approx(value(study.override({"pricing.engine": "cos"})), abs=0.01)
    cube = simulate(
        change(study, {"hedges": {"delta": vasim.Delta(assumes="hold")}, "simulation__steps_per_year": 104})
    )
    assert_mean(cube.loss, value(study) - 100, bias=0.03)


@pytest.mark.parametrize("market", [GBM, VG, REGIMES], ids=lambda market: market.model)
def test_options_are_priced_at_the_forward_rates_of_their_own_time(simulate, market):
    """Otherwise rolling them would gain or lose on average."""
    hedges = {
        "none": vasim.Unhedged(),
        "variance": vasim.MinimumVariance(assumes="hold"),
        "gamma": vasim.DeltaGamma(assumes="hold", tenor=2),
        "regime": vasim.RegimeHedge(assumes="hold"),
        "risk": vasim.RiskMinimising(assumes="hold", puts=[0.9, 1.1]),
    }
    study = gmmb(market=market, market__rate=STEEP, contract__term=4, hedges=hedges)
    cube = simulate(study).squeeze()
    assert_mean(cube.hedge_gains, 0)
    assert (cube.loss.std("path")[1:] < 0.7 * cube.loss.std("path")[0]).all()
    for name in ("gamma", "risk"):
        assert abs(vasim.hedge_period(study, name, time=2)["mean"]).max() < 0.01


def test_the_curve_of_a_policy_in_mid_life_begins_today(simulate, tmp_path):
    rows = {"premium": 100, "duration": [0, 4, 7.5], "account": [100, 90, 105]}
    pd.DataFrame(rows).to_csv(tmp_path / "book.csv", index=False)
    study = gmmb(
        market__rate=STEEP, book={"file": tmp_path / "book.csv"}, hedges={"delta": vasim.Delta(assumes="hold")}
    )
    keys = {"book": None, "contract__guarantee": 100}
    as_new = [
        change(study, keys | {"contract__premium": account, "contract__term": 10 - duration})
        for duration, account in zip(rows["duration"], rows["account"], strict=True)
    ]
    for engine in ("auto", "pde", "cos", "monte_carlo"):
        found = vasim.price(study.override({"pricing.engine": engine}))
        assert (abs(found.policy_value - list(map(value, as_new))) < 4 * found.policy_value_se + 0.001).all()
    together, apart = simulate(study).loss.values, sum(simulate(each).loss.values for each in as_new)
    assert (together - apart).std() < 1e-3 * together.std()  # Their deltas are read from different tables.


@pytest.mark.slow
def test_a_pooled_annuity_on_a_flat_curve():
    study = vasim.load_study(vasim.example("pooled_annuity"), {"policyholder.age": 100, "contract.members": 5})
    study = study.override({"sweep": {}})
    flat = study.override({"market.rate": {"terms": [5], "zero": [study.market.rate]}})
    assert vasim.price(flat).first_consumption.values == pytest.approx(vasim.price(study).first_consumption.values)
    higher_later = study.override({"market.rate": {"terms": [1, 2], "forward": [study.market.rate, 0.2]}})
    assert vasim.price(higher_later).first_consumption.values != pytest.approx(
        vasim.price(study).first_consumption.values
    )


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        ({"terms": [1, 2], "zero": [4.5, 4.2]}, r"rate\.zero\[1\]: .*write 0.045 for 4.5%"),
        ({"terms": [1, 2, 5], "zero": [0.04, 0.04]}, "2 rates for 3 terms, which leaves a gap"),
        ({"terms": [1, 2, 5], "par": [0.04, np.nan, 0.04]}, "has a gap: entry 2"),
        ({"terms": [1, 5, 2], "zero": [0.04] * 3}, "must rise, but 2 follows 5"),
        ({"zero": [0.04]}, r"rate\.terms: is required"),
        ({"terms": [1]}, "just one of zero, forward, par and file"),
        ({"terms": [1], "zero": [0.04], "par": [0.04]}, "just one of"),
        ({"terms": [1], "zero": [0.04], "coupons_per_year": 2}, "only to par yields"),
        ({"terms": [29, 30], "zero": [0.04, 0.4]}, "from 29 to 30 years would be beyond 100%"),
        ({"terms": [20, 30], "par": [0.02, 0.2]}, "from 20 to 30 years"),
        ([0.03, 0.04], "one number, or a curve such as"),
    ],
)
def test_a_bad_curve_is_refused_with_its_cause(curve, message):
    with pytest.raises(vasim.StudyError, match=message):
        gmmb(market__rate=curve)


def test_low_rates_in_percent_are_doubted(caplog):
    vasim.check(gmmb(market__rate={"terms": [1, 2], "zero": [0.28, 0.35]}))
    assert "market.rate.zero: 0.35 is 35%" in caplog.text
