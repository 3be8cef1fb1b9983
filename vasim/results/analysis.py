"""The statistics behind `cube.vasim`."""

import math
import operator
import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias, get_args

import numpy as np
import xarray as xr
from scipy import special, stats

from vasim.core.arrays import Floats
from vasim.core.errors import CubeError
from vasim.results.quantiles import order_statistics
from vasim.results.reduction import reduce, variable_of
from vasim.results.sample import Sample
from vasim.results.schema import PARTS
from vasim.results.statistics import Measure, Statistics, TailWeights

Dimensions: TypeAlias = str | Sequence[str]
Selection: TypeAlias = Mapping[str, Any]


def check_share(name: str, *values: float) -> None:
    if not values:
        raise CubeError(f"{name} must not be an empty list")
    for value in values:
        if not 0 < value < 1:
            raise CubeError(f"{name} must be a decimal between 0 and 1, such as 0.95, not {value!r}")


def _normal_interval(value: Floats, error: Floats, confidence: float) -> list[Floats]:
    reach = special.ndtri((1 + confidence) / 2) * error
    return [value, error, value - reach, value + reach]


def moments(cube: xr.Dataset, variable: str, dim: Dimensions) -> xr.Dataset:
    def statistic(sample: Sample) -> list[Floats]:
        found = Statistics(sample)
        return [*found.of("mean"), *found.of("std"), found.skewness, found.excess_kurtosis, found.least, found.most]

    names = ["mean", "mean_se", "std", "std_se", "skewness", "excess_kurtosis", "min", "max"]
    return reduce([variable_of(cube, variable)], dim, cube.attrs, names, statistic)


def tail(
    cube: xr.Dataset,
    measure: Measure,
    level: float | Sequence[float],
    confidence: float,
    variable: str,
    dim: Dimensions,
) -> xr.Dataset:
    levels = [float(each) for each in np.atleast_1d(level)]
    check_share("level", *levels)
    check_share("confidence", confidence)

    def statistic(sample: Sample) -> list[Floats]:
        found = Statistics(sample, levels)
        rows = []
        for each in levels:
            value, error = found.of(measure, each)
            if measure == "var" and sample.cluster == 1:
                rows += [value, error, *_rank_interval(found, each, confidence)]
            else:
                rows += _normal_interval(value, error, confidence)
        return rows

    columns = ["estimate", "se", "lower", "upper"]
    flat = reduce(
        [variable_of(cube, variable)],
        dim,
        cube.attrs,
        [f"{name}{row}" for row in range(len(levels)) for name in columns],
        statistic,
    )
    each_level = [
        flat[[f"{name}{row}" for name in columns]].rename({f"{name}{row}": name for name in columns})
        for row in range(len(levels))
    ]
    result = xr.concat(each_level, "level", coords="minimal", compat="override").assign_coords(level=levels)
    return result if np.ndim(level) else result.squeeze("level")


def parse_measure(measure: str) -> tuple[Measure, float]:
    """Read "mean", "std", or a tail measure with its level in percent, such as "cte_95" or "var_99.5"."""
    for name in get_args(Measure):
        if found := re.fullmatch(name + (r"_([1-9]\d?(?:\.\d+)?)" if name in ("var", "cte") else "()"), measure):
            return name, float(found[1] or 0) / 100
    raise CubeError(f"there is no measure {measure!r}; choose mean, std, or one like cte_95 or var_99")


def measure_of(cube: xr.Dataset, measure: Measure, level: float) -> xr.Dataset:
    """The `estimate` and `se` of a measure of the loss."""
    levels = [level] if level else []
    return reduce(
        [variable_of(cube, "loss")],
        "path",
        cube.attrs,
        ["estimate", "se"],
        lambda sample: Statistics(sample, levels).of(measure, level),
    )


def _rank_interval(found: Statistics, level: float, confidence: float) -> list[Floats]:
    """Between two order statistics, which holds for any law. A side that the sample is too small for is infinite."""
    count = found.sample.size
    outside = (1 - confidence) / 2
    first = int(stats.binom.ppf(outside, count, level)) - 1
    last = int(stats.binom.ppf(1 - outside, count, level))
    lower, upper = order_statistics(found.sample, [max(first, 0), min(last, count - 1)], found.least, found.most)
    return [lower - (math.inf if first < 0 else 0), upper + (math.inf if last >= count else 0)]


def difference(
    first: xr.DataArray,
    second: xr.DataArray,
    attributes: Mapping[Any, Any],
    measures: Sequence[Measure],
    level: float,
    confidence: float,
    dim: Dimensions,
) -> xr.Dataset:
    """Each measure of `first` less that of `second`, along a new dimension `measure`."""
    check_share("level", level)
    check_share("confidence", confidence)
    if not measures:
        raise CubeError("measures must not be an empty list")
    if unknown := set(measures) - set(get_args(Measure)):
        raise CubeError(f"there is no measure {unknown.pop()!r}; choose from {', '.join(get_args(Measure))}")
    columns = ["first", "second", "difference", "se", "lower", "upper"]

    def statistic(sample: Sample) -> list[Floats]:
        found = Statistics(sample, [level] if {"var", "cte"} & set(measures) else [])
        changes = found.differences([(measure, level) for measure in measures])
        return [
            row
            for measure, change in zip(measures, changes, strict=True)
            for row in (*np.split(found.of(measure, level).value, 2), *_normal_interval(*change, confidence))
        ]

    flat = reduce(
        [first, second], dim, attributes, [f"{measure} {name}" for measure in measures for name in columns], statistic
    )
    stacked = {
        name: xr.concat(
            [flat[f"{measure} {name}"] for measure in measures], "measure", coords="minimal", compat="override"
        )
        for name in columns
    }
    return xr.Dataset(stacked, attrs=flat.attrs).assign_coords(measure=list(measures))


def changes_of_loss(cube: xr.Dataset, base: str, shocked: Sequence[str], level: float) -> xr.Dataset:
    """The change in the mean and the CTE from the `base` behaviour to each of the `shocked`, along `shock`."""
    loss = variable_of(cube, "loss").reset_coords(drop=True)
    with_shock = loss.sel(behaviour=list(shocked))
    without = loss.sel(behaviour=base, drop=True)
    found = difference(with_shock, without, cube.attrs, ["mean", "cte"], level, 0.95, "path")
    found = found.compute(scheduler="synchronous").rename(behaviour="shock")
    columns = {}
    for measure in ("mean", "cte"):
        change = found.sel(measure=measure, drop=True)
        columns[f"base_{measure}"] = change["second"].isel(shock=0, drop=True)
        columns[f"{measure}_change"] = change["difference"]
        columns[f"{measure}_change_se"] = change["se"]
    return xr.Dataset(columns)


def select(cube: xr.Dataset, variable: str, cell: Selection) -> xr.DataArray:
    try:
        return variable_of(cube, variable).sel(dict(cell), drop=True).reset_coords(drop=True)
    except (KeyError, ValueError, TypeError, IndexError) as error:
        raise CubeError(f"there is no cell {dict(cell)} of {variable!r}: {error}") from None


def effectiveness(cube: xr.Dataset, level: float, dim: Dimensions) -> xr.Dataset:
    unhedged = variable_of(cube, "loss") + variable_of(cube, "hedge_gains") - variable_of(cube, "trading_costs")
    both = difference(unhedged, variable_of(cube, "loss"), cube.attrs, ["std", "cte"], level, 0.95, dim)
    spread = both.sel(measure="std", drop=True)
    tails = both.sel(measure="cte", drop=True)
    left = spread["second"] / spread["first"].where(spread["first"] > 0, 1)
    left = left.where(spread["first"] > 0, 1)
    reductions = {"variance_reduction": 1 - left**2, "std_reduction": 1 - left}
    return xr.Dataset(
        reductions | {"cte_reduction": tails["difference"], "cte_reduction_se": tails["se"]}, attrs=cube.attrs
    )


def tail_weights(cube: xr.Dataset, variable: str, level: float) -> TailWeights:
    found = reduce(
        [variable_of(cube, variable)], "path", cube.attrs, TailWeights._fields, partial(TailWeights.of, level=level)
    )
    return TailWeights(*found.to_dataarray().compute(scheduler="synchronous").values)


def attribution(cube: xr.Dataset, level: float | None, dim: Dimensions) -> xr.DataArray:
    signs = np.array(list(PARTS.values()))[:, None]

    def statistic(sample: Sample) -> list[Floats]:
        def split(slab: Floats) -> Floats:
            return slab.reshape(1 + len(PARTS), -1, slab.shape[-1])

        if level is None:
            return list(signs * sample.mean_and_range()[0].reshape(1 + len(PARTS), -1)[1:])
        weights_of = TailWeights.of(sample.mapped(lambda slab: split(slab)[0]), level)

        def in_the_tail(slab: Floats) -> Floats:
            loss, *parts = split(slab)
            return np.asarray(np.sum(weights_of(loss) * parts, axis=-1))

        return list(signs * sample.fold(in_the_tail, operator.add))

    if level is not None:
        check_share("level", level)
    found = reduce([variable_of(cube, name) for name in ("loss", *PARTS)], dim, cube.attrs, list(PARTS), statistic)
    return found.to_dataarray("part", name="contribution")
