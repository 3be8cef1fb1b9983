"""Funds, which follow the market's indices but not exactly."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.jit import kernel
from vasim.core.random import exponentiate
from vasim.core.sampling import Batch, Stream
from vasim.core.spec import Number, Shares, Spec, decimal
from vasim.markets.base import Market
from vasim.markets.paths import MarketPaths, joined
from vasim.markets.volatility_target import TargetedFund, VolatilityTarget


class Fund(Spec):
    """Grows by the weighted mean of the gross returns of its `indices`, times exp(-`fee` x the step).

    `tracking_error` is the yearly volatility of independent lognormal noise, of mean 1, that multiplies that. The fee
    is not the insurer's. `indices` may be left out where the market has just one. With a `volatility_target` a part
    of the fund is in cash.
    """

    indices: Shares | None = None
    fee: Annotated[Number, decimal(0, 0.1)] = 0.0
    tracking_error: Annotated[Number, decimal(0, 0.5)] = 0.0
    volatility_target: VolatilityTarget | None = None


class Funds(NamedTuple):
    """Those that a study's accounts are in. Without any, accounts follow the market's one index."""

    by_name: Mapping[str, Fund] = {}
    allocation: Mapping[str, float] = {}
    """That of the study's own contract. A hedge holds the indices in the proportions that this comes to."""

    @property
    def fees(self) -> Floats:
        """Shape (fund,). Here and below, the market's one index stands for a fund where there is none."""
        return np.array([fund.fee for fund in self.by_name.values()] or [0.0])

    def index_shares(self, market: Market) -> Floats:
        """Shape (fund, index): the share of each fund's value that is in each of the market's indices today."""
        names = market.index_names
        rows = []
        for fund in self.by_name.values() or [Fund()]:
            shares = [fund.indices.get(name, 0.0) for name in names] if fund.indices and len(names) > 1 else [1.0]
            invested = fund.volatility_target.invested_today if fund.volatility_target else 1.0
            rows.append(invested * np.array(shares + [0.0] * (len(names) - len(shares))))
        return np.array(rows)

    def paths(self, market: Market, batch: Batch, steps_per_year: int, steps: int) -> Iterator[MarketPaths]:
        """The market's paths with each fund's returns before its fee, and with the hedge's basket as their `growth`."""
        parts = market.paths(batch, steps_per_year, steps)
        if not self.by_name:
            return parts
        return self._with_funds(parts, market.index_names, batch, steps_per_year)

    def whole_paths(
        self,
        market: Market,
        batch: Batch,
        steps_per_year: int,
        steps: int,
        with_states: bool = False,
        memory: MarketPaths | None = None,
    ) -> MarketPaths:
        """Likewise with all their steps together, and only what a projection needs of them."""
        parts = self.paths(market, batch, steps_per_year, steps)
        return joined(
            (part._replace(indices=(), states=part.states if with_states else {}) for part in parts), steps, memory
        )

    def _with_funds(
        self, parts: Iterator[MarketPaths], names: tuple[str, ...], batch: Batch, steps_per_year: int
    ) -> Iterator[MarketPaths]:
        noises = {
            name: batch.streams(Stream.of_fund(name), is_mirrored=True)
            for name, fund in self.by_name.items()
            if fund.tracking_error
        }
        targeted = {
            name: TargetedFund(fund.volatility_target, steps_per_year, batch.size)
            for name, fund in self.by_name.items()
            if fund.volatility_target
        }
        for part in parts:
            tracked = {name: _tracked(fund, part, names) for name, fund in self.by_name.items()}
            tracked |= {name: fund.growth(tracked[name], part) for name, fund in targeted.items()}
            basket = _weighted_sum([(share, tracked[name]) for name, share in self.allocation.items()])
            for name, streams in noises.items():
                deviation = self.by_name[name].tracking_error / math.sqrt(steps_per_year)
                noise = np.empty(part.growth.shape)
                streams.normals(noise)
                exponentiate(noise, -(deviation**2) / 2, deviation)
                tracked[name] = np.multiply(noise, tracked[name], out=noise)
            yield part._replace(growth=basket, funds=tuple(tracked.values()))


def _tracked(fund: Fund, paths: MarketPaths, names: tuple[str, ...]) -> Floats:
    """The weighted mean of the fund's indices. A market with one index has it stand for them all."""
    if fund.indices is None or len(names) <= 1:
        return paths.growth
    return _weighted_sum([(weight, paths.indices[names.index(name)]) for name, weight in fund.indices.items()])


def _weighted_sum(terms: list[tuple[float, Floats]]) -> Floats:
    """It may be one of the arrays itself."""
    (weight, first), *others = terms
    if weight == 1 and not others:
        return first
    total = weight * first
    for weight, values in others:
        _add_multiple(total, weight, values)
    return total


@kernel
def _add_multiple(total: Floats, weight: float, values: Floats) -> None:
    """total += weight x values, both of shape (step, path), without an array in between."""
    for step in range(len(total)):
        for path in range(total.shape[1]):
            total[step, path] += weight * values[step, path]
