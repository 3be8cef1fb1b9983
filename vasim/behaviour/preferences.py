"""Hyperbolic absolute risk aversion (Azimzadeh, Forsyth and Vetzal 2015, 3.5)."""

from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.markets.base import Market

_LOG = 1e-6
"""Log utility is the limit of a small power; this one leaves it an error of a millionth."""

_FLOOR = 1e-4
"""Where nothing would be infinitely bad, an amount counts as at least this share of the benefit base."""


class Preferences(NamedTuple):
    """Utility (1 - power) / power (scale amount / (1 - power) + offset)^power. Arrays have shape (regime,)."""

    market: Market
    """The real world, in which the holder takes expectations."""
    power: Floats
    offset: Floats
    scale: Floats
    time_preference: Floats
    bequest: Floats
    tax_rate: float

    @property
    def is_homogeneous(self) -> bool:
        return not np.ptp(self.power) and (self.power[0] == 1 or not self.offset.any())

    @property
    def degree(self) -> float:
        """Utility is stored over the benefit base to this power, which if homogeneous leaves the base out."""
        return self._power(0) if self.is_homogeneous else 0.5

    def utility(self, amount: Floats, regime: int, premium: float) -> Floats:
        """The utility of `amount`; unless homogeneous, less that of nothing, so that an ended policy has none."""
        if self.is_homogeneous:
            return self._hara(amount, regime, premium)
        return self._hara(amount, regime, premium) - self._hara(np.zeros(1), regime, premium)

    def dread_of_nothing(self, amount: float, premium: float) -> float:
        """How many times as large as the utility of `amount` is that of nothing, where `utility` subtracts it.

        Interpolation errs in proportion to what was subtracted, which if large would drown every choice.
        """
        regimes = range(0 if self.is_homogeneous else self.power.size)
        pairs = (self._hara(np.array([0.0, amount]), regime, premium) for regime in regimes)
        return max((float(nothing / usual) for nothing, usual in pairs if usual), default=0.0)

    def _power(self, regime: int) -> float:
        return float(self.power[regime]) if abs(self.power[regime]) > _LOG else _LOG

    def _hara(self, amount: Floats, regime: int, premium: float) -> Floats:
        power = self._power(regime)
        offset = self.offset[regime]
        if power == 1:
            return np.asarray(self.scale[regime] * amount)
        if power <= _LOG and offset == 0:
            amount = np.maximum(amount, _FLOOR * premium)
        return np.asarray((1 - power) / power * (self.scale[regime] * amount / (1 - power) + offset) ** power)
