"""Stress tests of policyholder behaviour."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from vasim.api.labels import labelled
from vasim.api.pricing import tasks_of
from vasim.api.progress import Report
from vasim.api.running import Options, finished_somewhere
from vasim.api.shocked import base_behaviour, shocked_behaviours, values_under, with_behaviours
from vasim.api.workload import with_fees_of, workload_of
from vasim.core.errors import StudyError
from vasim.core.notices import warn
from vasim.core.public import public
from vasim.results import analysis
from vasim.results.opening import Location
from vasim.results.reserves import reserve_changes
from vasim.simulation import clusters
from vasim.study.loader import StudyOrFile, loaded_guarantee
from vasim.study.resolving import check_has_prices, resolve

if TYPE_CHECKING:
    from distributed import Client


@public(StudyError, "Stressing")
def stress(
    study: StudyOrFile,
    *,
    out: Location | None = None,
    client: "Client | str | None" = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Report | bool | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Shock the real behaviour as `study.stress` says, while the fee and the hedges stay as they were set.

    The arguments are those of `run`, and the cube is kept only if `out` is given.

    Returns
    -------
    A dataset with dimensions (*sweeps, shock, hedge). `value_change`, `mean_change` and `cte_change` are against
    `base_value`, `base_mean` and `base_cte` on the same paths, each with the standard error of the
    difference, such as `cte_change_se`. `rank` is 1 for the shock that raises a hedge's CTE most, and shocks are
    sorted by the most that they raise any. An annuity also has `is_lower_bound`, as in `price`. A study with
    `[reserve]` also has the variables of `reserve_stress`.
    """
    study = loaded_guarantee(study)
    check_has_prices(study)
    if study.stress.market:
        warn("stress.market: these shocks are applied by vasim stress --market, or vasim.market_stress")
    base = base_behaviour(study)
    shocked, in_words = shocked_behaviours(study, base)
    whole = with_behaviours(study, base, shocked)
    clusters.check_choice(client, workers)
    options = Options(client, workers, overwrite, progress, storage_options)
    with finished_somewhere(workload_of(whole), out, options, on_this_machine=client is None) as (cube, cluster):
        changes = analysis.changes_of_loss(cube, base, list(shocked), study.stress.level)
        cases = resolve(whole) if study.book else with_fees_of(cube, resolve(whole))
        premium = cube.attrs.get("premium")
        reserve_columns = reserve_changes(cube, base, list(shocked)) if study.reserve else None
        by_case = [values_under(case, [base, *shocked], tasks_of(cluster)) for case in cases]
    columns: dict[str, list[Any]] = {
        "base_value": [each.value[0] for each in by_case],
        "value_change": [each.value[1:] - each.value[0] for each in by_case],
        "value_change_se": [each.errors_of_changes() for each in by_case],
    }
    if study.contract.product().annuity:
        columns["is_lower_bound"] = [each.is_lower_bound[1:] for each in by_case]
    result = labelled(study, {"shock": tuple(shocked)}, columns)
    result = result.assign(changes.assign_coords(shock=result["shock"]))
    if reserve_columns is not None:
        result = result.assign(reserve_columns.assign_coords(shock=result["shock"]))
    result = ranked(result, "cte_change")
    result = result.assign_attrs(base=base, level=study.stress.level, shocks=json.dumps(in_words))
    return result.assign_attrs(premium=premium) if premium else result


def ranked(result: xr.Dataset, change: str) -> xr.Dataset:
    """With the shocks sorted by the greatest of their `change`, and its `rank` in each cell."""
    worst = result[change].max([name for name in result[change].dims if name != "shock"])
    result = result.isel(shock=np.argsort(-worst.values, kind="stable"))
    axis = result[change].get_axis_num("shock")
    order = np.argsort(-result[change].values, axis=axis, kind="stable")
    return result.assign(rank=(result[change].dims, 1 + np.argsort(order, axis=axis)))
