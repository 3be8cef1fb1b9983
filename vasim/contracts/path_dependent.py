"""Contracts with a second state variable that moves all the time, so that each has an equation of its own."""

import math
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from vasim.contracts.base import Contract, State, Term
from vasim.contracts.surrender_charge import MinimalCharge
from vasim.core.arrays import Floats
from vasim.core.spec import Money, Number, decimal, refuse


class PathDependent(Contract):
    """The fee is a constant rate, and the contract does not depend on a life."""

    term: Term

    @model_validator(mode="after")
    def _is_plain(self) -> Self:
        for key, usual in (("amount", 0), ("barrier", math.inf), ("timing", "continuous"), ("management", 0)):
            if getattr(self.fee, key) != usual:
                refuse(f"fee.{key}", f"is not supported on a {self.type}")
        if isinstance(self.surrender_charge, MinimalCharge):
            refuse("surrender_charge", f"a minimal charge is not supported on a {self.type}; state the charge")
        return self

    def years(self, lifetime: float) -> float:
        return self.term

    def claim_at_maturity(self, state: State, charge: float) -> Floats:
        return np.zeros_like(state.account)


class HighWaterGMWB(PathDependent):
    """Continuous withdrawals in proportion to the account's highest value so far (Cheridito and Wang 2016).

    The issuer keeps the share `commission` of the premium and invests the rest. The holder may withdraw at up
    to `withdrawal_rate` times the high-water mark, less `withdrawal_charge`, and at up to `max_withdrawal_rate`,
    less `excess_charge` on the difference, even from an empty account, until the total reaches `withdrawal_cap`
    times the mark. The account is paid at maturity, or less the surrender charge before.

    >>> contract = HighWaterGMWB(premium=100, term=10, withdrawal_rate=0.05, max_withdrawal_rate=0.1,
    ...                          excess_charge=0.05, fee={"rate": 0.008})
    >>> contract.income(np.array([0.05, 0.1]))
    array([0.05  , 0.0975])
    """

    has_withdrawals: ClassVar[bool] = True

    type: Literal["high_water_gmwb"] = "high_water_gmwb"
    commission: Annotated[Number, decimal(0, 0.5)] = 0.0
    withdrawal_rate: Annotated[Number, decimal(0, 0.9)]
    max_withdrawal_rate: Annotated[Number, decimal(0, 0.9)]
    withdrawal_charge: Annotated[Number, decimal(0, 1)] = 0.0
    excess_charge: Annotated[Number, decimal(0, 1)] = 0.0
    withdrawal_cap: Annotated[Number, Field(gt=0, le=5)] = 1.0

    @model_validator(mode="after")
    def _rates_are_in_order(self) -> Self:
        if self.max_withdrawal_rate < self.withdrawal_rate:
            refuse("max_withdrawal_rate", "must not be below withdrawal_rate")
        if self.excess_charge < self.withdrawal_charge:
            refuse("excess_charge", "must not be below withdrawal_charge")
        return self

    def initial_state(self) -> State:
        """The benefit base is the high-water mark."""
        return super().initial_state().scaled(1 - self.commission)

    @property
    def choices(self) -> Floats:
        """Income is linear between these rates, so the worst case needs no others."""
        return np.array([self.withdrawal_rate, 0.0, self.max_withdrawal_rate])

    def usual_withdrawal(self, state: State) -> Floats:
        """A year's."""
        return self.withdrawal_rate * state.benefit_base

    def allowed(self, rate: Floats, withdrawn: Floats, years: float) -> Floats:
        """As much of `rate` as can be kept up for `years`. All are multiples of the mark."""
        return np.minimum(rate, np.maximum(self.withdrawal_cap - withdrawn, 0.0) / years)

    def income(self, rate: Floats) -> Floats:
        """What the holder receives of a withdrawal `rate`."""
        excess = np.maximum(rate - self.withdrawal_rate, 0.0)
        return (1 - self.withdrawal_charge) * (rate - excess) + (1 - self.excess_charge) * excess


class GeometricGMMB(PathDependent):
    """Pays the greater of the guarantee and the account's geometric average over the term (MacKay 2014, 2.4).

    A holder who surrenders gets the average so far, less the charge. The insurer keeps the account, so that a
    claim, what it pays beyond the account, can be negative.

    >>> GeometricGMMB(premium=100, term=10, fee={"rate": 0.02}).payout(np.array([90.0, 110.0]))
    array([100., 110.])
    """

    type: Literal["geometric_gmmb"] = "geometric_gmmb"
    guarantee: Money | None = None
    rollup_rate: Annotated[Number, decimal(-0.2, 0.2)] = 0.0

    def initial_state(self) -> State:
        guarantee = (self.guarantee or self.premium) * math.exp(self.rollup_rate * self.term)
        return super().initial_state()._replace(benefit_base=np.array(guarantee))

    def payout(self, average: Floats) -> Floats:
        return np.maximum(average, self.initial_state().benefit_base)

    @staticmethod
    def log_average(log_average: Floats, time: float, log_account: Floats, years: float) -> Floats:
        """The log of the average after `years` more at `log_account`."""
        return log_average + (log_account - log_average) * (years / (time + years))
