"""Calibration recovers known parameters, from quotes that QuantLib made and from simulated histories."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import vasim
from tests.helpers import gmmb
from tests.markets import quantlib
from tests.markets.test_economy import CURVES, HESTON, HESTONS
from vasim.inputs import files
from vasim.inputs.quotes import read_option_quotes, read_swaption_quotes
from vasim.inputs.tables import Source


def surface(heston, curve):
    rates = quantlib.curve(**CURVES[curve])
    rows = []
    for years in (0.4, 1, 3, 10):
        discount = rates.discount(years)
        for strike in (80, 90, 100, 110, 120):
            price = quantlib.heston_put(rates, heston, strike, years)
            deviation = ql.blackFormulaImpliedStdDev(
                ql.Option.Put, strike, 100 / discount, price, discount, 0, 0.2, 1e-12
            )
            rows.append((years, strike, deviation / np.sqrt(years)))
    return pd.DataFrame(rows, columns=["expiry", "strike", "volatility"])


@pytest.mark.parametrize(
    ("heston", "curve"), list(zip(HESTONS.values(), ["rising", "negative", "rising"], strict=True))
)
def test_heston_from_implied_volatilities(tmp_path, heston, curve):
    surface(heston, curve).to_csv(tmp_path / "quotes.csv", index=False)
    fit = vasim.calibrate(tmp_path / "quotes.csv", "heston", rate=CURVES[curve], spot=100)
    assert fit.market.law._asdict() == pytest.approx(heston, rel=1e-3)
    assert abs(fit.quotes.fitted - fit.quotes.quoted).max() < 1e-5
    assert gmmb(**tomllib.loads(fit.toml())).market.rate == vasim.Curve(**CURVES[curve])


def test_noisy_quotes_on_an_index_with_dividends(tmp_path):
    quotes = surface(HESTON, "rising")
    quotes["strike"] *= np.exp(-0.02 * quotes["expiry"]) / 100
    quotes["volatility"] += np.random.default_rng(1).normal(0, 0.001, len(quotes))
    quotes.to_csv(tmp_path / "quotes.csv", index=False)
    fit = vasim.calibrate(tmp_path / "quotes.csv", "heston", rate=CURVES["rising"], dividend=0.02)
    assert fit.market.law._asdict() == pytest.approx(HESTON, rel=0.1)
    assert (fit.quotes.fitted - fit.quotes.quoted).std() == pytest.approx(0.001, rel=0.5)


@pytest.mark.parametrize(("curve", "quotes"), [("rising", "normal"), ("negative", "normal"), ("rising", "lognormal")])
@pytest.mark.parametrize(
    "short_rate", [{"reversion": 0.03, "volatility": 0.006}, {"reversion": 0.25, "volatility": 0.012}]
)
def test_hull_white_from_swaptions(tmp_path, curve, quotes, short_rate):
    rates = quantlib.curve(**CURVES[curve])
    table = pd.DataFrame(index=["2Y", "4Y", "12Y"], columns=["1Y", "5Y", "15Y"], dtype=float)
    for expiry in (2, 4, 12):
        for tenor in (1, 5, 15):
            forward = quantlib.payer_swaption(rates, expiry, tenor, 0.01).underlying().fairRate()
            swaption = quantlib.hull_white_swaption(rates, short_rate, expiry, tenor, forward)
            kind, guess = (ql.Normal, 0.01) if quotes == "normal" else (ql.ShiftedLognormal, 0.2)
            implied = swaption.impliedVolatility(swaption.NPV(), rates, guess, 1e-10, 200, 1e-7, 4.0, kind)
            table.loc[f"{expiry}Y", f"{tenor}Y"] = implied * (1e4 if quotes == "normal" else 100)
    table.to_csv(tmp_path / "quotes.csv")
    fit = vasim.calibrate(tmp_path / "quotes.csv", "hull_white", rate=CURVES[curve], quotes=quotes)
    fitted = tomllib.loads(fit.toml())["market"]["short_rate"]
    assert fitted.pop("model") == "hull_white"
    assert fitted == pytest.approx(short_rate, rel=1e-3)


@pytest.fixture
def source(tmp_path):
    def write(text):
        (tmp_path / "quotes.csv").write_text(text)
        return Source(files.read(tmp_path / "quotes.csv"))

    return write


@pytest.mark.parametrize(
    ("text", "spot"),
    [
        ("expiry,strike,volatility\n0.5,0.9,0.22\n0.5,1,0.2\n2,0.9,0.21\n", None),
        ("Quotes\nStrike;Maturity (months);Implied vol\n4500;6;22,0\n5000;6;20,0\n4500;24;21,0\n", 5000),
        ("spot,term,strike,iv\n50,6M,45,22%\n50,6M,50,20%\n50,2Y,45,21%\n", None),
        ("expiry,90%,100%\n6M,22,20\n2Y,21,\n", None),
        ("100%,Expiry,90%,source\n20,6M,22,bank\n,2Y,21,bank\n", None),
        ("strike,0.5,2\n90,0.22,0.21\n100,0.2,NA\n", 100),
        (",6M,2Y\n0.9,0.22,0.21\n1,0.2,\n", None),
    ],
)
def test_each_layout_of_implied_volatilities(source, text, spot):
    quotes = sorted(zip(*read_option_quotes(source(text), None, spot)[:3], strict=True))
    assert np.array(quotes) == pytest.approx(np.array([[0.5, 0.9, 0.22], [0.5, 1, 0.2], [2, 0.9, 0.21]]))


@pytest.mark.parametrize(
    "text",
    [
        "expiry,tenor,volatility\n1,10,0.008\n0.25,2,0.007\n",
        "Option term,Swap term,Normal vol (bp)\n1Y,10Y,80\n3M,2Y,70\n",
        "Normal volatilities in percent\nexpiry/tenor,10Y,2Y\n1Y,0.8,\n3M,,0.7\n",
        "tenor/expiry,1Y,3M\n10Y,0.008,\n2Y,,0.007\n",
    ],
)
def test_each_layout_of_swaptions(source, text):
    quotes = read_swaption_quotes(source(text), None, None)
    assert np.array([quotes.expiries, quotes.tenors, quotes.volatilities]) == pytest.approx(
        np.array([[1, 0.25], [10, 2], [0.008, 0.007]])
    )


@pytest.mark.parametrize(
    ("model", "text", "keys", "message"),
    [
        ("heston", "expiry,strike,vol\n1,4500,0.2\n", {}, "give the level of the index as spot"),
        ("heston", "expiry,strike,vol\n1,1,0.2\n2,1,\n", {}, "line 3: the volatility is empty"),
        ("heston", "expiry,strike,vol\n1,1,20\n2,1,21\n3,1,0.2\n", {}, "line 4: .* not in percent like the others"),
        ("heston", "expiry,strike,vol\n2027-06-18,1,0.2\n", {}, "not a length of time"),
        ("heston", "expiry,strike,bid vol,ask vol\n1,1,0.2,0.21\n", {}, "name one with column"),
        ("heston", "expiry,0.8,0.9,1,1.1,1.2\n1,0.2,0.2,0.2,0.2,0.2\n", {}, "at two terms and three strikes"),
        ("heston", "date,close\n2020-01-02,1\n", {}, "needs the columns expiry, strike and volatility"),
        ("heston", "x", {"quotes": "normal"}, "quotes does not apply to a heston fit"),
        ("heston", "x", {"rate": {"terms": [1], "zero": [4]}}, r"rate\.zero\[1\]: .*write 0.04"),
        ("hull_white", "expiry,tenor,vol\n1,5,25\n2,5,24\n", {}, 'set quotes = "normal" or "lognormal"'),
        (
            "hull_white",
            "expiry,tenor,black vol\n1,5,25\n2,5,24\n",
            {"rate": -0.01},
            "need swap rates and strikes above 0",
        ),
    ],
)
def test_quotes_that_are_unclear_are_refused(source, model, text, keys, message):
    with pytest.raises(vasim.StudyError, match=message):
        vasim.calibrate(source(text).file.path, model, **keys)


@pytest.mark.parametrize("in_one_file", [True, False])
def test_an_economy_and_its_funds_from_histories(tmp_path, in_one_file):
    draw = np.random.default_rng(1)
    volatilities, correlation = np.array([0.18, 0.05, 0.22]), np.array([[1, -0.2, 0.7], [-0.2, 1, 0], [0.7, 0, 1]])
    shocks = draw.multivariate_normal(np.zeros(3), correlation, 52 * 100)
    growth = np.exp((0.06 - volatilities**2 / 2) / 52 + volatilities * shocks / np.sqrt(52))
    fund = growth @ [0.6, 0.4, 0] * np.exp((-0.01 - 0.02**2 / 2) / 52 + draw.normal(0, 0.02 / np.sqrt(52), len(growth)))
    dates = pd.date_range("1920-01-02", periods=len(growth), freq="7D", name="date")
    table = pd.DataFrame(
        np.column_stack([growth, fund]).cumprod(axis=0), dates, ["equity", "bonds", "small caps", "mixed"]
    )
    if in_one_file:
        table.to_csv(prices := tmp_path / "all.csv")
    else:
        prices = [tmp_path / f"{name}.csv" for name in table]
        for late, (file, name) in enumerate(zip(prices, table, strict=True)):
            table[name][late:].rename("close").to_csv(file)

    fit = vasim.calibrate(prices, "economy", rate=0.02, funds="mixed")
    study = gmmb(**tomllib.loads(fit.toml()))
    indices = study.market.indices
    assert list(indices) == ["equity", "bonds", "small caps"]
    assert [index.volatility for index in indices.values()] == pytest.approx(volatilities, rel=0.03)
    assert (abs(np.array([index.risk_premium for index in indices.values()]) - 0.04) < 3 * volatilities / 10).all()
    assert np.array(study.market.correlation) == pytest.approx(correlation, abs=0.04)
    mixed = study.funds["mixed"]
    assert [mixed.indices.get(name, 0) for name in indices] == pytest.approx([0.6, 0.4, 0], abs=0.01)
    assert (mixed.fee, mixed.tracking_error) == (pytest.approx(0.01, abs=0.006), pytest.approx(0.02, rel=0.03))
    with pytest.raises(vasim.StudyError, match="did you mean 'mixed'"):
        vasim.calibrate(prices, "economy", funds="mixd")
