"""A column of dates, however it is written."""

import datetime
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vasim.core.errors import StudyError
from vasim.core.tables import Table

_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_FIXED = ("%Y-%m-%d", "%Y-%m", "%d-%b-%Y", "%d-%B-%Y", "%b-%d-%Y", "%B-%d-%Y", "%b-%Y", "%B-%Y", "%d-%b-%y", "%b-%y")
_BY_ORDER = {True: ("%d-%m-%Y", "%d-%m-%y"), False: ("%m-%d-%Y", "%m-%d-%y")}


def read_dates(table: Table, name: str, day_first: bool | None) -> NDArray[np.datetime64]:
    """Where day and month could be either way round, the whole column settles it, or else `day_first` must."""
    at = table.column(name)
    orders = [True, False] if day_first is None else [day_first]
    readings = [[_date(row.cells[at], order) for row in table.rows] for order in orders]
    whole = [dates for dates in readings if None not in dates]
    if not whole:
        row = table.rows[max(dates.index(None) for dates in readings)]
        raise StudyError(f"line {row.line}, column {name}: {row.cells[at]!r} is not a date like the others")
    if whole[0] != whole[-1]:
        row = next(row for row, one, other in zip(table.rows, *whole, strict=True) if one != other)
        raise StudyError(
            f"line {row.line}: in {row.cells[at]!r} either the day or the month could come first; "
            "set day_first = true or false (--day-first or --month-first)"
        )
    return np.array(whole[0], dtype="datetime64[D]")


def _date(cell: Any, day_first: bool) -> datetime.date | None:
    if isinstance(cell, datetime.date):
        return datetime.date(cell.year, cell.month, cell.day)
    text = re.sub(r"[T ]+\d{1,2}:\d\d.*$|\.0$", "", str(cell))
    if re.fullmatch(r"\d{5}", text):
        return _EXCEL_EPOCH + datetime.timedelta(int(text))
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)?$", lambda found: "-".join(filter(None, found.groups())), text)
    text = re.sub(r"[\s/.,]+", "-", text)
    for layout in (*_BY_ORDER[day_first], *_FIXED):
        try:
            date = datetime.datetime.strptime(text, layout).date()
        except ValueError:
            continue
        # A history is in the past, whatever century two digits are usually read as.
        return date.replace(year=date.year - 100) if "%y" in layout and date > datetime.date.today() else date
    return None
