"""One annuity on one path, step by step."""

import numpy as np
import xarray as xr

from vasim.api.single import single_case, unmixed_problem
from vasim.core.errors import StudyError
from vasim.core.public import public
from vasim.core.sampling import BATCH
from vasim.markets.files import FileMarket
from vasim.pricing.annuity_choices import annuity_choices
from vasim.pricing.engines import MONTE_CARLO, engine_for
from vasim.pricing.portfolio import warn_of_lower_bound
from vasim.projection.annuity.trace import Tracer
from vasim.projection.calendar import make_calendar
from vasim.projection.policy import check_market_has_paths
from vasim.simulation.block import finite
from vasim.simulation.settings import Simulation
from vasim.simulation.steps import count_steps
from vasim.study.loader import StudyOrFile, loaded_guarantee
from vasim.study.swept import as_json


@public(StudyError, "Tracing")
def trace(study: StudyOrFile, behaviour: str | None = None, path: int = 0) -> xr.Dataset:
    """Follow one annuity along one path of the study's market, with a variable for each event of each step.

    Parameters
    ----------
    study
        A study of an annuity without a sweep, or the path of its file.
    behaviour
        By default the first.
    path
        Counted from 0. It is the path of that number in a run of the study.

    Returns
    -------
    A dataset with the dimension `step`, where step 0 is the day of issue. `vasim.export` writes it to Excel.

    The variables are in the order of the events. Up to `account` and the bases, each is an amount for one policy to
    which that event happens. Then come the shares of policies that are in force, die and lapse; the `claims`, `fees`,
    `surrender_charges` and `base_fees` that those weights give; and the step's `present_value`, which adds up to the
    unhedged loss on that path.
    """
    study = loaded_guarantee(study)
    if study.contract.product().annuity is None:
        raise StudyError(f"a trace is for an annuity; for this {study.contract.type}, replay a path of its cube")
    case = single_case(study.override({"hedges": {"unhedged": {"type": "none"}}, "record": None}))
    assumptions = case.assumptions
    behaviour = next(iter(study.behaviours)) if behaviour is None else behaviour
    problem = unmixed_problem(assumptions, behaviour)
    simulation = case.settings or Simulation(steps_per_year=assumptions.steps_per_year or 12)
    steps = count_steps(case._replace(settings=simulation), assumptions)
    with assumptions.blame("market"):
        check_market_has_paths(problem.terms(), case.market)
        held = case.market.available(simulation.steps_per_year, steps) if isinstance(case.market, FileMarket) else None
    if not 0 <= path < (held or 10**10):
        raise StudyError(f"path must be from 0 to {(held or 10**10) - 1:,}, not {path}")

    with assumptions.blame(f"behaviours.{behaviour}"):
        terms = problem.terms(annuity_choices(problem, assumptions.funds))
    if problem.decisions.looks_ahead and engine_for(problem) is MONTE_CARLO:
        warn_of_lower_bound(behaviour)
    batch = simulation.batch(path // BATCH, steps)
    calendar = make_calendar(terms, 0.0, simulation.steps_per_year)
    tracer = Tracer(calendar, case.market, batch, path % BATCH, list(assumptions.funds.by_name))
    columns = tracer.columns(assumptions.funds.paths(case.market, batch, simulation.steps_per_year, steps))
    variables = {name: ("step", finite(values)) for name, values in columns.items()}
    attributes = {"study": as_json(study), "behaviour": behaviour, "path": path}
    return xr.Dataset(variables, {"step": np.arange(steps + 1)}, attributes)
