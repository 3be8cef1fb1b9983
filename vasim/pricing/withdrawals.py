"""Withdrawal dates in backward induction.

The contract's rules are applied once to every node and action, and the result serves every date and trial fee.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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


class Rewards(NamedTuple):
    """What each move brings under one surrender charge."""

    cost: Floats
    """To the insurer."""
    utility: list[Floats]
    """By regime, for a holder with preferences."""
    growth: Floats
    """The factor on that holder's future utility."""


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
        self._tabulated: dict[tuple[float | None, bool], Moves]
        self._tabulated = problem.workspace.setdefault((accounts.tobytes(), layers.size), {})
        self._rewards: dict[tuple[int, float], Rewards] = {}

    def apply(self, time: float, values: Floats, utility: Floats | None) -> tuple[Floats, NDArray[np.int16] | None]:
        """The liability before the date and the actions chosen, by regime and state. `utility` changes in place."""
        problem = self._problem
        action, alive = problem.conduct.action, problem.survival.on(time)
        moves = self._moves(action(time) if action else None, self._contract.ratchets_at(time))
        rewards, before = self._rewards_of(moves, problem.charge.on(time)), np.empty_like(values)
        chosen = np.empty(values.shape, dtype=np.int64)
        for regime in range(len(values)):
            row, best = values[regime], chosen[regime]
            if utility is None:
                _best(moves.starts, alive, rewards.cost, moves.growth, moves.target(row), before[regime], best)
            else:
                future = moves.target(utility[regime])
                _best(moves.starts, alive, rewards.utility[regime], rewards.growth, future, utility[regime], best)
                before[regime] = alive * rewards.cost[best] + moves.growth[best] * moves.target(row, best)
        return before, None if action else moves.numbers[chosen]

    def _rewards_of(self, moves: Moves, charge: float) -> Rewards:
        if (key := (id(moves), charge)) not in self._rewards:
            if len(self._rewards) > 3:
                self._rewards.clear()
            payment, wants = moves.payment, self._problem.conduct.preferences
            rewards = Rewards((payment.claim - charge * payment.charged) / moves.scale, [], moves.growth)
            if wants is not None:
                paid = payment.amount - charge * payment.charged
                consumed, unit = paid - wants.tax_rate * np.minimum(moves.taxable, paid), moves.scale**wants.degree
                regimes = range(wants.market.initial_law().size)
                utility = [wants.utility(consumed, regime, self._layers.premium) / unit for regime in regimes]
                rewards = Rewards(rewards.cost, utility, moves.growth**wants.degree)
            self._rewards[key] = rewards
        return self._rewards[key]

    def _moves(self, action: float | None, ratchet: bool) -> Moves:
        if (action, ratchet) not in self._tabulated:
            self._tabulated[action, ratchet] = self._tabulate(action, ratchet)
        return self._tabulated[action, ratchet]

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
