"""The holder who never reacts."""

from collections.abc import Callable
from typing import Annotated, Literal

from pydantic import Field

from vasim.behaviour.base import Behaviour, Circumstances
from vasim.behaviour.decisions import Decisions
from vasim.contracts.product import Product
from vasim.core.calendar import SAME_DATE
from vasim.core.errors import StudyError
from vasim.core.spec import Number, decimal


class Withdrawing(Behaviour):
    """A holder who withdraws nothing for `deferral` years, and then `utilisation` of the contract amount."""

    deferral: Annotated[Number, Field(ge=0)] = 0.0
    utilisation: Annotated[Number, decimal(0, 1)] = 1.0

    def action(self, product: Product) -> Callable[[float], float]:
        """What is withdrawn at each time, in contract amounts."""
        if (self.deferral or self.utilisation < 1) and not product.has_withdrawals:
            raise StudyError(f"deferral and utilisation are not supported on a {product.name}: it has no withdrawals")
        return self._action_at

    def _action_at(self, time: float) -> float:
        return self.utilisation if time > self.deferral + SAME_DATE else 0.0


class Static(Withdrawing):
    """Keeps the contract to its end, withdrawing by the calendar where it has withdrawals."""

    type: Literal["static"] = "static"

    def _decisions(self, circumstances: Circumstances) -> Decisions:
        return Decisions(action=self.action(circumstances.product))
