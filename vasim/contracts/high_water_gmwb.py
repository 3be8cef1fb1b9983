"""The withdrawal benefit on a high-water mark."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from vasim.contracts.base import SingleFeeContract, Term
from vasim.contracts.product import Product
from vasim.contracts.riders.high_water import HighWaterWithdrawalBenefit
from vasim.core.spec import Number, decimal, refuse


class HighWaterGMWB(SingleFeeContract):
    """Continuous withdrawals in proportion to the account's highest value so far (Cheridito and Wang 2016).

    The issuer keeps the share `commission` of the premium and invests the rest. The holder may withdraw at up
    to `withdrawal_rate` times the high-water mark, less `withdrawal_charge`, and at up to `max_withdrawal_rate`,
    less `excess_charge` on the difference, even from an empty account, until the total reaches `withdrawal_cap`
    times the mark. The account is paid at maturity or on death, or less the surrender charge before.

    >>> contract = HighWaterGMWB(premium=100, term=10, withdrawal_rate=0.05, max_withdrawal_rate=0.1,
    ...                          excess_charge=0.05, fee={"rate": 0.008})
    """

    type: Literal["high_water_gmwb"] = "high_water_gmwb"
    term: Term
    commission: Annotated[Number, decimal(0, 0.5)] = 0.0
    withdrawal_rate: Annotated[Number, decimal(0, 0.9)]
    max_withdrawal_rate: Annotated[Number, decimal(0, 0.9)]
    withdrawal_charge: Annotated[Number, decimal(0, 1)] = 0.0
    excess_charge: Annotated[Number, decimal(0, 1)] = 0.0
    withdrawal_cap: Annotated[Number, Field(gt=0, le=5)] = 1.0

    @model_validator(mode="after")
    def _rates_are_in_order(self) -> Self:
        if self.max_withdrawal_rate < self.withdrawal_rate:
            refuse("max_withdrawal_rate", "must not be below withdrawal_rate")
        if self.excess_charge < self.withdrawal_charge:
            refuse("excess_charge", "must not be below withdrawal_charge")
        return self

    def product(self) -> Product:
        rider = HighWaterWithdrawalBenefit(
            withdrawal_rate=self.withdrawal_rate,
            max_withdrawal_rate=self.max_withdrawal_rate,
            withdrawal_charge=self.withdrawal_charge,
            excess_charge=self.excess_charge,
            withdrawal_cap=self.withdrawal_cap,
        )
        return self._account_with(rider, self.term, commission=self.commission * self.premium)
