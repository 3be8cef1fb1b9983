"""Opening a cube, and saying how far it is."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr
from zarr.storage import LocalStore

from vasim.core.errors import CubeError
from vasim.core.public import public
from vasim.results import lock, store
from vasim.results.folder import Folder
from vasim.results.schema import VARIABLES
from vasim.results.store import Header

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
def status(cube: Location, *, storage_options: Mapping[str, Any] | None = None) -> Status:
    """Check every stored chunk of a cube against its checksum."""
    return _examine(Folder.at(cube, storage_options), thorough=True)[0]


@public(CubeError, "Checking the cube")
def open_results(cube: Location, *, storage_options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Open a finished cube lazily. Unlike `xarray.open_zarr`, this refuses one that is unfinished or damaged."""
    folder = Folder.at(cube, storage_options)
    state, results = _examine(folder, thorough=False)
    if results is None or not state.complete:
        remedy = f"{state.writer} is writing it" if state.writer else "run the same study again to complete it"
        if state.fault and state.damaged:
            raise CubeError(f"{folder.url}: is damaged ({state.fault}); {remedy}")
        fault = f"is damaged in {state.damaged}" if state.damaged else f"is unfinished, with {state.done}"
        raise CubeError(f"{folder.url}: {fault} of {state.blocks} blocks; {remedy}")
    numbered = {name: pd.RangeIndex(size) for name, size in results.sizes.items() if str(name).endswith("path")}
    return results[[name for name in VARIABLES if name in results]].assign_coords(numbered)


def _examine(folder: Folder, thorough: bool) -> tuple[Status, xr.Dataset | None]:
    with folder.explaining("read"):
        found = None if folder.is_file() else store.header(folder)
        if found is None:
            there = folder.is_file() or folder.names() or (folder.is_local and Path(folder.url).exists())
            raise CubeError(f"{folder.url}: " + ("is not a vasim cube" if there else "does not exist"))
        states = store.survey(folder, found, thorough)
        results = None
        fault = None
        try:
            results = open_with_labels(folder, found)
        except CubeError as error:
            fault = str(error)
            states[states == store.DONE] = store.DAMAGED
        done, missing, damaged = (int((states == state).sum()) for state in (store.DONE, store.MISSING, store.DAMAGED))
        writer = lock.holder(folder)
    return Status(found.study.get("name", ""), found.paths, states.size, done, missing, damaged, writer, fault), results


def open_with_labels(folder: Folder, found: Header) -> xr.Dataset:
    """The cube with its coordinates read and checked, however far its blocks are."""
    try:
        if key := store.lost_label(folder, found):
            raise ValueError(f"{key} is lost")
        source = LocalStore(folder.url, read_only=True) if folder.is_local else folder.url
        # Only the metadata whose codecs `store.header` has checked is read.
        results = xr.open_zarr(source, storage_options=folder.storage_options or None, consolidated=True, zarr_format=3)
        for name in set(results.coords) - set(results.indexes):
            results[name].variable.load(scheduler="synchronous")
    except (OSError, ValueError, RuntimeError, KeyError, TypeError, AttributeError) as error:
        raise CubeError(str(error)) from None
    return results
