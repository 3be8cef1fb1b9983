"""Surrender once the guarantee is far enough out of the money."""

import math
from typing import Literal

import numpy as np
from pydantic import field_validator

from vasim.behaviour.base import Circumstances, Deciding, check_has_a_guarantee
from vasim.behaviour.decisions import Decisions, Lapses, Surrender
from vasim.behaviour.static import Withdrawing
from vasim.contracts.state import State
from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.spec import Level


class Moneyness(Deciding, Withdrawing):
    """Surrenders when account (1 - surrender charge) / benefit base reaches `threshold` (MacKay 2014, 4.12).

    A charge on premiums is taken off the account as the amount that it is.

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

    def _decisions(self, circumstances: Circumstances) -> Decisions:
        product = circumstances.product
        charge = circumstances.charge

        def threshold(time: Floats | float, state: State) -> Floats:
            """The account at which account (1 - charge) / guarantee reaches the holder's threshold.

            A charge on premiums is no share of the account, so it is left for the projection to add.
            """
            if product.charges_premiums:
                return self.threshold * product.moneyness_base(state, time)
            with np.errstate(divide="ignore"):  # Under a charge of 100% nobody leaves.
                share_paid = 1 - product.chargeable_share * charge.at(np.asarray(time))
                return self.threshold * product.moneyness_base(state, time) / share_paid

        def share(time: float, state: State) -> Floats:
            leaves = state.account * (1 - charge.on(time)) / self.threshold >= state.benefit_base
            return np.where(leaves, 1.0, 0.0)

        check_has_a_guarantee(product, "threshold")
        per_year = self.frequency(product, circumstances.steps_per_year)
        if product.annuity and per_year is None:
            raise StudyError("decisions_per_year = inf is not supported for a threshold on an annuity")
        decisions = self.withdrawals(circumstances)._replace(per_year=per_year)
        if product.dated_withdrawals:  # There it is a lapse like any other, which fades out with the account.
            return decisions._replace(lapses=Lapses(share))
        return decisions._replace(surrender=Surrender(threshold))
