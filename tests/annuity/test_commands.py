"""What the commands print and write for an annuity."""

import json

import openpyxl
import pytest
from typer.testing import CliRunner

import vasim
from vasim.cli.app import app

SMALL = {"pricing.paths": 512, "simulation.paths": 64, "simulation.horizon": 12}
RETAIL = vasim.example("retail_glwb")


def printed(*arguments):
    settings = [part for key, value in SMALL.items() for part in ("--set", f"{key}={value}")]
    return CliRunner().invoke(app, [*map(str, arguments), *settings], catch_exceptions=False).stdout


def test_a_trace_in_excel_is_the_path_of_the_run_and_a_riders_name_stays_text(tmp_path):
    name = '=HYPERLINK("x")'
    rider = f"contract.riders.{json.dumps(name)}={{type='death', fee={{rate=0.001}}}}"
    printed(
        "trace",
        RETAIL,
        "--behaviour",
        "no_lapses",
        "--path",
        5,
        "--set",
        rider,
        "--export",
        file := tmp_path / "t.xlsx",
    )
    header, *rows = openpyxl.load_workbook(file).active.values
    columns = dict(zip(header, zip(*rows, strict=True), strict=True))
    assert columns["step"] == tuple(range(145))
    assert f"fee.{name}" in columns
    study = vasim.load_study(
        RETAIL, SMALL | {f"contract.riders.{json.dumps(name)}": {"type": "death", "fee": {"rate": 0.001}}}
    )
    assert sum(columns["present_value"]) == pytest.approx(vasim.run(study).loss[1, 0, 5].item())


def test_the_tables_name_the_rider_the_base_fees_and_the_share_in_force(tmp_path):
    assert "the fee is that of the rider gmdb" in printed("price", RETAIL, "--rider", "gmdb")
    summary = printed("run", RETAIL, "--out", tmp_path / "cube.zarr")
    assert "base fees" in summary
    assert "in force at horizon" in summary
    assert "sum of the present values" in printed("trace", RETAIL)


def test_a_bound_is_labelled():
    arguments = ["price", vasim.example("gmib"), "--set", "behaviours={worst={type='optimal', decisions_per_year=1}}"]
    (record,) = json.loads(printed(*arguments, "--json"))
    assert record["is_lower_bound"] is True


@pytest.mark.slow
def test_a_stored_cube_resumes_replays_and_is_the_same_on_a_cluster(tmp_path):
    study = vasim.load_study(
        RETAIL, SMALL | {"behaviours.worst": {"type": "optimal"}, "record.quantities": ["account"]}
    )
    cube = vasim.run(study, out := tmp_path / "cube.zarr", workers=2)
    assert cube.loss.values.tolist() == vasim.run(study).loss.values.tolist()
    assert vasim.run(study, out).base_fees.min() > 0
    replay = cube.sel(behaviour="worst", hedge="unhedged").vasim.replay("worst")
    assert replay.running_loss[-1] == pytest.approx(cube.loss.sel(behaviour="worst").max().values)
    assert "lifetime_withdrawal" in vasim.report(out, tmp_path / "page.html", valuation=False).read_text()
