"""The guarantee on death."""

from typing import Literal

import numpy as np
from scipy.special import exprel

from vasim.contracts.rider import Rider
from vasim.core.arrays import Floats


def rolled_up(start: float, regular_premium: float, rate: float, time: Floats | float) -> Floats:
    """At `time`: start exp(rate time) + regular_premium (exp(rate time) - 1) / rate (MacKay 2014, 5.2.2)."""
    premiums_with_interest = regular_premium * time * exprel(rate * time)
    return np.asarray(start * np.exp(rate * time) + premiums_with_interest)


class DeathBenefit(Rider):
    """Pays at least its base times `growth(time)` on death (MacKay 2014, 3.3.2; Azimzadeh et al. 2015, 2.2).

    The base starts at `guarantee` and moves only with withdrawals and, if it `ratchets`, with the living benefit's
    step-ups. The roll-up and regular premiums depend on time alone, so they are in the growth.
    """

    type: Literal["death"] = "death"
    guarantee: float
    rollup_rate: float = 0.0
    regular_premium: float = 0.0
    ratchets: bool = False

    def initial_base(self, premium: float) -> float:
        return self.guarantee

    def growth(self, time: Floats | float) -> Floats:
        """The benefit at `time` for each unit of the base."""
        return rolled_up(1.0, self.regular_premium / self.guarantee, self.rollup_rate, time)

    def death_benefit(self, base: Floats, account: Floats, time: Floats | float) -> Floats:
        return base * self.growth(time)

    def after_withdrawal(self, base: Floats, account: Floats, amount: Floats) -> Floats:
        """Dollar for dollar."""
        return np.maximum(base - amount, 0.0)
