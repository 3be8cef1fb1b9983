"""An economy: correlated indices, a yield curve, and a short rate that may move."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from vasim.core.arrays import Floats, aligned
from vasim.core.sampling import Batch, Stream
from vasim.core.spec import FrozenDict, Number, decimal, refuse
from vasim.markets import correlation
from vasim.markets.base import Market
from vasim.markets.curves import RateOrCurve, discounting_of
from vasim.markets.discounting import coupon_dates
from vasim.markets.hull_white import HullWhite, ShortRatePaths
from vasim.markets.indices import AnyIndex
from vasim.markets.paths import STEPS_AT_ONCE, MarketDate, MarketPaths, draws, in_finer_steps

_YEARS_OF_USUAL_RATE = 10.0


class Economy(Market):
    """Named `indices`, whose shocks have the matrix `correlation` in that order, on today's curve `rate`.

    Without a `short_rate` interest follows the curve's forward rates. Each index earns it, and in the real world its
    `risk_premium` too.

    >>> economy = Economy(
    ...     rate={"terms": [1, 10], "zero": [0.03, 0.04]},
    ...     short_rate={"model": "hull_white", "reversion": 0.05, "volatility": 0.008},
    ...     indices={"equity": {"model": "gbm", "volatility": 0.18}, "bonds": {"model": "gbm", "volatility": 0.05}},
    ...     correlation=[[1, 0.1], [0.1, 1]],
    ... )
    """

    model: Literal["economy"] = "economy"
    rate: RateOrCurve
    short_rate: HullWhite | None = None
    indices: Annotated[Mapping[str, AnyIndex], Field(min_length=1, max_length=100), AfterValidator(FrozenDict)]
    correlation: tuple[tuple[Annotated[Number, decimal(-1, 1)], ...], ...] | None = None

    @model_validator(mode="after")
    def _correlations_can_hold(self) -> Self:
        names = list(self.indices)
        count = len(names)
        if self.correlation is None and count > 1:
            refuse("correlation", f"is required: {count} rows of {count}, in the order {', '.join(names)}")
        if self.correlation is not None and [len(row) for row in self.correlation] != [count] * count:
            refuse("correlation", f"must be {count} rows of {count}, in the order {', '.join(names)}")
        matrix = self._all_correlations()
        if fault := correlation.fault_in(matrix[:count, :count], names):
            refuse("correlation", fault)
        if fault := correlation.fault_in(matrix, [*names, "the short rate"]):
            refuse("correlation", f"with each index's rate_correlation, it {fault}")
        return self

    def _all_correlations(self) -> Floats:
        """Of the indices, and last the short rate if it moves. So making it move leaves the indices' shocks alone."""
        of_indices = np.array(self.correlation or [[1.0]])
        if self.short_rate is None:
            return of_indices
        with_rate = np.array([index.rate_correlation for index in self.indices.values()])
        return np.block([[of_indices, with_rate[:, None]], [with_rate, 1.0]])

    @property
    def index_names(self) -> tuple[str, ...]:
        return tuple(self.indices)

    def risk_neutral(self) -> Self:
        indices = FrozenDict({name: index.risk_neutral() for name, index in self.indices.items()})
        return self.model_copy(update={"indices": indices})

    def for_pricing(self) -> Market:
        return self.risk_neutral().as_single_index()

    def as_single_index(self) -> Market:
        """With one index and no moving rate it is that index's own model, which a grid may be able to value.

        That is exact, unless a risk premium meets a sloping curve: it then goes on top of the ten-year zero rate.
        """
        if len(self.indices) > 1 or (self.short_rate and self.short_rate.volatility):
            return self
        (index,) = self.indices.values()
        return index.alone(self.rate, discounting_of(self.rate).forward(0.0, _YEARS_OF_USUAL_RATE))

    def initial_law(self) -> Floats:
        """Regimes are the market's only where it has one index."""
        first, *others = self.indices.values()
        return np.ones(1) if others else first.alone(0.0).initial_law()

    def paths(self, batch: Batch, steps_per_year: int, steps: int) -> Iterator[MarketPaths]:
        fewest = max(index.fewest_steps_per_year for index in self.indices.values())
        return in_finer_steps(
            lambda per_year, count: self._paths(batch, per_year, count), steps_per_year, steps, fewest
        )

    def _paths(self, batch: Batch, steps_per_year: int, steps: int) -> Iterator[MarketPaths]:
        """An index's return is the step's interest times its own return beyond that, whose mean is known exactly.

        So without a risk premium every discounted index is a martingale, however long the steps.
        """
        curve = discounting_of(self.rate)
        advances = {
            name: index.advance(batch, Stream.of_index(number), steps_per_year, steps)
            for number, (name, index) in enumerate(self.indices.items())
        }
        purposes = [Stream.of_shock(number) for number in range(len(advances))]
        rates = None
        if self.short_rate:
            rates = ShortRatePaths(self.short_rate, curve, batch, steps_per_year, steps)
            purposes.append(Stream.SHORT_RATE)
        streams = [batch.streams(purpose, is_mirrored=True) for purpose in purposes]
        factor = correlation.cholesky(self._all_correlations())
        memory = aligned(len(streams), STEPS_AT_ONCE, batch.size)

        for first in range(0, steps, STEPS_AT_ONCE):
            for stream, own_memory in zip(streams, memory, strict=True):
                for part in draws(own_memory, steps - first):
                    stream.normals(part)
            shocks = [own_memory[: steps - first] for own_memory in memory]
            correlation.correlate(factor, shocks)

            states = {}
            rate_shocks = None
            if rates:
                rate_shocks = shocks.pop()
                discount, states["short_rate"] = rates.advance(first, rate_shocks)
            else:
                discount = curve.discount((first + np.arange(len(shocks[0]) + 1)) / steps_per_year)
            interest = (discount[:-1] / discount[1:]).reshape(len(discount) - 1, -1)

            for (name, advance), own_shocks in zip(advances.items(), shocks, strict=True):
                own = advance(first, own_shocks, rate_shocks)
                own_shocks *= interest  # By now they are the index's returns.
                states |= {f"{state}.{name}": values for state, values in own.states.items()}
            regime = own.regime if len(advances) == 1 else None
            yield MarketPaths(first, shocks[0], discount, regime, indices=tuple(shocks), states=states)

    def bond(self, paths: MarketPaths, steps_per_year: int, years: float) -> Floats:
        """The price on each date of `paths` of 1 that is due `years` later; shape (step + 1, path) or (step + 1, 1)."""
        curve = discounting_of(self.rate)
        times = np.arange(paths.first, paths.stop + 1)[:, None] / steps_per_year
        if self.short_rate is None:
            return curve.bond(times, times + years)
        return self.short_rate.bond(curve, times, years, paths.states["short_rate"])

    def bonds(self, date: MarketDate, years: int) -> Floats:
        if self.short_rate is None:
            return super().bonds(date, years)
        curve = discounting_of(self.rate)
        time = np.array([date.time])
        return np.array([self.short_rate.bond(curve, time, due, date.states["short_rate"]) for due in range(years + 1)])

    def par_yields(self, paths: MarketPaths, steps_per_year: int, terms: Floats) -> Floats:
        """(1 - the bond of that term) / the sum over its half-yearly coupons of their years x their bonds."""
        bonds: dict[float, Floats] = {}
        found = np.empty((terms.size, len(paths.growth) + 1, paths.growth.shape[1]))
        for term, yields in zip(terms.tolist(), found, strict=True):
            dates, years = coupon_dates(term, per_year=2)
            bonds |= {date: self.bond(paths, steps_per_year, date) for date in dates.tolist() if date not in bonds}
            annuity = sum(length * bonds[date] for date, length in zip(dates.tolist(), years, strict=True))
            yields[:] = (1 - bonds[term]) / annuity
        return found
