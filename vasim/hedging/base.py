"""What the simulator asks of a hedge."""

from collections.abc import Callable
from typing import Protocol

from vasim.core.arrays import Floats
from vasim.core.spec import Spec
from vasim.pricing.valuation import Surface


class Strategy(Protocol):
    """A hedge that is ready to run."""

    def exposure(self, first_step: int, accounts: Floats, out: Floats) -> None:
        """Write the money to hold in the index for each policy in force; arrays have shape (step, path)."""


class Hedge(Spec):
    """A way of hedging the net liability."""

    type: str

    def strategy(self, surface_under: Callable[[str], Surface], premium: float) -> Strategy | None:
        """Build the strategy from the surfaces of named behaviours. None holds nothing."""
        return None


class ModelHedge(Hedge):
    """A hedge whose ratios come from pricing the contract under the behaviour named by `assumes`."""

    assumes: str
