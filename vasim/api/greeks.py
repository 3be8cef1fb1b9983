"""The Greeks of a contract or a book."""

import os
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import xarray as xr

from vasim.api.labels import by_variable, common_policies, labelled
from vasim.api.pricing import premium_of, tasks_on
from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.progress import counting
from vasim.core.public import public
from vasim.pricing.annuity_book.book import refusal
from vasim.pricing.engine import RunTasks
from vasim.pricing.engines import MONTE_CARLO, engine_for
from vasim.pricing.fair_fee import with_known_fees
from vasim.pricing.greeks import RiskFactors, greeks_of_book, greeks_of_portfolio
from vasim.pricing.monte_carlo.means import Means
from vasim.pricing.monte_carlo.sources import path_source
from vasim.results.policy_files import Labels, check_destination, policy_file
from vasim.simulation import clusters
from vasim.simulation.case import Case
from vasim.study.annuity_book.single import book_of_one
from vasim.study.loader import StudyOrFile, loaded_guarantee
from vasim.study.model import Study
from vasim.study.resolving import resolve
from vasim.study.swept import as_json, combinations

if TYPE_CHECKING:
    from distributed import Client

_Receive: TypeAlias = Callable[[Any, Floats, Floats], None]
"""Takes some policies' names, and their estimates and standard errors with shape (policy, behaviour, greek)."""


@public(StudyError, "Finding the Greeks")
def greeks(
    study: StudyOrFile,
    *,
    by_policy: bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    client: "Client | str | None" = None,
    workers: int | None = None,
) -> xr.Dataset:
    """The liability of a study's contract or book under each behaviour, and its derivatives in the pricing market.

    Parameters
    ----------
    study
        A study, or the path of its file. A fair fee is solved for first, and then stays as it is.
    by_policy
        Whether each row of a book has its own too, with its count: `policy_estimate` and `policy_se`.
    out
        A .zarr, .parquet, .xlsx or .csv path. The rows' figures are written there as they come, and are not kept.
    overwrite
        Whether a file at `out` may be replaced. A folder is, only if it holds Greeks.
    client, workers
        As for `run`.

    Returns
    -------
    A dataset of `estimate` and its standard error `se`, with dimensions (*sweeps, behaviour, greek). A greek has a
    label such as "delta equity" or "rho 10", and the coordinates `measure` and `factor`. All are money:

    - "liability" is "claims" less "fees" and surrender charges.
    - "delta" and "gamma" are its first and second derivatives in a relative move of an index. Bases do not move.
    - "vega" is its change for one point of an index's volatility.
    - "rho" is its change for one basis point in the rate given at a term of the curve, or in all of them, "parallel".
    """
    study = loaded_guarantee(study)
    clusters.check_choice(client, workers)
    path = None if out is None else check_destination(out, overwrite)
    if path and study.sweep:
        raise StudyError("sweep: cannot go with a file of Greeks by policy; fix its keys with --set or Study.override")
    cases = resolve(study)
    kinds, *others = dict.fromkeys(tuple(RiskFactors.of(case.assumptions).greeks()) for case in cases)
    if others:
        raise StudyError("sweep: cannot change the market's indices or the terms of its curve, which name the Greeks")
    measures, factors = zip(*kinds, strict=True)
    names = tuple(f"{measure} {factor}".strip() for measure, factor in kinds)
    inner: dict[str, Sequence[object]] = {"behaviour": tuple(study.behaviours), "greek": names}
    rows = cases[0].annuity_book.rows if cases[0].annuity_book else cases[0].portfolio.points.rows
    labels = Labels(tuple(study.behaviours), names, measures, factors, rows, {"study": as_json(study)})

    points = []
    with tasks_on(client, workers) as run, policy_file(path, labels) if path else nullcontext() as file:
        for case, values in counting(list(zip(cases, combinations(study), strict=True)), "point"):
            kept: list[tuple[Sequence[str], Floats, Floats]] = []
            keep: _Receive | None = (lambda *part, kept=kept: kept.append(part)) if by_policy else None
            total = _of_case(study.override(values) if values else study, case, run, file.add if file else keep)
            points.append({"estimate": total.mean, "se": total.standard_error})
            if file:
                file.add_totals(*total)
            elif by_policy:
                policies, estimate, se = map(np.concatenate, zip(*kept, strict=True))
                inner["policy"] = common_policies(study, [policies, inner.get("policy", policies)])
                points[-1] |= {"policy_estimate": np.moveaxis(estimate, 0, -1), "policy_se": np.moveaxis(se, 0, -1)}
    result = labelled(study, inner, by_variable(points))
    result.attrs["premium"] = premium_of(cases[0])
    return result.assign_coords(
        measure=("greek", np.array(measures, dtype=object)), factor=("greek", np.array(factors, dtype=object))
    )


def _of_case(study: Study, case: Case, run: RunTasks, receive: _Receive | None) -> Means:
    """The total. Each row's figures go to `receive`."""
    if case.annuity_book:
        book = case.annuity_book
        return greeks_of_book(book, book.source(), run, receive and (lambda rows, found: receive(rows.name, *found)))
    portfolio = with_known_fees(case.portfolio, run)
    assumptions = portfolio.standards[0]
    cohorts = list(portfolio.cohorts())
    is_simulated = all(engine_for(cohort.problem) is MONTE_CARLO for cohort in cohorts)
    if assumptions.product.annuity and is_simulated and refusal(assumptions) is None:
        # As a book of one it has the adjoint, on the very paths of its price.
        source = path_source(cohorts, portfolio.points, assumptions.market)
        total = greeks_of_book(book_of_one(study.policyholder, assumptions, source.steps_per_year), source, run, None)
        rows = Means(total.mean[None], total.standard_error[None])
    else:
        total, rows = greeks_of_portfolio(portfolio, run)
    if receive:
        receive(np.array(common_policies(study, [portfolio.points.name]), dtype=object), *rows)
    return total
