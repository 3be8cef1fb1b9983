"""An instrument along a batch of paths, and what holding it gains and costs."""

from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Bools, Floats
from vasim.hedging.trading_rules import is_traded, kept_through_a_roll


class Instrument(NamedTuple):
    """For one unit. Arrays broadcast to (step, path), and are in the money of each step's start unless stated."""

    gain: Floats
    """Over the step, after financing, and discounted to today."""
    notional: Floats | float
    """What a band is measured in."""
    dealt: Floats | float
    """The money of which a trade costs a share."""
    dealt_at_the_end: Floats | float
    """Likewise for closing it at the step's end, in the money of then."""
    is_new: Bools
    """Shape (step,): whether the one held before has just been closed."""


class Terms(NamedTuple):
    """Of trading. The arrays have shape (step,)."""

    may_trade: Bools
    must_trade: Bools
    """Whatever the band."""
    band: float
    """In money."""
    cost: float
    rolls: Bools | None = None
    """When what is kept is paid for as one trade, as at a roll of futures."""


class Trades(NamedTuple):
    """Each has shape (step, path). Gains and costs are discounted to today."""

    held: Floats
    gains: Floats
    costs: Floats


def trade(instrument: Instrument, wanted: Floats, terms: Terms, discount: Floats) -> Trades:
    """Move to the `wanted` units whenever one may, unless the position is within the band.

    `discount` has shape (step + 1, path).
    """
    held = wanted
    if terms.band or not (terms.may_trade | terms.must_trade).all():
        held = wanted.copy()
        notional = np.broadcast_to(instrument.notional, wanted.shape)
        for step in np.flatnonzero(~terms.must_trade).tolist():
            is_off = is_traded(wanted[step], held[step - 1], notional[step], terms.band)
            held[step] = np.where(terms.may_trade[step] & is_off, wanted[step], held[step - 1])
    if not terms.cost:
        return Trades(held, held * instrument.gain, np.zeros(held.shape))

    before = np.where(instrument.is_new[:, None], 0.0, np.roll(held, 1, axis=0))
    traded = np.abs(held - before)
    if terms.rolls is not None:
        traded[terms.rolls] += kept_through_a_roll(before[terms.rolls], held[terms.rolls])
    money = traded * instrument.dealt * discount[:-1]
    is_closed = np.append(instrument.is_new[1:], True)
    dealt_at_the_end = np.broadcast_to(instrument.dealt_at_the_end, held.shape)[is_closed]
    money[is_closed] += np.abs(held[is_closed]) * dealt_at_the_end * discount[1:][is_closed]
    return Trades(held, held * instrument.gain, terms.cost * money)


def every(steps_apart: int, steps: int) -> Bools:
    """From the first step on."""
    return np.arange(steps) % steps_apart == 0
