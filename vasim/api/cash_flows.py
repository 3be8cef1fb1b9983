"""Expected cash flows by year."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from vasim.api.labels import by_variable, labelled
from vasim.api.pricing import premium_of, tasks_on
from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.progress import counting
from vasim.core.public import public
from vasim.pricing.annuity_book import measures
from vasim.pricing.annuity_book.estimate import estimate_book
from vasim.pricing.cash_flows import YearlyFlows, expected_cash_flows, yearly_flows
from vasim.pricing.engine import RunTasks
from vasim.pricing.fair_fee import with_known_fees
from vasim.simulation import clusters
from vasim.simulation.case import Case
from vasim.study.loader import StudyOrFile, loaded_guarantee
from vasim.study.resolving import resolve

if TYPE_CHECKING:
    from distributed import Client

_ORDER = ("in_force", "account", "claims", "fees", "surrender_charges", "base_fees", "withdrawals", "present_value")


@public(StudyError, "Projecting")
def cashflows(
    study: StudyOrFile, *, real_world: bool = False, client: "Client | str | None" = None, workers: int | None = None
) -> xr.Dataset:
    """The expected cash flows of a study's contract, or of its whole book, under each behaviour.

    They are means over the paths that Monte Carlo prices with, which `pricing.paths` and `pricing.seed` set.

    Parameters
    ----------
    study
        A study, or the path of its file.
    real_world
        Whether paths come from `[market]` as it stands. By default they are risk-neutral, from the pricing market.
    client, workers
        As for `run`.

    Returns
    -------
    A dataset with dimensions (*sweeps, behaviour, year), where year 1 begins today.

    `in_force` counts the policies that have neither lapsed nor ended by death, and `account` is the sum of their
    accounts, both at the year's end; a policy that matures just then is still counted. `claims`, `fees`,
    `surrender_charges`, `base_fees` and `withdrawals` fall within the year, and are not discounted. `present_value`
    is the year's claims less its fees and charges, discounted to today. Over the years it adds up to the liability,
    whose standard error is the coordinate `liability_se`.
    """
    study = loaded_guarantee(study)
    clusters.check_choice(client, workers)
    cases = resolve(study)
    with tasks_on(client, workers) as run:
        found = [_of_case(case, real_world, run) for case in counting(cases, "point")]
    # A sweep may change the term. After its last year a contract has nothing.
    years = max(flows.claims.shape[-1] for flows, _ in found)
    rows = []
    for flows, standard_error in found:
        columns = flows._asdict()
        padding = ((0, 0), (0, years - flows.claims.shape[-1]))
        rows.append({name: np.pad(columns[name], padding) for name in _ORDER} | {"liability_se": standard_error})
    inner = {"behaviour": tuple(study.behaviours), "year": tuple(range(1, years + 1))}
    result = labelled(study, inner, by_variable(rows)).set_coords("liability_se")
    result.attrs["measure"] = "real-world" if real_world else "risk-neutral"
    if study.book:
        result.attrs["premium"] = premium_of(cases[0])
    return result


def _of_case(case: Case, in_real_world: bool, run: RunTasks) -> tuple[YearlyFlows, Floats]:
    if book := case.annuity_book:
        source = book.source(case.market if in_real_world else None)
        return yearly_flows(estimate_book(book, measures.yearly_flows(), source, run).of_total())
    return expected_cash_flows(with_known_fees(case.portfolio, run), in_real_world, run)
