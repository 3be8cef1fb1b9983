"""The smallest fee at which a contract is worth its premium (MacKay 2014, 1.2.3)."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from vasim.behaviour.base import Behaviour
from vasim.contracts.base import Contract
from vasim.contracts.fee import HIGHEST_RATE
from vasim.core.errors import PricingError
from vasim.markets.base import Market
from vasim.pricing.pose import pose
from vasim.pricing.problem import Method
from vasim.pricing.valuation import FINEST_LEVEL, Valuation, not_converged, value_on_grid

_LADDER = (0.0, *np.geomspace(0.002, HIGHEST_RATE, 16))
_ROUNDING = 1e-10


def fair_fee(contract: Contract, market: Market, behaviour: Behaviour, method: Method) -> float:
    """Climb a ladder of fees to the first at which the liability is used up, then refine root and grid together.

    Without a surrender charge an optimal holder's value falls to the premium and stays there, since the holder
    then leaves at once. That touch counts as a root, and its start is the one returned.
    """

    @cache
    def valuation(fee: float, level: int) -> Valuation:
        return value_on_grid(pose(contract.with_fee(rate=fee), market, behaviour, method), level)

    def on_grid(level: int) -> Callable[[float], float]:
        """The liability per unit of premium, with the sign that makes it positive below the smallest root."""
        return lambda fee: sign * valuation(fee, level).liability / contract.premium - _ROUNDING

    free = valuation(0.0, 1)
    if abs(free.liability) <= _ROUNDING * contract.premium:
        return 0.0
    sign = np.sign(free.liability)
    # A guarantee worth the premium by itself keeps the value above it, however close a high fee brings it.
    margin = method.tolerance if free.floor >= contract.premium * (1 - method.tolerance) else 0.0
    bracket = next((pair for pair in pairwise(_LADDER) if on_grid(0)(pair[1]) < -margin), None)
    if bracket is None:
        raise _no_root(contract, free)
    fee, step = _root(on_grid(0), 0.0 if margin else bracket[0], bracket[1]), 1e-4
    for level in range(1, FINEST_LEVEL + 1):
        shortfall, coarse = on_grid(level), fee
        bracket = _widen(shortfall, coarse, step)
        if bracket is None:
            raise _no_root(contract, free)
        fee, change = _root(shortfall, *bracket), abs(shortfall(coarse))
        step = max(abs(fee - coarse), 1e-6)
        # Where the value is flat in the fee, a small error in it is a large one in the fee.
        if level > 1 and change <= method.tolerance and step <= 5 * method.tolerance:
            return fee
    raise not_converged("fair fee", max(change, step / 5))


def _root(shortfall: Callable[[float], float], low: float, high: float) -> float:
    return low if low == high else float(brentq(shortfall, low, high, xtol=1e-8))


def _widen(shortfall: Callable[[float], float], fee: float, step: float) -> tuple[float, float] | None:
    """A bracket of the root near `fee`, or None if the highest fee does not reach it."""
    rising = shortfall(fee) > 0
    while fee > 0 or rising:
        if rising and fee == HIGHEST_RATE:
            return None
        further = min(fee + step, HIGHEST_RATE) if rising else max(fee - step, 0.0)
        if (shortfall(further) > 0) != rising:
            return min(fee, further), max(fee, further)
        fee, step = further, 4 * step
    return 0.0, 0.0


def _no_root(contract: Contract, free: Valuation) -> PricingError:
    message = f"there is no fair fee: at every rate from 0 to {HIGHEST_RATE:.0%} the contract is worth "
    if free.liability < 0:
        return PricingError(message + "less than its premium. Surrender charges alone more than fund it")
    message += "more than its premium"
    if free.floor >= contract.premium * (1 - 1e-5):
        return PricingError(message + f". The guarantee alone is worth {free.floor:.6g} today; lower it")
    return PricingError(message + ". Lower the guarantee, or raise the fee's barrier")
