"""The liability along paths, for recording."""

from typing import Any, NamedTuple

import numpy as np

from vasim.core.arrays import Floats, Ints
from vasim.pricing.induction import Solution
from vasim.pricing.layers import Layers
from vasim.pricing.stencil import stencil


class Marks(NamedTuple):
    """A behaviour's liability on the dates that are recorded, but the last."""

    accounts: Floats
    layers: Layers
    values: Floats
    """Shape (date, regime, state)."""

    @classmethod
    def of(cls, solution: Solution, times: Floats) -> "Marks":
        values = np.array([solution.before(time) if time else solution.start for time in times.tolist()])
        flat = values.transpose(0, 1, 3, 2).reshape(*values.shape[:2], -1)
        return cls(solution.accounts, solution.layers, np.ascontiguousarray(flat))

    def liability(self, date: int, cohort: Any, regime: Ints | None) -> Floats:
        """For one policy that has not lapsed, on each path."""
        state = cohort.state
        place = self.layers.place(state)
        at = stencil(self.accounts, state.account / place.scale, place, self.layers.size)
        by_regime = np.array([at(values) for values in self.values[date]])
        own = by_regime[0] if regime is None or len(by_regime) == 1 else by_regime[regime, np.arange(regime.size)]
        return place.scale * own
