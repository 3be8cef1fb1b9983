"""The holder who never reacts."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from vasim.behaviour.base import Behaviour, Circumstances
from vasim.behaviour.decisions import Decisions
from vasim.behaviour.elections import Elections, StartAge, StartAges
from vasim.contracts.annuity.rules import AnnuityRules
from vasim.core.arrays import Floats
from vasim.core.calendar import SAME_DATE
from vasim.core.errors import StudyError
from vasim.core.spec import Flag, Number, decimal, refuse

HIGHEST_EXCESS_RATE = 0.9
AGE_NEVER_REACHED = 130.0
"""The start age of those who never begin. A policy in a book that has begun already goes on all the same."""


class Withdrawing(Behaviour):
    """The holder withdraws `utilisation` of the contract amount, after `deferral` years or from `start_age` on.

    `start_age` may be a distribution: `{ ages = [...], weights = [...] }`. On an annuity the holder may also withdraw
    the share `excess_rate` of the account a year, beyond that; and on each anniversary in an income rider's window
    the share `annuitisation` exercise it, if it is in the money.

    `utilisation` also lowers what the insurer pays once the account is empty. On an annuity, `full_when_empty` has
    the whole contract amount paid from then on.
    """

    deferral: Annotated[Number, Field(ge=0)] = 0.0
    utilisation: Annotated[Number, decimal(0, 1)] = 1.0
    start_age: StartAge | None = None
    excess_rate: Annotated[Number, decimal(0, HIGHEST_EXCESS_RATE)] | None = None
    annuitisation: Annotated[Number, decimal(0, 1)] | None = None
    full_when_empty: Flag | None = None

    @model_validator(mode="after")
    def _starts_once(self) -> Self:
        if self.deferral and self.start_age is not None:
            refuse("start_age", "cannot go with deferral; give one or the other")
        return self

    def by_start_age(self) -> list[tuple[float, Self]]:
        """Holders who each have one start age or none, with their shares."""
        ages = self.start_age
        if not isinstance(ages, StartAges):
            return [(1.0, self)]
        starting = [self.model_copy(update={"start_age": age}) for age in ages.ages]
        never = self.model_copy(update={"start_age": AGE_NEVER_REACHED})
        return [*zip(ages.weights, starting, strict=True), (ages.never, never)]

    def withdrawals(self, circumstances: Circumstances) -> Decisions:
        """The decisions of such a holder who never leaves."""
        product = circumstances.product
        has_withdrawals = product.has_withdrawals or bool(product.annuity and product.annuity.withdrawals)
        if (self.deferral or self.utilisation < 1) and not has_withdrawals:
            raise StudyError(
                f"deferral and utilisation are not supported on this {product.name}: it has no withdrawals"
            )
        if self.start_age is not None and not has_withdrawals:
            raise StudyError(f"start_age is not supported on this {product.name}: it has no withdrawals")
        if product.annuity:
            return Decisions(elections=self._elections(product.annuity, circumstances))
        for key in ("excess_rate", "annuitisation", "full_when_empty"):
            if getattr(self, key):
                raise StudyError(f"{key} is not supported on this {product.name}, only on an annuity")
        return Decisions(action=self._action(circumstances))

    def _earliest(self, ages: Floats) -> Floats:
        """Withdrawals are on the dates after this time, for each age at issue. That is NaN where it is not known."""
        if self.start_age is None:
            return np.full(ages.shape, self.deferral + SAME_DATE)
        if np.isnan(ages).any():
            raise StudyError("start_age needs a [policyholder], to take the age at issue from")
        assert isinstance(self.start_age, float)
        return np.maximum(self.start_age - ages - SAME_DATE, SAME_DATE)

    def _action(self, circumstances: Circumstances) -> Callable[[float], float]:
        """What is withdrawn at each time, in contract amounts."""
        return partial(_action_at, float(self._earliest(np.array(circumstances.age, dtype=float))), self.utilisation)

    def _elections(self, annuity: AnnuityRules, circumstances: Circumstances) -> Elections:
        if self.annuitisation and not annuity.has_a_window:
            raise StudyError("annuitisation needs an income rider with exercise_from; at the term everyone exercises")
        first = float(self.first_withdrawals(annuity, np.array(circumstances.age, dtype=float)))
        return Elections(
            first_withdrawal=first,
            utilisation=self.utilisation,
            top_up=1 - self.utilisation if self.full_when_empty else 0.0,
            excess_rate=self.excess_rate or 0.0,
            annuitisation=self.annuitisation or 0.0,
        )

    def first_withdrawals(self, annuity: AnnuityRules, ages: Floats) -> Floats:
        """When the guaranteed withdrawals begin, in years from issue, for each age at issue; infinite for never."""
        if annuity.withdrawals is None or self.utilisation == 0 or self.start_age == AGE_NEVER_REACHED:
            return np.full(ages.shape, np.inf)

        def first_date_after(times: Floats) -> Floats:
            return np.asarray((np.floor(times * annuity.withdrawals_per_year) + 1) / annuity.withdrawals_per_year)

        first = first_date_after(self._earliest(ages))
        youngest = annuity.withdrawals.youngest_age
        until_old_enough = youngest - np.nan_to_num(ages) - SAME_DATE
        if (first < until_old_enough).any() and (self.start_age is not None or self.deferral):
            key = "deferral" if self.deferral else "start_age"
            raise StudyError(f"{key} would begin withdrawals before age {youngest:g}, where withdrawal_rate begins")
        return np.where(first < until_old_enough, first_date_after(until_old_enough), first)

    def as_it_applies_to(self, annuity: AnnuityRules) -> Self:
        """Without the keys that this one of a book's products has no use for."""
        unused: dict[str, object] = {}
        if annuity.withdrawals is None:
            unused |= {"deferral": 0.0, "utilisation": 1.0, "start_age": None}
        if not annuity.has_a_window:
            unused["annuitisation"] = None
        return self.model_copy(update=unused)


def _action_at(earliest: float, utilisation: float, time: float) -> float:
    return utilisation if time > earliest else 0.0


class Static(Withdrawing):
    """Keeps the contract to its end, withdrawing by the calendar where it has withdrawals."""

    type: Literal["static"] = "static"

    def _decisions(self, circumstances: Circumstances) -> Decisions:
        return self.withdrawals(circumstances)
