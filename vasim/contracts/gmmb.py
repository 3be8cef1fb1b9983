"""The guaranteed minimum maturity and death benefits."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.special import exprel

from vasim.contracts.base import Contract, State, Term
from vasim.core.arrays import Floats
from vasim.core.spec import Money, Number, decimal


class Accumulation(Contract):
    """An account that grows to maturity, and that the holder may surrender at any time before.

    The guarantee starts at `guarantee`, by default the premium, takes in each `regular_premium` (an amount a
    year, paid continuously) and grows at `rollup_rate` (MacKay 2014, 5.2.2). The death benefit starts at
    `death_guarantee`, by default the same, and if "level" does not roll up. With
    `death_benefit_paid = "year_end"` a death counts only from the next anniversary.
    """

    term: Term
    guarantee: Money | None = None
    rollup_rate: Annotated[Number, decimal(-0.2, 0.2)] = 0.0
    regular_premium: Annotated[Number, Field(ge=0, le=1e15)] = 0.0
    death_benefit: Literal["none", "level", "rollup"]
    death_guarantee: Money | None = None
    death_benefit_paid: Literal["at_death", "year_end"] = "at_death"

    def years(self, lifetime: float) -> float:
        return self.term

    @property
    def inflow(self) -> float:
        return self.regular_premium

    @property
    def has_death_benefit(self) -> bool:
        return self.death_benefit != "none"

    @property
    def settles_deaths_yearly(self) -> bool:
        return self.death_benefit_paid == "year_end"

    def _rolled_up(self, rate: float, time: Floats, start: float | None = None) -> Floats:
        paid_in = self.regular_premium * time * exprel(rate * time)
        return np.asarray((start or self.guarantee or self.premium) * np.exp(rate * time) + paid_in)

    def initial_state(self) -> State:
        """The benefit base is the guarantee at maturity throughout, as in MacKay (2014), 4.12."""
        return super().initial_state()._replace(benefit_base=self._rolled_up(self.rollup_rate, np.array(self.term)))

    def death_benefit_at(self, state: State, time: Floats) -> Floats:
        return self.has_death_benefit * self._rolled_up(self._death_rollup, time, self.death_guarantee)

    @property
    def _death_rollup(self) -> float:
        return self.rollup_rate * (self.death_benefit == "rollup")

    def guarantee_for_death_benefit(self, amount: float, time: float) -> float:
        """The `death_guarantee` at which the death benefit is `amount` at `time`, to six figures."""
        return self._start_of(amount, self._death_rollup, time)

    def guarantee_for_benefit_base(self, amount: float) -> float:
        """The `guarantee` at which `amount` is guaranteed at maturity, to six figures."""
        return self._start_of(amount, self.rollup_rate, self.term)

    def _start_of(self, amount: float, rate: float, time: float) -> float:
        return float(f"{(amount - self.regular_premium * time * exprel(rate * time)) * np.exp(-rate * time):.6g}")


class GMMB(Accumulation):
    """Pays the greater of the account and the guarantee at maturity (MacKay 2014, 4.2.2).

    >>> float(GMMB(premium=100, term=10, rollup_rate=0.01, fee={"rate": 0.0155}).initial_state().benefit_base.round(2))
    110.52
    """

    type: Literal["gmmb"] = "gmmb"
    death_benefit: Literal["none", "level", "rollup"] = "none"

    def claim_at_maturity(self, state: State, charge: float) -> Floats:
        return np.maximum(state.benefit_base - state.account, 0.0)


class GMDB(Accumulation):
    """Pays the greater of the account and the guarantee on death, and just the account at maturity (3.3.2)."""

    type: Literal["gmdb"] = "gmdb"
    death_benefit: Literal["level", "rollup"] = "rollup"

    def claim_at_maturity(self, state: State, charge: float) -> Floats:
        return np.zeros_like(state.account)

    def moneyness_base(self, state: State, time: Floats) -> Floats:
        """Nothing is guaranteed at maturity, so it is the death benefit of the day."""
        return self.death_benefit_at(state, time)
