"""Checking a matrix of correlations, and giving them to independent normals."""

import math
from collections.abc import Sequence

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.jit import kernel

_ROUNDING = 1e-10


def fault_in(matrix: Floats, names: Sequence[str]) -> str | None:
    """Why no variables with these `names` can have this square matrix of correlations, if they cannot."""
    if (wrong := np.flatnonzero(np.diag(matrix) != 1)).size:
        return f"must have 1 on its diagonal, but has {matrix[wrong[0], wrong[0]]:g} for {names[wrong[0]]}"
    if (pairs := np.argwhere(np.abs(matrix - matrix.T) > _ROUNDING)).size:
        one, other = pairs[0]
        return (
            f"must be symmetric, but for {names[one]} and {names[other]} has both {matrix[one, other]:g} and "
            f"{matrix[other, one]:g}"
        )
    if _least_eigenvalue(matrix) >= -_ROUNDING:
        return None
    # Leave out each variable that the fault does not need, so that the message names just those that clash.
    clashing = list(range(len(names)))
    for number in reversed(range(len(names))):
        others = [each for each in clashing if each != number]
        if _least_eigenvalue(matrix[np.ix_(others, others)]) < -_ROUNDING:
            clashing = others
    return (
        f"is not positive semi-definite (its least eigenvalue is {_least_eigenvalue(matrix):.2g}): the correlations "
        f"among {', '.join(names[each] for each in clashing)} cannot all hold at once"
    )


def _least_eigenvalue(matrix: Floats) -> float:
    return float(np.linalg.eigvalsh(matrix)[0])


def cholesky(matrix: Floats) -> Floats:
    """The lower triangular L with L L' = `matrix`. Unlike NumPy's it takes a singular one, as of twin indices."""
    factor = np.zeros_like(matrix)
    for column in range(len(matrix)):
        unexplained = matrix[column:, column] - factor[column:, :column] @ factor[column, :column]
        if unexplained[0] > _ROUNDING:
            factor[column:, column] = unexplained / math.sqrt(unexplained[0])
    return factor


def correlate(factor: Floats, normals: Sequence[Floats]) -> None:
    """Replace independent `normals`, each of shape (step, path), by L times them. The first stays as it is."""
    for row in reversed(range(1, len(normals))):  # From the last, since each needs those before it unchanged.
        own_weight = float(factor[row, row])
        for column in np.flatnonzero(factor[row, :row]).tolist():
            _mix(normals[row], own_weight, normals[column], float(factor[row, column]))
            own_weight = 1.0


@kernel
def _mix(own: Floats, own_weight: float, other: Floats, weight: float) -> None:
    """own <- own_weight x own + weight x other, for shape (step, path)."""
    for step in range(own.shape[0]):
        for path in range(own.shape[1]):
            own[step, path] = own_weight * own[step, path] + weight * other[step, path]
