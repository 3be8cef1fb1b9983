"""What the pricer and the simulator ask of a contract.

The rules state the insurer's cash flows. The pricer applies them to a grid of states and the simulator to
paths, so the two cannot disagree about the product.
"""

from abc import abstractmethod
from typing import Annotated, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from vasim.contracts.fee import Fee
from vasim.contracts.surrender_charge import MinimalCharge, SurrenderCharge
from vasim.core.arrays import Bools, Floats, Ints
from vasim.core.spec import Money, Number, Spec, refuse

Term = Annotated[Number, Field(ge=0.001, le=100)]


class State(NamedTuple):
    """All that matters of a policy's past; the arrays broadcast together."""

    account: Floats
    benefit_base: Floats
    """The guarantee against which the account is in or out of the money."""
    death_benefit: Floats
    tax_base: Floats
    """The part of the premium not yet withdrawn, for a holder who is taxed on earnings first."""

    def scaled(self, factor: float) -> "State":
        return State(*(factor * part for part in self))


class Payment(NamedTuple):
    """Money leaving a policy."""

    amount: Floats
    """Before any surrender charge."""
    claim: Floats
    """The part that the account cannot pay."""
    charged: Floats
    """The part to which the surrender charge applies."""


class Contract(Spec):
    """A premium, invested in the index, with a guarantee."""

    scales_with_base: ClassVar[bool] = False
    """Whether doubling the whole state doubles every cash flow."""

    has_withdrawals: ClassVar[bool] = False

    type: str
    premium: Money
    fee: Fee
    surrender_charge: SurrenderCharge = 0.0

    @model_validator(mode="after")
    def _fee_is_supported(self) -> Self:
        if self.fee.basis == "greater" and not self.scales_with_base:
            refuse("fee.basis", f'"greater" is not supported on a {self.type}, only on a glwb')
        return self

    @abstractmethod
    def years(self, lifetime: float) -> float:
        """The term, for a holder who lives at most `lifetime` years."""

    @abstractmethod
    def claim_at_maturity(self, state: State, charge: float) -> Floats:
        """What the insurer adds to the account at maturity."""

    @property
    def inflow(self) -> float:
        """Further premiums a year."""
        return 0.0

    @property
    def size(self) -> float:
        """What tolerances are shares of: the premium, or a year's regular premiums where those are more."""
        return max(self.premium, self.inflow)

    @property
    def periods_per_year(self) -> int:
        """Withdrawal dates a year; without any, the year is one period."""
        return 1

    @property
    def fee_periods(self) -> int:
        """How many times a year a discrete fee is taken."""
        return self.fee.per_year or 12

    @property
    def has_death_benefit(self) -> bool:
        return False

    @property
    def settles_deaths_yearly(self) -> bool:
        return False

    def initial_state(self) -> State:
        premium = np.array(self.premium)
        return State(premium, premium, np.array(self.premium * self.has_death_benefit), premium)

    def new_policies(self, count: int) -> State:
        return State(*(np.full(count, part) for part in self.initial_state()))

    def death_benefit_at(self, state: State, time: Floats) -> Floats:
        """The least that is paid on a death at `time`."""
        return state.death_benefit

    def moneyness_base(self, state: State, time: Floats) -> Floats:
        """The guarantee against which a holder judges the account at `time`."""
        return state.benefit_base

    def share_free_to_lapse(self, state: State) -> Floats:
        """Lapses fade out as the account falls below one withdrawal: nobody gives up an income for nothing."""
        if not self.has_withdrawals:
            return np.ones(state.account.shape)
        due = np.maximum(self.usual_withdrawal(state), 1e-12 * self.premium)
        return np.minimum(state.account / due, 1.0)

    def surrender(self, state: State) -> Payment:
        """What a holder who ends the policy is paid."""
        return Payment(state.account, np.zeros_like(state.account), state.account)

    def usual_withdrawal(self, state: State) -> Floats:
        """What the holder may take on a date without a charge."""
        return np.zeros(())

    def with_fee(self, **changes: float) -> Self:
        """This contract with some keys of its fee changed."""
        return self.model_copy(update={"fee": self.fee.model_copy(update=changes)})


class WithdrawalContract(Contract):
    """A contract whose holder acts on regular dates. Action 1 takes the contract amount and action 0 nothing."""

    has_withdrawals: ClassVar[bool] = True

    @model_validator(mode="after")
    def _charge_is_supported(self) -> Self:
        if isinstance(self.surrender_charge, MinimalCharge):
            refuse("surrender_charge", f"a minimal charge is not supported on a {self.type}; state the charge")
        return self

    @property
    @abstractmethod
    def periods_per_year(self) -> int: ...

    @property
    @abstractmethod
    def contract_amount(self) -> float:
        """What a new policy may withdraw on a date without a charge."""

    @property
    def fee_periods(self) -> int:
        return self.fee.per_year or self.periods_per_year

    @property
    def resets(self) -> bool:
        """Whether a withdrawal can leave a benefit base that is no whole number of contract amounts."""
        return False

    def usual_withdrawal(self, state: State) -> Floats:
        if self.scales_with_base:
            return state.benefit_base * (self.contract_amount / self.premium)
        return np.minimum(state.benefit_base, self.contract_amount)

    def ratchets_at(self, time: float) -> bool:
        """The only way in which the effect of an action may depend on the date."""
        return False

    @abstractmethod
    def withdraw(self, state: State, action: Floats, ratchet: bool) -> tuple[State, Payment]:
        """The state after a withdrawal date, leaving the tax base as it was, and what is paid on it."""

    @abstractmethod
    def count_choices(self, fractions: int) -> int:
        """How many actions a holder compares, if the contract amount may be taken in so many `fractions`."""

    @abstractmethod
    def choice(self, state: State, number: Ints, fractions: int) -> tuple[Floats, Bools]:
        """The action of that `number`, and whether it is worth comparing. The first always is, and wins ties."""

    def act(self, state: State, action: Floats, ratchet: bool) -> tuple[State, Payment]:
        """`withdraw`, with earnings leaving before the premium (Azimzadeh, Forsyth and Vetzal 2015, 5.2)."""
        after, payment = self.withdraw(state, action, ratchet)
        earnings = np.maximum(state.account - state.tax_base, 0.0)
        tax_free = np.minimum(np.maximum(payment.amount - earnings, 0.0), state.tax_base)
        return after._replace(tax_base=state.tax_base - tax_free), payment
