"""Opening a cube, and saying how far it is."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd
import xarray as xr
from zarr.storage import LocalStore

from vasim.core.errors import CubeError
from vasim.core.public import public
from vasim.results import lock, store, store_faults
from vasim.results.folder import Folder
from vasim.results.schema import VARIABLES, paths_read_together, stored_names
from vasim.results.store import Header
from vasim.results.survey import survey
from vasim.simulation import clusters
from vasim.simulation.clusters import Cluster

if TYPE_CHECKING:
    from distributed import Client

Location: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True)
class Status:
    """How many of a cube's blocks are in each state, and who is writing it."""

    name: str
    paths: int
    blocks: int
    done: int
    missing: int
    damaged: int
    writer: str | None
    fault: str | None = None
    """What is wrong with its coordinates or metadata. No block can be used without them, so all count as damaged."""

    @property
    def complete(self) -> bool:
        return self.done == self.blocks


@public(CubeError, "Checking the cube")
def status(
    cube: Location,
    *,
    storage_options: Mapping[str, Any] | None = None,
    client: "Client | str | None" = None,
    workers: int | None = None,
) -> Status:
    """Check every stored chunk of a cube against its checksum. With `client` or `workers`, as in `run`, they do it."""
    with clusters.connect(client, workers) as cluster:
        return _examine(Folder.at(cube, storage_options), thorough=True, cluster=cluster)[0]


@public(CubeError, "Checking the cube")
def open_results(
    cube: Location, *, storage_options: Mapping[str, Any] | None = None, client: "Client | str | None" = None
) -> xr.Dataset:
    """Open a finished cube lazily. Unlike `xarray.open_zarr`, this refuses one that is unfinished or damaged.

    That takes a look at the size of every chunk, which the workers of a dask `client` share if one is given.
    """
    with clusters.connect(client, None) as cluster:
        return open_checked(Folder.at(cube, storage_options), cluster)


def open_checked(folder: Folder, cluster: Cluster) -> xr.Dataset:
    state, results = _examine(folder, thorough=False, cluster=cluster)
    if results is None or not state.complete:
        remedy = f"{state.writer} is writing it" if state.writer else "run the same study again to complete it"
        if state.fault and state.damaged:
            raise CubeError(f"{folder.url}: is damaged ({state.fault}); {remedy}")
        fault = f"is damaged in {state.damaged}" if state.damaged else f"is unfinished, with {state.done}"
        raise CubeError(f"{folder.url}: {fault} of {state.blocks} blocks; {remedy}")
    return _with_numbered_paths(results)


def open_whole(folder: Folder) -> xr.Dataset:
    """A cube whose every block a run has just checked or written."""
    with folder.explaining("read"):
        return _with_numbered_paths(open_with_labels(folder, _header_of(folder)))


def _with_numbered_paths(results: xr.Dataset) -> xr.Dataset:
    numbered = {name: pd.RangeIndex(size) for name, size in results.sizes.items() if str(name).endswith("path")}
    return results[[name for name in VARIABLES if name in results]].assign_coords(numbered)


def _header_of(folder: Folder) -> Header:
    found = None if folder.is_file() else store.header(folder)
    if found is None:
        if folder.url.lower().endswith(".toml"):
            raise CubeError(f"{folder.url}: is not a vasim cube; make one from a study with vasim run STUDY --out CUBE")
        there = folder.is_file() or folder.names() or (folder.is_local and Path(folder.url).exists())
        raise CubeError(f"{folder.url}: " + ("is not a vasim cube" if there else "does not exist"))
    return found


def _sees_no_cube(folder: Folder) -> str | None:
    """On a worker. It would otherwise take every block for missing."""
    try:
        _header_of(folder)
    except Exception as error:
        return f"cannot read the cube ({error}); it must see it at this path, or have the object store's credentials"
    return None


def _examine(folder: Folder, thorough: bool, cluster: Cluster) -> tuple[Status, xr.Dataset | None]:
    with folder.explaining("read"):
        found = _header_of(folder)
        clusters.check_workers(cluster, partial(_sees_no_cube, folder))
        done, missing, damaged, _ = survey(folder, found, thorough, cluster)
        results = None
        fault = None
        try:
            results = open_with_labels(folder, found)
        except CubeError as error:
            fault = str(error)
            damaged += done
            done = 0
        writer = lock.holder(folder)
    name = found.study.get("name", "")
    return Status(name, found.paths, done + missing + damaged, done, missing, damaged, writer, fault), results


def open_with_labels(folder: Folder, found: Header) -> xr.Dataset:
    """The cube with its coordinates read and checked, however far its blocks are."""
    try:
        if key := store.lost_label(folder, found):
            raise ValueError(f"{key} is lost")
        source = LocalStore(folder.url, read_only=True) if folder.is_local else folder.url
        # Only the metadata whose codecs `store.header` has checked is read.
        options: dict[str, Any] = {"storage_options": folder.storage_options or None, "chunks": _dask_chunks(found)}
        results = xr.open_zarr(source, consolidated=True, zarr_format=3, **options)
        keys = list(found.study["sweep"])
        stored = {name: key for name, key in zip(stored_names(keys), keys, strict=True) if name != key}
        results = results.rename({name: key for name, key in stored.items() if name in results.dims})
        for name in set(results.coords) - set(results.indexes):
            results[name].variable.load(scheduler="synchronous")
    except (OSError, ValueError, RuntimeError, KeyError, TypeError, AttributeError) as error:
        if store_faults.of_an_object_store(error):
            raise
        raise CubeError(str(error)) from None
    return results


def _dask_chunks(found: Header) -> dict[str, int]:
    paths = paths_read_together(found.shape_in_blocks[-1], found.block)
    return dict.fromkeys(("path", "recorded_path"), paths) if paths > found.block else {}
