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
from vasim.pricing.dates import Withdrawal
from vasim.pricing.layers import Layers
from vasim.pricing.problem import Problem
from vasim.pricing.stencil import Stencil, interpolate, stencil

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
    """What each move brings under one surrender charge, with shape (regime or 1, move)."""

    cost: Floats
    """To the insurer."""
    utility: Floats
    """To the holder, who without preferences wants that cost."""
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

    def __init__(self, problem: Problem, accounts: Floats, layers: Layers, states: State, level: int) -> None:
        assert isinstance(problem.contract, WithdrawalContract)
        self._problem, self.contract = problem, problem.contract
        self._accounts, self._layers, self._states = accounts, layers, states
        self._fractions = fractions(problem, level)
        self._tabulated: dict[tuple[float | None, bool], Moves]
        self._tabulated = problem.workspace.setdefault((accounts.tobytes(), layers.size), {})
        self._rewards: dict[tuple[int, float], Rewards] = {}

    def apply(
        self, date: Withdrawal, values: Floats, utility: Floats | None
    ) -> tuple[Floats, NDArray[np.int16] | None]:
        """The liability before the date and the actions chosen, by regime and state. `utility` changes in place."""
        moves, alive = self._moves(date.action, date.ratchet), date.alive
        rewards, before = self._rewards_of(moves, date.charge), np.empty(values.shape)
        chosen = np.empty(values.shape, dtype=np.int64)
        if utility is None:
            _best(moves.starts, moves.target, alive, rewards.cost, moves.growth, values, before, chosen)
        else:
            _best(moves.starts, moves.target, alive, rewards.utility, rewards.growth, utility.copy(), utility, chosen)
            for regime, best in enumerate(chosen):
                before[regime] = alive * rewards.cost[0, best] + moves.growth[best] * moves.target(values[regime], best)
        return before, moves.numbers[chosen] if date.action is None else None

    def _rewards_of(self, moves: Moves, charge: float) -> Rewards:
        if (key := (id(moves), charge)) not in self._rewards:
            if len(self._rewards) > 3:
                self._rewards.clear()
            payment, wants = moves.payment, self._problem.conduct.preferences
            cost = ((payment.claim - charge * payment.charged) / moves.scale)[None]
            rewards = Rewards(cost, cost, moves.growth)
            if wants is not None:
                paid = payment.amount - charge * payment.charged
                consumed, unit = paid - wants.tax_rate * np.minimum(moves.taxable, paid), moves.scale**wants.degree
                regimes = range(wants.market.initial_law().size)
                utility = [wants.utility(consumed, regime, self._layers.premium) / unit for regime in regimes]
                rewards = Rewards(cost, np.array(utility), moves.growth**wants.degree)
            self._rewards[key] = rewards
        return self._rewards[key]

    def _moves(self, action: float | None, ratchet: bool) -> Moves:
        if (action, ratchet) not in self._tabulated:
            self._tabulated[action, ratchet] = self._tabulate(action, ratchet)
        return self._tabulated[action, ratchet]

    def _tabulate(self, fixed: float | None, ratchet: bool) -> Moves:
        contract, layers = self.contract, self._layers
        if fixed is None:
            before, action, starts, numbers = self._choices(self._states)
        else:
            before, count = self._states, self._states.account.size
            action, starts, numbers = np.array(fixed), np.arange(count + 1), np.zeros(count, dtype=np.int16)
        after, payment = contract.act(before, action, ratchet)
        place, scale = layers.place(after), layers.scale(before)
        # Utility can be singular at an empty account, where a cubic would overshoot.
        cubic = self._problem.conduct.preferences is None
        return Moves(
            starts=starts,
            numbers=numbers,
            payment=payment,
            taxable=payment.amount - (before.tax_base - after.tax_base),
            scale=scale,
            growth=place.scale / scale,
            target=stencil(self._accounts, after.account / place.scale, place, layers.size, cubic),
        )

    def _choices(self, nodes: State) -> tuple[State, Floats, Ints, NDArray[np.int16]]:
        """The state and action of every move worth comparing, then `starts` and `numbers` as in `Moves`."""
        shape = count, choices = nodes.account.size, self.contract.count_choices(self._fractions)
        if count * choices > 3 * _MOST_MOVES:
            raise GridTooLargeError
        column = State(*(part[:, None] for part in nodes))
        actions, useful = self.contract.choice(column, np.arange(choices), self._fractions)
        node, numbers = np.nonzero(np.broadcast_to(useful, shape))
        if node.size > _MOST_MOVES:
            raise GridTooLargeError
        before, action = State(*(part[node] for part in nodes)), np.broadcast_to(actions, shape)[node, numbers]
        return before, action, np.searchsorted(node, np.arange(count + 1)), numbers.astype(np.int16)


@kernel
def _best(
    starts: Ints,
    target: Stencil,
    alive: float,
    rewards: Floats,
    growth: Floats,
    after: Floats,
    out: Floats,
    chosen: Ints,
) -> None:
    """The best of each node's moves, in each regime. A later one must win by more than rounding."""
    for regime in range(len(after)):
        reward, future = rewards[regime % len(rewards)], after[regime]
        for node in range(future.size):
            best = starts[node]
            most = alive * reward[best] + growth[best] * interpolate(target, future, best)
            tie = 1e-12 * (abs(most) + abs(reward[best]))
            for move in range(best + 1, starts[node + 1]):
                value = alive * reward[move] + growth[move] * interpolate(target, future, move)
                if value > most + tie:
                    most, best = value, move
            out[regime, node], chosen[regime, node] = most, best
