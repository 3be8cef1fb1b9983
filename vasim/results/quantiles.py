"""Exact order statistics of more numbers than fit in memory, or than one worker should read."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats, Ints
from vasim.results.sample import Sample

_BINS = 1024
_MOST_HELD = 2**15


class _Bins(NamedTuple):
    """Each has shape (bin,)."""

    counts: Ints
    least: Floats
    most: Floats


class _Search(NamedTuple):
    """An interval that holds the values at some ranks of one cell. Each pass narrows it."""

    cell: int
    ranks: list[int]
    low: float
    high: float
    below: int
    within: int
    """How many values lie below the interval, and how many within it."""

    def see(self, slab: Floats) -> Floats | _Bins:
        """The values themselves, once they are few."""
        values = slab[self.cell]
        values = values[(self.low <= values) & (values <= self.high)]
        if self.within <= _MOST_HELD:
            return np.asarray(values)
        bins = ((values - self.low) / (self.high - self.low) * _BINS).astype(np.int64)
        found = _Bins(np.bincount(bins, minlength=_BINS + 1), np.full(_BINS + 1, np.inf), np.full(_BINS + 1, -np.inf))
        np.minimum.at(found.least, bins, values)
        np.maximum.at(found.most, bins, values)
        return found

    def narrowed(self, seen: Floats | _Bins) -> Iterator["_Search"]:
        """The searches that remain after a pass. Those with no width left have their answer."""
        if not isinstance(seen, _Bins):
            ordered = np.sort(seen)
            for rank in self.ranks:
                value = ordered[rank - self.below]
                yield _Search(self.cell, [rank], value, value, rank, 1)
            return
        ends = self.below + np.cumsum(seen.counts)
        bins = np.searchsorted(ends, self.ranks, side="right")
        for at in np.unique(bins):
            ranks = [rank for rank, home in zip(self.ranks, bins, strict=True) if home == at]
            count = seen.counts[at]
            yield _Search(self.cell, ranks, seen.least[at], seen.most[at], ends[at] - count, count)


def _see_all(searches: Sequence[_Search], slab: Floats) -> list[Floats | _Bins]:
    return [search.see(slab) for search in searches]


def _together(first: list[Floats | _Bins], second: list[Floats | _Bins]) -> list[Floats | _Bins]:
    def both(one: Floats | _Bins, other: Floats | _Bins) -> Floats | _Bins:
        if isinstance(one, _Bins) and isinstance(other, _Bins):
            return _Bins(
                one.counts + other.counts, np.minimum(one.least, other.least), np.maximum(one.most, other.most)
            )
        return np.concatenate([one, other])

    return list(map(both, first, second))


def order_statistics(sample: Sample, ranks: Sequence[int], least: Floats, most: Floats) -> Floats:
    """The values at `ranks`, counted from 0, with shape (rank, cell), given each cell's range."""
    if not ranks:
        return np.empty((0, least.size))
    found: dict[tuple[int, int], float] = {}
    searches = [_Search(cell, list(ranks), least[cell], most[cell], 0, sample.size) for cell in range(least.size)]
    while searches:
        for search in searches:
            if search.low == search.high:
                found.update({(search.cell, rank): search.low for rank in search.ranks})
        searches = [search for search in searches if search.low < search.high]
        seen = sample.fold(partial(_see_all, searches), _together) if searches else []
        searches = [each for search, own in zip(searches, seen, strict=True) for each in search.narrowed(own)]
    return np.array([[found[cell, rank] for cell in range(least.size)] for rank in ranks])
