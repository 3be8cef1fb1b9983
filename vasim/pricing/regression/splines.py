"""Least squares on linear splines in one variable, each multiplied by a further term.

    fitted(x, z) = the sum over terms t of z_t x (a line in x between each two knots)

A spline is local, so what is seen deep in the money cannot bend the fit at the money, as it would a polynomial.
"""

import math
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats, Ints
from vasim.core.jit import kernel

_SMOOTHING = 1.0
"""A difference between the values at two neighbouring knots costs as much as an error in so many observations."""
_SMOOTHING_OF_THE_FIRST = 0.02
"""The first term is steep, so this does little more than bridge a stretch without observations."""
_RIDGE = 1.0
"""Likewise a coefficient of any term but the first, which tells apart terms that the sample does not."""


class Splines(NamedTuple):
    fine: Floats
    coarse: Floats
    """Two sets of rising knots. Beyond the ends a spline is flat."""
    is_fine: np.ndarray
    """Shape (term,)."""

    @property
    def offsets(self) -> Ints:
        """Shape (term + 1,): where each term's coefficients begin."""
        return np.append(0, np.cumsum(np.where(self.is_fine, self.fine.size, self.coarse.size)))

    def at(self, x: Floats) -> "Places":
        cells = np.empty((2, x.size), dtype=np.int64)
        shares = np.empty((2, x.size))
        for row, knots in enumerate((self.coarse, self.fine)):
            _locate(knots, x, cells[row], shares[row])
        return Places(cells, shares, self.is_fine.astype(np.int64), self.offsets)


class Places(NamedTuple):
    """Where some observations lie among the knots."""

    cells: Ints
    """Shape (coarse and fine, path): the knot below."""
    shares: Floats
    """Likewise: of the way to the next."""
    fineness: Ints
    offsets: Ints

    def fit(self, terms: Floats, labels: Floats) -> Floats:
        """Shape (coefficient, label), for `terms` with shape (term, path) and `labels` with shape (label, path)."""
        count = self.offsets[len(terms)]
        products = np.zeros((count, count))
        sums = np.zeros((count, len(labels)))
        _add_products(*self, terms, np.ascontiguousarray(labels.T), products, sums)
        has_a_next = np.delete(np.arange(count), self.offsets[1 : len(terms) + 1] - 1)
        smoothing = np.where(has_a_next < self.offsets[1], _SMOOTHING_OF_THE_FIRST, _SMOOTHING)
        products[has_a_next, has_a_next] += smoothing
        products[has_a_next + 1, has_a_next + 1] += smoothing
        products[has_a_next + 1, has_a_next] -= smoothing
        beyond_the_first = np.arange(self.offsets[1], count)
        products[beyond_the_first, beyond_the_first] += _RIDGE
        _solve(products, sums)
        return sums

    def fitted(self, terms: Floats, coefficients: Floats, first: int = 0) -> Floats:
        """Shape (label, path): the sum over the `terms`, which are those from number `first` on."""
        out = np.zeros((terms.shape[1], coefficients.shape[1]))
        rest = (self.fineness[first:], self.offsets[first:])
        _add_fitted(self.cells, self.shares, *rest, terms, np.ascontiguousarray(coefficients), out)
        return out.T


def knots_at_quantiles(x: Floats, count: int) -> Floats:
    """Closer together in rank towards the ends, so that the tails have knots too."""
    ranks = (1 - np.cos(np.linspace(0, math.pi, count))) / 2
    return np.sort(x)[np.round(ranks * (x.size - 1)).astype(int)]


def distinct(knots: Floats, least_gap: float) -> Floats:
    """In order, and at least two."""
    kept = [float(knots.min())]
    for knot in np.sort(knots).tolist():
        if knot > kept[-1] + least_gap:
            kept.append(knot)
    return np.array(kept if len(kept) > 1 else [kept[0], kept[0] + least_gap])


@kernel
def _locate(knots: Floats, x: Floats, cells: Ints, shares: Floats) -> None:
    """Write each x's cell, and its share (x - left knot) / the cell's width, from 0 to 1. Shapes are (path,)."""
    for path in range(x.size):
        cell = 0
        for knot in range(1, knots.size - 1):  # Counting has no branch to guess, and beats a search among so few.
            cell += x[path] >= knots[knot]
        cells[path] = cell
        shares[path] = min(max((x[path] - knots[cell]) / (knots[cell + 1] - knots[cell]), 0.0), 1.0)


@kernel
def _add_products(
    cells: Ints,
    shares: Floats,
    fineness: Ints,
    offsets: Ints,
    terms: Floats,
    labels: Floats,
    products: Floats,
    sums: Floats,
) -> None:
    """The normal equations: the lower triangle of X'X, and X'y. A path has two entries of X for each term.

    `labels` have shape (path, label).
    """
    columns = np.empty(2 * len(terms), dtype=np.uint64)
    entries = np.empty(2 * len(terms))
    for path in range(len(labels)):
        for term in range(len(terms)):
            share = shares[fineness[term], path]
            columns[2 * term] = offsets[term] + cells[fineness[term], path]
            columns[2 * term + 1] = columns[2 * term] + 1
            entries[2 * term] = terms[term, path] * (1 - share)
            entries[2 * term + 1] = terms[term, path] * share
        for one in range(columns.size):
            row = columns[one]
            entry = entries[one]
            for other in range(one + 1):
                products[row, columns[other]] += entry * entries[other]
            for label in range(labels.shape[1]):
                sums[row, label] += entry * labels[path, label]


@kernel
def _add_fitted(
    cells: Ints, shares: Floats, fineness: Ints, offsets: Ints, terms: Floats, coefficients: Floats, out: Floats
) -> None:
    """`out` has shape (path, label)."""
    for path in range(len(out)):
        for term in range(len(terms)):
            below = np.uint64(offsets[term] + cells[fineness[term], path])
            above = below + np.uint64(1)
            upper = terms[term, path] * shares[fineness[term], path]
            lower = terms[term, path] - upper
            for label in range(out.shape[1]):
                out[path, label] += lower * coefficients[below, label] + upper * coefficients[above, label]


@kernel
def _solve(matrix: Floats, sums: Floats) -> None:
    """Replace `sums` by the solution, by Cholesky's factor of the lower triangle; see `core/least_squares.py` for why
    this is not left to a library.
    """
    count = len(matrix)
    for row in range(count):
        for column in range(row + 1):
            rest = matrix[row, column]
            for inner in range(column):
                rest -= matrix[row, inner] * matrix[column, inner]
            matrix[row, column] = math.sqrt(rest) if column == row else rest / matrix[column, column]
        for label in range(sums.shape[1]):
            for inner in range(row):
                sums[row, label] -= matrix[row, inner] * sums[inner, label]
            sums[row, label] /= matrix[row, row]
    for row in range(count - 1, -1, -1):
        for label in range(sums.shape[1]):
            for inner in range(row + 1, count):
                sums[row, label] -= matrix[inner, row] * sums[inner, label]
            sums[row, label] /= matrix[row, row]
