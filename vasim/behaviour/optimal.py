"""The insurer's worst case."""

from typing import Literal

from vasim.behaviour.base import Conduct, Context, Deciding, Surrender
from vasim.contracts.base import Contract, WithdrawalContract
from vasim.contracts.path_dependent import GeometricGMMB
from vasim.contracts.surrender_charge import MinimalCharge


class Optimal(Deciding):
    """Does whatever makes the contract worth most in the pricing market, by default at any moment.

    A holder who is indifferent stays, and takes the contract amount. On a geometric GMMB how often the holder
    looks matters much, so there the default is at every step of the study's simulation, in pricing too.
    """

    type: Literal["optimal"] = "optimal"

    def _conduct(self, context: Context) -> Conduct:
        averaged = isinstance(context.contract, GeometricGMMB)
        per_year = self.frequency(context.contract, default=context.steps_per_year if averaged else None)
        if isinstance(context.contract, WithdrawalContract):
            return Conduct(per_year, action=None)
        return Conduct() if _lapse_never_pays(context.contract) else Conduct(per_year, Surrender(None))


def _lapse_never_pays(contract: Contract) -> bool:
    """Whether the charge is the minimal one for this fee, or for one that is charged more often.

    The holder is then at best indifferent, and a grid would settle that tie by its own error.
    """
    charge = contract.surrender_charge
    return isinstance(charge, MinimalCharge) and (charge.barrier is None or charge.barrier >= contract.fee.barrier)
