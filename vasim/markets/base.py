"""What the simulator and the pricers ask of a market."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, TypeAlias

from vasim.core.arrays import Floats
from vasim.core.random import Streams
from vasim.core.spec import Number, Spec, decimal

Sampler: TypeAlias = Callable[[Streams, Floats], None]
"""Fills an array of shape (step, path) with the index's gross returns over the next steps."""


class Market(Spec):
    """An index and a bank account.

    `rate` is the continuously compounded risk-free rate. `drift` is the real-world growth rate, so that
    E[S(t)] = S(0) exp(drift t); without it paths are risk-neutral. Prices never depend on `drift`.
    """

    model: str
    rate: Annotated[Number, decimal(-0.2, 0.5)]
    drift: Annotated[Number, decimal(-0.9, 0.9)] | None = None

    @property
    def growth(self) -> float:
        """The expected growth rate of the index along simulated paths."""
        return self.rate if self.drift is None else self.drift

    @abstractmethod
    def sampler(self, step: float) -> Sampler:
        """An exact sampler of returns over `step` years."""
