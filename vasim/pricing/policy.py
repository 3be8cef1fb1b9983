"""What holders do on a withdrawal date, in any state: the solved policy read forwards."""

from typing import NamedTuple

import numpy as np

from vasim.contracts.base import State, WithdrawalContract
from vasim.core.arrays import Floats, Ints
from vasim.pricing.induction import Choices
from vasim.pricing.layers import Layers
from vasim.pricing.problem import Problem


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
        numbers = self.choices.numbers[round(time * contract.periods_per_year)]
        number = numbers[regime, self.layers.nearest(state, self.choices.accounts)].astype(np.int64)
        return contract.choice(state, number, self.choices.fractions)[0], lapse
