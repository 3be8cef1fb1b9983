"""No hedge."""

from typing import Literal

from vasim.hedging.base import Hedge


class Unhedged(Hedge):
    """Holds nothing but cash."""

    type: Literal["none"] = "none"
