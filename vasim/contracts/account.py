"""An account with no guarantee but the user's own riders."""

from typing import Literal

from vasim.contracts.base import SingleFeeContract, Term
from vasim.contracts.product import Product
from vasim.contracts.riders.maturity import NoLivingBenefit


class Account(SingleFeeContract):
    """Pays the account at `term`, on death or on surrender, and whatever its `riders` add to that."""

    type: Literal["account"] = "account"
    term: Term

    def product(self) -> Product:
        return self._account_with(NoLivingBenefit(nominal_base=self.premium), self.term)
