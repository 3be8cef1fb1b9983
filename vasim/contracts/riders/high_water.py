"""Continuous withdrawals in proportion to the account's highest value so far (Cheridito and Wang 2016)."""

from typing import ClassVar, Literal

import numpy as np

from vasim.contracts.formulas import claim
from vasim.contracts.riders.living import ContinuousWithdrawal, PathDependentBenefit
from vasim.contracts.state import State
from vasim.core.arrays import Floats


class HighWaterWithdrawalBenefit(PathDependentBenefit):
    """The base is the high-water mark, and the state's history the total withdrawn. Rates are multiples of the mark.

    `HighWaterGMWB` explains the keys.
    """

    watches_the_maximum: ClassVar[bool] = True

    type: Literal["high_water"] = "high_water"
    withdrawal_rate: float
    max_withdrawal_rate: float
    withdrawal_charge: float
    excess_charge: float
    withdrawal_cap: float

    @property
    def rates_to_compare(self) -> Floats:
        """Income is linear between these rates, so the worst case needs no others."""
        return np.array([self.withdrawal_rate, 0.0, self.max_withdrawal_rate])

    def at_issue(self, state: State) -> State:
        return state._replace(benefit_base=state.account, history=np.zeros_like(state.account))

    def usual_withdrawal(self, base: Floats) -> Floats:
        """A year's."""
        return self.withdrawal_rate * base

    def allowed(self, rate: Floats, withdrawn: Floats, years: float) -> Floats:
        """As much of `rate` as can be kept up for `years` within the cap. `withdrawn` is a multiple of the mark."""
        return np.minimum(rate, np.maximum(self.withdrawal_cap - withdrawn, 0.0) / years)

    def charges(self, rate: Floats) -> Floats:
        """What the insurer keeps of withdrawals at `rate`, also as a rate."""
        excess = np.maximum(rate - self.withdrawal_rate, 0.0)
        return self.withdrawal_charge * (rate - excess) + self.excess_charge * excess

    def withdraw_over(self, state: State, rate: Floats, years: float) -> tuple[State, ContinuousWithdrawal]:
        mark = state.benefit_base
        allowed = self.allowed(rate, state.history / mark, years)
        amount = allowed * mark * years
        paid = ContinuousWithdrawal(amount, claim(amount, state.account), charges=self.charges(allowed) * mark * years)
        return state._replace(account=np.maximum(state.account - amount, 0.0), history=state.history + amount), paid

    def after_step(self, start: State, end: State, time: float, years: float, highest: Floats | None) -> State:
        assert highest is not None
        return end._replace(benefit_base=np.maximum(end.benefit_base, highest))
