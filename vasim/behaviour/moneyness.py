"""Surrender once the guarantee is far enough out of the money."""

import math
from typing import Literal

import numpy as np
from pydantic import field_validator

from vasim.behaviour.base import Surrender, Surrendering
from vasim.contracts.base import Contract
from vasim.contracts.surrender_charge import Schedule
from vasim.core.arrays import Floats
from vasim.core.spec import Level


class Moneyness(Surrendering):
    """Surrenders when account (1 - surrender charge) / guarantee reaches `threshold` (MacKay 2014, 4.12).

    How often the holder looks matters here, by the square root of the interval. So by default it is at every
    step of the study's simulation, in pricing too, and at any moment only in a study without a simulation.
    """

    type: Literal["moneyness"] = "moneyness"
    threshold: Level
    decisions_per_year: int | float | None = None

    @field_validator("threshold")
    @classmethod
    def _is_a_ratio(cls, threshold: float) -> float:
        if 20 < threshold < math.inf:
            raise ValueError(
                f"must be at most 20, or inf; it is a ratio, so write {threshold / 100:g} for {threshold:g}%"
            )
        return threshold

    def surrender(self, contract: Contract, charge: Schedule) -> Surrender:
        def threshold(time: Floats) -> Floats:
            with np.errstate(divide="ignore"):  # Under a charge of 100% nobody leaves.
                return self.threshold * contract.guaranteed_amount / (1 - charge.at(time))

        return Surrender(charge, threshold, self.frequency())
