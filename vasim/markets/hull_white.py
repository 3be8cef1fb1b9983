"""The short rate of Hull and White (1990), fitted exactly to today's curve."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.optimize import brentq
from scipy.special import exprel, ndtr

from vasim.core.arrays import Floats
from vasim.core.jit import kernel
from vasim.core.random import exponentiate
from vasim.core.sampling import Batch, Stream
from vasim.core.spec import Number, Spec, decimal
from vasim.markets.discounting import DiscountCurve, coupon_dates

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class HullWhite(Spec):
    """r(t) = mean(t) + x(t), where dx = -reversion x dt + volatility dW and x(0) = 0.

    The mean is the one that prices every bond on today's curve. `volatility` is that of the rate itself, so 0.008
    is 80 basis points a year. The law is the same in the real world: there is no premium for holding long bonds.

    Below, B(t) = (1 - exp(-reversion t)) / reversion.
    """

    model: Literal["hull_white"] = "hull_white"
    reversion: Annotated[Number, Field(ge=0, le=3)]
    volatility: Annotated[Number, decimal(0, 0.05)]

    def duration(self, years: Floats | float) -> Floats:
        """B(years): by how much the log of a zero-coupon bond's price falls for a unit rise in the rate."""
        return np.asarray(years * exprel(-self.reversion * years))

    def rate_variance(self, times: Floats | float) -> Floats:
        """Var x(t) = volatility^2 (1 - exp(-2 reversion t)) / (2 reversion)."""
        return np.asarray(self.volatility**2 * times * exprel(-2 * self.reversion * times))

    def interest_variance(self, times: Floats | float) -> Floats:
        """V(t), the variance of the integral of x up to t: volatility^2 x the integral of B^2."""
        years = np.asarray(times, dtype=float)
        # The closed form loses its digits as reversion x t nears 0, which is where a quadrature is exact.
        by_quadrature = years / 2 * (self.duration(years[..., None] * (1 + _NODES) / 2) ** 2 @ _WEIGHTS)
        reversion = max(self.reversion, 1e-9)
        closed = (years - self.duration(years)) / reversion**2 - self.duration(years) ** 2 / (2 * reversion)
        return self.volatility**2 * np.where(self.reversion * years < 1, by_quadrature, closed)

    def integral_of_duration(self, times: Floats | float) -> Floats:
        """The integral of B up to t, by quadrature."""
        years = np.asarray(times, dtype=float)
        return years / 2 * (self.duration(years[..., None] * (1 + _NODES) / 2) @ _WEIGHTS)

    def convexity(self, times: Floats) -> Floats:
        """(volatility B(t))^2 / 2."""
        return (self.volatility * self.duration(times)) ** 2 / 2

    def mean_rate(self, curve: DiscountCurve, times: Floats) -> Floats:
        """mean(t) = today's forward rate + the convexity."""
        return curve.forward_at(times) + self.convexity(times)

    def bond(self, curve: DiscountCurve, times: Floats, years: Floats | float, short_rate: Floats) -> Floats:
        """The price at each of the `times` of 1 that is due `years` later.

            P(t, t + years) = P(t + years) / P(t) x exp(-B (r - forward(t)) - B^2 Var x(t) / 2), for B = B(years)

        `times` has shape (date, 1); `short_rate` and the result have shape (date, path).
        """
        duration = self.duration(years)
        forward_interest = curve.interest(times + years) - curve.interest(times)
        convexity = duration**2 * self.rate_variance(times) / 2
        return np.exp(-forward_interest - convexity - duration * (short_rate - curve.forward_at(times)))

    def put_on_bond(self, curve: DiscountCurve, expiry: float, dates: Floats, payments: Floats) -> float:
        """The right to sell, at `expiry` and for 1, a bond with these `payments` on later `dates`.

        Every bond's price then falls in one standard normal Z, so the put is exercised beyond the one z at which this
        bond is worth 1 (Jamshidian 1989). With s = B(date - expiry) x the deviation of x(expiry):

            put = P(expiry) N(-z) - the sum of payment x P(date) N(-z - s)
        """
        values = payments * curve.discount(dates)
        strike = float(curve.discount(expiry))
        spreads = self.duration(dates - expiry) * math.sqrt(self.rate_variance(expiry))

        def in_the_money_by(z: float) -> float:
            return strike - float(values @ np.exp(-spreads * z - spreads**2 / 2))

        if in_the_money_by(-12) * in_the_money_by(12) >= 0:  # It is exercised always, or never.
            return max(strike - float(values.sum()), 0.0)
        z = brentq(in_the_money_by, -12, 12, xtol=1e-13)
        return strike * float(ndtr(-z)) - float(values @ ndtr(-z - spreads))

    def payer_swaption(self, curve: DiscountCurve, expiry: float, tenor: float, strike: float, per_year: int) -> float:
        """The right to pay the fixed rate `strike` on a unit of notional, which is a put on a bond with that coupon."""
        dates, years = coupon_dates(tenor, per_year)
        payments = strike * years
        payments[-1] += 1
        return self.put_on_bond(curve, expiry, expiry + dates, payments)


class ShortRatePaths:
    """Steps x and its integral together, by their exact joint law, so no step is too long."""

    def __init__(self, model: HullWhite, curve: DiscountCurve, batch: Batch, steps_per_year: int, steps: int) -> None:
        step = 1 / steps_per_year
        times = np.arange(steps + 1, dtype=float) / steps_per_year
        self._streams = batch.streams(Stream.INTEREST, is_mirrored=True)
        self._mean_rates = model.mean_rate(curve, times)
        # The mean of exp(-the integral of x) is exp(V / 2), so this makes the mean discount factor P(t) exactly.
        self._mean_interest = curve.interest(times) + model.interest_variance(times) / 2
        self._deviation = np.zeros(batch.size)
        self._integral = np.zeros(batch.size)

        # Over a step the integral's surprise is volatility x the integral of B(time left) dW. It is split into what
        # goes with the step's change in W, and a rest that is independent of that.
        with_shock = model.volatility * float(model.integral_of_duration(step)) / math.sqrt(step)
        rest = math.sqrt(max(float(model.interest_variance(step)) - with_shock**2, 0.0))
        self._law = (model.reversion, model.volatility * math.sqrt(step), float(model.duration(step)), with_shock, rest)

    def advance(self, first: int, shocks: Floats) -> tuple[Floats, Floats]:
        """The discount factors and the short rates, each with shape (step + 1, path).

        `shocks`, with shape (step, path), are the changes in W from step number `first` on, as standard normals.
        """
        others = np.empty_like(shocks)
        self._streams.normals(others)
        dates = slice(first, first + len(shocks) + 1)
        discount, short_rate = np.empty((2, len(shocks) + 1, shocks.shape[1]))
        means = self._mean_interest[dates], self._mean_rates[dates]
        _step(*self._law, shocks, others, *means, self._deviation, self._integral, discount, short_rate)
        exponentiate(discount, 0.0, -1.0)
        return discount, short_rate


@kernel
def _step(
    reversion: float,
    shock_size: float,
    duration: float,
    with_shock: float,
    rest: float,
    shocks: Floats,
    others: Floats,
    mean_interest: Floats,
    mean_rates: Floats,
    deviation: Floats,
    integral: Floats,
    interest: Floats,
    short_rate: Floats,
) -> None:
    """The step's integral = B x + its surprise; then x <- x + volatility dW - reversion x that integral.

    Parameters
    ----------
    shocks, others
        Independent standard normals, shape (step, path).
    mean_interest, mean_rates
        Shape (step + 1,).
    deviation, integral
        x and its integral so far, shape (path,); moved on.
    interest, short_rate
        Shape (step + 1, path): receive the integral of r from today, and r.
    """
    for date in range(len(interest)):
        if date:
            shock = shocks[date - 1]
            other = others[date - 1]
            for path in range(deviation.size):
                over_step = duration * deviation[path] + with_shock * shock[path] + rest * other[path]
                deviation[path] += shock_size * shock[path] - reversion * over_step
                integral[path] += over_step
        for path in range(deviation.size):
            interest[date, path] = mean_interest[date] + integral[path]
        for path in range(deviation.size):
            short_rate[date, path] = mean_rates[date] + deviation[path]
