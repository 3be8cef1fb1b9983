"""Risk measures of a sample and their standard errors, in a few passes over it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import CubeError
from vasim.results.quantiles import Slabs, order_statistics


class Estimate(NamedTuple):
    """A statistic of each cell and its standard error, for independent paths."""

    value: Floats
    error: Floats


class Statistics(NamedTuple):
    mean: Estimate
    std: Estimate
    var: dict[float, Estimate]
    cte: dict[float, Estimate]


def describe(slabs: Slabs, count: int, levels: Sequence[float]) -> Statistics:
    """The mean, the standard deviation, and VaR and CTE at each of `levels`.

    VaR is the smallest loss that at least a share `level` of the paths do not exceed. CTE is the mean of the
    worst 1 - level of them, computed as VaR + mean(max(loss - VaR, 0)) / (1 - level), which is exact with
    ties. Its standard error is that of this mean, since an error in VaR has no first-order effect on it.
    """
    mean, least, most = _mean_and_range(slabs, count)
    ranks = [_ranks(level, count) for level in levels]
    ordered = order_statistics(slabs, [rank for three in ranks for rank in three], count, least, most)
    lower, var, upper = ordered.reshape(mean.size, len(levels), 3).T

    second, fourth = np.zeros((2, mean.size))
    excess, excess_squared = np.zeros((2, *var.shape))
    for slab in slabs():
        squares = (slab - mean[:, None]) ** 2
        second += squares.sum(axis=1)
        fourth += (squares**2).sum(axis=1)
        for row, threshold in enumerate(var):
            beyond = np.maximum(slab - threshold[:, None], 0.0)
            excess[row] += beyond.sum(axis=1)
            excess_squared[row] += (beyond**2).sum(axis=1)

    std = np.sqrt(second / (count - 1))
    variance_error = np.sqrt(np.maximum(fourth / count - std**4 * (count - 3) / (count - 1), 0.0) / count)
    std_error = np.divide(variance_error, 2 * std, out=np.zeros_like(std), where=std > 0)
    excess_error = np.sqrt(np.maximum(excess_squared - excess**2 / count, 0.0) / (count - 1) / count)
    result = Statistics(Estimate(mean, std / math.sqrt(count)), Estimate(std, std_error), {}, {})
    for row, (level, (first, _, last)) in enumerate(zip(levels, ranks, strict=True)):
        per_rank = (upper[row] - lower[row]) / (last - first)
        result.var[level] = Estimate(var[row], per_rank * _rank_error(level, count))
        tail = 1 - level
        result.cte[level] = Estimate(var[row] + excess[row] / (count * tail), excess_error[row] / tail)
    return result


def _mean_and_range(slabs: Slabs, count: int) -> tuple[Floats, Floats, Floats]:
    total, least, most = np.array(0.0), np.array(np.inf), np.array(-np.inf)
    for slab in slabs():
        total = total + slab.sum(axis=1)
        least, most = np.minimum(least, slab.min(axis=1)), np.maximum(most, slab.max(axis=1))
    if not np.isfinite(total).all():
        raise CubeError("some losses are missing: the cube is unfinished or damaged")
    return np.clip(total / count, least, most), least, most


def _rank_error(level: float, count: int) -> float:
    """The standard deviation of the number of paths below the true quantile."""
    return math.sqrt(count * level * (1 - level))


def _ranks(level: float, count: int) -> tuple[int, int, int]:
    """The rank of VaR, between ranks two standard errors away, whose values give the density there."""
    rank = max(math.ceil(round(level * count, 6)) - 1, 0)
    reach = math.ceil(2 * _rank_error(level, count))
    return max(rank - reach, 0), rank, min(rank + reach, count - 1)
