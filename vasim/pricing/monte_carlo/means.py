"""Means over paths, corrected by control variates, from sums that separate tasks can take.

The observations y are regressed on x, which is 1 followed by the controls. The intercept is the estimate of the mean.
Its variance is the residual variance times the first entry of the inverse of x'x (Glasserman 2004, 4.1).

The residual variance of a total cannot be had from its policies' own, since they share their paths. So the total's
observations are dealt out in turn into `BINS` bins, and its variance is found from the bins' sums. That is the method
of batch means. Those sums add up over policies and over paths alike, and their size does not grow with either.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.least_squares import cross_products, products

BINS = 4096
"""Up to so many observations each has its own. With more, bins add about 1 / sqrt(2 x BINS) to an error's own error."""


class Means(NamedTuple):
    mean: Floats
    """Shape (behaviour, quantity) for a total, and (policy, behaviour, quantity) by policy."""
    standard_error: Floats
    """Likewise, of the first so many quantities."""


class Sums(NamedTuple):
    """Over some observations of some policies."""

    x_x: Floats
    """Shape (regressor, regressor)."""
    x_by_bin: Floats
    """Shape (regressor, bin)."""
    y_x: Floats
    """Shape (policy, behaviour, quantity, regressor), without any policy if only the total is wanted."""
    y_y: Floats
    """Shape (policy, behaviour, quantity with a standard error)."""
    total_y_x: Floats
    """Shape (behaviour, quantity, regressor)."""
    total_by_bin: Floats
    """Shape (behaviour, quantity with a standard error, bin)."""

    @property
    def size(self) -> int:
        """The number of observations. The first regressor is 1."""
        return round(self.x_x[0, 0])

    def of_policies(self) -> Means:
        inverse = self._inverse()
        coefficients = np.einsum("...r,rs->...s", self.y_x, inverse)
        explained = np.sum(coefficients * self.y_x, axis=-1)[..., : self.y_y.shape[-1]]
        residual_variance = np.maximum(self.y_y - explained, 0.0) / (self.size - len(inverse))
        return Means(coefficients[..., 0], np.sqrt(residual_variance * inverse[0, 0]))

    def of_total(self) -> Means:
        mean = np.einsum("...r,r->...", self.total_y_x, self._inverse()[:, 0])
        return Means(mean, standard_error_of(self.noise()))

    def noise(self) -> Floats:
        """Each bin's part in the error of the total, with shape (behaviour, quantity with a standard error, bin).

        With r a bin's sum of residuals and X its sum of regressors, the sum of r^2 has the mean

            residual variance x (size - the sum over bins of X' inverse(x'x) X),

        which is size - regressors if each observation has a bin to itself. The r are scaled accordingly.
        """
        inverse = self._inverse()
        coefficients = np.einsum("bqr,rs->bqs", self.total_y_x[:, : self.total_by_bin.shape[1]], inverse)
        residuals = self.total_by_bin - np.einsum("bqr,rn->bqn", coefficients, self.x_by_bin)
        degrees_of_freedom = self.size - np.sum(inverse * products(self.x_by_bin))
        return np.asarray(residuals * np.sqrt(inverse[0, 0] / degrees_of_freedom))

    def covariance(self) -> Floats:
        """Shape (behaviour, behaviour): of the errors in the total's first quantity. All are on the same paths."""
        return products(np.ascontiguousarray(self.noise()[:, 0]))

    def mapped(self, linear: Callable[[Floats], Floats]) -> "Sums":
        """Of a `linear` function of the total, whose first two axes are (behaviour, quantity). Each has an error."""
        return self._replace(total_y_x=linear(self.total_y_x), total_by_bin=linear(self.total_by_bin))

    def _inverse(self) -> Floats:
        if not (np.isfinite(self.x_x).all() and np.isfinite(self.total_y_x).all()):
            raise StudyError(
                "the simulated index overflowed, or a rider gave no number; check the drift and volatility"
            )
        # A market that stands still has controls that are all 0, which the pseudo-inverse passes over.
        return np.asarray(np.linalg.pinv(self.x_x, rcond=1e-11, hermitian=True), dtype=float)


def standard_error_of(noise: Floats) -> Floats:
    """From `Sums.noise`, or from a sum or difference of those of totals on the same paths."""
    return np.asarray(np.sqrt(np.square(noise).sum(axis=-1)))


def observations(values: Floats, cluster: int) -> Floats:
    """The mean of each run of paths that depend on each other, along the last axis."""
    if cluster == 2:  # NumPy is slow to reduce so short an axis.
        return (values[..., ::2] + values[..., 1::2]) / 2
    return values.reshape(*values.shape[:-1], -1, cluster).mean(axis=-1)


class Regressors(NamedTuple):
    """Of one batch of paths, which has fewer observations than there are bins."""

    x: Floats
    """Shape (regressor, observation)."""
    x_x: Floats

    @classmethod
    def of(cls, controls: Floats, cluster: int) -> "Regressors":
        """`controls` have shape (control, path)."""
        x = observations(np.vstack([np.ones(controls.shape[1]), controls]), cluster)
        return cls(x, products(x))

    def sums(self, y: Floats, errors: int, by_policy: bool, weight: float = 1.0) -> Sums:
        """Of `y` with shape (policy, behaviour, quantity, observation). Each counts `weight` times in the total."""
        y_x = cross_products(y.reshape(-1, y.shape[-1]), self.x).reshape(*y.shape[:-1], -1)
        with_errors = y[:, :, :errors]
        kept = slice(None if by_policy else 0)
        y_y = np.einsum("pbqo,pbqo->pbq", with_errors[kept], with_errors[kept])
        return Sums(self.x_x, self.x, y_x[kept], y_y, weight * y_x.sum(axis=0), weight * with_errors.sum(axis=0))


def over_paths(parts: Iterable[Sums]) -> Sums:
    """Of the same policies on more observations. The parts are taken one at a time."""
    return reduce(_with_later_paths, parts)


def _with_later_paths(earlier: Sums, later: Sums) -> Sums:
    bins = min(earlier.size + later.size, BINS)
    bins_of_the_later = (earlier.size + np.arange(later.x_by_bin.shape[-1])) % BINS

    def dealt(first: Floats, second: Floats) -> Floats:
        both = np.zeros((*first.shape[:-1], bins))
        both[..., : first.shape[-1]] = first
        both[..., bins_of_the_later] += second
        return both

    return Sums(
        x_x=earlier.x_x + later.x_x,
        x_by_bin=dealt(earlier.x_by_bin, later.x_by_bin),
        y_x=earlier.y_x + later.y_x,
        y_y=earlier.y_y + later.y_y,
        total_y_x=earlier.total_y_x + later.total_y_x,
        total_by_bin=dealt(earlier.total_by_bin, later.total_by_bin),
    )


def over_policies(parts: Sequence[Sums]) -> Sums:
    """Of more policies on the same observations."""
    return parts[0]._replace(
        y_x=np.concatenate([part.y_x for part in parts]),
        y_y=np.concatenate([part.y_y for part in parts]),
        total_y_x=np.sum([part.total_y_x for part in parts], axis=0),
        total_by_bin=np.sum([part.total_by_bin for part in parts], axis=0),
    )
