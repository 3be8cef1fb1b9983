"""Nested simulation of a single contract: fresh paths from one state, and differences on common random numbers."""

import math
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.sampling import Batch
from vasim.markets.discounting import DiscountCurve, flat
from vasim.markets.paths import joined
from vasim.markets.shifted import shifted
from vasim.pricing.regression.greeks import Greeks, Observed
from vasim.pricing.regression.model import FOR_NESTING, HedgersMarket
from vasim.projection.funds import FundHoldings
from vasim.projection.stepping import ACCOUNT, Stepper, Timeline

ACCOUNT_MOVE = 0.01
RATE_MOVE = 1e-4
_VARIANCE_MOVE = 0.002
NO_SHIFT = flat(0.0)
CHECKED = ("liability", "delta", "rho")
"""Delta is for a move of all funds together, and rho for a basis point on all rates."""


class InnerPaths:
    """Those of the hedger's model from one date, where its factors have certain values."""

    def __init__(
        self, timeline: Timeline, hedger: HedgersMarket, date: int, factors: Floats, batch: Batch, shift: DiscountCurve
    ) -> None:
        self._timeline = timeline
        self._date = date
        per_year = hedger.steps_per_year
        steps = timeline.steps - date
        market = shifted(hedger.factors.model_on(date, factors), shift, delay=date / per_year)
        self._paths = joined(hedger.funds.paths(market, batch, per_year, steps), steps)
        self._stepper = Stepper(timeline, market, batch)

    def _growth(self, shares: Floats) -> Floats:
        timeline = self._timeline
        if timeline.mix is None:
            return self._paths.growth
        mix = timeline.mix._replace(shares_today=tuple(shares.tolist()))
        starts = timeline.calendar.times[self._date : -1]
        lengths = timeline.calendar.lengths[self._date :]
        return FundHoldings(mix, starts, lengths, self._paths.growth.shape[1]).growth(self._paths)

    def liability(self, amounts: Floats, shares: Floats, moves: Floats | float = 1.0) -> Floats:
        """On each path, of one policy in force and alive whose funds' first returns are multiplied by the `moves`."""
        moved = shares * moves
        growth = self._growth(moved / moved.sum()).copy()
        growth[0] *= moved.sum()
        self._stepper.put_on(self._date, np.repeat(amounts[:, None], growth.shape[1], axis=1))
        self._stepper.advance(self._paths._replace(first=self._date, growth=growth))
        return np.asarray(self._stepper.cash.liability / max(self._timeline.alive[self._date], 1e-300))

    def variance(self, shares: Floats) -> float:
        """Of the account's return over the first step."""
        return float(np.var(self._growth(shares)[0] * self._paths.discount[1]))


def inner_batch(hedger: HedgersMarket, number: int, paths: int) -> Batch:
    return Batch(hedger.seed, FOR_NESTING + number, 2 * math.ceil(paths / 2), "antithetic")


def checked_figures(timeline: Timeline, hedger: HedgersMarket, date: int, state: Observed, batch: Batch) -> Floats:
    """The `CHECKED` figures on each inner path, for the `state` of one path; shape (figure, inner path)."""
    amounts, shares, factors = (each[:, 0] for each in state)
    inner = InnerPaths(timeline, hedger, date, factors, batch, NO_SHIFT)
    liability = inner.liability(amounts, shares)
    up, down = (inner.liability(amounts, shares, 1 + sign * ACCOUNT_MOVE) for sign in (1, -1))
    dearer = InnerPaths(timeline, hedger, date, factors, batch, flat(RATE_MOVE)).liability(amounts, shares)
    return np.array([liability, (up - down) / (2 * ACCOUNT_MOVE), dearer - liability])


class Nested(NamedTuple):
    """A `GreeksFunction` without a fit, and so without its error. It is thousands of times as slow."""

    timeline: Timeline
    hedger: HedgersMarket
    paths: int
    with_rhos: bool

    @property
    def pieces(self) -> Floats:
        return self.hedger.pieces

    def __call__(self, date: int, observed: Observed) -> Greeks:
        by_path = [self._of_one(date, *state) for state in zip(*(each.T for each in observed), strict=True)]
        return Greeks(*(np.array(figure).T for figure in zip(*by_path, strict=True)))

    def _of_one(self, date: int, amounts: Floats, shares: Floats, factors: Floats) -> tuple[Floats | float, ...]:
        hedger = self.hedger
        batch = inner_batch(hedger, date, self.paths)

        def liability_with(values: Floats, shift: DiscountCurve = NO_SHIFT) -> float:
            return float(
                InnerPaths(self.timeline, hedger, date, values, batch, shift).liability(amounts, shares).mean()
            )

        inner = InnerPaths(self.timeline, hedger, date, factors, batch, NO_SHIFT)

        def up_and_down(direction: Floats) -> list[float]:
            moves = (1 + sign * ACCOUNT_MOVE * direction for sign in (1, -1))
            return [float(inner.liability(amounts, shares, each).mean()) for each in moves]

        liability = float(inner.liability(amounts, shares).mean())
        deltas = np.zeros(shares.size)
        gamma = 0.0
        if amounts[ACCOUNT]:
            up, down = up_and_down(np.ones(shares.size))
            gamma = (up - 2 * liability + down) / ACCOUNT_MOVE**2
            for fund, direction in enumerate(np.eye(shares.size)[1:], 1):
                own_up, own_down = up_and_down(direction)
                deltas[fund] = (own_up - own_down) / (2 * ACCOUNT_MOVE)
            deltas[0] = (up - down) / (2 * ACCOUNT_MOVE) - deltas.sum()

        rhos = np.zeros(hedger.pieces.size)
        for piece in range(hedger.piece_of(date), rhos.size if self.with_rhos else 0):
            shift = hedger.shift_of(piece, RATE_MOVE, today=date / hedger.steps_per_year)
            rhos[piece] = (liability_with(factors, shift) - liability) / RATE_MOVE
        rises = _VARIANCE_MOVE * np.eye(factors.size)[list(hedger.factors.variance_rows.values())]
        vegas = np.array([(liability_with(factors + rise) - liability) / _VARIANCE_MOVE for rise in rises])
        return liability, deltas, gamma, rhos, vegas, inner.variance(shares)
