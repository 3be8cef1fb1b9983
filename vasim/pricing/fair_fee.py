"""The smallest fee at which a contract is worth its premium (MacKay 2014, 1.2.3)."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from vasim.contracts.fee import HIGHEST_RATE
from vasim.core.errors import GridTooLargeError, NotConvergedError, PricingError
from vasim.pricing.assumptions import Assumptions
from vasim.pricing.convergence import limit, not_converged
from vasim.pricing.engine import RunTasks, Valuation, one_by_one
from vasim.pricing.engines import engine_for
from vasim.pricing.exact import FINEST_LEVEL, ExactEngine
from vasim.pricing.portfolio import Portfolio, fall_back_on_simulation, value_portfolio
from vasim.pricing.problem import Problem

_Shortfall: TypeAlias = Callable[[float], float]
"""The liability per unit of premium, by fee. A fee that is an amount is also per unit of premium here."""

_LADDER = (0.0, *np.geomspace(0.002, HIGHEST_RATE, 16))
"""The fees that are tried in turn."""
_ROUNDING = 1e-10
_ROUGH_PATHS = 4096
_SIMULATED_TOLERANCE = 1e-5
"""A Newton step from within three times this leaves an error far below any standard error."""
_FEE_TOLERANCE = 5
"""Times that of the value: where the value is flat in the fee, a small error in it is a large one in the fee."""


class _Value(NamedTuple):
    """As in `NewPolicyValue`, for a mix of holders."""

    liability: float
    floor: float
    doubt: float


class FairFee(NamedTuple):
    fee: float
    """The rate, or the amount if that is what is marked "fair"."""
    standard_error: float = 0.0


def with_known_fee(assumptions: Assumptions, run: RunTasks = one_by_one) -> Assumptions:
    """With the part of the fee that is "fair" solved for, if any is."""
    name = assumptions.fair_under
    return assumptions.with_fee(fair_fee(assumptions, name, run).fee) if name else assumptions


def with_known_fees(portfolio: Portfolio, run: RunTasks = one_by_one) -> Portfolio:
    """Likewise for each standard policy that some row is a multiple of."""
    used = set(portfolio.points.standard.tolist())
    standards = [
        with_known_fee(assumptions, run) if number in used else assumptions
        for number, assumptions in enumerate(portfolio.standards)
    ]
    return portfolio._replace(standards=standards)


def fair_fee(assumptions: Assumptions, behaviour: str, run: RunTasks = one_by_one) -> FairFee:
    """The fee at which the liability of a new policy is 0, under the named behaviour."""
    trial = _Trial(assumptions._replace(behaviours={behaviour: assumptions.behaviours[behaviour]}, today=0.0))
    problems = [problem for _, problem in trial.at(0.01).problems(behaviour)]
    with assumptions.blame(f"behaviours.{behaviour}"):
        engines = [engine_for(problem) for problem in problems]
        exact_engines = [engine for engine in engines if isinstance(engine, ExactEngine)]
        if len(exact_engines) == len(engines):
            try:
                return FairFee(trial.unit * _OnGrids(trial, problems, exact_engines).solve())
            except NotConvergedError as error:
                for problem in problems:
                    fall_back_on_simulation(problem, error)
            method = assumptions.method.model_copy(update={"engine": "monte_carlo"})
            trial = _Trial(trial.assumptions._replace(method=method))
    return _by_simulation(trial, behaviour, run)


class _Trial(NamedTuple):
    """Assumptions with one behaviour, to be tried at many fees."""

    assumptions: Assumptions

    @property
    def key(self) -> str:
        return self.assumptions.product.fee.unknown or "rate"

    @property
    def unit(self) -> float:
        """What a trial fee is a multiple of."""
        return self.assumptions.product.size if self.key == "amount" else 1.0

    def at(self, fee: float) -> Assumptions:
        return self.assumptions._replace(
            product=self.assumptions.product.with_fee(**{self.key: float(fee * self.unit)})
        )


class _Simulated(NamedTuple):
    """Every trial fee meets the same paths, so the estimate is a function of the fee, and has a root."""

    shortfall: _Shortfall
    standard_error: _Shortfall

    @classmethod
    def of(cls, trial: _Trial, run: RunTasks) -> "_Simulated":
        size = trial.assumptions.product.size

        @cache
        def valuation(fee: float) -> Valuation:
            return value_portfolio(Portfolio.of_one(trial.at(fee)), in_full=False, run=run)

        return cls(
            shortfall=lambda fee: valuation(fee).liability.item() / size - _ROUNDING,
            standard_error=lambda fee: valuation(fee).standard_error.item() / size,
        )

    def slope(self, fee: float) -> float:
        reach = max(0.05 * fee, 1e-4)
        lower_fee = max(fee - reach, 0.0)
        higher_fee = min(fee + reach, HIGHEST_RATE)
        return (self.shortfall(higher_fee) - self.shortfall(lower_fee)) / (higher_fee - lower_fee)


def _by_simulation(trial: _Trial, behaviour: str, run: RunTasks) -> FairFee:
    simulated = _Simulated.of(trial, run)
    fee, slope = _from_a_rough_root(trial, simulated, run) or _from_the_ladder(trial, simulated, behaviour)
    # An error in the value moves the root by that error over the slope.
    return FairFee(trial.unit * fee, trial.unit * simulated.standard_error(fee) / max(abs(slope), _ROUNDING))


def _from_a_rough_root(trial: _Trial, simulated: _Simulated, run: RunTasks) -> tuple[float, float] | None:
    """The fee and the slope there. The ladder is climbed on a few paths, so that only Newton's steps take them all."""
    method = trial.assumptions.method
    if trial.assumptions.market.dates_per_year or (method.paths or math.inf) <= 2 * _ROUGH_PATHS:
        return None
    on_few = trial.assumptions._replace(method=method.model_copy(update={"paths": _ROUGH_PATHS}))
    rough = _Simulated.of(_Trial(on_few), run)
    start = _first_root(rough.shortfall, margin=0.0)
    slope = _slope(rough.shortfall, start) if start else None
    if not (start and slope):
        return None
    fee = _root_near(simulated.shortfall, start, slope, step=0.05 * start, tolerance=_SIMULATED_TOLERANCE)
    return (fee, slope) if fee else None


def _from_the_ladder(trial: _Trial, simulated: _Simulated, behaviour: str) -> tuple[float, float]:
    if simulated.shortfall(0.0) < -3 * simulated.standard_error(0.0) - 2 * _ROUNDING:
        with trial.assumptions.blame(f"behaviours.{behaviour}"):
            raise _overfunded()
    fee = _first_root(simulated.shortfall, margin=0.0)
    if fee is None:
        with trial.assumptions.blame(f"behaviours.{behaviour}"):
            raise _no_root(floor=None)
    return fee, simulated.slope(fee)


class _OnGrids:
    """Climbs the ladder on the coarsest grid, and then refines root and grid together.

    Without a surrender charge an optimal holder's value falls to the premium and stays there, since the holder then
    leaves at once. That touch counts as a root, and its start is the one returned.
    """

    def __init__(self, trial: _Trial, problems: Sequence[Problem], engines: Sequence[ExactEngine]) -> None:
        """There is a problem and an engine for each part of the behaviour."""
        self._trial = trial
        self._product = trial.assumptions.product
        self._parts = list(zip(problems, engines, strict=True))
        self._values: dict[tuple[int, float], _Value] = {}
        self._tolerance = max(engine.tolerance(problem) for problem, engine in self._parts)
        self._is_erratic = any(engine.is_erratic(problem) for problem, engine in self._parts)

    def _value(self, level: int, fee: float) -> _Value:
        if (level, fee) not in self._values:
            assumptions = self._trial.at(fee)
            (components,) = assumptions.behaviours.values()
            total = np.zeros(len(_Value._fields))
            for (share, holder), (first_problem, engine) in zip(components, self._parts, strict=True):
                problem = assumptions.pose(holder)._replace(cache=first_problem.cache)
                value = engine.value_on_grid(problem, level)
                total += share * np.array([getattr(value, field) for field in _Value._fields])
            self._values[level, fee] = _Value(*total.tolist())
        return self._values[level, fee]

    def _shortfall(self, level: int, fee: float) -> float:
        return self._value(level, fee).liability / self._product.size - _ROUNDING

    def solve(self) -> float:
        try:
            return self._solve()
        except GridTooLargeError:
            raise not_converged("fair fee") from None

    def _solve(self) -> float:
        size = self._product.size
        free = self._value(0, 0.0)
        if abs(free.liability) <= self._tolerance * size:
            free = self._value(2, 0.0)
        if abs(free.liability) <= max(_ROUNDING, self._tolerance / 100) * size:
            return 0.0
        if free.liability < 0:
            raise _overfunded()
        # A guarantee worth the premium by itself keeps the value above it, however close a high fee brings it.
        can_be_funded = free.floor < self._product.premium * (1 - self._tolerance) or self._product.regular_premium > 0
        fee = _first_root(partial(self._shortfall, 0), margin=0.0 if can_be_funded else self._tolerance)
        if fee is not None:
            fee = self._on_finer_grids(fee)
        if fee is None:
            raise _no_root(floor=None if can_be_funded else free.floor)
        return fee

    def _least_level(self, is_a_touch: bool) -> int:
        levels = [engine.least_level(problem) for problem, engine in self._parts]
        least = max(levels) if self._is_erratic else min(levels)
        if is_a_touch and any(problem.decisions.surrender_at_any_moment for problem, _ in self._parts):
            return max(least, 3)  # A touch converges at first order, which takes four grids to see.
        return least

    def _on_finer_grids(self, coarse_fee: float) -> float | None:
        tolerance = self._tolerance
        slope = _slope(partial(self._shortfall, 0), coarse_fee)
        least_level = self._least_level(is_a_touch=slope is None)
        fees = [coarse_fee]
        step = 1e-4
        error = math.inf
        for level in range(1, FINEST_LEVEL + 1):
            try:
                fee = _root_near(partial(self._shortfall, level), fees[-1], slope, step, tolerance)
            except GridTooLargeError:
                break
            if fee is None:
                return None
            step = max(abs(fee - fees[-1]), 1e-6)
            fees.append(fee)
            fee, error_in_fee = limit(fees, self._is_erratic)
            error_in_value = error_in_fee * abs(slope) if slope else abs(self._shortfall(level, fees[-2]))
            error = max(error_in_value, error_in_fee / _FEE_TOLERANCE)
            if level < least_level:
                continue
            if self._is_erratic and (doubt := self._value(level, fees[-1]).doubt / self._product.size) > tolerance:
                raise not_converged("fair fee", doubt)
            if error <= tolerance:
                return min(max(fee, 0.0), HIGHEST_RATE)
        raise not_converged("fair fee", error, tolerance)


def _first_root(shortfall: _Shortfall, margin: float) -> float | None:
    """The lowest fee at which the shortfall reaches 0, if at some fee it is below -`margin`."""
    if shortfall(0.0) <= 0:
        return 0.0

    def root(low: float, high: float) -> float:
        # With a margin the rung below may itself be past the root.
        return float(brentq(shortfall, 0.0 if margin else low, high, xtol=1e-7))

    for low, high in pairwise(_LADDER):
        if shortfall(high) < -margin:
            return root(low, high)
    # Lapses that vary with the account can make the value dip below the premium between two rungs.
    lowest = int(np.argmin([shortfall(fee) for fee in _LADDER]))
    if 0 < lowest < len(_LADDER) - 1:
        dip = minimize_scalar(shortfall, bounds=(_LADDER[lowest - 1], _LADDER[lowest + 1]), options={"xatol": 1e-4})
        if dip.fun < -margin:
            return root(_LADDER[lowest - 1], dip.x)
    return None


def _slope(shortfall: _Shortfall, root: float) -> float | None:
    """The slope at a root where the value crosses the premium; None where it may only touch."""
    reach = max(0.02 * root, 1e-4)
    if not reach < root < HIGHEST_RATE - reach:
        return None
    fall_before = shortfall(root - reach)
    fall_after = -shortfall(root + reach)
    if not 0 < fall_before / 1.5 < fall_after < fall_before * 1.5:
        return None
    return -(fall_before + fall_after) / (2 * reach)


def _root_near(shortfall: _Shortfall, fee: float, slope: float | None, step: float, tolerance: float) -> float | None:
    """By Newton's method with a coarser grid's `slope` if that works, else by bracketing from `fee` in `step`s."""
    if slope:
        for _ in range(4):
            gap = shortfall(fee)
            fee = min(max(fee - gap / slope, 0.0), HIGHEST_RATE)
            if abs(gap) <= 3 * tolerance:
                return fee
    is_too_low = shortfall(fee) > 0
    bound = HIGHEST_RATE if is_too_low else 0.0
    while fee != bound:
        further = min(fee + step, bound) if is_too_low else max(fee - step, bound)
        if (shortfall(further) > 0) != is_too_low:
            return float(brentq(shortfall, fee, further, xtol=tolerance / 100))
        fee = further
        step *= 4
    return None if is_too_low else 0.0


def _overfunded() -> PricingError:
    return PricingError(
        "there is no fair fee: without any the contract is worth less than its premium. "
        "Its other charges alone more than fund it"
    )


def _no_root(floor: float | None) -> PricingError:
    """`floor` is the value of the bare guarantee, if that is the cause."""
    message = f"there is no fair fee: at every fee from 0 to {HIGHEST_RATE:.0%} a year the value is above the premium"
    if floor is not None:
        return PricingError(message + f". The guarantee alone is worth {floor:.6g} today, at this interest rate")
    return PricingError(message + ". Lower the guarantee, or raise the fee's barrier")
