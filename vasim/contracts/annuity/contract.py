"""The annuity, as a study states it."""

import json
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from vasim.contracts.annuity.base import BenefitBase
from vasim.contracts.annuity.fees import NO_FEE, AnnuityFee
from vasim.contracts.annuity.riders import (
    AnnuityRider,
    AnyRider,
    DeathRider,
    IncomeRider,
    LifetimeWithdrawalRider,
    MaturityRider,
)
from vasim.contracts.annuity.rules import AnnuityRules, BaseRow, FeeRow, Premium
from vasim.contracts.base import Contract, Term
from vasim.contracts.fee import Fee
from vasim.contracts.product import Product, summary_of_fees
from vasim.contracts.riders.maturity import NoLivingBenefit
from vasim.contracts.surrender_charge import CubicCharge, ExponentialCharge, MinimalCharge
from vasim.core.calendar import SAME_DATE
from vasim.core.spec import (
    Frequency,
    FrozenDict,
    Integer,
    Money,
    Number,
    Spec,
    decimal,
    one_or_more,
    refuse,
    refuse_all,
    suggestion,
)


class FurtherPremium(Spec):
    """An `amount` that every policy in force pays at `time`; with `until`, `per_year` times a year up to then."""

    amount: Money
    time: Term
    until: Term | None = None
    per_year: Frequency | None = None

    @model_validator(mode="after")
    def _dates_are_in_order(self) -> Self:
        if self.until is None and self.per_year is not None:
            refuse("per_year", "needs until, the time of the last payment")
        if self.until is not None and self.until < self.time:
            refuse("until", "must not be before time")
        return self

    @property
    def times(self) -> list[float]:
        per_year = self.per_year or 1
        later = math.floor(((self.until or self.time) - self.time) * per_year + SAME_DATE)
        return [self.time + number / per_year for number in range(later + 1)]


class Annuity(Contract):
    """An account with named `riders`: at most one living benefit, and any number of death benefits.

    Without a `term` it runs for life. `base_fee` is the insurer's, but is reported apart and is no part of the
    liability. The surrender charge falls on the account, or on the premiums if that is the `surrender_charge_basis`,
    less the share `free_withdrawal`. There are `withdrawals_per_year` withdrawal dates, and `further_premiums` add to
    the account and to every base.

    >>> annuity = Annuity(
    ...     premium=100_000,
    ...     withdrawals_per_year=12,
    ...     riders={
    ...         "glwb": {"type": "lifetime_withdrawal", "withdrawal_rate": 0.05, "fee": {"rate": 0.01}},
    ...         "gmdb": {"type": "death", "follows": "glwb"},
    ...     },
    ... )
    """

    type: Literal["annuity"] = "annuity"
    term: Term | None = None
    riders: Annotated[Mapping[str, AnyRider], AfterValidator(FrozenDict)] = Field(default_factory=FrozenDict)
    base_fee: AnnuityFee | None = None
    surrender_charge_basis: Literal["account", "premiums"] = "account"
    free_withdrawal: Annotated[Number, decimal(0, 1)] = 0.0
    withdrawals_per_year: Annotated[Integer, Field(ge=1, le=365)] = 1
    further_premiums: Annotated[tuple[FurtherPremium, ...], BeforeValidator(one_or_more)] = ()

    @model_validator(mode="after")
    def _riders_fit_together(self) -> Self:
        if "" in self.riders:
            refuse("riders", "each needs a name")
        living = [name for name, rider in self.riders.items() if not isinstance(rider, DeathRider)]
        if len(living) > 1:
            refuse("riders", f"{' and '.join(living)} are living benefits, and a contract has at most one")
        fair = [name for name, rider in self.riders.items() if rider.fee and rider.fee.rate == "fair"]
        if len(fair) > 1:
            refuse(f"riders.{fair[1]}.fee.rate", f'cannot be "fair" together with that of {fair[0]}; fix one of them')
        faults = {}
        for name, rider in self.riders.items():
            if fault := self._fault_in_following(name, rider):
                faults[f"riders.{name}.follows"] = fault
        refuse_all(faults)
        return self

    def _fault_in_following(self, name: str, rider: AnnuityRider) -> str | None:
        if rider.follows is None:
            return None
        if rider.follows == name:
            return "names this rider itself"
        if rider.follows not in self.riders:
            return f"{rider.follows!r} is not a rider of this contract; {suggestion(rider.follows, self.riders)}"
        if further := self.riders[rider.follows].follows:
            return f"{rider.follows!r} itself follows {further!r}; name a rider that has a base of its own"
        return None

    @model_validator(mode="after")
    def _term_suits_the_riders(self) -> Self:
        for name, rider in self.riders.items():
            if self.term is None and isinstance(rider, MaturityRider | IncomeRider):
                refuse("term", f"is required by the {rider.type} rider {name}, which pays then")
            if self.term is not None and isinstance(rider, LifetimeWithdrawalRider):
                refuse("term", f"cannot go with the lifetime_withdrawal rider {name}, which pays for life")
            if isinstance(rider, IncomeRider) and (rider.exercise_from or 0) > (self.term or math.inf):
                refuse(f"riders.{name}.exercise_from", f"is an anniversary, and is after the term of {self.term:g}")
        if self.term is None and isinstance(self.surrender_charge, ExponentialCharge | CubicCharge):
            refuse("surrender_charge", "a formula runs down to the term, and there is none; list the charges by year")
        return self

    @model_validator(mode="after")
    def _charges_and_premiums_are_supported(self) -> Self:
        if isinstance(self.surrender_charge, MinimalCharge):
            refuse("surrender_charge", "a minimal charge is not supported on an annuity; state the charge")
        if self.base_fee and self.base_fee.basis != "account":
            refuse("base_fee.basis", 'must be "account": only a rider has a base')
        if self.base_fee and (self.base_fee.rate == "fair" or self.base_fee.fair_under):
            refuse("base_fee.rate", 'cannot be "fair", since it is no part of the liability; mark a rider\'s fee')
        rules = self._rules()
        if rules.renews and isinstance(self.surrender_charge, ExponentialCharge | CubicCharge):
            refuse("surrender_charge", "a formula is not supported with a rider that renews; list the charges by year")
        for premium in rules.further_premiums:
            if premium.time > rules.term - SAME_DATE and not rules.renews:
                refuse("further_premiums", f"one is at {premium.time:g} years, but all must be before the term")
        return self

    @property
    def _living(self) -> str | None:
        return next((name for name, rider in self.riders.items() if not isinstance(rider, DeathRider)), None)

    @property
    def _priced(self) -> str | None:
        """The rider whose fee is "fair"; else the first that has a fee, with the living benefit first; else any."""
        names = sorted(self.riders, key=lambda name: name != self._living)
        fees = {name: fee for name in names if (fee := self.riders[name].fee)}
        fair = [name for name, fee in fees.items() if fee.rate == "fair"]
        return next(iter([*fair, *fees, *names]), None)

    def _rules(self) -> AnnuityRules:
        owners = [name for name, rider in self.riders.items() if rider.follows is None]
        row_of = {name: owners.index(rider.follows or name) for name, rider in self.riders.items()}
        bases = [BaseRow(name, self.riders[name].base or BenefitBase()) for name in owners]
        fees = [FeeRow(name, rider.fee or NO_FEE, row_of[name]) for name, rider in self.riders.items()]
        paid_at: dict[float, float] = defaultdict(float)
        for premium in self.further_premiums:
            for time in premium.times:
                paid_at[round(time, 12)] += premium.amount
        return AnnuityRules(
            bases=tuple(bases) or (BaseRow("", BenefitBase()),),
            fees=(FeeRow("", self.base_fee or NO_FEE, 0), *fees),
            priced_fee=None if self._priced is None else 1 + list(self.riders).index(self._priced),
            death_riders=tuple(name for name, rider in self.riders.items() if isinstance(rider, DeathRider)),
            living=self.riders[self._living] if self._living else None,
            living_base=row_of[self._living] if self._living else 0,
            term=self.term or math.inf,
            charges_premiums=self.surrender_charge_basis == "premiums",
            free_withdrawal=self.free_withdrawal,
            withdrawals_per_year=self.withdrawals_per_year,
            further_premiums=tuple(Premium(time, paid_at[time]) for time in sorted(paid_at)),
        )

    def product(self) -> Product:
        rules = self._rules()
        return Product(
            name=self.type,
            premium=self.premium,
            term=math.inf if rules.renews else rules.term,
            fee=summary_of_fees(rules),
            surrender_charge=self.surrender_charge,
            living=NoLivingBenefit(nominal_base=self.premium),
            allocation=self._allocation,
            annuity=rules,
        )

    @property
    def fee_key(self) -> str | None:
        name = self._priced
        if name is None or self.riders[name].fee is None:
            return None
        return f"riders.{name if name.isidentifier() and name.isascii() else json.dumps(name)}.fee"

    def with_known_fee(self, fee: Fee) -> Self:
        name = self._priced
        stated = self.riders[name].fee if name else None
        if name is None or stated is None:
            return self
        rider = self.riders[name].model_copy(update={"fee": stated.model_copy(update={"rate": fee.rate})})
        return self.model_copy(update={"riders": FrozenDict({**self.riders, name: rider})})

    def fee_rates(self) -> dict[str, float | str]:
        return {f"{fee.key}.rate": fee.terms.rate for fee in self._rules().fees}
