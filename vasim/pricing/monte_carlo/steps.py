"""How finely Monte Carlo steps through time, and how it removes the error of those steps."""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from vasim.markets.base import Diffusive, Market
from vasim.markets.levy import LevyMarket
from vasim.projection.terms import PolicyTerms

_MONTHLY = 12
_MANY_PATHS = 2**15
"""From here on the standard error is small enough for the error of monthly steps to show."""
_FINEST_MASS_LAPSE_DATES = 366


def error_order(terms: PolicyTerms, market: Market) -> float | None:
    """The power of the step to which its error is in proportion; None where that error is too small to matter.

    With order p, the same paths are projected in steps of h and of h / 2, and (2^p fine - coarse) / (2^p - 1) has no
    error of that order (Richardson).
    """
    product = terms.product
    if market.dates_per_year or product.annuity:  # The one has no half steps, and the other's rules are by step.
        return None
    surrender = terms.decisions.surrender_at_any_moment
    watches_a_threshold = surrender is not None and surrender.threshold is not None
    # Under a diffusion the maximum within a step is drawn, and so is not missed.
    misses_a_maximum = product.high_water_mark is not None and not isinstance(market, Diffusive)
    if watches_a_threshold or misses_a_maximum:
        return _order_of_overshoot(market)
    if surrender or product.high_water_mark or product.regular_premium or not product.fee.is_proportional:
        return 1.0
    return None


def _order_of_overshoot(market: Market) -> float:
    """What is missed between dates is as large as a step's typical move: h^(1/2) under a diffusion, h under few jumps.

    In general it is h^(1 / index), where the characteristic exponent grows as the frequency to that index
    (Blumenthal and Getoor 1961).
    """
    if not isinstance(market, LevyMarket):
        return 0.5
    lower, higher = -market.exponent(np.array([1e4j, 2e4j])).real
    index = math.log2(higher / lower) if lower > 0 else 0.0
    return 1 / min(max(index, 1.0), 2.0)


def steps_per_year(all_terms: Iterable[PolicyTerms], market: Market, paths: int, least: int | None) -> int:
    """The fewest that put every date on a step and keep the steps' error well within the standard error.

    `least`, if the user gives it, stands in for the second.
    """
    every_date = 1
    enough = 1
    for terms in all_terms:
        every_date = math.lcm(every_date, *dates_per_year(terms))
        enough = max(enough, _enough_steps(terms, market, has_many_paths=paths >= _MANY_PATHS))
    return every_date * math.ceil((least or enough) / every_date)


def dates_per_year(terms: PolicyTerms) -> list[int]:
    """How often each thing happens that should fall on a step."""
    found = [*terms.dates_per_year().values(), terms.decisions.per_year or 1]
    for date in terms.decisions.mass_lapses:
        fraction = Fraction(date).limit_denominator(_FINEST_MASS_LAPSE_DATES)
        if math.isclose(fraction, date):
            found.append(fraction.denominator)
    return found


def _enough_steps(terms: PolicyTerms, market: Market, has_many_paths: bool) -> int:
    if terms.product.annuity:
        return terms.product.annuity.steps_per_year
    order = error_order(terms, market)
    if order is not None and order < 1:  # The slowest to vanish.
        return 96 if has_many_paths else 48
    if not has_many_paths:
        return _MONTHLY
    if order is not None:
        return 24
    # Deaths and an average are integrals over a step, which are taken from its two ends.
    is_integrated = terms.product.has_death_benefit or terms.product.path_dependent
    return 48 if is_integrated else _MONTHLY
