"""A dated history of an index, as vendors and researchers publish it."""

import datetime
import re
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.calendar import Dates
from vasim.core.errors import StudyError, naming
from vasim.inputs.choosing import listing
from vasim.inputs.dated_tables import DatedTable, dated_table
from vasim.inputs.dates import DateColumn, read_dates, why_no_date
from vasim.inputs.tables import Source, Table, read_sheet

HistoryValues: TypeAlias = Literal["prices", "factors", "returns", "percent_returns"]
_DAYS_A_YEAR = 365.25
_DAYS_A_MARKET_MAY_CLOSE = 14
_GREATEST_MOVE = 4
"""No index grows or falls by such a factor from one date to the next."""
_SET_VALUES = 'set values = "prices", "factors", "returns" or "percent_returns"'
_NO_PRICE = "open|high|low|vol|factor|div|split|change|chg|unadj|notadj|nonadj|ratio"
_PRICE_HEADERS = (
    "totalreturn|totreturn|^tri?$|^trindex$",
    "adj|bereinigt|ajust",
    "close|closing|last|schluss|cl[oô]ture|cierre",
    "^price$",
    "^index$",
    "^level$",
    "^value$",
)
"""Patterns for the letters of a header, best first. A fund earns the dividends, so what includes them leads."""


class Prices(NamedTuple):
    dates: Dates
    levels: Floats
    read_as: str
    """The columns that were used, and as what."""
    warnings: tuple[str, ...]

    @property
    def years(self) -> float:
        return float((self.dates[-1] - self.dates[0]).astype(float)) / _DAYS_A_YEAR

    @property
    def per_year(self) -> float:
        """Observations a year."""
        return (self.dates.size - 1) / self.years


class _Series(NamedTuple):
    """In the order of the dates."""

    dates: Dates
    numbers: Floats
    """Percentages are decimals here."""
    written: Floats
    lines: list[int]


@lru_cache(maxsize=4)
def read_prices(
    source: Source,
    table: str | int | None,
    columns: tuple[str, ...] | None,
    values: HistoryValues | None,
    day_first: bool | None,
) -> Prices:
    """The index by date, from the sum of the `columns`, which hold `values`."""
    with naming(source.file.path):
        sheet = read_sheet(source)
        found = dated_table(sheet, table)
        warnings = [*sheet.warnings, *found.warnings]
        used = [found.table.column(name) for name in columns] if columns else _usual_columns(found)
        if values is None and _is_kenneth_frenchs(found):
            values = "percent_returns"
        if [found.table.names[at] for at in used] == ["p"] and "d" in found.table.names:
            warnings.append("Shiller's P leaves out dividends, and as a monthly average it understates volatility")
        adjusted = [name for name in found.table.names if name.startswith("adj") and "close" in name]
        if adjusted and not columns and not any(found.table.holds_numbers(found.table.column(n)) for n in adjusted):
            warnings.append(f"its column {adjusted[0]} has no prices, so the index may leave out dividends")
        series = _series(found, used, values, day_first)
        _check_spacing(series)
        dates, levels = _levels(series, values)
    read_as = f"{' + '.join(repr(found.table.headers[at]) for at in used)}, as {values or 'prices'}"
    return Prices(dates, levels, read_as, tuple(warnings))


def columns_of_numbers(source: Source, table: str | int | None) -> list[str]:
    """The headers of all the series in a file that holds several."""
    with naming(source.file.path):
        found, date, *_ = dated_table(read_sheet(source), table)
    named = [at for at, name in enumerate(found.names) if name and at != date]
    return [found.headers[at] for at in named if found.holds_numbers(at) and not found.counts_rows(at)]


def _is_kenneth_frenchs(found: DatedTable) -> bool:
    """His library gives returns in percent, under a title that says so or as the factors."""
    has_no_date_header = not found.table.names[found.date]
    by_title = has_no_date_header and bool(re.search(r"(?i)weight(ed)? returns", found.title))
    return by_title or {"mkt-rf", "rf"} <= set(found.table.names)


def _usual_columns(found: DatedTable) -> list[int]:
    table = found.table
    if {"mkt-rf", "rf"} <= set(table.names):
        return [table.column("mkt-rf"), table.column("rf")]
    if {"p", "d", "e"} <= set(table.names):  # Shiller's, in which "Price" is the price after inflation.
        return [table.column("p")]
    others = [at for at, name in enumerate(table.names) if name and at != found.date and not table.counts_rows(at)]
    if not others:
        raise StudyError("has dates but no column of prices")
    others = [at for at in others if table.holds_numbers(at)] or others
    best = _likeliest_prices(table, others)
    if len(best) != 1:
        choices = listing([table.headers[at] for at in best])
        raise StudyError(f"name the index's column with column = ... (--column); choose from {choices}")
    return best


def _likeliest_prices(table: Table, columns: list[int]) -> list[int]:
    letters = {at: re.sub(r"[\W\d_]", "", table.names[at]) for at in columns}
    # "Adjusted for splits" is still a close, and a ticker such as LOW may stand beside one.
    prices = [at for at in columns if "close" in letters[at] or not re.search(_NO_PRICE, letters[at])]
    for pattern in _PRICE_HEADERS:
        found = [at for at in prices if re.search(pattern, re.sub("(un|not|non)adj", "", letters[at]))]
        if len(found) > 1:  # Of a close and the day's last trade, or the close before, the close.
            found = [at for at in found if not re.search("prev|last", letters[at])] or found
        if found:
            return found
    return columns


def _series(found: DatedTable, columns: list[int], values: HistoryValues | None, day_first: bool | None) -> _Series:
    table = found.table
    has_value = ~np.any([table.cells(at).lack_a_value() for at in columns], axis=0)
    if values not in (None, "prices"):
        # A holiday has no price and loses nothing by it, but a missing return would be lost for good.
        has_value = np.maximum.accumulate(has_value) & np.maximum.accumulate(has_value[::-1])[::-1]
    table = table._replace(rows=table.rows[has_value])
    if table.rows.size < 3:
        raise StudyError("has fewer than three dates with a value")
    lines = table.lines.tolist()
    cells = table.cells(found.date)
    name = table.names[found.date] or str(found.date + 1)
    if cells.matching(r"^\d{4}$").all():
        dates = np.array(cells.texts(), dtype="datetime64[Y]").astype("datetime64[D]")
    else:
        # A history is in the past, whatever century two digits are usually read as.
        (dates,) = read_dates([DateColumn(name, cells, datetime.date.today().year)], lines, day_first)
    if np.isnat(dates).any():
        bad = int(np.isnat(dates).argmax())
        raise StudyError(f"line {lines[bad]}, column {name}: {why_no_date(cells, bad)}")
    written = table.matrix(columns)
    numbers = written
    if values == "percent_returns":
        is_decimal = np.column_stack([table.cells(at).are_percentages() for at in columns])
        numbers = np.where(is_decimal, written, written / 100)
    order = np.argsort(dates, kind="stable")
    return _Series(dates[order], numbers.sum(axis=1)[order], written.sum(axis=1)[order], [lines[at] for at in order])


def _check_spacing(series: _Series) -> None:
    dates = series.dates
    gaps = np.diff(dates).astype(int)
    # Months and quarters differ in length, but a missing one doubles a gap.
    longest = max(_DAYS_A_MARKET_MAY_CLOSE, 1.6 * np.median(gaps))
    if (odd := np.flatnonzero((gaps == 0) | (gaps > longest))).size:
        at = odd[0]
        fault = f"has a gap from {dates[at]} to {dates[at + 1]}" if gaps[at] else f"{dates[at]} comes twice"
        raise StudyError(f"line {series.lines[at + 1]}: {fault}")


def _levels(series: _Series, values: HistoryValues | None) -> tuple[Dates, Floats]:
    """Returns give one date more than prices: that on which the first period begins."""
    dates = series.dates
    numbers = series.numbers
    gaps = np.diff(dates).astype(int)
    are_prices = values in (None, "prices")
    if are_prices:
        earlier = np.append(numbers[0], numbers[:-1])
        factors = numbers / np.where(earlier > 0, earlier, np.inf)
    else:
        factors = numbers if values == "factors" else 1 + numbers
    if (odd := np.flatnonzero(~((factors > 1 / _GREATEST_MOVE) & (factors < _GREATEST_MOVE)))).size:
        raise StudyError(
            f"line {series.lines[odd[0]]}: {series.written[odd[0]]:g} cannot be one of the index's "
            f"{values or 'prices'}; correct it, or {_SET_VALUES}"
        )
    _check_kind(numbers, np.log(factors[1:] if are_prices else factors), float(gaps.mean()) / _DAYS_A_YEAR, values)
    if are_prices:
        return dates, numbers
    months = dates.astype("datetime64[M]")
    if (dates == months).all():  # The return of a month or a year runs to the start of the next.
        dates = np.append(dates, months[-1] + (months[-1] - months[-2])).astype("datetime64[D]")
    else:
        dates = np.append(dates[0] - np.timedelta64(int(np.median(gaps)), "D"), dates)
    return dates, np.cumprod([1, *factors])


def _check_kind(numbers: Floats, log_returns: Floats, period: float, values: HistoryValues | None) -> None:
    """Refuse a long history that is only plausible as another kind of values. Stated prices are believed."""
    if values == "prices" or log_returns.size < 20:
        return
    centred = log_returns - log_returns.mean()
    growth = log_returns.mean() / period
    if values is None:
        # The ratios of independent factors undo each other: their autocorrelation is -1/2.
        if abs(np.median(numbers) - 1) < 0.25 and centred[1:] @ centred[:-1] < -0.25 * centred @ centred:
            raise StudyError(f"its prices stay near 1 and keep turning back, as growth factors would; {_SET_VALUES}")
    elif abs(growth) > 0.6 and abs(log_returns.mean()) > 2 * centred.std():
        raise StudyError(
            f"read as {values}, the index would grow by {growth:.0%} a year, continuously compounded; {_SET_VALUES}"
        )
    elif values == "percent_returns" and centred.std() < 0.01 * period**0.5:
        raise StudyError(f"read as percent_returns, the index would have a volatility under 1%; {_SET_VALUES}")
