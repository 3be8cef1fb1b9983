"""The guaranteed lifelong withdrawal benefit."""

import math
from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from vasim.contracts.base import ScaledRow, SingleFeeContract
from vasim.contracts.product import Product
from vasim.contracts.riders.death import DeathBenefit
from vasim.contracts.riders.lifetime_withdrawal import LifetimeWithdrawalBenefit
from vasim.core.errors import RowError
from vasim.core.spec import Integer, Number, decimal, refuse


class GLWB(SingleFeeContract):
    """Pays a share of the benefit base every year for life (Azimzadeh, Forsyth and Vetzal 2015, 2.2).

    It is a lifetime withdrawal rider, and with `death_benefit` a death rider too. A year without a withdrawal earns
    `bonus_rate` on the base. Every `ratchet_every` years the base steps up to the account, after the withdrawal,
    and so does a "ratchet" death benefit.

    >>> contract = GLWB(premium=100, withdrawal_rate=0.05, ratchet_every=3, fee={"rate": 0.005})
    """

    allows_fee_on_base: ClassVar[bool] = True

    type: Literal["glwb"] = "glwb"
    withdrawal_rate: Annotated[Number, decimal(0.001, 0.5)]
    bonus_rate: Annotated[Number, decimal(0, 0.2)] = 0.0
    ratchet_every: Annotated[Integer, Field(ge=0)] = 0
    death_benefit: Literal["none", "level", "ratchet"] = "none"

    @model_validator(mode="after")
    def _has_dates_to_ratchet_on(self) -> Self:
        if self.death_benefit == "ratchet" and not self.ratchet_every:
            refuse("ratchet_every", 'is required with death_benefit = "ratchet"')
        return self

    def product(self) -> Product:
        living = LifetimeWithdrawalBenefit(
            premium=self.premium,
            withdrawal_rate=self.withdrawal_rate,
            bonus_rate=self.bonus_rate,
            ratchet_every=self.ratchet_every,
        )
        death = None
        if self.death_benefit != "none":
            death = DeathBenefit(guarantee=self.premium, ratchets=self.death_benefit == "ratchet")
        return self._account_with(living, term=math.inf, death=death)

    def fit_row(self, row: Mapping[str, float], premium: float) -> ScaledRow:
        """The size is the benefit base's, unless a barrier or a fixed fee goes by the premium."""
        base = row.get("benefit_base", premium)
        death_benefit = 0.0
        if self.death_benefit != "none":
            if row.get("duration") and "death_benefit" not in row:
                raise RowError("death_benefit", "is required for a glwb in mid-life that has one")
            death_benefit = row.get("death_benefit", base)
        if base == 0:
            raise RowError("benefit_base", "must be above 0")
        if death_benefit > base * (1 + 1e-9):
            raise RowError("death_benefit", f"cannot be above the benefit base of {base:g} on a glwb")
        states_its_premium = "premium" in row or (not row.get("duration") and "account" in row)
        if states_its_premium and (self.fee.amount or self.fee.barrier < math.inf):
            size = premium / self.premium
            return ScaledRow(self.product(), size, base / size, death_benefit / size)
        return ScaledRow(self.product(), base / self.premium, self.premium, self.premium * death_benefit / base)
