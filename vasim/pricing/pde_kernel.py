"""Finite differences for one implicit march, with an optional obstacle or absorbing threshold.

With x the account and tau the time to go, the liability u solves

    du/dtau = variance x^2 u'' / 2 + growth x u' - rate u - fee x.

Time steps are Alexander's (1977) two-stage diagonally implicit Runge-Kutta method. It is second order and
L-stable, so that a kink is damped where Crank-Nicolson would ring.
"""

import math
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Bools, Floats
from vasim.core.jit import kernel

FIRST_STAGE = 1 - math.sqrt(0.5)
"""How far through a step the first stage lies."""

_TIE = 1e-11
"""Gains from surrender below this share of the account are rounding."""


class Equation(NamedTuple):
    """The coefficients above; arrays have shape (node,)."""

    accounts: Floats
    growth: Floats
    fee: Floats
    variance: float
    rate: float


class Stopping(NamedTuple):
    """Surrender at any moment; arrays have shape (step, stage)."""

    charge: Floats
    threshold: Floats
    """Accounts from which the holder leaves; inf for none."""
    optimal: bool


@kernel
def _couplings(equation: Equation, node: int, gap_above: float) -> tuple[float, float]:
    """The weights of a node's neighbours: central differences, or upwind where those would be negative."""
    account = equation.accounts[node]
    gap_below = account - equation.accounts[node - 1]
    drift = equation.growth[node] * account
    diffusion = max(equation.variance * account * account, drift * gap_above, -drift * gap_below)
    width = gap_below + gap_above
    return (
        (diffusion - drift * gap_above) / (gap_below * width),
        (diffusion + drift * gap_below) / (gap_above * width),
    )


@kernel
def _operator(equation: Equation) -> Floats:
    """Rows of (weight below, weight above, decay). The first node is an empty account; at the last, u = x u'."""
    accounts = equation.accounts
    rows = np.zeros((accounts.size, 3))
    rows[:, 2] = equation.rate
    rows[-1, 2] -= equation.growth[-1]
    for node in range(1, accounts.size - 1):
        rows[node, 0], rows[node, 1] = _couplings(equation, node, accounts[node + 1] - accounts[node])
    return rows


@kernel
def _solve(rows: Floats, length: float, right: Floats, fixed: Bools, floor: Floats, out: Floats) -> None:
    """Solve (1 - length A) out = right by the Thomas algorithm, with out = floor at the `fixed` nodes."""
    ratios = np.empty(right.size)
    ratio = value = 0.0
    for node in range(right.size):
        if fixed[node]:
            ratio, value = 0.0, floor[node]
        else:
            below, above = length * rows[node, 0], length * rows[node, 1]
            pivot = 1 / (1 + below + above + length * rows[node, 2] - below * ratio)
            ratio, value = above * pivot, (right[node] + below * value) * pivot
        ratios[node], out[node] = ratio, value
    for node in range(right.size - 2, -1, -1):
        value = out[node] + ratios[node] * value
        out[node] = value


@kernel
def _solve_obstacle(
    rows: Floats, length: float, right: Floats, fixed: Bools, floor: Floats, accounts: Floats, out: Floats
) -> None:
    """Solve with out >= floor by policy iteration from `fixed`, which assumes no shape for the region."""
    last = right.size - 1
    for _ in range(2 * right.size):
        _solve(rows, length, right, fixed, floor, out)
        settled = True
        for node in range(1, right.size):
            value, tie = out[node], _TIE * accounts[node]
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
    out[:] = np.nan  # The caller refuses what is not finite.


@kernel
def _solve_absorbed(
    equation: Equation,
    rows: Floats,
    length: float,
    right: Floats,
    threshold: float,
    charge: float,
    out: Floats,
) -> None:
    """Solve below `threshold`, which need not be a node: the last free node takes it as its neighbour."""
    accounts = equation.accounts
    fixed = accounts >= threshold
    floor = -charge * accounts
    node = int(np.searchsorted(accounts, threshold)) - 1
    if not 0 < node < accounts.size - 1:
        _solve(rows, length, right, fixed, floor, out)
        return
    regular = rows[node].copy()
    rows[node, 0], rows[node, 1] = _couplings(equation, node, threshold - accounts[node])
    floor[node + 1] = -charge * threshold
    _solve(rows, length, right, fixed, floor, out)
    out[node + 1] = -charge * accounts[node + 1]
    rows[node] = regular


@kernel
def march(equation: Equation, lengths: Floats, stopping: Stopping, values: Floats, leaves: Bools) -> None:
    """Step `values` back through steps of the given `lengths`, in place.

    `leaves` marks the nodes where an optimal holder surrenders; on entry it is the first guess.
    """
    accounts = equation.accounts
    rows = _operator(equation)
    income = equation.fee * accounts
    staged, right = np.empty_like(values), np.empty_like(values)
    for step in range(lengths.size):
        length = FIRST_STAGE * lengths[step]
        staged[:] = values
        for stage in range(2):
            for node in range(values.size):
                change = (staged[node] - values[node]) * (1 / FIRST_STAGE - 1)
                right[node] = values[node] + change - length * income[node]
            charge, threshold = stopping.charge[step, stage], stopping.threshold[step, stage]
            if stopping.optimal:
                _solve_obstacle(rows, length, right, leaves, -charge * accounts, accounts, staged)
            else:
                _solve_absorbed(equation, rows, length, right, threshold, charge, staged)
        values[:] = staged
