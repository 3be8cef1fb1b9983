"""Fast interpolation along paths of functions of the account.

The nodes are the floating-point numbers with a short mantissa. They are nearly even in the logarithm of the
account, yet an account's cell is just its leading bits, so a look-up needs no logarithm and no search.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vasim.core.arrays import Floats, Ints
from vasim.core.jit import inlined, kernel, lean_inlined, lean_kernel, prefetch

_LOWEST = 2.0**-7
_HIGHEST = 2.0**7
_LOWEST_BITS = int(np.float64(_LOWEST).view(np.int64))
_ONE = int(np.float64(1.0).view(np.int64))
_MANTISSA = 2**52 - 1
RUN = 512
"""Paths that are looked up together: few enough to stay in the fastest cache."""
_FETCHED_AHEAD = 32
"""Of a run's paths. Their cells lie in most of the cache lines that the others need."""


class Table(NamedTuple):
    """A function by time, row and `nodes(bits)`, which is flat beyond the ends."""

    cells: NDArray[np.uint64]
    """Each packs the value and its rise to the next node, in single precision, so that one load fetches both."""
    bits: int


class ByAccount(NamedTuple):
    """An amount of money that goes by the step and the account alone: account x table(step, account / unit)."""

    table: Table
    """Of one row, with a time for each step."""
    unit: float


class Place(NamedTuple):
    """Where paths lie among the rows of a table: a weighted sum over corners."""

    scale: Floats
    """Shape (path,): the table is in multiples of this."""
    rows: Ints
    """Shape (corner, path)."""
    weights: Floats


def nodes(bits: int) -> Floats:
    """2^bits nodes to each doubling, from 1/128 to 128."""
    return (_LOWEST_BITS + (np.arange(14 * 2**bits + 1, dtype=np.int64) << (52 - bits))).view(np.float64)


def pack(values: Floats) -> NDArray[np.uint64]:
    """The cells of `values`, whose last axis runs over the nodes."""
    # Both halves are written in place, since filling fresh memory is most of the time that a large table takes.
    halves = np.zeros((*values.shape, 2), dtype="<f4")
    single = halves[..., 0]
    single[:] = values
    np.subtract(single[..., 1:], single[..., :-1], out=halves[..., :-1, 1])
    return halves.view("<u8")[..., 0]


@inlined
def _pattern(ratio: float) -> np.int64:
    return np.float64(min(max(ratio, _LOWEST), _HIGHEST)).view(np.int64)


@inlined
def _number(pattern: np.int64, bits: int) -> np.uint64:
    return np.uint64((pattern - _LOWEST_BITS) >> (52 - bits))


@inlined
def _within(cell: np.uint64, pattern: np.int64, bits: int) -> float:
    low = np.uint32(cell).view(np.float32)
    rise = np.uint32(cell >> np.uint64(32)).view(np.float32)
    return float(low + (np.int64(((pattern << bits) & _MANTISSA) | _ONE).view(np.float64) - 1) * rise)


@inlined
def read(cells: NDArray[np.uint64], bits: int, ratio: float) -> float:
    """Interpolate one row of cells."""
    pattern = _pattern(ratio)
    return _within(cells[_number(pattern, bits)], pattern, bits)


@lean_kernel
def _fetch(cells: NDArray[np.uint64], bits: int, ratios: Floats, found: NDArray[np.uint64]) -> None:
    """The loops are as in `look_up_run`."""
    for path in range(ratios.size):
        found[path] = _number(_pattern(ratios[path]), bits)
    for path in range(ratios.size):
        found[path] = cells[found[path]]


@lean_kernel
def read_in_place(cells: NDArray[np.uint64], bits: int, ratios: Floats, memory: Floats) -> None:
    """Replace each of the `ratios` by what `read` gives. They and `memory` have shape (path,)."""
    found = memory.view(np.uint64)
    _fetch(cells, bits, ratios, found)
    for path in range(ratios.size):
        ratios[path] = _within(found[path], _pattern(ratios[path]), bits)


@lean_kernel
def read_slopes(cells: NDArray[np.uint64], bits: int, ratios: Floats, out: Floats, memory: Floats) -> None:
    """Write the derivative of what `read` gives: a cell's rise over its width. Arrays have shape (path,)."""
    found = memory.view(np.uint64)
    _fetch(cells, bits, ratios, found)
    for path in range(ratios.size):
        rise = np.uint32(found[path] >> np.uint64(32)).view(np.float32)
        doubling = np.int64(_pattern(ratios[path]) & ~_MANTISSA).view(np.float64)
        is_within = (ratios[path] > _LOWEST) & (ratios[path] < _HIGHEST)
        out[path] = rise * (1 << bits) / doubling if is_within else 0.0


@lean_inlined
def look_up_run(
    table: Table, time: int, accounts: Floats, scale: float, factor: Floats, out: Floats, found: NDArray[np.uint64]
) -> None:
    """Write factor * f(time, account / scale) from a table of one row. Arrays are (path,), and `found` is memory.

    Fetching cells cannot be vectorised, so it has a loop of its own between two that are.
    """
    inverse = 1 / scale
    bits = table.bits
    cells = table.cells[time, 0]
    for path in range(accounts.size):
        found[path] = _number(_pattern(accounts[path] * inverse), bits)
    # A whole table is too large for the cache. Accounts move little in a step, so the next will want cells near these.
    next_cells = table.cells[min(time + 1, len(table.cells) - 1), 0]
    for path in range(min(_FETCHED_AHEAD, accounts.size)):
        prefetch(np.intp(next_cells.ctypes.data) + np.intp(found[path]) * next_cells.itemsize)
    for path in range(accounts.size):
        found[path] = cells[found[path]]
    for path in range(accounts.size):
        out[path] = factor[path] * _within(found[path], _pattern(accounts[path] * inverse), bits)


@kernel
def look_up(table: Table, first: int, accounts: Floats, scale: float, factor: Floats, out: Floats) -> None:
    """Write factor * f(first + step, account / scale) from a table of one row. Arrays are (step, path)."""
    found = np.empty(RUN, dtype=np.uint64)
    for step in range(accounts.shape[0]):
        for start in range(0, accounts.shape[1], RUN):
            run = slice(start, start + RUN)
            look_up_run(table, first + step, accounts[step][run], scale, factor[step][run], out[step][run], found)


@kernel
def look_up_rows(
    table: Table, slots: Floats, accounts: Floats, place: Place, offsets: Ints | None, factor: Floats, out: Floats
) -> None:
    """As `look_up`, at fractional times `slots`, and in the rows of `place` plus `offsets` of shape (step, path)."""
    inverse = 1 / place.scale
    bits = table.bits
    out[: len(accounts)] = 0.0
    for step in range(accounts.shape[0]):
        slot = int(slots[step])
        blend = slots[step] - slot
        account = accounts[step]
        times = factor[step]
        result = out[step]
        for later in range(2 if blend else 1):
            cells = table.cells[slot + later]
            share = blend if later else 1 - blend
            for corner in range(place.rows.shape[0]):
                rows = place.rows[corner]
                weights = place.weights[corner]
                for path in range(account.size):
                    row = rows[path] if offsets is None else rows[path] + offsets[step, path]
                    value = read(cells[np.uint64(row)], bits, account[path] * inverse[path])
                    result[path] += share * weights[path] * times[path] * value
