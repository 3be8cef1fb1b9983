"""Multipliers on a lapse rate that depend on the guarantee's moneyness."""

from abc import abstractmethod
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import expit

from vasim.core.arrays import Floats
from vasim.core.spec import Number, Spec, refuse

_Multiplier = Annotated[Number, Field(ge=0, le=50)]
_Ratio = Annotated[Number, Field(ge=0, le=20)]


class Dynamic(Spec):
    """`strength` scales the multiplier's distance from 1: 0 turns it off and 2 doubles it."""

    type: str
    strength: Annotated[Number, Field(ge=0, le=50)] = 1.0

    @abstractmethod
    def curve(self, moneyness: Floats) -> Floats:
        """The multiplier at account / guarantee."""

    def __call__(self, account: Floats | float, guarantee: Floats | float) -> Floats:
        """max(1 + strength (curve(account / guarantee) - 1), 0)."""
        # The bounds keep the ratio and its inverse finite for an empty account or a spent guarantee.
        moneyness = np.maximum(account / np.maximum(guarantee, 1e-100), 1e-100)
        multiplier = self.curve(moneyness)
        if self.strength == 1:
            return multiplier
        return np.maximum(1 + self.strength * (multiplier - 1), 0.0)


class VM21(Dynamic):
    """min(upper, max(lower, 1 - slope (guarantee / account - trigger))), from the NAIC's VM-21."""

    type: Literal["vm21"] = "vm21"
    upper: _Multiplier = 1.0
    lower: _Multiplier = 0.5
    slope: _Multiplier = 1.25
    trigger: _Ratio = 1.1

    @model_validator(mode="after")
    def _bounds_are_in_order(self) -> Self:
        if self.lower > self.upper:
            refuse("lower", "must not be above upper")
        return self

    def curve(self, moneyness: Floats) -> Floats:
        return np.clip(1 - self.slope * (1 / moneyness - self.trigger), self.lower, self.upper)


class MoneynessTable(Dynamic):
    """A `multiplier` at each rising `moneyness`, account / guarantee: linear between them and flat beyond."""

    type: Literal["table"] = "table"
    moneyness: Annotated[tuple[_Ratio, ...], Field(min_length=1)]
    multiplier: tuple[_Multiplier, ...]

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if (np.diff(self.moneyness) <= 0).any():
            refuse("moneyness", "must rise")
        if len(self.multiplier) != len(self.moneyness):
            refuse("multiplier", "needs one entry for each moneyness")
        return self

    def curve(self, moneyness: Floats) -> Floats:
        return np.interp(moneyness, self.moneyness, self.multiplier)


class Logistic(Dynamic):
    """lower + (upper - lower) / (1 + exp(-slope (account / guarantee - midpoint)))."""

    type: Literal["logistic"] = "logistic"
    lower: _Multiplier
    upper: _Multiplier
    midpoint: _Ratio = 1.0
    slope: Annotated[Number, Field(gt=0, le=200)]

    def curve(self, moneyness: Floats) -> Floats:
        return self.lower + (self.upper - self.lower) * expit(self.slope * (moneyness - self.midpoint))
