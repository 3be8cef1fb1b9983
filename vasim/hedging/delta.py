"""Delta hedging."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from vasim.core.arrays import Floats
from vasim.hedging.base import ModelHedge, Strategy
from vasim.hedging.lookup import Table, look_up, tabulate
from vasim.pricing.valuation import Surface


class Delta(ModelHedge):
    """Holds account * d(net liability)/d(account) in the index, reset at every step (MacKay 2014, 4.10)."""

    type: Literal["delta"] = "delta"

    def strategy(self, surface_under: Callable[[str], Surface], premium: float) -> Strategy:
        surface = surface_under(self.assumes)
        return _DeltaStrategy(tabulate(surface.greeks.slope, surface.accounts, premium))


class _DeltaStrategy(NamedTuple):
    slopes: Table

    def exposure(self, first_step: int, accounts: Floats, out: Floats) -> None:
        look_up(self.slopes, first_step, accounts, out)
