"""Cubes of each released format must open for good. Never rewrite one: add another."""

from pathlib import Path

import pytest
import xarray as xr

import vasim
from vasim.study.stored import study_of

CUBE = Path(__file__).parents[1] / "data/format-1.zarr"


def test_format_1_opens_whole():
    cube = vasim.open_results(CUBE)
    assert vasim.status(CUBE).complete
    assert cube.loss.dims == ("contract.fee.barrier", "behaviour", "hedge", "path")
    assert cube.running_loss.isel(time=-1).values == pytest.approx(cube.loss.values[..., :4], abs=1e-4)
    assert vasim.summary(cube)["mean"].values.ravel()[[0, -1]] == pytest.approx([9.4260952, 4.5667023], abs=1e-6)
    xr.testing.assert_equal(xr.open_zarr(CUBE).loss.drop_vars("path", errors="ignore"), cube.loss.drop_vars("path"))


def test_a_path_of_format_1_can_be_replayed():
    cell = vasim.open_results(CUBE).isel({"contract.fee.barrier": 0, "behaviour": 1, "hedge": 1})
    assert cell.vasim.replay("worst").running_loss[-1] == pytest.approx(cell.loss.values.max(), abs=1e-3)


def test_the_study_of_format_1_reruns_to_the_same_figures(simulate):
    stored = vasim.open_results(CUBE).load()
    again = simulate(study_of(stored.attrs))
    for name in set(stored.data_vars) - {"position"}:
        assert again[name].values == pytest.approx(stored[name].values, abs=1e-4), name
    # The first position was stored as 0, in error.
    later = {"time": slice(1, None)}
    assert again.position[later].values == pytest.approx(stored.position[later].values, abs=1e-4)
