"""The holder who withdraws to consume."""

from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from vasim.behaviour.base import Behaviour, Circumstances
from vasim.behaviour.decisions import Decisions
from vasim.behaviour.preferences import Preferences
from vasim.core.errors import StudyError
from vasim.core.spec import Number, decimal, one_or_more, with_article
from vasim.markets.base import Diffusive

_ByRegime = BeforeValidator(one_or_more)
_NotNegative = Annotated[Number, Field(ge=0)]
_MOST_DREAD = 30
"""From about 40 on, successive grids wander by as much as the tolerance."""


class Utility(Behaviour):
    """Maximises expected utility of withdrawals and bequest in the real-world market (Azimzadeh et al. 2015, 3).

    `power` is 1 for linear and 0 for log utility. `bequest` weighs the utility of what is paid on death.
    `tax_rate` applies to earnings, which are withdrawn first. All but that may be lists by regime.
    """

    type: Literal["utility"] = "utility"
    power: Annotated[tuple[Annotated[Number, Field(ge=-10, le=1)], ...], _ByRegime]
    time_preference: Annotated[tuple[Annotated[Number, decimal(-0.1, 0.5)], ...], _ByRegime]
    bequest: Annotated[tuple[_NotNegative, ...], _ByRegime] = (0.0,)
    offset: Annotated[tuple[_NotNegative, ...], _ByRegime] = (0.0,)
    scale: Annotated[tuple[Annotated[Number, Field(gt=0)], ...], _ByRegime] = (1.0,)
    tax_rate: Annotated[Number, decimal(0, 0.9)] = 0.0

    def _decisions(self, circumstances: Circumstances) -> Decisions:
        product = circumstances.product
        market = circumstances.real_market
        if not (product.dated_withdrawals and product.scales_with_base):
            raise StudyError(f"a utility behaviour is not supported on {with_article(product.name)}, only on a glwb")
        if not isinstance(market, Diffusive):
            raise StudyError(f"a utility behaviour is not supported in {with_article(market.model)} market")
        regimes = market.initial_law().size
        by_regime = {}
        for key in ("power", "offset", "scale", "time_preference", "bequest"):
            values = getattr(self, key)
            if len(values) not in (1, regimes):
                raise StudyError(f"{key} must be one number, or one for each of the market's {regimes} regimes")
            by_regime[key] = np.resize(values, regimes)
        preferences = Preferences(market, **by_regime, tax_rate=self.tax_rate)
        if preferences.dread_of_nothing(product.dated_withdrawals.contract_amount, product.premium) > _MOST_DREAD:
            raise StudyError(
                "a negative power is not supported with an offset that is small beside the contract amount, or with "
                "none and powers that differ by regime; leave the offset out and use one power, or raise the offset"
            )
        minds_the_size = self.tax_rate > 0 or not preferences.is_homogeneous
        return Decisions(per_year=1, action=None, preferences=preferences, minds_the_size=lambda: minds_the_size)
