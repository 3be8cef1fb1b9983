"""One year's choices in the retiree's programme: what to consume, and how to invest the rest.

A table has shape (pool's share of income, income's share of resources). The first is even from 0 to 1, and the
second is densest near 1, where liquid wealth runs out. An `equivalent` is a certainty equivalent: the level
consumption that is as good as a plan. In a table it is for a unit of resources.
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


class Preferences(NamedTuple):
    weight: float
    """Of this year's consumption, against all that follows."""
    power: float
    saving: bool


class Retirees(NamedTuple):
    """What each of many retirees has."""

    wealth: Floats
    pooled: Floats
    fixed: Floats
    rows: Floats
    """The pool's size, as a fractional index of the tables."""


class MarketYear(NamedTuple):
    """The gross return of cash, and the other outcomes of a year with their `probability`."""

    safe: float
    excess: Floats
    """The index's return above that of cash."""
    adjustment: Floats
    """The factor on the pool's payments."""
    probability: Floats


class Deaths(NamedTuple):
    """The outcomes of a year's deaths."""

    following: Floats
    """Next year's table of equivalents after each."""
    probability: Floats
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
    """Interpolate one of the tables, linearly in the two shares.

    Liquid wealth's share is the square of a whole number of steps from the last column, so its root finds the cell.
    """
    _, rows, columns = tables.shape
    share = pooled / max(pooled + fixed, 1e-300)
    liquid = wealth / max(_resources(wealth, pooled, fixed), 1e-300)
    row = min(int(share * (rows - 1)), rows - 2)
    cell = min(int(math.sqrt(liquid) * (columns - 1)), columns - 2)
    # How far the state lies towards the next row, and towards the column before.
    down = share * (rows - 1) - row
    back = (liquid * (columns - 1) ** 2 - cell**2) / ((cell + 1) ** 2 - cell**2)
    column = -1 - cell
    upper = (1 - back) * tables[index, row, column] + back * tables[index, row, column - 1]
    lower = (1 - back) * tables[index, row + 1, column] + back * tables[index, row + 1, column - 1]
    return float((1 - down) * upper + down * lower)


@inlined
def _read_at_size(tables: Floats, row: float, wealth: float, pooled: float, fixed: float) -> float:
    """Between the tables of two sizes of the pool."""
    below = int(row)
    value = _read(tables, below, wealth, pooled, fixed)
    if row == below:
        return value
    return value + (row - below) * (_read(tables, below + 1, wealth, pooled, fixed) - value)


@kernel
def _invested(deaths: Deaths, year: MarketYear, power: float, state: Floats, risky: float) -> float:
    """E[(next year's equivalent)^power]^(1 / power), with the share `risky` of the saved wealth in the index."""
    saved, pooled_now, fixed = state
    total = 0.0
    for dead in range(deaths.probability.size):
        for market in range(year.probability.size):
            wealth = saved * (year.safe + risky * year.excess[market])
            pooled = pooled_now * deaths.adjustment[dead] * year.adjustment[market]
            equivalent = _resources(wealth, pooled, fixed) * _read(deaths.following, dead, wealth, pooled, fixed)
            total += deaths.probability[dead] * year.probability[market] * equivalent**power
    return float(total ** (1 / power))


@kernel
def _best_share(deaths: Deaths, year: MarketYear, power: float, state: Floats) -> tuple[float, float]:
    """The equivalent and the share. It is concave in the share, so climb by steps, then try a parabola's top."""
    tried = np.full(_RISKY_STEPS + 1, -1.0)
    last = 0
    for step in range(tried.size):
        tried[step] = _invested(deaths, year, power, state, step / _RISKY_STEPS)
        last = step
        if step > 1 and tried[step] <= tried[step - 1]:
            break
    bend = 2 * tried[last - 1] - tried[last - 2] - tried[last]
    top = (last - 1 + (tried[last] - tried[last - 2]) / (2 * bend)) / _RISKY_STEPS
    equivalent = _invested(deaths, year, power, state, top) if bend > 0 and 0 < top < 1 else -1.0
    if equivalent > tried.max():
        return equivalent, top
    return tried.max(), int(tried.argmax()) / _RISKY_STEPS


@kernel
def invest(deaths: Deaths, year: MarketYear, power: float, saving: bool) -> Floats:
    """The equivalent and the best share in the index, after consuming: shape (2, row, column)."""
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
def _consumed(equivalent: Floats, preferences: Preferences, retirees: Retirees, index: int, saved: float) -> float:
    """(weight x consumption^power + (1 - weight) x later^power)^(1 / power), consuming all but what is `saved`."""
    weight = preferences.weight
    power = preferences.power
    pooled = retirees.pooled[index]
    fixed = retirees.fixed[index]
    later = _resources(saved, pooled, fixed) * _read_at_size(equivalent, retirees.rows[index], saved, pooled, fixed)
    future = (1 - weight) * later**power if weight < 1 else 0.0
    return float((weight * (retirees.wealth[index] - saved) ** power + future) ** (1 / power))


@kernel
def _best_saving(equivalent: Floats, preferences: Preferences, retirees: Retirees, index: int) -> float:
    """By golden section, since the equivalent is concave in it. The step turns round wherever a trial is no better."""
    saved = (1 - _GOLDEN) * retirees.wealth[index]
    step = _GOLDEN**3 * retirees.wealth[index]
    most = _consumed(equivalent, preferences, retirees, index, saved)
    for _ in range(_SECTIONS):
        value = _consumed(equivalent, preferences, retirees, index, saved + step)
        if value > most:
            saved = saved + step
            most = value
            step *= _GOLDEN
        else:
            step *= -_GOLDEN
    return float(saved) if most > _consumed(equivalent, preferences, retirees, index, 0.0) else 0.0


@kernel
def consume(equivalent: Floats, risky: Floats, preferences: Preferences, retirees: Retirees) -> Floats:
    """The best consumption, the index's share of the rest, and their equivalent: shape (3, retiree).

    `equivalent` and `risky` are this year's tables, with shape (pool size, row, column).
    """
    found = np.empty((3, retirees.wealth.size))
    for index in range(retirees.wealth.size):
        saved = _best_saving(equivalent, preferences, retirees, index) if preferences.saving else 0.0
        share = _read_at_size(risky, retirees.rows[index], saved, retirees.pooled[index], retirees.fixed[index])
        found[:, index] = (
            retirees.wealth[index] - saved,
            share,
            _consumed(equivalent, preferences, retirees, index, saved),
        )
    return found
