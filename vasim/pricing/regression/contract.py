"""The surfaces of a single contract of any type.

Paths are risk-neutral, but their states are not left to chance: accounts start far apart, and each year some paths
begin anew from a state that the real world has reached. The path that is cut off there takes the fitted figures.

Labels are then worked out backwards. Each step is taken again with one amount moved at a time, and what that changes
is valued with the next date's labels. That is the adjoint by differences, and needs no formula for any rider.
"""

import math
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.progress import counting
from vasim.core.sampling import BATCH, Batch, Stream
from vasim.markets.base import Market
from vasim.markets.files import FileMarket
from vasim.markets.path_bonds import PathBonds
from vasim.markets.paths import MarketPaths, joined
from vasim.markets.shifted import shifted
from vasim.pricing.regression.greeks import Observed
from vasim.pricing.regression.model import FOR_FITTING, FOR_REAL_WORLD, HedgersMarket, scattered_moves
from vasim.pricing.regression.surfaces import Labels, Shape, Surface, Surfaces, fit_surface
from vasim.projection.stepping import ACCOUNT, Stepper, Timeline

USUAL_PATHS = 16_384
_SHARE_BEGUN_ANEW = 0.05
"""A year."""
_SMALL_MOVE = 1e-3
_MOVE_ACROSS_JUMPS = 0.02
"""Where the liability jumps, as at a threshold, a move counts only if it crosses. A small one would seldom do so."""
_SMALL_AMOUNT = 1e-3
"""As a share of the premium. Amounts are moved as if they were larger by this."""
_RATE_MOVE = 1e-4
_TINY = 1e-300


class _Paths(NamedTuple):
    """Those of the fit. They are kept in single precision, which halves their memory and is fine enough."""

    growth: np.ndarray
    """Shape (step, path): the account's."""
    discount: np.ndarray
    """Shape (step, path): over each."""
    shares_before: np.ndarray
    shares_after: np.ndarray
    """Shape (step, fund, path)."""
    factors: np.ndarray
    """Shape (factor, date, path)."""


class _Outcome(NamedTuple):
    """Of one step, for one policy in force and alive at its start. Money is that of its start."""

    flow: Floats
    """Claims less fees and charges."""
    carried: Floats
    """The share still in force and alive, times the step's discount."""
    amounts: Floats


def fit_contract(timeline: Timeline, hedger: HedgersMarket, real_market: Market, paths: int) -> Surfaces:
    return _Fitting(timeline, hedger, real_market, paths).backwards()


def index_shares(timeline: Timeline, hedger: HedgersMarket, market: Market) -> Floats:
    """Shape (fund that is held, index of the `market`)."""
    return hedger.funds.index_shares(market)[list(timeline.mix.positions) if timeline.mix else [0]]


class _Fitting:
    def __init__(self, timeline: Timeline, hedger: HedgersMarket, real_market: Market, paths: int) -> None:
        self._timeline = timeline
        self._hedger = hedger
        self._paths = self._draw(paths)
        self._size = self._paths.growth.shape[1]
        self._batch = Batch(hedger.seed, FOR_FITTING, self._size)
        self._generator = self._batch.generator(Stream.SIGNS_OF_MOVES)
        self._stepper = Stepper(timeline, hedger.model, self._batch)
        terms = timeline.calendar.terms
        self._shape = Shape(hedger.factors, index_shares(timeline, hedger, hedger.model), terms.product.size, True)
        decisions = terms.decisions
        has_jumps = decisions.surrender or decisions.elections.annuitisation
        self._move = _MOVE_ACROSS_JUMPS if has_jumps or terms.product.fee.barrier < math.inf else _SMALL_MOVE
        self._begun_anew: dict[int, np.ndarray] = {}
        self._amounts = self._forwards(self._real_states(real_market))

    def _draw(self, count: int) -> _Paths:
        hedger = self._hedger
        steps = self._timeline.steps
        starts = hedger.starts(count)
        whole = None
        for number, (market, batch) in enumerate(starts):
            paths = joined(hedger.funds.paths(market, batch, hedger.steps_per_year, steps), steps)
            funds = self._timeline.fund_paths(paths)
            discount = np.broadcast_to(
                (paths.discount[1:] / paths.discount[:-1]).reshape(steps, -1), funds.growth.shape
            )
            factors = hedger.factors.on(paths, PathBonds(market, paths, hedger.steps_per_year, batch))
            own = _Paths(funds.growth, discount, funds.shares_before, funds.shares_after, factors)
            whole = whole or _Paths(
                *(np.empty((*each.shape[:-1], len(starts) * batch.size), np.float32) for each in own)
            )
            for target, values in zip(whole, own, strict=True):
                target[..., number * batch.size : (number + 1) * batch.size] = values
        assert whole is not None
        return whole

    def _real_states(self, market: Market) -> dict[int, Floats]:
        """The amounts on each anniversary, on some paths of the real world."""
        timeline = self._timeline
        per_year = self._hedger.steps_per_year
        batch = Batch(self._hedger.seed, 0 if isinstance(market, FileMarket) else FOR_REAL_WORLD, BATCH // 2)
        paths = joined(self._hedger.funds.paths(market, batch, per_year, timeline.steps), timeline.steps)
        paths = paths._replace(growth=timeline.fund_paths(paths).growth)
        stepper = Stepper(timeline, market, batch)
        stepper.begin(paths)
        states = {}
        for date in range(per_year, timeline.steps, per_year):
            stepper.advance(paths.part(date - per_year, date))
            states[date] = stepper.amounts
        return states

    def _forwards(self, real_states: dict[int, Floats]) -> np.ndarray:
        """The amounts on each date, with shape (date, amount, path)."""
        self._stepper.begin(self._step(0))
        amounts = self._stepper.amounts
        amounts[ACCOUNT] *= scattered_moves(self._generator, self._size)
        found = np.empty((self._timeline.steps, *amounts.shape), np.float32)
        for date in range(self._timeline.steps):
            if date in real_states:
                anew = self._begun_anew[date] = np.flatnonzero(self._generator.random(self._size) < _SHARE_BEGUN_ANEW)
                amounts[:, anew] = self._generator.choice(real_states[date], anew.size, axis=1)
                amounts[ACCOUNT, anew] *= np.sqrt(scattered_moves(self._generator, anew.size))
            found[date] = amounts
            amounts = self._take(self._step(date), found[date]).amounts
        return found

    def _step(self, step: int) -> MarketPaths:
        factors = self._paths.factors[:, step : step + 2].astype(float)
        return MarketPaths(
            first=step,
            growth=self._paths.growth[step : step + 1].astype(float),
            discount=np.array([np.ones(self._size), self._paths.discount[step]]),
            regime=self._hedger.factors.regime(factors),
            states=self._hedger.factors.short_rates(step, factors),
        )

    def _take(self, step: MarketPaths, amounts: Floats, stepper: Stepper | None = None) -> _Outcome:
        stepper = stepper or self._stepper
        stepper.put_on(step.first, amounts)
        stepper.advance(step)
        alive, alive_after = self._timeline.alive[step.first : step.first + 2]
        carried = stepper.in_force * step.discount[1] * (alive_after / max(alive, _TINY))
        return _Outcome(stepper.cash.liability / max(alive, _TINY), carried, stepper.amounts)

    def _observed(self, date: int, amounts: Floats) -> Observed:
        paths = self._paths
        return Observed(amounts, paths.shares_before[date].astype(float), paths.factors[:, date].astype(float))

    def backwards(self) -> Surfaces:
        counts = (1, self._paths.shares_before.shape[1], self._hedger.pieces.size, 1 + self._amounts.shape[1])
        labels = Labels(*(np.zeros((count, self._size)) for count in counts))
        surfaces: list[Surface] = []
        for date in counting(range(self._timeline.steps - 1, -1, -1), "date"):
            step = self._step(date)
            observed = self._observed(date, self._amounts[date].astype(float))
            outcome = self._take(step, observed.amounts)
            if (anew := self._begun_anew.get(date + 1)) is not None and anew.size:
                cut_off = surfaces[-1].labels(self._observed(date + 1, outcome.amounts).take(anew))
                for rows, fitted in zip(labels, cut_off, strict=True):
                    rows[:, anew] = fitted
            surprises = self._surprises(step, observed)
            labels = self._earlier_labels(step, observed, outcome, labels)
            surface, labels = fit_surface(self._shape, observed, labels, surprises)
            surfaces.append(surface)
        return Surfaces([surface.without_others() for surface in reversed(surfaces)], self._hedger.pieces)

    def _surprises(self, step: MarketPaths, observed: Observed) -> Floats:
        mix = self._timeline.mix
        further_fees = np.array(mix.further_fees if mix else [0.0])[:, None] / self._hedger.steps_per_year
        before_fees = step.growth[0] * np.sum(self._paths.shares_after[step.first] * np.exp(further_fees), axis=0)
        following = self._paths.factors[:, step.stop].astype(float)
        of_factors = self._hedger.factors.surprises(step.first, observed.factors, following)
        return np.vstack([before_fees * step.discount[1] - 1, of_factors])

    def _earlier_labels(self, step: MarketPaths, observed: Observed, outcome: _Outcome, later: Labels) -> Labels:
        """Those of the step's start from those of its end.

            liability = flow + carried x (the later liability + the sum of its slopes x the changes in the amounts)

        `others` holds the slope in the account as it is about to grow, and then the slope in each amount.
        """
        amounts = observed.amounts
        later_in_growth, *later_slopes = later.others

        def liability_of(moved: _Outcome) -> Floats:
            change = np.sum(later_slopes * (moved.amounts - outcome.amounts), axis=0)
            return np.asarray(moved.flow + moved.carried * (later.liability[0] + change))

        liability = liability_of(outcome)
        # Up on some paths and down on others, so that the differences are central on average.
        signs = np.where(self._generator.random(self._size) < 0.5, -1.0, 1.0)
        small = _SMALL_AMOUNT * self._shape.unit
        slopes = np.empty_like(amounts)
        for row, amount in enumerate(amounts):
            move = self._move * (amount + small) * np.where(amount > small, signs, 1.0)
            moved = amounts.copy()
            moved[row] += move
            slopes[row] = (liability_of(self._take(step, moved)) - liability) / move
        grown = self._take(step._replace(growth=step.growth * (1 + self._move * signs)), amounts)
        exposure = (liability_of(grown) - liability) / (self._move * signs)
        account = np.maximum(amounts[ACCOUNT], small)
        in_growth = np.where(amounts[ACCOUNT] > small, exposure / account, slopes[ACCOUNT])

        # More in one fund also tilts the later mix towards it, until the funds are rebalanced.
        before = self._paths.shares_before[step.first]
        after = self._paths.shares_after[step.first]
        against_the_account = after / before
        in_funds = in_growth * against_the_account
        if step.stop < self._timeline.steps and (self._paths.shares_before[step.stop] == after).all():
            carried_account = outcome.carried * outcome.amounts[ACCOUNT] / account
            in_funds += carried_account * against_the_account * (later.slopes - later_in_growth)

        # A step's interest grows the account, and discounts all that is still to come.
        rhos = outcome.carried * later.rhos
        rhos[self._hedger.piece_of(step.first)] += (exposure - liability) / self._hedger.steps_per_year
        for piece in self._pieces_of_an_income(step.first):
            market = shifted(self._hedger.model, self._hedger.shift_of(piece, _RATE_MOVE))
            dearer = self._take(step, amounts, Stepper(self._timeline, market, self._batch))
            rhos[piece] += (
                dearer.flow - outcome.flow + (dearer.carried - outcome.carried) * later.liability[0]
            ) / _RATE_MOVE
        return Labels(liability[None], in_funds, rhos, np.vstack([in_growth, slopes]))

    def _pieces_of_an_income(self, step: int) -> range:
        """Those whose rates set the price of an income that may be taken at the end of this step."""
        if self._timeline.calendar.timetable is None:
            return range(0)
        _, occasions = self._timeline.calendar.timetable
        if not (occasions.pays_income[step] or occasions.may_annuitise[step]):
            return range(0)
        return range(self._hedger.piece_of(step + 1), self._hedger.pieces.size)
