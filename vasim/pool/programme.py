"""The retiree's dynamic programme (MacKay 2014, 6.3).

Utility is homogeneous, so what is solved for is the level consumption that is as good as the best plan, per
unit of resources: liquid wealth plus ten years' income. That is nearly linear in the two shares that remain,
income's in resources and the pool's in income, and so interpolates well. The third state is the pool's size.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import interpolate, linalg, stats

from vasim.core.arrays import Floats
from vasim.markets.base import Market
from vasim.markets.outcomes import outcomes
from vasim.pool import choices
from vasim.pool.annuity import VPLA, OptimalAllocation, annuity_factors

_POOL_SHARES = 41
_INCOME_SHARES = 29
_SIZE_RATIO = 1.5
"""From one size of the pool in the tables to the next, at most."""
_MARKET_POINTS = 7
_DEATH_POINTS = 4
_LEAST_POWER = 1e-5
"""Stands for the logarithm: a power nearer to 0 would be lost in rounding."""


class Plan(NamedTuple):
    """Tables with shape (year, pool size, pool's share, income's share), of the state after consuming."""

    sizes: Floats
    equivalent: Floats
    risky: Floats
    weights: Floats
    """Shape (year,): of this year's consumption, against all that follows."""
    power: float
    saving: bool

    def decide(self, year: int, wealth: Floats, pooled: Floats, fixed: Floats, members: Floats) -> Floats:
        """Consumption, the index's share of what is saved, and the plan's certainty equivalent, for flat arrays."""
        rows = np.interp(np.log(members), np.log(self.sizes), np.arange(self.sizes.size))
        preferences = choices.Preferences(float(self.weights[year]), self.power, self.saving)
        return choices.consume(
            self.equivalent[year], self.risky[year], preferences, choices.Retirees(wealth, pooled, fixed, rows)
        )


class Start(NamedTuple):
    """The best division of one unit of wealth, and the level consumption that it is as good as."""

    pool: float
    fixed: float
    consumption: float
    risky: float
    certainty_equivalent: float


def solve(pool: VPLA, chances: Floats, market: Market, strategy: OptimalAllocation) -> tuple[Plan, Start]:
    """Work back from the last year. `chances`, with shape (year,), are those of surviving each.

    In an open pool the retiree plans as if its deaths were certain.
    """
    sizes = _sizes(pool)
    patience = strategy.discount_factor * (chances if strategy.weight_by_survival else np.sign(chances))
    weights = 1 / annuity_factors(patience, 0.0)[:-1]
    power = 1 - strategy.risk_aversion
    if abs(power) <= _LEAST_POWER:
        power = _LEAST_POWER
    table_shape = (_POOL_SHARES, _INCOME_SHARES if strategy.saving else 2)
    shape = (chances.size, sizes.size, *table_shape)
    plan = Plan(sizes, np.ones(shape), np.zeros(shape), weights, power, strategy.saving)

    # Every node of every size's table, as flat arrays.
    wealth, pooled, fixed = (np.tile(amount.ravel(), sizes.size) for amount in choices.nodes(*table_shape))
    members = np.repeat(sizes, math.prod(table_shape))
    for year in reversed(range(chances.size - 1)):
        # Next year begins with both incomes paid into liquid wealth.
        _, _, following = plan.decide(year + 1, wealth + pooled + fixed, pooled, fixed, members)
        by_size = _between_sizes(sizes, following.reshape(sizes.size, *table_shape))
        market_year = _market_year(pool, market.over(year, year + 1))
        for row, size in enumerate(sizes):
            left, chance, gain = _deaths(pool, int(size), float(chances[year]))
            deaths = choices.Deaths(by_size(left), chance, gain)
            plan.equivalent[year, row], plan.risky[year, row] = choices.invest(
                deaths, market_year, power, strategy.saving
            )
    return plan, _best_start(plan, pool, chances)


@lru_cache(maxsize=8)
def _market_year(pool: VPLA, market: Market) -> choices.MarketYear:
    (law,) = outcomes(market, 1.0)
    logs, probability = _gauss(np.log(law.growth), law.probability, _MARKET_POINTS)
    safe = 1 / float(law.discount[0])
    excess = np.exp(logs) - safe
    return choices.MarketYear(safe, excess, (safe + pool.risky_share * excess) / (1 + pool.assumed_rate), probability)


def _sizes(pool: VPLA) -> Floats:
    if not pool.is_closed:
        return np.array([float(pool.members)])
    few = min(pool.members, 6)
    count = math.ceil(math.log(pool.members / few, _SIZE_RATIO)) + 1
    return np.unique(np.round([*range(1, few), *np.geomspace(few, pool.members, count)]))


def _between_sizes(sizes: Floats, tables: Floats) -> Callable[[Floats], Floats]:
    """Cubic in the logs, since the error of a line would always be against the pool, and add up over the years."""
    if sizes.size == 1:
        return lambda wanted: np.repeat(tables, wanted.size, axis=0)
    curve = interpolate.CubicSpline(np.log(sizes), np.log(np.maximum(tables, 1e-300)))
    return lambda wanted: np.exp(curve(np.log(wanted)))


def _best_start(plan: Plan, pool: VPLA, chances: Floats) -> Start:
    grid = np.arange(101) / 100
    pooled, fixed = (axis.ravel() for axis in np.meshgrid(grid, grid, indexing="ij"))
    allowed = pooled + fixed < 1 + 1e-9 if plan.saving else np.isclose(pooled + fixed, 1)
    pooled = pooled[allowed]
    fixed = fixed[allowed]
    pooled_income = pooled / annuity_factors(chances, pool.assumed_rate)[0]
    fixed_income = fixed / annuity_factors(chances, pool.assumed_rate * (1 - pool.fixed_margin))[0]
    wealth = np.maximum(1 - pooled - fixed, 0) + (pooled_income + fixed_income)
    members = np.full(wealth.size, float(pool.members))
    consumption, risky, equivalent = plan.decide(0, wealth, pooled_income, fixed_income, members)
    best = equivalent.argmax()
    return Start(*(float(values[best]) for values in (pooled, fixed, consumption, risky, equivalent)))


def _deaths(pool: VPLA, members: int, chance: float) -> tuple[Floats, Floats, Floats]:
    """Next year's pool sizes, given that the retiree lives; their probabilities; and the mortality adjustments."""
    if not pool.is_closed or (members == 1 and pool.protect_last):
        return np.array([float(members)]), np.ones(1), np.ones(1)
    others = stats.binom(members - 1, chance)
    counts = np.arange(others.ppf(1e-12), others.isf(1e-12) + 1)
    left, probability = _gauss(1.0 + counts, others.pmf(counts), _DEATH_POINTS)
    return left, probability, chance * members / left


def _gauss(values: Floats, probability: Floats, count: int) -> tuple[Floats, Floats]:
    """The Gauss quadrature of a discrete law: `count` points with its first 2 count - 1 moments (Golub and Welsch)."""
    if np.ptp(values) < 1e-4:
        return values[:1], np.ones(1)
    if values.size <= count:
        return values, probability / probability.sum()
    basis = [np.sqrt(probability / probability.sum())]
    for _ in range(count - 1):
        following = values * basis[-1]
        for earlier in basis * 2:  # Twice, to remove what rounding leaves.
            following = following - (earlier @ following) * earlier
        basis.append(following / np.linalg.norm(following))
    points, vectors = linalg.eigh(np.array(basis) * values @ np.transpose(basis))
    return points, vectors[0] ** 2
