"""A retiree's income and consumption on one block of paths."""

from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import PricingError
from vasim.core.sampling import BATCH, Batch
from vasim.markets.outcomes import outcomes
from vasim.pool import programme
from vasim.pool.annuity import FixedAllocation, OptimalAllocation, annuity_factors, chances_of_surviving
from vasim.pool.fund import History, simulate_pool
from vasim.simulation.block import by_batches
from vasim.study.pool import PoolStudy


class Chosen(NamedTuple):
    """A strategy's division of wealth, its first payments for a unit of it, and its plan if it has one."""

    pool: float
    fixed: float
    pool_factor: float
    fixed_factor: float
    plan: programme.Plan | None = None
    start: programme.Start | None = None


class PoolPlan(NamedTuple):
    study: PoolStudy
    strategies: tuple[Chosen, ...]


def choose(study: PoolStudy, name: str) -> Chosen:
    pool, strategy, chances = study.contract, study.strategies[name], chances_of_surviving(study.policyholder)
    rates = pool.assumed_rate, pool.assumed_rate * (1 - pool.fixed_margin)
    pooled, fixed = (float(annuity_factors(chances, rate)[0]) for rate in rates)
    if isinstance(strategy, FixedAllocation):
        return Chosen(strategy.pool, 1 - strategy.pool, pooled, fixed)
    assert isinstance(strategy, OptimalAllocation)
    plan, start = programme.solve(pool, chances, study.market, strategy)
    if not np.isfinite(start).all():
        raise PricingError(f"strategies.{name}: utility overflowed; lower risk_aversion")
    return Chosen(start.pool, start.fixed, pooled, fixed, plan, start)


def assemble_pool(study: PoolStudy, *strategies: Chosen) -> PoolPlan:
    return PoolPlan(study, strategies)


def pool_history(study: PoolStudy, number: int) -> tuple[History, Floats, Floats]:
    """The pool on one batch, with the gross returns of the index and of cash."""
    assert study.simulation is not None
    pool, batch = study.contract, Batch(study.simulation.seed, number)
    index, cash = np.empty((2, len(study.ages), BATCH))
    for tile in study.market.paths(batch, 1, len(study.ages)):
        index[tile.first : tile.stop] = tile.growth
        cash[tile.first : tile.stop] = np.reshape(tile.discount[:-1] / tile.discount[1:], (len(tile.growth), -1))
    means = [
        law.probability @ (pool.risky_share * law.growth + (1 - pool.risky_share) / law.discount)
        for law in outcomes(study.market, 1.0)
    ]
    returns, expected = cash + pool.risky_share * (index - cash), float(study.market.initial_law() @ means)
    return simulate_pool(pool, study.policyholder, returns, expected, batch.generator(3)), index, cash


def simulate_retirement(plan: PoolPlan, paths: range) -> dict[str, Floats]:
    def batch(number: int) -> dict[str, Floats]:
        history, index, cash = pool_history(plan.study, number)
        followed = np.stack([_follow(chosen, history, index, cash) for chosen in plan.strategies], axis=1)
        income, consumption = plan.study.contract.premium * followed
        pool = {"adjustment": history.adjustment, "members": history.members}
        return {"income": income, "consumption": consumption, **pool}

    return by_batches(batch, paths)


def _follow(chosen: Chosen, history: History, index: Floats, cash: Floats) -> Floats:
    """Income and consumption by year and path, for a unit of wealth."""
    pooled, fixed = chosen.pool * history.payment, np.full(BATCH, chosen.fixed / chosen.fixed_factor)
    income = pooled + fixed
    consumption, saved = income.copy(), np.full(BATCH, max(1 - chosen.pool - chosen.fixed, 0))
    for year in range(len(income)) if chosen.plan and chosen.plan.saving else ():
        assert chosen.plan is not None
        consumption[year], risky, _ = chosen.plan.decide(
            year, saved + income[year], pooled[year], fixed, history.members[year]
        )
        saved = (saved + income[year] - consumption[year]) * (cash[year] + risky * (index[year] - cash[year]))
    return np.array([income, consumption])
