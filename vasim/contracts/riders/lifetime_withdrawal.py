"""Withdrawals guaranteed for life."""

from typing import ClassVar, Literal

import numpy as np

from vasim.contracts.formulas import claim
from vasim.contracts.riders.living import Withdrawal, WithdrawalBenefit
from vasim.contracts.state import Payment, State
from vasim.core.arrays import Bools, Floats, Ints


class LifetimeWithdrawalBenefit(WithdrawalBenefit):
    """Pays `withdrawal_rate` times the base on each anniversary (Azimzadeh, Forsyth and Vetzal 2015, 2.2).

    Action 0 takes nothing and earns the bonus. An action up to 1 takes that share of the contract amount. An action
    from 1 to 2 also surrenders the share action - 1 of what is left.
    """

    scales_with_base: ClassVar[bool] = True
    surrender_action: ClassVar[float] = 2.0

    type: Literal["lifetime_withdrawal"] = "lifetime_withdrawal"
    premium: float
    withdrawal_rate: float
    bonus_rate: float
    ratchet_every: int

    @property
    def per_year(self) -> int:
        return 1

    @property
    def contract_amount(self) -> float:
        return self.withdrawal_rate * self.premium

    def ratchets_at(self, time: float) -> bool:
        return self.ratchet_every > 0 and round(time) % self.ratchet_every == 0

    def usual_withdrawal(self, base: Floats) -> Floats:
        return self.withdrawal_rate * base

    def withdraw(self, state: State, action: Floats) -> Withdrawal:
        regular = np.minimum(action, 1.0) * self.withdrawal_rate * state.benefit_base
        left = np.maximum(state.account - regular, 0.0)
        share_kept = 2 - np.minimum(np.maximum(action, 1.0), 2.0)
        surrendered = (1 - share_kept) * left
        bonus = np.where(action == 0, self.bonus_rate, 0.0)
        return Withdrawal(
            Payment(amount=regular + surrendered, claim=claim(regular, state.account), chargeable=surrendered),
            account=left - surrendered,
            benefit_base=share_kept * (1 + bonus) * state.benefit_base,
            share_kept=share_kept,
        )

    def surrender(self, state: State) -> Payment:
        """The year's withdrawal free of charge, and the rest of the account."""
        regular = self.usual_withdrawal(state.benefit_base)
        left = np.maximum(state.account - regular, 0.0)
        return Payment(amount=regular + left, claim=claim(regular, state.account), chargeable=left)

    def count_choices(self, fractions: int) -> int:
        return 2 * fractions + 1

    def choice(self, state: State, number: Ints, fractions: int) -> tuple[Floats, Bools]:
        """The numbers run from the contract amount down to nothing, and then up to a full surrender.

        The cost is convex in the action between 0, 1 and 2, so a loss-maximiser needs only those three.
        """
        action = np.where(number <= fractions, fractions - number, number) / fractions
        return action, np.ones(action.shape, dtype=bool)
