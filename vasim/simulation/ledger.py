"""What a hedge gains and what its trades cost."""

from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.jit import kernel, lean_inlined, lean_kernel
from vasim.hedging.base import Quotes
from vasim.hedging.trading_rules import is_traded, kept_through_a_roll
from vasim.markets.paths import MarketPaths
from vasim.projection.kernel import on_path


class TradingRules(NamedTuple):
    """When a hedge trades, and at what cost."""

    steps_to_a_trade: int
    steps_to_a_roll: int
    """Options are replaced this often; 0 if there are no rolls."""
    band: float
    """A position is left alone unless it is off by more than this share of the premium."""
    cost: float
    option_cost: float
    options_expire: bool
    """Whether they run out at the roll, so that they cost nothing to close."""
    steps_to_a_futures_roll: int
    """0 if they cost nothing to keep."""

    @property
    def is_frictionless(self) -> bool:
        return self.steps_to_a_trade == 1 and not (self.band or self.cost)


class Ledger:
    """The positions of one hedge of one portfolio on each path, and the present value of their gains and costs."""

    def __init__(
        self, rules: TradingRules, premium: float, instruments: int, steps: int, gains: Floats, costs: Floats
    ) -> None:
        """It runs for so many `steps`, and adds to `gains` and `costs`, each of shape (path,)."""
        self._rules = rules
        self._band = rules.band * premium
        self._steps = steps
        self._gains = gains
        self._costs = costs
        self.held = np.zeros((instruments, gains.size))
        """The money in the index, and then each option's notional."""
        self.opening = np.zeros(gains.size)
        """The money put in the index at time 0."""

    def follow(self, paths: MarketPaths, money: Floats, weight: Floats) -> None:
        """Hold `weight` x `money` in the index, without friction. They are never multiplied out in memory.

        `money` has shape (step, path), and `weight` that or (1, path).
        """
        if paths.first == 0:
            self.opening[:] = weight[0] * money[0]
        _follow(self._gains, self.held[0], money, weight, paths.growth, paths.discount)

    def trade(self, paths: MarketPaths, positions: Floats, quotes: Quotes | None) -> None:
        """Move towards `positions`, of shape (instrument, step, path). Only the first step may be a roll."""
        rules = self._rules
        in_the_index = positions[0]
        if rules.is_frictionless:
            self.follow(paths, in_the_index, np.ones((1, self._gains.size)))
        else:
            if paths.first == 0:
                self.opening[:] = in_the_index[0]
            self._trade(paths, self.held[0], in_the_index, price=None)
        is_the_end = paths.stop == self._steps
        if is_the_end:
            self._costs += rules.cost * np.abs(self.held[0]) * paths.discount[-1]
        if quotes is None:
            return

        is_a_roll = paths.stop % rules.steps_to_a_roll == 0
        run_out = is_a_roll and rules.options_expire
        for held, wanted, price in zip(self.held[1:], positions[1:], quotes.price, strict=True):
            self._trade(paths, held, wanted, price)
            if is_a_roll or is_the_end:
                if not run_out:
                    self._costs += rules.option_cost * np.abs(held * price[-1]) * paths.discount[-1]
                held[:] = 0.0

    def _trade(self, paths: MarketPaths, held: Floats, wanted: Floats, price: Floats | None) -> None:
        _trade(
            self._gains,
            self._costs,
            held,
            wanted,
            price,
            paths.growth,
            paths.discount,
            paths.first,
            self._rules,
            self._band,
        )


@lean_inlined
def _gain(held: float, value_before: float, value_after: float, discount_before: float, discount_after: float) -> float:
    """A hedge's gain over one step, financed at the risk-free rate and discounted to today.

    gain = held x (value after x discount after - value before x discount before). For money in the index the value
    goes from 1 to the index's growth; for an option it is the price of a unit of notional.
    """
    return held * (value_after * discount_after - value_before * discount_before)


@lean_inlined
def add_gains(
    gains: Floats, money: Floats, weight: Floats, growth: Floats, discount_before: Floats, discount_after: Floats
) -> None:
    """Of `weight` x `money` in the index over one step. Arrays are (path,); a discount factor may be a number."""
    for path in range(gains.size):
        position = weight[path] * money[path]
        gains[path] += _gain(position, 1.0, growth[path], on_path(discount_before, path), on_path(discount_after, path))


@lean_kernel
def _follow(gains: Floats, held: Floats, money: Floats, weight: Floats, growth: Floats, discount: Floats) -> None:
    """Add the gains of `Ledger.follow`, and write what is `held` at the end."""
    for row in range(growth.shape[0]):
        number = weight[min(row, len(weight) - 1)]
        add_gains(gains, money[row], number, growth[row], discount[row], discount[row + 1])
    for path in range(gains.size):
        held[path] = number[path] * money[row, path] * growth[row, path]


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
    rules: TradingRules,
    band: float,
) -> None:
    """Add the gains of one instrument, and its costs: the rate of cost x |the money traded| x discount.

    Parameters
    ----------
    gains, costs, held
        Shape (path,); changed in place.
    wanted
        Shape (step, path): money in the index, or the notional of an option.
    price
        Shape (step + 1, path) for an option, and None for the index.
    first
        The number of the first step.
    band
        In money.
    """
    cost = rules.cost if price is None else rules.option_cost
    for row in range(growth.shape[0]):
        step = first + row
        before = discount[row]
        after = discount[row + 1]
        target = wanted[row]
        factor = growth[row]
        starts_afresh = step == 0 or (rules.steps_to_a_roll > 0 and step % rules.steps_to_a_roll == 0)
        rolls = price is None and rules.steps_to_a_futures_roll > 0 and step % rules.steps_to_a_futures_roll == 0
        before_the_roll = held.copy() if rolls else held
        if starts_afresh or step % rules.steps_to_a_trade == 0:
            tolerated = 0.0 if starts_afresh else band
            for path in range(gains.size):
                trades = is_traded(target[path], held[path], 1.0, tolerated)
                change = target[path] - held[path] if trades else 0.0
                money = change if price is None else change * price[row, path]
                costs[path] += cost * abs(money) * on_path(before, path)
                held[path] += change
        for path in range(gains.size if rolls else 0):
            costs[path] += cost * kept_through_a_roll(before_the_roll[path], held[path]) * on_path(before, path)
        for path in range(gains.size):
            if price is None:
                gains[path] += _gain(held[path], 1.0, factor[path], on_path(before, path), on_path(after, path))
                held[path] *= factor[path]
            else:
                gains[path] += _gain(
                    held[path], price[row, path], price[row + 1, path], on_path(before, path), on_path(after, path)
                )
