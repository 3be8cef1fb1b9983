"""What backward induction asks of a numerical scheme: to carry values across time between two dates."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from vasim.core.arrays import Floats
from vasim.markets.base import Market
from vasim.pricing.grid.guarantees import GuaranteeGrid
from vasim.pricing.grid.regions import Region
from vasim.pricing.problem import Problem


class Expectation(NamedTuple):
    """What is carried: the value of the insurer's cash, or the holder's utility."""

    market: Market
    on_death: Callable[[Floats], Floats] | None
    """By time, what a death adds, with shape (time, regime, state); the first two may be 1."""
    time_preference: Floats | None = None
    """For utility, the rate that discounts it, by regime. The fees then only drain the account."""
    degree: float = 1.0
    """Values grow as this power of a huge account."""


class Scheme(ABC):
    @staticmethod
    @abstractmethod
    def accounts(problem: Problem, level: int) -> Floats:
        """The nodes, rising from 0, with the premium among them. Each `level` halves their spacing."""

    @staticmethod
    def least_sound(problem: Problem) -> float:
        """Below this account a line to the empty one is better than the nodes."""
        return 0.0

    def __init__(
        self, problem: Problem, expectation: Expectation, accounts: Floats, guarantees: GuaranteeGrid, level: int
    ) -> None:
        self._problem = problem
        self._expectation = expectation
        self._accounts = accounts
        self._level = level
        curve = expectation.market.curve()
        self._curve = curve and curve.delayed(problem.today)

    def carry(self, values: Floats, end: float, start: float, span: tuple[float, float], sharp: bool) -> Floats:
        """The values at `start` from those at `end`, with the fees, deaths and surrenders in between.

        Parameters
        ----------
        values
            Shape (regime, state).
        span
            The two dates with events between which `start` and `end` lie.
        sharp
            Whether the edge of surrender at `start` is wanted exactly, which may take more steps.
        """
        market = self._expectation.market
        if self._curve is None:
            return self._carry(market, values, end, start, span, sharp)
        # The forward rate is constant between the terms of a curve, so each piece is a problem at one rate.
        for piece in reversed(self._curve.pieces(start, end)):
            is_sharp = sharp and piece.start == start
            values = self._carry(market.at_rate(piece.rate), values, piece.end, piece.start, span, is_sharp)
        return values

    @abstractmethod
    def _carry(
        self, market: Market, values: Floats, end: float, start: float, span: tuple[float, float], sharp: bool
    ) -> Floats:
        """The same, in a `market` whose rate is constant."""

    @abstractmethod
    def optimal_region(self, regime: int, gain_from_staying: Floats) -> Region:
        """Where the holder left at the end of the last carry."""
