"""When a position is changed, and what a roll keeps. A ledger calls these on numbers, and a `Trader` on arrays."""

import numpy as np

from vasim.contracts.formulas import Amounts
from vasim.core.arrays import Bools, Floats
from vasim.core.jit import formula


@formula
def is_traded(wanted: Amounts, held: Amounts, notional: Amounts, band: float) -> Bools:
    """Whether |wanted - held| x the `notional` of a unit is beyond the `band`, which is in money.

    Once nothing is left to hedge, the band no longer keeps a position alive.
    """
    return (np.abs(wanted - held) * notional > band) | (wanted == 0)


@formula
def kept_through_a_roll(before: Amounts, after: Amounts) -> Floats:
    """The smaller of two positions on the same side, and otherwise 0. It is paid for as one trade."""
    smaller = np.minimum(np.abs(before), np.abs(after))
    return np.maximum(np.sign(before * after) * smaller, 0.0)
