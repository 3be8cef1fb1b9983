"""Results as labelled datasets."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from vasim.core.errors import StudyError
from vasim.results.schema import index
from vasim.study.model import Study
from vasim.study.swept import Swept, as_json


def labelled(study: Swept, inner: Mapping[str, Sequence[object]], columns: Mapping[str, Sequence[Any]]) -> xr.Dataset:
    """A dataset with the dimensions of the study's sweep, and then some of the `inner` ones.

    Parameters
    ----------
    inner
        The labels of each further dimension.
    columns
        For each variable, its array at every point of the sweep. That runs along the first of the `inner` dimensions.
    """
    labels = {**study.sweep, **inner}
    dimensions = tuple(labels)
    sweep_shape = tuple(map(len, study.sweep.values()))
    arrays = {}
    for name, by_point in columns.items():
        values = np.array(by_point)
        arrays[name] = values.reshape(sweep_shape + values.shape[1:])
    variables = tuple((name, dimensions[: values.ndim]) for name, values in arrays.items())
    # A sweep's values can be tables, which are no keys of a cache.
    frame = _frame if study.sweep else _kept_frame
    result = frame(tuple((name, tuple(values)) for name, values in labels.items()), variables).copy(
        deep=False, data=arrays
    )
    result.attrs = {"study": as_json(study)}
    return result


def _frame(
    labels: tuple[tuple[str, Sequence[object]], ...], variables: tuple[tuple[str, tuple[str, ...]], ...]
) -> xr.Dataset:
    """A dataset with these labels, and variables with these names and dimensions that are all 0."""
    coordinates = {name: index(values) for name, values in labels}
    zeros = {name: (dims, np.broadcast_to(0.0, [len(coordinates[each]) for each in dims])) for name, dims in variables}
    return xr.Dataset(zeros, coordinates)


_kept_frame = lru_cache(maxsize=16)(_frame)
"""Making a dataset takes as long as a small price, and copying one does not."""


def by_variable(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """From a dictionary for each point to a list for each variable."""
    return {name: [row[name] for row in rows] for name in rows[0]}


def common_policies(study: Study, names_by_point: Iterable[Iterable[Any]]) -> tuple[str, ...]:
    """The labels of the dimension `policy`, which every point of a sweep must agree on."""
    if not study.book:
        return ("contract",)
    names, *others = set(map(tuple, names_by_point))
    if others:
        raise StudyError("sweep: cannot change which policies are in the book")
    return names
