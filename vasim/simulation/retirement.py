"""A retiree's income and consumption on one block of paths."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import PricingError
from vasim.core.sampling import BATCH, Batch, Stream
from vasim.markets.base import Market
from vasim.markets.outcomes import outcomes
from vasim.mortality.model import Policyholder
from vasim.pool import programme
from vasim.pool.annuity import (
    VPLA,
    Allocation,
    FixedAllocation,
    OptimalAllocation,
    annuity_factors,
    chances_of_surviving,
)
from vasim.pool.fund import History, simulate_pool
from vasim.simulation.block import by_batches


class Retirement(NamedTuple):
    """One point of a study of a pooled annuity, resolved."""

    pool: VPLA
    retiree: Policyholder
    market: Market
    strategies: Mapping[str, Allocation]
    years: int
    """In which the retiree can be alive."""
    seed: int


class Division(NamedTuple):
    """A strategy's shares of wealth, what a payment of 1 a year costs in each annuity, and its plan if it has one."""

    pool: float
    fixed: float
    pool_factor: float
    fixed_factor: float
    plan: programme.Plan | None = None
    start: programme.Start | None = None

    @property
    def liquid(self) -> float:
        return max(1 - self.pool - self.fixed, 0.0)


class PoolPlan(NamedTuple):
    retirement: Retirement
    strategies: tuple[Division, ...]


def choose(retirement: Retirement, name: str) -> Division:
    pool = retirement.pool
    strategy = retirement.strategies[name]
    chances = chances_of_surviving(retirement.retiree)
    pool_factor = float(annuity_factors(chances, pool.assumed_rate)[0])
    fixed_factor = float(annuity_factors(chances, pool.assumed_rate * (1 - pool.fixed_margin))[0])
    if isinstance(strategy, FixedAllocation):
        return Division(strategy.pool, 1 - strategy.pool, pool_factor, fixed_factor)
    assert isinstance(strategy, OptimalAllocation)
    plan, start = programme.solve(pool, chances, retirement.market, strategy)
    if not np.isfinite(start).all():
        raise PricingError(f"strategies.{name}: utility overflowed; lower risk_aversion")
    return Division(start.pool, start.fixed, pool_factor, fixed_factor, plan, start)


def assemble_pool(retirement: Retirement, *strategies: Division) -> PoolPlan:
    return PoolPlan(retirement, strategies)


def pool_history(retirement: Retirement, number: int) -> tuple[History, Floats, Floats]:
    """The pool on one batch, with the gross returns of the index and of cash, each of shape (year, path)."""
    pool = retirement.pool
    market = retirement.market
    batch = Batch(retirement.seed, number)
    paths = market.whole_paths(batch, steps_per_year=1, steps=retirement.years)
    index = paths.growth
    interest = paths.discount[:-1] / paths.discount[1:]
    cash = np.broadcast_to(interest.reshape(retirement.years, -1), index.shape).copy()
    fund = cash + pool.risky_share * (index - cash)
    mean_by_regime = [
        law.probability @ (pool.risky_share * law.growth + (1 - pool.risky_share) / law.discount)
        for law in outcomes(market.over(0.0, 1.0), 1.0)
    ]
    expected = float(market.initial_law() @ mean_by_regime)
    return simulate_pool(pool, retirement.retiree, fund, expected, batch.generator(Stream.DEATHS)), index, cash


def simulate_retirement(plan: PoolPlan, paths: range) -> dict[str, Floats]:
    def batch(number: int) -> dict[str, Floats]:
        history, index, cash = pool_history(plan.retirement, number)
        followed = np.stack([_follow(division, history, index, cash) for division in plan.strategies], axis=1)
        income, consumption = plan.retirement.pool.premium * followed
        pool = {"adjustment": history.adjustment, "members": history.members}
        return {"income": income, "consumption": consumption, **pool}

    return by_batches(batch, paths)


def _follow(division: Division, history: History, index: Floats, cash: Floats) -> Floats:
    """Income and consumption by year and path, for a unit of wealth."""
    pooled = division.pool * history.payment
    fixed = np.full(BATCH, division.fixed / division.fixed_factor)
    income = pooled + fixed
    consumption = income.copy()
    if division.plan and division.plan.saving:
        saved = np.full(BATCH, division.liquid)
        for year in range(len(income)):
            wealth = saved + income[year]
            consumption[year], risky, _ = division.plan.decide(year, wealth, pooled[year], fixed, history.members[year])
            saved = (wealth - consumption[year]) * (cash[year] + risky * (index[year] - cash[year]))
    return np.array([income, consumption])
