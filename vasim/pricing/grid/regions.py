"""Where an optimal holder leaves: intervals of the account, with ends placed between the nodes of a grid."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from vasim.core.arrays import Bools, Floats

Region: TypeAlias = list[tuple[float, float]]


def let_leave(values: Floats, leaving: Floats, holding_cost: Floats, years: float) -> tuple[Floats, Floats, Floats]:
    """Optimal surrender within a step, by the splitting of Ikonen and Toivanen (2004): far closer than a maximum.

    `values` were carried with `holding_cost` a year added. Gives the value of staying, the value, and the new cost.
    """
    staying = values - years * holding_cost
    return staying, np.maximum(staying, leaving), np.maximum(leaving - staying, 0.0) / years


def where_negative(accounts: Floats, gain: Floats) -> Region:
    """Where the gain from staying is below zero, for a decision on one date: it crosses zero linearly."""

    def edge(inside: int, outward: int) -> float:
        outside = inside + outward
        weight = min(gain[inside] / (gain[inside] - gain[outside]), 1.0)
        return float(accounts[inside] + weight * (accounts[outside] - accounts[inside]))

    return _intervals(gain < -1e-10 * accounts, edge)


def where_touching(accounts: Floats, gain: Floats, leaves: Bools) -> Region:
    """The nodes in `leaves`, for a decision at any moment: the gain from staying meets zero as a parabola."""

    def edge(inside: int, outward: int) -> float:
        near = inside + outward
        far = inside + 2 * outward
        if not (0 <= far < accounts.size and gain[far] > gain[near] > 1e-10 * accounts[near]):
            return float(accounts[inside])
        cells = 1 / (math.sqrt(gain[far] / gain[near]) - 1)
        return float(accounts[near] + min(cells, 1.5) * (accounts[near] - accounts[far]))

    return _intervals(leaves, edge)


def _intervals(inside: Bools, edge: Callable[[int, int], float]) -> Region:
    """`edge` places an end, given the last node inside and the direction out."""
    region = []
    for first, stop in np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2):
        low = edge(first, -1) if first > 0 else 0.0
        high = edge(stop - 1, 1) if stop < inside.size else math.inf
        region.append((low, high))
    return region


def stack(regions: Sequence[Sequence[Region]]) -> Floats:
    """One array of shape (time, regime, interval, 2), padded with the empty interval from inf to -inf."""
    if not regions:
        return np.empty((0, 0, 0, 2))
    most = max((len(region) for regimes in regions for region in regimes), default=0)
    stacked = np.empty((len(regions), len(regions[0]), most, 2))
    stacked[:] = math.inf, -math.inf
    for row, regimes in zip(stacked, regions, strict=True):
        for intervals, region in zip(row, regimes, strict=True):
            intervals[: len(region)] = np.reshape(region, (-1, 2))
    return stacked


def contain(regions: Floats, accounts: Floats) -> Bools:
    """Whether each account is in the stacked `regions`, whose last two axes give way to that of the accounts."""
    return np.asarray(((regions[..., :1] <= accounts) & (accounts <= regions[..., 1:])).any(axis=-2))
