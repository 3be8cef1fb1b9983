"""Markets that earn further interest on top of their own, on the same random numbers.

A set of scenarios has a class of its own, since it must stay one: engines treat a file differently from a model.
"""

from collections.abc import Iterator

import numpy as np

from vasim.core.arrays import Floats, Ints
from vasim.core.sampling import Batch
from vasim.markets.base import Market
from vasim.markets.discounting import DiscountCurve
from vasim.markets.paths import MarketDate, MarketPaths
from vasim.markets.scenarios import Scenarios


class Shifted(Market):
    """A `market` that earns the forward rates of `shift` on top of its own. Its clock reads `delay` today."""

    model: str = "shifted"
    market: Market
    shift: DiscountCurve
    delay: float = 0.0

    @property
    def index_names(self) -> tuple[str, ...]:
        return self.market.index_names

    def paths(self, batch: Batch, steps_per_year: int, steps: int) -> Iterator[MarketPaths]:
        for part in self.market.paths(batch, steps_per_year, steps):
            further = self.shift.discount(np.arange(part.first, part.stop + 1) / steps_per_year)
            interest = (further[:-1] / further[1:])[:, None]
            indices = tuple(each * interest for each in part.indices)
            yield part._replace(growth=part.growth * interest, indices=indices, discount=(part.discount.T * further).T)

    def bonds(self, date: MarketDate, years: int) -> Floats:
        time = date.time - self.delay
        further = self.shift.bond(time, time + np.arange(years + 1.0))
        return np.asarray(self.market.bonds(date._replace(time=time), years) * further[:, None])


def shifted(market: Market, shift: DiscountCurve, delay: float = 0.0) -> Shifted:
    return Shifted.model_construct(market=market, shift=shift, delay=delay)


class ShiftedScenarios(Scenarios):
    """Every scenario earns the forward rates of `shift` on top of its own, so a risk-neutral set stays so."""

    shift: DiscountCurve

    @classmethod
    def of(cls, market: Market, shift: DiscountCurve) -> "ShiftedScenarios":
        return cls.model_construct(**dict(market), shift=shift)

    def _further_discount(self, steps_per_year: int, steps: int) -> Floats:
        return self.shift.discount(np.arange(steps + 1) / steps_per_year)

    def levels(self, paths: Ints, steps_per_year: int, steps: int) -> list[Floats]:
        further = self._further_discount(steps_per_year, steps)[:, None]
        return [each / further for each in super().levels(paths, steps_per_year, steps)]

    def discounts(self, paths: Ints, steps_per_year: int, steps: int) -> Floats:
        return (super().discounts(paths, steps_per_year, steps).T * self._further_discount(steps_per_year, steps)).T

    def bonds(self, date: MarketDate, years: int) -> Floats:
        further = self.shift.bond(date.time, date.time + np.arange(years + 1.0))
        return np.asarray(super().bonds(date, years) * further[:, None])
