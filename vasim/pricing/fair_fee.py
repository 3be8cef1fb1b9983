"""The smallest fee at which a contract is worth its premium (MacKay 2014, 1.2.3)."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from vasim.behaviour.base import Behaviour
from vasim.contracts.fee import HIGHEST_RATE
from vasim.core.errors import GridTooLargeError, PricingError
from vasim.pricing.setting import Setting
from vasim.pricing.valuation import FINEST_LEVEL, Valuation, least_level, limit, not_converged, value_on_grid

_Shortfall: TypeAlias = Callable[[float], float]
"""The liability per unit of premium, by fee."""

_LADDER = (0.0, *np.geomspace(0.002, HIGHEST_RATE, 16))
_ROUNDING = 1e-10


def fair_fee(setting: Setting, behaviours: Sequence[tuple[float, Behaviour]]) -> float:
    """The fee's rate, or its amount if that is marked "fair", for shares of unmixed `behaviours`.

    This climbs a ladder of fees to the first at which the liability is used up, then refines root and grid
    together. Without a surrender charge an optimal holder's value falls to the premium and stays there, since
    the holder then leaves at once. That touch counts as a root, and its start is the one returned.
    """
    contract, key = setting.contract, setting.contract.fee.unknown or "rate"
    unit = contract.size if key == "amount" else 1.0

    def at(fee: float) -> Setting:
        return setting._replace(contract=contract.with_fee(**{key: float(fee * unit)}))

    problems = [at(0.01).pose(part) for _, part in behaviours]
    tolerance = max(problem.tolerance for problem in problems)
    erratic = any(problem.is_erratic for problem in problems)
    least = (max if erratic else min)(map(least_level, problems))

    @cache
    def valuation(level: int, fee: float) -> Valuation:
        each = [
            weight * np.array(value_on_grid(at(fee).pose(part)._replace(workspace=problem.workspace), level))
            for (weight, part), problem in zip(behaviours, problems, strict=True)
        ]
        return Valuation(*np.sum(each, axis=0).tolist())

    def shortfall(level: int, fee: float) -> float:
        return valuation(level, fee).liability / contract.size - _ROUNDING

    change = math.inf
    try:
        free = valuation(0, 0.0)
        if abs(free.liability) <= tolerance * contract.size:
            free = valuation(2, 0.0)
        if abs(free.liability) <= max(_ROUNDING, tolerance / 100) * contract.size:
            return 0.0
        if free.liability < 0:
            raise PricingError(
                "there is no fair fee: without any the contract is worth less than its premium. "
                "Its other charges alone more than fund it"
            )
        # A guarantee worth the premium by itself keeps the value above it, however close a high fee brings it.
        funded = free.floor < contract.premium * (1 - tolerance) or contract.inflow > 0
        fee = _first_root(partial(shortfall, 0), 0.0 if funded else tolerance)
        if fee is None:
            raise _no_root(free, funded)
        fees, slope, step = [fee], _slope(partial(shortfall, 0), fee), 1e-4
        if slope is None and any(problem.conduct.anytime for problem in problems):
            least = max(least, 3)  # A touch converges at first order, which takes four grids to see.
        for level in range(1, FINEST_LEVEL + 1):
            fee = _refine(partial(shortfall, level), fees[-1], slope, step, tolerance)
            if fee is None:
                raise _no_root(free, funded)
            step = max(abs(fee - fees[-1]), 1e-6)
            fees.append(fee)
            fee, error = limit(fees, erratic)
            # Where the value is flat in the fee, a small error in it is a large one in the fee.
            change = max(error * abs(slope) if slope else abs(shortfall(level, fees[-2])), error / 5)
            if level >= least and erratic and (doubt := valuation(level, fees[-1]).doubt / contract.size) > tolerance:
                raise not_converged("fair fee", doubt)
            if level >= least and change <= tolerance:
                return min(max(fee, 0.0), HIGHEST_RATE) * unit
    except GridTooLargeError:
        pass
    raise not_converged("fair fee", change, tolerance)


def _first_root(shortfall: _Shortfall, margin: float) -> float | None:
    if shortfall(0.0) <= 0:
        return 0.0
    for low, high in pairwise(_LADDER):
        if shortfall(high) < -margin:
            return float(brentq(shortfall, 0.0 if margin else low, high, xtol=1e-7))
    # Lapses that vary with the account can make the value dip below the premium between two rungs.
    if 0 < (rung := int(np.argmin([shortfall(fee) for fee in _LADDER]))) < len(_LADDER) - 1:
        dip = minimize_scalar(shortfall, bounds=(_LADDER[rung - 1], _LADDER[rung + 1]), options={"xatol": 1e-4})
        if dip.fun < -margin:
            return float(brentq(shortfall, 0.0 if margin else _LADDER[rung - 1], dip.x, xtol=1e-7))
    return None


def _slope(shortfall: _Shortfall, root: float) -> float | None:
    """The slope at a root where the value crosses the premium; None where it may only touch."""
    reach = max(0.02 * root, 1e-4)
    if not reach < root < HIGHEST_RATE - reach:
        return None
    before, after = shortfall(root - reach), -shortfall(root + reach)
    return -(before + after) / (2 * reach) if 0 < before / 1.5 < after < before * 1.5 else None


def _refine(shortfall: _Shortfall, fee: float, slope: float | None, step: float, tolerance: float) -> float | None:
    """The root near `fee`: by Newton's method with a coarser grid's `slope` if that works, else by bracketing."""
    for _ in range(4 if slope else 0):
        assert slope
        gap = shortfall(fee)
        fee = min(max(fee - gap / slope, 0.0), HIGHEST_RATE)
        if abs(gap) <= 3 * tolerance:
            return fee
    rising = shortfall(fee) > 0
    while fee != (HIGHEST_RATE if rising else 0.0):
        further = min(fee + step, HIGHEST_RATE) if rising else max(fee - step, 0.0)
        if (shortfall(further) > 0) != rising:
            return float(brentq(shortfall, fee, further, xtol=tolerance / 100))
        fee, step = further, 4 * step
    return None if rising else 0.0


def _no_root(free: Valuation, funded: bool) -> PricingError:
    message = f"there is no fair fee: at every fee from 0 to {HIGHEST_RATE:.0%} a year the value is above the premium"
    if not funded:
        return PricingError(message + f". The guarantee alone is worth {free.floor:.6g} today, at this interest rate")
    return PricingError(message + ". Lower the guarantee, or raise the fee's barrier")
