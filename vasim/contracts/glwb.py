"""The guaranteed lifelong withdrawal benefit."""

import math
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from vasim.contracts.base import Payment, State, WithdrawalContract
from vasim.core.arrays import Bools, Floats, Ints
from vasim.core.spec import Integer, Number, decimal, refuse


class GLWB(WithdrawalContract):
    """Pays a share of the benefit base every year for life (Azimzadeh, Forsyth and Vetzal 2015, 2.2).

    On each anniversary action 0 earns the bonus; an action up to 1 takes that share of the contract amount;
    and an action from 1 to 2 also surrenders that share of what is left. Every `ratchet_every` years the
    benefit base then steps up to the account, and so does a "ratchet" death benefit.

    >>> GLWB(premium=100, withdrawal_rate=0.05, ratchet_every=3, fee={"rate": 0.005}).ratchets_at(6)
    True
    """

    scales_with_base: ClassVar[bool] = True

    type: Literal["glwb"] = "glwb"
    withdrawal_rate: Annotated[Number, decimal(0.001, 0.5)]
    bonus_rate: Annotated[Number, decimal(0, 0.2)] = 0.0
    ratchet_every: Annotated[Integer, Field(ge=0)] = 0
    death_benefit: Literal["none", "level", "ratchet"] = "none"

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.death_benefit == "ratchet" and not self.ratchet_every:
            refuse("ratchet_every", 'is required with death_benefit = "ratchet"')
        for key, absent in (("barrier", math.inf), ("amount", 0)):
            if getattr(self.fee, key) != absent:
                refuse(f"fee.{key}", "is not supported on a glwb, whose value must scale with its benefit base")
        return self

    @property
    def periods_per_year(self) -> int:
        return 1

    @property
    def contract_amount(self) -> float:
        return self.withdrawal_rate * self.premium

    @property
    def has_death_benefit(self) -> bool:
        return self.death_benefit != "none"

    def years(self, lifetime: float) -> float:
        return lifetime

    def ratchets_at(self, time: float) -> bool:
        return self.ratchet_every > 0 and round(time) % self.ratchet_every == 0

    def withdraw(self, state: State, action: Floats, ratchet: bool) -> tuple[State, Payment]:
        regular = np.minimum(action, 1.0) * self.withdrawal_rate * state.benefit_base
        left = np.maximum(state.account - regular, 0.0)
        kept = 2 - np.clip(action, 1.0, 2.0)
        account, surrendered = kept * left, (1 - kept) * left
        base = kept * state.benefit_base * (1 + self.bonus_rate * (action == 0))
        # The paper scales the death benefit without first lowering it, which would reward overdrawing a cent.
        death_benefit = kept * np.maximum(state.death_benefit - regular, 0.0)
        if ratchet:
            base = np.maximum(base, account)
            if self.death_benefit == "ratchet":
                death_benefit = np.maximum(death_benefit, account)
        payment = Payment(regular + surrendered, np.maximum(regular - state.account, 0.0), surrendered)
        return State(account, base, death_benefit, state.tax_base), payment

    def surrender(self, state: State) -> Payment:
        return self.withdraw(state, np.array(2.0), ratchet=False)[1]

    def claim_at_maturity(self, state: State, charge: float) -> Floats:
        return np.zeros_like(state.account)

    def count_choices(self, fractions: int) -> int:
        return 2 * fractions + 1

    def choice(self, state: State, number: Ints, fractions: int) -> tuple[Floats, Bools]:
        """The cost is convex in the action between 0, 1 and 2, so a loss-maximiser needs only those three."""
        action = np.where(number <= fractions, fractions - number, number) / fractions
        return action, np.ones(action.shape, dtype=bool)
