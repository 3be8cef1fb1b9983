"""Interest-rate swaps that receive a fixed yearly coupon and pay the short rate.

The floating leg is then the bank account, so a swap gains what its fixed leg's bond does, after financing.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from vasim.core.arrays import Floats
from vasim.hedging.instruments.base import Instrument, every
from vasim.markets.path_bonds import PathBonds


class Buckets(NamedTuple):
    """The stretches of the curve that have a rho each. Each ends when a swap does, but the last goes on for good.

    Within one the forward rate u years ahead moves by exp(-`reversion` x u), as it does in the hedger's model.
    """

    terms: tuple[int, ...]
    steps_to_a_roll: int
    steps_per_year: int
    reversion: float

    def age(self, step: int) -> float:
        return step % self.steps_to_a_roll / self.steps_per_year

    def interest(self, step: int, years: Floats) -> Floats:
        """How far each bucket's move raises the interest over so many `years` from a step; shape (bucket, years)."""
        ends = np.append(np.subtract(self.terms[:-1], self.age(step)), np.inf)[:, None]
        starts = np.vstack([0.0, ends[:-1]])
        within = np.clip(years, starts, ends) - starts
        return np.asarray(np.exp(-self.reversion * starts) * within * exprel(-self.reversion * within))

    def of_pieces(self, step: int, pieces: Floats) -> Floats:
        """Shape (bucket, piece): each bucket's mean move over what is left of each piece of the calendar."""
        years = np.maximum(np.append(0.0, pieces) - step / self.steps_per_year, 0.0)
        return np.asarray(np.diff(self.interest(step, years)) / np.maximum(np.diff(years), 1e-9))


class Swap(NamedTuple):
    instrument: Instrument
    rhos: Floats
    """Shape (bucket, step, path)."""


def swap(term: int, buckets: Buckets, bonds: PathBonds, discount: Floats) -> Swap:
    """On a notional of 1, struck at par on each roll: coupon = (1 - P(term)) / the sum of P(1), ..., P(term)."""
    steps = len(discount) - 1
    years = np.arange(1.0, term + 1)
    gain = np.empty((steps, discount.shape[1]))
    rhos = np.empty((len(buckets.terms), *gain.shape))
    is_new = every(buckets.steps_to_a_roll, steps)
    for step in range(steps):
        due_in = years - buckets.age(step)
        if is_new[step]:
            prices = bonds.due_in(step, due_in)
            payments = np.tile((1 - prices[-1]) / prices.sum(axis=0), (term, 1))
            payments[-1] += 1
            values = payments * prices
        rhos[:, step] = -np.einsum("by,yp->bp", buckets.interest(step, due_in), values)
        before = values.sum(axis=0)
        values = payments * bonds.due_in(step + 1, np.maximum(due_in - 1 / buckets.steps_per_year, 0.0))
        gain[step] = values.sum(axis=0) * discount[step + 1] - before * discount[step]
    return Swap(Instrument(gain, notional=1.0, dealt=1.0, dealt_at_the_end=1.0, is_new=is_new), rhos)
