"""Withdrawal dates in backward induction.

The contract's rules are applied once to every node and action, and the result serves every date and trial fee.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vasim.behaviour.preferences import Preferences
from vasim.contracts.base import Payment, State, WithdrawalContract
from vasim.core.arrays import Floats, Ints
from vasim.core.errors import GridTooLargeError
from vasim.core.jit import kernel
from vasim.pricing.layers import Layers
from vasim.pricing.problem import Problem
from vasim.pricing.stencil import Stencil, stencil

_MOST_MOVES = 12_000_000


class Moves(NamedTuple):
    """Every action worth comparing at every node, sorted by node."""

    starts: Ints
    """Shape (state + 1,): where each node's moves begin."""
    numbers: NDArray[np.int16]
    payment: Payment
    taxable: Floats
    scale: Floats
    """Of the node that the move starts from."""
    growth: Floats
    """Of the scale, by the move."""
    target: Stencil


def fractions(problem: Problem, level: int) -> int:
    """Into how many parts the holder's choice between the contract's natural actions is cut."""
    if problem.conduct.preferences is not None:
        return int(8 * 2 ** min(level, 2))
    # A fee on the benefit base can spoil the convexity that rules out actions in between.
    return 4 if problem.contract.fee.basis == "greater" else 1


class Withdrawals:
    """Takes values from just after a withdrawal date to just before it."""

    def __init__(self, problem: Problem, accounts: Floats, layers: Layers, level: int) -> None:
        assert isinstance(problem.contract, WithdrawalContract)
        self._problem, self._contract = problem, problem.contract
        self._accounts, self._layers, self._fractions = accounts, layers, fractions(problem, level)
        self._rewards: dict[tuple[int, float, int | None], Floats] = {}

    def apply(self, time: float, values: Floats, utility: Floats | None) -> tuple[Floats, NDArray[np.int16] | None]:
        """The liability before the date and the actions chosen, by regime and state. `utility` changes in place."""
        problem = self._problem
        conduct, alive, charge = problem.conduct, float(problem.survival.alive(time)), problem.charge.on(time)
        moves = self._moves(conduct.action(time) if conduct.action else None, self._contract.ratchets_at(time))
        cash = self._reward(moves, charge, None)
        if conduct.action is not None:
            return np.array([alive * cash + moves.growth * moves.target(row) for row in values]), None
        before, chosen = np.empty_like(values), np.empty(values.shape, dtype=np.int64)
        for regime, row in enumerate(values):
            if utility is None:
                _best(moves.starts, alive, cash, moves.growth, moves.target(row), before[regime], chosen[regime])
                continue
            reward, growth = self._reward(moves, charge, regime), self._reward(moves, 0.0, -1)
            best = chosen[regime]
            _best(moves.starts, alive, reward, growth, moves.target(utility[regime]), utility[regime], best)
            before[regime] = alive * cash[best] + moves.growth[best] * moves.target(row, best)
        return before, moves.numbers[chosen]

    def _reward(self, moves: Moves, charge: float, regime: int | None) -> Floats:
        """Each move's cost to the insurer, or utility in a regime; for regime -1, the growth of stored utility."""
        key = id(moves), charge, regime
        if key not in self._rewards:
            if len(self._rewards) > 12:
                self._rewards.clear()
            preferences, payment = self._problem.conduct.preferences, moves.payment
            if regime is None or preferences is None:
                self._rewards[key] = (payment.claim - charge * payment.charged) / moves.scale
            elif regime < 0:
                self._rewards[key] = moves.growth**preferences.degree
            else:
                self._rewards[key] = self._utility(preferences, moves, charge, regime)
        return self._rewards[key]

    def _utility(self, preferences: Preferences, moves: Moves, charge: float, regime: int) -> Floats:
        paid = moves.payment.amount - charge * moves.payment.charged
        consumed = paid - preferences.tax_rate * np.minimum(moves.taxable, paid)
        return np.asarray(preferences.utility(consumed, regime, self._layers.premium) / moves.scale**preferences.degree)

    def _moves(self, action: float | None, ratchet: bool) -> Moves:
        workspace = self._problem.workspace
        key = self._accounts.tobytes(), self._layers.size, action, ratchet
        if key not in workspace:
            workspace[key] = self._tabulate(action, ratchet)
        moves: Moves = workspace[key]
        return moves

    def _tabulate(self, fixed: float | None, ratchet: bool) -> Moves:
        contract, layers = self._contract, self._layers
        nodes = layers.states(self._accounts)
        count = nodes.account.size
        if fixed is None:
            choices = contract.count_choices(self._fractions)
            if count * choices > 3 * _MOST_MOVES:
                raise GridTooLargeError
            column = State(*(part[:, None] for part in nodes))
            actions, useful = contract.choice(column, np.arange(choices), self._fractions)
            node, numbers = np.nonzero(np.broadcast_to(useful, (count, choices)))
            action = np.broadcast_to(actions, (count, choices))[node, numbers]
        else:
            node, numbers, action = np.arange(count), np.zeros(count, dtype=np.int64), np.array(fixed)
        if node.size > _MOST_MOVES:
            raise GridTooLargeError
        before = State(*(part[node] for part in nodes))
        after, payment = contract.act(before, action, ratchet)
        place, scale = layers.place(after), layers.scale(before)
        # Utility can be singular at an empty account, where a cubic would overshoot.
        cubic = self._problem.conduct.preferences is None
        return Moves(
            starts=np.searchsorted(node, np.arange(count + 1)),
            numbers=numbers.astype(np.int16),
            payment=payment,
            taxable=payment.amount - (before.tax_base - after.tax_base),
            scale=scale,
            growth=place.scale / scale,
            target=stencil(self._accounts, after.account / place.scale, place, layers.size, cubic),
        )


@kernel
def _best(
    starts: Ints, alive: float, reward: Floats, growth: Floats, future: Floats, values: Floats, chosen: Ints
) -> None:
    """The best of each node's moves. A later one must win by more than rounding."""
    for node in range(values.size):
        best = starts[node]
        most = alive * reward[best] + growth[best] * future[best]
        tie = 1e-12 * (abs(most) + abs(reward[best]))
        for move in range(best + 1, starts[node + 1]):
            value = alive * reward[move] + growth[move] * future[move]
            if value > most + tie:
                most, best = value, move
        values[node], chosen[node] = most, best
