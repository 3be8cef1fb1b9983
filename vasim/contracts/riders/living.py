"""The three kinds of living benefit: paid at the end, paid by withdrawals on dates, or moving with the path."""

from abc import abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from vasim.contracts.formulas import claim
from vasim.contracts.rider import Rider
from vasim.contracts.state import Payment, State
from vasim.core.arrays import Bools, Floats, Ints


class LivingBenefit(Rider):
    """A rider for a holder who lives. Its base is the state's `benefit_base`."""

    guarantees_its_base: ClassVar[bool] = True
    """Whether holders judge the account against the base. If not, they judge it against the death benefit."""

    def usual_withdrawal(self, base: Floats) -> Floats | None:
        """What the holder may take in a period without a charge. None if this rider has no withdrawals."""
        return None

    def surrender(self, state: State) -> Payment:
        """What a holder who ends the policy is paid: the account, all of it chargeable."""
        return Payment(amount=state.account, claim=np.zeros_like(state.account), chargeable=state.account)

    def maturity_claim(self, state: State, time: float, charge_rate: float) -> Floats:
        """What the insurer adds to the account at maturity."""
        return claim(self.maturity_benefit(state.benefit_base, state.account, time), state.account)


class Withdrawal(NamedTuple):
    """What an action on a withdrawal date does."""

    payment: Payment
    account: Floats
    benefit_base: Floats
    share_kept: Floats
    """Of the policy, after a partial surrender."""


class WithdrawalBenefit(LivingBenefit):
    """The holder acts on regular dates. Action 1 takes the contract amount, and action 0 nothing."""

    scales_with_base: ClassVar[bool]
    """Whether doubling the whole state doubles every payment."""
    surrender_action: ClassVar[float]

    @property
    @abstractmethod
    def per_year(self) -> int:
        """Withdrawal dates a year."""

    @property
    @abstractmethod
    def contract_amount(self) -> float:
        """What a new policy may withdraw on a date without a charge."""

    @property
    def leaves_odd_bases(self) -> bool:
        """Whether the benefit base may be left at what is no whole number of contract amounts."""
        return False

    def ratchets_at(self, time: float) -> bool:
        """Whether bases step up to the account after this date's withdrawal."""
        return False

    @abstractmethod
    def usual_withdrawal(self, base: Floats) -> Floats: ...

    @abstractmethod
    def withdraw(self, state: State, action: Floats) -> Withdrawal: ...

    @abstractmethod
    def count_choices(self, fractions: int) -> int:
        """How many actions a holder compares, if the contract amount may be taken in so many `fractions`."""

    @abstractmethod
    def choice(self, state: State, number: Ints, fractions: int) -> tuple[Floats, Bools]:
        """The action of that `number`, and whether it is worth comparing. The first always is, and wins ties."""


class ContinuousWithdrawal(NamedTuple):
    """What is withdrawn over one step."""

    amount: Floats
    claim: Floats
    charges: Floats


class PathDependentBenefit(LivingBenefit):
    """Its state moves at every moment, so a projection calls it at each step and a grid needs an axis for it."""

    watches_the_maximum: ClassVar[bool] = False
    """Whether it depends on the highest value of the account within a step."""

    @abstractmethod
    def at_issue(self, state: State) -> State:
        """The state of a new policy, given its account."""

    def withdraw_over(self, state: State, rate: Floats, years: float) -> tuple[State, ContinuousWithdrawal] | None:
        """The state after withdrawing at `rate` for `years`, and what is paid. None if there are no withdrawals."""
        return None

    @abstractmethod
    def after_step(self, start: State, end: State, time: float, years: float, highest: Floats | None) -> State:
        """Bring the base and the history up to date.

        Parameters
        ----------
        start, end
            The state at `time`, and `years` later with only the account and the withdrawals moved.
        highest
            The highest account in between, for a rider that `watches_the_maximum`.
        """
