"""Rows of a book that only add up others, and would count them twice."""

import re

import numpy as np

from vasim.core.arrays import Bools, Floats, Ints
from vasim.core.errors import StudyError

TOTAL = (
    r"^((grand|sub)[ -]?)?(totals?|summe?|gesamt(summe|ergebnis)?|totaal|somme|average|mean)(\W.*)?$|\s(sub)?total:?$"
)
"""A label for such a row."""


def find_totals(amounts: Floats, counts: Floats, names: list[str] | None, is_labelled: Bools, lines: Ints) -> Bools:
    """Which rows are totals for certain. One that may be a policy too, or that does not add up, is an error.

    Parameters
    ----------
    amounts
        Shape (row, column), with NaN where a cell is empty.
    counts
        How many policies each row stands for; a total may or may not be weighted by them.
    names
        Of the policies, if the book has such a column.
    is_labelled
        Whether some cell of the row calls it a total.
    """
    is_odd = _lacks_a_usual_name(names) if names else np.zeros(len(amounts), dtype=bool)
    is_suspect = is_labelled | is_odd
    sums = _RunningSums(amounts, counts, ~is_suspect)
    is_total = np.zeros(len(amounts), dtype=bool)
    suspects = np.flatnonzero(is_suspect).tolist()
    for before, row, after in zip([-1, *suspects], suspects, [*suspects[1:], len(amounts)], strict=False):
        # It may add up the whole book, or the group above or below it.
        spans = [(0, len(amounts)), (before + 1, row), (row + 1, after)]
        least = 1 if is_labelled[row] else 2
        is_total[row] = any(sums.match(amounts[row], start, stop, least) for start, stop in spans)
        if is_labelled[row] and not is_total[row]:
            raise StudyError(
                f"line {lines[row]}: looks like a row of totals, but is not the sum of the other rows; "
                "see whether some are missing, and remove it"
            )
    if not is_total.any():
        _check_ends(amounts, counts, names, lines)
    return is_total


def _lacks_a_usual_name(names: list[str]) -> Bools:
    """Policy numbers have digits, and words such as "Portfolio" have none."""
    has_digits = np.array([bool(re.search(r"\d", name)) for name in names])
    is_empty = np.array(names) == ""
    if has_digits.mean() > 0.5:
        return ~has_digits
    return is_empty if is_empty.mean() < 0.5 else np.zeros(len(names), dtype=bool)


def _check_ends(amounts: Floats, counts: Floats, names: list[str] | None, lines: Ints) -> None:
    """Without a name to go by, a first or last row that adds up all others could still be a policy."""
    if len(amounts) < 3:
        return
    for row in (len(amounts) - 1, 0):
        others = np.arange(len(amounts)) != row
        if not _RunningSums(amounts, counts, others).match(amounts[row], 0, len(amounts), 2, means=False):
            continue
        # Small round numbers, such as 100, 200 and 300, add up by chance.
        is_round = all(float(f"{each:.2g}") == each for each in amounts[row] if not np.isnan(each))
        if not (is_round and (len(amounts) == 3 or (names and names[row]))):
            raise StudyError(
                f"line {lines[row]}: its amounts are the sum of all the other rows, like a row of totals; "
                "remove it, or if it is a policy move it between the others"
            )


class _RunningSums:
    """Of the amounts of the rows that are policies, so that any span's sum is one subtraction."""

    def __init__(self, amounts: Floats, counts: Floats, is_policy: Bools) -> None:
        plain = np.nan_to_num(amounts) * is_policy[:, None]
        weighted = plain * np.nan_to_num(counts, nan=1.0)[:, None]
        self._sums = np.cumsum(np.pad([plain, weighted], ((0, 0), (1, 0), (0, 0))), axis=1)
        self._rows = np.cumsum(np.append(0, is_policy))

    def match(self, row: Floats, start: int, stop: int, least: int, means: bool = True) -> bool:
        """Whether every amount in `row` is the sum, or the mean, of at `least` so many rows from `start` to `stop`."""
        count = self._rows[stop] - self._rows[start]
        is_given = np.nan_to_num(row) != 0
        if count < least or not is_given.any():
            return False
        plain, weighted = self._sums[:, stop] - self._sums[:, start]
        candidates = [plain, weighted, plain / count] if means else [plain, weighted]
        # Each row may have been rounded to a whole unit of currency after the total was taken.
        allowed = np.minimum(np.sqrt(count), 1e-3 * np.abs(row)) + 1e-9 * np.abs(row)
        return any((np.abs(row - each) <= allowed)[is_given].all() for each in candidates)
