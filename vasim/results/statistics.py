"""Risk measures of a sample and their standard errors, in a few passes over it.

To first order every statistic here is the mean over paths of an influence function. So one routine gives the
error of each, and of the difference between two cells, also where paths come in dependent clusters.
"""

import math
import operator
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from vasim.core.arrays import Floats
from vasim.results.quantiles import order_statistics
from vasim.results.sample import Estimate, Sample

Measure: TypeAlias = Literal["mean", "std", "var", "cte"]


class _Influence(NamedTuple):
    """How much each path moves a statistic, but for a constant. Arrays have shape (cell,)."""

    measure: Measure
    level: float
    centre: Floats
    """The mean, or for a tail its VaR."""
    scale: Floats
    """The standard deviation, or for VaR the sparsity, which is one over the density there."""

    def __call__(self, slab: Floats) -> Floats:
        beyond = slab - self.centre[:, None]
        if self.measure == "mean":
            return beyond
        if self.measure == "std":
            return _ratio(beyond**2, 2 * self.scale[:, None])
        if self.measure == "var":
            return np.where(beyond > 0, self.scale[:, None], 0.0)
        return np.maximum(beyond, 0) / (1 - self.level)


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
        ordered = order_statistics(sample, [rank for three in ranks for rank in three], self.least, self.most)
        self._var = {}
        self._sparsity = {}
        for level, (first, _, last), (lower, var, upper) in zip(
            levels, ranks, ordered.reshape(-1, 3, self._mean.size), strict=True
        ):
            self._var[level] = var
            self._sparsity[level] = count * (upper - lower) / max(last - first, 1)
        tails: list[tuple[Measure, float]] = [(measure, level) for level in levels for measure in ("var", "cte")]
        mean = self._mean
        of_tails = [self._influence(*tail) for tail in tails]

        def functions(slab: Floats) -> Iterable[Floats]:
            centred = slab - mean[:, None]
            squared = centred * centred
            yield from (centred, squared, squared * centred, squared * squared)
            yield from (influence(slab) for influence in of_tails)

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

    def _influence(self, measure: Measure, level: float) -> _Influence:
        if measure in ("var", "cte"):
            return _Influence(measure, level, self._var[level], self._sparsity[level])
        return _Influence(measure, level, self._mean, self.of("std").value)

    def differences(self, wanted: Sequence[tuple[Measure, float]]) -> list[Estimate]:
        """The first half of the cells less the second, with the error of a paired comparison."""

        def paired(values: Floats) -> Floats:
            first, second = np.split(values, 2)
            return first - second

        influences = [self._influence(*each) for each in wanted]
        errors = self.sample.means(lambda slab: (paired(influence(slab)) for influence in influences))
        return [
            Estimate(paired(self.of(*each).value), self._known(*each, error))
            for each, (_, error) in zip(wanted, errors, strict=True)
        ]

    def error_of_sum(self, weights: Floats, measure: Measure, level: float) -> Floats:
        """The standard error of a weighted sum of the statistic over equal parts of the cells, on the same paths.

        `weights` has shape (part, cell of a part).
        """
        of_each = self._influence(measure, level)

        def influence(slab: Floats) -> list[Floats]:
            by_part = of_each(slab).reshape(*weights.shape, -1)
            return [np.einsum("kc,kcp->cp", weights, by_part)]

        ((_, error),) = self.sample.means(influence)
        return self._known(measure, level, error)

    def _known(self, measure: Measure, level: float, error: Floats) -> Floats:
        """With no path beyond VaR, nothing is known of the tail's error."""
        is_last = measure in ("var", "cte") and rank_of(level, self.sample.size) == self.sample.size - 1
        return error + (math.inf if is_last else 0)


class TailWeights(NamedTuple):
    """How much each path counts in a CTE. Those at VaR itself share what is left of the tail. Shape (*cell,)."""

    var: Floats
    beyond: Floats
    """The weight of a path beyond VaR."""
    tied: Floats
    """That of one at it."""

    @classmethod
    def of(cls, sample: Sample, level: float) -> "TailWeights":
        _, least, most = sample.mean_and_range()
        (var,) = order_statistics(sample, [rank_of(level, sample.size)], least, most)
        edge = var[:, None]
        beyond, tied = sample.fold(lambda slab: np.sum([slab > edge, slab == edge], axis=-1), operator.add)
        paths_in_tail = sample.size * (1 - level)
        share_of_tied = np.maximum(paths_in_tail - beyond, 0.0) / tied
        return cls(var, np.full(var.shape, 1 / paths_in_tail), share_of_tied / paths_in_tail)

    def __call__(self, values: Floats) -> Floats:
        """The weights of some paths, from their `values` with shape (*cell, path)."""
        edge = self.var[..., None]
        return np.select([values > edge, values == edge], [self.beyond[..., None], self.tied[..., None]])


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.divide(above, below, out=np.zeros(np.broadcast_shapes(above.shape, below.shape)), where=below > 0)


def rank_of(level: float, count: int) -> int:
    return min(max(math.ceil(round(level * count, 6)) - 1, 0), count - 1)


def _ranks(level: float, count: int) -> tuple[int, int, int]:
    """The rank of VaR, between ranks two standard errors away, whose values give the density there."""
    rank = rank_of(level, count)
    reach = math.ceil(2 * math.sqrt(count * level * (1 - level)))
    return max(rank - reach, 0), rank, min(rank + reach, count - 1)
