import pytest
import xarray as xr

import vasim
from tests.helpers import gmmb
from vasim.api import running
from vasim.simulation.block import BATCH

STUDY = gmmb(simulation__paths=3 * BATCH)
OTHER = STUDY.override({"market.volatility": 0.2})


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def cube(tmp_path):
    vasim.run(STUDY, tmp_path / "cube.zarr")
    return tmp_path / "cube.zarr"


@pytest.fixture
def failing_block(monkeypatch):
    """Make the second of three blocks fail, until the returned set is emptied."""
    failing, simulate_block = {BATCH}, running.simulate_block

    def simulate(plan, paths):
        if paths.start in failing:
            raise KeyboardInterrupt
        return simulate_block(plan, paths)

    monkeypatch.setattr(running, "block_size", lambda *_: BATCH)
    monkeypatch.setattr(running, "simulate_block", simulate)
    return failing


def test_another_studys_cube_is_kept_unless_asked(cube):
    before = contents(cube.parent)
    with pytest.raises(vasim.CubeError, match=r"market\.volatility was 0\.165 and is now 0\.2.*--overwrite"):
        vasim.run(OTHER, cube)
    assert contents(cube.parent) == before
    assert '"volatility": 0.2' in vasim.run(OTHER, cube, overwrite=True).attrs["study"]
    assert list(cube.parent.iterdir()) == [cube]


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("kind", ["file", "folder", "zarr", "saved selection"])
def test_what_is_not_a_cube_is_never_replaced(cube, kind, overwrite):
    target = cube.parent / "mine"
    if kind == "file":
        target.write_text("notes")
    elif kind == "folder":
        target.mkdir()
        (target / "notes.txt").write_text("notes")
    else:
        attributes = vasim.open_results(cube).attrs if kind == "saved selection" else {}
        xr.Dataset({"loss": ("path", [1.0])}, attrs=attributes).to_zarr(target, consolidated=False)
    before = contents(cube.parent)
    with pytest.raises(vasim.CubeError, match="not a vasim cube"):
        vasim.run(STUDY, target, overwrite=overwrite)
    assert contents(cube.parent) == before


def test_a_users_file_inside_a_cube_is_not_deleted(cube):
    (cube / "notes.txt").write_text("notes")
    with pytest.raises(vasim.CubeError, match=r"notes\.txt"):
        vasim.run(OTHER, cube, overwrite=True)


def test_a_failed_overwrite_keeps_the_old_cube(cube, failing_block):
    before = contents(cube.parent)
    with pytest.raises(KeyboardInterrupt):
        vasim.run(OTHER, cube, overwrite=True)
    assert contents(cube.parent) == before


def test_an_empty_folder_can_be_used(tmp_path):
    assert vasim.run(STUDY, tmp_path).sizes["path"] == 3 * BATCH


def test_an_unfinished_cube_is_refused_and_then_finished(tmp_path, simulate, failing_block):
    def stop_at_one(done, total):
        if done:
            raise KeyboardInterrupt

    failing_block.clear()
    with pytest.raises(KeyboardInterrupt):
        vasim.run(STUDY, tmp_path / "cube.zarr", progress=stop_at_one)
    (tmp_path / "cube.zarr/progress/done/c/1").unlink(missing_ok=True)
    with pytest.raises(vasim.CubeError, match="unfinished"):
        vasim.summary(tmp_path / "cube.zarr")
    reports = []
    finished = vasim.run(STUDY, tmp_path / "cube.zarr", progress=lambda done, _: reports.append(done))
    assert reports[0] > 0
    xr.testing.assert_identical(finished, simulate(STUDY))


@pytest.mark.parametrize("damage", ["truncate", "delete"])
def test_a_damaged_cube_is_not_summarised(cube, damage):
    chunk = cube / "loss/c/0/0/0"
    chunk.write_bytes(chunk.read_bytes()[:-9]) if damage == "truncate" else chunk.unlink()
    with pytest.raises(vasim.CubeError, match="damaged"):
        vasim.summary(cube)
