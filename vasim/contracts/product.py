"""An account with its riders: all that the projection and the pricing engines know of a contract."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vasim.contracts.annuity.rules import AnnuityRules
from vasim.contracts.fee import Fee
from vasim.contracts.formulas import Amounts, charge_kept, claim, fee_collected
from vasim.contracts.rider import Rider, overrides
from vasim.contracts.riders.death import DeathBenefit
from vasim.contracts.riders.geometric_average import GeometricAverageBenefit
from vasim.contracts.riders.high_water import HighWaterWithdrawalBenefit
from vasim.contracts.riders.living import LivingBenefit, PathDependentBenefit, WithdrawalBenefit
from vasim.contracts.riders.maturity import MaturityBenefit
from vasim.contracts.riders.withdrawal import TermWithdrawalBenefit
from vasim.contracts.state import Payment, State
from vasim.contracts.surrender_charge import MinimalCharge, StatedCharge
from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.spec import falls_on


class Allocation(NamedTuple):
    """How the premium is spread over funds."""

    shares: tuple[tuple[str, float], ...] = ()
    """By name. Without any it is as the study has it."""
    rebalances_per_year: int = 0
    """0 lets the funds drift."""


@dataclass(frozen=True)
class Product:
    """The rules of a contract, put together from its riders.

    Grids apply these rules to their nodes and the projection to its paths, so the two cannot disagree about them.
    """

    name: str
    """The contract's type, for messages only."""
    premium: float
    term: float
    """Infinite for a contract that runs for life."""
    fee: Fee
    surrender_charge: StatedCharge | MinimalCharge
    living: LivingBenefit
    death: DeathBenefit | None = None
    other_riders: tuple[Rider, ...] = ()
    """The user's own. Their bases are the state's `other_bases`."""
    regular_premium: float = 0.0
    """Paid into the account continuously; an amount a year."""
    commission: float = 0.0
    """The amount that the insurer keeps of the premium."""
    settles_deaths_yearly: bool = False
    allocation: Allocation = Allocation()  # noqa: RUF009
    annuity: AnnuityRules | None = None
    """An annuity's riders are all in here. Its `living` is then a bare account, and its `fee` is `summary_of_fees`."""
    horizon: float = math.inf
    """The years after which an annuity is cut short."""

    # What the living benefit can do. Each is None where it cannot.

    @cached_property
    def dated_withdrawals(self) -> WithdrawalBenefit | None:
        return self.living if isinstance(self.living, WithdrawalBenefit) else None

    @cached_property
    def term_withdrawals(self) -> TermWithdrawalBenefit | None:
        return self.living if isinstance(self.living, TermWithdrawalBenefit) else None

    @cached_property
    def path_dependent(self) -> PathDependentBenefit | None:
        return self.living if isinstance(self.living, PathDependentBenefit) else None

    @cached_property
    def high_water_mark(self) -> HighWaterWithdrawalBenefit | None:
        return self.living if isinstance(self.living, HighWaterWithdrawalBenefit) else None

    @cached_property
    def geometric_average(self) -> GeometricAverageBenefit | None:
        return self.living if isinstance(self.living, GeometricAverageBenefit) else None

    @property
    def is_a_plain_put(self) -> bool:
        """Whether the only claim is a fixed guarantee less the account, at maturity."""
        return isinstance(self.living, MaturityBenefit) and not (self.death or self.other_riders)

    @property
    def has_withdrawals(self) -> bool:
        return bool(self.dated_withdrawals or self.high_water_mark)

    @cached_property
    def has_death_benefit(self) -> bool:
        if self.annuity:
            return bool(self.annuity.death_bases)
        return self.death is not None or self.has_other_death_benefits

    @property
    def depends_on_a_life(self) -> bool:
        return self.has_death_benefit or self.term == math.inf or bool(self.annuity and self.annuity.depends_on_age)

    @property
    def chargeable_share(self) -> float:
        """Of the account or the premiums, on a surrender."""
        return 1 - self.annuity.free_withdrawal if self.annuity else 1.0

    @property
    def charges_premiums(self) -> bool:
        return self.annuity is not None and self.annuity.charges_premiums

    def kept_on_surrender(self, charge_rate: Amounts, account: Amounts) -> Floats:
        """What the insurer keeps. Under a charge on premiums it is only for a new policy, which has paid just one."""
        basis = self.premium if self.charges_premiums else account
        return np.asarray(charge_kept(charge_rate * basis, self.chargeable_share, account))

    @cached_property
    def has_other_death_benefits(self) -> bool:
        return any(overrides(rider, "death_benefit") for rider in self.other_riders)

    @cached_property
    def dated_riders(self) -> list[Rider]:
        """Those of the user's own that take a fee or move their base on their dates."""
        return [rider for rider in self.other_riders if overrides(rider, "fee") or overrides(rider, "update_base")]

    @cached_property
    def has_fixed_guarantees(self) -> bool:
        """Whether no base ever moves, so that the account is the whole state."""
        return not (self.dated_withdrawals or self.path_dependent or self.dated_riders or self.annuity)

    @cached_property
    def scales_with_base(self) -> bool:
        """Whether the benefit base can be divided out of the withdrawal benefit's payments."""
        return self.dated_withdrawals is not None and self.dated_withdrawals.scales_with_base

    @property
    def periods_per_year(self) -> int:
        """Withdrawal dates a year; without any, the year is one period."""
        return self.dated_withdrawals.per_year if self.dated_withdrawals else 1

    @property
    def fee_periods(self) -> int:
        """How many times a year a discrete fee is taken: by default on each withdrawal date, or monthly."""
        return self.fee.per_year or (self.periods_per_year if self.dated_withdrawals else 12)

    @property
    def size(self) -> float:
        """What tolerances are shares of: the premium, or a year's regular premiums where those are more."""
        return max(self.premium, self.regular_premium)

    def years(self, lifetime: float) -> float:
        """The term, for a holder who lives at most `lifetime` years, or the horizon if that comes first."""
        return min(self.whole_term(lifetime), self.horizon)

    def whole_term(self, lifetime: float) -> float:
        return lifetime if self.term == math.inf else self.term

    def is_cut_short(self, lifetime: float) -> bool:
        return self.years(lifetime) < self.whole_term(lifetime)

    def with_fee(self, **changes: float) -> "Product":
        """With some keys of its fee changed."""
        changed = replace(self, fee=self.fee.model_copy(update=changes))
        if self.annuity and "rate" in changes:
            return replace(changed, annuity=self.annuity.with_priced_rate(changes["rate"]))
        return changed

    def pricing_the_fee_of(self, rider: str) -> "Product":
        """An annuity whose `fee` stands for that of this rider."""
        if self.annuity is None:
            raise StudyError(f"a rider can be named only on an annuity; this {self.name} has one fee")
        annuity = self.annuity.pricing_the_fee_of(rider)
        return replace(self, annuity=annuity, fee=summary_of_fees(annuity))

    # The state.

    def initial_state(self) -> State:
        """That of a new policy. Its arrays are shared, and must be left as they are."""
        return self._initial_state

    @cached_property
    def _initial_state(self) -> State:
        invested = self.premium - self.commission
        state = State(
            account=np.array(invested),
            benefit_base=np.array(self.living.initial_base(invested)),
            death_benefit=np.array(self.death.initial_base(invested) if self.death else 0.0),
            tax_base=np.array(invested),
            other_bases=tuple(np.array(float(rider.initial_base(invested))) for rider in self.other_riders),
        )
        return self.path_dependent.at_issue(state) if self.path_dependent else state

    def new_policies(self, accounts: Floats) -> State:
        """A new policy's bases beside each of the `accounts`."""
        return self.initial_state().map(lambda amount: np.full(accounts.shape, amount))._replace(account=accounts)

    def _with_bases(self, state: State) -> Iterator[tuple[Rider, Floats]]:
        return zip(self.other_riders, state.other_bases, strict=True)

    # What is paid.

    def death_benefit_at(self, state: State, time: Floats | float) -> Floats:
        """The least that is paid on a death at `time`: the greatest of the riders' benefits."""
        benefit = self.death.death_benefit(state.death_benefit, state.account, time) if self.death else np.zeros(())
        for rider, base in self._with_bases(state):
            benefit = np.maximum(benefit, rider.death_benefit(base, state.account, float(time)))
        return benefit

    def death_claim(self, state: State, time: float) -> Floats:
        """What the insurer adds to the account on a death at `time`."""
        return claim(self.death_benefit_at(state, time), state.account)

    def maturity_claim(self, state: State, time: float, charge_rate: float) -> Floats:
        """What the insurer adds to the account at maturity: the greatest of the riders' claims."""
        greatest = self.living.maturity_claim(state, time, charge_rate)
        for rider, base in self._with_bases(state):
            if overrides(rider, "maturity_benefit"):
                greatest = np.maximum(greatest, rider.maturity_benefit(base, state.account, time) - state.account)
        return greatest

    def surrender(self, state: State) -> Payment:
        """What a holder who ends the policy is paid."""
        return self.living.surrender(state)

    # What each event does.

    def withdraw(self, state: State, action: Floats, ratchet: bool) -> tuple[State, Payment]:
        """The state after the holder's `action` on a withdrawal date, but for the tax base, and what is paid."""
        assert self.dated_withdrawals is not None
        payment, account, base, share_kept = self.dated_withdrawals.withdraw(state, action)
        death_benefit = state.death_benefit
        if self.death:
            # Azimzadeh et al. (2015) scale the death benefit without first lowering it by the regular withdrawal,
            # which would reward overdrawing a cent.
            regular = payment.amount - payment.chargeable
            death_benefit = share_kept * self.death.after_withdrawal(death_benefit, state.account, regular)
        if ratchet:
            base = np.maximum(base, account)
        if ratchet and self.death and self.death.ratchets:
            death_benefit = np.maximum(death_benefit, account)
        after = state._replace(account=account, benefit_base=base, death_benefit=death_benefit)
        return after._replace(other_bases=self.other_bases_after(state, payment.amount)), payment

    def other_bases_after(self, state: State, withdrawn: Floats) -> tuple[Floats, ...]:
        return tuple(rider.after_withdrawal(base, state.account, withdrawn) for rider, base in self._with_bases(state))

    def on_rider_dates(self, state: State, time: float) -> tuple[State, Floats]:
        """Take the fees of the user's riders whose date is `time`, then update their bases. Also gives those fees."""
        due = np.zeros(())
        for rider, base in self._with_bases(state):
            if falls_on(time, rider.dates_per_year):
                due = due + rider.fee(base, state.account, time)
        collected = fee_collected(due, state.account)
        account = state.account - collected
        bases = tuple(
            rider.update_base(base, account, time) if falls_on(time, rider.dates_per_year) else base
            for rider, base in self._with_bases(state)
        )
        return state._replace(account=account, other_bases=bases), collected

    # What holders look at.

    def moneyness_base(self, state: State, time: Floats | float) -> Floats:
        """The guarantee against which a holder judges the account.

        It is the living benefit's base; without one the death benefit of the day; and without that the base of
        the first of the user's riders.
        """
        if not self.living.guarantees_its_base:
            if self.death:
                return self.death.death_benefit(state.death_benefit, state.account, time)
            if self.other_riders:
                return state.other_bases[0]
        return state.benefit_base

    def share_free_to_lapse(self, state: State) -> Floats:
        """min(1, account / a period's withdrawal): nobody gives up an income for nothing."""
        withdrawal = self.living.usual_withdrawal(state.benefit_base)
        if withdrawal is None:
            return np.ones(state.account.shape)
        return np.minimum(state.account / np.maximum(withdrawal, 1e-12 * self.premium), 1.0)


def summary_of_fees(annuity: AnnuityRules) -> Fee:
    """The rate of the fee that is priced. It says nothing of that fee's basis or dates, or of the other fees."""
    if annuity.priced_fee is None:
        return Fee(rate=0.0)
    priced = annuity.fees[annuity.priced_fee].terms
    return Fee(rate=priced.rate, fair_under=priced.fair_under)


def tax_base_after(state: State, withdrawn: Floats) -> Floats:
    """Earnings leave before the premium does (Azimzadeh, Forsyth and Vetzal 2015, 5.2)."""
    earnings = np.maximum(state.account - state.tax_base, 0.0)
    return_of_premium = np.minimum(np.maximum(withdrawn - earnings, 0.0), state.tax_base)
    return state.tax_base - return_of_premium
