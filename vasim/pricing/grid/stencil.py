"""Interpolation of gridded values at states that stay the same from date to date."""

from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats, Ints
from vasim.core.jit import inlined, kernel
from vasim.core.lookup import Place


class Stencil(NamedTuple):
    """For each point, four neighbouring accounts at each of the guarantees around it."""

    first: Ints
    """Shape (corner, point): the flat index of the lowest account."""
    corners: Floats
    """Shape (corner, point)."""
    weights: Floats
    """Shape (point, 4)."""
    guarantees: int
    """How many nodes the grid of guarantees has, which is how far apart two accounts are in flat values."""

    def __call__(self, values: Floats, points: Ints | None = None) -> Floats:
        """Interpolate flat `values` at every point, or at the chosen `points`."""
        out = np.empty(len(self.weights if points is None else points))
        _gather(self, values, points, out)
        return out


def stencil(accounts: Floats, points: Floats, place: Place, guarantees: int, cubic: bool = True) -> Stencil:
    """Cubic in the account, but linear in the first and last cells and beyond."""
    nodes, weights = account_weights(accounts, points, cubic)
    return Stencil(nodes * guarantees + place.rows, place.weights, weights, guarantees)


def resample(values: Floats, accounts: Floats, points: Floats, cubic: bool = True) -> Floats:
    """Interpolate along the last axis of `values`, as `stencil` does."""
    nodes, weights = account_weights(accounts, points.ravel(), cubic)
    flat = np.ascontiguousarray(values).reshape(-1, accounts.size)
    out = np.empty((len(flat), nodes.size))
    _resample(flat, nodes, weights, out)
    return out.reshape(*values.shape[:-1], *points.shape)


def resample_rows(values: Floats, accounts: Floats, points: Floats) -> Floats:
    """Interpolate each row of `values` at its own row of `points`."""
    nodes, weights = account_weights(accounts, points.ravel(), True)
    first = nodes + np.repeat(accounts.size * np.arange(len(values)), points.shape[1])
    return Stencil(first[None], np.ones((1, first.size)), weights, 1)(values.ravel()).reshape(points.shape)


@inlined
def _cell(accounts: Floats, point: float, guess: int) -> int:
    """The cell that holds `point`, or the nearest. Points mostly rise, so it is often the `guess` or the next."""
    for cell in range(guess, min(guess + 3, accounts.size - 1)):
        if (cell == 0 or accounts[cell] < point) and point <= accounts[cell + 1]:
            return cell
    # By bisection, written out since numba's own takes long to compile.
    low = 0
    high = accounts.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        if accounts[middle] < point:
            low = middle
        else:
            high = middle
    return low


@kernel
def account_weights(accounts: Floats, points: Floats, cubic: bool) -> tuple[Ints, Floats]:
    """The lowest of four nodes around each point, shape (point,), and their weights, shape (point, 4).

    A cubic's are Lagrange's: weight(i) = product over the other three nodes j of (point - x(j)) / (x(i) - x(j)).
    """
    nodes = np.empty(points.size, dtype=np.int64)
    weights = np.zeros((points.size, 4))
    cell = int(np.int64(0))  # Numba would compile `_cell` a second time for a literal.
    for index in range(points.size):
        point = points[index]
        cell = _cell(accounts, point, cell)
        nodes[index] = first = min(max(cell - 1, 0), accounts.size - 4)
        if cubic and 1 < cell < accounts.size - 2:
            for own in range(4):
                above = below = 1.0
                for other in range(4):
                    if other != own:
                        above *= point - accounts[first + other]
                        below *= accounts[first + own] - accounts[first + other]
                weights[index, own] = above / below
        else:
            fraction = (point - accounts[cell]) / (accounts[cell + 1] - accounts[cell])
            weights[index, cell - first] = 1 - fraction
            weights[index, cell - first + 1] = fraction
    return nodes, weights


@kernel
def _resample(values: Floats, nodes: Ints, weights: Floats, out: Floats) -> None:
    """out[row, point] = the sum of four weights x `values`, shape (row, node), as `account_weights` gives them."""
    for row in range(values.shape[0]):
        for point in range(nodes.size):
            total = 0.0
            for offset in range(4):
                total += weights[point, offset] * values[row, np.uint64(nodes[point] + offset)]
            out[row, point] = total


@inlined
def interpolate(stencil: Stencil, values: Floats, point: int) -> float:
    """Flat `values` at one `point`."""
    total = 0.0
    for corner in range(len(stencil.first)):
        lowest = stencil.first[corner, np.uint64(point)]
        along = 0.0
        for offset in range(4):
            along += stencil.weights[np.uint64(point), offset] * values[np.uint64(lowest + offset * stencil.guarantees)]
        total += stencil.corners[corner, np.uint64(point)] * along
    return total


@kernel
def _gather(stencil: Stencil, values: Floats, points: Ints | None, out: Floats) -> None:
    """Interpolate flat `values` at the stencil's `points`, or at all of them; `out` has shape (point,)."""
    for index in range(out.size):
        out[index] = interpolate(stencil, values, index if points is None else points[index])
