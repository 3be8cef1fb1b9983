"""Columns of dates, however they are written."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import PlainValidator

from vasim.core.calendar import Dates
from vasim.core.errors import StudyError
from vasim.inputs.cells import UNCALCULATED, Cells

_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME_OF_DAY = re.compile(r"[T :]+\d{1,2}:\d\d.*$|(?<=\d{5})[.,]\d+$")
_YEAR_POINT_MONTH = re.compile(r"(\d{4})[.,](\d+)")


def _day(value: Any) -> datetime.date:
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    try:
        return datetime.date.fromisoformat(value)
    except (TypeError, ValueError):
        raise ValueError(f"must be a date with the year first, such as 2025-12-31, not {value!r}") from None


Day = Annotated[datetime.date, PlainValidator(_day)]
"""A date as a study states it."""


class DateColumn(NamedTuple):
    name: str
    cells: Cells
    last_year: int
    """A year of two digits is the latest that is not after this one."""


def read_dates(columns: Sequence[DateColumn], lines: Sequence[int], day_first: bool | None) -> list[Dates]:
    """The dates of each column, with NaT where a cell is none.

    Where day and month could be either way round, all the columns together settle it, or else `day_first` must.
    """
    orders = [True, False] if day_first is None else [day_first]
    readings = [[_dates(column, order) for column in columns] for order in orders]
    unread = [sum(int(np.isnat(dates).sum()) for dates in reading) for reading in readings]
    if len(orders) == 1 or unread[0] != unread[1]:
        return readings[int(np.argmin(unread))]
    for column, one, other in zip(columns, *readings, strict=True):
        if (differ := np.flatnonzero(one.view(np.int64) != other.view(np.int64))).size:
            raise StudyError(
                f"line {lines[differ[0]]}, column {column.name}: in {column.cells.text[differ[0]].as_py()!r} either "
                "the day or the month could come first; set day_first = true or false (--day-first or --month-first)"
            )
    return readings[0]


def why_no_date(cells: Cells, at: int) -> str:
    text = cells.text[at].as_py()
    return cells.why_no_number(at) if text in ("", UNCALCULATED) else f"{text!r} is not a date like the others"


def is_date(text: str) -> bool:
    """Of any kind, a year alone included."""
    year = datetime.date.today().year
    return _is_year(text) or any(_date(text, day_first, year) for day_first in (True, False))


def _is_year(text: str) -> bool:
    return bool(re.fullmatch(r"(1[6-9]|2[0-2])\d\d", text))


def _dates(column: DateColumn, day_first: bool) -> Dates:
    encoded = column.cells.text.dictionary_encode()
    texts = encoded.dictionary.to_pylist()
    # Excel's numbers for the days before 18 May 1927 have fewer digits, and could be years if they stood alone.
    if any(re.fullmatch(r"\d{5}", text) for text in texts):
        texts = [text.zfill(5) if text.isdigit() and int(text) and not _is_year(text) else text for text in texts]
    # Shiller writes January as 2001.01, and so October comes out as 2001.1.
    if any(re.fullmatch(r"\d{4}[.,]0\d+", text) for text in texts):
        texts = [_with_two_decimals(text) for text in texts]
    distinct = np.array([_date(text, day_first, column.last_year) for text in texts], dtype="datetime64[D]")
    return distinct[encoded.indices.to_numpy()]


def _with_two_decimals(text: str) -> str:
    if found := _YEAR_POINT_MONTH.fullmatch(text):
        month = 100 * float(f"0.{found[2]}")
        if abs(month - round(month)) < 1e-6:
            return f"{found[1]}-{round(month):02}"
    return text


@lru_cache(maxsize=2**16)
def _date(text: str, day_first: bool, last_year: int) -> datetime.date | None:
    """A month or a quarter alone gives its first day."""
    text = _TIME_OF_DAY.sub("", text).lower()
    if re.fullmatch(r"\d{5}", text):
        return _EXCEL_EPOCH + datetime.timedelta(int(text))
    if packed := re.fullmatch(r"(\d{4})(\d\d)(\d\d)?", text):
        text = "-".join(filter(None, packed.groups()))
    if quarter := re.fullmatch(r"(?P<year>\d{4})\W?q(?P<number>[1-4])", text) or re.fullmatch(
        r"q(?P<number>[1-4])\W(?P<year>\d{4})", text
    ):
        text = f"{quarter['year']}-{3 * int(quarter['number']) - 2}"
    if not re.fullmatch(r"[a-z\d\s/.,-]+", text, re.ASCII) or len(text) > 30:
        return None
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|(?<=^\d{4})m(?=\d)", " ", text))
    with suppress(ValueError):
        year, month, day = _in_order(parts, day_first)
        if len(year) == 2:
            year = str(last_year - (last_year - int(year)) % 100)
        if len(year) == 4 and int(year) > 1000:
            return datetime.date(int(year), _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month), int(day))
    return None


def _in_order(parts: list[str], day_first: bool) -> tuple[str, str, str]:
    """Year, month and day. Raises ValueError unless the parts can be those."""
    if len(parts) == 2:
        first, second = parts
        if len(first) == 4 and first.isdigit():
            return first, second, "1"
        if first.isalpha() or (len(second) == 4 and len(first) == 2):
            return second, first, "1"
    first, second, third = parts
    if len(first) == 4 and first.isdigit():
        return first, second, third
    if second.isalpha() or (day_first and first.isdigit()):
        return third, second, first
    return third, first, second
