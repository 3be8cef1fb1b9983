"""What a hedger knows of a liability on a date, and what it gets back."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from vasim.core.arrays import Floats

_MOST_PIECES = 15
_YEARS_INTO_AN_INCOME = (2, 5, 9, 14, 20, 28)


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
    @property
    def pieces(self) -> Floats:
        """The ends of the pieces of the calendar that it has a rho for."""

    def __call__(self, date: int, observed: Observed) -> Greeks:
        """On the date of that number, before maturity."""


def calendar_pieces(years: float, years_of_an_income: float = 0.0) -> Floats:
    """The ends of stretches that cover the `years` to the last cash flow, and then any up to the end of an income.

    A stretch's rho is taken to be spread evenly over it, so none may reach across the last cash flow.
    """
    length = math.ceil(years / _MOST_PIECES - 1e-9)
    of_an_income = years + np.append(_YEARS_INTO_AN_INCOME, np.inf)
    later = np.unique(np.minimum(of_an_income, years_of_an_income)) if years_of_an_income > years else np.empty(0)
    return np.concatenate([np.arange(length, years - 1e-9, length), [years], later])
