"""Applying a statistic to every cell of a cube, lazily and in bounded memory."""

import json
import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import delayed

from vasim.core.arrays import Floats
from vasim.core.errors import CubeError
from vasim.core.spec import suggestion
from vasim.results.schema import VARIABLES
from vasim.results.statistics import Sample

_SLAB = 2**19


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
        slabs = partial(_slabs, [variable[at] for variable in variables], len(kept) - outer, cluster)
        cells = delayed(partial(_apply, statistic, Sample(slabs, math.prod(along), cluster)))()
        return dask.array.from_delayed(cells, (len(names), math.prod(shape[outer:])), float)

    found = dask.array.stack([task(at) for at in np.ndindex(shape[:outer])], axis=1).reshape(len(names), *shape)
    coordinates = {name: labels for name, labels in template.coords.items() if not set(labels.dims) & set(pooled)}
    return xr.Dataset({name: (kept, found[row]) for row, name in enumerate(names)}, coordinates, dict(attributes))


def _apply(statistic: Callable[[Sample], Sequence[Floats]], sample: Sample) -> Floats:
    return np.array(statistic(sample), dtype=float)


def _cluster(array: xr.DataArray, dimension: str, attributes: Mapping[Hashable, Any]) -> int:
    """How many paths in a row were drawn together."""
    cluster = int(attributes.get("cluster", 1)) if dimension.endswith("path") else 1
    index = array.indexes.get(dimension)
    if cluster > 1 and index is not None and not index.equals(pd.RangeIndex(len(index))):
        sampling = json.loads(attributes["study"])["simulation"]["sampling"]
        raise CubeError(f"{sampling} paths depend on their neighbours, so only the first so many can be selected")
    return cluster


def _slabs(variables: list[xr.Variable], cell_axes: int, cluster: int) -> Iterator[Floats]:
    first = variables[0]
    cells = math.prod(first.shape[:cell_axes])
    length = first.shape[cell_axes]
    run = cluster // math.prod(first.shape[cell_axes + 1 :])
    unit = math.lcm(first.chunks[cell_axes][0] if first.chunks else 1, run)
    width = unit * max(_SLAB * length // (first.size * len(variables) * unit), 1)
    for start in range(0, length, width):
        at = (*[slice(None)] * cell_axes, slice(start, start + width))
        try:
            parts = [variable[at].compute(scheduler="synchronous").values for variable in variables]
        except (OSError, ValueError, RuntimeError) as error:
            raise CubeError(f"the cube is damaged ({error}); run the same study again to mend it") from None
        yield np.concatenate([part.reshape(cells, -1) for part in parts], dtype=float)
