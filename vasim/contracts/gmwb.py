"""The guaranteed minimum withdrawal benefit."""

import math
from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from vasim.contracts.base import ScaledRow, SingleFeeContract, Term
from vasim.contracts.product import Product
from vasim.contracts.riders.withdrawal import TermWithdrawalBenefit
from vasim.core.errors import RowError
from vasim.core.spec import Flag, Integer, refuse, whole

_ROUNDING = 1e-9


class GMWB(SingleFeeContract):
    """Returns the premium in equal withdrawals, whatever the account does (Alonso-Garcia et al. 2017, 2.2).

    It is a withdrawal rider alone. The benefit base is what remains to be returned, and the surrender charge
    applies to what exceeds one contract amount. With `reset` such an excess also cuts the benefit base down to the
    account. With `full_surrender` an optimal holder may also end the policy for the whole account.

    >>> import vasim
    >>> study = vasim.Study(
    ...     contract=vasim.GMWB(premium=100, term=10, withdrawals_per_year=4, fee={"rate": "fair"}),
    ...     market=vasim.GBM(rate=0.05, volatility=0.2),
    ...     behaviours={"hold": vasim.Static()},
    ... )
    >>> print(f"The fair fee is {vasim.price(study).fee.item():.2%} a year.")
    The fair fee is 0.96% a year.
    """

    book_columns: ClassVar[frozenset[str]] = frozenset({"term", "balance"})

    type: Literal["gmwb"] = "gmwb"
    term: Term
    withdrawals_per_year: Annotated[Integer, Field(ge=1, le=365)] = 1
    reset: Flag = False
    full_surrender: Flag = False

    @model_validator(mode="after")
    def _whole_number_of_withdrawals(self) -> Self:
        if whole(self.term * self.withdrawals_per_year) is None:
            refuse("term", f"must be a whole number of periods at {self.withdrawals_per_year} withdrawals a year")
        return self

    @property
    def _count(self) -> int:
        return round(self.term * self.withdrawals_per_year)

    def product(self, has_odd_base: bool = False) -> Product:
        rider = TermWithdrawalBenefit(
            premium=self.premium,
            count=self._count,
            withdrawals_per_year=self.withdrawals_per_year,
            reset=self.reset,
            full_surrender=self.full_surrender,
            has_odd_base=has_odd_base,
        )
        return self._account_with(rider, term=self._count / self.withdrawals_per_year)

    def fit_row(self, row: Mapping[str, float], premium: float) -> ScaledRow:
        """The size is the premium's, since that sets the contract amount."""
        if "balance" in row:
            row = _with_balance(row)
            premium = row.get("premium", premium)
        duration = row.get("duration", 0.0)
        if duration and "premium" not in row:
            raise RowError("premium", "is required for a gmwb in mid-life, since it sets the contract amount")
        size = premium / self.premium
        contract_amount = self.premium / self._count
        if "benefit_base" in row:
            base = row["benefit_base"] / size
        else:
            dates_passed = math.floor(duration * self.withdrawals_per_year + _ROUNDING)
            base = self.premium - dates_passed * contract_amount
        if base > self.premium * (1 + _ROUNDING):
            raise RowError("benefit_base", "is what remains to be withdrawn, so it cannot be above the premium")
        return ScaledRow(self.product(has_odd_base=whole(base / contract_amount) is None), size, base, 0.0)


def _with_balance(row: Mapping[str, float]) -> dict[str, float]:
    """Beside a balance still to be withdrawn, the benefit base is what the contract amount is reckoned on."""
    found = {**row, "benefit_base": row["balance"]}
    if "benefit_base" in row:
        if not row["benefit_base"]:
            raise RowError("benefit_base", "must be above 0")
        found["premium"] = row["benefit_base"]
    if found["benefit_base"] > found.get("premium", math.inf) * (1 + _ROUNDING):
        raise RowError("balance", f"is what remains to be withdrawn, so it cannot be above {found['premium']:g}")
    return found
