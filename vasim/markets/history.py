"""A dated history of the index, as the paths of a backtest."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from vasim.core.arrays import Floats, Ints
from vasim.core.calendar import day_numbers_after
from vasim.core.errors import StudyError
from vasim.core.notices import warn_of
from vasim.core.spec import Flag, one_or_more
from vasim.inputs.files import Choice, InputFile
from vasim.inputs.histories import HistoryValues, Prices, read_prices
from vasim.inputs.tables import Source
from vasim.markets.curves import RateOrCurve, discounting_of
from vasim.markets.files import FileMarket


class History(FileMarket):
    """A backtest: one path for each date on which a policy could have been issued and run its course.

    The index is the file's `column`, or the sum of several, which hold "prices", growth "factors", "returns"
    or "percent_returns". By default it is the adjusted close or the like, or in Kenneth French's layout the
    market's total return. `table` chooses among several in the file. Steps count from the issue date by the
    calendar, and each takes the nearest observation. The paths overlap, so that standard errors do not apply.
    """

    model: Literal["history"] = "history"
    file: InputFile
    rate: RateOrCurve
    table: Choice | None = None
    column: Annotated[tuple[str, ...] | None, BeforeValidator(one_or_more)] = None
    values: HistoryValues | None = None
    day_first: Flag | None = None

    @model_validator(mode="after")
    def _is_readable(self) -> Self:
        warn_of(self.file.path, self.prices().warnings)
        return self

    def prices(self) -> Prices:
        source = Source(self.file, self.sheet, self.decimal)
        return read_prices(source, self.table, self.column, self.values, self.day_first)

    @property
    def dates_per_year(self) -> int:
        return max(min(round(self.prices().per_year), 12), 1)

    def discounts(self, paths: Ints, steps_per_year: int, steps: int) -> Floats:
        """Every issue date has the same curve."""
        return discounting_of(self.rate).discount(np.arange(steps + 1) / steps_per_year)

    def available(self, steps_per_year: int, steps: int) -> int:
        prices = self.prices()
        term = steps / steps_per_year
        if steps_per_year > 1.02 * prices.per_year:
            raise StudyError(f"the history has only {prices.per_year:.0f} dates a year, fewer than steps_per_year")
        days = prices.dates.astype(float)
        # A policy may end a little after the last observation, if that is still the nearest that there would be.
        last_day = days[-1] + 0.4 * np.diff(days).mean()
        count = int((day_numbers_after(prices.dates, np.array(term)) <= last_day).sum())
        if count < 2:
            raise StudyError(f"the history runs for {prices.years:.1f} years, but the study for {term:g}")
        return count

    def levels(self, paths: Ints, steps_per_year: int, steps: int) -> list[Floats]:
        prices = self.prices()
        days = prices.dates.astype(float)
        wanted = day_numbers_after(prices.dates[paths], np.arange(steps + 1)[:, None] / steps_per_year)
        halfway = (days[1:] + days[:-1]) / 2
        # Of two observations equally near, the earlier is taken, as a market that is closed would.
        return [prices.levels[np.searchsorted(halfway, wanted - 1e-6)]]
