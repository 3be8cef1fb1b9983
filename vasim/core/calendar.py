"""Time by the calendar, on which an anniversary is exactly a year away whatever the leap days between."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from vasim.core.arrays import Bools, Floats, Ints

Dates: TypeAlias = NDArray[np.datetime64]

UNDER_A_DAY = 0.9 / 365
"""In years. A duration or a term that is so near a step counts as on it."""


def add_months(dates: Dates, months: Ints) -> Dates:
    """The same day of the month, or the last day of a month that is too short for it."""
    own_month = dates.astype("datetime64[M]")
    day = dates - own_month.astype("datetime64[D]")
    month = own_month + months.astype("timedelta64[M]")
    last_day = (month + np.timedelta64(1, "M")).astype("datetime64[D]") - np.timedelta64(1, "D")
    return np.minimum(month.astype("datetime64[D]") + day, last_day)


def years_between(start: Dates, end: Dates) -> Floats:
    """Whole months count a twelfth each, and the days left over as their share of the month that follows."""
    months = (end.astype("datetime64[M]") - start.astype("datetime64[M]")).astype(np.int64)
    months = np.where(add_months(start, months) > end, months - 1, months)
    reached = add_months(start, months)
    share_of_a_month = (end - reached) / (add_months(start, months + 1) - reached)
    return np.asarray((months + share_of_a_month) / 12)


def day_numbers_after(start: Dates, years: Floats) -> Floats:
    """The inverse of `years_between`, in days since 1970, with a fraction where it falls within a day."""
    months = np.floor(12 * years + 1e-9).astype(np.int64)
    reached = add_months(start, months).astype(float)
    following = add_months(start, months + 1).astype(float)
    return reached + (12 * years - months) * (following - reached)


SAME_DATE = 1e-9
"""Times closer than this, in years, differ only by rounding."""


def dates_within(term: float, per_year: int) -> Floats:
    """The multiples of 1 / per_year strictly between 0 and the term."""
    dates = np.arange(1, term * per_year + 1) / per_year
    return dates[dates < term * (1 - SAME_DATE)]


def are_on_dates(times: Floats, per_year: int) -> Bools:
    """Which of the `times` are among `per_year` evenly spaced dates a year."""
    counts = times * per_year
    return np.abs(counts - counts.round()) <= SAME_DATE * counts
