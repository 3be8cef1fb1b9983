"""The scenarios with the largest reserves, projected again year by year."""

import math
from functools import partial

import numpy as np
import xarray as xr

from vasim.api.replaying import point_of
from vasim.api.workload import cases_on_steps, with_fees_of
from vasim.core.arrays import Floats, Ints
from vasim.core.errors import CubeError
from vasim.core.sampling import BATCH
from vasim.projection.outgo import ACCOUNTS, CLAIMS, EXPENSES, NET_OUTGO, OUTGO, POLICIES
from vasim.reserving.scenarios import deficiencies
from vasim.results.reserves import worst_paths
from vasim.simulation import runner
from vasim.simulation.case import Case
from vasim.simulation.clusters import Cluster
from vasim.simulation.reserves import ReserveRun
from vasim.study.model import Study
from vasim.study.stored import study_of

_ROUNDING = 1e-7
"""As a share of the largest amount."""


def worst_scenarios(cube: xr.Dataset, count: int, study: Study | None, cluster: Cluster = None) -> xr.Dataset:
    """Of a `cube` of one cell."""
    point = point_of(cube, study or study_of(cube.attrs))
    (case,), (steps,) = cases_on_steps(point if point.reserve else point.override({"reserve": {}}))
    if not point.book:
        (case,) = with_fees_of(cube, [case])
    years = math.ceil(steps / case.simulation.steps_per_year)
    if cube.sizes["year"] < years:
        raise CubeError("keep all the cube's years")
    worst = worst_paths(cube, count).isel(year=slice(years))
    numbers = worst["path"].values
    outgo, index, discount = _projected(
        case, steps, list(point.behaviours).index(cube["behaviour"].item()), numbers, cluster
    )
    unhedged, deficiency = (
        worst[name].transpose("year", "path").values for name in ("adjusted_deficiency", "deficiency")
    )
    if not np.allclose(deficiencies(outgo), unhedged, rtol=0, atol=_ROUNDING * np.abs(unhedged).max()):
        raise CubeError(
            "the replay does not give the stored deficiencies: the cube was made by another study, or by a vasim "
            "that computes differently"
        )

    present_values = {
        "accounts": outgo[:, ACCOUNTS],
        "fees_and_charges": outgo[:, CLAIMS] + outgo[:, EXPENSES] - outgo[:, NET_OUTGO],
        "claims": outgo[:, CLAIMS],
        "expenses": outgo[:, EXPENSES],
        "hedge_income": np.diff(unhedged - deficiency, axis=0, prepend=0.0),
        "general_account": -deficiency - outgo[:, ACCOUNTS],
        "deficiency": deficiency,
    }
    columns = {"index": index, "discount": discount, "in_force": outgo[:, POLICIES]}
    columns |= {name: values / discount for name, values in present_values.items()}
    columns["present_value"] = deficiency
    table = xr.Dataset({name: (("path", "year"), values.T) for name, values in columns.items()}, worst.coords)
    return table.assign_coords(scenario_reserve=worst["scenario_reserve"].variable).assign_attrs(cube.attrs)


def _projected(
    case: Case, steps: int, behaviour: int, numbers: Ints, cluster: Cluster
) -> tuple[Floats, Floats, Floats]:
    """The `OUTGO` with shape (year, figure, path); and the index and the discount at the earned rate, (year, path)."""
    assert case.reserve is not None
    per_year = case.simulation.steps_per_year
    year_ends = np.append(np.arange(per_year, steps, per_year), steps)
    for_the_spread = case.reserve.discount_for_the_spread(steps, per_year)[year_ends, None]
    reserve = ReserveRun.of(case, steps, year_ends.size)
    outgo = np.empty((year_ends.size, len(OUTGO), numbers.size))
    index, discount = np.empty((2, year_ends.size, numbers.size))
    for batch in np.unique(numbers // BATCH).tolist():
        is_own = numbers // BATCH == batch
        places = numbers[is_own] % BATCH
        paths = range(batch * BATCH, numbers[is_own].max() + 1)
        tasks = (partial(reserve.add_up, share, paths, len(OUTGO)) for _, share in reserve.shares(case))
        outgo[..., is_own] = sum(each[behaviour][..., places] for each in runner.run_each(tasks, cluster))
        drawn = case.assumptions.funds.whole_paths(case.market, case.simulation.batch(batch, steps), per_year, steps)
        index[:, is_own] = np.cumprod(drawn.growth[:, places], axis=0)[year_ends - 1]
        on_all_paths = np.broadcast_to(drawn.discount.reshape(steps + 1, -1), (steps + 1, BATCH))
        discount[:, is_own] = on_all_paths[year_ends][:, places] * for_the_spread
    return outgo, index, discount
