"""The guaranteed minimum withdrawal benefit."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from vasim.contracts.base import Payment, State, Term, WithdrawalContract
from vasim.core.arrays import Bools, Floats, Ints
from vasim.core.spec import Flag, Integer, refuse, whole


class GMWB(WithdrawalContract):
    """Returns the premium in equal withdrawals, whatever the account does (Alonso-Garcia et al. 2017, 2.2).

    The benefit base is what remains to be returned, and bounds every withdrawal. An action is the withdrawal
    in contract amounts; the surrender charge applies to what exceeds one. With `reset` such an excess also
    cuts the benefit base down to the account. With `full_surrender` an optimal holder may also end the policy
    for the whole account, which is the action `inf`.

    >>> GMWB(premium=100, term=10, withdrawals_per_year=4, fee={"rate": 0.01}).contract_amount
    2.5
    """

    type: Literal["gmwb"] = "gmwb"
    term: Term
    withdrawals_per_year: Annotated[Integer, Field(ge=1, le=365)] = 1
    reset: Flag = False
    full_surrender: Flag = False

    @model_validator(mode="after")
    def _whole_number_of_withdrawals(self) -> Self:
        if whole(self.term * self.withdrawals_per_year) is None:
            refuse("term", f"must be a whole number of periods at {self.withdrawals_per_year} withdrawals a year")
        return self

    @property
    def periods_per_year(self) -> int:
        return self.withdrawals_per_year

    @property
    def resets(self) -> bool:
        return self.reset

    @property
    def withdrawals(self) -> int:
        return round(self.term * self.withdrawals_per_year)

    @property
    def contract_amount(self) -> float:
        return self.premium / self.withdrawals

    def years(self, lifetime: float) -> float:
        return self.withdrawals / self.withdrawals_per_year

    def _pay(self, state: State, amount: Floats) -> Payment:
        free = np.minimum(state.benefit_base, self.contract_amount)
        return Payment(amount, np.maximum(amount - state.account, 0.0), np.maximum(amount - free, 0.0))

    def surrender(self, state: State) -> Payment:
        return self._pay(state, np.maximum(state.account, np.minimum(state.benefit_base, self.contract_amount)))

    def withdraw(self, state: State, action: Floats, ratchet: bool) -> tuple[State, Payment]:
        ends = action == np.inf
        amount = np.minimum(action * self.contract_amount, state.benefit_base)
        if ends.any():
            amount = np.where(ends, self.surrender(state).amount, amount)
        account = np.maximum(state.account - amount, 0.0)
        base = np.where(ends, 0.0, state.benefit_base - amount)
        if self.reset:
            base = np.where(amount > self.contract_amount * (1 + 1e-9), np.minimum(base, account), base)
        return state._replace(account=account, benefit_base=base), self._pay(state, amount)

    def claim_at_maturity(self, state: State, charge: float) -> Floats:
        rest = self._pay(state, state.benefit_base)
        return np.maximum(rest.amount - charge * rest.charged - state.account, 0.0)

    def count_choices(self, fractions: int) -> int:
        return 1 + (self.withdrawals + 1) * (1 + self.resets)

    def choice(self, state: State, number: Ints, fractions: int) -> tuple[Floats, Bools]:
        """Values bend only where the withdrawal, or what it leaves guaranteed, is a whole number of amounts."""
        last = self.withdrawals
        base = state.benefit_base / self.contract_amount
        multiple = np.where(number < 2, 1 - number, number)
        action, useful = multiple, (number == 0) | (multiple - 1 < base - 1e-9)
        if self.resets:
            to_whole = self.left_to_withdraw(state) - (number - last - 2)
            action = np.where(number > last, np.maximum(to_whole, 0.0), multiple)
            useful = np.where(number > last, (to_whole > 0) & (np.abs(to_whole - to_whole.round()) > 1e-9), useful)
        ends = number == last + 1
        return np.where(ends, np.inf, action), np.where(ends, self.full_surrender, useful)

    def left_to_withdraw(self, state: State) -> Floats:
        """In contract amounts, what an excess withdrawal and the benefit base after it add up to."""
        left = np.minimum(state.benefit_base, state.account) if self.reset else state.benefit_base
        return left / self.contract_amount

    def usual_choices(self, state: State) -> Ints:
        """Shape (state, choice): the numbers of those that take little, or all there is."""
        last, base = self.withdrawals, np.ceil(state.benefit_base / self.contract_amount - 1e-9)
        numbers: list[int | Floats] = [0, 1, 2, base.clip(2, last), last + 1]
        if self.resets:
            below = np.ceil(self.left_to_withdraw(state) - 1e-9) - 1
            numbers += [last + 2 + np.maximum(below, 0)]
        return np.column_stack(np.broadcast_arrays(*numbers)).astype(np.int64)

    def choices_leaving(self, state: State, amounts: Ints) -> Ints:
        """The numbers of those that leave about so many contract `amounts` guaranteed; both are (state, choice)."""
        last, taken = self.withdrawals, self.left_to_withdraw(state)[:, None] - amounts
        if not self.resets:
            return taken.round().clip(2, last).astype(np.int64)
        around = np.hstack([np.floor(taken + 1e-9), np.ceil(taken - 1e-9)]).clip(2, last).astype(np.int64)
        return np.hstack([around, last + 2 + amounts])
