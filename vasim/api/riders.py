"""What each rider of an annuity costs and earns."""

from collections.abc import Sequence

import xarray as xr

from vasim.api.labels import by_variable, labelled
from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.progress import counting
from vasim.pricing import riders
from vasim.pricing.engine import RunTasks
from vasim.simulation.case import Case
from vasim.study.model import Study


def rider_names(cases: Sequence[Case]) -> tuple[str, ...]:
    """Those of the contract, or of the products that a book holds. It refuses a study that has none."""

    def of_case(case: Case) -> tuple[str, ...]:
        if case.annuity_book:
            return riders.riders_of([standard.annuity for standard in case.annuity_book.terms.standards])
        annuity = case.assumptions.product.annuity
        return riders.riders_of([annuity] if annuity else [])

    names, *others = dict.fromkeys(map(of_case, cases)) or [()]
    if others:
        raise StudyError("sweep: cannot change the riders' names when a price is split by rider")
    if not names:
        raise StudyError("a price can be split by rider only for an annuity that has riders")
    return names


def prices_by_rider(study: Study, cases: Sequence[Case], names: Sequence[str], run: RunTasks) -> xr.Dataset:
    """Fees must be known."""
    points = []
    for case in counting(cases, "point"):
        if case.annuity_book:
            found = riders.of_book(case.annuity_book, names, run)
        else:
            found = riders.of_contract(case.portfolio, names, run)
        point: dict[str, Floats] = {}
        for part, mean, error in zip(riders.PARTS, found.mean, found.standard_error, strict=True):
            point |= {f"rider_{part}": mean, f"rider_{part}_se": error}
        points.append(point)
    return labelled(study, {"behaviour": tuple(study.behaviours), "rider": names}, by_variable(points))
