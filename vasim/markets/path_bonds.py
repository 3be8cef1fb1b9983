"""Zero-coupon bonds of any term, on any date of a batch of paths."""

import math

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.sampling import Batch
from vasim.markets.base import Market
from vasim.markets.curves import Curve, discounting_of
from vasim.markets.economy import Economy
from vasim.markets.paths import MarketDate, MarketPaths


class PathBonds:
    """Exact on a curve and under Hull and White. Other markets give whole years, and log prices are linear between."""

    def __init__(self, market: Market, paths: MarketPaths, steps_per_year: int, batch: Batch) -> None:
        """`paths` are the market's, from today."""
        self._market = market
        self._paths = paths
        self._steps_per_year = steps_per_year
        self._batch = batch
        rate = getattr(market, "rate")  # noqa: B009
        rate = rate[0] if isinstance(rate, tuple) and len(set(rate)) == 1 else rate
        self._short_rate = market.short_rate if isinstance(market, Economy) else None
        is_known = isinstance(rate, float | int | Curve) and market.model != "academy"
        self._curve = discounting_of(rate) if is_known else None
        self.move = self._curve is None or bool(self._short_rate and self._short_rate.volatility)
        """Whether their prices are random."""

    def due_in(self, date: int, years: Floats) -> Floats:
        """The prices on the `date` of that number of 1 that is due so many `years` later; shape (years, path or 1)."""
        time = date / self._steps_per_year
        paths = self._paths
        if self._curve and self._short_rate:
            return self._short_rate.bond(
                self._curve, np.array([time]), years[:, None], paths.states["short_rate"][date]
            )
        if self._curve:
            return self._curve.bond(time, time + years)[:, None]
        states = {name: values[date] for name, values in paths.states.items()}
        on_the_date = MarketDate(time, paths.regime_on(date), states, self._batch)
        whole_years = self._market.bonds(on_the_date, math.floor(years.max()) + 1)
        before = np.floor(years).astype(int)
        share = (years - before)[:, None]
        return np.asarray(whole_years[before] * (whole_years[before + 1] / whole_years[before]) ** share)
