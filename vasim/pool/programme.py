"""The retiree's dynamic programme (MacKay 2014, 6.3).

Utility is homogeneous, so what is solved for is the level consumption that is as good as the best plan, per
unit of resources: liquid wealth plus ten years' income. That is nearly linear in the two shares that remain,
income's in resources and the pool's in income, and so interpolates well. The third state is the pool's size.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

from vasim.core.arrays import Floats
from vasim.core.jit import kernel
from vasim.markets.base import Market
from vasim.markets.outcomes import outcomes
from vasim.pool.annuity import VPLA, OptimalAllocation, annuity_factors

_YEARS_OF_INCOME = 10.0
_INCOME_SHARES = 1 - np.linspace(1, 0, 29) ** 2
_POOL_SHARES = np.linspace(0, 1, 41)
_RISKY_SHARES = np.linspace(0, 1, 11)
_SAVED = np.linspace(0, 1, 201)[:-1] ** 2


class Plan(NamedTuple):
    """Tables with shape (year, pool size, pool's share, income's share), of the state after consuming."""

    sizes: Floats
    worth: Floats
    risky: Floats
    weights: Floats
    """Shape (year,): of this year's consumption, against all that follows."""
    power: float
    saving: bool

    def decide(self, year: int, wealth: Floats, pooled: Floats, fixed: Floats, members: Floats) -> Floats:
        """Consumption, the index's share of what is saved, and what the plan is worth, for flat arrays."""
        out, saved = np.empty((3, wealth.size)), _SAVED if self.saving else _SAVED[:1]
        axes = self.sizes, _POOL_SHARES, _INCOME_SHARES
        _consume(
            self.worth[year],
            self.risky[year],
            axes,
            saved,
            self.weights[year],
            self.power,
            wealth,
            pooled,
            fixed,
            members,
            out,
        )
        return out


class Start(NamedTuple):
    """The best division of one unit of wealth, and the level consumption that it is as good as."""

    pool: float
    fixed: float
    consumption: float
    risky: float
    certainty_equivalent: float


def solve(pool: VPLA, chances: Floats, market: Market, taste: OptimalAllocation) -> tuple[Plan, Start]:
    """In an open pool the retiree plans as if its deaths were certain."""
    (law,) = outcomes(market, 1.0)
    logs, odds = _gauss(np.log(law.growth), law.probability, 7)
    growth, safe = np.exp(logs), 1 / float(law.discount[0])
    sizes = np.unique(np.round([*range(1, min(pool.members, 6)), *np.geomspace(min(pool.members, 6), pool.members, 8)]))
    sizes = sizes if pool.is_closed else sizes[-1:]
    patience = taste.discount_factor * (chances if taste.weight_by_survival else np.sign(chances))
    shape = (chances.size, sizes.size, _POOL_SHARES.size, _INCOME_SHARES.size)
    weights, power = 1 / annuity_factors(patience, 0.0)[:-1], 1 - taste.risk_aversion or 1e-6
    plan = Plan(sizes, np.ones(shape), np.zeros(shape), weights, power, taste.saving)
    members, pooled, income = (axis.ravel() for axis in np.meshgrid(sizes, _POOL_SHARES, _INCOME_SHARES, indexing="ij"))
    each_year = income / _YEARS_OF_INCOME
    for year in reversed(range(chances.size - 1)):
        following = plan.decide(
            year + 1, 1 - income + each_year, pooled * each_year, (1 - pooled) * each_year, members
        )[2].reshape(shape[1:])
        axes = sizes, _POOL_SHARES, _INCOME_SHARES
        risky_shares = _RISKY_SHARES if taste.saving else _RISKY_SHARES[:1]
        fund = (safe + pool.risky_share * (growth - safe)) / (1 + pool.assumed_rate)
        for row, size in enumerate(sizes):
            left, chance, gain = _deaths(pool, int(size), float(chances[year]))
            outlook = left, chance, gain, growth - safe, odds, fund
            _invest(following, axes, outlook, safe, risky_shares, power, plan.worth[year, row], plan.risky[year, row])
    return plan, _best_start(plan, pool, chances)


def _best_start(plan: Plan, pool: VPLA, chances: Floats) -> Start:
    grid = np.arange(101) / 100
    pooled, fixed = (axis.ravel() for axis in np.meshgrid(grid, grid, indexing="ij"))
    allowed = pooled + fixed < 1 + 1e-9 if plan.saving else np.isclose(pooled + fixed, 1)
    pooled, fixed = pooled[allowed], fixed[allowed]
    incomes = [
        share / annuity_factors(chances, rate)[0]
        for share, rate in ((pooled, pool.assumed_rate), (fixed, pool.assumed_rate * (1 - pool.fixed_margin)))
    ]
    wealth = np.maximum(1 - pooled - fixed, 0) + sum(incomes)
    found = plan.decide(0, wealth, incomes[0], incomes[1], np.full(wealth.size, float(pool.members)))
    best = found[2].argmax()
    return Start(float(pooled[best]), float(fixed[best]), *found[:, best].tolist())


def _deaths(pool: VPLA, members: int, chance: float) -> tuple[Floats, Floats, Floats]:
    """Next year's pool sizes, given that the retiree lives; their probabilities; and the mortality adjustments."""
    if not pool.is_closed or (members == 1 and pool.protect_last):
        return np.array([float(members)]), np.ones(1), np.ones(1)
    others = stats.binom(members - 1, chance)
    counts = np.arange(others.ppf(1e-12), others.isf(1e-12) + 1)
    left, odds = _gauss(1.0 + counts, others.pmf(counts), 4)
    return left, odds, chance * members / left


def _gauss(values: Floats, probability: Floats, count: int) -> tuple[Floats, Floats]:
    """The Gauss quadrature of a discrete law: `count` points with its first 2 count - 1 moments (Golub and Welsch)."""
    if np.ptp(values) < 1e-4:
        return values[:1], np.ones(1)
    if values.size <= count:
        return values, probability / probability.sum()
    basis = [np.sqrt(probability / probability.sum())]
    for _ in range(count - 1):
        following = values * basis[-1]
        for earlier in basis * 2:
            following = following - (earlier @ following) * earlier
        basis.append(following / np.linalg.norm(following))
    points, vectors = linalg.eigh(np.array(basis) * values @ np.transpose(basis))
    return points, vectors[0] ** 2


@kernel
def _read(
    table: Floats, axes: tuple[Floats, Floats, Floats], members: float, wealth: float, pooled: float, fixed: float
) -> float:
    """Interpolate a table at a state."""
    income = pooled + fixed
    point = (
        members,
        pooled / max(income, 1e-300),
        _YEARS_OF_INCOME * income / max(wealth + _YEARS_OF_INCOME * income, 1e-300),
    )
    low, high = (0, 0, 0), (0.0, 0.0, 0.0)
    for axis in range(3):
        nodes = axes[axis]
        cell = max(min(int(np.searchsorted(nodes, point[axis])) - 1, nodes.size - 2), 0)
        weight = (
            0.0
            if nodes.size == 1
            else min(max((point[axis] - nodes[cell]) / (nodes[cell + 1] - nodes[cell]), 0.0), 1.0)
        )
        low, high = (low[1], low[2], cell), (high[1], high[2], weight)
    total = 0.0
    for corner in range(8):
        a, b, c = corner & 1, corner >> 1 & 1, corner >> 2
        weight = (high[0] if a else 1 - high[0]) * (high[1] if b else 1 - high[1]) * (high[2] if c else 1 - high[2])
        if weight:
            total += weight * table[low[0] + a, low[1] + b, low[2] + c]
    return total


@kernel
def _invest(
    following: Floats,
    axes: tuple[Floats, Floats, Floats],
    outlook: tuple[Floats, Floats, Floats, Floats, Floats, Floats],
    safe: float,
    risky_shares: Floats,
    power: float,
    worth: Floats,
    risky: Floats,
) -> None:
    """The best share in the index at each state after consuming, for one size of the pool. Worth is concave in it."""
    left, chance, gain, excess, odds, fund = outlook
    for row in range(axes[1].size):
        for column in range(axes[2].size):
            saved, income = 1 - axes[2][column], axes[2][column] / _YEARS_OF_INCOME
            fixed, best = income * (1 - axes[1][row]), 0.0
            for share in risky_shares:
                total = 0.0
                for deaths in range(left.size):
                    for market in range(odds.size):
                        pooled = income * axes[1][row] * gain[deaths] * fund[market]
                        wealth = saved * (safe + share * excess[market])
                        resources = wealth + _YEARS_OF_INCOME * (pooled + fixed)
                        value = resources * _read(following, axes, left[deaths], wealth, pooled, fixed)
                        total += chance[deaths] * odds[market] * value**power
                if total ** (1 / power) <= best:
                    break
                best, risky[row, column] = total ** (1 / power), share
            worth[row, column] = best


@kernel
def _consume(
    worth: Floats,
    risky: Floats,
    axes: tuple[Floats, Floats, Floats],
    shares_saved: Floats,
    weight: float,
    power: float,
    wealth: Floats,
    pooled: Floats,
    fixed: Floats,
    members: Floats,
    out: Floats,
) -> None:
    """The best of the `shares_saved`, by bisection on the slope, since the plan's worth is concave in them."""
    for path in range(wealth.size):
        low, high, values = 0, shares_saved.size - 1, np.empty(2)
        while True:
            middle = (low + high) // 2
            for offset in range(1 + (low < high)):
                saved = wealth[path] * shares_saved[middle + offset]
                resources = saved + _YEARS_OF_INCOME * (pooled[path] + fixed[path])
                later = resources * _read(worth, axes, members[path], saved, pooled[path], fixed[path])
                future = (1 - weight) * later**power if weight < 1 else 0.0
                values[offset] = (weight * (wealth[path] - saved) ** power + future) ** (1 / power)
            if low == high:
                break
            low, high = (middle + 1, high) if values[1] > values[0] else (low, middle)
        out[0, path], out[2, path] = wealth[path] - saved, values[0]
        out[1, path] = _read(risky, axes, members[path], saved, pooled[path], fixed[path])
