"""What a hedge pays into the general account."""

import numpy as np

from vasim.core.arrays import Floats
from vasim.reserving.basis import Reserve

HEDGE_INCOME = "hedge_income"
"""Its name among the values of a block, from which it is taken before they are stored."""


class HedgeIncome:
    """A hedge is marked to market and financed at the short rate. Each step's gain less costs is settled at its end."""

    def __init__(self, basis: Reserve, steps: int, steps_per_year: int) -> None:
        self._steps = steps
        self._steps_per_year = steps_per_year
        self._discount = basis.discount_for_the_spread(steps, steps_per_year)
        # Without a spread it makes no difference when in a year a gain is settled.
        every = 1 if basis.spread else steps_per_year
        self.dates = frozenset(range(every, steps, every)) | {steps}
        """On which `settle` must be called, in turn."""
        self._settled: Floats | float = 0.0
        self._total: Floats | float = 0.0
        self._by_year: list[Floats] = []

    def settle(self, date: int, net_gains: Floats) -> None:
        """`net_gains` are those so far, discounted at the short rate, with shape (..., path)."""
        self._total = total = self._total + (net_gains - self._settled) * self._discount[date]
        self._settled = net_gains
        if date % self._steps_per_year == 0 or date == self._steps:
            self._by_year.append(total)

    def by_year(self) -> Floats:
        """The present value of all that it has paid up to each year's end; shape (..., year, path)."""
        return np.stack(self._by_year, axis=-2)
