"""A rider's benefit base: what makes it grow, and what a withdrawal does to it."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from vasim.core.spec import Flag, Integer, Number, Spec, decimal, refuse_all

Age = Annotated[Number, Field(ge=0, le=130)]


class BenefitBase(Spec):
    """It starts at the premium, and takes in each further premium.

    `rollup_rate` is credited on each anniversary, on the base ("compound", the default) or on the premiums paid
    ("simple"). `rollup_years` is the last anniversary with a credit. There is none beyond `rollup_until_age`, and with
    `rollup_until_withdrawal` none after the first withdrawal.

    Every `step_up_every` years, up to and including `step_up_until_age`, the base rises to the account. That comes
    before the day's withdrawal, unless `step_up_after_withdrawal`. It never exceeds `cap` x the premiums paid.

    `withdrawals` lower it in proportion to the account, which is the default, or dollar for dollar.
    """

    rollup_rate: Annotated[Number, decimal(0, 0.2)] = 0.0
    rollup: Literal["compound", "simple"] | None = None
    rollup_years: Annotated[Integer, Field(ge=0, le=130)] | None = None
    rollup_until_age: Age | None = None
    rollup_until_withdrawal: Flag = False
    step_up_every: Annotated[Number, Field(ge=0, le=100)] = 0.0
    step_up_until_age: Age | None = None
    step_up_after_withdrawal: Flag = False
    cap: Annotated[Number, decimal(1, 50)] | None = None
    withdrawals: Literal["proportional", "dollar_for_dollar"] | None = None

    @model_validator(mode="after")
    def _limits_have_something_to_limit(self) -> Self:
        """A rate of 0 that is stated outright will do, as in a sweep."""
        needs = {
            "rollup_rate": ("rollup", "rollup_years", "rollup_until_age", "rollup_until_withdrawal"),
            "step_up_every": ("step_up_until_age", "step_up_after_withdrawal"),
        }
        faults: dict[str, str] = {}
        for needed, keys in needs.items():
            if needed not in self.model_fields_set:
                faults |= {key: f"needs a {needed}" for key in keys if getattr(self, key)}
        refuse_all(faults)
        return self

    @property
    def is_simple(self) -> bool:
        return self.rollup == "simple"

    @property
    def last_age_to_roll_up(self) -> float:
        return math.inf if self.rollup_until_age is None else self.rollup_until_age

    @property
    def last_age_to_step_up(self) -> float:
        return math.inf if self.step_up_until_age is None else self.step_up_until_age
