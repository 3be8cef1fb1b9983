"""One path of a cube, step by step."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from vasim.api.workload import with_fees_of
from vasim.core.arrays import Floats
from vasim.core.errors import CubeError, StudyError
from vasim.core.notices import warn
from vasim.core.sampling import BATCH
from vasim.core.spec import suggestion
from vasim.results.reduction import variable_of
from vasim.results.schema import PARTS, coordinate
from vasim.simulation.block import SolvedPolicy, simulate_batch
from vasim.simulation.case import Case
from vasim.simulation.fitted import contract as fitted
from vasim.simulation.fitted import solving
from vasim.simulation.fitted.support import is_fitted
from vasim.simulation.plan import make_plan
from vasim.simulation.settings import Record
from vasim.simulation.steps import check_engines, recorded_times
from vasim.study.model import Study
from vasim.study.resolving import resolve
from vasim.study.stored import study_of


def one_cell(cube: xr.Dataset, cell: Mapping[str, Any], variable: str = "loss") -> xr.Dataset:
    """The cube with every dimension of that `variable` but the path selected."""
    if variable not in cube or "study" not in cube.attrs:
        raise CubeError(
            "a replay needs a cube with losses and its attributes; a pooled annuity's paths are stored whole"
        )
    try:
        chosen = cube.sel(dict(cell))
    except (KeyError, ValueError, TypeError, IndexError) as error:
        raise CubeError(f"there is no cell {dict(cell)}: {error}") from None
    if "path" not in variable_of(chosen, variable).dims:
        raise CubeError("keep the cube's paths, and give the number of one to replay")
    for name in map(str, chosen[variable].dims):
        if name != "path" and chosen.sizes[name] > 1:
            raise CubeError(f"select one {name}; {suggestion('', map(str, chosen[name].values))}")
    return chosen.squeeze([name for name in chosen[variable].dims if name != "path"])


def point_of(cube: xr.Dataset, study: Study) -> Study:
    """The study at the point of its sweep that a `cube` of one cell is of."""
    try:
        study.behaviours[cube["behaviour"].item()]
        study.hedges[cube["hedge"].item()]
        values = {key: row[coordinate(row).tolist().index(cube[key].item())] for key, row in study.sweep.items()}
    except (KeyError, ValueError):
        raise CubeError("the cell has lost its labels, or is not of this study; select it without drop=True") from None
    return study.override(values)


def replay(cube: xr.Dataset, path: int | str, study: Study | None) -> xr.Dataset:
    """Simulate again the batch that holds `path`, in a `cube` of one cell, recording every step."""
    study = study or study_of(cube.attrs)
    if study.book:
        raise CubeError("a replay is not supported for a book; run the policy of interest as a study of its own")
    paths = json.loads(cube.attrs["study"])["simulation"]["paths"]
    if "path" not in cube.coords and cube.sizes["path"] != paths:
        raise CubeError("these paths have lost their numbers; open the cube with vasim.open_results")
    number = int(path) if not isinstance(path, str) else _extreme(cube["loss"], path)
    if not 0 <= number < paths:
        raise CubeError(f"path must be from 0 to {paths - 1}")
    point = point_of(cube, study)
    behaviour, hedge = (cube[name].item() for name in ("behaviour", "hedge"))
    (case,) = with_fees_of(cube, resolve(point, to_price=False))
    if "loss_by_cause" in cube or is_fitted(case):
        case, history = _with_fitted_greeks(case, behaviour, hedge, number)
    else:
        solved = _recording_every_step(case._replace(hedges={hedge: case.hedges[hedge]}), behaviour)
        case = solved.case
        _, history = simulate_batch(solved, number // BATCH, is_recorded=True)
    steps = {name: found[..., number % BATCH].reshape(-1) for name, found in history.items()}
    stored = float(cube["loss"].sel(path=number))
    if not np.isclose(steps["running_loss"][-1], stored, rtol=0, atol=1e-5 * point.contract.premium):
        raise CubeError(
            f"the replay ends at {steps['running_loss'][-1]:.6g}, not at the stored loss of {stored:.6g}: "
            "the cube was made by another study, or by a vasim that computes differently"
        )
    order = ["index", "account", "benefit_base", "in_force", "liability", "position", *PARTS, "running_loss"]
    assert case.record is not None
    if not case.record.needs_liability:
        order.remove("liability")
    labels = {name: labels for name, labels in cube.coords.items() if not labels.dims}
    coordinates = {**labels, "time": recorded_times(case), "path": number}
    return xr.Dataset({name: ("time", steps[name]) for name in order}, coordinates, cube.attrs).compute()


def _with_fitted_greeks(case: Case, behaviour: str, hedge: str, path: int) -> tuple[Case, dict[str, Floats]]:
    """The regression is fitted again, to the same bits. The history is of the one cell, up to that `path`."""
    per_year = case.simulation.steps_per_year
    case = case._replace(record=Record(per_year=per_year))
    periods = round(case.assumptions.term * per_year)
    holders = [solving.solve_part(case, number, periods) for number in range(len(case.assumptions.unmixed()))]
    plan = solving.assemble_parts(case, *holders, periods=periods).only(list(case.hedges).index(hedge))
    return case, fitted.simulate_batch(plan, range(path // BATCH * BATCH, path + 1), [behaviour], is_checked=False)[1]


def _recording_every_step(case: Case, behaviour: str) -> SolvedPolicy:
    """Solved for the one behaviour and what its hedge assumes, and run for the first alone."""
    assumed = [hedge.assumes for hedge in case.model_hedges.values()]
    portfolio = case.portfolio.only([behaviour, *assumed])
    record = Record(per_year=case.simulation.steps_per_year)
    case = case._replace(portfolio=portfolio, record=record)
    try:
        check_engines(case, case.assumptions)
    except StudyError:
        warn("no engine gives this liability along a path, so running_loss is only the loss so far")
        case = case._replace(record=record.model_copy(update={"quantities": ("account",)}))
    plan = make_plan(case, case.assumptions)
    return SolvedPolicy.of(case, plan._replace(behaviours=plan.behaviours[:1]))


def _extreme(loss: xr.DataArray, which: str) -> int:
    if which not in ("worst", "best"):
        raise CubeError(f'path must be a number, "worst" or "best", not {which!r}')
    position = int((loss if which == "worst" else -loss).argmax("path").compute())
    return int(loss.indexes["path"][position]) if "path" in loss.indexes else position
