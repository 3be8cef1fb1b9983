"""A cube that is never stored. It is kept in this process's memory, or in that of the workers who made it."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias
from uuid import uuid4

import dask.array
import numpy as np
import pandas as pd
import psutil
import xarray as xr

from vasim.core.arrays import Floats
from vasim.core.errors import CubeError
from vasim.results.schema import VARIABLES, Layout, index, paths_read_together
from vasim.simulation.feeder import Kept

Block: TypeAlias = tuple[tuple[int, ...], int, Mapping[str, Floats]]
"""A point of the sweep, the number of a block, and its values."""

_MOST_BYTES_ON_WORKERS = 256e9
"""A statistic is taken in up to 256 parts, and each must fit on one worker."""


def check_fits(layout: Layout) -> None:
    """Blocks on their way may take as much again as the cube, and its statistics need room too."""
    _check_size(layout, most=psutil.virtual_memory().available / 3)


def check_fits_on_workers(layout: Layout) -> None:
    """They spill to their own disks what their memory cannot hold."""
    _check_size(layout, _MOST_BYTES_ON_WORKERS)


def _check_size(layout: Layout, most: float) -> None:
    if layout.size > most:
        raise CubeError(
            f"the cube has {layout.size / 1e9:,.1f} GB, and only {most / 1e9:,.1f} GB can be kept in memory; "
            "ask for fewer paths, or store it with out="
        )


class Collector:
    """Gathers blocks into the dataset that opening a stored cube would give."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._arrays = {name: np.full((*layout.points, *layout.shape(name)), np.nan) for name in layout.variables}

    def add(self, block: Block) -> None:
        point, number, values = block
        first = self._layout.paths_of(number).start
        for name, array in values.items():
            self._arrays[name][point][..., first : first + array.shape[-1]] = array

    def cube(self, attributes: Mapping[str, Any], fees: Mapping[str, Floats]) -> xr.Dataset:
        return _dataset(self._layout, self._arrays, attributes, fees)

    def in_chunks(self, attributes: Mapping[str, Any], fees: Mapping[str, Floats]) -> xr.Dataset:
        """Those of a stored cube, so that its statistics are added up in the same order and have the same bits."""
        arrays = {
            name: dask.array.from_array(array, _chunk(self._layout, name), name=False)
            for name, array in self._arrays.items()
        }
        return _dataset(self._layout, arrays, attributes, fees)


class _Run(NamedTuple):
    blocks: range
    kept: Kept


class OnWorkers:
    """Knows only which task made which blocks. If a worker dies, dask makes its blocks again."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._runs: dict[tuple[int, ...], list[_Run]] = {}

    def keep(self, point: tuple[int, ...], blocks: range, kept: Kept) -> None:
        """Blocks must come in their order."""
        self._runs.setdefault(point, []).append(_Run(blocks, kept))

    def cube(self, attributes: Mapping[str, Any], fees: Mapping[str, Floats]) -> xr.Dataset:
        """It is lazy. A task that reads some paths takes only the blocks that hold them."""
        arrays = {name: self._array(name) for name in self._layout.variables}
        return _dataset(self._layout, arrays, attributes, fees)

    def _array(self, name: str) -> dask.array.Array:
        layout = self._layout
        *cells, paths = layout.shape(name)
        width = _chunk(layout, name)[-1]
        label = f"{name}-{uuid4().hex}"
        graph = {}
        for point, runs in self._runs.items():
            ends = np.array([run.blocks.stop * layout.block for run in runs])
            for number, first in enumerate(range(0, paths, width)):
                own = range(first, min(first + width, paths))
                first_run, last_run = np.searchsorted(ends, [own[0], own[-1]], side="right")
                read = partial(
                    _read, runs[first_run : last_run + 1], name, (*[1] * len(point), *cells), own, layout.block
                )
                graph[(label, *point, *[0] * len(cells), number)] = (read,)
        shape = (*layout.points, *cells, paths)
        return dask.array.Array(graph, label, _chunk(layout, name), dtype=float, shape=shape)


def _read(runs: Sequence[_Run], name: str, cells: tuple[int, ...], paths: range, block_size: int) -> Floats:
    """A variable on some `paths`. The shape of its `cells` begins with a 1 for each key of the sweep."""
    found = np.full((*cells, len(paths)), np.nan)
    wanted = range(paths.start // block_size, paths[-1] // block_size + 1)
    for blocks, kept in runs:
        deliveries = kept.deliveries()
        for block in range(max(wanted.start, blocks.start), min(wanted.stop, blocks.stop)):
            _, _, values = deliveries[block - blocks.start]
            first = block * block_size - paths.start
            found[..., first : first + values[name].shape[-1]] = values[name]
    return found


def _chunk(layout: Layout, name: str) -> tuple[int, ...]:
    *cells, paths = layout.chunk(name)
    if VARIABLES[name].dimensions[-1] not in layout.first_paths:
        paths = paths_read_together(layout.blocks, layout.block)
    return *[1] * len(layout.points), *cells, paths


def _dataset(
    layout: Layout, arrays: Mapping[str, Any], attributes: Mapping[str, Any], fees: Mapping[str, Floats]
) -> xr.Dataset:
    sweep = tuple(layout.sweep)
    variables = {
        name: ((*sweep, *VARIABLES[name].dimensions), arrays[name], {"long_name": VARIABLES[name].meaning})
        for name in VARIABLES
        if name in arrays
    }
    labels: dict[str, Any] = {name: index(values) for name, values in {**layout.sweep, **layout.labels}.items()}
    labels |= {VARIABLES[name].dimensions[-1]: pd.RangeIndex(layout.shape(name)[-1]) for name in variables}
    labels |= {name: (sweep, rates.reshape(layout.points)) for name, rates in fees.items()}
    if layout.issue_dates is not None:
        labels["issue_date"] = "path", layout.issue_dates.astype("datetime64[ns]")
    return xr.Dataset(variables, labels, attributes)
