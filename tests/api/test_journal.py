"""A command that keeps no cube goes on from where it was interrupted."""

import json
import tempfile

import dask
import pytest
from typer.testing import CliRunner

import vasim
from vasim.cli.app import app
from vasim.pricing.annuity_book import estimate
from vasim.simulation import feeder
from vasim.simulation.fitted import book as fitted_book
from vasim.simulation.reserves import ReserveRun

BOOK = [vasim.example("book"), "--json", "--set", "book.synthetic.policies=5"]
BOOK += ["--set", "simulation.horizon=2", "--set", "pricing.paths=8192", "--set", "simulation.paths=8192"]
BOOK += ["--set", "reserve.expense.amount=20_000"]  # Or the reserve would be at its floor, whatever was summed.
WORK = {"price": (estimate, "_project"), "cashflows": (estimate, "_project"), "reserve": (ReserveRun, "add_up")}


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Gives what a command printed, and how many batches it projected."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def call(name, *options, stop_after=None):
        calls = []
        place = WORK.get(name, (fitted_book, "add_up"))
        work = getattr(*place)

        def counted(*arguments, **keys):
            if len(calls) == stop_after:
                raise KeyboardInterrupt
            calls.append(work(*arguments, **keys))
            return calls[-1]

        with monkeypatch.context() as patch, dask.config.set(num_workers=1):
            patch.setattr(*place, counted)
            result = CliRunner().invoke(app, [name.replace("hedged", "reserve"), *map(str, BOOK), *options])
        assert result.exit_code == (0 if stop_after is None else 130), result.output
        return result.stdout, len(calls)

    return call


@pytest.mark.parametrize("name", WORK)
def test_it_does_only_the_rest_and_prints_the_same(command, tmp_path, name):
    whole, batches = command(name)
    assert batches >= 4
    command(name, stop_after=3)
    assert command(name, "--set", "simulation.seed=5")[1] == batches
    resumed, rest = command(name)
    assert resumed == whole
    assert rest < batches
    assert not list(tmp_path.glob("*/*"))


@pytest.mark.slow
def test_a_hedged_book_goes_on_within_its_only_block(command, tmp_path, monkeypatch):
    monkeypatch.setattr(feeder, "_SECONDS_BETWEEN_SHELVINGS", 0)
    hedged = ["--set", "simulation.paths=50", "--set", "pricing.fitting_paths=256", "--set", "book.group_by=product"]
    hedged += ["--set", "hedges={delta={type='delta', assumes='best_estimate'}}", "--set", "book.synthetic.policies=12"]
    whole, shares = command("hedged", *hedged)
    command("hedged", *hedged, stop_after=shares - 1)
    resumed, rest = command("hedged", *hedged)
    assert resumed == whole
    assert rest <= shares / 2
    assert not list(tmp_path.glob("*/*"))


@pytest.mark.parametrize("is_kept_at_first", [False, True])
def test_a_reserve_that_goes_on_with_or_without_a_cube_takes_no_sum_of_the_other(
    command, tmp_path, monkeypatch, is_kept_at_first
):
    monkeypatch.setattr(feeder, "_SECONDS_BETWEEN_SHELVINGS", 0)
    for module in ("vasim.api.workload", "vasim.simulation.reserves"):
        monkeypatch.setattr(f"{module}.ROWS_TO_A_TASK", 1)
    small = ["--set", "simulation.paths=50", "--set", "book.synthetic.policies=8"]
    kept = [*small, "--out", str(tmp_path / "kept.zarr")]
    whole, _ = command("reserve", *small)
    command("reserve", *(kept if is_kept_at_first else small), stop_after=6)
    assert list(tmp_path.glob("*/*/sums-*"))
    resumed, _ = command("reserve", *(small if is_kept_at_first else kept))
    found, expected = (json.loads(printed)[0]["cte_98"] for printed in (resumed, whole))
    assert found == pytest.approx(expected, rel=1e-12)


def test_a_torn_result_is_done_again(command, tmp_path):
    whole = command("price")
    command("price", stop_after=3)
    min(tmp_path.glob("*/*/values-*")).write_bytes(b"\x80")
    assert command("price") == whole


def test_a_folder_that_others_can_write_to_is_not_read(command, tmp_path):
    whole = command("price")
    command("price", stop_after=3)
    next(tmp_path.iterdir()).chmod(0o777)
    assert command("price") == whole
