"""Risk measures of a sample and their standard errors, in a few passes over it.

To first order every statistic here is the mean over paths of an influence function. So one routine gives the
error of each, and of the difference between two cells, also where paths come in dependent clusters.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import CubeError
from vasim.results.quantiles import Slabs, order_statistics

Measure: TypeAlias = Literal["mean", "std", "var", "cte"]


class Estimate(NamedTuple):
    """A statistic of each cell and its standard error."""

    value: Floats
    error: Floats


class Sample(NamedTuple):
    """Values by cell and path. Each run of `cluster` paths is independent of the others, and lies in one slab."""

    slabs: Slabs
    size: int
    cluster: int = 1

    def means(self, functions: Callable[[Floats], Iterable[Floats]]) -> list[Estimate]:
        """The mean over paths of each array that `functions` makes of a slab."""
        sums = np.array(0.0)
        sizes_squared = 0.0
        clusters = 0
        for slab in self.slabs():
            starts = np.arange(0, slab.shape[-1], self.cluster)
            sizes = np.diff(starts, append=slab.shape[-1]).astype(float)
            totals = (
                np.add.reduceat(values, starts, axis=-1) if self.cluster > 1 else values for values in functions(slab)
            )
            sums = sums + np.array(
                [[each.sum(axis=-1), np.einsum("...p,...p", each, each), each @ sizes] for each in totals]
            )
            sizes_squared = sizes_squared + sizes @ sizes
            clusters = clusters + starts.size
        if clusters < 2:
            raise CubeError(f"statistics need at least two independent paths, or clusters of {self.cluster}")
        found = []
        for total, squares, sized in sums:
            mean = total / self.size
            spread = np.maximum(squares - 2 * mean * sized + mean**2 * sizes_squared, 0.0)
            found.append(Estimate(mean, np.sqrt(spread * clusters / (clusters - 1)) / self.size))
        return found

    def mean_and_range(self) -> tuple[Floats, Floats, Floats]:
        total = np.array(0.0)
        least = np.array(np.inf)
        most = np.array(-np.inf)
        for slab in self.slabs():
            total = total + slab.sum(axis=1)
            least = np.minimum(least, slab.min(axis=1))
            most = np.maximum(most, slab.max(axis=1))
        if not np.isfinite(total).all():
            raise CubeError("some values are missing: the cube is unfinished or damaged")
        return np.clip(total / self.size, least, most), least, most

    def ranked(self, ranks: Sequence[int], least: Floats, most: Floats) -> Floats:
        """The values at `ranks`, counted from 0, with shape (rank, cell)."""
        return order_statistics(self.slabs, ranks, self.size, least, most).T if ranks else np.empty((0, least.size))


class Statistics:
    """The moments of each cell, and its VaR and CTE at each of `levels`.

    VaR is the smallest loss that at least a share `level` of the paths do not exceed. CTE is the mean of the
    worst 1 - level of them, computed as VaR + mean(max(loss - VaR, 0)) / (1 - level), which is exact with ties.
    """

    def __init__(self, sample: Sample, levels: Sequence[float] = ()) -> None:
        self.sample = sample
        count = sample.size
        self._mean, self.least, self.most = sample.mean_and_range()
        ranks = [_ranks(level, count) for level in levels]
        ordered = sample.ranked([rank for three in ranks for rank in three], self.least, self.most)
        self._var = {}
        self._sparsity = {}
        for level, (first, _, last), (lower, var, upper) in zip(
            levels, ranks, ordered.reshape(-1, 3, self._mean.size), strict=True
        ):
            self._var[level] = var
            self._sparsity[level] = count * (upper - lower) / max(last - first, 1)
        tails: list[tuple[Measure, float]] = [(measure, level) for level in levels for measure in ("var", "cte")]

        def functions(slab: Floats) -> Iterable[Floats]:
            centred = slab - self._mean[:, None]
            squared = centred * centred
            yield from (centred, squared, squared * centred, squared * squared)
            yield from (self.influence(*tail, slab) for tail in tails)

        first_moment, second, third, fourth, *others = sample.means(functions)
        std = np.sqrt(second.value * count / (count - 1))
        self.skewness = _ratio(third.value, second.value**1.5)
        self.excess_kurtosis = np.where(std > 0, _ratio(fourth.value, second.value**2) - 3, 0.0)
        self._estimates: dict[tuple[Measure, float], Estimate] = {
            ("mean", 0): Estimate(self._mean, first_moment.error),
            ("std", 0): Estimate(std, _ratio(second.error, 2 * std)),
        }
        for (measure, level), (excess, error) in zip(tails, others, strict=True):
            value = self._var[level] + excess if measure == "cte" else self._var[level]
            self._estimates[measure, level] = Estimate(value, self._known(measure, level, error))

    def of(self, measure: Measure, level: float = 0) -> Estimate:
        return self._estimates[measure, level if measure in ("var", "cte") else 0]

    def influence(self, measure: Measure, level: float, slab: Floats) -> Floats:
        """How much each path moves the statistic, but for a constant."""
        if measure == "mean":
            return slab - self._mean[:, None]
        if measure == "std":
            return _ratio((slab - self._mean[:, None]) ** 2, 2 * self.of("std").value[:, None])
        beyond = slab - self._var[level][:, None]
        if measure == "var":  # The sparsity is one over the density at VaR.
            return np.where(beyond > 0, self._sparsity[level][:, None], 0.0)
        return np.maximum(beyond, 0) / (1 - level)

    def differences(self, wanted: Sequence[tuple[Measure, float]]) -> list[Estimate]:
        """The first half of the cells less the second, with the error of a paired comparison."""

        def paired(values: Floats) -> Floats:
            first, second = np.split(values, 2)
            return first - second

        errors = self.sample.means(lambda slab: (paired(self.influence(*each, slab)) for each in wanted))
        return [
            Estimate(paired(self.of(*each).value), self._known(*each, error))
            for each, (_, error) in zip(wanted, errors, strict=True)
        ]

    def _known(self, measure: Measure, level: float, error: Floats) -> Floats:
        """With no path beyond VaR, nothing is known of the tail's error."""
        is_last = measure in ("var", "cte") and rank_of(level, self.sample.size) == self.sample.size - 1
        return error + (math.inf if is_last else 0)


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.divide(above, below, out=np.zeros(np.broadcast_shapes(above.shape, below.shape)), where=below > 0)


def rank_of(level: float, count: int) -> int:
    return min(max(math.ceil(round(level * count, 6)) - 1, 0), count - 1)


def _ranks(level: float, count: int) -> tuple[int, int, int]:
    """The rank of VaR, between ranks two standard errors away, whose values give the density there."""
    rank = rank_of(level, count)
    reach = math.ceil(2 * math.sqrt(count * level * (1 - level)))
    return max(rank - reach, 0), rank, min(rank + reach, count - 1)
