"""The holder who never reacts."""

from collections.abc import Callable
from typing import Annotated, Literal

from pydantic import Field

from vasim.behaviour.base import Behaviour, Conduct, Context
from vasim.contracts.base import Contract
from vasim.core.errors import StudyError
from vasim.core.spec import Number, decimal


class Withdrawing(Behaviour):
    """A holder who withdraws nothing for `deferral` years, and then `utilisation` of the contract amount."""

    deferral: Annotated[Number, Field(ge=0)] = 0.0
    utilisation: Annotated[Number, decimal(0, 1)] = 1.0

    def action(self, contract: Contract) -> Callable[[float], float]:
        if (self.deferral or self.utilisation < 1) and not contract.has_withdrawals:
            raise StudyError(f"deferral and utilisation are not supported on a {contract.type}: it has no withdrawals")
        return lambda time: self.utilisation if time > self.deferral + 1e-9 else 0.0


class Static(Withdrawing):
    """Keeps the contract to its end, withdrawing by the calendar where it has withdrawals."""

    type: Literal["static"] = "static"

    def _conduct(self, context: Context) -> Conduct:
        return Conduct(action=self.action(context.contract))
