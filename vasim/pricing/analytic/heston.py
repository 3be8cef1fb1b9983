"""European puts in Heston's model, by the integral of Lewis (2001)."""

import math

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import PricingError
from vasim.markets.heston import log_moment
from vasim.markets.quadratic_exponential import HestonLaw

_MOST_POINTS = 2**22
_REACHES = 2.0 ** np.arange(2, 40, 0.25)


def unit_puts(law: HestonLaw, strikes: Floats, years: float, tolerance: float, with_greeks: bool = True) -> Floats:
    """Undiscounted puts on a forward of 1, with their two derivatives in it: shape (3, strike).

    With M the moments of the index over its forward, and z = 1/2 + i u:

        put = strike - 1 / pi x the integral over u > 0 of Re(M(z) strike^(1 - z)) / (u^2 + 1/4)

    The integrand is smooth within 1/2 of the real line, so the trapezoidal rule errs by about exp(-pi / spacing).
    """
    spacing = math.pi / (math.log(10 / tolerance) + np.abs(np.log(strikes)).max() / 2)
    sizes = np.exp(log_moment(law, 0.5 + 1j * _REACHES, years).real)
    left_out = sizes * _REACHES / 1e4 if with_greeks else sizes / _REACHES
    reaches = _REACHES[np.maximum(left_out, sizes / _REACHES) < tolerance / 10]
    if not reaches.size or reaches[0] / spacing > _MOST_POINTS:
        raise PricingError("the index has so little variance over this term that the integral does not converge")
    frequencies = spacing * np.arange(math.ceil(reaches[0] / spacing))
    powers = 0.5 + 1j * frequencies
    weights = np.exp(log_moment(law, powers, years)) / (frequencies**2 + 0.25) * spacing / math.pi
    weights[0] /= 2
    # The forward enters as forward^z, so each derivative brings down a factor.
    factors = np.array([weights, weights * powers, weights * powers * (powers - 1)])
    found = np.array([-(factors * np.exp((1 - powers) * math.log(strike))).real.sum(axis=1) for strike in strikes]).T
    found[0] += strikes
    return np.asarray(found)
