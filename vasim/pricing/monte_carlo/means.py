"""Means over paths, corrected by control variates, from sums that separate tasks can take.

The observations y are regressed on x, which is 1 followed by the controls. The intercept is the estimate of the mean.
Its variance is the residual variance times the first entry of the inverse of x'x (Glasserman 2004, 4.1).
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.least_squares import cross_products, products

_MOST_OBSERVATIONS_KEPT = 2**16


class Means(NamedTuple):
    mean: Floats
    """Shape (behaviour, quantity) for a total, and (policy, behaviour, quantity) by policy."""
    standard_error: Floats
    """Likewise, of the first so many quantities."""


class Sums(NamedTuple):
    """Over some observations of some policies."""

    x_x: Floats
    """Shape (regressor, regressor)."""
    y_x: Floats
    """Shape (policy, behaviour, quantity, regressor), without any policy if only the total is wanted."""
    y_y: Floats
    """Shape (policy, behaviour, quantity with a standard error)."""
    total_y_x: Floats
    """Shape (behaviour, quantity, regressor)."""
    total: Floats
    """Shape (behaviour, quantity with a standard error, observation), until it is `condensed`."""

    def of_policies(self) -> Means:
        return self._means(self.y_x, self.y_y)

    def of_total(self) -> Means:
        return self._means(self.total_y_x, np.square(self.total).sum(axis=-1))

    def mapped(self, linear: Callable[[Floats], Floats]) -> "Sums":
        """Of a `linear` function of the total, whose first two axes are (behaviour, quantity). Each has an error."""
        return self._replace(total_y_x=linear(self.total_y_x), total=linear(self.total))

    def condensed(self) -> "Sums":
        """With a few columns in place of very many observations of the total. No more policies can then be added.

        If total' = Q R, then R' has the same squares and cross products as the total, and so the same errors.
        """
        rows = self.total.reshape(-1, self.total.shape[-1])
        if rows.shape[1] <= max(_MOST_OBSERVATIONS_KEPT, 2 * len(rows)):
            return self
        columns = np.transpose(np.linalg.qr(rows.T, mode="r"))
        return self._replace(total=columns.reshape(*self.total.shape[:-1], -1))

    def residuals(self, x: Floats) -> Floats:
        """What the regressors `x` leave unexplained of each observation of the total."""
        errors = self.total.shape[1]
        return np.asarray(self.total - np.einsum("bqr,ro->bqo", self.total_y_x[:, :errors] @ self._inverse(), x))

    def _inverse(self) -> Floats:
        if not (np.isfinite(self.x_x).all() and np.isfinite(self.total_y_x).all()):
            raise StudyError(
                "the simulated index overflowed, or a rider gave no number; check the drift and volatility"
            )
        # A market that stands still has controls that are all 0, which the pseudo-inverse passes over.
        return np.asarray(np.linalg.pinv(self.x_x, rcond=1e-11, hermitian=True), dtype=float)

    def _means(self, y_x: Floats, y_y: Floats) -> Means:
        inverse = self._inverse()
        coefficients = np.einsum("...r,rs->...s", y_x, inverse)
        explained = np.sum(coefficients * y_x, axis=-1)[..., : y_y.shape[-1]]
        count = self.x_x[0, 0]  # The first regressor is 1.
        residual_variance = np.maximum(y_y - explained, 0.0) / (count - len(inverse))
        return Means(coefficients[..., 0], np.sqrt(residual_variance * inverse[0, 0]))


def observations(values: Floats, cluster: int) -> Floats:
    """The mean of each run of paths that depend on each other, along the last axis."""
    if cluster == 2:  # NumPy is slow to reduce so short an axis.
        return (values[..., ::2] + values[..., 1::2]) / 2
    return values.reshape(*values.shape[:-1], -1, cluster).mean(axis=-1)


class Regressors(NamedTuple):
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
        return Sums(self.x_x, y_x[kept], y_y, weight * y_x.sum(axis=0), weight * with_errors.sum(axis=0))


def over_paths(parts: Sequence[Sums]) -> Sums:
    """Of the same policies on more observations."""
    *sums, totals = zip(*parts, strict=True)
    x_x, y_x, y_y, total_y_x = (np.sum(each, axis=0) for each in sums)
    return Sums(x_x, y_x, y_y, total_y_x, np.concatenate(totals, axis=-1))


def over_all_paths(parts: Iterable[Sums]) -> Sums:
    """Likewise, in bounded memory, of parts that each have every policy."""
    return reduce(lambda so_far, part: over_paths([so_far, part]).condensed(), parts)


def over_policies(parts: Sequence[Sums]) -> Sums:
    """Of more policies on the same observations."""
    x_x, y_x, y_y, total_y_x, total = zip(*parts, strict=True)
    return Sums(x_x[0], np.concatenate(y_x), np.concatenate(y_y), np.sum(total_y_x, axis=0), np.sum(total, axis=0))
