"""Least squares on many observations of a few functions.

NumPy would hand the products to a BLAS library, whose own threads wait on each other for up to a second a call when
the cores are busy. These kernels are serial, and add up in the same order on every machine.
"""

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.jit import kernel

_LANES = 64
"""So many sums are kept side by side, which lets a loop add them up in vector registers."""
_HALVES = (32, 16, 8, 4, 2, 1)
_COLLINEAR = 1e-10
"""Directions with less than this share of the greatest variance are passed over."""


def fit(functions: Floats, observed: Floats) -> Floats:
    """The coefficients c that bring c @ `functions`, shape (function, observation), nearest to what is `observed`."""
    sums = products(np.vstack([functions, observed]))
    return np.asarray(np.linalg.lstsq(sums[:-1, :-1], sums[-1, :-1], rcond=_COLLINEAR)[0], dtype=float)


@kernel
def fitted(coefficients: Floats, functions: Floats) -> Floats:
    """coefficients @ functions, with shape (observation,)."""
    total = np.zeros(functions.shape[1])
    for row in range(len(functions)):
        for observation in range(total.size):
            total[observation] += coefficients[row] * functions[row, observation]
    return total


@kernel
def products(rows: Floats) -> Floats:
    """rows @ rows.T, for `rows` with shape (row, observation)."""
    count = len(rows)
    lanes = np.zeros((count, count, _LANES))
    for first in range(0, rows.shape[1], _LANES):
        block = rows[:, first : first + _LANES].copy()
        for one in range(count):
            for other in range(one + 1):
                for lane in range(block.shape[1]):
                    lanes[one, other, lane] += block[one, lane] * block[other, lane]
    sums = np.empty((count, count))
    for one in range(count):
        for other in range(one + 1):
            sums[one, other] = sums[other, one] = lanes[one, other].sum()
    return sums


@kernel
def cross_products(rows: Floats, others: Floats) -> Floats:
    """rows @ others.T, for both with shape (row, observation)."""
    sums = np.empty((len(rows), len(others)))
    lanes = np.empty(_LANES)
    whole = rows.shape[1] // _LANES * _LANES
    for one in range(len(rows)):
        for other in range(len(others)):
            lanes[:] = 0.0
            for first in range(0, whole, _LANES):
                for lane in range(_LANES):
                    lanes[lane] += rows[one, np.uint64(first + lane)] * others[other, np.uint64(first + lane)]
            for lane in range(rows.shape[1] - whole):
                lanes[lane] += rows[one, np.uint64(whole + lane)] * others[other, np.uint64(whole + lane)]
            for half in _HALVES:
                for lane in range(half):
                    lanes[lane] += lanes[np.uint64(half + lane)]
            sums[one, other] = lanes[0]
    return sums
