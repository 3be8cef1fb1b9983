"""What a holder who looks ahead does in any state: the choices of backward induction, read forwards."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vasim.contracts.state import State
from vasim.core.arrays import Bools, Floats, Ints
from vasim.core.calendar import SAME_DATE
from vasim.pricing.grid import regions
from vasim.pricing.grid.guarantees import GuaranteeGrid
from vasim.pricing.grid.stencil import stencil
from vasim.pricing.problem import Problem


class WithdrawalChoices(NamedTuple):
    """The withdrawals that a holder chooses, on the whole grid."""

    accounts: Floats
    numbers: dict[int, NDArray[np.int16]]
    """By withdrawal date, counted from 1, the number of the action with shape (regime, state)."""
    fractions: int
    """Into how many parts the contract amount was cut."""
    liability_after: dict[int, Floats]
    """By date likewise, but only where a withdrawal can leave a base between the nodes."""


class GridChoices(NamedTuple):
    problem: Problem
    guarantees: GuaranteeGrid
    withdrawals: WithdrawalChoices
    times: Floats
    regions: Floats
    """As in `GridSolution`."""

    def surrender_regions(self, times: Floats) -> Floats:
        return self.regions[np.searchsorted(self.times, times + SAME_DATE) - 1]

    def surrenders(self, time: float, state: State) -> Bools:
        """In the first regime."""
        return regions.contain(self.surrender_regions(np.array(time))[0], state.account)

    def withdrawal(self, time: float, state: State, regime: Ints | int) -> Floats:
        """The action of the nearest node. A hedger's model with one regime serves for all of the market's."""
        rider = self.problem.product.dated_withdrawals
        assert rider is not None
        chosen = self.withdrawals
        date = round(time * rider.per_year)
        if len(chosen.numbers[date]) == 1:
            regime = 0
        if date in chosen.liability_after:
            return self._best_nearby(time, date, state, regime)
        number = chosen.numbers[date][regime, self.guarantees.nearest(state, chosen.accounts)]
        action, _ = rider.choice(state, number.astype(np.int64), chosen.fractions)
        return action

    def _best_nearby(self, time: float, date: int, state: State, regime: Ints | int) -> Floats:
        """A reset leaves states between the nodes, where the nearest node's choice can miss a kink in the value.

        So the choices of all the nodes around are valued at the state itself, and the dearest is taken.
        """
        problem = self.problem
        guarantees = self.guarantees
        chosen = self.withdrawals
        rider = problem.product.dated_withdrawals
        assert rider is not None
        paths = np.arange(state.account.size)
        above = np.clip(np.searchsorted(chosen.accounts, state.account), 1, chosen.accounts.size - 1)
        nodes = np.array([above - 1, above])[:, None] * guarantees.size + guarantees.place(state).rows
        numbers = chosen.numbers[date][regime, nodes.reshape(-1, paths.size)]
        actions, _ = rider.choice(state, numbers.astype(np.int64), chosen.fractions)
        costs = []
        for action in actions:
            after, payment = problem.product.withdraw(state, action, rider.ratchets_at(time))
            at_states = stencil(chosen.accounts, after.account, guarantees.place(after), guarantees.size)
            future = np.array([at_states(values) for values in chosen.liability_after[date]])[regime, paths]
            costs.append(future + problem.survival.on(time) * payment.cost(problem.charge.on(time)))
        return actions[np.argmax(costs, axis=0), paths]
