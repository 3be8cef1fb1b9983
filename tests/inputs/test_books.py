"""Books as other systems export them."""

import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
import xlwt

import vasim
from tests.helpers import GBM, GOMPERTZ, HEDGES, gmmb, gmwb, shared
from vasim.study.resolving import resolve

HEADER = ["policy", "duration", "premium", "account", "benefit_base"]
ROWS = [["P1", 2, 1000, 910.5, 1100], ["P2", 3, 2000, 2300, 2500], ["P3", 1, 500, 480, 520], ["P4", 1, 700, 650, 700]]
TABLES = {"male": GOMPERTZ, "female": GOMPERTZ | {"multiplier": 0.7}}


def csv(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.fixture
def book(tmp_path):
    def study_of(text, study=None, **keys):
        file = tmp_path / "book.csv"
        if isinstance(text, str):
            file.write_text(text)
        return (study or gmmb()).override({"book": {"file": file if isinstance(text, str) else text, **keys}})

    return study_of


def held(study):
    """All that is understood of each policy, apart from where it stands."""
    portfolio = resolve(study)[0].portfolio
    points = [portfolio.points.row(row) for row in range(portfolio.points.rows)]
    standards = [portfolio.standards[point.standard] for point in points]
    return [
        (standard.product, standard.survival, point._replace(standard=0, name="", line=0))
        for standard, point in zip(standards, points, strict=True)
    ]


@pytest.mark.parametrize(
    "rows",
    [
        [*ROWS, ["", 7, 4200, 4340.5, 4820]],
        [*ROWS, ["", "", "", 4341, ""]],
        [*ROWS, ["Gesamt", "", 4200, 4340.5, 4820]],
        [*ROWS, ["Whole book", 1.75, 4200, 4340.5, 4820]],
        [*ROWS, ["", 1.75, 1050, 1085.125, 1205]],
        [["Total", "", 4200, 4340.5, 4820], *ROWS],
        [*ROWS[:2], ["", "", 3000, 3210.5, 3600], *ROWS[2:], ["", "", 1200, 1130, 1220], ["", "", 4200, 4340.5, 4820]],
        [*ROWS, ["Exported by the night run: 4 records"]],
    ],
    ids=range(8),
)
def test_totals_and_notes_are_passed_over_aloud(book, caplog, rows):
    assert held(book(csv(HEADER, *rows))) == held(book(csv(HEADER, *ROWS)))
    assert "is passed over" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (csv(HEADER, *ROWS[1:], ["Total", "", 4200, 4340.5, 4820]), "line 5: .*not the sum of the other rows"),
        (csv(HEADER[1:], *(row[1:] for row in ROWS), [7, 4200, 4340.5, 4820]), "line 6: .*the sum of all the other"),
        (csv(HEADER, *ROWS, [4, 7, 4200, 4340.5, 4820]), "line 6: .*the sum of all the other"),
        (csv(HEADER, ROWS[0], ['"P2', 3, 1, 1, 1], *ROWS[2:]), "line 3: a quote is opened and never closed"),
    ],
    ids=range(4),
)
def test_rows_that_may_be_lost_or_counted_twice_are_refused(book, text, message):
    with pytest.raises(vasim.StudyError, match=message):
        held(book(text))


def test_round_numbers_that_happen_to_add_up_are_policies(book):
    assert len(held(book("premium\n100\n200\n300\n"))) == 3
    assert len(held(book("policy,product,premium\na,gmmb,100\nb,gmmb,100\nc,gmmb,100\nd,gmmb,300\n"))) == 4


@pytest.mark.parametrize("mark", ["#N/A", "#REF!", "-", "NA", "null", "n/a", "NaN", "?"])
def test_a_mark_in_place_of_a_value_does_not_take_the_default(book, mark):
    text = csv(HEADER, [*ROWS[0][:-1], mark])
    with pytest.raises(vasim.StudyError, match=f"line 2, column benefit_base: '{re.escape(mark)}' is not a number"):
        held(book(text))
    assert held(book(text, empty=mark)) == held(book(csv(HEADER, ROWS[0][:-1])))


def test_a_mark_is_harmless_where_the_product_has_no_such_value(book):
    assert held(book("premium,death_benefit,age\n100,NA,-\n")) == held(book("premium\n100\n"))


def workbook(path, rows, **sheets):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for name, others in sheets.items():
        sheet = book.create_sheet(name)
        for row in others:
            sheet.append(row)
    book.save(path)
    return path


def rewritten(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, change(content.decode()) if "sheet1" in name else content)
    return path


@pytest.mark.parametrize(
    "change",
    [
        lambda xml: xml.replace('ref="A1:E5"', 'ref="A1:C3"'),
        lambda xml: re.sub(r' r="\w+"', "", xml),
        lambda xml: re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x="),
        lambda xml: xml.replace("</sheetData>", '<row r="1048576"><c r="XFD1048576" s="0"/></row></sheetData>'),
        lambda xml: xml.replace("<v>2500</v>", "<f>C3*1.25</f><v>2500</v>"),
    ],
    ids=["stale dimension", "no references", "prefixes", "far formatting", "calculated formula"],
)
def test_workbooks_from_other_programs(book, tmp_path, change):
    assert held(book(rewritten(workbook(tmp_path / "b.xlsx", [HEADER, *ROWS]), change))) == held(
        book(csv(HEADER, *ROWS))
    )


def test_a_value_in_the_far_corner_of_a_workbook_is_refused_at_once(book, tmp_path):
    far = '<row r="1000000"><c r="XFD1000000"><v>1</v></c></row></sheetData>'
    file = rewritten(workbook(tmp_path / "b.xlsx", [HEADER, *ROWS]), lambda xml: xml.replace("</sheetData>", far))
    with pytest.raises(vasim.StudyError, match="too large"):
        held(book(file))


@pytest.mark.parametrize(("cell", "message"), [("=C2*1.1", "a formula without a stored"), ("#N/A", "'#N/A' is not a")])
def test_a_cell_of_a_workbook_without_a_value(book, tmp_path, cell, message):
    rows = [HEADER, [*ROWS[0][:-1], cell]]
    with xlsxwriter.Workbook(tmp_path / "zero.xlsx") as zero:  # This library stores 0 for a formula.
        sheet = zero.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
    old = xlwt.Workbook()
    sheet = old.add_sheet("Book")
    for (row, column), value in np.ndenumerate(np.array(rows, dtype=object)):
        if value != cell:
            sheet.write(row, column, value)
    sheet.write(1, 4, xlwt.Formula("C2*1.1")) if cell[0] == "=" else sheet.row(1).set_cell_error(4, "#N/A!")
    old.save(str(tmp_path / "old.xls"))
    for file in (workbook(tmp_path / "none.xlsx", rows), tmp_path / "zero.xlsx", tmp_path / "old.xls"):
        with pytest.raises(vasim.StudyError, match=f"line 2, column benefit_base: .*{message}"):
            held(book(file))


def test_a_sheet_is_chosen_by_name_or_number(book, tmp_path):
    file = workbook(tmp_path / "b.xlsx", [["Cover"]], **{"In force": [HEADER, *ROWS]})
    with pytest.raises(vasim.StudyError, match=r"2 sheets; name one with sheet = ...: 'Sheet', 'In force'"):
        held(book(file))
    assert held(book(file, sheet="in force")) == held(book(file, sheet=2)) == held(book(csv(HEADER, *ROWS)))


def test_tables_by_sex_need_the_sex(book):
    with pytest.raises(vasim.StudyError, match="has no column 'sex'"):
        held(book("premium,age,gender\n100,60,M\n", mortality=TABLES))


def test_a_book_for_life_needs_no_policyholder(book, simulate):
    contract = vasim.GLWB(premium=100, withdrawal_rate=0.05, fee={"rate": 0.01})
    text, hedges = "age,sex\n95,M\n", {"gamma": vasim.DeltaGamma(assumes="hold")}
    without = gmmb(contract=contract, book=book(text, mortality=TABLES).book, hedges=hedges, simulation__paths=20)
    alone = without.override({"book": None, "policyholder": {"age": 95, "mortality": GOMPERTZ}})
    assert vasim.price(without).value.item() == pytest.approx(vasim.price(alone).value.item())
    assert simulate(without).loss.values == pytest.approx(simulate(alone).loss.values)


DATED = pd.DataFrame(
    {
        "POL": ["A1", "A2", "A3"],
        "SX": ["M", "F", "F"],
        "ISS": pd.to_datetime(["2020-02-29", "2023-03-28", "2021-08-28"]),
        "DOB": pd.to_datetime(["1952-02-29", "1926-09-28", "1961-05-28"]),
        "MAT": pd.to_datetime(["2030-02-28", "2031-03-27", "2036-08-28"]),
        "EQ": [500.5, 0, 10],
        "FI": [400, 2300, 80],
        "GAB": [1100, 2500, 100],
        "age": [1, 2, 3],
    }
)
IN_YEARS = csv(
    ["sex", "duration", "age", "term", "account", "benefit_base"],
    ["M", 5, 68, 10, 900.5, 1100],
    ["F", 23 / 12, 96.5, 8, 2300, 2500],
    ["F", 3.5, 60.25, 15, 90, 100],
)
MAPPED = {
    "valuation_date": "2025-02-28",
    "mortality": TABLES,
    "columns": {"policy": "POL", "sex": "SX", "issue_date": "ISS", "birth_date": "DOB", "maturity_date": "MAT"}
    | {"account": {"equity": "EQ", "bonds": "FI"}, "benefit_base": "GAB"},
}


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%Y%m%d", "%d%b%Y", "serial", ".xlsx", ".parquet"]
)
def test_another_systems_headers_and_dates(book, tmp_path, form):
    file, table = tmp_path / f"dated{form if form[0] == '.' else '.csv'}", DATED.copy()
    if form == "serial":
        for name in ("ISS", "DOB", "MAT"):
            table[name] = (table[name] - pd.Timestamp("1899-12-30")).dt.days
    if form[0] == ".":
        (table.to_excel if form == ".xlsx" else table.to_parquet)(file)
    else:
        table.to_csv(file, date_format=form)
    assert held(book(file, **MAPPED)) == held(book(IN_YEARS, mortality=TABLES))


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("issue_date,account\n2020-01-01,90\n", {}, "needs a valuation_date"),
        ("issue_date,account\n01/02/2020,90\n", {"valuation_date": "2025-01-01"}, "set day_first"),
        ("issue_date,account\n2026-01-01,90\n", {"valuation_date": "2025-01-01"}, "issue_date: is after the valuation"),
        ("issue_date,account\n2010-01-01,90\n", {"valuation_date": "2025-01-01"}, "column issue_date: duration: is 15"),
        ("issue_date,duration,account\n2020-01-01,2,90\n", {"valuation_date": "2025-01-01"}, "gives duration 5.00"),
        ("AV\nlots\n", {"columns": {"account": "AV"}}, "line 2, column AV: 'lots' is not"),
        ("AV,Paid\n1,2\n", {"columns": {"account": "AV", "premium": "Payd"}}, "no column 'Payd'; did you mean 'Paid'"),
        ("AV\n1\n", {"columns": {"AV": "account"}}, 'write ours first: account = "AV"'),
        ("AV,GAB\n1,2\n", {}, r"name its own headers in \[book.columns\]"),
    ],
)
def test_dates_and_headers_that_could_be_misread(book, text, keys, message):
    with pytest.raises(vasim.StudyError, match=message):
        held(book(text, **keys))


def test_a_balance_is_what_a_gmwb_has_still_to_pay(book):
    columns = {"duration": "D", "account": "AV", "benefit_base": "GB", "balance": "LEFT"}
    mapped = held(book("D,AV,GB,LEFT\n2,150,200,160\n", gmwb(), columns=columns))
    assert mapped == held(book("duration,account,premium,benefit_base\n2,150,200,160\n", gmwb()))


def test_improvement_counts_from_each_policys_own_issue(book):
    def study(text, years, **keys):
        improved = {"soa": 987, "improvement": {"soa": 3610, "base_year": 2000, "years": years}}
        return book(text, gmmb(policyholder={"age": 60, "mortality": improved}), **keys)

    dated = held(study("issue_date,account\n2021-07-01,90\n", 0, valuation_date="2025-01-01"))
    assert dated == held(study("duration,account\n3.5,90\n", 21.5))


def test_a_term_between_steps_is_run_on_the_nearer(book, simulate, caplog):
    study = gmmb(simulation__paths=20, hedges=HEDGES)
    off = simulate(
        book("issue_date,maturity_date,account\n2024-01-01,2026-01-11,90\n", study, valuation_date="2025-01-01")
    )
    assert "the terms of 1 policies were moved" in caplog.text
    np.testing.assert_array_equal(off.loss, simulate(book("duration,term,account\n1,2,90\n", study)).loss)


@pytest.mark.slow
def test_gan_and_valdezs_rows_are_priced_and_hedged_on_the_academys_file(simulate, tmp_path):
    header, *rows = shared("data/gan_valdez/inforce_3800.csv").read_text().splitlines()
    (tmp_path / "book.csv").write_text("\n".join([header, *[row for row in rows if ",MBRP," in row][:40]]))
    columns = {"policy": "recordID", "count": "survivorShip", "sex": "gender", "benefit_base": "gbAmt"}
    columns |= {"issue_date": "issueDate", "maturity_date": "matDate", "birth_date": "birthDate"}
    columns["account"] = {f"f{number}": f"FundValue{number}" for number in range(1, 11)}
    mortality = {"male": {"soa": 1699}, "female": {"soa": 1698}}
    book = {"file": tmp_path / "book.csv", "valuation_date": "2014-06-01", "day_first": True, "columns": columns}
    market = {"model": "scenarios", "file": shared("data/academy_us_equity_cumulative.csv"), "rate": 0.05}
    changes = {"book": book | {"mortality": mortality}, "market": market, "pricing__market": GBM}
    study = gmmb(hedges=HEDGES, simulation__paths=None, **changes)
    table = pd.read_csv(tmp_path / "book.csv", parse_dates=[4, 5, 6], dayfirst=True)
    account, index = table.filter(like="FundValue").sum(axis=1), np.loadtxt(market["file"], delimiter=",")
    assert vasim.price(study).account.item() == pytest.approx(account.sum())
    # The claims again, from the file itself and the rates by year of age.
    claims = 0.0
    for row, value in zip(table.itertuples(), account, strict=True):
        months = 12 * (row.matDate.year - 2014) + row.matDate.month - 6
        age = 2014 - row.birthDate.year + (6 - row.birthDate.month) / 12
        rates = vasim.Mortality(**mortality["male" if row.gender == "M" else "female"]).rates(5)
        alive = np.interp([age, age + months / 12], 5 + np.arange(rates.size + 1), np.cumprod([1, *(1 - rates)]))
        shortfall = np.maximum(row.gbAmt - value * index[:, months] * np.exp(-0.0155 * months / 12), 0)
        claims += alive[1] / alive[0] * np.exp(-0.05 * months / 12) * shortfall
    cube = simulate(study).squeeze("behaviour")
    assert cube.claims.sel(hedge="unhedged").values == pytest.approx(claims, rel=2e-4)
    assert cube.loss.sel(hedge="delta").std() < 0.5 * cube.loss.sel(hedge="unhedged").std()
