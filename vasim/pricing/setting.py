"""From the tables of a study to problems that can be solved."""

import math
from typing import NamedTuple

from vasim.behaviour.base import Behaviour, Context
from vasim.contracts.base import Contract
from vasim.contracts.path_dependent import PathDependent
from vasim.contracts.surrender_charge import MinimalCharge, Schedule, schedule
from vasim.core.errors import StudyError
from vasim.markets.base import Market
from vasim.markets.gbm import GBM
from vasim.mortality.model import Policyholder, survival
from vasim.mortality.survival import Survival
from vasim.pricing.minimal_charge import check_supported, minimal_charge
from vasim.pricing.problem import Method, Problem


class Setting(NamedTuple):
    """All that pricing takes from a study, but the behaviour."""

    contract: Contract
    holder: Policyholder | None
    market: Market
    """Risk-neutral."""
    real_market: Market
    method: Method
    steps_per_year: int | None

    @property
    def survival(self) -> Survival:
        if self.holder is None:
            return Survival()
        lives = survival(self.holder, self.contract.years(math.inf))
        return lives._replace(yearly=self.contract.settles_deaths_yearly)

    @property
    def term(self) -> float:
        return self.contract.years(self.survival.lifetime)

    def charge(self) -> Schedule:
        """The contract's surrender charge over time. A minimal one is solved for when first needed."""
        contract, charge = self.contract, self.contract.surrender_charge
        if not isinstance(charge, MinimalCharge):
            return schedule(charge, self.term)
        held = contract.with_fee(barrier=charge.barrier or contract.fee.barrier)
        return Schedule(lambda time: minimal_charge(held, self.market, self.survival, self.method).at(time))

    def context(self) -> Context:
        return Context(self.contract, self.term, self.charge(), self.real_market, self.steps_per_year)

    def pose(self, behaviour: Behaviour) -> Problem:
        """The problem under an unmixed `behaviour`. Posing solves nothing, so it also serves as a check."""
        context = self.context()
        if isinstance(self.contract, PathDependent):
            markets = [self.market, *[self.real_market] * self.contract.has_withdrawals]
            if self.holder or self.method.engine == "cos" or not all(isinstance(market, GBM) for market in markets):
                raise StudyError(
                    f"a {self.contract.type} is supported only under gbm, on the PDE engine and without mortality"
                )
        conduct = behaviour.conduct(context)
        if conduct.anytime and conduct.anytime.threshold and self.method.engine_for(self.market) == "cos":
            raise StudyError(
                "a threshold watched at every moment is not supported by the COS engine; set decisions_per_year"
            )
        if isinstance(self.contract.surrender_charge, MinimalCharge):
            check_supported(self.contract, self.survival)
        if conduct.preferences:
            same = self.market.initial_law().size == self.real_market.initial_law().size
            if not same or self.method.engine_for(self.market) != "pde":
                raise StudyError("a utility behaviour needs the PDE engine, and a pricing market with the same regimes")
        return Problem(self.contract, self.market, self.survival, context.charge, conduct, self.method, {})
