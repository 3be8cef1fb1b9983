"""Annuities in mid-life, as columns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vasim.core.arrays import Bools, Floats, Ints


class InForce(NamedTuple):
    """Some rows of a book, after all that was due today. Shape (policy,), unless stated.

    Each is `size` times a *standard policy*, which is a product with its fees, and its amounts are those of that.
    """

    standard: Ints
    duration: Floats
    """Years since issue."""
    today: Ints
    """That in whole steps."""
    term: Ints
    """In steps from issue; 0 without one."""
    tables: Ints
    """Shape (policy, life): the number of each life's mortality table. The second life is a joint one."""
    ages: Floats
    """Shape (policy, life): at issue; NaN where there is no such life."""
    issue_year: Floats
    """By the calendar; NaN where that is not known."""
    account: Floats
    fund_shares: Floats
    """Shape (policy, fund)."""
    bases: Floats
    """Shape (policy, the most that any product has)."""
    balance: Floats
    withdrawal_rate: Floats
    """0 until withdrawals begin; NaN where that is left to the behaviour."""
    premiums: Floats
    """Those that a surrender charge on premiums still falls on."""
    size: Floats
    policies: Floats
    """How many like policies the row stands for."""
    group: Ints
    name: NDArray[np.object_]

    @property
    def rows(self) -> int:
        return self.standard.size

    @property
    def weight(self) -> Floats:
        """What the standard policy's cash flows are multiplied by."""
        return self.policies * self.size

    @property
    def younger_age(self) -> Floats:
        return np.asarray(np.fmin(self.ages[:, 0], self.ages[:, 1]))

    def take(self, rows: Ints | Bools | slice) -> "InForce":
        return InForce(*(column[rows] for column in self))  # type: ignore[arg-type]

    def without_names(self) -> "InForce":
        """To be sent to a worker, which has no use for them."""
        return self._replace(name=np.empty(self.rows, dtype=object))

    @classmethod
    def joined(cls, parts: Sequence["InForce"]) -> "InForce":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def hashes_of(names: NDArray[np.object_]) -> NDArray[np.uint64]:
    """These stand for policies' names where all of a large book's are needed at once."""
    return pd.util.hash_array(names, categorize=False)
