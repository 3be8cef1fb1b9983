"""What a hedger knows of a liability on a date, and what it gets back."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from vasim.core.arrays import Floats

_MOST_PIECES = 12


class Observed(NamedTuple):
    """One policy, or a cohort's policies in force together. The last axis runs over paths."""

    amounts: Floats
    """Shape (amount, path), as in `projection/stepping.py`."""
    fund_shares: Floats
    """Shape (fund, path)."""
    factors: Floats
    """Shape (factor, path), as in `markets/factors.py`."""

    def take(self, paths: np.ndarray | slice) -> "Observed":
        return Observed(*(each[:, paths] for each in self))


class Greeks(NamedTuple):
    """In the money of the date."""

    liability: Floats
    deltas: Floats
    """Shape (fund, path): the derivative in a relative move of each fund."""
    gamma: Floats
    """The second derivative in a relative move of the whole account."""
    rhos: Floats
    """Shape (piece, path): the derivative in the forward rate over what is left of each piece of the calendar."""
    vegas: Floats
    """Shape (Heston index, path): the derivative in its variance."""
    variance: Floats
    """Not a Greek: that of the account's return over the next step, which gamma is paid for."""


class GreeksFunction(Protocol):
    def __call__(self, date: int, observed: Observed) -> Greeks:
        """On the date of that number, before maturity."""


def calendar_pieces(years: float) -> Floats:
    """The ends of up to a dozen stretches of whole years that cover so many, from today."""
    length = math.ceil(years / _MOST_PIECES - 1e-9)
    return np.append(np.arange(length, years - 1e-9, length), years)
