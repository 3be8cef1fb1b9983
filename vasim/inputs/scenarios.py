"""A file of scenarios, as levels of the index from today."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import StudyError, naming
from vasim.core.progress import working
from vasim.inputs.scenario_axes import Axis, dates_a_year, is_unknown_word, names_scenarios, names_times
from vasim.inputs.scenario_grids import Grid, find_grid, is_long_header
from vasim.inputs.scenario_stores import grid_in_store, is_store, variables_in_store
from vasim.inputs.tables import Source, read_sheet

Values: TypeAlias = Literal["cumulative", "factors", "returns", "log_returns"]
Direction: TypeAlias = Literal["rows", "columns"]
MONTHS = 12
_HIGH_VOLATILITY = 0.3
"""Quarterly returns of an ordinary index come to more than this when they are taken for monthly ones."""
_SET_DIRECTION = 'set scenarios_in = "rows" or "columns"'


class ScenarioSet(NamedTuple):
    levels: Floats
    """Shape (scenario, time), from today."""
    per_year: int
    read_as: str
    warnings: tuple[str, ...]


class ByScenario(NamedTuple):
    """A file's numbers before it is known what they are."""

    numbers: Floats
    """Shape (scenario, time)."""
    clock: Axis
    per_year: int | None
    title: str
    read_as: str
    warnings: list[str]


@lru_cache(maxsize=32)
def read_scenarios(
    source: Source, column: str | None, values: Values | None, per_year: int | None, scenarios_in: Direction | None
) -> ScenarioSet:
    with naming(source.file.path), working(f"Reading {source.file.path.name}"):
        numbers, clock, per_year, title, read_as, warnings = read_by_scenario(
            source, column, values, per_year, scenarios_in
        )
        kind = values or _kind(numbers)
        if kind is None:
            raise StudyError(
                'its numbers do not settle what they are; set values = "cumulative" for levels, or for each '
                'period\'s "factors" (1.01), "returns" (0.01) or "log_returns"'
            )
        if kind == "cumulative":
            levels = _of_levels(numbers, clock, warnings)
        else:
            levels = _of_periods(numbers, clock, kind, per_year or MONTHS, warnings)
        if per_year is None:
            warnings += _doubts_of_months(levels, clock, title)
    return ScenarioSet(np.ascontiguousarray(levels), per_year or MONTHS, f"{read_as}; {kind} values", tuple(warnings))


def read_by_scenario(
    source: Source, column: str | None, values: Values | None, per_year: int | None, scenarios_in: Direction | None
) -> ByScenario:
    grid, warnings = _grid(source, column)
    if min(grid.values.shape) < 2 or not np.isfinite(grid.values).all():
        raise StudyError("must hold at least two scenarios of two dates, with no value missing")
    direction = scenarios_in or _direction(grid, values, per_year, warnings)
    numbers, clock = (grid.values, grid.columns) if direction == "rows" else (grid.values.T, grid.rows)
    other = grid.rows if direction == "rows" else grid.columns
    if clock.holds == "scenarios" and not clock.only_by_name:
        raise StudyError(f"its {'columns' if direction == 'rows' else 'rows'} are headed as scenarios, not as times")
    if other.holds == "times" and other.only_by_name and clock.holds is None:
        # The corner named this side, then, and not its own.
        clock = other._replace(times=clock.times)
    elif clock.holds == "scenarios":
        clock = Axis()
    if clock.times is not None:
        numbers = numbers[:, np.argsort(clock.times)]
    per_year = dates_a_year(clock, per_year)
    if per_year is None and is_unknown_word(clock) and other.holds == "scenarios":
        raise StudyError(f"it is not known how long a period headed {clock.word!r} is; set per_year")
    placed = f"a scenario in each {direction[:-1]}" if grid.layout in ("wide", "no header") else "a value in each row"
    return ByScenario(numbers, clock, per_year, grid.title, f"{grid.layout}; {placed}", warnings)


@lru_cache(maxsize=32)
def series_in(source: Source) -> list[str]:
    """The names of a store's variables, or of the columns of values in the long layout; none in any other layout."""
    if is_store(source.file.content):
        return variables_in_store(source.file.content)
    for cells in read_sheet(source).top():
        if is_long_header(cells):
            return [cell for cell in cells if cell and not (names_scenarios(cell) or names_times(cell))]
    return []


def _grid(source: Source, column: str | None) -> tuple[Grid, list[str]]:
    if is_store(source.file.content):
        if source.sheet is not None:
            raise StudyError("is not a workbook, so it has no sheets; leave sheet out")
        return grid_in_store(source.file.content, column), []
    sheet = read_sheet(source)
    grid = find_grid(sheet, column)
    return grid, [*sheet.warnings, *grid.warnings]


def _direction(grid: Grid, values: Values | None, per_year: int | None, warnings: list[str]) -> Direction:
    """By the labels, else by where all scenarios start alike, else in rows unless the shape speaks against it."""
    by_labels = _direction_by_labels(grid, trusting_the_corner=False)
    if by_labels:
        return by_labels
    usual = _direction_by_labels(grid, trusting_the_corner=True) or "rows"
    opposite: Direction = "columns" if usual == "rows" else "rows"
    numbers = grid.values if usual == "rows" else grid.values.T
    if not np.ptp(numbers[:, 0]):
        return usual
    if not np.ptp(numbers[0]):
        if (values or _kind(numbers.T)) == "cumulative":
            return opposite
        # That could also be one scenario in which nothing happens.
        raise StudyError(
            f"its first {usual[:-1]} is all {numbers[0, 0]:g}, like the start of each scenario; {_SET_DIRECTION}"
        )
    scenarios, periods = numbers.shape
    is_whole_years = [size % (per_year or MONTHS) <= 1 for size in numbers.shape]
    if is_whole_years == [True, False] and periods % 100 == 0:
        raise StudyError(f"it has more the shape of {periods:,} scenarios than of {scenarios:,}; {_SET_DIRECTION}")
    is_unnamed = grid.rows.holds is None and grid.columns.holds is None
    if is_unnamed and (grid.layout != "no header" or is_whole_years == [True, False]):
        warnings.append(
            f"nothing says which way it runs, so it is read as {scenarios:,} scenarios of {periods:,} periods; "
            f"to be sure, {_SET_DIRECTION}"
        )
    return usual


def _direction_by_labels(grid: Grid, trusting_the_corner: bool) -> Direction | None:
    rows, columns = (
        axis.holds if trusting_the_corner or not axis.only_by_name else None for axis in (grid.rows, grid.columns)
    )
    if rows is not None and rows == columns:
        raise StudyError(f"both its rows and its columns are headed as {rows}; {_SET_DIRECTION}")
    if rows == "scenarios" or columns == "times":
        return "rows"
    if rows == "times" or columns == "scenarios":
        return "columns"
    return None


def _kind(numbers: Floats) -> Values | None:
    """Levels wander much further than they move in a period; independent factors differ more than they spread.

    That holds for a random sample, not for a few scenarios or for stresses that stand still most of the time.
    """
    if numbers.min() > 0 and len(numbers) >= 10 and numbers.shape[1] > 12 and (np.diff(numbers) == 0).mean() < 0.25:
        logs = np.log(numbers[:, 1:])
        spread = logs.std(axis=0).mean()
        moves = np.diff(logs).std(axis=0).mean()
        if moves < 0.6 * spread:
            return "cumulative"
        if moves > 1.1 * spread and abs(logs.mean()) < 0.2:
            return "factors"
    return None


def starts_later(clock: Axis) -> bool:
    return clock.is_from_today and clock.times is not None and clock.times.min() > 1e-9


def _of_levels(levels: Floats, clock: Axis, warnings: list[str]) -> Floats:
    starts_alike = not np.ptp(levels[:, 0])
    is_headed_today = clock.is_from_today and not starts_later(clock)
    if not (is_headed_today or (starts_alike and not (starts_later(clock) and clock.units_a_year))):
        raise StudyError("cumulative values must start at time 0, from the same level in every scenario")
    if not starts_alike:
        warnings.append("its scenarios start from different levels at time 0; is the first period's move missing?")
    if levels.min() <= 0:
        raise StudyError(f"scenario {np.argwhere(levels <= 0)[0, 0] + 1} takes the index to zero or below")
    if _kind(levels) == "factors":
        warnings.append('is read as levels, but looks like the growth in each period (values = "factors")')
    return levels


def _of_periods(numbers: Floats, clock: Axis, kind: Values, per_year: int, warnings: list[str]) -> Floats:
    """The first column is today's, and no period's, only if nothing in it differs between scenarios."""
    factors = numbers if kind == "factors" else 1 + numbers
    if kind == "log_returns":
        factors = np.exp(np.minimum(numbers, 100))
    starts_alike = not np.ptp(factors[:, 0])
    is_headed_today = clock.is_from_today and not starts_later(clock)
    if starts_alike and (is_headed_today or (factors[0, 0] == 1 and not starts_later(clock))):
        factors = factors[:, 1:]
    elif is_headed_today:
        warnings.append("its values at time 0 differ between scenarios, so they are taken for the first period's")
    if not 0 < factors.min() <= factors.max() < 10:
        raise StudyError(
            f"as {kind} its values would move the index by factors from {factors.min():g} to {factors.max():g}"
        )
    growth = np.median(np.log(factors).sum(axis=1))
    if abs(growth) > max(3, factors.shape[1] / per_year):
        raise StudyError(f"as {kind} its values would multiply the index by about e^{growth:.0f}; check values")
    levels = np.column_stack([np.ones(len(factors)), factors]).cumprod(axis=1, dtype=float)
    if not 0 < levels.min() <= levels.max() < np.inf:
        raise StudyError(f"as {kind} its values would take the index to zero, or beyond any bound")
    return levels


def _doubts_of_months(levels: Floats, clock: Axis, title: str) -> list[str]:
    """For a file that does not say how long a period is."""
    moves = np.diff(np.log(levels))
    # Stresses that stand still but for a crash have no volatility to go by.
    volatility = moves.std() * np.sqrt(MONTHS) if np.median(np.abs(moves)) else 0.0
    if found := re.search(r"(?i)\b(annual|yearly|quarterly|weekly|daily)\b", title):
        reason = f"its title says {found[0]!r}"
    elif is_unknown_word(clock):
        reason = f"they are headed {clock.word!r}"
    elif volatility > _HIGH_VOLATILITY:
        reason = f"that gives a volatility of {volatility:.0%}"
    else:
        return []
    return [f"its periods are taken for months, though {reason}; to be sure, set per_year"]
