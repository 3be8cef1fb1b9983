"""Withdrawals guaranteed until the premium is paid back."""

from typing import ClassVar, Literal

import numpy as np

from vasim.contracts.formulas import claim
from vasim.contracts.riders.living import Withdrawal, WithdrawalBenefit
from vasim.contracts.state import Payment, State
from vasim.core.arrays import Bools, Floats, Ints

_ROUNDING = 1e-9


class TermWithdrawalBenefit(WithdrawalBenefit):
    """Returns the premium in `count` equal withdrawals (Alonso-Garcia et al. 2017, 2.2).

    The base is what remains to be returned, and bounds every withdrawal. An action is the withdrawal in contract
    amounts, and what exceeds one is chargeable. The action `inf` ends the policy for the whole account.

    A holder who chooses compares numbered actions:

        0                   the contract amount
        1                   nothing
        2 to count          that many contract amounts
        count + 1           full surrender, if it is allowed
        count + 2 + k       with `reset`, the excess that leaves k contract amounts guaranteed

    Values bend only at those, so no other action can be better.
    """

    scales_with_base: ClassVar[bool] = False
    surrender_action: ClassVar[float] = np.inf

    type: Literal["withdrawal"] = "withdrawal"
    premium: float
    count: int
    withdrawals_per_year: int
    reset: bool
    """Whether an excess withdrawal also cuts the base down to the account."""
    full_surrender: bool
    has_odd_base: bool = False
    """Whether the policy, in a book, has already withdrawn what is no whole number of contract amounts."""

    @property
    def per_year(self) -> int:
        return self.withdrawals_per_year

    @property
    def contract_amount(self) -> float:
        return self.premium / self.count

    @property
    def leaves_odd_bases(self) -> bool:
        return self.reset or self.has_odd_base

    def usual_withdrawal(self, base: Floats) -> Floats:
        return np.minimum(base, self.contract_amount)

    def _payment(self, state: State, amount: Floats) -> Payment:
        excess = np.maximum(amount - self.usual_withdrawal(state.benefit_base), 0.0)
        return Payment(amount=amount, claim=claim(amount, state.account), chargeable=excess)

    def surrender(self, state: State) -> Payment:
        return self._payment(state, np.maximum(state.account, self.usual_withdrawal(state.benefit_base)))

    def withdraw(self, state: State, action: Floats) -> Withdrawal:
        amount = np.minimum(action * self.contract_amount, state.benefit_base)
        base = state.benefit_base - amount
        surrenders = action == self.surrender_action
        if surrenders.any():
            amount = np.where(surrenders, self.surrender(state).amount, amount)
            base = np.where(surrenders, 0.0, base)
        account = np.maximum(state.account - amount, 0.0)
        if self.reset:
            is_excess = amount > self.contract_amount * (1 + _ROUNDING)
            base = np.where(is_excess, np.minimum(base, account), base)
        return Withdrawal(self._payment(state, amount), account, base, share_kept=np.ones(()))

    def maturity_claim(self, state: State, time: float, charge_rate: float) -> Floats:
        """What is left of the base is paid, less the charge on what exceeds one contract amount."""
        rest = self._payment(state, state.benefit_base)
        return claim(rest.amount - charge_rate * rest.chargeable, state.account)

    @property
    def _surrender_number(self) -> int:
        return self.count + 1

    @property
    def _first_reset_number(self) -> int:
        return self.count + 2

    def count_choices(self, fractions: int) -> int:
        if self.leaves_odd_bases:
            return self._first_reset_number + self.count + 1
        return self._first_reset_number

    def choice(self, state: State, number: Ints, fractions: int) -> tuple[Floats, Bools]:
        amounts_left = state.benefit_base / self.contract_amount
        action = np.where(number < 2, 1 - number, number)
        # More than the base cannot be withdrawn, so only the first multiple that reaches it is of use.
        is_useful = (number == 0) | (action - 1 < amounts_left - _ROUNDING)
        if self.leaves_odd_bases:
            is_reset = number >= self._first_reset_number
            excess = self.left_to_withdraw(state) - (number - self._first_reset_number)
            is_new = (excess > 0) & (np.abs(excess - excess.round()) > _ROUNDING)
            action = np.where(is_reset, np.maximum(excess, 0.0), action)
            is_useful = np.where(is_reset, is_new, is_useful)
        surrenders = number == self._surrender_number
        return np.where(surrenders, self.surrender_action, action), np.where(surrenders, self.full_surrender, is_useful)

    def left_to_withdraw(self, state: State) -> Floats:
        """In contract amounts, what an excess withdrawal and the base after it add up to."""
        if self.reset:
            return np.minimum(state.benefit_base, state.account) / self.contract_amount
        return state.benefit_base / self.contract_amount

    def usual_choices(self, state: State) -> Ints:
        """Shape (state, choice): the numbers of the actions that take little, or all there is."""
        whole_base = np.ceil(state.benefit_base / self.contract_amount - _ROUNDING).clip(2, self.count)
        numbers: list[int | Floats] = [0, 1, 2, whole_base, self._surrender_number]
        if self.leaves_odd_bases:
            most_left = np.ceil(self.left_to_withdraw(state) - _ROUNDING) - 1
            numbers.append(self._first_reset_number + np.maximum(most_left, 0))
        return np.column_stack(np.broadcast_arrays(*numbers)).astype(np.int64)

    def choices_leaving(self, state: State, amounts: Ints) -> Ints:
        """The numbers of the actions that leave about so many contract `amounts`. Both have shape (state, choice)."""
        taken = self.left_to_withdraw(state)[:, None] - amounts
        if not self.leaves_odd_bases:
            return taken.round().clip(2, self.count).astype(np.int64)
        either_side = np.hstack([np.floor(taken + _ROUNDING), np.ceil(taken - _ROUNDING)])
        return np.hstack([either_side.clip(2, self.count).astype(np.int64), self._first_reset_number + amounts])
