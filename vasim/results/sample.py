"""Values by cell and path that are read a slab at a time, in parts that can go to different workers."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import CubeError
from vasim.simulation.jobs import sum_in_pairs

_Sum = TypeVar("_Sum")
Slabs: TypeAlias = Callable[[], Iterator[Floats]]
"""Makes one pass over some paths, in arrays of shape (cell, path)."""
Total: TypeAlias = Callable[[Sequence[Callable[[], Any]], Callable[[Any, Any], Any]], Any]
"""Calls some functions somewhere, and adds their results in pairs."""


class Estimate(NamedTuple):
    """A statistic of each cell and its standard error."""

    value: Floats
    error: Floats


def total_here(functions: Sequence[Callable[[], Any]], add: Callable[[Any, Any], Any]) -> Any:
    return sum_in_pairs((function() for function in functions), add)


class Sample(NamedTuple):
    """Each run of `cluster` paths is independent of the others, and lies in one slab."""

    parts: Sequence[Slabs]
    size: int
    cluster: int = 1
    total: Total = total_here

    def fold(self, of_slab: Callable[[Floats], _Sum], add: Callable[[_Sum, _Sum], _Sum]) -> _Sum:
        """One pass. The functions may be sent to workers, so they must not refer to the sample."""
        found: _Sum = self.total([partial(_fold_part, of_slab, add, part) for part in self.parts], add)
        return found

    def mapped(self, change: Callable[[Floats], Floats]) -> "Sample":
        """With that `change` to every slab."""
        return self._replace(parts=[partial(_mapped, change, part) for part in self.parts])

    def means(self, functions: Callable[[Floats], Iterable[Floats]]) -> list[Estimate]:
        """The mean over paths of each array that `functions` makes of a slab."""
        sums, sizes_squared, clusters = self.fold(partial(_sums_of_clusters, functions, self.cluster), _add_each)
        if clusters < 2:
            raise CubeError(f"statistics need at least two independent paths, or clusters of {self.cluster}")
        found = []
        for total, squares, sized in sums:
            mean = total / self.size
            spread = np.maximum(squares - 2 * mean * sized + mean**2 * sizes_squared, 0.0)
            found.append(Estimate(mean, np.sqrt(spread * clusters / (clusters - 1)) / self.size))
        return found

    def mean_and_range(self) -> tuple[Floats, Floats, Floats]:
        total, least, most = self.fold(_sum_and_range, _add_sum_and_range)
        if not np.isfinite(total).all():
            raise CubeError("some values are missing: the cube is unfinished or damaged")
        return np.clip(total / self.size, least, most), least, most


def _fold_part(of_slab: Callable[[Floats], _Sum], add: Callable[[_Sum, _Sum], _Sum], part: Slabs) -> _Sum:
    return reduce(add, map(of_slab, part()))


def _mapped(change: Callable[[Floats], Floats], part: Slabs) -> Iterator[Floats]:
    return map(change, part())


def _sums_of_clusters(functions: Callable[[Floats], Iterable[Floats]], cluster: int, slab: Floats) -> tuple[Any, ...]:
    """For each function the sums over clusters of their totals, of those squared, and of those times their sizes.

    Then the sum of the sizes squared, and the number of clusters.
    """
    starts = np.arange(0, slab.shape[-1], cluster)
    sizes = np.diff(starts, append=slab.shape[-1]).astype(float)
    totals = (np.add.reduceat(values, starts, axis=-1) if cluster > 1 else values for values in functions(slab))
    sums = [
        [each.sum(axis=-1), np.einsum("...p,...p", each, each), np.einsum("...p,p", each, sizes)] for each in totals
    ]
    return np.array(sums), np.square(sizes).sum(), starts.size


def _add_each(first: tuple[Any, ...], second: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(one + other for one, other in zip(first, second, strict=True))


def _sum_and_range(slab: Floats) -> Floats:
    return np.array([slab.sum(axis=1), slab.min(axis=1), slab.max(axis=1)])


def _add_sum_and_range(first: Floats, second: Floats) -> Floats:
    return np.array([first[0] + second[0], np.minimum(first[1], second[1]), np.maximum(first[2], second[2])])
