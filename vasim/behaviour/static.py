"""The holder who never reacts."""

from typing import Literal

from vasim.behaviour.base import Behaviour


class Static(Behaviour):
    """Keeps the contract to maturity."""

    type: Literal["static"] = "static"
