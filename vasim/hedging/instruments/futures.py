"""Futures on an index. At a fair price they gain what the index does, less the interest on its value."""

import numpy as np

from vasim.core.arrays import Floats
from vasim.hedging.instruments.base import Instrument, every


def index_levels(growth: Floats) -> Floats:
    """From 1 today; shape (step + 1, path)."""
    return np.cumprod(np.vstack([np.ones(growth.shape[1]), growth]), axis=0)


def futures(levels: Floats, discount: Floats) -> Instrument:
    """A unit is one of the index. A roll leaves the position as it is, so it shows only in the costs."""
    steps = len(levels) - 1
    gain = np.diff(levels * discount, axis=0)
    return Instrument(
        gain, notional=levels[:-1], dealt=levels[:-1], dealt_at_the_end=levels[1:], is_new=every(steps, steps)
    )
