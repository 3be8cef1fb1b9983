import json
import socket

import pytest
from typer.testing import CliRunner

import vasim
from vasim.cli.app import app

FILE = vasim.example("gmmb_lapse")
SMALL = ["--set", "simulation.paths=500", "--set", "simulation.steps_per_year=12"]


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_price_as_json_and_as_a_table(command):
    records = strict(command("price", FILE, "--fair-fee", "--json").out)
    assert [record["contract.fee.barrier"] for record in records] == ["inf"] * 5 + [150] * 5
    parts = ["liability", "claims", "fees", "surrender_charges", "base_fees"]
    figures = ["fee", "value", "value_se", "delta", "delta_se", *parts, "fair_fee", "fair_fee_se"]
    assert list(records[0]) == ["contract.fee.barrier", "behaviour", *figures]
    assert records[0]["fair_fee"] == pytest.approx(0.01062, abs=5e-6)
    assert f"{records[0]['value']:.4f}" in command("price", FILE, "--set", "contract.fee.barrier=inf").out


@pytest.mark.slow
def test_swept_values_keep_their_kind_in_json(command):
    sweep = 'sweep={"contract.fee.rate"=["fair", 0.01], "contract.surrender_charge"=[[0.05]]}'
    printed = command("price", FILE, "--json", "--set", sweep, "--set", "contract.fee.fair_under=hold")
    first, *_, last = strict(printed.out)
    assert (first["contract.fee.rate"], last["contract.fee.rate"]) == ("fair", 0.01)
    assert first["contract.surrender_charge"] == "[0.05]"


def test_run_then_summary(command, tmp_path):
    cube = tmp_path / "cube.zarr"
    printed = command("run", FILE, "--out", cube, *SMALL, "--set", 'name="[bold]mine"')
    assert "2/2" in printed.err
    assert printed.out.startswith("[bold]mine")
    assert printed.out == command("summary", cube).out + f"The cube is at {cube}\n"
    records = strict(command("summary", cube, "--json").out)
    assert len(records) == 30
    wanted = {"behaviour", "hedge", "paths", "mean", "mean_se", "std", "var_95", "var_99", "cte_70", "cte_95", "cte_98"}
    assert wanted < set(records[-1])
    assert records[-1]["mean"] == pytest.approx(vasim.open_results(cube).loss[-1, -1, -1].values.mean())


def test_examples_are_listed_and_written(command):
    assert [line.split()[0] for line in command("example").out.splitlines()] == vasim.list_examples()
    assert command("example", "gmmb_lapse").out == FILE.read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["price", "absent.toml"], "absent.toml: cannot be read"),
        (["price", FILE, "--set", "market.rate=3"], f"{FILE}: market.rate: "),
        (["price", FILE, "--fair-fee", "--set", "market.rate=0"], f"{FILE}: behaviours.hold: there is no fair fee"),
        (["run", FILE, "--out", "c.zarr", "--set", "contract.term=10.01"], f"{FILE}: simulation.steps_per_year: "),
        (["run", FILE, "--out", "c.zarr", "--workers", "0"], "between 1 and"),
        (["run", FILE, "--out", "c.zarr", "--workers", "1", "--scheduler", "tcp://127.0.0.1:1"], "not both"),
        (["run", FILE, "--out", FILE / "c.zarr", *SMALL], "cannot be written"),
        (["summary", "."], "not a vasim cube"),
        (["example", "gmmb"], "no example 'gmmb'"),
    ],
)
def test_bad_input_exits_2_with_the_cause(command, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    printed = command(*arguments, status=2)
    assert message in printed.err
    assert not printed.out
    assert not any(tmp_path.iterdir())


def test_a_scheduler_that_is_not_there(command, tmp_path, monkeypatch):
    monkeypatch.setattr("vasim.simulation.clusters._CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        printed = command("run", FILE, "--out", tmp_path / "c.zarr", "--scheduler", address, status=2)
    assert f"cannot reach a dask scheduler at {address}" in printed.err


@pytest.mark.slow
def test_status_report_export_and_dry_run(command, tmp_path):
    cube = tmp_path / "cube.zarr"
    assert "blocks:  2" in command("run", FILE, "--dry-run", *SMALL).out
    command("run", FILE, "--out", cube, *SMALL)
    assert strict(command("status", cube, "--json").out)[0]["complete"]
    command("report", cube, "--out", tmp_path / "page.html")
    assert "delta_optimal" in (tmp_path / "page.html").read_text()
    command("summary", cube, "--export", tmp_path / "table.csv")
    assert len((tmp_path / "table.csv").read_text().splitlines()) == 31
    next(path for path in (cube / "loss/c").rglob("*") if path.is_file()).write_bytes(b"")
    assert "1 damaged" in command("status", cube, status=1).out
    assert "damaged" in command("summary", cube, status=2).err


@pytest.mark.parametrize(
    ("arguments", "key"),
    [
        (["stress", "lapse_stress", *SMALL], "cte_change_se"),
        (["stress", "lapse_stress", "--reverse", "value=100.2"], "multiplier"),
        (["design", "gmmb_lapse"], "minimal_charge"),
        (["hedge", "gmwb_levy", "--time", "3", "--account", "70", "--benefit-base", "70"], "tvar_90"),
        (["scenarios", "gmmb_lapse", *SMALL], "wealth_ratio"),
        (["price", "pooled_annuity", "--set", "strategies.optimal.saving=false"], "annuity_factor"),
    ],
)
def test_commands_print_tables_and_strict_json(command, arguments, key):
    name, example, *options = arguments
    assert key in strict(command(name, vasim.example(example), *options, "--json").out)[0]
    assert command(name, vasim.example(example), *options).out.strip()


@pytest.mark.slow
def test_too_few_paths_for_a_tail_show_an_infinite_error(command, tmp_path):
    few = [vasim.example("lapse_stress"), "--set", "simulation.paths=12"]
    assert " inf" in command("run", *few, "--out", tmp_path / "cube.zarr").out
    command("report", tmp_path / "cube.zarr", "--out", tmp_path / "page.html")
    assert " inf" in command("stress", *few).out
    assert strict(command("stress", *few, "--reverse", "cte_95=4", "--json").out)[0]["multiplier_se"] == "inf"


def test_cash_flows_as_json_a_table_a_sheet_and_a_plot(command, tmp_path):
    few = [vasim.example("lapse_stress"), "--set", "pricing.paths=200"]
    records = strict(command("cashflows", *few, "--json").out)
    fields = ["in_force", "account", "claims", "fees", "surrender_charges", "base_fees", "withdrawals", "present_value"]
    assert list(records[0])[:10] == ["behaviour", "year", *fields]
    assert records[0]["year"] == 1
    real = strict(command("cashflows", *few, "--json", "--real-world").out)
    assert real[3]["account"] > records[3]["account"]
    printed = command("cashflows", *few, "--plot", tmp_path / "flows.png", "--export", tmp_path / "flows.csv").out
    assert "risk-neutral" in printed.lower()
    assert (tmp_path / "flows.png").read_bytes().startswith(b"\x89PNG")
    assert len((tmp_path / "flows.csv").read_text("utf-8-sig").splitlines()) == 1 + len(records)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["price", "x.toml", "--paths", "9"], "write --set simulation.paths=... or --set pricing.paths=..."),
        (["reserve", "x.toml", "--error-factor=1"], "write --set reserve.error_factor=..."),
        (["price", "x.toml", "--jsn"], "No such option"),
        (["summary", "x.zarr", "--paths", "9"], "No such option"),
    ],
)
def test_an_option_that_is_a_key_of_the_study_is_told_how_to_set_it(arguments, message):
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 2
    assert message in result.output
