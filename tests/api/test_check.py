"""What `vasim check` shows, and the warnings and remedies for a study's slips."""

import csv
import json
import logging
import pickle
import time

import numpy as np
import pytest
from typer.testing import CliRunner

import vasim
from tests.annuity.studies import annuity
from tests.helpers import GBM, glwb, gmmb
from tests.interface import STUDY
from vasim.cli.app import app
from vasim.core import progress

BOOK = """
policyholder = { age = 60, mortality = { soa = 987 } }
book.file = "book.csv"
book.valuation_date = 2025-01-01
book.columns = { policy = "ID", count = "N", issue_date = "ISS", account = { a = "F1", b = "F2" } }
"""


@pytest.fixture
def dated_book(tmp_path):
    (tmp_path / "book.csv").write_text("ID,N,ISS,F1,F2,AGENT\nx,2,2024-01-01,60,40,Ann\ny,1,2024-07-01,10,40,Bo\n")
    (tmp_path / "study.toml").write_text(STUDY + BOOK)
    return tmp_path / "study.toml"


def found(study):
    return {item: text for _, item, text in vasim.check(study).findings}


def test_a_books_rows_totals_columns_and_defaults(dated_book):
    said = found(dated_book)
    assert said["rows"] == "2, on lines 2 to 3"
    assert said["total account"].startswith("250.00;")
    assert "account = F1 + F2" in said["columns used"]
    assert said["columns passed over"] == "AGENT"
    assert said["default age"].startswith("2 of 2 rows")
    assert "RP-2000" in said["table"]
    assert said["duration"] == "0.50 to 1.00 years"


def test_the_command_prints_the_same_and_computes_nothing(dated_book, monkeypatch):
    monkeypatch.setattr("vasim.pricing.grid.induction._Induction", None)
    printed = CliRunner().invoke(app, ["check", str(dated_book), "--json"]).stdout
    assert {record["item"]: record["text"] for record in json.loads(printed)} == found(dated_book)
    assert "total account" in CliRunner().invoke(app, ["check", str(dated_book)]).stdout


def test_a_dated_book_is_stored_and_travels(dated_book, tmp_path):
    study = vasim.load_study(dated_book)
    assert pickle.loads(pickle.dumps(study)) == study
    cube = vasim.run(study, tmp_path / "cube.zarr")
    assert json.loads(cube.attrs["study"])["book"]["valuation_date"] == "2025-01-01"
    assert vasim.run(dated_book, tmp_path / "cube.zarr").equals(cube)
    assert vasim.report(cube, tmp_path / "report.html").exists()


def test_a_scenario_files_shape_mean_and_volatility(tmp_path):
    moves = np.random.default_rng(1).normal(0.05 / 4 - 0.02 / 4, 0.1, (4000, 40))
    header = ",".join(f"Q{quarter}" for quarter in range(1, 41))
    np.savetxt(tmp_path / "paths.csv", np.exp(moves), delimiter=",", header=header, comments="")
    market = {"model": "scenarios", "file": tmp_path / "paths.csv", "rate": 0.03}
    said = found(gmmb(market=market, pricing__market=GBM, simulation={"steps_per_year": 4}))
    assert said["shape"] == "4,000 scenarios of 40 periods, 4 a year: 10 years"
    assert float(said["volatility"].split("%")[0]) == pytest.approx(20, abs=0.1)
    assert float(said["mean return"].split("%")[0]) == pytest.approx(100 * np.expm1(0.05), abs=0.3)


def test_the_time_grows_with_the_paths():
    small, large = (vasim.check(gmmb(simulation__paths=paths)).seconds for paths in (10**6, 10**7))
    assert large == pytest.approx(10 * small, rel=0.2)
    assert vasim.check(gmmb(simulation=None)).seconds is None


ROLL_UP = {"rollup_rate": 0.05, "rollup_until_withdrawal": True}
INCOME = {"glwb": {"type": "lifetime_withdrawal", "withdrawal_rate": 0.05, "base": ROLL_UP}}
BRIEF = {"simulation__horizon": 2, "pricing": {"engine": "monte_carlo", "paths": 200}}


@pytest.mark.parametrize(
    ("study", "warning"),
    [
        (glwb(behaviours__hold={"type": "static", "deferral": 70}), "deferral: is 70 years from issue"),
        (gmmb(behaviours__hold={"type": "lapse", "rate": 1}), "rate: 1 is 100%"),
        (gmmb(behaviours__hold={"type": "lapse", "rate": [0.1, 1]}), "rate: 1 is 100%"),
        (gmmb(contract__fee__rate=0.5), "fee.rate: 0.5 is 50%"),
        (gmmb(hedges={"delta": vasim.Delta(assumes="hold", cost=0.03)}), "cost: 0.03 is 3%"),
        (gmmb(policyholder={"age": 60, "mortality": {"soa": 2581, "improvement": {"soa": 2583}}}), "has no years"),
        (annuity(INCOME, behaviours__hold__utilisation=0.8, **BRIEF), "set full_when_empty"),
        (annuity(INCOME, behaviours__hold__excess_rate=0.01, **BRIEF), "ends the roll-up for them all"),
    ],
    ids=range(8),
)
def test_a_likely_slip_gets_a_warning(study, warning, caplog):
    assert warning in str(vasim.check(study))
    caplog.clear()
    vasim.price(study)
    assert warning in caplog.text


def test_an_ordinary_study_gets_no_warning(caplog):
    with caplog.at_level(logging.WARNING):
        vasim.check(glwb(behaviours__hold={"type": "lapse", "rate": 0.05, "deferral": 5}))
        behaviours = {
            "few": {"type": "static", "excess_rate": 0.1},
            "most": {"type": "static", "utilisation": 0.8, "full_when_empty": False},
            "all": {"type": "mix", "weights": {"few": 0.1, "most": 0.9}},
        }
        mortality = {"soa": 987, "improvement": {"soa": 2583, "years": 0}}
        vasim.check(annuity(INCOME, behaviours=behaviours, policyholder__mortality=mortality, **BRIEF))
    assert not caplog.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"contract.fee.rate": "1.35%"}, r"not '1\.35%'; write 0\.0135$"),
        ({"market.volatility": "20 %"}, r"not '20 %'; write 0\.2$"),
        ({"behaviours.hodl.deferral": 1}, "behaviours.hodl: is not in the study.*did you mean 'hold'"),
        ({"behaviours.hold": {"type": "lapse", "rate": 5}}, r"\A[^\n]*write 0\.05 for 5%\Z"),
        ({"policyholder": {"age": 60, "mortality": {"soa": "2012 IAM"}}}, "identity at mort.soa.org"),
    ],
    ids=range(5),
)
def test_a_mistake_comes_with_its_remedy(changes, message):
    with pytest.raises(vasim.StudyError, match=message):
        gmmb().override(changes)


def test_a_study_in_place_of_a_cube_or_an_annuity_over_one_period_points_to_run():
    with pytest.raises(vasim.CubeError, match="vasim run"):
        vasim.summary(vasim.example("gmmb_lapse"))
    with pytest.raises(vasim.StudyError, match="vasim run"):
        vasim.hedge_period(annuity(INCOME, hedges={"delta": vasim.Delta(assumes="hold")}), "delta")


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        (r'book.file = "C:\Users\me\book.csv"', "use single quotes"),
        ("name = \u201cMine\u201d", "curly quotes"),
        ("pricing.tolerance = 1%", "write 0.03 for 3%"),
        ("pricing.engine = pde", "text needs quotes"),
        ("pricing.tolerance = 0,001", "with a point"),
    ],
)
def test_a_slip_in_a_study_file_is_shown_with_its_remedy(tmp_path, line, remedy):
    (tmp_path / "study.toml").write_text(f"{line}\n{STUDY}", "utf-8")
    with pytest.raises(vasim.StudyError, match=remedy) as raised:
        vasim.load_study(tmp_path / "study.toml")
    assert "line 1" in str(raised.value)
    assert line in str(raised.value)


def test_a_windows_path_that_is_valid_toml_is_explained_too(tmp_path):
    (tmp_path / "study.toml").write_text(f'book.file = "files\\new\\book.csv"\n{STUDY}')
    with pytest.raises(vasim.StudyError, match="single quotes"):
        vasim.load_study(tmp_path / "study.toml")


def test_all_bad_keys_are_reported_at_once(tmp_path):
    text = STUDY.replace("premium", "premiun").replace("volatility", "vol").replace("paths = 100", "paths = -1")
    (tmp_path / "study.toml").write_text(text + "hedge = 1")
    with pytest.raises(vasim.StudyError) as raised:
        vasim.load_study(tmp_path / "study.toml")
    for key in ("contract.premiun", "market.vol", "simulation.paths", "hedge"):
        assert f"{key}:" in str(raised.value)


@pytest.mark.parametrize("delimiter", [";", "\t", ","])
def test_no_cell_of_an_export_is_a_formula_under_any_delimiter(tmp_path, delimiter):
    name = f"x{delimiter}=1+1{delimiter}"
    file = vasim.export(vasim.price(gmmb(behaviours={name: vasim.Static()})), tmp_path / "prices.csv")
    with file.open(encoding="utf-8-sig", newline="") as text:
        cells = [cell for row in csv.reader(text, delimiter=delimiter) for cell in row]
    assert any("1+1" in cell for cell in cells)
    assert not any(cell.lstrip('" ').startswith("=") for cell in cells)


def test_a_wait_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE_SECONDS", 0)
    printed = ""
    with progress.DISPLAY.showing(), progress.working("Reading"), progress.working("row", 8) as rows:
        rows.done = 3
        for _ in range(600):
            printed += capsys.readouterr().err
            if printed:
                break
            time.sleep(0.1)
    assert printed.startswith("Reading: row 3 of 8")
