"""Hull and White's rate, Heston's variance, and indices together."""

import numpy as np
import pytest
import QuantLib as ql
from scipy import stats

import vasim
from tests.helpers import CGMY, HEDGES, VG, WILD, assert_mean, change, glwb, gmmb, gmwb, value
from tests.markets import quantlib
from vasim.core.sampling import Batch

CURVES = {
    "rising": {"terms": [1, 2, 5, 10, 30], "zero": [0.02, 0.024, 0.031, 0.036, 0.04]},
    "negative": {"terms": [1, 3, 10, 30], "zero": [-0.008, -0.006, -0.002, 0.001]},
}
RATES = {"model": "hull_white", "reversion": 0.05, "volatility": 0.01}
KEYS = ("variance", "long_variance", "reversion", "variance_volatility", "correlation")
HESTONS = {
    "within Feller's condition": dict(zip(KEYS, (0.02, 0.04, 2.0, 0.3, -0.6), strict=True)),
    "beyond it": dict(zip(KEYS, (0.03, 0.035, 1.5, 0.6, -0.7), strict=True)),
    "Andersen's hardest": dict(zip(KEYS, (0.04, 0.04, 0.5, 1.0, -0.9), strict=True)),
}
HESTON = HESTONS["beyond it"]
GBM_INDEX = {"model": "gbm", "volatility": 0.165}


def as_index(market):
    return {key: value for key, value in market if key not in ("rate", "drift")}


def economy(curve="rising", short_rate=RATES, correlation=None, **indices):
    return vasim.Economy(rate=CURVES[curve], short_rate=short_rate, indices=indices, correlation=correlation)


def everything():
    """Every kind of index, all correlated."""
    own = {"heston": {"model": "heston", **HESTON}, "gbm": GBM_INDEX}
    own |= {market.model: as_index(market) for market in (VG, CGMY, WILD)}
    indices = {name: index | {"rate_correlation": -0.3, "risk_premium": 0.03} for name, index in own.items()}
    return economy(correlation=0.5 + 0.5 * np.eye(5), **indices)


def draw(market, years, per_year, paths=40_000):
    return market.whole_paths(Batch(1, 0, paths), per_year, years * per_year)


def put_on(market, strike, years, paths):
    """A guarantee without a fee is a put."""
    contract = vasim.GMMB(premium=100, guarantee=strike, term=years, fee=vasim.Fee(rate=0))
    found = vasim.price(gmmb(contract=contract, market=market, pricing__paths=paths))
    return found.claims.item(), found.value_se.item()


@pytest.mark.parametrize("paths", [10_000, pytest.param(1_000_000, marks=pytest.mark.slow)])
def test_every_discounted_index_and_bond_is_a_martingale(paths):
    test = vasim.martingale_test(gmmb(market=everything(), simulation__paths=paths), years=40)
    assert test.sizes == {"asset": 7, "years": 6}
    assert abs(test.z).max() < 4
    assert test.se.sel(asset="gbm", years=1) == pytest.approx(0.166 / np.sqrt(paths), rel=0.03)


def test_a_risk_premium_is_earned_over_the_short_rate():
    paths = draw(everything(), years=2, per_year=4)
    assert_mean([each.prod(axis=0) * paths.discount[-1] for each in paths.indices], np.exp(0.06))


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize(("reversion", "per_year"), [(0.05, 12), (0.7, 1), (1e-7, 1)])
def test_bond_options_against_quantlib(curve, reversion, per_year):
    """Yearly steps do as well as monthly ones, since the step is exact."""
    market = economy(curve, RATES | {"reversion": reversion}, equity=GBM_INDEX)
    paths = draw(market, 7, per_year)
    forward = float(market.curve().discount(17) / market.curve().discount(7))
    model = ql.HullWhite(quantlib.curve(**CURVES[curve]), reversion, 0.01)
    for strike in (0.95 * forward, forward, 1.1 * forward):
        theirs = model.discountBondOption(ql.Option.Put, strike, 7, 17)
        ours = strike * market.short_rate.put_on_bond(market.curve(), 7, np.array([17.0]), np.array([1 / strike]))
        assert ours == pytest.approx(theirs, abs=1e-9)
        assert_mean(paths.discount[-1] * np.maximum(strike - market.bond(paths, per_year, 10)[-1], 0), theirs)


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize(("expiry", "tenor", "strike"), [(4, 10, 0.035), (12, 5, 0.01), (2, 20, -0.002)])
def test_swaptions_against_quantlib(curve, expiry, tenor, strike):
    market = economy(curve, equity=GBM_INDEX)
    theirs = quantlib.hull_white_swaption(quantlib.curve(**CURVES[curve]), RATES, expiry, tenor, strike).NPV()
    assert market.short_rate.payer_swaption(market.curve(), expiry, tenor, strike, 1) == pytest.approx(theirs, abs=1e-7)
    paths = draw(market, expiry, 1)
    bonds = np.array([market.bond(paths, 1, year)[-1] for year in range(1, tenor + 1)])
    assert_mean(paths.discount[-1] * np.maximum(1 - bonds[-1] - strike * bonds.sum(axis=0), 0), theirs)


@pytest.mark.parametrize("heston", HESTONS.values(), ids=HESTONS)
@pytest.mark.parametrize("curve", CURVES)
def test_heston_puts_against_quantlib(heston, curve):
    market = vasim.Heston(rate=CURVES[curve], **heston)
    rates = quantlib.curve(**CURVES[curve])
    for years in (0.2, 1, 30):
        ours = vasim.european(market, [70, 100, 140], years, kind="put")
        assert ours.price == pytest.approx(
            [quantlib.heston_put(rates, heston, k, years) for k in (70, 100, 140)], abs=1e-6
        )
    down, level, up = (vasim.european(market, 100, 1, spot=spot) for spot in (99.99, 100, 100.01))
    assert level.delta == pytest.approx((up.price - down.price) / 0.02, abs=1e-6)
    assert level.gamma == pytest.approx((up.delta - down.delta) / 0.02, abs=1e-6)


@pytest.mark.parametrize("heston", HESTONS.values(), ids=HESTONS)
@pytest.mark.parametrize("paths", [20_000, pytest.param(400_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("curve", "short_rate"), [("rising", None), ("rising", RATES), ("negative", RATES)])
def test_simulated_puts_against_quantlib(heston, paths, curve, short_rate):
    rates = quantlib.curve(**CURVES[curve])
    theirs = quantlib.heston_put(rates, heston, 110, 10)
    if short_rate:
        theirs = quantlib.hybrid_put(rates, heston, short_rate, 0, 110, 10)
    ours, error = put_on(economy(curve, short_rate, equity={"model": "heston", **heston}), 110, 10, paths)
    assert abs(ours - theirs) < 4 * error + 0.02  # The bias of monthly steps is under 2 basis points of the index.


@pytest.mark.slow
@pytest.mark.parametrize("rate_correlation", [-0.5, 0.4])
def test_a_put_whose_index_is_correlated_with_the_rate(rate_correlation):
    """QuantLib's grid differentiates the curve, so that must be flat."""
    index = {"model": "heston", **HESTON, "rate_correlation": rate_correlation}
    ours, error = put_on(vasim.Economy(rate=0.03, short_rate=RATES, indices={"equity": index}), 110, 10, 400_000)
    theirs = quantlib.hybrid_put(quantlib.curve([50], [0.03]), HESTON, RATES, rate_correlation, 110, 10)
    assert abs(ours - theirs) < 4 * error + 0.03


def test_a_put_under_gbm_with_a_correlated_rate_is_blacks():
    market = economy(equity=GBM_INDEX | {"rate_correlation": 0.6})
    duration = -np.expm1(-0.05 * np.linspace(0, 10, 2001)) / 0.05
    variance = np.trapezoid(0.165**2 + 2 * 0.6 * 0.165 * 0.01 * duration + (0.01 * duration) ** 2, dx=0.005)
    black = value(gmmb(market=vasim.GBM(rate=0.036, volatility=np.sqrt(variance / 10)), contract__fee__rate=0)) - 100
    ours, error = put_on(market, 100, 10, 30_000)
    assert abs(ours - black) < 4 * error < 0.2


@pytest.mark.parametrize(("start", "volatility"), [(0.04, 0), (0.04, 1e-5), (0.09, 0)])
def test_heston_with_a_certain_variance_is_gbm(start, volatility):
    market = vasim.Heston(rate=0.03, **dict(zip(KEYS, (start, 0.04, 1, volatility, -0.7), strict=True)))
    gbm = vasim.GBM(rate=0.03, volatility=np.sqrt(0.04 + (start - 0.04) * -np.expm1(-5) / 5))
    black = vasim.european(gbm, 100, 5, kind="put").price
    assert vasim.european(market, 100, 5, kind="put").price == pytest.approx(black, abs=1e-4)
    ours, error = put_on(market, 100, 5, 10_000)
    assert abs(ours - black) < 4 * error


def test_heston_without_any_variance_earns_the_rate():
    market = vasim.Heston(rate=0.03, **dict(zip(KEYS, (0, 0, 0, 0.5, -1), strict=True)))
    assert draw(market, 1, 12, paths=64).growth == pytest.approx(np.exp(0.03 / 12))


def test_long_steps_under_heston_are_monthly_ones_joined():
    market = vasim.Heston(rate=0.03, drift=0.07, **HESTON)
    yearly, monthly = draw(market, 5, 1), draw(market, 5, 12)
    assert yearly.growth.prod(axis=0) == pytest.approx(monthly.growth.prod(axis=0))
    assert_mean(yearly.growth.prod(axis=0), np.exp(0.35))
    assert_mean(yearly.states["variance"][1], 0.035 - 0.005 * np.exp(-1.5))


def test_shocks_have_the_stated_correlations():
    heston = {"model": "heston", **HESTONS["within Feller's condition"], "rate_correlation": 0.3}
    bonds = {"model": "gbm", "volatility": 0.05, "rate_correlation": -0.6}
    paths = draw(economy(correlation=[[1, 0.2], [0.2, 1]], equity=heston, bonds=bonds), 1, 250, paths=20_000)
    moves = [*(np.log(each[0]) for each in paths.indices), *(each[1] for each in paths.states.values())]
    assert list(paths.states) == ["short_rate", "variance.equity"]
    expected = [[1, 0.2, 0.3, -0.6], [0.2, 1, -0.6, np.nan], [0.3, -0.6, 1, 0]]
    assert np.nanmax(abs(np.corrcoef(moves)[:3] - expected)) < 0.025


def test_jumps_keep_their_own_law_and_are_joined_by_their_ranks():
    market = economy(short_rate=None, correlation=[[1, 0.7], [0.7, 1]], gbm=GBM_INDEX, vg=as_index(VG))
    gbm, vg = (each[0] for each in draw(market, 1, 12).indices)
    assert stats.spearmanr(gbm, vg).statistic == pytest.approx(6 / np.pi * np.arcsin(0.35), abs=0.015)
    assert stats.ks_2samp(vg, draw(VG.at_rate(0.02), 1, 12).growth[0]).pvalue > 0.001


def test_twin_indices_move_as_one():
    first, second = draw(economy(correlation=np.ones((2, 2)), a=GBM_INDEX, b=GBM_INDEX), 1, 12, paths=64).indices
    assert first == pytest.approx(second)


@pytest.mark.parametrize("study", [gmmb(), gmwb(), glwb(policyholder__age=90, market__initial_regime=2)])
def test_an_economy_of_one_index_is_that_index(simulate, study):
    rate = np.max(study.market.rate).item()
    alone = change(study, {"hedges": HEDGES, "market__drift": rate + 0.04})
    index = as_index(study.market) | {"risk_premium": 0.04}
    within = change(alone, {"market": {"model": "economy", "rate": rate, "indices": {"equity": index}}})
    assert vasim.price(within).value.values == pytest.approx(vasim.price(alone).value.values, abs=1e-9)
    assert simulate(within).loss.values == pytest.approx(simulate(alone).loss.values, abs=1e-4)


def test_a_moving_rate_leaves_the_indices_shocks_alone_and_a_still_one_is_the_curve():
    still, moving, certain = (
        draw(economy(short_rate=rates, equity=GBM_INDEX), 3, 12, paths=64)
        for rates in (None, RATES, RATES | {"volatility": 0})
    )
    assert moving.growth.prod(axis=0) * moving.discount[-1] == pytest.approx(
        still.growth.prod(axis=0) * still.discount[-1]
    )
    assert certain.discount[:, 0] == pytest.approx(still.discount)


def test_a_run_loses_its_price_and_replays(simulate):
    study = vasim.load_study(vasim.example("economy"), {"simulation.paths": 6000, "pricing.paths": 6000})
    study = study.override({f"market.indices.{name}.risk_premium": 0 for name in ("equity", "bonds")})
    cube, prices = simulate(study), vasim.price(study)
    assert_mean(cube.loss.values.ravel(), prices.value.item() - 100, bias=4 * prices.value_se.item())
    assert cube.vasim.replay().running_loss[-1] == pytest.approx(cube.loss.max().item())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"correlation": None}, r"market\.correlation: is required: 3 rows of 3, in the order a, b, c"),
        ({"correlation": np.eye(2)}, "must be 3 rows of 3"),
        ({"correlation": [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]}, "not positive semi-definite.*among a, b, c"),
        ({"correlation": [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]}, "symmetric, but for a and b has both 0.5 and 0"),
        ({"correlation": 0.9 * np.eye(3)}, "1 on its diagonal"),
        ({"correlation": [[1, 30, 0], [30, 1, 0], [0, 0, 1]]}, "write 0.3 for 30%"),
        (
            {"indices.a.rate_correlation": 0.8, "indices.c.rate_correlation": 0.8},
            "rate_correlation.*not positive semi-definite.*among a, c, the short rate",
        ),
        ({"indices.a": {"model": "heston", **HESTON, "rate_correlation": 0.8}}, r"a\.rate_correlation: .*at most 1"),
        ({"indices.a.drift": 0.07}, r"indices\.a\.drift: .*risk_premium"),
        ({"indices.a.volatilty": 0.2}, "did you mean 'volatility'"),
        ({"indices.a": as_index(VG) | {"theta": 5, "nu": 1}}, r"indices\.a\.theta: the index has no mean"),
        ({"short_rate.volatility": 0.8}, "write 0.008"),
    ],
)
def test_what_cannot_be_is_refused_with_its_cause(changes, message):
    study = gmmb(market=economy(correlation=np.eye(3), a=GBM_INDEX, b=GBM_INDEX, c=GBM_INDEX))
    with pytest.raises(vasim.StudyError, match=message):
        study.override({f"market.{key}": value for key, value in changes.items()})


@pytest.mark.parametrize("market", [economy(equity=GBM_INDEX), vasim.Heston(rate=0.03, **HESTON)])
def test_a_hedge_on_a_grid_or_an_optimal_holder_needs_a_simpler_model_to_price_in(simulate, market):
    assert "by regression" in str(vasim.check(gmmb(market=market, hedges=HEDGES)))
    with pytest.raises(vasim.StudyError, match="cannot look ahead"):
        vasim.price(gmmb(market=market, behaviours={"best": vasim.Optimal()}))
    cube = simulate(gmmb(market=market, hedges=HEDGES, pricing__market=vasim.GBM(rate=0.03, volatility=0.17)))
    assert "fitted" not in cube
    unhedged, hedged = cube.loss.std("path").values.ravel()
    assert hedged < 0.6 * unhedged
    assert_mean(cube.hedge_gains, 0)
