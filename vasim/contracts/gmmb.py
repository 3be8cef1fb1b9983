"""The guaranteed minimum maturity benefit."""

import math
from typing import Annotated, Literal

import numpy as np

from vasim.contracts.base import Contract
from vasim.core.arrays import Floats
from vasim.core.spec import Money, Number, decimal


class GMMB(Contract):
    """Pays max(account, guarantee exp(rollup_rate term)) at maturity (MacKay 2014, 4.2.2).

    `guarantee` defaults to the premium. Before maturity the holder may surrender for the account less the
    surrender charge.

    >>> GMMB(premium=100, term=10, fee={"rate": 0.0155}).claim_at_maturity(np.array([80.0, 120.0]))
    array([20.,  0.])
    """

    type: Literal["gmmb"] = "gmmb"
    guarantee: Money | None = None
    rollup_rate: Annotated[Number, decimal(-0.2, 0.2)] = 0.0

    @property
    def guaranteed_amount(self) -> float:
        return (self.guarantee or self.premium) * math.exp(self.rollup_rate * self.term)

    def claim_at_maturity(self, account: Floats) -> Floats:
        return np.maximum(self.guaranteed_amount - account, 0.0)
