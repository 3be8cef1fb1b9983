"""Files of yield curves."""

import numpy as np
import pandas as pd
import pytest

import vasim
from tests.helpers import gmmb, shared

TREASURY = """Date,"1 Mo","4 Mo","6 Mo","1 Yr","10 Yr","30 Yr"
03/05/2021,0.04,0.05,0.07,0.08,1.56,2.28
03/04/2021,0.03,,0.07,0.08,1.54,2.30
03/03/2021,0.04,,0.07,0.08,1.47,2.25
03/02/2021,0.04,,0.06,,1.42,2.21
03/01/2021,0.03,,0.07,0.08,1.45,2.23
"""
FED = """"Note: a staff product."

Series,Compounding Convention,Mnemonic(s)
Zero-coupon yield,Continuously Compounded,SVENYXX

Date,BETA0,SVENPY01,SVENY01,SVENY02,SVENY03,TAU1
1970-01-02,3.9,9,7.5,7.6,NA,0.3
1970-01-05,NA,NA,NA,NA,NA,NA
1970-01-06,3.9,9,7.4,7.7,7.8,0.3
"""


@pytest.fixture
def curve(tmp_path):
    def read(text, **keys):
        (tmp_path / "curve.csv").write_text(text)
        return gmmb(market__rate={"file": tmp_path / "curve.csv", **keys}).market.rate

    return read


def eiopa(file, hole=None):
    rates = [[year, 0.02 + year / 1000, -0.001] for year in range(1, 6)]
    if hole:
        rates[hole - 1][1] = None
    top = [
        ["Main menu", "Euro", "Switzerland"],
        [None, "EUR_31_12_2025_SWP_LLP_20", "CH_31_12_2025_OIS_LLP_10"],
        ["UFR", 3.3, 2.3],
        ["VA", None, None],
    ]
    with pd.ExcelWriter(file) as book:
        pd.DataFrame([["Risk-free curves"]]).to_excel(book, sheet_name="Main_Menu", header=False, index=False)
        for sheet, added in {"RFR_spot_no_VA": 0, "RFR_spot_with_VA": 0.002}.items():
            rows = [[year, euro and euro + added, franc] for year, euro, franc in rates]
            pd.DataFrame(top + rows).to_excel(book, sheet_name=sheet, header=False, index=False, startrow=1, startcol=1)
    return file


def test_the_treasurys_par_yields(curve, caplog):
    terms, rates, kind, *_ = curve(TREASURY, date="2021-03-05").rates()
    assert (terms, kind) == (pytest.approx([1 / 12, 1 / 3, 0.5, 1, 10, 30]), "par")
    assert rates == pytest.approx([0.0004, 0.0005, 0.0007, 0.0008, 0.0156, 0.0228])
    assert not caplog.text
    assert len(curve(TREASURY, date="2021-03-04").rates().terms) == 5
    assert "made without the terms '4 Mo'" in caplog.text


def test_the_feds_zero_rates(curve):
    assert curve(FED, date="1970-01-06").rates()[:3] == ((1, 2, 3), pytest.approx([0.074, 0.077, 0.078]), "zero")
    assert curve(FED, date="1970-01-02").rates().terms == (1, 2)


def test_eiopas_rates_are_compounded_yearly(tmp_path):
    file = eiopa(tmp_path / "rfr.xlsx")
    assert vasim.Curve(file=file, column="Euro").discounting().discount(3) == pytest.approx(1.023**-3)
    assert vasim.Curve(file=file, column="eur", sheet="RFR_spot_with_VA").discounting().discount(3) == pytest.approx(
        1.025**-3
    )
    assert vasim.Curve(file=file, column="CH", date="2025-12-31").discounting().discount(9) == pytest.approx(0.999**-9)
    for keys, message in [
        ({}, "name one with column.*'Euro', 'Switzerland'"),
        ({"column": "Euro", "date": "2026-01-31"}, "curves of 2025-12-31"),
    ]:
        with pytest.raises(ValueError, match=message):
            vasim.Curve(file=file, **keys)
    with pytest.raises(ValueError, match="line 8: the curve has a gap at the term 3"):
        vasim.Curve(file=eiopa(tmp_path / "hole.xlsx", hole=3), column="Euro")


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("term,zero\n0.5,0.02\n10,0.03\n", {}),
        ("Our curve\n\nTenor;Spot rate\n10Y;3,0%\n6M;2,0%\n", {}),
        (",Maturity (months),Zero rate (%)\n0,6,2\n1,120,3\n", {}),
        ("years,low,high\n0.5,2,4\n10,3,5\n", {"column": "low", "values": "zero", "percent": True}),
        ("date,6M,10Y\n2024-01-30,0.01,0.01\n2024-01-31,0.02,0.03\n", {"date": "2024-01-31", "values": "zero"}),
    ],
)
def test_a_table_of_ones_own(curve, text, keys):
    assert curve(text, **keys).rates()[:3] == ((0.5, 10), pytest.approx([0.02, 0.03]), "zero")


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (TREASURY, {}, "from 2021-03-01 to 2021-03-05; choose one with date = 2021-03-05"),
        (TREASURY, {"date": "2021-03-02"}, "line 5: the curve has a gap at the term 1 Yr"),
        (TREASURY, {"date": "2022-03-02"}, "no curve on 2022-03-02; its dates run from"),
        (TREASURY + "03/05/2021,1,1,1,1,1,1\n", {"date": "2021-03-05"}, "on both line 2 and line 7"),
        ("Date,1 Yr,10 Yr\n2021-03-05,0.04,0.045\n", {}, "look like decimals, though such a file is in percent"),
        (FED, {"date": "1970-01-04"}, "the last before it is 1970-01-02"),
        (FED, {"date": "1970-01-05"}, "may be a holiday"),
        (FED, {"date": "1970-01-06", "values": "par"}, "leave values out"),
        ("term,zero\n1,4.5\n2,4.2\n", {}, "look like percent; set percent = true"),
        ("term,zero\n1,0.04\n2,\n3,0.04\n", {}, "line 3: the curve has a gap at the term 2"),
        ("term,zero\n1,0.04\n1,0.05\n", {}, "two rates for the term of 1 years"),
        ("term,rate\n1,0.04\n2,0.05\n", {}, 'set values = "zero"'),
        ("term,zero\n12,0.04\n360,0.05\n", {}, "if terms are months, say so"),
        ("scenario,month,.25\n1,0,0.04\n1,1,0.04\n", {}, 'go only with model = "scenarios"'),
    ],
)
def test_what_is_unclear_is_refused(curve, text, keys, message):
    with pytest.raises(vasim.StudyError, match=message):
        curve(text, **keys)


def test_a_cube_keeps_its_curve(simulate, curve):
    cube = simulate(gmmb(market__rate=curve(TREASURY, date="2021-03-05"), simulation__paths=10))
    assert cube.vasim.replay().running_loss[-1] == pytest.approx(cube.loss.max().item())


def test_the_publishers_own_files():
    treasury = vasim.Curve(file=shared("data/curves/us_treasury_par_2023.csv"), date="2023-09-01").discounting()
    assert [treasury.par_yield(term, 2) for term in (1 / 12, 2, 30)] == pytest.approx([0.0551, 0.0487, 0.0429])
    # The Fed publishes the par yields of its curve too, which only the interpolation between years can miss.
    fed = vasim.Curve(file=shared("data/curves/fed_gsw_four_rows.csv"), date="2026-10-30").discounting()
    assert [fed.par_yield(term, 2) for term in (10, 30)] == pytest.approx([0.049500, 0.053478], abs=1e-5)
    euro = vasim.Curve(file=shared("data/curves/EIOPA_RFR_20260630_Term_Structures.xlsx"), column="Euro").discounting()
    assert euro.discount(np.array([2.0, 150])) == pytest.approx([1.02607**-2, 1.03255**-150])
