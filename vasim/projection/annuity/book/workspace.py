"""The memory of the book's kernels: the market on a strip of paths, and one policy's state on them.

Arrays without a stated shape have shape (path,).
"""

from typing import NamedTuple

from vasim.core.arrays import Floats, Ints
from vasim.core.jit import lean_inlined
from vasim.projection.annuity.events import Payments, Policies

# The rows of `Workspace.state`. Those that one event changes lie together.
PREMIUMS = 0
IN_FORCE = 1
BASKET = 2
ACCOUNT = 3
BALANCE = 4
WITHDRAWAL_RATE = 5
BASES = 6

DISCOUNT = 0
FIRST_FUND = 1
"""These are rows of `Strip.levels`."""
NO_MORE = -1


class Strip(NamedTuple):
    """The market on a few hundred paths."""

    first_path: int
    levels: Floats
    """Shape (step from today, row, path): the discount factor, then what 1 in each fund has grown to after its fee."""
    bonds: Floats
    """Shape (table, year, path or 1): the price of 1 that is due so many years later."""
    bond_tables: Ints
    """Shape (step from today,): which of them is that date's, where an income may be taken."""


class Moves(NamedTuple):
    """What each fund's value is multiplied by today."""

    factors: Floats
    """Shape (fund, path and some more)."""
    offsets: Ints
    """Shape (policy,): where in them a policy's first path is."""


class Workspace(NamedTuple):
    state: Floats
    """Shape (row, path)."""
    policies: Policies
    """Rows of the state."""
    payments: Payments
    units: Floats
    """Shape (fund, path)."""
    held: Ints
    """Shape (fund + 1,): the funds that have units, and then `NO_MORE`."""
    weight: Floats
    """In force x discount."""
    memory: Floats
    """Shape (row, path)."""
    tape: Floats
    """Shape (row, path): each row of the state as it was before an event changed it. Empty if it is not wanted."""


@lean_inlined
def count_held(work: Workspace) -> int:
    count = 0
    while work.held[count] != NO_MORE:
        count += 1
    return count


@lean_inlined
def add_multiple(total: Floats, weight: float, values: Floats) -> None:
    for path in range(total.size):
        total[path] += weight * values[path]
