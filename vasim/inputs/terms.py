"""Lengths of time as quotes are labelled: 0.25, "3M", "1 Yr" or "10 years"."""

import math
import re

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.inputs.tables import Table

_IN_YEARS = {
    "": 1.0,
    **dict.fromkeys(("y", "yr", "year"), 1.0),
    **dict.fromkeys(("m", "mo", "mth", "month"), 1 / 12),
    **dict.fromkeys(("w", "wk", "week"), 7 / 365),
    **dict.fromkeys(("d", "day"), 1 / 365),
}


def years_of(label: str, bare_unit: float = 1.0) -> float:
    """NaN if it is no length of time. A number without a unit counts in `bare_unit` years."""
    found = re.fullmatch(r"(\d*[.,]?\d+(?:e-\d+)?)[\s_-]*([a-z]*?)s?", label.strip().lower())
    if found is None or found[2] not in _IN_YEARS:
        return math.nan
    unit = _IN_YEARS[found[2]] if found[2] else bare_unit
    return float(found[1].replace(",", ".")) * unit


def unit_in(header: str) -> float:
    """The years in the unit that a header such as "Term (months)" names; 1 if it names none."""
    words = [word.removesuffix("s") for word in re.findall(r"[a-z]+", header.lower())]
    return next((_IN_YEARS[word] for word in words if len(word) > 1 and word in _IN_YEARS), 1.0)


def years_in_column(table: Table, column: int) -> Floats:
    """Each must be above 0."""
    unit = unit_in(table.headers[column])
    cells = table.cells(column)
    labelled = np.array([years_of(text, unit) for text in cells.texts()])
    numbers = cells.numbers()
    years = np.where(np.isnan(numbers), labelled, unit * numbers)
    if (bad := np.flatnonzero(~(years > 0))).size:
        raise StudyError(
            f"line {table.lines[bad[0]]}, column {table.headers[column]}: {cells.texts()[bad[0]]!r} is not a length of "
            "time above 0, such as 0.5, 6M or 10Y"
        )
    return years
