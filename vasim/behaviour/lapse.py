"""Lapse rates as practitioners state them."""

import math
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from vasim.behaviour.base import Circumstances, Deciding, check_has_a_guarantee
from vasim.behaviour.decisions import Decisions, LapseFormula, Lapses, LapseTable
from vasim.behaviour.dynamic import VM21, Dynamic, Logistic, MoneynessTable
from vasim.behaviour.static import Withdrawing
from vasim.contracts.product import Product
from vasim.contracts.state import State
from vasim.core.arrays import Floats
from vasim.core.calendar import SAME_DATE
from vasim.core.errors import StudyError
from vasim.core.spec import Integer, Number, decimal, one_of, one_or_more, refuse

_Rate = Annotated[Number, decimal(0, 1)]
_TRIAL_SCALES = (3.7, 3e-4, 3e5)
"""A policy a little larger, far smaller and far larger."""


class Lapse(Deciding, Withdrawing):
    """A share of holders surrenders on each decision date: 1 - (1 - annual rate)^(years since the last).

    The annual rate is `rate`, one number or a list by policy year whose last entry holds for good. In
    `shock_year`, by default the first without a surrender charge, it is `shock` instead. Or it is what `rule`
    returns, a Python function of the time and of arrays of the account and the benefit base, which must depend
    on nothing else. That is multiplied by `multiplier` and by `dynamic`, and capped at 1.

    By default decisions fall on the steps of the study's simulation, or monthly in a study without one.

    >>> Lapse(rate=[0.02, 0.03], shock=0.25, dynamic={"type": "vm21"}).dynamic.lower
    0.5
    """

    type: Literal["lapse"] = "lapse"
    rate: Annotated[Annotated[tuple[_Rate, ...], Field(min_length=1)] | None, BeforeValidator(one_or_more)] = None
    rule: Callable[[float, Any, Any], Any] | None = None
    shock: _Rate | None = None
    shock_year: Annotated[Integer, Field(ge=1)] | None = None
    multiplier: Annotated[Number, Field(ge=0, le=1000)] = 1.0
    dynamic: Annotated[SerializeAsAny[Dynamic], one_of("type", VM21, MoneynessTable, Logistic)] | None = None

    @model_validator(mode="after")
    def _has_one_rate(self) -> Self:
        if (self.rate is None) == (self.rule is None):
            refuse("rate", "give either this or, from Python, a rule")
        if self.shock_year is not None and self.shock is None:
            refuse("shock_year", "needs a shock")
        if self.decisions_per_year == math.inf:
            refuse("decisions_per_year", "must be a whole number for a lapse rate")
        return self

    def _decisions(self, circumstances: Circumstances) -> Decisions:
        product = circumstances.product
        if self.dynamic:
            check_has_a_guarantee(product, "dynamic")
        per_year = self.frequency(product, circumstances.steps_per_year or 12) or 1
        formula = LapseFormula(per_year, self.multiplier, self.dynamic)
        shock_year = self._shock_year(circumstances)

        def share(time: float, state: State) -> Floats:
            guarantee = product.moneyness_base(state, time)
            annual_rate = self._annual_rate(time, state.account, guarantee, shock_year)
            return formula.share(annual_rate, state.account, guarantee)

        decisions = self.withdrawals(circumstances)._replace(per_year=per_year)
        if self.rule is None:
            table = LapseTable(partial(self._rates_by_time, shock_year=shock_year), formula)
            return decisions._replace(lapses=Lapses(share, table))
        self._rates_of_rule(1 / per_year, *_sample(product))  # So that a faulty rule is refused before any work.
        return decisions._replace(lapses=Lapses(share), minds_the_size=partial(self._minds_the_size, circumstances))

    def _shock_year(self, circumstances: Circumstances) -> int | None:
        if self.shock is None:
            return None
        return self.shock_year or _first_year_without_charge(circumstances)

    def _annual_rate(self, time: float, account: Floats, guarantee: Floats, shock_year: int | None) -> Floats | float:
        """Before the multipliers."""
        policy_year = math.ceil(time - SAME_DATE)
        if self.shock is not None and policy_year == shock_year:
            return self.shock
        if self.rate is not None:
            return self.rate[min(policy_year, len(self.rate)) - 1]
        return self._rates_of_rule(time, account, guarantee)

    def _rates_by_time(self, times: Floats, shock_year: int | None) -> Floats:
        """`_annual_rate` at many times, where it is a table."""
        policy_years, places = np.unique(np.ceil(times - SAME_DATE), return_inverse=True)
        unused = np.ones(())
        return np.array([self._annual_rate(year, unused, unused, shock_year) for year in policy_years])[places]

    def _minds_the_size(self, circumstances: Circumstances) -> bool:
        """Whether the rule, in any policy year, gives other rates when account and base are scaled together."""
        account, guarantee = _sample(circumstances.product)
        for year in range(1, math.ceil(circumstances.term) + 1):
            time = min(float(year), circumstances.term)
            rates = self._rates_of_rule(time, account, guarantee)
            for factor in _TRIAL_SCALES:
                try:
                    scaled_rates = self._rates_of_rule(time, factor * account, factor * guarantee)
                except StudyError:
                    return True
                if not np.allclose(rates, scaled_rates):
                    return True
        return False

    def _rates_of_rule(self, time: float, account: Floats, guarantee: Floats) -> Floats:
        assert self.rule is not None
        is_ended = (account == 0) & (guarantee == 0)
        # The rule gets copies, so that it cannot change the policy.
        own_account, own_guarantee = np.array(np.broadcast_arrays(account, guarantee))
        try:
            with np.errstate(divide="ignore", invalid="ignore"):  # Accounts can be empty.
                returned = self.rule(time, own_account, own_guarantee)
            rates = np.broadcast_to(np.asarray(returned, dtype=float), own_account.shape)
        except Exception as error:
            raise StudyError(
                f"rule(time, account, benefit_base) must take arrays and return annual rates, but raised {error!r}"
            ) from error
        # A policy with nothing left in it has nothing to surrender, whatever 0 / 0 gave.
        rates = np.where(is_ended, 0.0, rates)
        is_bad = ~((rates >= 0) & (rates <= 1))
        if is_bad.any():
            where = f"time {time:g} and account {np.broadcast_to(account, is_bad.shape)[is_bad][0]:g}"
            raise StudyError(f"rule must return annual rates between 0 and 1, not {rates[is_bad][0]:g} at {where}")
        return rates


def _sample(product: Product) -> tuple[Floats, Floats]:
    """Accounts from far in to far out of the money, and a new policy's guarantee."""
    return product.premium * np.geomspace(0.1, 4, 40), product.initial_state().benefit_base


def _first_year_without_charge(circumstances: Circumstances) -> int:
    charge = circumstances.charge
    is_charged = np.zeros(0, dtype=bool)
    if charge.jumps:
        just_after_anniversaries = np.arange(1e-6, circumstances.term)
        is_charged = charge.at(just_after_anniversaries) > 0
    if not is_charged.any() or is_charged[-1]:
        raise StudyError(
            "shock needs a surrender charge by policy year that ends before maturity, or else a shock_year"
        )
    last_charged_year = int(np.flatnonzero(is_charged)[-1]) + 1
    return last_charged_year + 1
