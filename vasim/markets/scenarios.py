"""A company's own scenarios of the index."""

import io
import logging
import re
import zipfile
from functools import lru_cache
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np
from pydantic import model_validator

from vasim.core import files
from vasim.core.arrays import Floats, Ints
from vasim.core.errors import StudyError
from vasim.core.files import File
from vasim.core.spec import Frequency
from vasim.core.tables import DecimalMark, Sheet, Table, column_name, read_sheet
from vasim.markets.files import FileMarket

Values: TypeAlias = Literal["cumulative", "factors", "returns", "log_returns"]

_SCENARIO_NAMES = ("scenario", "path", "trial", "simulation", "scenario_id", "scen", "sim")
_IN_A_YEAR = {"time": 1, "year": 1, "years": 1, "yr": 1, "quarter": 4, "month": 12, "months": 12, "week": 52}
_COUNTERS = ("step", "period", "t")
_TIME_NAMES = (*_IN_A_YEAR, *_COUNTERS)


class _Grid(NamedTuple):
    values: Floats
    """Shape (scenario, time)."""
    times: Floats | None = None
    """As labelled, if they are."""
    unit: str = ""


class Scenarios(FileMarket):
    """Scenarios in a CSV, Excel or Parquet file or a zarr store, at `per_year` dates a year: by default 12.

    The layout is that of the American Academy of Actuaries (a scenario on each row, no header), wide (a header,
    and a scenario on each row or in each column) or long (columns for the scenario, the time and the value,
    which `column` names if there are several). `values` are "cumulative" levels, or each period's gross
    "factors", net "returns" or "log_returns"; it may be left out where the numbers settle it.
    """

    model: Literal["scenarios"] = "scenarios"
    values: Values | None = None
    per_year: Frequency | None = None
    column: str | None = None

    @model_validator(mode="after")
    def _is_readable(self) -> Self:
        self._read()
        return self

    def _read(self) -> tuple[Floats, int]:
        with files.naming(self.file.path):
            return _levels(self.file, self.values, self.per_year, self.column, self.decimal)

    def available(self, steps_per_year: int, steps: int) -> int:
        levels, per_year = self._read()
        if per_year % steps_per_year:
            raise StudyError(f"the scenarios have {per_year} dates a year, so steps_per_year must divide {per_year}")
        if steps * (per_year // steps_per_year) >= levels.shape[1]:
            years = (levels.shape[1] - 1) / per_year
            raise StudyError(f"the scenarios run for {years:g} years, but the study for {steps / steps_per_year:g}")
        return len(levels)

    def levels(self, paths: Ints, steps_per_year: int, steps: int) -> Floats:
        levels, per_year = self._read()
        return levels[paths, :: per_year // steps_per_year][:, : steps + 1].T


@lru_cache(maxsize=4)
def _levels(
    file: File, values: Values | None, per_year: int | None, column: str | None, decimal: DecimalMark | None
) -> tuple[Floats, int]:
    """The index with shape (scenario, time) from time 0, and the dates a year."""
    grid = _zarr(file, column) if _is_zarr(file) else _tabular(read_sheet(file, decimal), column)
    numbers, times = grid.values, grid.times
    if min(numbers.shape) < 2 or not np.isfinite(numbers).all():
        raise StudyError("must hold at least two scenarios of two dates, with no value missing")
    if times is not None:
        numbers, times = numbers[:, np.argsort(times)], np.sort(times)
        if (
            not np.allclose(np.diff(times), gap := np.diff(times).mean(), rtol=0.02)
            or not -1e-9 <= times[0] <= 1.02 * gap
        ):
            raise StudyError("its times must be evenly spaced, and start at 0 or after one period")
        per_year = _dates_a_year(times, grid.unit, per_year)
    if (kind := values or _kind(numbers)) is None:
        raise StudyError(
            'its numbers do not settle what they are; set values = "cumulative" for levels, or for each period\'s '
            '"factors" (1.01), "returns" (0.01) or "log_returns"'
        )
    nothing = 1.0 if kind == "factors" else 0.0
    starts_at_zero = (
        (numbers[:, 0] == (numbers[0, 0] if kind == "cumulative" else nothing)).all()
        if times is None
        else times[0] < 1e-9
    )
    if kind == "cumulative":
        if not starts_at_zero:
            raise StudyError("cumulative values must start at time 0, from the same level in every scenario")
        if values and _kind(numbers) == "factors":
            logging.getLogger("vasim").warning(
                '%s: is read as levels, but looks like the growth in each period (values = "factors")', file.path
            )
        levels = numbers
    else:
        periods = numbers[:, int(starts_at_zero) :]
        factors = np.exp(periods) if kind == "log_returns" else periods + 1 - nothing
        if not 0 < factors.min() <= factors.max() < 10:
            raise StudyError(
                f"as {kind} its values would move the index by factors from {factors.min():g} to {factors.max():g}"
            )
        if abs(growth := np.median(np.log(factors).sum(axis=1))) > max(3, factors.shape[1] / (per_year or 12)):
            raise StudyError(f"as {kind} its values would multiply the index by about e^{growth:.0f}; check values")
        levels = np.column_stack([np.ones(len(factors)), factors]).cumprod(axis=1, dtype=float)
    if levels.min() <= 0:
        raise StudyError(f"scenario {np.argwhere(levels <= 0)[0, 0] + 1} takes the index to zero or below")
    return levels, per_year or 12


def _dates_a_year(times: Floats, unit: str, stated: int | None) -> int | None:
    """From evenly spaced `times`; None for the default, where they only count periods."""
    gap = np.diff(times).mean()
    if unit not in _IN_A_YEAR and (times % 1).any():
        unit = "year"
    if unit not in _IN_A_YEAR or (unit == "time" and gap == 1):
        if stated is None and (gap != 1 or unit not in ("", *_COUNTERS)):
            raise StudyError(f"its times go up by {gap:g}, which could be years or steps; set per_year")
        return stated
    found = _IN_A_YEAR[unit] / gap
    if abs(found - (per_year := stated or round(found))) > 0.01 * found:
        raise StudyError(f"its times are {found:g} a year, not {per_year}")
    return int(per_year)


def _kind(numbers: Floats) -> Values | None:
    """Levels wander much further than they move in a period; independent factors differ more than they spread.

    That holds for a random sample, not for a few scenarios or for stresses that stand still most of the time.
    """
    if numbers.min() > 0 and len(numbers) >= 10 and numbers.shape[1] > 12 and (np.diff(numbers) == 0).mean() < 0.25:
        logs = np.log(numbers[:, 1:])
        spread, moves = logs.std(axis=0).mean(), np.diff(logs).std(axis=0).mean()
        if moves < 0.6 * spread:
            return "cumulative"
        if moves > 1.1 * spread and abs(logs.mean()) < 0.2:
            return "factors"
    return None


def _tabular(sheet: Sheet, column: str | None) -> _Grid:
    named = {column_name(cell) for row in sheet.rows[:30] for cell in row.cells[:20]}
    if not named & {*_SCENARIO_NAMES, *_TIME_NAMES}:
        first = next(
            (at for at, row in enumerate(sheet.rows) if len(row.cells) > 1 and all(map(sheet.is_number, row.cells))),
            None,
        )
        if first is None:
            raise StudyError("has neither rows of numbers nor a header that names a scenario or a time column")
        rows = sheet.rows[first:]
        numbers = Table(sheet, [str(number + 1) for number in range(len(rows[0].cells))], rows).matrix()
        return (
            _Grid(numbers[1:], numbers[0])
            if _counts_up(numbers[0])
            and (len(numbers) == 1 or numbers[0, 0] != numbers[1, 0] or not _counts_up(numbers[1]))
            else _Grid(numbers)
        )
    table = sheet.under_header(*_SCENARIO_NAMES, *_TIME_NAMES)
    scenario = next((name for name in table.names if name in _SCENARIO_NAMES), None)
    clocks = [name for name in table.names if name in _TIME_NAMES]
    time = max(clocks, key=lambda name: len({row.cells[table.column(name)] for row in table.rows}), default=None)
    others = [name for name in table.names if name and name not in (scenario, *clocks)]
    if not (table.rows and others):
        raise StudyError("has a header but no scenarios")
    if scenario and time:
        others = table.with_numbers(others) or others
        if column is None and len(others) != 1:
            raise StudyError(f"name the index's column with column = ...; choose from {', '.join(map(repr, others))}")
        return _long(table, scenario, time, column or others[0])
    if time:
        return _Grid(table.matrix(others).T, np.array(table.numbers(time)), time)
    labels = [re.fullmatch(r"([a-z]*)_?(\d+(?:[.,]\d+)?(?:e-\d+)?)", name) for name in others]
    if not all(labels):
        raise StudyError(f"the column {others[labels.index(None)]!r} is not a time, such as 12 or month_12")
    times = np.array([float(label[2].replace(",", ".")) for label in labels if label])
    return _Grid(table.matrix(others), times, labels[0][1] if labels and labels[0] else "")


def _counts_up(row: Floats) -> bool:
    return bool(row[0] in (0, 1) and (np.diff(row) == 1).all())


def _long(table: Table, scenario: str, time: str, column: str) -> _Grid:
    names = [row.cells[table.column(scenario)] for row in table.rows]
    order = dict.fromkeys(
        sorted(set(names), key=table.sheet.number) if all(map(table.sheet.is_number, set(names))) else names
    )
    numbers = {name: number for number, name in enumerate(order)}
    rows = np.array([numbers[name] for name in names])
    when, values = table.matrix([time, column]).T
    times, columns = np.unique(when, return_inverse=True)
    seen = np.zeros((len(numbers), times.size), dtype=int)
    np.add.at(seen, (rows, columns), 1)
    if (seen != 1).any():
        row, at = np.argwhere(seen != 1)[0]
        raise StudyError(f"scenario {list(order)[row]} has {seen[row, at]} values at {time} {times[at]:g}, not one")
    grid = np.empty(seen.shape)
    grid[rows, columns] = values
    return _Grid(grid, times, time)


def _is_zarr(file: File) -> bool:
    if not zipfile.is_zipfile(content := io.BytesIO(file.content)):
        return False
    return not {"zarr.json", ".zgroup"}.isdisjoint(zipfile.ZipFile(content).namelist())


def _zarr(file: File, column: str | None) -> _Grid:
    import xarray as xr
    from zarr.core.buffer import cpu
    from zarr.storage import MemoryStore

    archive = zipfile.ZipFile(io.BytesIO(file.content))
    store = MemoryStore({name: cpu.Buffer.from_bytes(archive.read(name)) for name in archive.namelist()})
    try:
        data = xr.open_zarr(store, consolidated=False, chunks=None, decode_timedelta=False).load()
    except (ValueError, KeyError, RuntimeError) as error:
        raise StudyError(f"cannot be opened by xarray: {error}") from None
    names = [str(name) for name, array in data.data_vars.items() if array.ndim == 2 and column in (None, name)]
    time = [str(name) for name in data[names[0]].dims if str(name).lower() in _TIME_NAMES] if len(names) == 1 else []
    if len(time) != 1:
        raise StudyError("must hold one variable, or one named by column, with dimensions of scenarios and of time")
    times = data[time[0]].values.astype(float) if time[0] in data.coords else None
    return _Grid(data[names[0]].transpose(..., time[0]).values.astype(float), times, time[0].lower())
