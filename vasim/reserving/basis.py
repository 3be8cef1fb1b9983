"""The table `[reserve]` of a study."""

from typing import Annotated

import numpy as np
from pydantic import Field

from vasim.core.arrays import Floats
from vasim.core.spec import Number, Spec, decimal
from vasim.projection.outgo import Expenses


class Expense(Spec):
    """What a policy in force costs the insurer in a year: an `amount`, and a `rate` on its account.

    The amount is that of the first year from today. It grows by `inflation` in each later one.
    """

    amount: Annotated[Number, Field(ge=0, le=1e12)] = 0.0
    rate: Annotated[Number, decimal(0, 0.05)] = 0.0
    inflation: Annotated[Number, decimal(-0.1, 0.25)] = 0.0

    def over(self, years: int) -> Expenses:
        return Expenses(self.amount * (1 + self.inflation) ** np.arange(years), float(self.rate))


class Reserve(Spec):
    """The basis of the stochastic reserve of VM-21.

    General-account assets earn the scenario's short rate plus `spread`, which is continuously compounded.
    `error_factor` is E of section 9.C.4, from 0.05 to 1. At 1, the default, a hedge earns no credit.
    """

    expense: Expense = Expense()
    spread: Annotated[Number, decimal(-0.05, 0.1)] = 0.0
    error_factor: Annotated[Number, decimal(0.05, 1)] = 1.0

    def discount_for_the_spread(self, steps: int, steps_per_year: int) -> Floats:
        """exp(-spread x time) on each date from today; shape (step + 1,).

        Times the market's discount factor it is that at the rate which assets earn (section 4.B.2).
        """
        return np.exp(-self.spread * np.arange(steps + 1) / steps_per_year)
