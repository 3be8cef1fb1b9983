"""The maturity benefit on the account's geometric average."""

import math
from typing import Annotated, Literal

from vasim.contracts.base import SingleFeeContract, Term
from vasim.contracts.product import Product
from vasim.contracts.riders.geometric_average import GeometricAverageBenefit
from vasim.core.spec import Money, Number, decimal


class GeometricGMMB(SingleFeeContract):
    """Pays the greater of the guarantee and the account's geometric average over the term (MacKay 2014, 2.4).

    A holder who surrenders gets the average so far, less the charge, and one who dies the account. The insurer
    keeps the account when it pays the average, so a claim, what it pays beyond the account, can be negative.

    >>> contract = GeometricGMMB(premium=100, term=10, fee={"rate": 0.02})
    """

    type: Literal["geometric_gmmb"] = "geometric_gmmb"
    term: Term
    guarantee: Money | None = None
    rollup_rate: Annotated[Number, decimal(-0.2, 0.2)] = 0.0

    def product(self) -> Product:
        guarantee = (self.guarantee or self.premium) * math.exp(self.rollup_rate * self.term)
        return self._account_with(GeometricAverageBenefit(guarantee=guarantee), self.term)
