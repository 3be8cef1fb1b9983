"""A dated history of the index, for backtests and calibration."""

from functools import lru_cache
from typing import Annotated, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, model_validator

from vasim.core import files
from vasim.core.arrays import Floats, Ints
from vasim.core.dates import read_dates
from vasim.core.errors import StudyError
from vasim.core.files import File
from vasim.core.spec import Flag, one_or_more
from vasim.core.tables import DecimalMark, Table, read_sheet
from vasim.markets.files import FileMarket

HistoryValues: TypeAlias = Literal["prices", "factors", "returns", "percent_returns"]

_DATE_NAMES = ("date", "datum", "month", "day", "observation_date", "time", "timestamp")
_PRICE_NAMES = ("total_return_index", "adj_close", "adjusted_close", "close", "price", "index", "level", "value")
_YEAR = 365.25
_SET_VALUES = 'set values = "prices", "factors", "returns" or "percent_returns"'


class Prices(NamedTuple):
    dates: NDArray[np.datetime64]
    levels: Floats

    @property
    def years(self) -> Floats:
        return (self.dates - self.dates[0]).astype(float) / _YEAR

    @property
    def per_year(self) -> float:
        """Observations a year."""
        return (self.dates.size - 1) / float(self.years[-1])


class History(FileMarket):
    """A backtest: one path for each date on which a policy could have been issued and run its course.

    The index is the file's `column`, or the sum of several, which hold "prices", growth "factors", "returns"
    or "percent_returns". By default it is the adjusted close or the like, or in Kenneth French's layout the
    market's total return. Each step takes the observation nearest its date. The paths overlap, so that standard
    errors do not apply.
    """

    model: Literal["history"] = "history"
    column: Annotated[tuple[str, ...] | None, BeforeValidator(one_or_more)] = None
    values: HistoryValues | None = None
    day_first: Flag | None = None

    @model_validator(mode="after")
    def _is_readable(self) -> Self:
        self.prices()
        return self

    def prices(self) -> Prices:
        return read_prices(self.file, self.column, self.values, self.day_first, self.decimal)

    def available(self, steps_per_year: int, steps: int) -> int:
        prices = self.prices()
        if steps_per_year > 1.02 * prices.per_year:
            raise StudyError(f"the history has only {prices.per_year:.0f} dates a year, fewer than steps_per_year")
        count = int((prices.years + steps / steps_per_year <= prices.years[-1] + 0.4 / prices.per_year).sum())
        if count < 2:
            raise StudyError(
                f"the history runs for {prices.years[-1]:.1f} years, but the study for {steps / steps_per_year:g}"
            )
        return count

    def levels(self, paths: Ints, steps_per_year: int, steps: int) -> Floats:
        prices = self.prices()
        years = prices.years
        wanted = years[paths] + np.arange(steps + 1)[:, None] / steps_per_year
        return prices.levels[np.searchsorted((years[1:] + years[:-1]) / 2, wanted)]


@lru_cache(maxsize=4)
def read_prices(
    file: File,
    columns: tuple[str, ...] | None,
    values: HistoryValues | None,
    day_first: bool | None,
    decimal: DecimalMark | None,
) -> Prices:
    with files.naming(file.path):
        table = read_sheet(file, decimal).under_header(*_DATE_NAMES)
        date = next(name for name in table.names if name in _DATE_NAMES)
        if len(table.rows) < 3:
            raise StudyError("has fewer than three dates")
        dates = read_dates(table, date, day_first)
        if columns is None:
            columns, usual = _usual_columns(table, date)
            values = values or usual
        order = np.argsort(dates, kind="stable")
        unit = np.where(table.has_percent_sign(columns), 1, 100) if values == "percent_returns" else 1
        cells = table.matrix(list(columns))
        dates, written, numbers = dates[order], cells.sum(axis=1)[order], (cells / unit).sum(axis=1)[order]
        lines = [table.rows[at].line for at in order]
        gaps = np.diff(dates).astype(int)
        if (odd := np.flatnonzero((gaps == 0) | (gaps > max(14, 1.6 * np.median(gaps))))).size:
            at = odd[0]
            fault = f"has a gap from {dates[at]} to {dates[at + 1]}" if gaps[at] else f"{dates[at]} comes twice"
            raise StudyError(f"line {lines[at + 1]}: {fault}")
        months = dates.astype("datetime64[M]")
        if values in (None, "prices"):
            earlier = np.roll(numbers, 1)
            factors, before = numbers / np.where(earlier > 0, earlier, np.inf), None
            factors[0] = numbers[0] > 0
        else:
            factors = numbers + (values != "factors")
            before = dates[0] - np.timedelta64(int(np.median(gaps)), "D")
            if (dates == months).all() and gaps.max() <= 31:  # A month's return runs to the start of the next.
                before, dates = dates[0], (months + np.timedelta64(1, "M")).astype(dates.dtype)
        if (odd := np.flatnonzero(~((factors > 0.25) & (factors < 4)))).size:
            raise StudyError(
                f"line {lines[odd[0]]}: {written[odd[0]]:g} cannot be one of the index's {values or 'prices'}; "
                f"correct it, or {_SET_VALUES}"
            )
        _check_kind(numbers, np.log(factors[before is None :]), float(gaps.mean()) / _YEAR, values)
    return Prices(dates, numbers) if before is None else Prices(np.append(before, dates), np.cumprod([1, *factors]))


def _check_kind(numbers: Floats, log_returns: Floats, period: float, values: HistoryValues | None) -> None:
    """Refuse a long history that is only plausible as another kind of values. Stated prices are believed."""
    if values == "prices" or log_returns.size < 20:
        return
    centred = log_returns - log_returns.mean()
    if values is None:
        # The ratios of independent factors undo each other: their autocorrelation is -1/2.
        wrong = abs(np.median(numbers) - 1) < 0.25 and centred[1:] @ centred[:-1] < -0.25 * centred @ centred
        sign = "its prices stay near 1 and keep turning back, as growth factors would"
    elif abs(growth := log_returns.mean() / period) > 0.6 and abs(log_returns.mean()) > 2 * centred.std():
        wrong, sign = True, f"read as {values}, the index would grow by {growth:.0%} a year, continuously compounded"
    else:
        wrong = values == "percent_returns" and centred.std() < 0.01 * period**0.5
        sign = "read as percent_returns, the index would have a volatility under 1%"
    if wrong:
        raise StudyError(f"{sign}; {_SET_VALUES}")


def _counts_rows(table: Table, name: str) -> bool:
    cells = {str(row.cells[table.column(name)]).removesuffix(".0") for row in table.rows}
    return any(cells == set(map(str, range(first, first + len(table.rows)))) for first in (0, 1))


def _usual_columns(table: Table, date: str) -> tuple[tuple[str, ...], HistoryValues | None]:
    if {"mkt-rf", "rf"} <= set(table.names):
        return ("mkt-rf", "rf"), "percent_returns"
    others = [name for name in table.names if name and name != date and not _counts_rows(table, name)]
    if not others:
        raise StudyError("has dates but no column of prices")
    others = table.with_numbers(others) or others
    found = [name for name in _PRICE_NAMES if name in others] or others * (len(others) == 1)
    if not found:
        raise StudyError(
            f"name the index's column with column = ... (--column); choose from {', '.join(map(repr, others))}"
        )
    return (found[0],), None
