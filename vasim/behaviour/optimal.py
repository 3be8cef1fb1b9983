"""The insurer's worst case."""

from typing import Literal

from vasim.behaviour.base import Circumstances, Deciding
from vasim.behaviour.decisions import Decisions, Surrender
from vasim.contracts.product import Product
from vasim.contracts.surrender_charge import MinimalCharge


class Optimal(Deciding):
    """Does whatever makes the contract worth most in the pricing market, by default at any moment.

    A holder who is indifferent stays, and takes the contract amount. On a geometric GMMB how often the holder
    looks matters much, so there the default is at every step of the study's simulation, in pricing too.

    On an annuity the holder chooses when to surrender, to begin withdrawals and to take an income. Under a
    withdrawal rider surrenders are by default on the withdrawal dates.
    """

    type: Literal["optimal"] = "optimal"

    def _decisions(self, circumstances: Circumstances) -> Decisions:
        product = circumstances.product
        default = circumstances.steps_per_year if product.geometric_average else None
        if product.annuity and product.annuity.withdrawals:
            default = product.annuity.withdrawals_per_year
        per_year = self.frequency(product, default)
        if product.dated_withdrawals:  # Surrender is one of the actions.
            return Decisions(per_year, action=None)
        if _surrender_never_pays(product):
            return Decisions()
        return Decisions(per_year, Surrender(threshold=None))


def _surrender_never_pays(product: Product) -> bool:
    """Whether the charge is the minimal one for this fee, or for one that is charged more often.

    The holder is then at best indifferent, and a grid would settle that tie by its own error.
    """
    charge = product.surrender_charge
    return isinstance(charge, MinimalCharge) and (charge.barrier is None or charge.barrier >= product.fee.barrier)
