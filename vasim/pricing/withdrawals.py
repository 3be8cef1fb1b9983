"""Withdrawal dates in backward induction.

The contract's rules are applied once to every node and action, and the result serves every date and trial fee.
Where those are too many, only the usual actions are kept, and each date adds a shortlist of the others.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vasim.contracts.base import Payment, State, WithdrawalContract
from vasim.contracts.gmwb import GMWB
from vasim.core.arrays import Floats, Ints
from vasim.core.errors import GridTooLargeError
from vasim.core.jit import kernel
from vasim.pricing.dates import Withdrawal
from vasim.pricing.layers import Layers
from vasim.pricing.problem import Problem
from vasim.pricing.shortlist import Shortlist
from vasim.pricing.stencil import Stencil, interpolate, stencil

_MOST_MOVES = 12_000_000
_TIE = 1e-12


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


class _Actions(NamedTuple):
    """The state and action of each move, then `starts` and `numbers` as in `Moves`."""

    before: State
    action: Floats
    starts: Ints
    numbers: NDArray[np.int16]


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
        self._shortlist, contract = None, self.contract
        if problem.conduct.action is None and isinstance(contract, GMWB) and self._is_crowded(contract):
            self._shortlist = Shortlist(contract, accounts, layers, states)

    def _is_crowded(self, contract: GMWB) -> bool:
        """A little over half of all choices are open in a state."""
        return self._states.account.size * contract.count_choices(self._fractions) > 1.8 * _MOST_MOVES

    def apply(
        self, date: Withdrawal, values: Floats, utility: Floats | None
    ) -> tuple[Floats, NDArray[np.int16] | None]:
        """The liability before the date and the actions chosen, by regime and state. `utility` changes in place."""
        moves = self._moves(date.action, date.ratchet)
        before, chosen = self._choose(moves, self._rewards_of(moves, date.charge), date.alive, values, utility)
        if date.action is not None:
            return before, None
        numbers = moves.numbers[chosen]
        if self._shortlist:
            moves = self._tabulate(self._choices(self._shortlist.numbers(date, values), every=True), date.ratchet)
            other, chosen = self._choose(moves, self._reward(moves, date.charge), date.alive, values, None)
            better = other > before + _TIE * (np.abs(before) + self._states.account + self._layers.premium)
            before, numbers = np.where(better, other, before), np.where(better, moves.numbers[chosen], numbers)
        return before, numbers

    def _choose(
        self, moves: Moves, rewards: Rewards, alive: float, values: Floats, utility: Floats | None
    ) -> tuple[Floats, Ints]:
        before = np.empty(values.shape)
        chosen = np.empty(values.shape, dtype=np.int64)
        if utility is None:
            _best(moves.starts, moves.target, alive, rewards.cost, moves.growth, values, before, chosen)
        else:
            _best(moves.starts, moves.target, alive, rewards.utility, rewards.growth, utility.copy(), utility, chosen)
            for regime, best in enumerate(chosen):
                before[regime] = alive * rewards.cost[0, best] + moves.growth[best] * moves.target(values[regime], best)
        return before, chosen

    def _rewards_of(self, moves: Moves, charge: float) -> Rewards:
        if (key := (id(moves), charge)) not in self._rewards:
            if len(self._rewards) > 3:
                self._rewards.clear()
            self._rewards[key] = self._reward(moves, charge)
        return self._rewards[key]

    def _reward(self, moves: Moves, charge: float) -> Rewards:
        payment, wants = moves.payment, self._problem.conduct.preferences
        cost = ((payment.claim - charge * payment.charged) / moves.scale)[None]
        if wants is None:
            return Rewards(cost, cost, moves.growth)
        paid = payment.amount - charge * payment.charged
        consumed, unit = paid - wants.tax_rate * np.minimum(moves.taxable, paid), moves.scale**wants.degree
        regimes = range(wants.market.initial_law().size)
        utility = [wants.utility(consumed, regime, self._layers.premium) / unit for regime in regimes]
        return Rewards(cost, np.array(utility), moves.growth**wants.degree)

    def _moves(self, action: float | None, ratchet: bool) -> Moves:
        if (action, ratchet) not in self._tabulated:
            self._tabulated[action, ratchet] = self._tabulate(self._standing(action), ratchet)
        return self._tabulated[action, ratchet]

    def _standing(self, fixed: float | None) -> _Actions:
        """Those that are compared on every date."""
        contract, count = self.contract, self._states.account.size
        if fixed is not None:
            return _Actions(self._states, np.array(fixed), np.arange(count + 1), np.zeros(count, dtype=np.int16))
        if self._shortlist and isinstance(contract, GMWB):
            return self._choices(contract.usual_choices(self._states))
        return self._choices(np.arange(contract.count_choices(self._fractions))[None])

    def _tabulate(self, actions: _Actions, ratchet: bool) -> Moves:
        contract, layers = self.contract, self._layers
        before, action, starts, numbers = actions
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

    def _choices(self, numbers: Ints, every: bool = False) -> _Actions:
        """Of `numbers` with shape (state or 1, choice), those worth comparing, or `every` one; each only once."""
        nodes, numbers = self._states, np.sort(numbers)
        shape = count, choices = nodes.account.size, numbers.shape[1]
        if count * choices > 3 * _MOST_MOVES:
            raise GridTooLargeError
        column = State(*(part[:, None] for part in nodes))
        actions, useful = self.contract.choice(column, numbers, self._fractions)
        node, kept = np.nonzero(np.broadcast_to((useful | every) & (np.diff(numbers, prepend=-1) > 0), shape))
        if node.size > _MOST_MOVES:
            raise GridTooLargeError
        action, number = np.broadcast_to(actions, shape)[node, kept], np.broadcast_to(numbers, shape)[node, kept]
        starts = np.searchsorted(node, np.arange(count + 1))
        return _Actions(State(*(part[node] for part in nodes)), action, starts, number.astype(np.int16))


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
            tie = _TIE * (abs(most) + abs(reward[best]))
            for move in range(best + 1, starts[node + 1]):
                value = alive * reward[move] + growth[move] * interpolate(target, future, move)
                if value > most + tie:
                    most, best = value, move
            out[regime, node], chosen[regime, node] = most, best
