"""The COS engine, which carries values across time under any Levy process.

Values on a grid that is even in the log of the account are expanded in cosines, and each term is multiplied by
the characteristic function (Fang and Oosterlee 2008). Two things keep that right where the plain method is not:

- The line that values follow at high accounts is taken out first and carried exactly, so that no value is lost
  beyond the end of the grid.
- Between nodes values are read as a cubic spline. Without that, a law whose characteristic function decays
  slowly, such as variance gamma over a day, would spread a kink's ripples over the whole grid.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from vasim.core.arrays import Complexes, Floats
from vasim.core.jit import inlined, kernel
from vasim.markets.levy import LevyMarket
from vasim.pricing import grid, regions
from vasim.pricing.layers import Layers
from vasim.pricing.problem import Problem, System
from vasim.pricing.stencil import Stencil, account_weights

_COARSEST_STEPS = 32
_ALIASES = 2 * np.pi * np.arange(-4, 4)[:, None]
_NEGLIGIBLE = -40.0
_TIE = 1e-5
_WITHIN = 1e-9, 0.5, 1 - 1e-9
"""The end, middle and start of a step; just inside it, so that a jump in the charge or survival belongs to the date."""


class COSEngine:
    """Takes a whole period in one step, or short steps where surrender, deaths or a varying fee lie within it."""

    @staticmethod
    def accounts(problem: Problem, level: int) -> Floats:
        """An empty account, then accounts even in their logarithm. The premium is a node."""
        assert isinstance(problem.market, LevyMarket)
        contract, anchors = problem.contract, grid.anchors(problem)
        deviation, down, up = _spread(problem.market, grid.horizon(problem))
        spacing = min(max(deviation / 12, 0.002), 0.05)
        if (gap := abs(math.log(contract.initial_state().benefit_base / contract.premium))) > spacing / 2:
            spacing = gap / math.ceil(gap / spacing)
        reach = 0.5 + max(-down, up)
        bottom = math.log(anchors[0] / contract.premium) - (7 if grid.can_empty(problem) else min(reach + 1, 30))
        top = math.log(anchors[-1] / contract.premium) + min(reach + grid.fee_drag(problem), 14)
        below = math.ceil(-bottom / spacing)
        cells = fft.next_fast_len(below + math.ceil(top / spacing), real=True)
        logs = spacing / 2**level * (np.arange(cells * 2**level + 1) - below * 2**level)
        return np.concatenate([[0.0], contract.premium * np.exp(logs)])

    def __init__(self, problem: Problem, system: System, accounts: Floats, layers: Layers, level: int) -> None:
        assert isinstance(system.market, LevyMarket)
        self._problem, self._system, self._market, self._level = problem, system, system.market, level
        self._accounts, self._layers = accounts, layers.size
        contract = problem.contract
        self._plain_fee = contract.fee.is_proportional and not contract.inflow
        self._multipliers: dict[float, Complexes] = {}
        self._shifts: dict[float, tuple[Stencil, Floats]] = {}
        self._mirrored = np.empty((layers.size, 2 * accounts.size - 4))
        self._deaths: dict[float, Floats] = {}
        self._holding_cost = np.zeros(accounts.size)
        """What staying would lose an optimal holder a year; positive just where the holder leaves."""

    def carry(self, values: Floats, end: float, start: float, span: tuple[float, float]) -> Floats:
        """The values at `start` from those at `end`; both lie in `span`, between two dates with events."""
        problem, on_death = self._problem, self._system.on_death
        dying = problem.survival.rate_of_dying(end) if on_death else 0.0
        growing = dying and on_death and len(on_death(np.array([end, start]))) > 1
        if problem.conduct.anytime or growing or not self._plain_fee:
            in_span = math.ceil(_COARSEST_STEPS * (span[1] - span[0]) / problem.term) * 2**self._level
            count = max(math.ceil(in_span * (end - start) / (span[1] - span[0]) - 1e-9), 1)
            return self._in_steps(values[0], end, round((end - start) / count, 13), count, dying)[None]
        step = round(end - start, 13)
        result = self._step(values[0], step, [problem.survival.on(end - step * share) for share in _WITHIN])
        return (result + dying * self._steady_deaths(step) if dying else result)[None]

    def _in_steps(self, values: Floats, end: float, step: float, count: int, dying: float) -> Floats:
        problem, on_death = self._problem, self._system.on_death
        surrender = problem.conduct.anytime
        for index in range(count):
            times = end - step * np.add(index, _WITHIN)
            alive = problem.survival.alive(times).tolist()
            later = earlier = step / 2 * self._holding_cost if surrender else np.zeros(1)
            if dying and on_death:
                paid = step / 2 * dying * on_death(times[::2])[:, 0]
                later, earlier = later + paid[0], earlier + paid[-1]
            values = self._step(values + later, step, alive) + earlier
            if surrender:
                leaving = -problem.charge.on(times[2]) * alive[2] * self._accounts
                _, values, self._holding_cost = regions.let_leave(values, leaving, self._holding_cost, step)
        return values

    def _steady_deaths(self, years: float) -> Floats:
        """The claims on one death a year over `years`, where the benefit stands still: the same in every year."""
        if years not in self._deaths:
            assert self._system.on_death is not None
            paid, count = self._system.on_death(np.zeros(1))[0, 0], math.ceil(16 * years) * 2**self._level
            step, total = years / count, np.zeros_like(paid)
            kept = self._problem.contract.fee.deduction(step).kept
            for _ in range(count):
                total = self._transform(total + step / 2 * paid, step, kept) + step / 2 * paid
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
        (late, middle, early), weight = alive, 4 * math.sqrt(kept)
        paying = (kept * late + weight * middle + early) / (kept + weight + 1)  # Simpson's rule.
        return self._transform(values, step, kept, income * paying)

    def _split_step(self, values: Floats, step: float, alive_at_end: float, alive_at_start: float) -> Floats:
        shift, taken = self._half_step_of_fees(step)
        return shift(self._transform(shift(values) - alive_at_end * taken, step, 1.0)) - alive_at_start * taken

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

    def _transform(self, values: Floats, step: float, kept: float, income: float = 0.0) -> Floats:
        """The discounted mean of the values after the account has grown with the index and shrunk to `kept`.

        From that the share `income` of the account is taken.
        """
        _take_out_line(values, self._accounts, self._mirrored)
        terms = fft.rfft(self._mirrored)
        terms *= self._multiplier(step, kept)
        result, discount = np.empty(values.size), math.exp(-self._market.rate * step)
        _put_back_line(values, self._accounts, fft.irfft(terms), discount, kept, income, result)
        return result

    def _multiplier(self, step: float, kept: float) -> Complexes:
        if step not in self._multipliers:
            cells = self._accounts.size - 2
            spacing = math.log(self._accounts[-1] / self._accounts[1]) / cells
            self._multipliers[step] = _spline_multiplier(self._market, step, math.log(kept), spacing, cells)
        return self._multipliers[step]


@inlined
def _far_slope(values: Floats, accounts: Floats) -> float:
    """Over a stretch, since the slope of a single cell would amplify rounding."""
    far = -accounts.size // 16
    return float((values[-1] - values[far]) / (accounts[-1] - accounts[far]))


@kernel
def _take_out_line(values: Floats, accounts: Floats, mirrored: Floats) -> None:
    """Write what is left of each layer, but for the empty account, and then its mirror image."""
    for layer in range(len(mirrored)):
        own, row = values[layer :: len(mirrored)], mirrored[layer]
        slope = _far_slope(own, accounts)
        for node in range(1, accounts.size):
            row[node - 1] = row[1 - node] = own[node] - slope * accounts[node]


@kernel
def _put_back_line(
    values: Floats, accounts: Floats, carried: Floats, discount: float, kept: float, income: float, out: Floats
) -> None:
    for layer in range(len(carried)):
        own, row = out[layer :: len(carried)], carried[layer]
        slope = kept * _far_slope(values[layer :: len(carried)], accounts) - income
        own[0] = discount * values[layer]
        for node in range(1, accounts.size):
            own[node] = discount * row[node - 1] + slope * accounts[node]


@lru_cache(maxsize=64)
def _spread(market: LevyMarket, years: float) -> tuple[float, float, float]:
    return math.sqrt(max(market.cumulants(years).variance, 0)), *market.log_range(years, 1e-5)


def _spline_multiplier(market: LevyMarket, step: float, shift: float, spacing: float, cells: int) -> Complexes:
    """The characteristic function, averaged over the frequencies that a spline through each cosine contains."""
    angles = np.pi / cells * np.arange(1, cells + 1) + _ALIASES
    return _average_aliases(angles, market.log_moment(1j / spacing * angles, step), shift / spacing)


@kernel
def _average_aliases(angles: Floats, exponents: Complexes, shift: float) -> Complexes:
    result = np.ones(angles.shape[1] + 1, dtype=np.complex128)
    for term in range(angles.shape[1]):
        total, weights = 0j, 0.0
        for alias in range(len(angles)):
            angle, exponent = angles[alias, term], exponents[alias, term]
            weight = 1 / (angle * angle) ** 2
            weights += weight
            if not exponent.real < _NEGLIGIBLE:
                total += weight * np.exp(exponent + 1j * shift * angle)
        result[term + 1] = total / weights
    return result
