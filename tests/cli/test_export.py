"""Every table goes to CSV, Parquet and Excel, with the very records that --json prints."""

import json
from functools import partial

import openpyxl
import pandas as pd
import pyarrow.parquet
import pytest
import typer

import vasim
from vasim.cli.app import app

FEW = ["--set", "simulation.paths=200", "--set", "simulation.steps_per_year=12", "--set", "pricing.paths=2048"]
WITHOUT_A_TABLE = {"example", "check", "status", "report", "calibrate", "synthetic-book"}
READERS = {".csv": pd.read_csv, ".parquet": pd.read_parquet, ".xlsx": partial(pd.read_excel, engine="openpyxl")}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def test_every_command_that_prints_a_table_has_the_option():
    commands = typer.main.get_command(app).commands
    without = {name for name, each in commands.items() if not any("--export" in option.opts for option in each.params)}
    assert without == WITHOUT_A_TABLE


@pytest.mark.parametrize("suffix", [slow(".csv"), ".parquet", slow(".xlsx")])
@pytest.mark.parametrize(
    "call",
    [
        "price gmmb_lapse",
        "design gmmb_lapse --set sweep={}",
        "scenarios lapse_stress",
        slow("scenarios lapse_stress --martingale"),
        slow("cashflows lapse_stress"),
        slow("greeks lapse_stress"),
        slow("hedge gmwb_levy"),
        slow("stress lapse_stress"),
        slow("stress lapse_stress --market"),
        slow("stress lapse_stress --reverse value=100.2"),
        slow("reserve lapse_stress"),
        slow("reserve lapse_stress --worst 2"),
        slow("trace retail_glwb"),
    ],
)
def test_a_file_has_the_records(command, tmp_path, call, suffix):
    name, example, *options = call.split()
    file = tmp_path / f"table{suffix}"
    printed = pd.DataFrame(
        json.loads(command(name, vasim.example(example), *options, *FEW, "--json", "--export", file).out)
    )
    written = READERS[suffix](file)
    assert list(written) == list(printed)
    for column in printed:
        if pd.api.types.is_numeric_dtype(written[column]):
            assert written[column].tolist() == pytest.approx(printed[column].astype(float).tolist(), nan_ok=True)
        else:
            assert written[column].fillna("").tolist() == printed[column].fillna("").tolist()


def test_a_workbook_is_formatted_and_says_what_was_run(command, tmp_path):
    study = [vasim.example("lapse_stress"), "--set", "name='=1+1'"]
    command("price", *study, "--export", tmp_path / "prices.xlsx")
    results, about = openpyxl.load_workbook(tmp_path / "prices.xlsx").worksheets
    first = {header.value: cell for header, cell in zip(results[1], results[2], strict=True)}
    assert results.freeze_panes == "A2"
    assert (first["fee"].number_format, first["value"].number_format) == ("0.0000%", "#,##0.000")
    assert results.column_dimensions["A"].width > max(len(cell.value) for cell in results["A"])
    said = {key.value: value for key, value in about.iter_rows()}
    assert (said["study"].value, said["study"].data_type) == ("=1+1", "s")
    assert said["command"].value.startswith("vasim price")
    assert said["written by"].value == f"vasim {vasim.__version__}"
    assert "model = gbm" in said["market"].value
    command("price", *study, "--export", tmp_path / "prices.parquet")
    assert json.loads(pyarrow.parquet.read_schema(tmp_path / "prices.parquet").metadata[b"vasim"])["study"] == "=1+1"


def test_a_books_prices_add_up_to_its_total(command, tmp_path):
    (tmp_path / "book.csv").write_text("policy,account\nA,80\nB,120\n")
    (tmp_path / "book.toml").write_text(vasim.example("lapse_stress").read_text() + '\n[book]\nfile = "book.csv"\n')
    printed = json.loads(command("price", tmp_path / "book.toml", "--json", "--export", tmp_path / "prices.csv").out)
    totals = [row["value"] for row in printed if row["policy"] == "total"]
    assert pd.read_csv(tmp_path / "prices.csv").value.sum() == pytest.approx(sum(totals))


def test_a_file_that_cannot_be_written_is_refused_first_and_loses_nothing(command, tmp_path, monkeypatch):
    study = vasim.example("lapse_stress")
    run = ["run", study, "--out", tmp_path / "cube.zarr", "--export"]
    assert "no folder" in command(*run, tmp_path / "nowhere/losses.csv", status=2).err
    assert "must end in" in command(*run, tmp_path / "losses.txt", status=2).err
    (old := tmp_path / "old.csv").write_text("kept")
    monkeypatch.setattr("pathlib.Path.replace", lambda *_: (tmp_path / "no/room").touch())
    assert "value" in command("price", study, "--export", old, status=2).out
    assert [each.read_text() for each in tmp_path.iterdir()] == ["kept"]
