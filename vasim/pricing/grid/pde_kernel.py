"""Finite differences for one implicit march, with an optional obstacle or absorbing threshold.

With x the account and tau the time to go, the values u in each regime solve

    du/dtau = variance x^2 u'' / 2 + drift(x) u' - discount u + switches - alive fee(x) + dying on_death(x).

Time steps are the two-stage scheme of Ascher, Ruuth and Spiteri (1997), which takes the switches of regime
explicitly. It is second order and L-stable, so that a kink is damped where Crank-Nicolson would ring.
"""

import math
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Bools, Floats, Ints
from vasim.core.jit import helper, kernel

FIRST_STAGE = 1 - math.sqrt(0.5)
"""How far through a step the first stage lies."""

_TIE = 1e-11
"""Gains from surrender below this share of the account are rounding."""


class Equation(NamedTuple):
    """The coefficients above."""

    accounts: Floats
    variance: Floats
    """Shape (regime,)."""
    drift: Floats
    """Shape (regime, node)."""
    rows: Floats
    """Shape (regime, node, 3), from `operator`."""
    fee: Floats
    """Shape (state,)."""


class Switches(NamedTuple):
    """Transition rates and jumps by (from, to), and for each node the two between which a jump lands."""

    rates: Floats
    jumps: Floats
    nodes: Ints
    weights: Floats


class Stages(NamedTuple):
    """What varies in time; arrays have shape (step, stage)."""

    lengths: Floats
    """Shape (step,)."""
    alive: Floats
    on_death: Floats
    """Shape (step * 2, regime, state), of which the first two may be 1; or empty."""
    charge: Floats
    threshold: Floats
    """Accounts from which the holder leaves; inf for none."""
    optimal: bool


@helper
def _couplings(accounts: Floats, variance: float, drift: float, node: int, gap_above: float) -> tuple[float, float]:
    """The weights of a node's neighbours: central differences, or upwind where those would be negative."""
    account = accounts[node]
    gap_below = account - accounts[node - 1]
    diffusion = max(variance * account * account, drift * gap_above, -drift * gap_below)
    width = gap_below + gap_above
    return (
        (diffusion - drift * gap_above) / (gap_below * width),
        (diffusion + drift * gap_below) / (gap_above * width),
    )


@kernel
def operator(accounts: Floats, variance: float, drift: Floats, discount: float, degree: float) -> Floats:
    """Rows of (weight below, weight above, decay). At the last node values are taken to grow as x^degree."""
    rows = np.zeros((accounts.size, 3))
    for node in range(accounts.size):
        rows[node, 2] = discount
    rows[0, 1] = max(drift[0], 0.0) / accounts[1]
    rows[-1, 2] -= degree * (drift[-1] / accounts[-1] + variance * (degree - 1) / 2)
    for node in range(1, accounts.size - 1):
        gap = accounts[node + 1] - accounts[node]
        rows[node, 0], rows[node, 1] = _couplings(accounts, variance, drift[node], node, gap)
    return rows


@helper
def _solve(rows: Floats, length: float, right: Floats, fixed: Bools, floor: Floats, out: Floats) -> None:
    """Solve (1 - length A) out = right by the Thomas algorithm, with out = floor at the `fixed` nodes.

    A is the operator with these `rows`. The other arrays have shape (node,).
    """
    ratios = np.empty(right.size)
    ratio = value = 0.0
    for node in range(right.size):
        if fixed[node]:
            ratio = 0.0
            value = floor[node]
        else:
            below = length * rows[node, 0]
            above = length * rows[node, 1]
            pivot = 1 / (1 + below + above + length * rows[node, 2] - below * ratio)
            ratio = above * pivot
            value = (right[node] + below * value) * pivot
        ratios[node] = ratio
        out[node] = value
    for node in range(right.size - 2, -1, -1):
        value = out[node] + ratios[node] * value
        out[node] = value


@kernel
def solve_columns(rows: Floats, length: float, right: Floats, out: Floats) -> None:
    """The same without fixed nodes, for arrays of shape (node, column): a column for each node of the guarantees."""
    ratios = np.empty(len(rows))
    ratio = 0.0
    for node in range(len(rows)):
        below = length * rows[node, 0]
        above = length * rows[node, 1]
        pivot = 1 / (1 + below + above + length * rows[node, 2] - below * ratio)
        ratios[node] = ratio = above * pivot
        given = right[node]
        result = out[node]
        lower = out[node - 1] if node else right[0]
        for column in range(result.size):
            result[column] = (given[column] + below * lower[column]) * pivot
    for node in range(len(rows) - 2, -1, -1):
        result = out[node]
        upper = out[node + 1]
        ratio = ratios[node]
        for column in range(result.size):
            result[column] += ratio * upper[column]


@helper
def _solve_obstacle(
    rows: Floats, length: float, right: Floats, fixed: Bools, floor: Floats, accounts: Floats, out: Floats
) -> None:
    """Solve with out >= floor by policy iteration from `fixed`, which assumes no shape for the region."""
    last = right.size - 1
    for _ in range(2 * right.size):
        _solve(rows, length, right, fixed, floor, out)
        settled = True
        for node in range(1, right.size):
            value = out[node]
            tie = _TIE * accounts[node]
            if fixed[node]:
                flow = rows[node, 0] * (out[node - 1] - value) - rows[node, 2] * value
                flow += rows[node, 1] * (out[min(node + 1, last)] - value)
                wrong = value - length * flow - right[node] <= tie
            else:
                wrong = value < floor[node] - 4 * tie
            if wrong:
                fixed[node] = not fixed[node]
                settled = False
        if settled:
            return
    for node in range(out.size):
        out[node] = np.nan  # The caller refuses what is not finite.


@helper
def _solve_absorbed(
    equation: Equation,
    regime: int,
    length: float,
    right: Floats,
    threshold: float,
    charge: float,
    floor: Floats,
    out: Floats,
) -> None:
    """Solve below `threshold`, which need not be a node: the last free node takes it as its neighbour.

    `floor` is -charge x the accounts, and is written on.
    """
    accounts = equation.accounts
    rows = equation.rows[regime]
    fixed = np.empty(accounts.size, dtype=np.bool_)
    node = -1
    for each in range(accounts.size):
        fixed[each] = accounts[each] >= threshold
        node = node if fixed[each] else each
    if not 0 < node < accounts.size - 1:
        _solve(rows, length, right, fixed, floor, out)
        return
    regular = rows[node, 0], rows[node, 1]
    variance = equation.variance[regime]
    drift = equation.drift[regime, node]
    rows[node, 0], rows[node, 1] = _couplings(accounts, variance, drift, node, threshold - accounts[node])
    floor[node + 1] = -charge * threshold
    _solve(rows, length, right, fixed, floor, out)
    out[node + 1] = -charge * accounts[node + 1]
    rows[node, 0], rows[node, 1] = regular


@helper
def _add_switches(switches: Switches, regime: int, length: float, values: Floats, out: Floats) -> None:
    """Add `length` times the rate at which leaving `regime` changes the values."""
    own = values[regime]
    count = switches.nodes.shape[2]
    columns = own.size // count
    for target in range(len(values)):
        rate = length * switches.rates[regime, target]
        other = values[target]
        if rate == 0:
            continue
        if switches.jumps[regime, target] == 1:
            for state in range(own.size):
                out[state] += rate * (other[state] - own[state])
            continue
        for node in range(count):
            lower = switches.nodes[regime, target, node] * columns
            below = switches.weights[regime, target, node, 0]
            above = switches.weights[regime, target, node, 1]
            for column in range(columns):
                state = node * columns + column
                out[state] += rate * (
                    below * other[lower + column] + above * other[lower + columns + column] - own[state]
                )


@kernel
def march(
    equation: Equation,
    switches: Switches | None,
    stages: Stages,
    dying: float,
    values: Floats,
    leaves: Bools,
    columns: int | None,
) -> None:
    """Step `values`, of shape (regime, state), back through the stages, in place.

    `leaves` marks the nodes where an optimal holder surrenders; on entry it is the first guess. `switches` are None for
    a single regime, and `columns` for a single node of the guarantees, so that no code is compiled for them.
    """
    accounts = equation.accounts
    on_death = stages.on_death
    regimes = len(values)
    floor = np.empty(accounts.size)
    staged = np.empty_like(values)
    stepped = np.empty_like(values)
    right = np.empty(values.shape[1])
    for step in range(stages.lengths.size):
        whole = stages.lengths[step]
        length = FIRST_STAGE * whole
        for stage in range(2):
            # Each stage solves (1 - length A) result = right. The second starts from beyond what the first reached.
            latest = staged if stage else values
            result = stepped if stage else staged
            paying = length * stages.alive[step, stage]
            for regime in range(regimes):
                old = values[regime]
                new = latest[regime]
                for state in range(right.size):
                    extrapolated = old[state] + (new[state] - old[state]) * (1 / FIRST_STAGE - 1)
                    right[state] = extrapolated - paying * equation.fee[state]
                if on_death.size:
                    paid = on_death[min(2 * step + stage, len(on_death) - 1), min(regime, on_death.shape[1] - 1)]
                    for state in range(right.size):
                        right[state] += length * dying * paid[state]
                if switches is not None:
                    of_staged = whole / (2 * FIRST_STAGE) if stage else 0.0
                    _add_switches(switches, regime, length - of_staged, values, right)
                    if stage:
                        _add_switches(switches, regime, of_staged, staged, right)

                rows = equation.rows[regime]
                charge = stages.charge[step, stage]
                out = result[regime]
                if columns is not None:
                    solve_columns(rows, length, right.reshape(-1, columns), out.reshape(-1, columns))
                    continue
                for node in range(accounts.size):
                    floor[node] = -charge * accounts[node]
                if stages.optimal:
                    _solve_obstacle(rows, length, right, leaves[regime], floor, accounts, out)
                else:
                    _solve_absorbed(equation, regime, length, right, stages.threshold[step, stage], charge, floor, out)
        for regime in range(regimes):
            for state in range(right.size):
                values[regime, state] = stepped[regime, state]
