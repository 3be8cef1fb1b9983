"""What the labels along one side of a grid of scenarios say: that they are scenarios, or times in some unit."""

import datetime
import re
from typing import Literal, NamedTuple

import numpy as np

from vasim.core.arrays import Bools, Floats
from vasim.core.calendar import years_between
from vasim.core.errors import StudyError
from vasim.inputs.cells import Cells
from vasim.inputs.dates import DateColumn, is_date, read_dates

_SCENARIO_WORDS = {"scenario", "scen", "scn", "path", "trial", "simulation", "sim", "run", "iteration"}
_UNITS = {
    1: {"year", "yr", "y", "fy", "annual", "jahr"},
    4: {"quarter", "qtr", "q", "quartal"},
    12: {"month", "mth", "mon", "mo", "m", "monat"},
    52: {"week", "wk", "w"},
}
"""The words for a unit of time, by how many of it a year has."""
_COUNTING_WORDS = {"step", "timestep", "period", "t"}
_UNCLEAR_WORDS = {"time", "date", "day", "d"}
"""These are times, but a step of 1 in them may be of any length."""
_POSITION_WORDS = {"", "v", "x", "col", "column", "var", "unnamed"}
"""What pandas, R and Excel call a column that has no name."""
_SUMMARY = (
    r"^(mean|average|avg|median|std|stdev|st\.? ?dev\.?|sd|standard deviation|variance|vol(atility)?|min(imum)?"
    r"|max(imum)?|(grand )?total|sum|count|n|skew(ness)?|kurtosis|mittelwert|moyenne)(\W.*)?$"
    r"|percentile|quantile|^[\d.,]+ ?%$"
)


class Axis(NamedTuple):
    """One side of the grid. Without labels, or with bare numbers that count, it could be either."""

    holds: Literal["scenarios", "times"] | None = None
    only_by_name: bool = False
    """Whether that is said only in the corner, which some write for the header and not for the first column."""
    times: Floats | None = None
    """What the labels count, if they do."""
    units_a_year: int | None = None
    word: str = ""
    """What they are called."""
    is_from_today: bool = False
    """Whether a label of 0 is today and any other is later, which a date or a position in a table does not say."""


def word_of(name: str) -> str:
    """The one word that matters in a header such as "// Scenario #", "Time (years)" or "scenario_id"."""
    found = [word.removesuffix("s") or word for word in re.findall(r"[^\W\d_]+", name.lower())]
    found = [word for word in found if word not in ("id", "no", "nr", "number", "num", "in", "projection", "proj")]
    if len(found) == 2 and found[0] == "time":
        return found[1]
    return " ".join(found)


def names_scenarios(name: str) -> bool:
    return word_of(name) in _SCENARIO_WORDS and not re.search(r"\d", name)


def names_times(name: str) -> bool:
    """A lone letter other than t is too little to go by in a header."""
    word = word_of(name)
    is_known = word in _COUNTING_WORDS | _UNCLEAR_WORDS or _units_a_year(word) is not None
    return is_known and (len(word) > 1 or word == "t") and not re.search(r"\d", name)


def are_summaries(labels: Cells) -> Bools:
    return labels.matching(_SUMMARY)


def counts_time(numbers: Floats) -> bool:
    """Whether a row or column of numbers is evenly spaced in whole periods, or in years by the month or the like."""
    if numbers.size < 2 or not np.isfinite(numbers).all():
        return False
    gap = (numbers[-1] - numbers[0]) / (numbers.size - 1)
    if gap <= 0 or not np.allclose(np.diff(numbers), gap, rtol=0.02):
        return False
    starts_well = numbers[0] == 0 or np.isclose(numbers[0], gap, rtol=0.02) or _are_calendar_years(numbers)
    is_whole = (numbers % 1 == 0).all()
    is_in_years = np.isclose(1 / gap, [2, 4, 12, 52], rtol=0.01).any() and numbers[-1] >= 1
    return bool(starts_well and (is_whole or is_in_years))


def read_axis(labels: Cells | None, name: str = "") -> Axis:
    """From the labels of the rows or the columns, and the `name` that they have together, if any."""
    if labels is None:
        return Axis()
    own = _of_labels(labels)
    if names_scenarios(name):
        return Axis("scenarios", only_by_name=own.holds is None)
    if not names_times(name) or own.units_a_year is not None:
        return own
    if own.times is None:
        raise StudyError(f"its labels under {name!r} are not all times, such as 12, month_12 or a date")
    word = word_of(name)
    return Axis("times", own.holds is None, own.times, _units_a_year(word), word, is_from_today=True)


def _of_labels(labels: Cells) -> Axis:
    texts = labels.texts()
    numbers = labels.numbers()
    word = ""
    if np.isnan(numbers).any():
        if all(map(is_date, texts)):
            return _of_dates(labels)
        parts = [re.fullmatch(r"(\D*)(\d+(?:[.,]\d+)?(?:e-\d+)?)(\D*)", text) for text in texts]
        words = {word_of(f"{part[1]} {part[3]}") for part in parts if part} - {""}
        if not all(parts) or len(words) > 1:
            return Axis(word=texts[-1])
        numbers = np.array([float(part[2].replace(",", ".")) for part in parts if part])
        word = words.pop() if words else ""
    if word in _SCENARIO_WORDS or word == "s":
        return Axis("scenarios")
    units_a_year = _units_a_year(word)
    if _are_calendar_years(numbers) and units_a_year in (None, 1):
        return Axis("times", times=numbers - numbers.min(), units_a_year=1, word="year")
    if units_a_year or word in _COUNTING_WORDS | _UNCLEAR_WORDS or (numbers % 1).any():
        return Axis("times", False, numbers, units_a_year, word, is_from_today=True)
    return Axis(times=numbers, word="" if word in _POSITION_WORDS else word)


def _of_dates(labels: Cells) -> Axis:
    column = DateColumn("of dates", labels, datetime.date.today().year + 70)
    for day_first in (True, False):
        # The wrong order would not be evenly spaced.
        (dates,) = read_dates([column], (), day_first)
        if np.isnat(dates).any():
            continue
        gaps = np.diff(np.sort(dates)).astype(int)
        if gaps.size and gaps.min() >= 7 and gaps.max() <= 1.15 * gaps.min():
            if gaps.max() < 28:
                return Axis("times", times=(dates - dates.min()).astype(int) / 7, units_a_year=52, word="week")
            months = np.round(12 * years_between(dates.min(keepdims=True), dates))
            return Axis("times", times=months, units_a_year=12, word="month")
    raise StudyError("its dates must be evenly spaced, a week or more apart")


def _are_calendar_years(numbers: Floats) -> bool:
    return bool(numbers.min() >= 1900 and numbers.max() <= 2300)


def _units_a_year(word: str) -> int | None:
    return next((count for count, words in _UNITS.items() if word in words), None)


def dates_a_year(axis: Axis, stated: int | None) -> int | None:
    """Of the times along `axis`. None for the default, where they only count periods."""
    if axis.times is None:
        return stated
    times = np.sort(axis.times)
    gap = np.diff(times).mean()
    if gap <= 0 or not np.allclose(np.diff(times), gap, rtol=0.02) or not -1e-9 <= times[0] <= 1.02 * gap:
        raise StudyError("its times must be evenly spaced, and start at 0 or after one period")
    units_a_year = axis.units_a_year
    if units_a_year is None and ((times % 1).any() or (axis.word == "time" and gap != 1)):
        units_a_year = 1
    if units_a_year is None:
        if stated is None and (gap != 1 or axis.word in _UNCLEAR_WORDS):
            raise StudyError(f"its times go up by {gap:g}, which could be years or steps; set per_year")
        return stated
    found = units_a_year / gap
    per_year = stated or round(found)
    if abs(found - per_year) > 0.01 * found:
        raise StudyError(f"its times are {found:g} a year, not {per_year}")
    return int(per_year)


def is_unknown_word(axis: Axis) -> bool:
    return axis.holds is None and bool(axis.word)
