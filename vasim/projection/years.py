"""A projection's cash flows by year from today."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.calendar import SAME_DATE
from vasim.markets.paths import MarketPaths
from vasim.projection.calendar import Calendar
from vasim.projection.starting import AnyProjection


class Position(NamedTuple):
    """Where a projection stands at one moment; each has shape (path,), or by year (year, path)."""

    in_force: Floats
    """The policies that have neither lapsed nor ended by death."""
    account: Floats
    """The sum of their accounts."""
    claims: Floats
    """This and those below are the sums so far."""
    fees: Floats
    surrender_charges: Floats
    withdrawals: Floats
    base_fees: Floats


class _YearEnd(NamedTuple):
    date: int
    """The policy's last date that is not after it."""
    share_of_next_step: float
    """That lies before it: 0 unless today is between the policy's steps."""


def years_left(duration: float, term: float) -> int:
    """How many years from today have some part of the policy's life in them."""
    return max(math.ceil(term - duration - SAME_DATE), 1)


def _year_ends(calendar: Calendar) -> list[_YearEnd]:
    """Those before maturity."""
    times = calendar.times
    ends = []
    for time in times[0] + np.arange(1, years_left(times[0], times[-1])):
        date = int(np.searchsorted(times, time + SAME_DATE)) - 1
        gap = time - times[date]
        ends.append(_YearEnd(date, gap / calendar.lengths[date] if gap > SAME_DATE else 0.0))
    return ends


def stops_at_year_ends(calendar: Calendar) -> set[int]:
    """The steps at which the paths must be cut for `at_year_ends`."""
    ends = _year_ends(calendar)
    return {end.date for end in ends} | {end.date + 1 for end in ends if end.share_of_next_step}


def at_year_ends(projection: AnyProjection, paths: Iterable[MarketPaths], years: int) -> Position:
    """Run a projection, and give its position at the end of each of so many `years`.

    A year includes what is due on its last day, except a fee in advance for the next. A policy that matures on that
    day still counts as in force, with the account that it matures on.
    """
    calendar = projection.calendar
    stops = stops_at_year_ends(calendar)
    after_date = {}
    before_date = {}
    for part in paths:
        if part.first in stops:
            projection.settle_date(part)
            after_date[part.first] = _position(projection, part.first)
        projection.advance(part)
        if part.stop in stops:
            before_date[part.stop] = _position(projection, part.stop)
    projection.mature(part)

    rows = []
    for date, share in _year_ends(calendar):
        position = after_date[date]
        if share:
            position = position + _shares_due(calendar, share) * (before_date[date + 1] - position)
        rows.append(position)
    final = Position(*_position(projection, calendar.steps))
    ended = final._replace(in_force=np.zeros_like(final.in_force), account=np.zeros_like(final.account))
    matures_at_year_end = math.isclose(calendar.times[-1] - calendar.times[0], len(rows) + 1, abs_tol=SAME_DATE)
    rows.append(np.array(final if matures_at_year_end else ended))
    rows += [np.array(ended)] * (years - len(rows))
    return Position(*np.stack(rows, axis=1))


def _position(projection: AnyProjection, date: int) -> Floats:
    """The fields of `Position`, shape (field, path)."""
    terms = projection.calendar.terms
    not_lapsed = projection.in_force if terms.product.annuity else projection.live_policies()
    in_force = not_lapsed * terms.survival.on(float(projection.calendar.times[date]))
    return np.array(Position(in_force, in_force * projection.account, *projection.cash))


def _shares_due(calendar: Calendar, share: float) -> Floats:
    """Of each field's change over a step, how much has happened when a `share` of it has passed; shape (field, 1)."""
    terms = calendar.terms
    share_of_deaths = 0.0 if terms.survival.yearly else share
    shares = {
        "in_force": share_of_deaths,
        "claims": share_of_deaths,
        "fees": 1.0 if terms.product.fee.is_discrete else share,
    }
    return np.array([[shares.get(field, share)] for field in Position._fields])
