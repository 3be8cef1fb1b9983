"""Lapse rates as practitioners state them."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from vasim.behaviour.base import Conduct, Context, Deciding
from vasim.behaviour.dynamic import VM21, Dynamic, Logistic, MoneynessTable
from vasim.behaviour.static import Withdrawing
from vasim.contracts.base import Contract, State
from vasim.contracts.path_dependent import HighWaterGMWB
from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.spec import Integer, Number, decimal, one_of, one_or_more, refuse

_Rate = Annotated[Number, decimal(0, 1)]


class Lapse(Deciding, Withdrawing):
    """A share of holders surrenders on each decision date: 1 - (1 - annual rate)^(years since the last).

    The annual rate is `rate`, one number or a list by policy year whose last entry holds for good. In
    `shock_year`, by default the first without a surrender charge, it is `shock` instead. Or it is what `rule`
    returns, a Python function of the time and of arrays of the account and the benefit base, which must depend
    on nothing else. That is multiplied by `multiplier` and by `dynamic`, and capped at 1.

    Decisions fall on the steps of the study's simulation, or monthly in a study without one.

    >>> Lapse(rate=[0.02, 0.03], shock=0.25, dynamic={"type": "vm21"}).dynamic.lower
    0.5
    """

    type: Literal["lapse"] = "lapse"
    rate: Annotated[tuple[_Rate, ...] | None, BeforeValidator(one_or_more), Field(min_length=1)] = None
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

    def _conduct(self, context: Context) -> Conduct:
        per_year = self.frequency(context.contract, context.steps_per_year or 12) or 1
        shock_year = None if self.shock is None else self.shock_year or _first_year_without_charge(context)

        def lapse(time: float, state: State) -> Floats:
            year = math.ceil(time - 1e-9)
            state = state._replace(benefit_base=context.contract.moneyness_base(state, np.array(time)))
            rate: Floats | float
            if self.shock is not None and year == shock_year:
                rate = self.shock
            else:
                rate = self.rate[min(year, len(self.rate)) - 1] if self.rate else self._ruled(time, state)
            if self.dynamic is not None:
                rate = rate * self.dynamic(state.account, state.benefit_base)
            return np.asarray(1 - (1 - np.minimum(self.multiplier * rate, 1.0)) ** (1 / per_year))

        if self.rule is not None:
            self._check_rule(context.contract, 1 / per_year)
        return Conduct(per_year, lapse=lapse, action=self.action(context.contract))

    def _check_rule(self, contract: Contract, time: float) -> None:
        if not (contract.scales_with_base or isinstance(contract, HighWaterGMWB)):
            self._ruled(time, _sample(contract))
        elif self._minds_the_size(contract, time):
            raise StudyError(
                f"on a {contract.type} a rule may depend on the account only through account / benefit_base"
            )

    def _minds_the_size(self, contract: Contract, time: float) -> bool:
        state = _sample(contract)
        rates = self._ruled(time, state)
        return not all(np.allclose(rates, self._ruled(time, state.scaled(factor))) for factor in (3.7, 3e-4, 3e5))

    def scales(self, context: Context) -> bool:
        times = np.arange(1, math.ceil(context.term) + 1).clip(max=context.term).tolist()
        return self.rule is None or not any(self._minds_the_size(context.contract, time) for time in times)

    def _ruled(self, time: float, state: State) -> Floats:
        assert self.rule is not None
        account, base = np.array(np.broadcast_arrays(state.account, state.benefit_base))
        try:
            with np.errstate(divide="ignore", invalid="ignore"):  # Accounts can be empty.
                rate = np.broadcast_to(np.asarray(self.rule(time, account, base), dtype=float), account.shape)
        except Exception as error:
            raise StudyError(
                f"rule(time, account, benefit_base) must take arrays and return annual rates, but raised {error!r}"
            ) from error
        # A policy with nothing left in it has nothing to surrender, whatever 0 / 0 gave.
        rate = np.where((state.account == 0) & (state.benefit_base == 0), 0.0, rate)
        if (bad := ~((rate >= 0) & (rate <= 1))).any():
            where = f"time {time:g} and account {np.broadcast_to(state.account, bad.shape)[bad][0]:g}"
            raise StudyError(f"rule must return annual rates between 0 and 1, not {rate[bad][0]:g} at {where}")
        return rate


def _sample(contract: Contract) -> State:
    return contract.new_policies(40)._replace(account=contract.premium * np.geomspace(0.1, 4, 40))


def _first_year_without_charge(context: Context) -> int:
    charged = context.charge.at(np.arange(1e-6, context.term)) > 0 if context.charge.jumps else np.zeros(0)
    if not charged.any() or charged[-1]:
        raise StudyError(
            "shock needs a surrender charge by policy year that ends before maturity, or else a shock_year"
        )
    return int(np.flatnonzero(charged)[-1]) + 2
