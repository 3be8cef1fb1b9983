"""The prices of zero-coupon bonds on a path, from the par yields that a set of scenarios has there."""

from collections.abc import Sequence

import numpy as np

from vasim.core.arrays import Floats

_STEEPEST = 0.5
"""A year: the most by which a forward rate may lie above the par yield of its term."""


def bonds_from_par_yields(terms: Sequence[float], yields: Floats, years: int) -> Floats:
    """The price of 1 that is due in 0, 1, ... `years`, with shape (years + 1, path).

    `yields` are bond-equivalent, with shape (term, path), and are taken as linear between the rising `terms`. A par
    bond with the half-yearly coupon c is worth 1, so P(n) = (1 - c x the sum of the earlier P) / (1 + c). Beyond the
    last term its last forward rate holds.

    A generator's curve can be so high and so steep that no positive price puts its longest bonds at par. So a forward
    rate is held within `_STEEPEST`, which touches only prices that are next to nothing.
    """
    half_years = np.arange(1, max(round(2 * terms[-1]), 1) + 1) / 2
    weights = np.array([np.interp(half_years, terms, unit) for unit in np.eye(len(terms))])
    prices = [np.ones(yields.shape[1])]
    sum_so_far = np.zeros(yields.shape[1])
    for coupon in weights.T @ yields / 2:
        at_par = (1 - coupon * sum_so_far) / (1 + coupon)
        prices.append(np.maximum(at_par, prices[-1] / (1 + coupon + _STEEPEST / 2)))
        sum_so_far += prices[-1]
    last_forward = prices[-1] / prices[-2]
    while len(prices) <= 2 * years:
        prices.append(prices[-1] * last_forward)
    return np.array(prices[: 2 * years + 1 : 2])
