"""Exact order statistics of more numbers than fit in memory."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from vasim.core.arrays import Floats

Slabs: TypeAlias = Callable[[], Iterator[Floats]]
"""Makes one pass over an array of shape (cell, path), a slab of paths at a time."""

_BINS = 1024
_MOST_HELD = 2**15


class _Search:
    """Narrows an interval, one pass at a time, around the values at some ranks of one cell."""

    def __init__(self, cell: int, ranks: list[int], low: float, high: float, below: int, count: int) -> None:
        self.cell = cell
        self.ranks = ranks
        self.low = low
        self.high = high
        self.below = below
        self.held: list[Floats] | None = [] if count <= _MOST_HELD else None
        self.counts = np.zeros(_BINS + 1, dtype=np.int64)
        self.least = np.full(_BINS + 1, np.inf)
        self.most = np.full(_BINS + 1, -np.inf)

    def see(self, slab: Floats) -> None:
        values = slab[self.cell]
        values = values[(self.low <= values) & (values <= self.high)]
        if self.held is not None:
            self.held.append(values)
            return
        bins = ((values - self.low) / (self.high - self.low) * _BINS).astype(np.int64)
        self.counts += np.bincount(bins, minlength=_BINS + 1)
        np.minimum.at(self.least, bins, values)
        np.maximum.at(self.most, bins, values)

    def narrowed(self) -> Iterator["_Search"]:
        """The searches that remain after a pass. Those with no width left have their answer."""
        if self.held is not None:
            ordered = np.sort(np.concatenate(self.held))
            for rank in self.ranks:
                value = ordered[rank - self.below]
                yield _Search(self.cell, [rank], value, value, rank, 1)
            return
        ends = self.below + np.cumsum(self.counts)
        bins = np.searchsorted(ends, self.ranks, side="right")
        for at in np.unique(bins):
            ranks = [rank for rank, home in zip(self.ranks, bins, strict=True) if home == at]
            count = self.counts[at]
            yield _Search(self.cell, ranks, self.least[at], self.most[at], ends[at] - count, count)


def order_statistics(slabs: Slabs, ranks: Sequence[int], count: int, least: Floats, most: Floats) -> Floats:
    """The values at `ranks`, counted from 0, with shape (cell, rank), given each cell's size and range."""
    found: dict[tuple[int, int], float] = {}
    searches = [_Search(cell, list(ranks), least[cell], most[cell], 0, count) for cell in range(least.size)]
    while searches:
        for search in searches:
            if search.low == search.high:
                found.update({(search.cell, rank): search.low for rank in search.ranks})
        searches = [search for search in searches if search.low < search.high]
        for slab in slabs() if searches else ():
            for search in searches:
                search.see(slab)
        searches = [narrower for search in searches for narrower in search.narrowed()]
    return np.array([[found[cell, rank] for rank in ranks] for cell in range(least.size)])
