"""Delta hedging."""

from typing import Literal

from vasim.core.arrays import Floats
from vasim.hedging.base import Basis, ModelHedge, Strategy, View
from vasim.hedging.ratios import Ratios
from vasim.pricing import grid


class Delta(ModelHedge):
    """Holds account * d(net liability)/d(account) in the index (MacKay 2014, 4.10)."""

    type: Literal["delta"] = "delta"

    def strategy(self, basis: Basis) -> Strategy:
        return Tabulated([slopes(basis)])


def slopes(basis: Basis) -> Ratios:
    barrier = basis.problem.contract.fee.barrier
    return Ratios.of(basis, lambda liability: grid.slope(liability, basis.solution.accounts, barrier))


class Tabulated(Strategy):
    """A strategy whose exposures are read from tables."""

    def __init__(self, ratios: list[Ratios]) -> None:
        self._ratios, self.exposures = ratios, len(ratios)

    def measure(self, view: View, out: Floats) -> None:
        for ratios, exposure in zip(self._ratios, out, strict=True):
            ratios.read(view, exposure)
