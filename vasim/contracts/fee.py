"""What is taken from the account for the guarantee and for managing the fund."""

import math
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import TypeAdapter, field_validator

from vasim.core.spec import Level, Number, Spec, decimal

HIGHEST_RATE = 0.99

_Rate = Annotated[Number, decimal(0, HIGHEST_RATE)]
_RATE: TypeAdapter[float] = TypeAdapter(_Rate)


class Deduction(NamedTuple):
    """Fractions of an account, over one period."""

    income: float
    """What the insurer receives, valued at the start of the period."""
    kept: float
    """What stays invested."""


class Fee(Spec):
    """Annual fee rates, taken continuously from the account.

    `rate` pays for the guarantee, and only while the account is below `barrier`. As "fair" it is solved for,
    under the behaviour named by `fair_under`. `management` is always taken and is not the insurer's.
    """

    rate: float | Literal["fair"]
    fair_under: str | None = None
    barrier: Level = math.inf
    management: Annotated[Number, decimal(0, 0.2)] = 0.0

    @field_validator("rate", mode="before")
    @classmethod
    def _number_or_fair(cls, rate: Any) -> Any:
        if not isinstance(rate, str):
            return _RATE.validate_python(rate)
        if rate != "fair":
            raise ValueError(f'must be a number without quotes, or "fair", not {rate!r}')
        return rate

    @property
    def rider(self) -> float:
        """The rate that pays for the guarantee, once it is a number."""
        if isinstance(self.rate, str):
            raise RuntimeError("the fair fee has not been solved for")
        return self.rate

    def deduction(self, years: float, share: float = 1.0) -> Deduction:
        """The fees over `years`, of which the account spends `share` below the barrier."""
        rider = self.rider * share
        total = rider + self.management
        income = -math.expm1(-total * years) * rider / total if rider else 0.0
        return Deduction(income, math.exp(-total * years))
