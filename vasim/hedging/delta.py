"""Delta hedging."""

from typing import ClassVar, Literal

from vasim.hedging.base import HedgersModel, ModelHedge, Strategy, Tabulated
from vasim.pricing.engine import Need


class Delta(ModelHedge):
    """Holds account * d(net liability)/d(account) in the index (MacKay 2014, 4.10)."""

    needs: ClassVar[Need] = Need.VALUE_FUNCTION

    type: Literal["delta"] = "delta"

    def strategy(self, model: HedgersModel) -> Strategy:
        return Tabulated([model.value_function.delta(model.times)])
