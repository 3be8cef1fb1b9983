"""What the pricer and the simulator ask of a contract."""

from abc import abstractmethod
from typing import Annotated, Self

from pydantic import Field

from vasim.contracts.fee import Fee
from vasim.contracts.surrender_charge import SurrenderCharge
from vasim.core.arrays import Floats
from vasim.core.spec import Money, Number, Spec


class Contract(Spec):
    """A single premium, invested in the index, with a guarantee.

    The rules state the insurer's cash flows. The pricer applies them to a grid of accounts and the simulator
    to paths, so the two cannot disagree about the product.
    """

    type: str
    premium: Money
    term: Annotated[Number, Field(ge=0.001, le=100)]
    fee: Fee
    surrender_charge: SurrenderCharge = 0.0

    @property
    @abstractmethod
    def guaranteed_amount(self) -> float:
        """The amount against which the account is in or out of the money."""

    @abstractmethod
    def claim_at_maturity(self, account: Floats) -> Floats:
        """What the insurer adds to the account at maturity."""

    def with_fee(self, **changes: float) -> Self:
        """This contract with some keys of its fee changed."""
        return self.model_copy(update={"fee": self.fee.model_copy(update=changes)})
