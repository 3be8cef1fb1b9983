"""One point of a study's sweep, resolved: what is held, how it is hedged, and on which paths."""

from collections.abc import Mapping
from typing import NamedTuple

from vasim.core.errors import StudyError
from vasim.hedging.base import Hedge, ModelHedge
from vasim.markets.base import Market
from vasim.pricing.annuity_book.book import AnnuityBook
from vasim.pricing.assumptions import Assumptions
from vasim.pricing.portfolio import Portfolio
from vasim.reserving.basis import Reserve
from vasim.reserving.hedge_income import HedgeIncome
from vasim.simulation.settings import Record, Simulation


class Case(NamedTuple):
    portfolio: Portfolio
    hedges: Mapping[str, Hedge]
    hedgers_real_world: Market
    """The real world as the hedger takes it to be."""
    settings: Simulation | None
    record: Record | None
    reserve: Reserve | None = None
    annuity_book: AnnuityBook | None = None
    """With it the portfolio is only the study's own contract, on which the book's products are patterned."""

    @property
    def assumptions(self) -> Assumptions:
        """Those of a single contract. The markets and the names of behaviours are the same for a whole book."""
        return self.portfolio.standards[0]

    @property
    def market(self) -> Market:
        """The one that paths come from."""
        return self.assumptions.real_market

    @property
    def is_a_book(self) -> bool:
        return self.annuity_book is not None or self.portfolio.file is not None

    @property
    def simulation(self) -> Simulation:
        return required(self.settings)

    @property
    def model_hedges(self) -> dict[str, ModelHedge]:
        """Those that hold anything."""
        return {name: hedge for name, hedge in self.hedges.items() if isinstance(hedge, ModelHedge)}

    def hedge_income(self, steps: int) -> HedgeIncome | None:
        """A new account of it, if a reserve needs one."""
        if self.reserve is None or not self.model_hedges:
            return None
        return HedgeIncome(self.reserve, steps, self.simulation.steps_per_year)

    def with_assumptions(self, assumptions: Assumptions) -> "Case":
        """For a single contract."""
        return self._replace(portfolio=self.portfolio._replace(standards=[assumptions]))


def required(simulation: Simulation | None) -> Simulation:
    if simulation is None:
        raise StudyError("simulation: is required to run a study; add [simulation] with paths and steps_per_year")
    return simulation
