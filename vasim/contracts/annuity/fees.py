"""What an annuity's account pays to the insurer."""

from typing import Annotated, Any, Literal, Self

from pydantic import TypeAdapter, field_validator, model_validator

from vasim.contracts.fee import HIGHEST_RATE, number_or_fair
from vasim.core.spec import Frequency, Number, Spec, decimal, refuse

_RATE: TypeAdapter[float] = TypeAdapter(Annotated[Number, decimal(0, HIGHEST_RATE)])


class AnnuityFee(Spec):
    """A yearly `rate` on the "account", or on the rider's "base".

    It is continuous, or with `timing = "arrears"` taken at the end of each of `per_year` periods. One rider's rate
    may be "fair", to be solved for under the behaviour named by `fair_under`.
    """

    rate: float | Literal["fair"]
    basis: Literal["account", "base"] = "account"
    timing: Literal["continuous", "arrears"] = "continuous"
    per_year: Frequency | None = None
    fair_under: str | None = None

    @field_validator("rate", mode="before")
    @classmethod
    def _number_or_fair(cls, rate: Any) -> Any:
        return number_or_fair(rate, _RATE)

    @model_validator(mode="after")
    def _has_dates_if_in_arrears(self) -> Self:
        if self.timing == "arrears" and self.per_year is None:
            refuse("per_year", 'is required with timing = "arrears": how many times a year the fee is taken')
        if self.timing != "arrears" and self.per_year is not None:
            refuse("per_year", 'needs timing = "arrears"')
        return self


NO_FEE = AnnuityFee(rate=0.0)
