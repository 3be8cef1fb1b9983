"""The variable payment life annuity (MacKay 2014, 6.2), and how a retiree divides their wealth."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from vasim.core.arrays import Floats
from vasim.core.spec import Flag, Integer, Money, Number, Spec, decimal, refuse
from vasim.mortality.model import Policyholder, survival

_Share = Annotated[Number, decimal(0, 1)]
_Count = Annotated[Integer, Field(ge=1, le=10_000_000)]


class Members(Spec):
    """Older members who are in the pool when the retiree joins."""

    age: Annotated[Integer, Field(ge=0, le=120)]
    members: _Count


class VPLA(Spec):
    """A pool whose yearly payments are all adjusted by one factor, so that its fund just covers them.

    Payments are valued at `assumed_rate`, an annual effective rate, and the fund holds `risky_share` in the
    index. The retiree, whose wealth is `premium`, is one of `members` of the same age. `others` are there
    already, and `entrants` join each year like the retiree. A fixed annuity is priced at the assumed rate times
    1 - `fixed_margin`. With `protect_last` the sponsor spares a sole survivor the adjustment for mortality.
    """

    type: Literal["vpla"] = "vpla"
    premium: Money
    assumed_rate: Annotated[Number, decimal(-0.05, 0.2)]
    risky_share: _Share
    members: _Count
    others: tuple[Members, ...] = ()
    entrants: Annotated[Integer, Field(ge=0, le=1_000_000)] = 0
    fixed_margin: _Share = 0.0
    protect_last: Flag = False

    @model_validator(mode="after")
    def _margin_is_a_cost(self) -> Self:
        if self.fixed_margin and self.assumed_rate < 0:
            refuse("fixed_margin", "is not supported with a negative assumed_rate, where it would be a discount")
        return self

    @property
    def is_closed(self) -> bool:
        return not (self.others or self.entrants)


class Allocation(Spec):
    """A retiree's way of turning wealth into consumption."""

    type: str


class FixedAllocation(Allocation):
    """Spends the share `pool` on the pool and the rest on the fixed annuity, and consumes all income."""

    type: Literal["fixed"] = "fixed"
    pool: _Share
    fixed: _Share | None = None

    @model_validator(mode="after")
    def _adds_up(self) -> Self:
        if self.fixed is not None and not math.isclose(self.pool + self.fixed, 1):
            refuse("fixed", "must add up to 1 with pool; only an optimal strategy keeps liquid wealth")
        return self


class OptimalAllocation(Allocation):
    """Maximises expected utility with constant relative `risk_aversion` (6.3), over the two annuities, the
    index, cash and consumption.

    Years count by `discount_factor`, and with `weight_by_survival` by the chance of living to them. Without
    `saving` all wealth is annuitised and all income consumed.
    """

    type: Literal["optimal"] = "optimal"
    risk_aversion: Annotated[Number, Field(ge=0.2, le=15)]
    discount_factor: Annotated[Number, Field(gt=0.5, le=1.05)]
    weight_by_survival: Flag = True
    saving: Flag = True


def chances_of_surviving(holder: Policyholder) -> Floats:
    """For each year that can be begun alive; the last is 0."""
    alive = np.array(survival(holder, math.inf).survivors)
    return alive[1:] / alive[:-1]


def annuity_factors(chances: Floats, rate: float) -> Floats:
    """The value at each age of 1 a year in advance, for life; then a 0."""
    factors = np.zeros(chances.size + 1)
    for year in reversed(range(chances.size)):
        factors[year] = 1 + chances[year] * factors[year + 1] / (1 + rate)
    return factors
