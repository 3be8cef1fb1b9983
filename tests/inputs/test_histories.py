"""One history in the layout of each of its publishers."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import xlwt

import vasim

DAYS = pd.bdate_range("2021-01-04", periods=80, name="Date")
MONTHS = pd.date_range("1999-01-01", periods=80, freq="MS")
RETURNS = np.random.default_rng(4).normal(0.005, 0.03, 79).round(4)
PRICES = 100 * np.cumprod([1, *(1 + RETURNS)])
UNADJUSTED = PRICES * np.where(np.arange(80) < 40, 2, 1)


def read(tmp_path, text, **keys):
    (tmp_path / "h.csv").write_text(text)
    return vasim.History(file=tmp_path / "h.csv", rate=0.03, **keys).prices()


def daily(columns):
    return pd.DataFrame(columns, DAYS).to_csv()


@pytest.mark.parametrize(
    "adjusted",
    [
        "Adj Close",
        "adjusted",
        "Adj. Close",
        "adjClose",
        "close_adj",
        "SPY.Adjusted",
        "5. adjusted close",
        "Adj Close**",
    ],
)
def test_of_two_closes_the_adjusted_one_is_used(tmp_path, adjusted):
    columns = {"Adj. Open": UNADJUSTED, "Close": UNADJUSTED, "Unadjusted Close": UNADJUSTED, adjusted: PRICES}
    assert read(tmp_path, daily(columns | {"adjVolume": 5.0, "Adj Factor": 2.0})).levels == pytest.approx(PRICES)


def test_two_closes_that_cannot_be_told_apart_are_refused(tmp_path):
    with pytest.raises(ValueError, match=r"choose from 'Close', 'Close \(corr.\)'"):
        read(tmp_path, daily({"Close": UNADJUSTED, "Close (corr.)": PRICES}))


@pytest.mark.parametrize("holiday", [".", "", "null", "#N/A"])
def test_fred_lists_holidays(tmp_path, holiday):
    cells = [holiday if at in (0, 10, 11, 79) else str(price) for at, price in enumerate(PRICES)]
    found = read(tmp_path, pd.DataFrame({"SP500": cells}, DAYS.rename("observation_date")).to_csv())
    assert found.levels == pytest.approx(np.delete(PRICES, [0, 10, 11, 79]))


@pytest.mark.parametrize("levels", [("Price", "Ticker"), ("Ticker", "Price")])
def test_yfinance_has_three_rows_of_headers(tmp_path, levels):
    def download(*tickers):
        columns = {("Close", each): UNADJUSTED for each in tickers} | {("Adj Close", each): PRICES for each in tickers}
        return pd.DataFrame(columns, DAYS).rename_axis(columns=["Price", "Ticker"]).reorder_levels(levels, axis=1)

    assert read(tmp_path, download("LOW").to_csv()).levels == pytest.approx(PRICES)
    with pytest.raises(ValueError, match="name the index's column"):
        read(tmp_path, download("ABC", "XYZ").to_csv())
    column = "Adj Close XYZ" if levels[0] == "Price" else "XYZ Adj Close"
    assert read(tmp_path, download("ABC", "XYZ").to_csv(), column=column).levels == pytest.approx(PRICES)


def french(header, *tables):
    text = "This file was made up for a test, using the 202401 layout.\nMissing data are -99.99 or -999.\n"
    for title, dates, rows in tables:
        lines = (f"{date}," + ",".join(f"{each:8.2f}" for each in row) for date, row in zip(dates, rows, strict=False))
        text += "\n".join(["", title, header, *lines, ""])
    return text + "\nCopyright 2024 Nobody, and Nobody Else\n"


YEARS, YEAR_MONTHS = range(1999, 2005), MONTHS.strftime("%Y%m")
FACTORS = french(
    ",Mkt-RF,SMB,RF",
    ("", YEAR_MONTHS, [(100 * each - 0.2, 1, 0.2) for each in RETURNS]),
    (" Annual Factors: January-December ", YEARS, [(7, 1, 2), (-9, 1, 2)] * 3),
)


@pytest.mark.parametrize("text", [FACTORS, FACTORS.replace(",", " ")], ids=["csv", "txt"])
def test_kenneth_frenchs_factors(tmp_path, caplog, text):
    found = read(tmp_path, text)
    assert 100 * found.levels == pytest.approx(PRICES)
    assert np.array_equal(found.dates, MONTHS)
    assert "holds 2 tables, and the first is used" in caplog.text
    yearly = read(tmp_path, text, table="annual")
    assert (yearly.levels[:3].tolist(), str(yearly.dates[-1])) == (pytest.approx([1, 1.09, 1.09 * 0.93]), "2005-01-01")


def test_his_portfolios_as_they_are_downloaded(tmp_path):
    text = french(
        ",Lo 30,Hi 30",
        ("  Average Value Weight Returns -- Monthly", YEAR_MONTHS, [(1, 2)] * 79),
        ("  Average Equal Weighted Returns -- Monthly", YEAR_MONTHS, [(1, 100 * each) for each in RETURNS]),
    )
    with zipfile.ZipFile(file := tmp_path / "Portfolios_CSV.zip", "w") as archive:
        archive.writestr("Portfolios.CSV", text)
    found = vasim.calibrate(file, "gbm", table="equal", column="Hi 30").market
    assert found.volatility == pytest.approx(np.log1p(RETURNS).std() * 12**0.5, rel=1e-3)


def test_shillers_workbook(tmp_path, caplog):
    rows = [
        ["Stock Market Data"],
        ["", "S&P", "", "", "Price", "Date  ", "Real", "Total Return"],
        ["Date", "P", "D", "E", "CPI", "Fraction", "Price", "Price"],
        *(
            [month.year + month.month / 100, price, 1, 2, 9, 1, 7, 8]
            for month, price in zip(MONTHS, PRICES, strict=True)
        ),
        ["", "The last price is the close of Aug 4", "", "", "CPI estimated"],
    ]
    book = xlwt.Workbook()
    book.add_sheet("Disclaimer").write(0, 0, "No warranty")
    sheet = book.add_sheet("Data")
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(str(file := tmp_path / "ie_data.xls"))
    with pytest.raises(vasim.StudyError, match=r"2 sheets; name one with sheet = ...: 'Disclaimer', 'Data'"):
        vasim.calibrate(file, "gbm")
    found = vasim.History(file=file, sheet="Data", rate=0.03).prices()
    assert found.levels == pytest.approx(PRICES)
    assert np.array_equal(found.dates, MONTHS)
    assert "leaves out dividends" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        pd.Series(PRICES, DAYS.rename(None)).to_csv(),
        pd.DataFrame({"day": DAYS.strftime("%d%b%Y"), "PX_LAST": PRICES, "PX_VOLUME": 3.5}).to_csv(),
        pd.DataFrame({"Close/Last": PRICES, "Open": 1.0}, DAYS.tz_localize("US/Eastern")).to_csv(),
        daily({"close": PRICES}).replace("2021-02-01", "Date,close\n2021-02-01"),
    ],
    ids=["pandas", "SAS dates", "time zones", "two pages"],
)
def test_other_layouts(tmp_path, text):
    found = read(tmp_path, text)
    assert found.levels == pytest.approx(PRICES)
    assert np.array_equal(found.dates, DAYS)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("2021-02-01", "", "line 22, column date: is empty"), ("2021-02-01", "2021-02-31", "line 22.*is not a date")],
)
def test_a_bad_date_does_not_end_the_table(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, daily({"close": PRICES}).replace(old, new))


def test_a_missing_return_is_no_holiday(tmp_path):
    with pytest.raises(ValueError, match="line 7, column r: is empty"):
        read(tmp_path, daily({"r": [*RETURNS[:5], None, *RETURNS[5:]]}), values="returns")


@pytest.mark.parametrize("steps_per_year", [1, 12, 52])
def test_a_backtest_meets_each_anniversary_across_leap_days(tmp_path, steps_per_year):
    days = pd.date_range("2018-11-01", "2025-04-01", name="date")
    pd.Series(1000.0 + np.arange(days.size), days, name="close").to_csv(file := tmp_path / "h.csv")
    history = vasim.History(file=file, rate=0.03)
    count = history.available(steps_per_year, 5 * steps_per_year)
    assert days[count - 1] == pd.Timestamp("2020-04-01")
    reached = history.levels(np.arange(count), steps_per_year, 5 * steps_per_year)[0][::steps_per_year] - 1000
    for year, numbers in enumerate(reached.astype(int)):
        assert np.array_equal(days[numbers], days[:count] + pd.DateOffset(years=year))
