"""What holders of an annuity do besides leaving, as experience studies state it."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, PlainValidator, SerializeAsAny, TypeAdapter, model_validator

from vasim.contracts.annuity.base import Age
from vasim.core.spec import Number, Spec, decimal, refuse

_Share = Annotated[Number, decimal(0, 1)]
_AGE: TypeAdapter[float] = TypeAdapter(Age)


class StartAges(Spec):
    """The `weights` are the shares of holders who begin withdrawals at each of the `ages`. A share `never` does."""

    ages: Annotated[tuple[Age, ...], Field(min_length=1, max_length=100)]
    weights: tuple[_Share, ...]
    never: _Share = 0.0

    @model_validator(mode="after")
    def _is_a_distribution(self) -> Self:
        if len(self.weights) != len(self.ages):
            refuse("weights", "needs one entry for each of the ages")
        if not math.isclose(total := sum(self.weights) + self.never, 1, abs_tol=1e-9):
            refuse("weights", f"must add up to 1, with never, not to {total:.10g}")
        return self


def _age_or_ages(age: Any) -> float | StartAges:
    if isinstance(age, Mapping | StartAges):
        return StartAges.model_validate(age)
    if isinstance(age, list | tuple):
        raise ValueError("must be one age, or a table such as { ages = [65, 70], weights = [0.4, 0.6] }")
    return _AGE.validate_python(age)


StartAge = Annotated[SerializeAsAny[float | StartAges], PlainValidator(_age_or_ages)]


class Elections(NamedTuple):
    """Those of one kind of holder of one annuity. A holder who looks ahead makes them on the way instead."""

    first_withdrawal: float = math.inf
    """Of the guaranteed ones, in years from issue."""
    utilisation: float = 1.0
    top_up: float = 0.0
    """What is added to the utilisation once the account is empty."""
    excess_rate: float = 0.0
    annuitisation: float = 0.0

    @property
    def amounts_depend_on_the_account(self) -> bool:
        return bool(self.top_up or self.excess_rate)
