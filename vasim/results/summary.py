"""The table of a cube's loss distributions."""

import math
import os
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from vasim.core.arrays import Floats
from vasim.core.errors import CubeError
from vasim.results.statistics import Statistics, describe
from vasim.results.store import open_results

_VAR_LEVELS = (0.95, 0.99)
_CTE_LEVELS = (0.70, 0.95, 0.98)
_SLAB = 2**20


def summary(results: xr.Dataset | str | os.PathLike[str]) -> xr.Dataset:
    """Statistics of the loss over paths, for every cell of a cube or of a selection from one.

    The variables are `paths`, and `mean`, `std`, `var_95`, `var_99`, `cte_70`, `cte_95` and `cte_98`, each
    with a standard error such as `mean_se`. They are exact for the sample, yet only a slab is held at a time.
    """
    if not isinstance(results, xr.Dataset):
        results = open_results(results)
    loss = results["loss"].transpose(..., "path")
    count = loss.sizes["path"]
    if count < 2:
        raise CubeError("statistics need at least two paths")
    # The last two dimensions before the path share chunks, so they are read together.
    outer = loss.shape[:-3]
    levels = sorted({*_VAR_LEVELS, *_CTE_LEVELS})
    rows = [_columns(describe(partial(_slabs, loss.variable[at]), count, levels)) for at in np.ndindex(outer)]
    dimensions, shape = loss.dims[:-1], loss.shape[:-1]
    return xr.Dataset(
        {"paths": (dimensions, np.full(shape, count))}
        | {name: (dimensions, np.reshape([row[name] for row in rows], shape)) for name in rows[0]},
        coords={name: labels for name, labels in loss.coords.items() if "path" not in labels.dims},
        attrs=results.attrs,
    ).compute()


def _slabs(loss: xr.Variable) -> Iterator[Floats]:
    cells = math.prod(loss.shape[:-1])
    chunk = loss.chunks[-1][0] if loss.chunks else 1
    width = chunk * max(_SLAB // (cells * chunk), 1)
    for start in range(0, loss.shape[-1], width):
        try:
            slab = loss[..., start : start + width].compute(scheduler="synchronous").values
        except (OSError, ValueError, RuntimeError) as error:
            raise CubeError(f"the cube is damaged ({error}); run the study again with --overwrite") from None
        yield slab.reshape(cells, -1)


def _columns(statistics: Statistics) -> dict[str, Floats]:
    estimates = {"mean": statistics.mean, "std": statistics.std}
    estimates |= {f"var_{level * 100:.0f}": statistics.var[level] for level in _VAR_LEVELS}
    estimates |= {f"cte_{level * 100:.0f}": statistics.cte[level] for level in _CTE_LEVELS}
    return {
        name + suffix: values
        for name, estimate in estimates.items()
        for suffix, values in zip(("", "_se"), estimate, strict=True)
    }
