"""The table of a pooled annuity's consumption by age."""

import xarray as xr

from vasim.core.arrays import Floats
from vasim.results.reduction import reduce
from vasim.results.sample import Sample
from vasim.results.statistics import Statistics

_PERCENTILES = (5, 25, 50, 75, 95)


def summary_by_age(cube: xr.Dataset) -> xr.Dataset:
    """Consumption as a share of its first year's, and the chance that by each age it has been below half of that."""
    relative = cube["consumption"] / cube["consumption"].isel(age=0, drop=True)
    has_been_poor = ((relative < 0.5).cumsum("age") > 0).astype(float)

    def spread(sample: Sample) -> list[Floats]:
        found = Statistics(sample, [level / 100 for level in _PERCENTILES])
        return [*found.of("mean"), *(found.of("var", level / 100).value for level in _PERCENTILES)]

    names = ["mean", "mean_se", *(f"percentile_{level}" for level in _PERCENTILES)]
    table = reduce([relative], "path", cube.attrs, names, spread)
    poverty = reduce(
        [has_been_poor],
        "path",
        cube.attrs,
        ["below_half", "below_half_se"],
        lambda sample: sample.means(lambda slab: [slab])[0],
    )
    first = cube["consumption"].isel(age=0, path=0, drop=True)
    table = (
        table.assign(poverty).assign(first_year=first.broadcast_like(table["mean"])).compute(scheduler="synchronous")
    )
    return table.assign(paths=xr.full_like(table["mean"], cube.sizes["path"], dtype=int))
