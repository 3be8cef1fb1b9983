"""Fitting Heston's model and Hull and White's to quoted volatilities, by least squares."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats
from scipy.special import ndtr

from vasim.core.arrays import Floats
from vasim.core.errors import PricingError, StudyError
from vasim.inputs.quotes import Convention, OptionQuotes, SwaptionQuotes
from vasim.markets.discounting import DiscountCurve, coupon_dates
from vasim.markets.hull_white import HullWhite
from vasim.markets.quadratic_exponential import HestonLaw
from vasim.pricing.analytic.heston import unit_puts

_HESTON_BOUNDS = {
    "variance": (1e-4, 2.25),
    "long_variance": (1e-4, 2.25),
    "reversion": (1e-3, 20.0),
    "variance_volatility": (1e-3, 5.0),
    "correlation": (-0.99, 0.99),
}
_HULL_WHITE_BOUNDS = {"reversion": (0.0, 3.0), "volatility": (1e-5, 0.05)}
_PRICE_TOLERANCE = 1e-9
_LEAST_VEGA = 1e-3
"""Of that at the money. The price of an option further out says little of its volatility."""
_LEAST_SINGULAR_VALUE = 3e-4
"""Of the errors' derivatives, each scaled to length 1. Below it some change of the parameters hardly shows."""


class QuoteFit(NamedTuple):
    parameters: dict[str, float]
    volatilities: Floats
    """The model's, shape (quote,)."""
    notes: tuple[str, ...]


def _out_of_the_money(forward: Floats, strike: Floats, deviation: Floats, convention: Convention) -> Floats:
    """The undiscounted price of the put or call that is out of the money: Black's (1976), or Bachelier's."""
    if convention == "normal":
        distance = np.abs(forward - strike) / deviation
        return np.asarray(deviation * (stats.norm.pdf(distance) - distance * ndtr(-distance)))
    lower = np.minimum(forward, strike)
    higher = np.maximum(forward, strike)
    d1 = np.log(lower / higher) / deviation + deviation / 2
    return np.asarray(lower * ndtr(d1) - higher * ndtr(d1 - deviation))


class _Quoted(NamedTuple):
    """Options as their volatilities price them; each array has shape (quote,)."""

    forwards: Floats
    strikes: Floats
    years: Floats
    volatilities: Floats
    convention: Convention

    def prices(self, volatilities: Floats) -> Floats:
        return _out_of_the_money(self.forwards, self.strikes, volatilities * np.sqrt(self.years), self.convention)

    def implied(self, prices: Floats) -> Floats:
        """The volatilities that give these `prices`, by bisection."""
        low = np.zeros(prices.size)
        high = 20 * self.volatilities
        for _ in range(50):
            middle = (low + high) / 2
            is_too_high = self.prices(middle) > prices
            low = np.where(is_too_high, low, middle)
            high = np.where(is_too_high, middle, high)
        return (low + high) / 2

    def fit(
        self,
        model: Callable[[Floats], Floats],
        starts: Sequence[Sequence[float]],
        bounds: dict[str, tuple[float, float]],
    ) -> QuoteFit:
        """Minimise the sum of ((the model's price - the quoted one) / vega)^2: nearly that of errors in volatility."""
        quoted = self.prices(self.volatilities)
        vegas = (self.prices(1.001 * self.volatilities) - quoted) / (0.001 * self.volatilities)
        at_the_money = self._replace(strikes=self.forwards).prices(self.volatilities) / self.volatilities
        vegas = np.maximum(vegas, _LEAST_VEGA * at_the_money)
        unit = float(np.median(self.volatilities))
        low, high = np.array(list(bounds.values())).T

        def errors(parameters: Floats) -> Floats:
            try:
                return (model(parameters) - quoted) / vegas / unit
            except PricingError:  # A trial so far out that it cannot be priced.
                return np.full(quoted.size, 1e3)

        results = [
            optimize.least_squares(errors, np.clip(start, low, high), bounds=(low, high), x_scale="jac", diff_step=1e-5)
            for start in starts
        ]
        best = min(results, key=lambda result: result.cost)
        if not best.success:
            raise PricingError(f"the search for the best parameters did not converge: {best.message}")
        singular_values = np.linalg.svd(
            best.jac / np.maximum(np.linalg.norm(best.jac, axis=0), 1e-300), compute_uv=False
        )
        notes = [
            f"{name} is at the edge of its range, so the quotes do not pin it down"
            for name, value in zip(bounds, best.x, strict=True)
            if np.isclose(value, bounds[name], rtol=1e-3, atol=1e-6).any()
        ]
        if singular_values[-1] < _LEAST_SINGULAR_VALUE:
            notes.append("other parameters fit these quotes all but as well; add quotes of other terms")
        return QuoteFit(dict(zip(bounds, best.x.tolist(), strict=True)), self.implied(model(best.x)), tuple(notes))


def fit_heston(quotes: OptionQuotes, curve: DiscountCurve, dividend: float) -> QuoteFit:
    """`dividend` is the continuous yield of the index that the options are on."""
    terms = np.unique(quotes.terms)
    if quotes.terms.size < len(_HESTON_BOUNDS) or terms.size < 2 or np.unique(quotes.strikes).size < 3:
        raise StudyError("a heston fit needs at least five quotes, at two terms and three strikes")
    strikes = quotes.strikes * curve.discount(quotes.terms) * np.exp(dividend * quotes.terms)  # Over the forward.

    def model(parameters: Floats) -> Floats:
        law = HestonLaw(*parameters.tolist())
        puts = np.empty(strikes.size)
        for term in terms.tolist():
            own = quotes.terms == term
            puts[own] = unit_puts(law, strikes[own], term, _PRICE_TOLERANCE, with_greeks=False)[0]
        return puts - np.maximum(strikes - 1, 0.0)

    def variance_at_the_money(term: float) -> float:
        own = np.flatnonzero(quotes.terms == term)
        return float(quotes.volatilities[own[np.abs(np.log(strikes[own])).argmin()]] ** 2)

    variances = [variance_at_the_money(terms[0]), variance_at_the_money(terms[-1])]
    starts = [[*variances, 2.0, 0.5, -0.6], [*variances, 0.4, 0.3, -0.2]]
    quoted = _Quoted(np.ones(strikes.size), strikes, quotes.terms, quotes.volatilities, "lognormal")
    return quoted.fit(model, starts, _HESTON_BOUNDS)


def fit_hull_white(quotes: SwaptionQuotes, curve: DiscountCurve, coupons_per_year: int) -> QuoteFit:
    """The swaps pay their fixed rate so many times a year, and one curve both discounts and projects."""
    swaps = list(zip(quotes.expiries.tolist(), quotes.tenors.tolist(), strict=True))
    if len(set(swaps)) < len(_HULL_WHITE_BOUNDS):
        raise StudyError("a hull_white fit needs quotes on at least two different swaptions")
    annuities = np.empty(len(swaps))
    for number, (expiry, tenor) in enumerate(swaps):
        dates, years = coupon_dates(tenor, coupons_per_year)
        annuities[number] = years @ curve.discount(expiry + dates)
    forwards = (curve.discount(quotes.expiries) - curve.discount(quotes.expiries + quotes.tenors)) / annuities
    strikes = forwards if quotes.strikes is None else quotes.strikes
    if quotes.convention == "lognormal" and min(forwards.min(), strikes.min()) <= 0:
        raise StudyError("lognormal volatilities need swap rates and strikes above 0; use normal ones")

    def model(parameters: Floats) -> Floats:
        reversion, volatility = parameters.tolist()
        short_rate = HullWhite(reversion=reversion, volatility=volatility)
        payers = [
            short_rate.payer_swaption(curve, expiry, tenor, strike, coupons_per_year)
            for (expiry, tenor), strike in zip(swaps, strikes.tolist(), strict=True)
        ]
        return np.asarray(payers / annuities - np.maximum(forwards - strikes, 0.0))

    quoted = _Quoted(forwards, strikes, quotes.expiries, quotes.volatilities, quotes.convention)
    return quoted.fit(model, [[0.05, 0.01]], _HULL_WHITE_BOUNDS)
