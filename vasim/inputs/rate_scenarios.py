"""A file of scenarios of interest rates, as discount factors."""

import math
from functools import lru_cache

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import StudyError, naming
from vasim.core.progress import working
from vasim.inputs.curves import is_eiopas
from vasim.inputs.scenario_axes import names_scenarios
from vasim.inputs.scenario_stores import is_store
from vasim.inputs.scenarios import MONTHS, Direction, ScenarioSet, read_by_scenario, series_in, starts_later
from vasim.inputs.tables import Source, column_name, read_sheet
from vasim.inputs.terms import years_of

DISCOUNT = "discount"
_LONGEST_SHORT_TERM = 1.0
_SHORTEST_LONG_TERM = 5.0
_FEWEST_DATES = 12
_HIGHEST_MEDIAN = 0.25


@lru_cache(maxsize=16)
def holds_scenarios(source: Source) -> bool:
    """Unlike a file of one yield curve: it names scenarios, or is a wide table of nothing but numbers."""
    with naming(source.file.path):
        if is_store(source.file.content):
            return True
        if is_eiopas(source):
            return False
        sheet = read_sheet(source)
        if any(names_scenarios(cell) for cells in sheet.top() for cell in cells):
            return True
        last = sheet.row(sheet.height - 1)
        has_dates = any(column_name(cell) == "date" for cells in sheet.top() for cell in cells)
        return len(last.text) >= _FEWEST_DATES and bool(last.look_like_numbers().all()) and not has_dates


@lru_cache(maxsize=4)
def read_discounts(
    source: Source, column: str | None, percent: bool | None, per_year: int | None, scenarios_in: Direction | None
) -> ScenarioSet:
    """From a column named "discount", or else from the yields of the shortest term.

    Yields are bond-equivalent, and that of a date is earned until the next (American Academy of Actuaries 2005):

        discount(next date) = discount(date) / (1 + yield / 2)^(2 x the years between)
    """
    with naming(source.file.path), working(f"Reading {source.file.path.name}"):
        column = column or _usual_column(series_in(source))
        are_discounts = column_name(column or "") == DISCOUNT
        found = read_by_scenario(source, column, "cumulative", per_year, scenarios_in)
        per_year = found.per_year or MONTHS
        numbers = found.numbers
        if are_discounts:
            if starts_later(found.clock):
                numbers = np.column_stack([np.ones(len(numbers)), numbers])
            if numbers.min() <= 0 or not np.allclose(numbers[:, 0], 1):
                raise StudyError("discount factors must start from 1 at time 0, and stay above 0")
            return ScenarioSet(numbers, per_year, f"{found.read_as}; discount factors", tuple(found.warnings))

        yields = _as_yields(numbers, percent)
        interest = np.cumsum(2 * np.log1p(yields / 2) / per_year, axis=1)
        discounts = np.column_stack([np.ones(len(yields)), np.exp(-interest)])
        if not starts_later(found.clock):  # The yield on the last date is for a period that the file does not have.
            discounts = discounts[:, :-1]
        return ScenarioSet(discounts, per_year, f"{found.read_as}; bond-equivalent yields", tuple(found.warnings))


@lru_cache(maxsize=4)
def read_yield_curves(
    source: Source, percent: bool | None, per_year: int | None, scenarios_in: Direction | None
) -> dict[float, Floats]:
    """By rising term, the bond-equivalent yields with shape (scenario, date) from today."""
    with naming(source.file.path), working(f"Reading {source.file.path.name}"):
        terms = _terms(series_in(source))
        if max(terms.values(), default=0.0) < _SHORTEST_LONG_TERM:
            raise StudyError(
                f"has no yield of {_SHORTEST_LONG_TERM:g} years or more, which an income rider needs for its value"
            )
        return {
            terms[name]: _as_yields(
                read_by_scenario(source, name, "cumulative", per_year, scenarios_in).numbers, percent
            )
            for name in sorted(terms, key=terms.__getitem__)
        }


def _as_yields(numbers: Floats, percent: bool | None) -> Floats:
    if percent is None and np.median(np.abs(numbers)) >= _HIGHEST_MEDIAN:
        raise StudyError("its yields look like percent, or are not yields; set percent = true if they are")
    yields = numbers / 100 if percent else numbers
    if not -0.5 < yields.min() <= yields.max() < 5:
        raise StudyError(f"its yields would run from {yields.min():.0%} to {yields.max():.0%} a year; check percent")
    return yields


def _terms(names: list[str]) -> dict[str, float]:
    """In years, of the columns that are named for one."""
    terms = {name: years_of(column_name(name).removeprefix("ust_").removeprefix("yield_")) for name in names}
    return {name: years for name, years in terms.items() if not math.isnan(years)}


def _usual_column(names: list[str]) -> str | None:
    if discounts := [name for name in names if column_name(name) == DISCOUNT]:
        return discounts[0]
    terms = _terms(names)
    if not terms:
        return None
    shortest = min(terms, key=terms.__getitem__)
    if terms[shortest] > _LONGEST_SHORT_TERM:
        raise StudyError(
            f"its shortest term is {shortest!r}, which is no short rate; to use it even so, name it as column"
        )
    return shortest
