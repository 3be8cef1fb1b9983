"""The hedges that minimise a real-world risk. They are found on the real world as the hedger takes it to be."""

from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import PricingError
from vasim.hedging.optimisers import Menu, minimise
from vasim.hedging.risk_minimising import RiskMinimising
from vasim.pricing.regression.splines import Splines, distinct, knots_at_quantiles
from vasim.simulation.fitted.exposures import Exposures
from vasim.simulation.fitted.trading import Trader

_KNOTS = 7
_LEAST_GAP = 1e-3
_BINS = 10
_FEWEST_OUTCOMES = 400
_TINY = 1e-300


def _share(exposures: Exposures) -> Floats:
    """The account's, of account plus guarantee."""
    return np.asarray(exposures.account / np.maximum(exposures.size, _TINY))


class Lesson(NamedTuple):
    """What one batch shows. The last two axes are (step or roll, path)."""

    share: Floats
    losses: Floats
    gains: Floats
    """By instrument. These two are for a unit of account."""
    prices: Floats
    """By instrument."""

    @classmethod
    def joined(cls, lessons: list["Lesson"]) -> "Lesson":
        return cls(*(np.concatenate(each, axis=-1) for each in zip(*lessons, strict=True)))


class LeastVariance(NamedTuple):
    """Delta, and then the regression on each index's return of what delta leaves over a step.

    That takes in jumps, and the moves of rates and volatility that go with the index.
    """

    by_step: list[tuple[Splines, Floats]]

    @staticmethod
    def lesson(exposures: Exposures, trader: Trader) -> Lesson:
        world = trader.world
        returns = np.array([world.beyond_interest(world.index_growth[at]) for at in trader.mandate.indices])
        left = exposures.change / world.discount[:-1] - np.sum(
            exposures.delta[trader.mandate.indices] * returns, axis=0
        )
        # An empty account has no position to learn of.
        is_invested = exposures.account > 1e-3 * exposures.size
        losses = np.divide(left, exposures.account, out=np.zeros_like(left), where=is_invested)
        return Lesson(np.where(is_invested, _share(exposures), 0.0), losses, returns, np.empty((0, left.shape[1])))

    @classmethod
    def learnt(cls, lesson: Lesson) -> "LeastVariance":
        by_step = []
        for share, losses, returns in zip(lesson.share, lesson.losses, lesson.gains.swapaxes(0, 1), strict=True):
            counts = share > 0 if share.any() else share == 0
            knots = distinct(knots_at_quantiles(share[counts], _KNOTS), _LEAST_GAP)
            splines = Splines(knots, knots, np.zeros(1 + len(returns), dtype=bool))
            deviations = np.maximum(returns.std(axis=1, keepdims=True), 1e-6)
            terms = np.vstack([np.ones(counts.sum()), (returns / deviations)[:, counts]])
            coefficients = splines.at(share[counts]).fit(terms, losses[None, counts])
            by_step.append((splines, coefficients.reshape(-1, knots.size)[1:] / deviations))
        return cls(by_step)

    def __call__(self, exposures: Exposures, trader: Trader) -> tuple[Floats, Floats]:
        money = exposures.delta[trader.mandate.indices]
        for step, ((splines, ratios), share) in enumerate(zip(self.by_step, _share(exposures), strict=True)):
            money[:, step] += exposures.account[step] * [np.interp(share, splines.coarse, each) for each in ratios]
        return money, np.empty(0)


class LeastRisk(NamedTuple):
    """On each roll the paths are sorted into bins by the account's share, and each bin's paths are its outcomes."""

    steps_to_a_roll: int
    by_roll: list[tuple[Floats, Floats]]
    """The bins' mean shares, and their positions with shape (bin, instrument), as multiples of the account."""

    @staticmethod
    def lesson(exposures: Exposures, trader: Trader, steps_to_a_roll: int) -> Lesson:
        rolls = np.arange(0, len(exposures.change), steps_to_a_roll)
        of_step = np.arange(len(exposures.change)) // steps_to_a_roll
        discount = trader.world.discount[rolls]
        still_held = exposures.number / np.maximum(exposures.number[rolls], _TINY)[of_step]
        by_step = [
            each.gain / levels[rolls][of_step] for each, levels in zip(trader.futures, trader.levels, strict=True)
        ]
        by_step += [each.instrument.gain for each in trader.options]
        gains = np.add.reduceat(np.array(by_step) * still_held, rolls, axis=1) / discount
        prices = np.array(
            [*np.zeros((len(trader.futures), *discount.shape)), *(each.price[rolls] for each in trader.options)]
        )
        account = exposures.account[rolls]
        is_invested = account > 1e-3 * exposures.size[rolls]
        change = np.add.reduceat(exposures.change, rolls, axis=0) / discount
        losses = np.divide(change, account, out=np.zeros_like(change), where=is_invested)
        return Lesson(np.where(is_invested, _share(exposures)[rolls], 0.0), losses, gains, prices)

    @classmethod
    def learnt(cls, lesson: Lesson, hedge: RiskMinimising, indices: int, steps_to_a_roll: int) -> "LeastRisk":
        allowed = slice(0 if hedge.index else indices, None)
        by_roll = []
        for roll, share in enumerate(lesson.share):
            invested = np.argsort(share, kind="stable")[np.count_nonzero(share == 0) :]
            bins = min(_BINS, invested.size // _FEWEST_OUTCOMES) if np.ptp(share) else 1
            shares = np.zeros(max(bins, 1))
            positions = np.zeros((shares.size, len(lesson.gains)))
            for number, paths in enumerate(np.array_split(invested, bins) if bins and invested.size else ()):
                probability = np.full(paths.size, 1 / paths.size)
                gains = lesson.gains[allowed, roll][:, paths].T
                menu = hedge.limited(Menu(probability, gains, lesson.prices[allowed, roll][:, paths].mean(axis=1)))
                try:
                    best = minimise(hedge.measure, hedge.level, menu, lesson.losses[roll, paths][None])
                except PricingError as error:
                    raise PricingError(f"at roll {roll}, {error}") from None
                shares[number] = share[paths].mean()
                positions[number, allowed] = best[0]
            by_roll.append((shares, positions))
        return cls(steps_to_a_roll, by_roll)

    def __call__(self, exposures: Exposures, trader: Trader) -> tuple[Floats, Floats]:
        indices = len(trader.futures)
        held = np.empty((indices + len(trader.options), *exposures.account.shape))
        share = _share(exposures)
        for roll, (shares, positions) in enumerate(self.by_roll):
            first = roll * self.steps_to_a_roll
            steps = slice(first, first + self.steps_to_a_roll)
            still_held = exposures.number[steps] / np.maximum(exposures.number[first], _TINY)
            for instrument, by_bin in enumerate(positions.T):
                held[instrument, steps] = (
                    np.interp(share[first], shares, by_bin) * exposures.account[first] * still_held
                )
            for instrument, levels in enumerate(trader.levels):  # No unit of an index is traded, so its money grows.
                held[instrument, steps] *= levels[:-1][steps] / levels[first]
        return held[:indices], held[indices:]
