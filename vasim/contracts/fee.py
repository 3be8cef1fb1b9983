"""What is taken from the account for the guarantee and for managing the fund."""

import math
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, TypeAdapter, ValidationInfo, field_validator, model_validator

from vasim.contracts.formulas import annual_fee
from vasim.core.arrays import Bools, Floats
from vasim.core.messages import percent_as_a_decimal
from vasim.core.spec import Frequency, Level, Number, Spec, decimal, refuse

HIGHEST_RATE = 0.99

_NUMBERS: dict[str | None, TypeAdapter[float]] = {
    "rate": TypeAdapter(Annotated[Number, decimal(0, HIGHEST_RATE)]),
    "amount": TypeAdapter(Annotated[Number, Field(ge=0, le=1e15)]),
}


class Deduction(NamedTuple):
    """Fractions of an account, over one period."""

    income: float
    """What the insurer receives, valued at the start of the period."""
    kept: float
    """What stays invested."""


def number_or_fair(value: Any, number: TypeAdapter[Any]) -> Any:
    if not isinstance(value, str):
        return number.validate_python(value)
    if value != "fair":
        raise ValueError(f'must be a number without quotes, or "fair", not {value!r}{percent_as_a_decimal(value)}')
    return value


class Fee(Spec):
    """Annual fees, taken from the account while it lasts.

    The guarantee is paid for by a `rate` and a fixed `amount`; one of them may be "fair", to be solved for
    under the behaviour named by `fair_under`. The rate applies to the account, or with `basis = "greater"` to
    the greater of it and the benefit base, and only below `barrier`. With `timing = "discrete"` the share
    1 / `per_year` of both is taken at the start of each period, and the rate applies at the barrier too.
    `management` is always taken, continuously, and is not the insurer's.
    """

    rate: float | Literal["fair"] = 0.0
    amount: float | Literal["fair"] = 0.0
    fair_under: str | None = None
    barrier: Level = math.inf
    basis: Literal["account", "greater"] = "account"
    timing: Literal["continuous", "discrete"] = "continuous"
    per_year: Frequency | None = None
    management: Annotated[Number, decimal(0, 0.2)] = 0.0

    @field_validator("rate", "amount", mode="before")
    @classmethod
    def _number_or_fair(cls, value: Any, info: ValidationInfo) -> Any:
        return number_or_fair(value, _NUMBERS[info.field_name])

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not {"rate", "amount"} & self.model_fields_set:
            refuse("rate", "is required, unless there is an amount")
        if self.rate == self.amount == "fair":
            refuse("amount", 'cannot be "fair" together with the rate; fix one of them')
        if self.per_year is not None and self.timing != "discrete":
            refuse("per_year", 'needs timing = "discrete"')
        return self

    @property
    def unknown(self) -> Literal["rate", "amount"] | None:
        """The key that is still to be solved for."""
        if self.rate == "fair":
            return "rate"
        return "amount" if self.amount == "fair" else None

    @property
    def known_rate(self) -> float:
        """The rate that pays for the guarantee, once it is a number."""
        return float(self.rate)

    @property
    def is_discrete(self) -> bool:
        return self.timing == "discrete"

    @property
    def is_proportional(self) -> bool:
        """Whether what is taken continuously is a constant share of the account."""
        if self.is_discrete:
            return True
        has_one_rate = self.rate == 0 or (self.barrier == math.inf and self.basis == "account")
        return has_one_rate and self.amount == 0

    def annual(self, account: Floats, benefit_base: Floats | float, share_below: Floats | Bools | float) -> Floats:
        """The rider fee a year, for an account that counts as below the barrier by `share_below`."""
        base = benefit_base if self.basis == "greater" else 0.0
        return annual_fee(account, base, np.asarray(self.known_rate * share_below, float), float(self.amount))

    def deduction(self, years: float, share_below: float = 1.0) -> Deduction:
        """The continuous fees in proportion to the account, over `years` of which `share_below` are below the barrier.

        With c the rider's rate and m the management fee, the account keeps exp(-(c + m) years), and of the rest
        the insurer gets the share c / (c + m).
        """
        rider_rate = 0.0 if self.is_discrete else self.known_rate * share_below
        total_rate = rider_rate + self.management
        kept = math.exp(-total_rate * years)
        if not rider_rate:
            return Deduction(income=0.0, kept=kept)
        return Deduction(income=-math.expm1(-total_rate * years) * rider_rate / total_rate, kept=kept)
