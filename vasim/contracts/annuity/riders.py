"""The five riders of an annuity, as a study states them. `projection/annuity/events.py` has what they pay."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, SerializeAsAny, TypeAdapter, model_validator

from vasim.contracts.annuity.base import Age, BenefitBase
from vasim.contracts.annuity.fees import AnnuityFee
from vasim.core.arrays import Floats
from vasim.core.calendar import SAME_DATE
from vasim.core.spec import Flag, Integer, Number, Spec, decimal, one_of, refuse

_WithdrawalRate = Annotated[Number, decimal(0.001, 0.5)]
_ONE_RATE: TypeAdapter[float] = TypeAdapter(_WithdrawalRate)


class AnnuityRider(Spec):
    """A guarantee with a `base` of its own, or that of the rider that it `follows`, and perhaps a `fee`."""

    type: str
    base: BenefitBase | None = None
    follows: str | None = None
    fee: AnnuityFee | None = None

    @model_validator(mode="after")
    def _has_one_base(self) -> Self:
        if self.follows is not None and self.base is not None:
            refuse("base", f"cannot go with follows: this rider has the base of {self.follows!r}")
        return self


class DeathRider(AnnuityRider):
    """Pays the base less the account, on death."""

    type: Literal["death"] = "death"


class MaturityRider(AnnuityRider):
    """Pays the base less the account, at the term.

    If it `renews`, that claim is paid into the account, the base is reset to the account, and another term begins.
    """

    type: Literal["maturity"] = "maturity"
    renews: Flag = False


class IncomeRider(AnnuityRider):
    """Pays base x `annuity_rate` x a yearly life annuity-due at the market's rates, less the account, at the term.

    `annuity_interest` makes the rate 1 / that annuity at this continuous rate of interest. From the anniversary
    `exercise_from` on, holders may exercise on each anniversary before the term too.
    """

    type: Literal["income"] = "income"
    annuity_rate: Annotated[Number, decimal(0.001, 0.5)] | None = None
    annuity_interest: Annotated[Number, decimal(-0.05, 0.2)] | None = None
    exercise_from: Annotated[Integer, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _has_one_rate(self) -> Self:
        if (self.annuity_rate is None) == (self.annuity_interest is None):
            refuse("annuity_rate", "give either this or annuity_interest")
        return self


class AgeBands(Spec):
    """Each of the `rates` holds for a first withdrawal at its one of the `ages` or later, up to the next."""

    ages: Annotated[tuple[Age, ...], Field(min_length=1)]
    rates: tuple[_WithdrawalRate, ...]

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if (np.diff(self.ages) <= 0).any():
            refuse("ages", "must rise")
        if len(self.rates) != len(self.ages):
            refuse("rates", "needs one entry for each of the ages")
        return self


def _number_or_bands(rate: Any) -> float | AgeBands:
    if isinstance(rate, Mapping | AgeBands):
        return AgeBands.model_validate(rate)
    if isinstance(rate, list | tuple):
        raise ValueError("must be one number, or a table such as { ages = [60, 65], rates = [0.04, 0.05] }")
    return _ONE_RATE.validate_python(rate)


class WithdrawingRider(AnnuityRider):
    """Guarantees `withdrawal_rate` x the base a year. Its base falls only for an excess withdrawal, in proportion."""

    withdrawal_rate: float | AgeBands

    @model_validator(mode="after")
    def _keeps_its_base(self) -> Self:
        if self.base and self.base.withdrawals:
            refuse("base.withdrawals", f"does not apply to a {self.type} rider, whose base falls only for an excess")
        if self.follows is not None:
            refuse("follows", f"cannot be on a {self.type} rider; give it the base, and let the other rider follow it")
        return self

    @property
    def bands(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """The ages at which they begin, and their rates."""
        rate = self.withdrawal_rate
        return (rate.ages, rate.rates) if isinstance(rate, AgeBands) else ((0.0,), (rate,))

    @property
    def youngest_age(self) -> float:
        """At which withdrawals may begin."""
        band_ages, _ = self.bands
        return band_ages[0]

    def rates_at(self, ages: Floats) -> Floats:
        """The yearly rate for a first withdrawal at each age. One who is too young is given the first band's."""
        band_ages, rates = self.bands
        band = np.searchsorted(band_ages, ages + SAME_DATE) - 1
        return np.asarray(np.array(rates)[np.maximum(band, 0)])


class WithdrawalRider(WithdrawingRider):
    """Pays until a balance that starts at the premium is used up; at the term, that balance less the account."""

    type: Literal["withdrawal"] = "withdrawal"
    withdrawal_rate: Annotated[Number, decimal(0.001, 1)]


class LifetimeWithdrawalRider(WithdrawingRider):
    """Pays for life. The rate is one number, or by `AgeBands`."""

    type: Literal["lifetime_withdrawal"] = "lifetime_withdrawal"
    withdrawal_rate: Annotated[SerializeAsAny[float | AgeBands], PlainValidator(_number_or_bands)]


AnyRider = Annotated[
    SerializeAsAny[AnnuityRider],
    one_of("type", DeathRider, MaturityRider, IncomeRider, WithdrawalRider, LifetimeWithdrawalRider),
]
