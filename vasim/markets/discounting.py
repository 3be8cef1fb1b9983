"""Discount factors that are log-linear between some terms, from rates of any kind."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from vasim.core.arrays import Floats
from vasim.core.calendar import SAME_DATE
from vasim.core.errors import StudyError

_WIDEST_FORWARD = 1.0
"""A forward rate beyond this, either way, comes from a slip."""


class Piece(NamedTuple):
    """A stretch of time with one forward rate."""

    start: float
    end: float
    rate: float


@dataclass(frozen=True)
class DiscountCurve:
    """Continuously compounded forward rates, each constant up to its term. The last holds for good."""

    terms: tuple[float, ...]
    """Rising, in years from today; one fewer than the `forwards`."""
    forwards: tuple[float, ...]

    @property
    def is_flat(self) -> bool:
        return not self.terms

    @cached_property
    def _starts_and_interest(self) -> tuple[Floats, Floats]:
        starts = np.array([0.0, *self.terms])
        return starts, np.append(0.0, np.cumsum(np.diff(starts) * self.forwards[:-1]))

    def forward_at(self, times: Floats | float) -> Floats:
        """The instantaneous forward rate just after each of the `times`."""
        return np.asarray(np.array(self.forwards)[np.searchsorted(self.terms, times, side="right")])

    def interest(self, times: Floats | float) -> Floats:
        """-ln P(t), the integral of the forward rate from today. Before today the first rate holds."""
        starts, at_starts = self._starts_and_interest
        piece = np.searchsorted(self.terms, times, side="right")
        return np.asarray(at_starts[piece] + self.forward_at(times) * (times - starts[piece]))

    def discount(self, times: Floats | float) -> Floats:
        """P(t), today's price of 1 at each of the `times`."""
        return np.exp(-self.interest(times))

    def bond(self, times: Floats | float, due: Floats | float) -> Floats:
        """P(due) / P(time): what the curve foretells for the price, at the `times`, of 1 that is `due` later."""
        return np.asarray(self.discount(due) / self.discount(times))

    def forward(self, start: float, end: float) -> float:
        """The mean forward rate between two times: ln(P(start) / P(end)) / (end - start)."""
        first, *others = self.pieces(start, end)
        if not others:
            return first.rate
        return float(self.interest(end) - self.interest(start)) / (end - start)

    def pieces(self, start: float, end: float) -> list[Piece]:
        """The time from `start` to `end`, cut wherever the forward rate changes."""
        cuts = [term for term in self.terms if start + SAME_DATE < term < end - SAME_DATE]
        return [
            Piece(low, high, float(self.forward_at((low + high) / 2))) for low, high in pairwise([start, *cuts, end])
        ]

    def delayed(self, years: float) -> "DiscountCurve":
        """The same curve on a clock that reads `years` today, as that of a policy in mid-life does."""
        return DiscountCurve(tuple(term + years for term in self.terms), self.forwards)

    def par_yield(self, term: float, coupons_per_year: int) -> float:
        """(1 - P(term)) / the sum over the coupons of their years x P."""
        dates, years = coupon_dates(term, coupons_per_year)
        discounts = self.discount(dates)
        return float((1 - discounts[-1]) / (years @ discounts))


def coupon_dates(term: float, per_year: int) -> tuple[Floats, Floats]:
    """When a bond pays, and the years that each coupon is for.

    Dates count back from the term, so the first period may be short. A bill's yield is then one of simple interest.
    """
    count = math.ceil(term * per_year - SAME_DATE)
    dates = term - np.arange(count)[::-1] / per_year
    return dates, np.diff(dates, prepend=0.0)


def flat(rate: float) -> DiscountCurve:
    return DiscountCurve((), (rate,))


def from_forward_rates(terms: Sequence[float], rates: Sequence[float] | Floats) -> DiscountCurve:
    """Each rate holds from the term before its own."""
    for start, end, rate in zip([0.0, *terms], terms, rates, strict=False):
        if not abs(rate) < _WIDEST_FORWARD:
            raise _wild_forward(start, end)
    # Rates that differ only by rounding are one, so that a flat curve is known for flat.
    rounded = [round(float(rate), 13) for rate in rates]
    changes = [at for at in range(len(rounded) - 1) if rounded[at] != rounded[at + 1]]
    return DiscountCurve(tuple(terms[at] for at in changes), (*(rounded[at] for at in changes), rounded[-1]))


def from_zero_rates(terms: Sequence[float], rates: Sequence[float]) -> DiscountCurve:
    """P(term) = exp(-rate x term)."""
    interest = np.multiply(terms, rates)
    return from_forward_rates(terms, np.diff(interest, prepend=0.0) / np.diff(terms, prepend=0.0))


def from_par_yields(terms: Sequence[float], yields: Sequence[float], coupons_per_year: int) -> DiscountCurve:
    """Term by term, the forward rate at which a bond with that yield for its coupon is worth exactly 1."""
    forwards: list[float] = []

    def price_less_par(forward: float, term: float, coupon: float) -> float:
        dates, years = coupon_dates(term, coupons_per_year)
        discounts = DiscountCurve(tuple(terms[: len(forwards)]), (*forwards, forward)).discount(dates)
        return float(coupon * years @ discounts + discounts[-1] - 1)

    for start, term, coupon in zip([0.0, *terms], terms, yields, strict=False):
        try:
            forwards.append(brentq(price_less_par, -_WIDEST_FORWARD, _WIDEST_FORWARD, (term, coupon), xtol=1e-15))
        except ValueError:
            raise _wild_forward(start, term) from None
    return from_forward_rates(terms, forwards)


def _wild_forward(start: float, end: float) -> StudyError:
    return StudyError(
        f"the forward rate from {start:g} to {end:g} years would be beyond {_WIDEST_FORWARD:.0%} a year, up or down; "
        "check the rates at those terms"
    )
