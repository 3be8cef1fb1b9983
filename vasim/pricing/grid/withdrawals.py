"""Withdrawal dates in backward induction.

The product's rules are applied once to every node and action, and the result serves every date and trial fee.
Where those are too many, only the usual actions are kept, and each date adds a shortlist of the others.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vasim.contracts.product import tax_base_after
from vasim.contracts.state import Payment, State
from vasim.core.arrays import Floats, Ints
from vasim.core.errors import GridTooLargeError
from vasim.core.jit import kernel
from vasim.pricing.grid.dates import WithdrawalDate
from vasim.pricing.grid.guarantees import GuaranteeGrid
from vasim.pricing.grid.shortlist import Shortlist
from vasim.pricing.grid.stencil import Stencil, interpolate, stencil
from vasim.pricing.problem import Problem

_MOST_MOVES = 12_000_000
_TIE = 1e-12


class Moves(NamedTuple):
    """Every action worth comparing at every node, sorted by node."""

    starts: Ints
    """Shape (state + 1,): where each node's moves begin."""
    numbers: NDArray[np.int16]
    payment: Payment
    taxable: Floats | None
    """For a holder with preferences: the part of the payment that is earnings."""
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
    if problem.decisions.preferences is not None:
        return int(8 * 2 ** min(level, 2))
    # A fee on the benefit base can spoil the convexity that rules out actions in between.
    return 4 if problem.product.fee.basis == "greater" else 1


class Withdrawals:
    """Takes values from just after a withdrawal date to just before it."""

    def __init__(
        self, problem: Problem, accounts: Floats, guarantees: GuaranteeGrid, states: State, level: int
    ) -> None:
        assert problem.product.dated_withdrawals is not None
        self.rider = problem.product.dated_withdrawals
        self._problem = problem
        self._accounts = accounts
        self._guarantees = guarantees
        self._states = states
        self._fractions = fractions(problem, level)
        self._tabulated: dict[tuple[float | None, bool], Moves]
        self._tabulated = problem.cache.setdefault((accounts.tobytes(), guarantees.size), {})
        self._recent: dict[tuple[float | None, bool, float], tuple[Moves, Rewards]] = {}
        self._shortlist = None
        if problem.decisions.action is None and problem.product.term_withdrawals and self._is_crowded():
            self._shortlist = Shortlist(problem.product.term_withdrawals, accounts, guarantees, states)

    def _is_crowded(self) -> bool:
        """A little over half of all choices are open in a state."""
        return self._states.account.size * self.rider.count_choices(self._fractions) > 1.8 * _MOST_MOVES

    def apply(
        self, date: WithdrawalDate, after: Floats, utility: Floats | None
    ) -> tuple[Floats, NDArray[np.int16] | None]:
        """The liability before the date, and the numbers of the actions if the holder chooses them.

        before(state) = alive x cost(action) + after(the state that the action leads to)

        All have shape (regime, state). The holder maximises that, or else `utility`, which is changed in place.
        """
        moves, rewards = self._moves_and_rewards(date)
        before, chosen = self._choose(moves, rewards, date.alive, after, utility)
        if date.action is not None:
            return before, None
        numbers = moves.numbers[chosen]
        if self._shortlist:
            proposed = self._tabulate(self._choices(self._shortlist.numbers(date, after), every=True), date.ratchet)
            other, chosen = self._choose(proposed, self._reward(proposed, date.charge_rate), date.alive, after, None)
            is_better = other > before + _TIE * (np.abs(before) + self._states.account + self._guarantees.premium)
            before = np.where(is_better, other, before)
            numbers = np.where(is_better, proposed.numbers[chosen], numbers)
        return before, numbers

    def _choose(
        self, moves: Moves, rewards: Rewards, alive: float, after: Floats, utility: Floats | None
    ) -> tuple[Floats, Ints]:
        before = np.empty(after.shape)
        chosen = np.empty(after.shape, dtype=np.int64)
        if utility is None:
            _best(moves.starts, *moves.target, alive, rewards.cost, moves.growth, after, before, chosen)
            return before, chosen
        _best(moves.starts, *moves.target, alive, rewards.utility, rewards.growth, utility.copy(), utility, chosen)
        for regime, best in enumerate(chosen):
            before[regime] = alive * rewards.cost[0, best] + moves.growth[best] * moves.target(after[regime], best)
        return before, chosen

    def _moves_and_rewards(self, date: WithdrawalDate) -> tuple[Moves, Rewards]:
        """Moves serve every trial fee too. Most dates have the moves and the charge of one of the last few."""
        key = (date.action, date.ratchet, date.charge_rate)
        if key not in self._recent:
            if len(self._recent) > 3:
                self._recent.clear()
            if (date.action, date.ratchet) not in self._tabulated:
                self._tabulated[date.action, date.ratchet] = self._tabulate(self._standing(date.action), date.ratchet)
            moves = self._tabulated[date.action, date.ratchet]
            self._recent[key] = moves, self._reward(moves, date.charge_rate)
        return self._recent[key]

    def _reward(self, moves: Moves, charge_rate: float) -> Rewards:
        payment = moves.payment
        cost = (payment.cost(self._problem.weights.surrender_charges * charge_rate) / moves.scale)[None]
        preferences = self._problem.decisions.preferences
        if preferences is None or moves.taxable is None:
            return Rewards(cost, cost, moves.growth)
        received = payment.amount - charge_rate * payment.chargeable
        consumed = received - preferences.tax_rate * np.minimum(moves.taxable, received)
        unit = moves.scale**preferences.degree
        regimes = range(preferences.market.initial_law().size)
        utility = [preferences.utility(consumed, regime, self._guarantees.premium) / unit for regime in regimes]
        return Rewards(cost, np.array(utility), moves.growth**preferences.degree)

    def _standing(self, stated: float | None) -> _Actions:
        """The actions that are compared on every date."""
        count = self._states.account.size
        if stated is not None:
            return _Actions(self._states, np.array(stated), np.arange(count + 1), np.zeros(count, dtype=np.int16))
        if self._shortlist:
            return self._choices(self._shortlist.rider.usual_choices(self._states))
        return self._choices(np.arange(self.rider.count_choices(self._fractions))[None])

    def _tabulate(self, actions: _Actions, ratchet: bool) -> Moves:
        before = actions.before
        after, payment = self._problem.product.withdraw(before, actions.action, ratchet)
        taxable = None
        has_preferences = self._problem.decisions.preferences is not None
        if has_preferences:
            after = after._replace(tax_base=tax_base_after(before, payment.amount))
            taxable = payment.amount - (before.tax_base - after.tax_base)
        place = self._guarantees.place(after)
        scale = self._guarantees.scale(before)
        # Utility can be singular at an empty account, where a cubic would overshoot.
        target = stencil(self._accounts, after.account / place.scale, place, self._guarantees.size, not has_preferences)
        return Moves(actions.starts, actions.numbers, payment, taxable, scale, place.scale / scale, target)

    def _choices(self, numbers: Ints, every: bool = False) -> _Actions:
        """Of `numbers` with shape (state or 1, choice), those worth comparing, or `every` one; each only once."""
        numbers = np.sort(numbers)
        count = self._states.account.size
        shape = (count, numbers.shape[1])
        if count * numbers.shape[1] > 3 * _MOST_MOVES:
            raise GridTooLargeError
        actions, is_useful = self.rider.choice(self._states.map(lambda part: part[:, None]), numbers, self._fractions)
        is_new = np.diff(numbers, prepend=-1) > 0
        node, kept = np.nonzero(np.broadcast_to((is_useful | every) & is_new, shape))
        if node.size > _MOST_MOVES:
            raise GridTooLargeError
        return _Actions(
            before=self._states.map(lambda part: part[node]),
            action=np.broadcast_to(actions, shape)[node, kept],
            starts=np.searchsorted(node, np.arange(count + 1)),
            numbers=np.broadcast_to(numbers, shape)[node, kept].astype(np.int16),
        )


@kernel
def _best(
    starts: Ints,
    first: Ints,
    corners: Floats,
    weights: Floats,
    guarantees: int,
    alive: float,
    rewards: Floats,
    growth: Floats,
    after: Floats,
    out: Floats,
    chosen: Ints,
) -> None:
    """out = the most, over each node's moves, of alive x reward + growth x `after` at the move's target.

    A later move must win by more than rounding.

    Parameters
    ----------
    starts, growth
        As in `Moves`.
    first, corners, weights, guarantees
        The moves' target. Numba takes its fields much sooner than the whole.
    rewards
        Shape (regime or 1, move).
    after, out, chosen
        Shape (regime, state); the last receives the best move.
    """
    target = Stencil(first, corners, weights, guarantees)
    for regime in range(len(after)):
        reward = rewards[regime % len(rewards)]
        future = after[regime]
        for node in range(future.size):
            best = starts[node]
            most = alive * reward[best] + growth[best] * interpolate(target, future, best)
            tie = _TIE * (abs(most) + abs(reward[best]))
            for move in range(best + 1, starts[node + 1]):
                value = alive * reward[move] + growth[move] * interpolate(target, future, move)
                if value > most + tie:
                    most = value
                    best = move
            out[regime, node] = most
            chosen[regime, node] = best
