"""The stochastic reserve of VM-21."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from vasim.api.allocating import allocate
from vasim.api.labels import by_variable, common_policies, labelled
from vasim.api.pricing import tasks_of
from vasim.api.progress import Report
from vasim.api.running import Options, finished_somewhere
from vasim.api.shocked import base_behaviour, shocked_behaviours, with_behaviours
from vasim.api.stressing import ranked
from vasim.api.workload import GuaranteeWorkload
from vasim.api.worst_scenarios import worst_scenarios
from vasim.core.errors import StudyError
from vasim.core.progress import working
from vasim.core.public import public
from vasim.results.opening import Location
from vasim.results.reserves import reserve_changes, reserves
from vasim.simulation import clusters
from vasim.simulation.clusters import Cluster
from vasim.study.loader import StudyOrFile, loaded_guarantee
from vasim.study.model import Study

if TYPE_CHECKING:
    from distributed import Client


@public(StudyError, "Reserving")
def reserve(
    study: StudyOrFile,
    out: Location | None = None,
    *,
    by_policy: bool = False,
    client: "Client | str | None" = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Report | bool | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """The stochastic reserve of VM-21 (2024 edition, sections 4, 9 and 13), on the real-world paths of `[market]`.

    It is a model's figure, not a filing: there is no standard projection amount, reinsurance, tax or asset portfolio.

    Parameters
    ----------
    study
        A study, or the path of its file. Without `[reserve]` there are no expenses and no spread, and E is 1.
    out
        Where to keep the cube, which is that of `run` with the deficiencies by scenario and year. It can resume.
    by_policy
        Whether to allocate the reserve to the rows of a book.
    client, workers, overwrite, progress, storage_options
        As for `run`.

    Returns
    -------
    A dataset with dimensions (*sweeps, behaviour, hedge). With E the `error_factor`:

        stochastic_reserve = cte_70_best_efforts + E x max(cte_70_adjusted - cte_70_best_efforts, 0)

    Best efforts are with the hedge, and adjusted without it. `cte_98` joins `cte_98_best_efforts` and `cte_98_adjusted`
    likewise. Each has a standard error, such as `stochastic_reserve_se`. All include the account, which is the
    `starting_assets`, and none is below the `cash_surrender_value`.

    With `by_policy` there are each row's `policy_reserve`, `policy_cash_surrender_value` and `policy_risk_measure`.
    """
    study = loaded_guarantee(study)
    with reserve_run(study, out, Options(client, workers, overwrite, progress, storage_options)) as found:
        return found.table(by_policy)


@public(StudyError, "Stressing")
def reserve_stress(
    study: StudyOrFile,
    out: Location | None = None,
    *,
    client: "Client | str | None" = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Report | bool | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """What each shock of `stress` adds to the stochastic reserve, while the fee and the hedges stay as they were set.

    The arguments are those of `reserve`.

    Returns
    -------
    A dataset with dimensions (*sweeps, shock, hedge). `reserve_change` and `cte_98_change` are against `base_reserve`
    and `base_cte_98` on the same paths, each with the standard error of the difference, such as `reserve_change_se`.
    `rank` is 1 for the shock that raises a hedge's reserve most.
    """
    study = loaded_guarantee(study)
    base = base_behaviour(study)
    shocked, in_words = shocked_behaviours(study, base)
    whole = with_behaviours(study, base, shocked)
    with reserve_run(whole, out, Options(client, workers, overwrite, progress, storage_options)) as found:
        changes = reserve_changes(found.cube, base, list(shocked))
    return ranked(changes, "reserve_change").assign_attrs(base=base, shocks=json.dumps(in_words))


class Reserved(NamedTuple):
    """A finished run, whose cube can still be read and whose cluster is still there."""

    study: Study
    workload: GuaranteeWorkload
    cube: xr.Dataset
    cluster: Cluster

    def table(self, by_policy: bool) -> xr.Dataset:
        table = reserves(self.cube)
        if not by_policy:
            return table
        run = tasks_of(self.cluster)
        points = []
        all_names = []
        for number, at in enumerate(np.ndindex(self.workload.layout.points)):
            point = dict(zip(self.study.sweep, at, strict=True))
            case = self.workload.cases[number]
            names, figures = allocate(
                self.cube.isel(point), table.isel(point), case, self.workload.reserves[number], run
            )
            all_names.append(names)
            points.append(figures)
        inner = {
            "behaviour": tuple(self.study.behaviours),
            "hedge": tuple(self.study.hedges),
            "policy": common_policies(self.study, all_names),
        }
        return table.assign(labelled(self.study, inner, by_variable(points)))

    def worst_scenarios(self, count: int) -> xr.Dataset:
        """Of every cell, with dimensions (*sweeps, behaviour, hedge, rank, year)."""
        *dimensions, _ = map(str, self.cube["scenario_reserve"].dims)
        shape = [self.cube.sizes[name] for name in dimensions]
        cells = []
        for at in np.ndindex(*shape):
            found = worst_scenarios(
                self.cube.isel(dict(zip(dimensions, at, strict=True))), count, self.study, self.cluster
            )
            cells.append(found.assign(number=found["path"]).reset_coords("scenario_reserve"))
        if len({cell.sizes["year"] for cell in cells}) > 1:
            raise StudyError("sweep: cannot change the number of years when scenarios are replayed; fix it with --set")
        labels: dict[str, Any] = {name: self.cube[name].variable for name in dimensions}
        labels |= {"rank": 1 + np.arange(cells[0].sizes["path"]), "year": cells[0]["year"].variable}
        columns = {}
        for name in cells[0]:
            values = np.array([cell[name].broadcast_like(cell["deficiency"]).values for cell in cells])
            columns["path" if name == "number" else name] = (list(labels), values.reshape(*shape, *values.shape[1:]))
        return xr.Dataset(columns, labels, self.cube.attrs)


@contextmanager
def reserve_run(study: Study, out: Location | None, options: Options) -> Iterator[Reserved]:
    """A cube that is not kept has losses only if a hedge needs them."""
    clusters.check_choice(options.client, options.workers)
    if study.reserve is None:
        study = study.override({"reserve": {}})
    workload = GuaranteeWorkload(study, with_losses=out is not None)
    with working("Reserving"), finished_somewhere(workload, out, options, options.client is None) as found:
        yield Reserved(study, workload, *found)
