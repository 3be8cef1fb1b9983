"""Applying a statistic to every cell of a cube, lazily and in bounded memory."""

import json
import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple, cast

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
from dask.base import optimize
from dask.delayed import delayed

from vasim.core.arrays import Floats
from vasim.core.errors import CubeError
from vasim.core.spec import suggestion
from vasim.results.sample import Sample, Total, total_here
from vasim.results.schema import VARIABLES
from vasim.results.store_faults import of_an_object_store
from vasim.simulation import runner
from vasim.simulation.clusters import Cluster

_SLAB = 2**19
_FEWEST_SLABS_TO_A_PART = 8
_MOST_PARTS = 256


class _Readers(NamedTuple):
    total: Total
    fewest_parts: float
    """A sample with fewer is read in this thread."""


_READERS: ContextVar[_Readers] = ContextVar("readers", default=_Readers(total_here, math.inf))  # noqa: B039


@contextmanager
def shared_out(cluster: Cluster, is_on_the_workers: bool = False) -> Iterator[None]:
    """Statistics that are asked for within are read by the workers, or on threads, to the same bits.

    A sample of one part is not worth sending, unless the cube `is_on_the_workers` already.
    """
    token = _READERS.set(_Readers(partial(runner.total, cluster=cluster), 1 if is_on_the_workers else 2))
    try:
        yield
    finally:
        _READERS.reset(token)


def variable_of(cube: xr.Dataset, name: str) -> xr.DataArray:
    if name not in cube:
        if not set(cube.data_vars) <= set(VARIABLES) or not cube.data_vars:
            raise CubeError(f"this is for a cube, as vasim.run gives; that dataset has no {name!r}")
        raise CubeError(f"the cube has no {name!r}; {suggestion(name, map(str, cube.data_vars))}")
    if not cube[name].size:
        raise CubeError("nothing of the cube has been selected")
    return cube[name]


def reduce(
    arrays: Sequence[xr.DataArray],
    dim: str | Sequence[str],
    attributes: Mapping[Hashable, Any],
    names: Sequence[str],
    statistic: Callable[[Sample], Sequence[Floats]],
) -> xr.Dataset:
    """The variables `names`, which `statistic` finds for each cell from a sample that stacks those of `arrays`.

    Cells along the dimensions in `dim` are pooled. A path's values in them count as one cluster.
    """
    pooled = [dim] if isinstance(dim, str) else list(dim)
    if not pooled or len(set(pooled)) < len(pooled):
        raise CubeError('dim must name one or more different dimensions, such as "path"')
    arrays = xr.broadcast(*arrays)
    if unknown := [name for name in pooled if name not in arrays[0].dims]:
        raise CubeError(f"there is no dimension {unknown[0]!r}; choose from {', '.join(map(str, arrays[0].dims))}")
    pooled.sort(key=lambda name: not name.endswith("path"))
    template = arrays[0].transpose(..., *pooled)
    kept = template.dims[: -len(pooled)]
    shape = template.shape[: -len(pooled)]
    variables = [array.transpose(*template.dims).variable for array in arrays]
    along = template.shape[len(kept) :]
    cluster = _cluster(template, pooled[0], attributes) * math.prod(along[1:])
    # Dimensions that share chunks are read together.
    split = [len(chunks) > 1 for chunks in (template.chunks or ())[: len(kept)]]
    outer = max((axis + 1 for axis, apart in enumerate(split) if apart), default=0)

    def task(at: tuple[int, ...]) -> dask.array.Array:
        sample = partial(_sample, [variable[at] for variable in variables], len(kept) - outer, cluster, _READERS.get())
        cells = delayed(_Task(statistic, sample))()
        return dask.array.from_delayed(cells, (len(names), math.prod(shape[outer:])), float)

    found = dask.array.stack([task(at) for at in np.ndindex(shape[:outer])], axis=1).reshape(len(names), *shape)
    coordinates = {name: labels for name, labels in template.coords.items() if not set(labels.dims) & set(pooled)}
    return xr.Dataset({name: (kept, found[row]) for row, name in enumerate(names)}, coordinates, dict(attributes))


class _Task:
    """A statistic of some cells. The sample is cut into its parts only when it is computed."""

    def __init__(self, statistic: Callable[[Sample], Sequence[Floats]], sample: Callable[[], Sample]) -> None:
        self._statistic = statistic
        self._sample = sample

    def __call__(self) -> Floats:
        return np.array(self._statistic(self._sample()), dtype=float)


def _cluster(array: xr.DataArray, dimension: str, attributes: Mapping[Hashable, Any]) -> int:
    """How many paths in a row were drawn together."""
    cluster = int(attributes.get("cluster", 1)) if dimension.endswith("path") else 1
    index = array.indexes.get(dimension)
    if cluster > 1 and index is not None and not index.equals(pd.RangeIndex(len(index))):
        sampling = json.loads(attributes["study"])["simulation"]["sampling"]
        raise CubeError(f"{sampling} paths depend on their neighbours, so only the first so many can be selected")
    return cluster


def _sample(variables: list[xr.Variable], cell_axes: int, cluster: int, readers: _Readers) -> Sample:
    """How its parts are cut depends on the cube alone, and there are never more than a few hundred."""
    first = variables[0]
    length = first.shape[cell_axes]
    run = cluster // math.prod(first.shape[cell_axes + 1 :])
    unit = math.lcm(first.chunks[cell_axes][0] if first.chunks else 1, run)
    width = unit * max(_SLAB * length // (first.size * len(variables) * unit), 1)
    span = width * max(_FEWEST_SLABS_TO_A_PART, math.ceil(length / width / _MOST_PARTS))
    stretches = [_stretch(variables, cell_axes, start, span) for start in range(0, length, span)]
    total: Total = total_here
    if len(stretches) >= readers.fewest_parts:
        stretches = [list(map(to_send, stretch)) for stretch in stretches]
        total = readers.total
    parts = [partial(_slabs, stretch, cell_axes, width) for stretch in stretches]
    return Sample(parts, math.prod(first.shape[cell_axes:]), cluster, total)


def to_send(selection: xr.Variable) -> xr.Variable:
    """With only the chunks that it needs. A lazy selection otherwise carries a recipe for each of the whole cube's."""
    (optimised,) = optimize(selection)
    return cast(xr.Variable, optimised)


def _stretch(variables: list[xr.Variable], cell_axes: int, start: int, width: int) -> list[xr.Variable]:
    return [variable[(*[slice(None)] * cell_axes, slice(start, start + width))] for variable in variables]


def _slabs(variables: list[xr.Variable], cell_axes: int, width: int) -> Iterator[Floats]:
    cells = math.prod(variables[0].shape[:cell_axes])
    for start in range(0, variables[0].shape[cell_axes], width):
        try:
            parts = [
                each.compute(scheduler="synchronous").values for each in _stretch(variables, cell_axes, start, width)
            ]
        except Exception as error:
            if cause := of_an_object_store(error):
                raise CubeError(f"the cube cannot be read: {cause}") from None
            if not isinstance(error, OSError | ValueError | RuntimeError):
                raise
            raise CubeError(f"the cube is damaged ({error}); run the same study again to mend it") from None
        yield np.concatenate([part.reshape(cells, -1) for part in parts], dtype=float)
