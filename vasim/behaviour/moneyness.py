"""Surrender once the guarantee is far enough out of the money."""

import math
from typing import Literal

import numpy as np
from pydantic import field_validator

from vasim.behaviour.base import Conduct, Context, Deciding, Surrender
from vasim.behaviour.static import Withdrawing
from vasim.contracts.base import State, WithdrawalContract
from vasim.contracts.path_dependent import PathDependent
from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.spec import Level


class Moneyness(Deciding, Withdrawing):
    """Surrenders when account (1 - surrender charge) / benefit base reaches `threshold` (MacKay 2014, 4.12).

    How often the holder looks matters here, by the square root of the interval. So by default it is at every
    step of the study's simulation, in pricing too, and at any moment only in a study without a simulation.
    """

    type: Literal["moneyness"] = "moneyness"
    threshold: Level

    @field_validator("threshold")
    @classmethod
    def _is_a_ratio(cls, threshold: float) -> float:
        if 20 < threshold < math.inf:
            raise ValueError(
                f"must be at most 20, or inf; it is a ratio, so write {threshold / 100:g} for {threshold:g}%"
            )
        return threshold

    def _conduct(self, context: Context) -> Conduct:
        contract, charge = context.contract, context.charge
        if isinstance(contract, PathDependent):
            raise StudyError(f"a moneyness behaviour is not supported on a {contract.type}; use a dynamic lapse rate")
        new_policy = contract.initial_state()

        def threshold(time: Floats) -> Floats:
            with np.errstate(divide="ignore"):  # Under a charge of 100% nobody leaves.
                return self.threshold * contract.moneyness_base(new_policy, time) / (1 - charge.at(time))

        def lapse(time: float, state: State) -> Floats:
            return np.asarray(state.account * (1 - charge.on(time)) / self.threshold >= state.benefit_base, float)

        conduct = Conduct(self.frequency(contract, context.steps_per_year), action=self.action(contract))
        if isinstance(contract, WithdrawalContract):
            return conduct._replace(lapse=lapse)
        return conduct._replace(surrender=Surrender(threshold))
