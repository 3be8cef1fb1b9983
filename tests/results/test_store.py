import errno
import json
import os
import shutil
import socket
import time
from dataclasses import astuple

import dask
import numpy as np
import psutil
import pytest
import xarray as xr

import vasim
from tests.helpers import gmmb
from vasim.api import workload
from vasim.core.sampling import BATCH
from vasim.results import lock, store
from vasim.results.folder import Folder

STUDY = gmmb(
    simulation__paths=3 * BATCH - 100, contract__fee__rate="fair", record={"paths": "all", "quantities": ["account"]}
)
SMALL = gmmb(simulation__paths=50, contract__term=5)
OTHER = STUDY.override({"market.volatility": 0.2})


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(autouse=True)
def blocks(monkeypatch):
    """Small blocks. The first path of each that is simulated is noted in `started`; those in `failing` fail."""

    class Blocks:
        def __init__(self):
            self.started, self.failing = [], set()

    found, simulate_block = Blocks(), workload.simulate_block

    def simulate(plan, paths):
        if paths.start in found.failing:
            raise KeyboardInterrupt
        found.started.append(paths.start // BATCH)
        return simulate_block(plan, paths)

    monkeypatch.setattr(workload, "block_size", lambda *_: BATCH)
    monkeypatch.setattr(workload, "simulate_block", simulate)
    return found


@pytest.fixture
def cube(tmp_path, blocks):
    vasim.run(STUDY, tmp_path / "cube.zarr")
    blocks.started.clear()
    return tmp_path / "cube.zarr"


def interrupt(study, path, blocks, **options):
    """Leave every block done but the last."""
    blocks.failing.add(2 * BATCH)
    with pytest.raises(KeyboardInterrupt), dask.config.set(num_workers=1):
        vasim.run(study, path, **options)
    blocks.failing.clear()
    done = set(blocks.started)
    blocks.started.clear()
    return done


def test_another_studys_cube_is_kept_unless_asked(cube):
    before = contents(cube.parent)
    with pytest.raises(vasim.CubeError, match=r"market\.volatility was 0\.165 and is now 0\.2.*--overwrite"):
        vasim.run(OTHER, cube)
    with pytest.raises(vasim.CubeError, match=r"simulation\.paths was 6044 and is now 100"):
        vasim.run(STUDY.override({"simulation.paths": 100}), cube)
    assert contents(cube.parent) == before
    smaller = OTHER.override({"record": None, "simulation.paths": 100})
    xr.testing.assert_identical(vasim.run(smaller, cube, overwrite=True), vasim.run(smaller, cube.parent / "new.zarr"))
    assert sorted(path.name for path in cube.parent.iterdir()) == ["cube.zarr", "new.zarr"]
    assert len(contents(cube)) == len(contents(cube.parent / "new.zarr"))


def test_a_changed_input_file_or_another_build_is_refused_by_name(tmp_path, monkeypatch):
    def study(rate):
        (tmp_path / "rates.csv").write_text("age,q\n" + "".join(f"{age},{rate}\n" for age in range(60, 80)))
        return gmmb(policyholder={"age": 60, "mortality": {"file": tmp_path / "rates.csv"}})

    vasim.run(study(0.01), tmp_path / "cube.zarr")
    with pytest.raises(vasim.CubeError, match=r"policyholder\.mortality\.file, rates\.csv, has changed"):
        vasim.run(study(0.02), tmp_path / "cube.zarr")
    monkeypatch.setattr("vasim.results.destination.build", lambda: "9.9")
    with pytest.raises(vasim.CubeError, match=r"vasim was .* and is now 9\.9"):
        vasim.run(study(0.01), tmp_path / "cube.zarr")


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("kind", ["file", "folder", "zarr", "saved selection"])
def test_what_is_not_a_cube_is_never_replaced(cube, kind, overwrite):
    target = cube.parent / "mine"
    if kind == "file":
        target.write_text("notes")
    elif kind == "folder":
        (target / "progress").mkdir(parents=True)
        (target / "progress/notes.txt").write_text("notes")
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


def test_an_interrupted_overwrite_keeps_the_old_cube_and_can_be_resumed(cube, blocks, simulate):
    before = contents(cube)
    done = interrupt(OTHER, cube, blocks, overwrite=True)
    assert contents(cube) == before
    finished = vasim.run(OTHER, cube, overwrite=True)
    assert set(blocks.started) == {0, 1, 2} - done
    xr.testing.assert_identical(finished, simulate(OTHER))


def test_an_empty_folder_can_be_used(tmp_path):
    assert vasim.run(STUDY, tmp_path).sizes["path"] == 3 * BATCH - 100


@pytest.mark.parametrize("overwrite", [False, True])
def test_an_unfinished_cube_is_refused_and_then_finished(cube, blocks, monkeypatch, overwrite):
    whole = vasim.open_results(cube).load()
    (cube / "progress/blocks/1").unlink()
    with pytest.raises(vasim.CubeError, match="unfinished, with 2 of 3 blocks"):
        vasim.summary(cube)
    assert astuple(vasim.status(cube))[2:] == (3, 2, 1, 0, None, None)
    monkeypatch.setattr("vasim.pricing.fair_fee.fair_fee", None)
    xr.testing.assert_identical(vasim.run(STUDY, cube, overwrite=overwrite), whole)
    assert blocks.started == [1]


def test_more_paths_extend_the_cube(cube, blocks, simulate):
    more = STUDY.override({"simulation.paths": 4 * BATCH})
    extended = vasim.run(more, cube).load()
    assert sorted(blocks.started) == [2, 3]
    xr.testing.assert_identical(extended, simulate(more))


@pytest.mark.parametrize("key", ["loss/c/0/0/1", "fees/c/0/0/1", "account/c/0/0/1", "progress/blocks/1"])
@pytest.mark.parametrize("damage", ["truncate", "empty", "delete"])
def test_a_damaged_cube_is_not_summarised_and_is_mended(cube, blocks, key, damage):
    whole, file = vasim.open_results(cube).load(), cube / key
    file.unlink() if damage == "delete" else file.write_bytes(file.read_bytes()[: -9 if damage == "truncate" else 0])
    with pytest.raises(vasim.CubeError, match=r"damaged in 1 of 3|unfinished"):
        vasim.summary(cube)
    xr.testing.assert_identical(vasim.run(STUDY, cube), whole)
    assert blocks.started == [1]


def test_a_flipped_bit_is_found(cube):
    content = bytearray((cube / "loss/c/0/0/1").read_bytes())
    content[5000] ^= 1
    (cube / "loss/c/0/0/1").write_bytes(content)
    assert vasim.status(cube).damaged == 1
    with pytest.raises(vasim.CubeError, match="damaged"):
        vasim.summary(cube)
    vasim.run(STUDY, cube)
    assert vasim.status(cube).complete


def test_a_full_disk_is_reported_and_the_run_resumes(tmp_path, monkeypatch, simulate):
    write, room = Folder.write, iter(range(10))

    def limited(folder, key, content, **options):
        if "/c/" in key and len(content) > 60 and next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(folder, key, content, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "write", limited)
        with pytest.raises(vasim.CubeError, match="cannot be written: No space left"):
            vasim.run(STUDY, tmp_path / "cube.zarr")
    xr.testing.assert_identical(vasim.run(STUDY, tmp_path / "cube.zarr"), simulate(STUDY))


def test_a_cube_that_is_being_written_refuses_a_second_run(tmp_path):
    def meddle(done, total):
        if done == 1:
            assert "process" in vasim.status(tmp_path).writer
            for study in (STUDY, OTHER):
                with pytest.raises(vasim.CubeError, match="is being written by process"):
                    vasim.run(study, tmp_path, overwrite=True)

    vasim.run(STUDY, tmp_path, progress=meddle)
    assert vasim.status(tmp_path).complete


def test_a_lock_from_elsewhere_holds_until_it_runs_out(cube):
    for age, held in ((10, True), (200, False)):
        (cube / lock.LOCK).write_text(
            json.dumps({"token": "", "host": "elsewhere", "process": 1, "renewed": time.time() - age})
        )
        assert bool(vasim.status(cube).writer) == held
    assert vasim.run(STUDY, cube).sizes["path"] == 3 * BATCH - 100


def test_a_straggler_from_an_earlier_run_cannot_write(tmp_path, monkeypatch):
    late, run_block = [], store.Writer.write
    monkeypatch.setattr(store.Writer, "write", lambda *task: (late.append(task), run_block(*task)))
    vasim.run(STUDY, tmp_path / "cube.zarr")
    vasim.run(OTHER, tmp_path / "cube.zarr", overwrite=True)
    with pytest.raises(vasim.CubeError, match="changed by another run"):
        run_block(*late[0])
    assert vasim.status(tmp_path / "cube.zarr").complete


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"simulation.paths": 10**10}, "blocks, and the limit"),
        ({"simulation.steps_per_year": 10_000}, "limit is 50,000"),
    ],
)
def test_absurd_requests_are_refused_at_once(tmp_path, changes, message):
    with pytest.raises(vasim.StudyError, match=message):
        vasim.run(STUDY.override(changes), tmp_path / "cube.zarr")


def test_a_cube_that_cannot_fit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: type("Usage", (), {"free": 1000}))
    with pytest.raises(vasim.CubeError, match="GB is free"):
        vasim.run(STUDY, tmp_path / "cube.zarr")
    assert not any(tmp_path.iterdir())


def test_the_estimate_knows_the_size(cube):
    found, whole = vasim.estimate(STUDY), vasim.open_results(cube)
    assert (found.blocks, found.cube_bytes) == (3, sum(np.prod(array.shape) * 8 for array in whole.values()))


@pytest.mark.parametrize("name", ["run [1]", "run?1", "r*", "a::b", "50% #1"])
def test_a_path_is_never_read_as_a_pattern(tmp_path, name):
    neighbours = [tmp_path / f"{other}.zarr" for other in ("run 1", "run 1.zarr.replacement")]
    for neighbour in neighbours:
        vasim.run(SMALL, neighbour)
    before = [contents(neighbour) for neighbour in neighbours]
    vasim.run(SMALL, tmp_path / f"{name}.zarr")
    other = SMALL.override({"market.volatility": 0.2})
    xr.testing.assert_equal(vasim.run(other, tmp_path / f"{name}.zarr", overwrite=True), vasim.run(other))
    assert vasim.status(tmp_path / f"{name}.zarr").writer is None
    assert [contents(neighbour) for neighbour in neighbours] == before


@pytest.mark.parametrize("key", ["market.rate/c/0", "behaviour/c/0", "fee/c/0", "fee_amount/c/0", "loss/zarr.json"])
@pytest.mark.parametrize("damage", ["delete", "empty", "flip"])
def test_a_cube_that_has_lost_a_label_is_not_whole_and_is_mended(tmp_path, blocks, key, damage):
    study = SMALL.override({"contract.fee": {"rate": 0.001, "amount": "fair"}, "sweep": {"market.rate": [0.03, 0.04]}})
    whole, file = vasim.run(study, tmp_path).load(), tmp_path / key
    content = bytearray(file.read_bytes())
    content[-6] ^= 1
    file.unlink()
    if damage != "delete":
        file.write_bytes(content if damage == "flip" and "/c/" in key else b"")
    assert not vasim.status(tmp_path).complete
    with pytest.raises(vasim.CubeError, match="is damaged"):
        vasim.open_results(tmp_path)
    blocks.started.clear()
    xr.testing.assert_identical(vasim.run(study, tmp_path), whole)
    assert not blocks.started


@pytest.mark.parametrize(
    "codec",
    [
        {"name": "numcodecs.pickle", "configuration": {}},
        {"name": "numcodecs.zlib", "configuration": {"id": "pickle"}},
        {"name": "sharding_indexed", "configuration": {"codecs": [{"name": "numcodecs.pickle"}]}},
    ],
)
def test_a_cube_that_names_a_codec_which_runs_code_is_not_opened(tmp_path, codec):
    vasim.run(SMALL, tmp_path)
    root = json.loads((tmp_path / "zarr.json").read_text())
    root["consolidated_metadata"]["metadata"]["hedge"]["codecs"].append(codec)
    (tmp_path / "zarr.json").write_text(json.dumps(root))
    for use in (vasim.open_results, vasim.status, vasim.summary, lambda cube: vasim.run(SMALL, cube)):
        with pytest.raises(vasim.CubeError, match=r"pickle.*could run code"):
            use(tmp_path)


def test_the_lock_of_a_dead_run_whose_number_another_process_has_taken_is_void(cube):
    started = psutil.Process().create_time()
    dead = {"token": "", "host": socket.gethostname(), "process": os.getpid()}
    assert not lock._is_dead(dead | {"renewed": time.time()})
    assert lock._is_dead(dead | {"renewed": started - 10})


@pytest.mark.parametrize("scheme", ["local://", "file://"])
def test_a_url_of_this_machine_is_a_path(tmp_path, scheme):
    vasim.run(SMALL, f"{scheme}{tmp_path}/a [1].zarr")
    other = SMALL.override({"market.volatility": 0.2})
    xr.testing.assert_equal(vasim.run(other, f"{scheme}{tmp_path}/a [1].zarr", overwrite=True), vasim.run(other))
    assert [path.name for path in tmp_path.iterdir()] == ["a [1].zarr"]
    assert Folder.at(f"{scheme}{tmp_path}") == Folder.at(tmp_path)


def test_what_windows_leaves_in_folders_is_passed_over(tmp_path):
    def litter():
        for folder in [tmp_path, *filter(lambda path: path.is_dir(), tmp_path.rglob("*"))]:
            (folder / "desktop.ini").write_text("[.ShellClassInfo]")
            (folder / "Thumbs.db").write_bytes(b"0")

    litter()
    whole = vasim.run(SMALL, tmp_path).load()
    litter()
    assert vasim.status(tmp_path).complete
    xr.testing.assert_identical(vasim.run(SMALL, tmp_path), whole)
    other = SMALL.override({"market.volatility": 0.2})
    xr.testing.assert_equal(vasim.run(other, tmp_path, overwrite=True), vasim.run(other))


def test_any_sweep_key_gives_folders_that_windows_allows(tmp_path):
    names = ["a:b*?", "../up\\", "Low", "low"]
    keys = [f"behaviours.{json.dumps(name)}.rate" for name in names]
    study = SMALL.override(
        {"behaviours": dict.fromkeys(names, vasim.Lapse(rate=0.1)), "sweep": dict.fromkeys(keys, (0.2,))}
    )
    cube = vasim.run(study, tmp_path / "cube.zarr")
    xr.testing.assert_identical(cube.load(), vasim.run(study))
    assert cube.loss.dims[:4] == tuple(keys)
    folders = [path.name.lower() for path in (tmp_path / "cube.zarr").iterdir()]
    assert len(set(folders)) == len(folders)
    assert not set("".join(path.name for path in tmp_path.rglob("*"))) & set('<>:"\\|?*')
    assert [path.name for path in tmp_path.iterdir()] == ["cube.zarr"]


def test_a_survey_and_a_summary_in_parts_are_those_of_the_whole(cube, blocks, monkeypatch):
    whole = vasim.summary(cube)
    monkeypatch.setattr("vasim.results.survey._FEWEST_TO_A_PART", 1)
    monkeypatch.setattr("vasim.results.reduction._SLAB", 1)
    monkeypatch.setattr("vasim.results.reduction._FEWEST_SLABS_TO_A_PART", 1)
    monkeypatch.setattr("vasim.results.quantiles._MOST_HELD", 10)
    xr.testing.assert_allclose(vasim.summary(cube), whole, rtol=1e-12)
    monkeypatch.setattr("vasim.results.schema._MOST_DASK_CHUNKS", 2)
    assert vasim.open_results(cube).loss.chunks[-1] == (2 * BATCH, BATCH - 100)
    xr.testing.assert_allclose(vasim.summary(cube), whole, rtol=1e-12)
    (cube / "progress/blocks/0").unlink()
    (cube / "loss/c/0/0/2").write_bytes(b"")
    assert astuple(vasim.status(cube))[2:6] == (3, 1, 1, 1)
    vasim.run(STUDY, cube)
    assert sorted(blocks.started) == [0, 2]
