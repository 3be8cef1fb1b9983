"""The insurer's worst case."""

from typing import Literal

from vasim.behaviour.base import Surrendering


class Optimal(Surrendering):
    """Does whatever makes the contract worth most in the pricing market (MacKay 2014, 4.2.2).

    A holder who is indifferent stays.
    """

    type: Literal["optimal"] = "optimal"
