"""The real-world generator of the American Academy of Actuaries: equities, Treasury yields and bond funds."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.sampling import Batch, Stream
from vasim.core.spec import Number, decimal
from vasim.markets import correlation
from vasim.markets.academy_parameters import (
    BLENDS,
    BOND_FUNDS,
    CORRELATION,
    EQUITIES,
    TERMS,
    TREASURY,
    YIELDS_OF_DECEMBER_2004,
    BondFund,
    Equity,
)
from vasim.markets.base import Market
from vasim.markets.bonds import bonds_from_par_yields
from vasim.markets.curves import Curve, RateOrCurve, discounting_of
from vasim.markets.paths import STEPS_AT_ONCE, MarketDate, MarketPaths, in_finer_steps

_MONTHS = 12
_SHORT = TERMS.index(1)
_LONG = TERMS.index(20)
_LOADINGS = -np.expm1(-TREASURY.decay * np.array(TERMS)) / (TREASURY.decay * np.array(TERMS))
_SHARE_OF_SLOPE = (_LOADINGS - _LOADINGS[_LONG]) / (_LOADINGS[_SHORT] - _LOADINGS[_LONG])
"""By term, how far a Nelson-Siegel curve lies from the long rate towards the short one."""


class Academy(Market):
    """The indices us, intl, small, aggr, money, itgvt, ltcorp, fixed and balanced, with the published parameters.

    `rate` is today's Treasury curve, by default that of December 2004. `long_rate_target` is the mean reversion
    point of the 20-year yield. Money is discounted at each path's 3-month yield. The model is of the real world
    only, so prices come from `[pricing.market]`. An account without an allocation follows the index us.
    """

    model: Literal["academy"] = "academy"
    rate: RateOrCurve = Curve(terms=TERMS, par=YIELDS_OF_DECEMBER_2004)
    long_rate_target: Annotated[Number, decimal(0.005, 0.15)] = TREASURY.long_target

    @property
    def index_names(self) -> tuple[str, ...]:
        return (*EQUITIES, *BOND_FUNDS, *BLENDS)

    @property
    def has_a_main_index(self) -> bool:
        return True

    @property
    def has_prices(self) -> bool:
        return False

    @property
    def dates_per_year(self) -> int:
        return _MONTHS

    def check_steps(self, steps_per_year: int) -> None:
        if _MONTHS % steps_per_year:
            raise StudyError("the academy model moves once a month, so steps_per_year must divide 12")

    def _starting_yields(self) -> Floats:
        """Bond-equivalent, shape (term,). Those that were given as par yields are taken as they stand."""
        curve = discounting_of(self.rate)
        yields = np.array([curve.par_yield(term, coupons_per_year=2) for term in TERMS])
        return np.maximum(yields.round(12), TREASURY.floor)

    def paths(self, batch: Batch, steps_per_year: int, steps: int) -> Iterator[MarketPaths]:
        self.check_steps(steps_per_year)
        return in_finer_steps(lambda _, months: self._monthly_paths(batch, months), steps_per_year, steps, _MONTHS)

    def _monthly_paths(self, batch: Batch, months: int) -> Iterator[MarketPaths]:
        """The shocks to rates are independent of all the others."""
        fund_streams = batch.streams(Stream.of_shock(0), is_mirrored=True)
        rate_streams = batch.streams(Stream.SHORT_RATE, is_mirrored=True)
        factor = correlation.cholesky(CORRELATION)
        start = self._starting_yields()
        rates = _Rates(
            long=np.full(batch.size, start[_LONG]),
            slope=np.full(batch.size, start[_LONG] - start[_SHORT]),
            log_volatility=np.full(batch.size, math.log(TREASURY.volatility_target)),
        )
        log_volatilities = {name: np.full(batch.size, math.log(each.start)) for name, each in EQUITIES.items()}
        discount_so_far = np.ones(batch.size)
        fund_shocks = np.empty((len(CORRELATION), batch.size))
        rate_shocks = np.empty((len(_Rates._fields), batch.size))

        for first in range(0, months, STEPS_AT_ONCE):
            count = min(months - first, STEPS_AT_ONCE)
            growth = {name: np.empty((count, batch.size)) for name in self.index_names}
            discount, long_rates, slopes = np.empty((3, count + 1, batch.size))
            discount[0] = discount_so_far
            long_rates[0] = rates.long
            slopes[0] = rates.slope
            yields = _yields(start, np.array(first), rates.long, rates.slope)
            for row in range(count):
                rate_streams.normals(rate_shocks)
                rates = _next_rates(rates, self.long_rate_target, rate_shocks)
                next_yields = _yields(start, np.array(first + row + 1), rates.long, rates.slope)
                long_rates[row + 1] = rates.long
                slopes[row + 1] = rates.slope
                discount[row + 1] = discount[row] / (1 + yields[0] / 2) ** (2 / _MONTHS)

                fund_streams.normals(fund_shocks)
                correlation.correlate(factor, list(fund_shocks[:, None]))
                shocks = iter(fund_shocks)
                for name, equity in EQUITIES.items():
                    log_volatilities[name] = _next_log_volatility(equity, log_volatilities[name], next(shocks))
                    growth[name][row] = _equity_growth(equity, np.exp(log_volatilities[name]), next(shocks))
                for name, fund in BOND_FUNDS.items():
                    term = TERMS.index(fund.term)
                    growth[name][row] = _bond_fund_growth(fund, yields[term], next_yields[term], next(shocks))
                yields = next_yields
            for name, weights in BLENDS.items():
                growth[name] = np.sum([weight * growth[part] for part, weight in weights.items()], axis=0)
            discount_so_far = discount[-1]
            states = {"long_rate": long_rates, "slope": slopes}
            yield MarketPaths(first, growth["us"], discount, indices=tuple(growth.values()), states=states)

    def bonds(self, date: MarketDate, years: int) -> Floats:
        months = np.array(date.time * _MONTHS)
        yields = _yields(self._starting_yields(), months, date.states["long_rate"], date.states["slope"])
        return bonds_from_par_yields(TERMS, yields, years)

    def par_yields(self, paths: MarketPaths, steps_per_year: int, terms: Floats) -> Floats:
        months = np.arange(paths.first, paths.stop + 1, dtype=float)[:, None] * (_MONTHS // steps_per_year)
        yields = _yields(self._starting_yields(), months, paths.states["long_rate"], paths.states["slope"])
        return yields[[TERMS.index(term) for term in terms.tolist()]]


class _Rates(NamedTuple):
    """The state of the Treasury model; each has shape (path,)."""

    long: Floats
    slope: Floats
    log_volatility: Floats


def _next_rates(now: _Rates, long_target: float, normals: Floats) -> _Rates:
    """A month of the Treasury model, for the long rate l, the slope a and the volatility v of ln l:

        ln v' = ln v + beta_3 ln(tau_3 / v) + sigma_3 Z_3
        ln l' = (ln l + beta_1 ln(tau_1 / l) + psi (tau_2 - a), within its floor and cap) + v' Z_1
        a' = a + beta_2 (tau_2 - a) + phi ln(l / tau_1) + sigma_2 l Z_2

    `normals` are independent, with shape (3, path).
    """
    model = TREASURY
    long_shock, other, volatility_shock = normals
    slope_shock = model.slope_correlation * long_shock + math.sqrt(1 - model.slope_correlation**2) * other

    pull = model.volatility_reversion * (math.log(model.volatility_target) - now.log_volatility)
    log_volatility = now.log_volatility + pull + model.volatility_shock_size * volatility_shock

    above_target = np.log(now.long / long_target)
    slope_below_target = model.slope_target - now.slope
    expected = now.long * np.exp(model.pull_of_slope * slope_below_target - model.long_reversion * above_target)
    long = np.clip(expected, model.long_floor, model.long_cap) * np.exp(np.exp(log_volatility) * long_shock)

    pull = model.slope_reversion * slope_below_target + model.pull_of_long_rate * above_target
    slope = now.slope + pull + model.slope_volatility * now.long * slope_shock
    return _Rates(long, slope, log_volatility)


def _yields(start: Floats, months: Floats, long: Floats, slope: Floats) -> Floats:
    """The Nelson-Siegel curve through the 1-year and 20-year yields, with shape (term, *long.shape).

    What that misses of the curve at the `start` is added, and fades over the first year. `months` from today
    broadcasts with the rates.
    """
    by_term = (len(TERMS), *[1] * long.ndim)
    short = np.maximum(long - slope, TREASURY.floor)
    fitted = long + _SHARE_OF_SLOPE.reshape(by_term) * (short - long)
    missed = start - (start[_LONG] + _SHARE_OF_SLOPE * (start[_SHORT] - start[_LONG]))
    share_left = np.maximum(1 - months / _MONTHS, 0.0)
    return np.maximum(fitted + share_left * missed.reshape(by_term), TREASURY.floor)


def _next_log_volatility(equity: Equity, now: Floats, shock: Floats) -> Floats:
    """Table 5: v' = min(v+, (1 - phi) v + phi ln tau) + sigma_v Z, kept between v- and v*."""
    expected = (1 - equity.reversion) * now + equity.reversion * math.log(equity.target)
    shocked = np.minimum(expected, math.log(equity.soft_cap)) + equity.shock_size * shock
    return np.clip(shocked, math.log(equity.floor), math.log(equity.cap))


def _equity_growth(equity: Equity, volatility: Floats, shock: Floats) -> Floats:
    """Table 5: the month's log return is (A + B sigma + C sigma^2) / 12 + sigma Z / sqrt(12)."""
    drift = equity.intercept + equity.slope * volatility + equity.curvature * volatility**2
    return np.exp(drift / _MONTHS + volatility * shock / math.sqrt(_MONTHS))


def _bond_fund_growth(fund: BondFund, before: Floats, after: Floats, shock: Floats) -> Floats:
    """1 + (yield + kappa) / 12 - beta_1 x the yield's change + sigma sqrt(yield) Z.

    The report prints the yield at the month's end in the first term. The generator's own scenarios show that it
    uses the one at the start, as here.
    """
    income = (before + fund.spread) / _MONTHS
    return 1 + income - fund.duration * (after - before) + fund.volatility * np.sqrt(before) * shock
