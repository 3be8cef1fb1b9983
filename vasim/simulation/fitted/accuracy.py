"""How far a regression is from nested simulation, at some of a run's own states."""

import numpy as np

from vasim.core.arrays import Floats, Ints
from vasim.core.errors import PricingError
from vasim.pricing.regression.greeks import Greeks
from vasim.pricing.regression.nested import CHECKED, RATE_MOVE

USUAL_TOLERANCE = 0.1
_TOLERANCES_TO_A_REFUSAL = 3
_DEVIATIONS_OF_NOISE = 3
_LEAST_PREMIUM = 1e-9
"""A book of empty accounts may have none."""
_NEGLIGIBLE = np.array([0.01, 0.01, 0.1 * RATE_MOVE])
"""For each figure, as a share of the premium. An error counts as if the figure were at least so large."""


def checked_dates(in_force: Floats, count: int) -> Ints:
    """Spread as the number `in_force` is, by step. The first is today, and any first few are spread too."""
    ranks = np.arange(count) * (np.sqrt(5) - 1) / 2 % 1
    return np.searchsorted(np.cumsum(in_force) / in_force.sum(), ranks).clip(max=in_force.size - 1)


def as_checked(greeks: Greeks) -> Floats:
    """The `CHECKED` figures, with shape (figure, path)."""
    return np.array([greeks.liability, greeks.deltas.sum(axis=0), RATE_MOVE * greeks.rhos.sum(axis=0)])


def mean_and_error(by_path: Floats) -> tuple[Floats, Floats]:
    """Along the last axis, whose paths come in antithetic pairs."""
    pairs = (by_path[..., ::2] + by_path[..., 1::2]) / 2
    return pairs.mean(axis=-1), pairs.std(axis=-1, ddof=1) / np.sqrt(pairs.shape[-1])


def relative_errors(
    fitted: Floats, nested: Floats, nested_se: Floats, premium: float, at_least: bool = False
) -> Floats:
    """The root mean square of fitted - nested, less the noise of the latter, over that of nested.

    The arrays end in (figure, state), and the result in (figure,). `at_least` gives what the noise cannot account for
    even by chance, which is what a warning or a refusal rests on.
    """
    by_chance = (
        _DEVIATIONS_OF_NOISE * np.sqrt(2 * np.sum(nested_se**4, axis=-1)) / nested.shape[-1] if at_least else 0.0
    )
    beyond_noise = np.maximum(np.mean((fitted - nested) ** 2 - nested_se**2, axis=-1) - by_chance, 0.0)
    return np.asarray(
        np.sqrt(
            beyond_noise / np.maximum(np.mean(nested**2, axis=-1), (_NEGLIGIBLE * max(premium, _LEAST_PREMIUM)) ** 2)
        )
    )


def stored(times: Floats, figures: Floats, premium: float, tolerance: float | None) -> dict[str, Floats]:
    """The cube's variables, for `figures` with shape (fitted, nested and its error; hedge; figure; state).

    Deltas that are far off are refused.
    """
    fitted, nested, nested_se = figures
    worst = relative_errors(fitted, nested, nested_se, premium, at_least=True)[:, CHECKED.index("delta")].max()
    limit = _TOLERANCES_TO_A_REFUSAL * (tolerance or USUAL_TOLERANCE)
    if not worst <= limit:
        raise PricingError(
            f"the regression's deltas are at least {worst:.0%} off those of nested simulation, and the limit is "
            f"{limit:.0%}; raise pricing.fitting_paths, or take pricing.nested_paths or a wider pricing.fit_tolerance"
        )
    return {"checked_time": times, "fitted": fitted, "nested": nested, "nested_se": nested_se}
