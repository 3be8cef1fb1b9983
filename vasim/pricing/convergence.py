"""Judging figures from ever finer grids, each with half the spacing of the one before."""

import math
from collections.abc import Sequence
from itertools import pairwise

from vasim.core.errors import NotConvergedError


def limit(values: Sequence[float], erratic: bool = False) -> tuple[float, float]:
    """The limit of figures on ever finer grids, and its error.

    Parameters
    ----------
    values
        One for each level, from the coarsest.
    erratic
        Whether the changes follow no order. They are then never taken for quartering, and count for more.
    """
    if len(values) < 2:
        return values[-1], math.inf
    changes = [new - old for old, new in pairwise(values[-4:])]
    last = changes[-1]
    before = changes[-2] if len(changes) > 1 else 0.0

    # Second order: each change is about a quarter of the last. The rest of them is added (Richardson).
    if last and not erratic and 2.7 <= before / last <= 5.5:
        return values[-1] + last / 3, abs(last) / 3

    # First order, likewise, with the change in that sum as the error. It must show twice, since once may be chance.
    if len(changes) == 3 and all(new and abs(old / new - 2) <= 0.5 for old, new in pairwise(changes)):
        least_error = abs(last) if erratic else abs(last) / 4
        return values[-1] + last, max(abs(2 * last - before), least_error)

    # No order shows. The error is the last change, and no less than the one before makes likely.
    if erratic:
        return values[-1], max(2 * abs(last), abs(before) / 2)
    changed_sign = before * last < 0
    return values[-1], max(abs(last), abs(before) / (4 if changed_sign else 16))


def limit_of_slopes(slopes: Sequence[float], erratic: bool) -> tuple[float, float]:
    """Likewise. Where the changes quarter, the error is that of the limit itself: its change from the grid before.

    A slope has several times the error of a value, and would otherwise need a finer grid that adds nothing.
    """
    slope, error = limit(slopes, erratic)
    if slope == slopes[-1] or len(slopes) < 3:
        return slope, error
    earlier_limit = slopes[-2] + (slopes[-2] - slopes[-3]) / 3
    last_limit = slopes[-1] + (slopes[-1] - slopes[-2]) / 3
    is_of_second_order = math.isclose(slope, last_limit, rel_tol=1e-12)
    return slope, min(error, abs(last_limit - earlier_limit)) if is_of_second_order else error


def not_converged(what: str, error: float = math.inf, tolerance: float = 0.0) -> NotConvergedError:
    """An `error` within the `tolerance` means that a grid needed to confirm it was too large."""
    if not tolerance < error < math.inf:
        return NotConvergedError(
            f"the {what} needs a grid too large for memory; use fewer withdrawal dates or features"
        )
    return NotConvergedError(
        f"the {what} did not converge: on the finest grid its error is about {error:.1e} of the premium. "
        "Raise pricing.tolerance above that if such an error will do"
    )
