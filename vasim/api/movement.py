"""The movement of a book's liability between two valuation dates."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from vasim.api.labels import labelled
from vasim.api.pricing import tasks_on
from vasim.core.calendar import years_between
from vasim.core.errors import StudyError, naming
from vasim.core.notices import warn
from vasim.core.public import public
from vasim.core.spec import plain, suggestion, with_article
from vasim.markets.files import FileMarket
from vasim.pricing.annuity_book import movement as stages
from vasim.pricing.annuity_book.book import AnnuityBook
from vasim.pricing.greeks import RiskFactors
from vasim.simulation import clusters
from vasim.study.loader import StudyOrFile, loaded_guarantee
from vasim.study.model import Study
from vasim.study.resolving import resolve

if TYPE_CHECKING:
    from distributed import Client

_HIGHEST_RETURN = 10
_USUAL_RETURN = 0.75
"""Over a year; beyond it a return is more likely a percentage or a factor."""


@public(StudyError, "Analysing the movement")
def movement(
    opening: StudyOrFile,
    closing: StudyOrFile,
    returns: Mapping[str, float],
    *,
    client: "Client | str | None" = None,
    workers: int | None = None,
) -> xr.Dataset:
    """Split the change in the liability of a book of annuities between two valuation dates into its causes.

    Parameters
    ----------
    opening, closing
        Two studies, or the paths of their files, each with that date's book, `valuation_date` and market. Policies are
        matched by their names.
    returns
        The total return of each index between the dates, such as `{"equity": -0.04}`.
    client, workers
        As for `run`.

    Returns
    -------
    A dataset of `amount` and its standard error `se`, with dimensions (behaviour, step). A step has the coordinates
    `cause` and `factor`. The first is the "opening" liability and the last the "closing" one, and those between are
    changes that add up to their difference: "time", "index" for each index, "rates", "volatility" for each index,
    in an economy "other_market", and then "decrements", "new_business" and "other".
    """
    studies = {"opening": loaded_guarantee(opening), "closing": loaded_guarantee(closing)}
    clusters.check_choice(client, workers)
    first, last = (_book_of(name, study) for name, study in studies.items())
    dates = [study.book and study.book.valuation_date for study in studies.values()]
    years = float(years_between(*np.array(dates, dtype="datetime64[D]")[:, None])[0])
    if years <= 0:
        raise StudyError(f"book.valuation_date: the closing one, {dates[1]}, must be after the opening one, {dates[0]}")
    _check_are_alike(first, last)
    by_index = _checked(returns, RiskFactors.of(first.assumptions).indices, years)
    with tasks_on(client, workers) as run:
        causes, found = stages.movement(first, last, years, by_index, run)

    inner = {"behaviour": tuple(first.assumptions.behaviours), "step": tuple(" ".join(each).strip() for each in causes)}
    result = labelled(studies["closing"], inner, {"amount": [found.mean], "se": [found.standard_error]})
    names, factors = (("step", np.array(each, dtype=object)) for each in zip(*causes, strict=True))
    attributes = {"opening_date": str(dates[0]), "closing_date": str(dates[1]), "premium": last.premium}
    return result.assign_coords(cause=names, factor=factors).assign_attrs(attributes)


def _book_of(name: str, study: Study) -> AnnuityBook:
    with naming(f"the {name} study"):
        if study.book is None or not study.has_a_book_of_annuities:
            raise StudyError("a movement is supported only for a [book] of annuities")
        if study.sweep:
            raise StudyError("sweep: is not supported in a movement")
        if study.book.valuation_date is None:
            raise StudyError("book.valuation_date: is required for a movement")
        (case,) = resolve(study)
        book = case.annuity_book
        assert book is not None
        if isinstance(market := book.assumptions.market, FileMarket):
            raise StudyError(
                f"a movement is not supported on {with_article(market.model)} market, whose causes cannot be told "
                "apart; give a model in [pricing.market]"
            )
        if not book.has_names:
            raise StudyError("book: every row needs a name in the column policy, by which the two dates are matched")
        return book


def _check_are_alike(opening: AnnuityBook, closing: AnnuityBook) -> None:
    """So that both are valued on the same random numbers, and their difference has little noise."""

    def keys(book: AnnuityBook) -> dict[str, object]:
        method = book.assumptions.method
        return {
            "the names of [behaviours]": tuple(book.assumptions.behaviours),
            "pricing.paths": method.paths,
            "the seed": method.seed or 0,
            "the steps a year": book.terms.steps_per_year,
        }

    for key, value in keys(opening).items():
        if keys(closing)[key] != value:
            raise StudyError(f"{key} must be the same in the opening and the closing study")


def _checked(returns: Mapping[str, float], indices: tuple[str, ...], years: float) -> dict[str, float]:
    """In the order of the `indices`."""
    for name in returns:
        if name not in indices:
            raise StudyError(f"returns: {name!r} is not an index of the market; {suggestion(name, indices)}")
    if missing := [name for name in indices if name not in returns]:
        raise StudyError(f"returns: give each index's between the dates, as in --return {missing[0]}=0.02")
    for name in indices:
        gain = plain(returns[name])
        if isinstance(gain, bool) or not isinstance(gain, int | float) or not -1 < gain <= _HIGHEST_RETURN:
            raise StudyError(f"returns: that of {name} must be a decimal above -1, such as -0.04, not {gain!r}")
        if gain > _USUAL_RETURN * max(years, 1):
            warn(f"returns: that of {name} is {gain:.0%}; it is a decimal, so a gain of 2% is 0.02")
    return {name: float(returns[name]) for name in indices}
