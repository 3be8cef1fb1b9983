"""What a hedge gains and what its trades cost."""

from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.jit import kernel
from vasim.hedging.base import Quotes
from vasim.markets.base import Tile
from vasim.simulation.kernels import at


class Trading(NamedTuple):
    """When a hedge trades, in steps, and at what cost."""

    every: int
    roll: int
    """Options are replaced this often; 0 if there are none."""
    band: float
    """In money."""
    cost: float
    option_cost: float
    expire: bool
    """Whether options run out at the roll, so that they cost nothing to close."""


class Ledger:
    """The positions of one cell on each path, and the present value of their gains and costs."""

    def __init__(self, trading: Trading, instruments: int, steps: int, gains: Floats, costs: Floats) -> None:
        self._trading, self._steps, self._gains, self._costs = trading, steps, gains, costs
        self.held = np.zeros((instruments, gains.size))
        self.opening = np.zeros(gains.size)
        """The money put in the index at time 0."""

    def trade(self, tile: Tile, positions: Floats, quotes: Quotes | None) -> None:
        """Move towards `positions` over the steps of `tile`, which holds a roll at its start or not at all."""
        trading, books = self._trading, (self._gains, self._costs)
        if tile.first == 0:
            self.opening[:] = positions[0, 0]
        if trading.every == 1 and not (trading.band or trading.cost):
            _follow(self._gains, positions[0], tile.growth, tile.discount)
            self.held[0] = positions[0, -1] * tile.growth[-1]
        else:
            _trade(*books, self.held[0], positions[0], None, tile.growth, tile.discount, tile.first, trading)
        if ends := tile.stop == self._steps:
            self._costs += trading.cost * np.abs(self.held[0]) * tile.discount[-1]
        if quotes is None:
            return
        for held, wanted, price in zip(self.held[1:], positions[1:], quotes.price, strict=True):
            _trade(*books, held, wanted, price, tile.growth, tile.discount, tile.first, trading)
            if (rolls := tile.stop % trading.roll == 0) or ends:
                if not (rolls and trading.expire):
                    self._costs += trading.option_cost * np.abs(held * price[-1]) * tile.discount[-1]
                held[:] = 0.0


@kernel
def _follow(gains: Floats, money: Floats, growth: Floats, discount: Floats) -> None:
    """Add the gains on `money` in the index, financed at the risk-free rate."""
    for row in range(growth.shape[0]):
        before, after, held, factor = discount[row], discount[row + 1], money[row], growth[row]
        for path in range(gains.size):
            gains[path] += held[path] * (factor[path] * at(after, path) - at(before, path))


@kernel
def _trade(
    gains: Floats,
    costs: Floats,
    held: Floats,
    wanted: Floats,
    price: Floats | None,
    growth: Floats,
    discount: Floats,
    first: int,
    trading: Trading,
) -> None:
    """The same with frictions, for money in the index, or for a notional in an option that has a `price`."""
    cost = trading.cost if price is None else trading.option_cost
    for row in range(growth.shape[0]):
        step, before, after, target, factor = first + row, discount[row], discount[row + 1], wanted[row], growth[row]
        afresh = step == 0 or (trading.roll > 0 and step % trading.roll == 0)
        if afresh or step % trading.every == 0:
            band = 0.0 if afresh else trading.band
            for path in range(gains.size):
                change = target[path] - held[path]
                # Once nothing is left to hedge the band no longer keeps a position alive.
                change *= (abs(change) > band) | (target[path] == 0)
                costs[path] += cost * abs(change * (1.0 if price is None else price[row, path])) * at(before, path)
                held[path] += change
        for path in range(gains.size):
            if price is None:
                gains[path] += held[path] * (factor[path] * at(after, path) - at(before, path))
                held[path] *= factor[path]
            else:
                gains[path] += held[path] * (
                    price[row + 1, path] * at(after, path) - price[row, path] * at(before, path)
                )
