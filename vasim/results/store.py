"""Creating, writing and opening cubes."""

import json
import os
import warnings
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import ZstdCodec

from vasim.core.arrays import Bools, Floats
from vasim.core.errors import CubeError
from vasim.results.schema import FEE, FORMAT_VERSION, VARIABLES, Layout, coordinate

# A block is marked here after all its variables are written. It is in a subgroup, which xarray passes over.
_DONE = "progress/done"
_LIBRARIES = ("vasim", "numpy", "scipy", "numba", "dask", "xarray", "zarr")


def create(path: Path, layout: Layout, study: str, fees: Floats) -> None:
    """Write an empty cube. Until its block is written a loss reads as NaN, never as zero."""
    versions = json.dumps({name: version(name) for name in _LIBRARIES})
    attributes: dict[str, Any] = {"vasim_format": FORMAT_VERSION, "study": study, "versions": versions}
    root = zarr.open_group(path, mode="w-", zarr_format=3, attributes=attributes)
    labels = {**layout.sweep, "behaviour": layout.behaviours, "hedge": layout.hedges}
    for name, values in labels.items():
        _write_whole(root, name, coordinate(values), [name])
    _write_whole(root, FEE, fees.reshape(layout.points), list(layout.sweep))
    one_point = (1,) * len(layout.points)
    cells = (len(layout.behaviours), len(layout.hedges))
    for name, meaning in VARIABLES.items():
        root.create_array(
            name,
            shape=(*layout.points, *cells, layout.paths),
            chunks=(*one_point, *cells, layout.block),
            dtype="float64",
            fill_value=np.nan,
            compressors=ZstdCodec(level=-1, checksum=True),
            dimension_names=[*labels, "path"],
            attributes={"long_name": meaning, "coordinates": FEE},
        )
    root.create_array(_DONE, shape=(*layout.points, layout.blocks), chunks=(*one_point, 1), dtype="bool")
    with warnings.catch_warnings():
        # Without consolidated metadata xarray warns every reader. The metadata never changes afterwards.
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(path)


def _write_whole(root: zarr.Group, name: str, values: np.ndarray[Any, Any], dimensions: list[str]) -> None:
    dtype = str if values.dtype == object else values.dtype
    array = root.create_array(
        name, shape=values.shape, dtype=dtype, dimension_names=dimensions, config={"write_empty_chunks": True}
    )
    array[...] = values


def write_block(path: Path, point: tuple[int, ...], block: int, paths: range, values: Mapping[str, Floats]) -> None:
    """Write one block's whole chunks, then mark it done. Doing so twice is harmless."""
    try:
        root = zarr.open_group(path, mode="r+", zarr_format=3)
    except FileNotFoundError:
        raise CubeError(f"{path}: a worker cannot see the cube; write it to a folder that all share") from None
    chunk: tuple[int | slice, ...] = (*point, slice(None), slice(None), slice(paths.start, paths.stop))
    for name in VARIABLES:
        _array(root, name)[chunk] = values[name]
    _array(root, _DONE)[(*point, block)] = True


def _array(root: zarr.Group, name: str) -> "zarr.Array[Any]":
    array = root[name]
    assert isinstance(array, zarr.Array)
    return array


def blocks_done(path: Path) -> Bools:
    """Which blocks are whole, with shape (*sweeps, block)."""
    return np.asarray(_array(zarr.open_group(path, mode="r"), _DONE)[...])


def attributes(path: Path) -> dict[str, Any] | None:
    """The attributes of the cube at `path`, or None if what is there is not a cube."""
    try:
        found = json.loads((path / "zarr.json").read_bytes())["attributes"]
        is_cube = "vasim_format" in found and (path / _DONE / "zarr.json").is_file()
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return dict(found) if is_cube else None


def foreign_entries(path: Path) -> list[str]:
    """What someone else has put into the folder of a cube."""
    ours = {"zarr.json", *zarr.open_group(path, mode="r").keys()}
    return sorted(entry.name for entry in path.iterdir() if entry.name not in ours and entry.name[0] != ".")


def open_results(cube: str | os.PathLike[str]) -> xr.Dataset:
    """Open a finished cube lazily. Unlike `xarray.open_zarr`, this refuses one that is unfinished."""
    path = Path(cube).expanduser().resolve()
    found = attributes(path)
    if found is None:
        raise CubeError(f"{cube}: " + ("is not a vasim cube" if path.exists() else "does not exist"))
    if found["vasim_format"] > FORMAT_VERSION:
        raise CubeError(f"{cube}: was written by a later vasim, in format {found['vasim_format']}; upgrade")
    try:
        done = blocks_done(path)
        results: xr.Dataset = xr.open_zarr(path)
    except (OSError, ValueError, RuntimeError, KeyError) as error:
        raise CubeError(f"{cube}: is damaged ({error}); run the study again with --overwrite") from None
    if not done.all():
        raise CubeError(
            f"{cube}: is unfinished, with {done.sum()} of {done.size} blocks; run the same study again to finish it"
        )
    return results[list(VARIABLES)]
