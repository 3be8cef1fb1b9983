"""Fast interpolation of a surface along paths.

The nodes are the floating-point numbers with a short mantissa. They are nearly even in the logarithm of the
account, yet an account's cell is just its leading bits, so a look-up needs no logarithm and no search.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vasim.core.arrays import Floats
from vasim.core.jit import kernel

_SHIFT = 52 - 7  # 128 nodes to each doubling of the account
_LOWEST, _HIGHEST = 2.0**-7, 2.0**7
_FIRST, _LAST = (int(np.float64(bound).view(np.int64)) >> _SHIFT for bound in (_LOWEST, _HIGHEST))
_ONE, _MANTISSA = int(np.float64(1.0).view(np.int64)), 2**52 - 1
_NODES = (np.arange(_FIRST, _LAST + 1, dtype=np.int64) << _SHIFT).view(np.float64)


class Table(NamedTuple):
    """A ratio by step and node, at accounts that are multiples of `scale`; flat beyond the ends."""

    cells: NDArray[np.uint64]
    """Each packs the ratio and its rise to the next node, in single precision, so that one load fetches both."""
    scale: float


def tabulate(ratios: Floats, accounts: Floats, scale: float) -> Table:
    """Resample `ratios`, of shape (step, account), for `look_up`."""
    values = np.array([np.interp(_NODES * scale, accounts, row) for row in ratios], dtype=np.float32)
    rises = np.diff(values, append=values[:, -1:])
    return Table(values.view(np.uint32) | (rises.view(np.uint32).astype(np.uint64) << np.uint64(32)), scale)


@kernel
def look_up(table: Table, first_step: int, accounts: Floats, out: Floats) -> None:
    """Write account * ratio(step, account), for `accounts` of shape (step, path)."""
    inverse = 1 / table.scale
    for step in range(accounts.shape[0]):
        row, account, result = table.cells[first_step + step], accounts[step], out[step]
        for path in range(account.size):
            bits = np.float64(min(max(account[path] * inverse, _LOWEST), _HIGHEST)).view(np.int64)
            cell = row[np.uint64((bits >> _SHIFT) - _FIRST)]
            low, rise = np.uint32(cell).view(np.float32), np.uint32(cell >> np.uint64(32)).view(np.float32)
            weight = np.int64(((bits << (52 - _SHIFT)) & _MANTISSA) | _ONE).view(np.float64) - 1
            result[path] = account[path] * (low + weight * rise)
