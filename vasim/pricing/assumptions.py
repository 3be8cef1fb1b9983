"""The assumptions on which one product, sold to one life, is valued under each behaviour."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import NamedTuple

from vasim.behaviour.base import Behaviour, Circumstances
from vasim.behaviour.mix import Components
from vasim.contracts.product import Product
from vasim.contracts.surrender_charge import ChargeSchedule, MinimalCharge, schedule
from vasim.core.errors import blaming
from vasim.markets.base import Market
from vasim.markets.funds import Funds
from vasim.mortality.survival import Survival
from vasim.pricing.minimal_charge import minimal_charge
from vasim.pricing.problem import Method, Problem
from vasim.projection.funds import FundMix


class Assumptions(NamedTuple):
    product: Product
    survival: Survival
    market: Market
    """The one that prices come from, risk-neutral. A study without prices has the real one, which engines refuse."""
    real_market: Market
    method: Method
    steps_per_year: int | None
    """Of the study's simulation, if it has one. Holders decide on its steps."""
    behaviours: Mapping[str, Components]
    where: str = ""
    """For the end of a message: the point of a sweep."""
    funds: Funds = Funds()
    today: float = 0.0
    """As in `Problem`."""

    @property
    def term(self) -> float:
        return self.product.years(self.survival.lifetime)

    @property
    def fair_under(self) -> str | None:
        """The behaviour under which the fee is still to be solved for."""
        fee = self.product.fee
        return fee.unknown and (fee.fair_under or next(iter(self.behaviours)))

    def with_fee(self, fee: float) -> "Assumptions":
        """With `fee` for the part of the fee that is "fair", if any is."""
        unknown = self.product.fee.unknown
        return self._replace(product=self.product.with_fee(**{unknown: fee})) if unknown else self

    def charge(self) -> ChargeSchedule:
        """The surrender charge over time. A minimal one is solved for when it is first needed."""
        charge = self.product.surrender_charge
        if not isinstance(charge, MinimalCharge):
            # A horizon only stops the projection, so a charge that runs down to the term goes by the contract's own.
            whole = schedule(charge, self.product.whole_term(self.survival.lifetime))
            return whole._replace(jumps=tuple(date for date in whole.jumps if date < self.term))
        held = self._with_funds_fee().with_fee(barrier=charge.barrier or self.product.fee.barrier)
        return ChargeSchedule(lambda time: minimal_charge(held, self.market, self.survival, self.method).at(time))

    def pose(self, behaviour: Behaviour) -> Problem:
        """The problem under an unmixed `behaviour`. Posing solves nothing, so it also serves as a check."""
        charge = self.charge()
        age = self.survival.younger_age
        circumstances = Circumstances(self.product, self.term, charge, self.real_market, self.steps_per_year, age)
        return Problem(
            product=self._with_funds_fee(),
            market=self.market,
            survival=behaviour.survival(self.product, self.survival),
            charge=charge,
            decisions=behaviour.decisions(circumstances),
            method=self.method,
            cache={},
            funds=FundMix.of(self.funds, self.product.allocation),
            today=self.today,
            table_survival=self.survival,
        )

    def needs_an_engine(self, problem: Problem) -> bool:
        """Where there are no prices a policy can still be projected, unless something must be solved for first."""
        has_a_minimal_charge = isinstance(self.product.surrender_charge, MinimalCharge)
        return self.market.has_prices or problem.decisions.looks_ahead or has_a_minimal_charge or bool(self.fair_under)

    def _with_funds_fee(self) -> Product:
        """To the insurer the funds' fees are just a management fee: they drain the account, and are not its own."""
        funds = FundMix.of(self.funds, self.product.allocation)
        if not (funds and funds.mean_fee):
            return self.product
        return self.product.with_fee(management=self.product.fee.management + funds.mean_fee)

    def problems(self, name: str) -> list[tuple[float, Problem]]:
        """The problem of each part of a named behaviour, with its share."""
        with self.blame(f"behaviours.{name}"):
            return [(share, self.pose(part)) for share, part in self.behaviours[name]]

    def unmixed(self) -> dict[Behaviour, str]:
        """Each kind of holder once, with the name of the first behaviour that it is a part of."""
        found: dict[Behaviour, str] = {}
        for name, parts in self.behaviours.items():
            for _, part in parts:
                found.setdefault(part, name)
        return found

    def blame(self, key: str) -> AbstractContextManager[None]:
        """Name `key` and the point of the sweep in any error raised within."""
        return blaming(key, self.where)
