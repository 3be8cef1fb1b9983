"""The asset side of a run: every hedge, traded against the exposures of every behaviour."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats, aligned
from vasim.hedging.base import Quotes
from vasim.markets.paths import MarketPaths
from vasim.projection.cash_flows import CashFlows
from vasim.simulation.ledger import Ledger
from vasim.simulation.liabilities import ExposuresInForce
from vasim.simulation.plan import HedgePlan


class Losses(NamedTuple):
    """The parts of the insurer's loss, each of shape (behaviour, hedge, path)."""

    claims: Floats
    fees: Floats
    surrender_charges: Floats
    hedge_gains: Floats
    trading_costs: Floats

    @property
    def loss(self) -> Floats:
        return self.claims - self.fees - self.surrender_charges - self.hedge_gains + self.trading_costs

    def accumulated(self, discount: Floats) -> "Losses":
        """At the date that has this `discount` factor, in place of today."""
        return Losses(*(part / discount for part in self))

    def named(self) -> dict[str, Floats]:
        return {"loss": self.loss, **self._asdict()}


class OptionMarket:
    """The prices of one hedge's options along a batch of paths, which all the ledgers of that hedge share."""

    def __init__(self, hedge: HedgePlan, paths: int) -> None:
        self.hedge = hedge
        self.quotes: Quotes | None = None
        self.since_roll: Floats | None = None
        """Shape (step + 1, path): the index's growth since the last roll."""
        self._growth_so_far = np.ones(paths)

    def observe(self, paths: MarketPaths) -> None:
        """Move on to the next steps, of which only the first may be a roll."""
        steps_to_a_roll = self.hedge.trading.steps_to_a_roll
        if not steps_to_a_roll:
            return
        growth = np.empty((len(paths.growth) + 1, self._growth_so_far.size))
        growth[0] = self._growth_so_far if paths.first % steps_to_a_roll else 1.0
        for step, factor in enumerate(paths.growth):
            np.multiply(growth[step], factor, out=growth[step + 1])
        self.since_roll = growth
        self._growth_so_far = growth[-1]
        if self.hedge.options:
            self.quotes = self.hedge.options.quote(paths.first, growth, paths.regime)


def option_markets(hedges: Sequence[HedgePlan | None], paths: int) -> dict[int, OptionMarket]:
    """By the column of each hedge that holds anything."""
    return {column: OptionMarket(hedge, paths) for column, hedge in enumerate(hedges) if hedge}


def roll_steps(hedges: Sequence[HedgePlan | None], steps: int) -> range:
    """Steps that include every roll of every hedge."""
    period = math.gcd(*(hedge.trading.steps_to_a_roll for hedge in hedges if hedge))
    return range(0, steps, period or steps)


class Hedges:
    """A ledger for each behaviour and hedge of one portfolio, whose `premium` sets the size of a band."""

    def __init__(
        self, markets: dict[int, OptionMarket], cells: tuple[int, int], premium: float, steps: int, paths: int
    ) -> None:
        """`cells` counts the behaviours and the hedges."""
        self._markets = markets
        self.gains, self._costs = aligned(2, *cells, paths)
        self.ledgers = {}
        for column, market in markets.items():
            options = market.hedge.options
            instruments = 1 + len(options.terms.strikes) if options else 1
            for row in range(cells[0]):
                gains = self.gains[row, column]
                costs = self._costs[row, column]
                self.ledgers[row, column] = Ledger(market.hedge.trading, premium, instruments, steps, gains, costs)

    def trade(self, row: int, column: int, paths: MarketPaths, exposures: Floats) -> None:
        """Trade towards the positions that hedge `exposures`. The option markets must have observed the paths."""
        market = self._markets[column]
        positions = market.hedge.strategies[0].positions(exposures, market.quotes, market.since_roll)
        self.ledgers[row, column].trade(paths, positions, market.quotes)

    def cover(self, row: int, column: int, paths: MarketPaths, exposures: ExposuresInForce) -> None:
        """As `trade`, and quicker for a hedge that simply holds the exposure."""
        hedge = self._markets[column].hedge
        if hedge.trading.is_frictionless and hedge.strategies[0].holds_its_exposure:
            self.ledgers[row, column].follow(paths, exposures.of_one[0], exposures.number)
        else:
            self.trade(row, column, paths, exposures.total())

    def net_gains(self) -> Floats:
        """Less the costs, as present values so far; shape (behaviour, hedge, path)."""
        return np.asarray(self.gains - self._costs)

    def losses(self, cash: CashFlows) -> Losses:
        """Present values so far, given the liabilities' `cash` with shape (behaviour, path)."""

        def under_every_hedge(amounts: Floats) -> Floats:
            return np.broadcast_to(amounts[:, None], self.gains.shape)

        return Losses(
            claims=under_every_hedge(cash.claims),
            fees=under_every_hedge(cash.fees),
            surrender_charges=under_every_hedge(cash.surrender_charges),
            hedge_gains=self.gains.copy(),
            trading_costs=self._costs.copy(),
        )
