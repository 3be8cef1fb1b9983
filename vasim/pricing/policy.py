"""What holders do on a withdrawal date, in any state: the solved policy read forwards."""

from typing import NamedTuple

import numpy as np

from vasim.contracts.base import State, WithdrawalContract
from vasim.core.arrays import Floats, Ints
from vasim.pricing.induction import Choices
from vasim.pricing.layers import Layers
from vasim.pricing.problem import Problem
from vasim.pricing.stencil import stencil


class WithdrawalPolicy(NamedTuple):
    problem: Problem
    layers: Layers | None = None
    choices: Choices | None = None

    def decide(self, time: float, state: State, regime: Ints | int) -> tuple[Floats, Floats | None]:
        """The action of those who stay, taken from the nearest node if it is chosen, and the share who lapse."""
        contract, conduct = self.problem.contract, self.problem.conduct
        assert isinstance(contract, WithdrawalContract)
        lapse = conduct.lapse(time, state) if conduct.lapse else None
        if conduct.action is not None:
            return np.array(conduct.action(time)), lapse
        assert self.layers is not None
        assert self.choices is not None
        date, accounts = round(time * contract.periods_per_year), self.choices.accounts
        if date in self.choices.values:
            return self._best_nearby(time, date, state, regime), lapse
        number = self.choices.numbers[date][regime, self.layers.nearest(state, accounts)].astype(np.int64)
        return contract.choice(state, number, self.choices.fractions)[0], lapse

    def _best_nearby(self, time: float, date: int, state: State, regime: Ints | int) -> Floats:
        """A reset leaves states between layers, where the nearest node's choice can miss a kink in the value.

        So the choices of all the nodes around are valued at the state itself.
        """
        problem, layers, choices = self.problem, self.layers, self.choices
        contract = problem.contract
        assert isinstance(contract, WithdrawalContract)
        assert layers is not None
        assert choices is not None
        above = np.clip(np.searchsorted(choices.accounts, state.account), 1, choices.accounts.size - 1)
        nodes = np.array([above - 1, above])[:, None] * layers.size + layers.place(state).rows
        numbers = choices.numbers[date][regime, nodes.reshape(-1, above.size)].astype(np.int64)
        actions, worth = contract.choice(state, numbers, choices.fractions)[0], []
        for action in actions:
            after, payment = contract.withdraw(state, action, contract.ratchets_at(time))
            at = stencil(choices.accounts, after.account, layers.place(after), layers.size)
            future = np.array([at(values) for values in choices.values[date]])[regime, np.arange(above.size)]
            worth.append(
                future + problem.survival.on(time) * (payment.claim - problem.charge.on(time) * payment.charged)
            )
        return actions[np.argmax(worth, axis=0), np.arange(above.size)]
