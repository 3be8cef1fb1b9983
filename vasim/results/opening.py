"""Opening a cube, and saying how far it is."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from vasim.core.errors import CubeError
from vasim.results import lock, store
from vasim.results.folder import Folder
from vasim.results.schema import VARIABLES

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

    @property
    def complete(self) -> bool:
        return self.done == self.blocks


def status(cube: Location, *, storage_options: Mapping[str, Any] | None = None) -> Status:
    """Check every stored chunk of a cube against its checksum."""
    return _status(Folder.at(cube, storage_options), thorough=True)


def _status(folder: Folder, thorough: bool) -> Status:
    with folder.explaining("read"):
        found = None if folder.is_file() else store.header(folder)
        if found is None:
            there = folder.is_file() or folder.names() or (folder.is_local and os.path.exists(folder.url))  # noqa: PTH110
            raise CubeError(f"{folder.url}: " + ("is not a vasim cube" if there else "does not exist"))
        states = store.survey(folder, found, thorough)
        counts = (int((states == state).sum()) for state in (store.DONE, store.MISSING, store.DAMAGED))
        done, missing, damaged = counts
        return Status(found.study["name"], found.paths, states.size, done, missing, damaged, lock.holder(folder))


def open_results(cube: Location, *, storage_options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Open a finished cube lazily. Unlike `xarray.open_zarr`, this refuses one that is unfinished or damaged."""
    folder = Folder.at(cube, storage_options)
    state = _status(folder, thorough=False)
    if not state.complete:
        fault = f"is damaged in {state.damaged}" if state.damaged else f"is unfinished, with {state.done}"
        remedy = f"{state.writer} is writing it" if state.writer else "run the same study again to complete it"
        raise CubeError(f"{folder.url}: {fault} of {state.blocks} blocks; {remedy}")
    results = open_unchecked(folder)
    numbered = {name: pd.RangeIndex(size) for name, size in results.sizes.items() if str(name).endswith("path")}
    return results[[name for name in VARIABLES if name in results]].assign_coords(numbered)


def open_unchecked(folder: Folder) -> xr.Dataset:
    try:
        return xr.open_zarr(folder.url, storage_options=folder.storage_options or None)
    except (OSError, ValueError, RuntimeError, KeyError) as error:
        raise CubeError(f"{folder.url}: is damaged ({error}); run the same study again to mend it") from None
