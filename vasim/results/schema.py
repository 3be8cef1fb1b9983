"""The layout of a cube: every stored variable with its meaning."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from vasim.study.keys import label

FORMAT_VERSION = 1

VARIABLES = {
    "loss": "net loss of the insurer: claims - fees - surrender_charges - hedge_gains + trading_costs",
    "claims": "what the insurer pays under the guarantee",
    "fees": "rider fees received, without the management fee",
    "surrender_charges": "surrender charges received",
    "hedge_gains": "gains on the hedge, after financing",
    "trading_costs": "costs of trading the hedge",
}
"""Each has dimensions (*sweeps, behaviour, hedge, path)."""

FEE = "fee"
"""The coordinate, over the sweeps, that holds the rider fee rate used."""


class Layout(NamedTuple):
    """The shape of a cube. A chunk holds one block of paths for every cell at one point of the sweep."""

    sweep: Mapping[str, Sequence[Any]]
    behaviours: Sequence[str]
    hedges: Sequence[str]
    paths: int
    block: int

    @property
    def points(self) -> tuple[int, ...]:
        return tuple(map(len, self.sweep.values()))

    @property
    def blocks(self) -> int:
        return -(-self.paths // self.block)

    def paths_of(self, block: int) -> range:
        return range(block * self.block, min((block + 1) * self.block, self.paths))


def coordinate(values: Sequence[Any]) -> np.ndarray[Any, Any]:
    """The labels of a dimension: numbers or truth values where all are, and otherwise text."""
    if all(isinstance(value, int | float) for value in values):
        return np.array(values)
    return np.array([label(value) for value in values], dtype=object)
