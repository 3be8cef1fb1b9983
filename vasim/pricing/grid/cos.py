"""The COS scheme, which carries values across time under any Levy process."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vasim.contracts.formulas import fee_collected
from vasim.core.arrays import Floats
from vasim.markets.base import Market
from vasim.markets.levy import LevyMarket
from vasim.pricing.grid import log_grid, regions
from vasim.pricing.grid.accounts import continuous_fee, share_below
from vasim.pricing.grid.guarantees import GuaranteeGrid
from vasim.pricing.grid.scheme import Expectation, Scheme
from vasim.pricing.grid.stencil import Stencil, account_weights
from vasim.pricing.grid.transition import Transition
from vasim.pricing.problem import Problem

_COARSEST_STEPS = 32
_GRADED = 4
"""So many of the last steps are halved, again and again."""
_TIE = 1e-5
_END_MIDDLE_START = np.array([1e-9, 0.5, 1 - 1e-9])
"""How far back in a step; just inside it, so that a jump in the charge or survival belongs to the date."""


class _Alive(NamedTuple):
    """The share alive within a step."""

    end: float = 1.0
    middle: float = 1.0
    start: float = 1.0


_ALL_ALIVE = _Alive()


class COSScheme(Scheme):
    """Takes a whole period in one step, or short steps where surrender, deaths or a varying fee lie within it.

    There is one regime, so inside it values have shape (state,).
    """

    accounts = staticmethod(log_grid.accounts)
    least_sound = staticmethod(log_grid.least_sound)

    def __init__(
        self, problem: Problem, expectation: Expectation, accounts: Floats, guarantees: GuaranteeGrid, level: int
    ) -> None:
        super().__init__(problem, expectation, accounts, guarantees, level)
        self._fee = problem.product.fee
        self._on_death = expectation.on_death
        self._guarantees = guarantees.size
        self._has_plain_fee = self._fee.is_proportional and not problem.product.regular_premium
        self._surrenders = problem.decisions.surrender_at_any_moment is not None
        # The liability's parts are found on the same grids, at the same fee. Other fees' steps are not kept.
        fee_of_kept, kept = problem.cache.get(("transitions", level), (None, {}))
        self._transitions_by_market: dict[Market, dict[float, Transition]] = kept if fee_of_kept is self._fee else {}
        problem.cache["transitions", level] = self._fee, self._transitions_by_market
        self._use(problem.market_over(problem.term, problem.term))
        self._half_fees: dict[float, tuple[Stencil, Floats]] = {}
        self._holding_cost = np.zeros(accounts.size)
        """What staying would lose an optimal holder a year; positive just where the holder leaves."""

    def _use(self, market: Market) -> None:
        """Start afresh on all that depends on the rate."""
        assert isinstance(market, LevyMarket)
        self._market = market
        self._transitions = self._transitions_by_market.setdefault(market, {})
        self._plain_steps: dict[float, tuple[Transition, float, float]] = {}
        self._deaths: dict[float, Floats] = {}

    def _carry(
        self, market: Market, values: Floats, end: float, start: float, span: tuple[float, float], sharp: bool
    ) -> Floats:
        if market is not self._market and market != self._market:
            self._use(market)
        dying = self._problem.survival.rate_of_dying(end) if self._on_death else 0.0
        benefit_may_move = dying and self._on_death and len(self._on_death(np.array([end, start]))) > 1
        if self._has_plain_fee and not (self._surrenders or benefit_may_move):
            step = _length(end - start)
            result = self._step(values[0], step, self._alive(end, step))
            if dying:
                result += dying * self._steady_deaths(step)
            return result[None]

        span_length = span[1] - span[0]
        steps_in_span = math.ceil(_COARSEST_STEPS * span_length / self._problem.term) * 2**self._level
        count = max(math.ceil(steps_in_span * (end - start) / span_length - 1e-9), 1)
        runs = [((end - start) / count, count)]
        if sharp and self._surrenders:
            runs = list(self._graded(*runs[0]))
        result = values[0]
        for step, steps in runs:
            result = self._in_steps(result, end, _length(step), steps, dying)
            end -= steps * step
        return result[None]

    def _graded(self, step: float, count: int) -> Iterator[tuple[float, int]]:
        """Lengths and numbers of steps. Each blurs the edge of surrender by its spread, so the last spread a cell."""
        while step * self._variance_in_cells > 1:
            last = min(count, _GRADED)
            if count > last:
                yield step, count - last
            step /= 2
            count = 2 * last
        yield step, count

    @cached_property
    def _variance_in_cells(self) -> float:
        return self._market.cumulants(1).variance / math.log(self._accounts[2] / self._accounts[1]) ** 2

    def _in_steps(self, values: Floats, end: float, step: float, count: int, dying: float) -> Floats:
        """What accrues within a step, death claims and the cost of holding on, is added half at each end."""
        for index in range(count):
            at_end, _, at_start = end - step * (index + _END_MIDDLE_START)
            alive = self._alive(end - step * index, step)
            added_at_end = added_at_start = step / 2 * self._holding_cost if self._surrenders else np.zeros(1)
            if dying and self._on_death:
                claims = step / 2 * dying * self._on_death(np.array([at_end, at_start]))[:, 0]
                added_at_end = added_at_end + claims[0]
                added_at_start = added_at_start + claims[-1]
            values = self._step(values + added_at_end, step, alive) + added_at_start
            if self._surrenders:
                leaving = -self._problem.charge_income(at_start) * alive.start * self._accounts
                _, values, self._holding_cost = regions.let_leave(values, leaving, self._holding_cost, step)
        return values

    def _alive(self, end: float, step: float) -> _Alive:
        survival = self._problem.survival
        if not survival.survivors:
            return _ALL_ALIVE
        return _Alive(*survival.alive(end - step * _END_MIDDLE_START).tolist())

    def _steady_deaths(self, years: float) -> Floats:
        """The claims on one death a year over `years`, where the benefit stands still: the same in every year."""
        if years not in self._deaths:
            assert self._on_death is not None
            claims = self._on_death(np.zeros(1))[0, 0]
            count = math.ceil(16 * years) * 2**self._level
            step = years / count
            transition = self._transition(step, self._fee.deduction(step).kept)
            total = np.zeros_like(claims)
            for _ in range(count):  # By the trapezoidal rule.
                total = transition(total + step / 2 * claims) + step / 2 * claims
            self._deaths[years] = total
        return self._deaths[years]

    def optimal_region(self, regime: int, gain_from_staying: Floats) -> regions.Region:
        leaves = self._holding_cost > _TIE * self._accounts + 1e-9
        return regions.where_touching(self._accounts, gain_from_staying, leaves)

    def _step(self, values: Floats, step: float, alive: _Alive) -> Floats:
        """One step back, with its fees."""
        if not self._has_plain_fee:
            # Splitting the fee off is only first order at a barrier; extrapolating from half steps cancels that.
            half_way = self._split_step(values, step / 2, alive.end, alive.middle)
            in_halves = self._split_step(half_way, step / 2, alive.middle, alive.start)
            return 2 * in_halves - self._split_step(values, step, alive.end, alive.start)
        if step not in self._plain_steps:
            income, kept = self._fee.deduction(step)
            # Survivors are linear within a step, so the fee is paid by those alive when its mean unit falls due.
            mean_time = -1 / math.log(kept) - kept / (1 - kept) if kept < 0.9999 else 0.5
            self._plain_steps[step] = self._transition(step, kept), self._problem.weights.fees * income, mean_time
        transition, income, mean_time = self._plain_steps[step]
        paying = alive.end * mean_time + alive.start * (1 - mean_time)
        return transition(values, income * paying)

    def _split_step(self, values: Floats, step: float, alive_at_end: float, alive_at_start: float) -> Floats:
        """Half the fees, the market's move, and the other half."""
        at_account_left, income = self._half_step_of_fees(step)
        values = at_account_left(values) - alive_at_end * income
        values = self._transition(step, kept=1.0)(values)
        return at_account_left(values) - alive_at_start * income

    def _half_step_of_fees(self, step: float) -> tuple[Stencil, Floats]:
        """Where a fee that is not a constant share moves each account, and what the insurer gets."""
        if step not in self._half_fees:
            product = self._problem.product
            fee = self._fee
            accounts = self._accounts
            years = step / 2
            rider_rate = np.zeros(accounts.size)
            if not fee.is_discrete:
                rider_rate = fee.known_rate * share_below(accounts, fee.barrier)
            total_rate = rider_rate + fee.management
            in_proportion = -np.expm1(-total_rate * years) * accounts
            left = accounts - in_proportion + product.regular_premium * years
            the_rest = fee_collected(years * (continuous_fee(product, accounts) - rider_rate * accounts), left)
            income = the_rest + in_proportion * rider_rate / np.maximum(total_rate, 1e-300)

            count = self._guarantees
            nodes, weights = account_weights(accounts, np.repeat(left - the_rest, count), True)
            first = nodes * count + np.tile(np.arange(count), accounts.size)
            at_account_left = Stencil(first[None], np.ones((1, first.size)), weights, count)
            self._half_fees[step] = at_account_left, np.repeat(self._problem.weights.fees * income, count)
        return self._half_fees[step]

    def _transition(self, step: float, kept: float) -> Transition:
        if step not in self._transitions:
            self._transitions[step] = Transition(self._market, step, kept, self._accounts)
        return self._transitions[step]


def _length(years: float) -> float:
    """Rounded, so that equal steps share their transition."""
    return round(years * 1e13) / 1e13
