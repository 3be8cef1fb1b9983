"""The COS engine, which carries values across time under any Levy process."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from vasim.core.arrays import Floats
from vasim.markets.levy import LevyMarket
from vasim.pricing import grid, log_grid, regions
from vasim.pricing.layers import Layers
from vasim.pricing.problem import Problem, System
from vasim.pricing.stencil import Stencil, account_weights
from vasim.pricing.transition import Transition

_COARSEST_STEPS = 32
_GRADED = 4
"""So many of the last steps are halved, again and again."""
_TIE = 1e-5
_WITHIN = np.array([1e-9, 0.5, 1 - 1e-9])
"""The end, middle and start of a step; just inside it, so that a jump in the charge or survival belongs to the date."""


class COSEngine:
    """Takes a whole period in one step, or short steps where surrender, deaths or a varying fee lie within it."""

    accounts = staticmethod(log_grid.accounts)
    least_sound = staticmethod(log_grid.least_sound)

    def __init__(self, problem: Problem, system: System, accounts: Floats, layers: Layers, level: int) -> None:
        assert isinstance(system.market, LevyMarket)
        self._problem, self._system, self._market, self._level = problem, system, system.market, level
        self._accounts, self._layers = accounts, layers.size
        contract = problem.contract
        self._plain_fee = contract.fee.is_proportional and not contract.inflow
        self._transitions: dict[float, Transition] = {}
        self._shifts: dict[float, tuple[Stencil, Floats]] = {}
        self._deaths: dict[float, Floats] = {}
        self._holding_cost = np.zeros(accounts.size)
        """What staying would lose an optimal holder a year; positive just where the holder leaves."""

    def carry(self, values: Floats, end: float, start: float, span: tuple[float, float], sharp: bool) -> Floats:
        """The values at `start` from those at `end`; both lie in `span`, between two dates with events.

        A `sharp` edge of surrender at `start` takes more steps.
        """
        problem, on_death = self._problem, self._system.on_death
        dying = problem.survival.rate_of_dying(end) if on_death else 0.0
        growing = dying and on_death and len(on_death(np.array([end, start]))) > 1
        if problem.conduct.anytime or growing or not self._plain_fee:
            in_span = math.ceil(_COARSEST_STEPS * (span[1] - span[0]) / problem.term) * 2**self._level
            count = max(math.ceil(in_span * (end - start) / (span[1] - span[0]) - 1e-9), 1)
            result, even = values[0], ((end - start) / count, count)
            for step, steps in self._graded(*even) if sharp and problem.conduct.anytime else [even]:
                result, end = self._in_steps(result, end, _length(step), steps, dying), end - steps * step
            return result[None]
        step = _length(end - start)
        result = self._step(values[0], step, self._alive(end, step))
        return (result + dying * self._steady_deaths(step) if dying else result)[None]

    def _graded(self, step: float, count: int) -> Iterator[tuple[float, int]]:
        """Lengths and numbers of steps. Each blurs the edge of surrender by its spread, so the last spread a cell."""
        while step * self._variance_in_cells > 1:
            last = min(count, _GRADED)
            if count > last:
                yield step, count - last
            step, count = step / 2, 2 * last
        yield step, count

    @cached_property
    def _variance_in_cells(self) -> float:
        return self._market.cumulants(1).variance / math.log(self._accounts[2] / self._accounts[1]) ** 2

    def _in_steps(self, values: Floats, end: float, step: float, count: int, dying: float) -> Floats:
        problem, on_death = self._problem, self._system.on_death
        surrender = problem.conduct.anytime
        for index in range(count):
            times = end - step * (index + _WITHIN)
            alive = self._alive(end - step * index, step)
            later = earlier = step / 2 * self._holding_cost if surrender else np.zeros(1)
            if dying and on_death:
                paid = step / 2 * dying * on_death(times[::2])[:, 0]
                later, earlier = later + paid[0], earlier + paid[-1]
            values = self._step(values + later, step, alive) + earlier
            if surrender:
                leaving = -problem.charge.on(times[2]) * alive[2] * self._accounts
                _, values, self._holding_cost = regions.let_leave(values, leaving, self._holding_cost, step)
        return values

    def _alive(self, end: float, step: float) -> list[float]:
        survival = self._problem.survival
        return survival.alive(end - step * _WITHIN).tolist() if survival.survivors else [1.0, 1.0, 1.0]

    def _steady_deaths(self, years: float) -> Floats:
        """The claims on one death a year over `years`, where the benefit stands still: the same in every year."""
        if years not in self._deaths:
            assert self._system.on_death is not None
            paid, count = self._system.on_death(np.zeros(1))[0, 0], math.ceil(16 * years) * 2**self._level
            step, total = years / count, np.zeros_like(paid)
            kept = self._problem.contract.fee.deduction(step).kept
            for _ in range(count):
                total = self._transition(step, kept)(total + step / 2 * paid) + step / 2 * paid
            self._deaths[years] = total
        return self._deaths[years]

    def optimal_region(self, regime: int, margin: Floats) -> regions.Region:
        """Where the holder left at the end of the last carry; `margin` is the gain from staying."""
        return regions.where_touching(self._accounts, margin, self._holding_cost > _TIE * self._accounts + 1e-9)

    def _step(self, values: Floats, step: float, alive: list[float]) -> Floats:
        """One step with its fees; `alive` is at its end, middle and start."""
        fee = self._problem.contract.fee
        if not self._plain_fee:
            # Splitting the fee off is only first order at a barrier; extrapolating from half steps cancels that.
            halves = self._split_step(self._split_step(values, step / 2, *alive[:2]), step / 2, *alive[1:])
            return 2 * halves - self._split_step(values, step, alive[0], alive[2])
        income, kept = fee.deduction(step)
        # Survivors are linear within a step, so the fee is paid by those alive when the mean unit of it falls due.
        due = -1 / math.log(kept) - kept / (1 - kept) if kept < 0.9999 else 0.5
        return self._transition(step, kept)(values, income * (alive[0] * due + alive[2] * (1 - due)))

    def _split_step(self, values: Floats, step: float, alive_at_end: float, alive_at_start: float) -> Floats:
        shift, taken = self._half_step_of_fees(step)
        return shift(self._transition(step, 1.0)(shift(values) - alive_at_end * taken)) - alive_at_start * taken

    def _half_step_of_fees(self, step: float) -> tuple[Stencil, Floats]:
        """Where a fee that is not a constant share moves each account, and what the insurer gets."""
        if step not in self._shifts:
            contract, accounts, half = self._problem.contract, self._accounts, step / 2
            fee = contract.fee
            share = grid.share_below(accounts, fee.barrier) * (fee.timing == "continuous")
            fixed = grid.continuous_fee(contract, accounts) - fee.rider * share * accounts
            total = fee.rider * share + fee.management
            lost = -np.expm1(-total * half) * accounts
            left = accounts - lost + contract.inflow * half
            flat = np.minimum(fixed * half, left)
            taken = flat + lost * fee.rider * share / np.maximum(total, 1e-300)
            nodes, weights = account_weights(accounts, np.repeat(left - flat, self._layers), True)
            first = nodes * self._layers + np.tile(np.arange(self._layers), accounts.size)
            shift = Stencil(first[None], np.ones((1, first.size)), weights, self._layers)
            self._shifts[step] = shift, np.repeat(taken, self._layers)
        return self._shifts[step]

    def _transition(self, step: float, kept: float) -> Transition:
        if step not in self._transitions:
            self._transitions[step] = Transition(self._market, step, kept, self._accounts)
        return self._transitions[step]


def _length(years: float) -> float:
    """Rounded, so that equal steps share their transition."""
    return round(years * 1e13) / 1e13
