"""The guarantee at maturity."""

from typing import ClassVar, Literal

from vasim.contracts.riders.living import LivingBenefit
from vasim.core.arrays import Floats


class MaturityBenefit(LivingBenefit):
    """Pays at least `guarantee` at maturity (MacKay 2014, 4.2.2). That amount is its base throughout (4.12)."""

    type: Literal["maturity"] = "maturity"
    guarantee: float

    def initial_base(self, premium: float) -> float:
        return self.guarantee

    def maturity_benefit(self, base: Floats, account: Floats, time: float) -> Floats:
        return base


class NoLivingBenefit(LivingBenefit):
    """Pays just the account. Its base guarantees nothing: it only says how large the policy is, to grids and books."""

    guarantees_its_base: ClassVar[bool] = False

    type: Literal["none"] = "none"
    nominal_base: float

    def initial_base(self, premium: float) -> float:
        return self.nominal_base
