"""One year's choices in the retiree's programme: what to consume, and how to invest the rest.

A table has shape (pool's share of income, income's share of resources). The first is even from 0 to 1, and the
second is densest near 1, where liquid wealth runs out.
"""

import math
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.jit import inlined, kernel

_YEARS_OF_INCOME = 10.0
_RISKY_STEPS = 10
_GOLDEN = (math.sqrt(5) - 1) / 2
_SECTIONS = 22


class Taste(NamedTuple):
    weight: float
    """Of this year's consumption, against all that follows."""
    power: float
    saving: bool


class Means(NamedTuple):
    """What each of many retirees has."""

    wealth: Floats
    pooled: Floats
    fixed: Floats
    rows: Floats
    """The pool's size, as a fractional index of the tables."""


class MarketYear(NamedTuple):
    """The gross return of cash, and the other outcomes of a year with their `odds`."""

    safe: float
    excess: Floats
    adjustment: Floats
    odds: Floats


class Deaths(NamedTuple):
    """The outcomes of a year's deaths."""

    following: Floats
    """Next year's table of worth after each."""
    odds: Floats
    adjustment: Floats


@kernel
def nodes(rows: int, columns: int) -> Floats:
    """Liquid wealth, pooled income and fixed income at each node of a table, for a unit of resources."""
    found = np.empty((3, rows, columns))
    for row in range(rows):
        for column in range(columns):
            wealth = (1 - column / (columns - 1)) ** 2
            share = row / (rows - 1)
            income = (1 - wealth) / _YEARS_OF_INCOME
            found[:, row, column] = wealth, share * income, (1 - share) * income
    return found


@inlined
def _resources(wealth: float, pooled: float, fixed: float) -> float:
    return wealth + _YEARS_OF_INCOME * (pooled + fixed)


@inlined
def _read(tables: Floats, index: int, wealth: float, pooled: float, fixed: float) -> float:
    """Interpolate one of the tables, linearly in the two shares."""
    _, rows, columns = tables.shape
    share = pooled / max(pooled + fixed, 1e-300)
    liquid = wealth / max(_resources(wealth, pooled, fixed), 1e-300)
    row = min(int(share * (rows - 1)), rows - 2)
    cell = min(int(math.sqrt(liquid) * (columns - 1)), columns - 2)
    down = share * (rows - 1) - row
    back = (liquid * (columns - 1) ** 2 - cell**2) / (2 * cell + 1)
    column = -1 - cell
    upper = (1 - back) * tables[index, row, column] + back * tables[index, row, column - 1]
    lower = (1 - back) * tables[index, row + 1, column] + back * tables[index, row + 1, column - 1]
    return float((1 - down) * upper + down * lower)


@inlined
def _read_at_size(tables: Floats, row: float, wealth: float, pooled: float, fixed: float) -> float:
    below = int(row)
    value = _read(tables, below, wealth, pooled, fixed)
    return value + (row - below) * (_read(tables, below + 1, wealth, pooled, fixed) - value) if row > below else value


@kernel
def _invested(deaths: Deaths, year: MarketYear, power: float, state: Floats, risky: float) -> float:
    """The worth of a `state` after consuming, with the share `risky` of its wealth in the index."""
    total = 0.0
    fixed = state[2]
    for dead in range(deaths.odds.size):
        for market in range(year.odds.size):
            wealth = state[0] * (year.safe + risky * year.excess[market])
            pooled = state[1] * deaths.adjustment[dead] * year.adjustment[market]
            worth = _resources(wealth, pooled, fixed) * _read(deaths.following, dead, wealth, pooled, fixed)
            total += deaths.odds[dead] * year.odds[market] * worth**power
    return float(total ** (1 / power))


@kernel
def _best_share(deaths: Deaths, year: MarketYear, power: float, state: Floats) -> tuple[float, float]:
    """The worth and the share. Worth is concave in it, so this climbs by steps, and then tries a parabola's top."""
    tried = np.full(_RISKY_STEPS + 1, -1.0)
    last = 0
    for step in range(tried.size):
        tried[step] = _invested(deaths, year, power, state, step / _RISKY_STEPS)
        last = step
        if step > 1 and tried[step] <= tried[step - 1]:
            break
    bend = 2 * tried[last - 1] - tried[last - 2] - tried[last]
    top = (last - 1 + (tried[last] - tried[last - 2]) / (2 * bend)) / _RISKY_STEPS
    worth = _invested(deaths, year, power, state, top) if bend > 0 and 0 < top < 1 else -1.0
    return (worth, top) if worth > tried.max() else (tried.max(), int(tried.argmax()) / _RISKY_STEPS)


@kernel
def invest(deaths: Deaths, year: MarketYear, power: float, saving: bool) -> Floats:
    """The tables of worth and of the best share in the index, after consuming."""
    _, rows, columns = deaths.following.shape
    states = nodes(rows, columns)
    found = np.zeros((2, rows, columns))
    for row in range(rows):
        for column in range(columns - 1 if saving else 0):
            found[:, row, column] = _best_share(deaths, year, power, states[:, row, column])
        # With no wealth any share will do, and its neighbour's interpolates best.
        found[:, row, -1] = _invested(deaths, year, power, states[:, row, -1], 0.0), found[1, row, -2]
    return found


@kernel
def _consumed(worth: Floats, taste: Taste, means: Means, index: int, saved: float) -> float:
    """The worth of consuming all but what is `saved`."""
    weight = taste.weight
    power = taste.power
    pooled = means.pooled[index]
    fixed = means.fixed[index]
    later = _resources(saved, pooled, fixed) * _read_at_size(worth, means.rows[index], saved, pooled, fixed)
    future = (1 - weight) * later**power if weight < 1 else 0.0
    return float((weight * (means.wealth[index] - saved) ** power + future) ** (1 / power))


@kernel
def _best_saving(worth: Floats, taste: Taste, means: Means, index: int) -> float:
    """By golden section, since worth is concave in it. The step turns round wherever a trial is no better."""
    saved = (1 - _GOLDEN) * means.wealth[index]
    step = _GOLDEN**3 * means.wealth[index]
    most = _consumed(worth, taste, means, index, saved)
    for _ in range(_SECTIONS):
        value = _consumed(worth, taste, means, index, saved + step)
        if value > most:
            saved = saved + step
            most = value
            step *= _GOLDEN
        else:
            step *= -_GOLDEN
    return float(saved) if most > _consumed(worth, taste, means, index, 0.0) else 0.0


@kernel
def consume(worth: Floats, risky: Floats, taste: Taste, means: Means) -> Floats:
    """The best consumption, the index's share of the rest, and their worth."""
    found = np.empty((3, means.wealth.size))
    for index in range(means.wealth.size):
        saved = _best_saving(worth, taste, means, index) if taste.saving else 0.0
        share = _read_at_size(risky, means.rows[index], saved, means.pooled[index], means.fixed[index])
        found[:, index] = means.wealth[index] - saved, share, _consumed(worth, taste, means, index, saved)
    return found
