"""The liability and its Greeks on one date, as splines in the account's share of account plus guarantee.

Each path gives a *label* for each of them: what the liability turned out to be along that path, or its derivative
along it. The mean of a label in a given state is the true figure there, so each is regressed on the state by itself,
and no Greek of the first order comes from differentiating a fit (compare Huge and Savine 2020). Money is divided by
account plus guarantee, since a liability scales with them.

The next step's surprises are regressors too. They have a mean of 0, so what they explain of a label is noise. It is
taken out, and the earlier dates' labels are built from what is left. That is a delta hedge of each label, and makes a
few thousand paths do the work of a hundred thousand.
"""

import math
from typing import NamedTuple

import numpy as np

from vasim.core import least_squares
from vasim.core.arrays import Floats
from vasim.markets.factors import Factors
from vasim.pricing.regression.greeks import Greeks, Observed
from vasim.pricing.regression.splines import Places, Splines, distinct, knots_at_quantiles
from vasim.projection.stepping import ACCOUNT, GUARANTEE

_FINE_KNOTS = 28
_COARSE_KNOTS = 8
_NEAR_THE_MONEY = 1 / (1 + np.exp([-0.16, -0.09, -0.045, -0.015, 0.015, 0.045, 0.09, 0.16]))
"""Further knots, for the kink of a claim or a step-up that is near."""
_DURATIONS = (0.0, 3.0, 6.0, 9.0, 13.0, 18.0)
_PATHS_TO_A_CHOICE = 4096
_CLEAR_GAIN = 0.01
_LEAST_GAP = 1e-3
_CONSTANT = 1e-6
"""A feature that varies by less is left out."""
_LEAST_MOVE = 0.01
_NOTHING = 1e-7
"""As a share of the unit."""


class Labels(NamedTuple):
    """Each has shape (row, path)."""

    liability: Floats
    slopes: Floats
    """In the value of each fund."""
    rhos: Floats
    others: Floats
    """Slopes that only the earlier dates' labels need."""

    def stacked(self, size: Floats) -> Floats:
        return np.vstack([self.liability / size, self.slopes, self.rhos / size, self.others])

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(map(len, self))

    @classmethod
    def unstacked(cls, rows: Floats, counts: tuple[int, ...], size: Floats) -> "Labels":
        liability, slopes, rhos, others = np.split(rows, np.cumsum(counts)[:-1])
        return cls(liability * size, slopes, rhos * size, others)


class Shape(NamedTuple):
    """What the surfaces of all dates share."""

    factors: Factors
    index_shares: Floats
    """Shape (fund, index), in the hedger's model."""
    unit: float
    """The size of a new policy, or of a cohort today."""
    minds_the_size: bool
    """Whether some term, such as a simple roll-up or a fixed fee, may not scale with the amounts."""
    duration: float = 0.0
    """By so much the log of the guarantee's worth falls for a unit rise in the short rate."""

    def size(self, observed: Observed) -> Floats:
        """The account plus the guarantee, at what the rate makes of that."""
        guarantee = observed.amounts[GUARANTEE]
        if self.duration:
            guarantee = guarantee * np.exp(-self.duration * observed.factors[0])
        return np.asarray(observed.amounts[ACCOUNT] + guarantee + _NOTHING * self.unit)

    def features(self, observed: Observed) -> Floats:
        """All that the fit depends on besides the account's share; shape (feature, path). The factors are last."""
        guarantee = observed.amounts[GUARANTEE]
        others = [*observed.amounts[GUARANTEE + 1 :], *([self.unit] if self.minds_the_size else [])]
        against_the_guarantee = [each / (each + guarantee + _NOTHING * self.unit) for each in others]
        held = self.index_shares[:, self.index_shares.any(axis=0)]
        in_indices = np.einsum("fi,fp->ip", held[:, :-1], observed.fund_shares)
        return np.array([*against_the_guarantee, *in_indices, *observed.factors]).reshape(-1, guarantee.size)


class Scaling(NamedTuple):
    """Of the features that vary. Beyond the range that was seen a feature is taken to be at its end."""

    rows: np.ndarray
    lowest: Floats
    highest: Floats
    mean: Floats
    deviation: Floats
    """These four have shape (feature, 1)."""
    is_squared: np.ndarray

    @classmethod
    def of(cls, features: Floats, factors: Factors) -> "Scaling":
        rows = np.flatnonzero(features.std(axis=1) > _CONSTANT)
        kept = features[rows]
        first_factor = len(features) - factors.count
        is_squared = (rows >= first_factor) & (rows < first_factor + factors.first_regime)
        statistics = (each(kept, axis=1, keepdims=True) for each in (np.min, np.max, np.mean, np.std))
        return cls(rows, *statistics, is_squared)  # type: ignore[call-arg]

    def terms(self, features: Floats) -> Floats:
        """1, each feature in standard deviations, and the squares of the rate and the variances."""
        standard = (np.clip(features[self.rows], self.lowest, self.highest) - self.mean) / self.deviation
        return np.vstack([np.ones(features.shape[1]), standard, standard[self.is_squared] ** 2 - 1])

    def slopes_of(self, terms: Floats, feature: int) -> Floats:
        """Their derivatives in one of the smooth factors."""
        slopes = np.zeros_like(terms)
        for at in np.flatnonzero(self.rows == feature).tolist():
            square = 1 + self.rows.size + np.count_nonzero(self.is_squared[:at])
            slopes[1 + at] = 1 / self.deviation[at]
            slopes[square] = 2 * terms[1 + at] / self.deviation[at]
        return slopes


class Surface(NamedTuple):
    shape: Shape
    scaling: Scaling
    splines: Splines
    coefficients: Floats
    """Shape (coefficient, label)."""
    counts: tuple[int, ...]
    of_variance: Floats
    """Shape (term,): the coefficients of the variance of the account's return, which needs no spline."""

    def _places(self, account: Floats, size: Floats, move: Floats | float = 1.0) -> Places:
        return self.splines.at(account * move / (size + account * (move - 1)))

    def labels(self, observed: Observed) -> Labels:
        """Their means in these states."""
        terms = self.scaling.terms(self.shape.features(observed))
        size = self.shape.size(observed)
        rows = self._places(observed.amounts[ACCOUNT], size).fitted(terms, self.coefficients)
        return Labels.unstacked(rows, self.counts, size)

    def without_others(self) -> "Surface":
        counts = (*self.counts[:-1], 0)
        return self._replace(coefficients=self.coefficients[:, : sum(counts)].copy(), counts=counts)

    def greeks(self, observed: Observed) -> Greeks:
        """Gamma is the change in the slopes over a usual step's move, and a vega the fitted liability's derivative."""
        account = observed.amounts[ACCOUNT]
        size = self.shape.size(observed)
        features = self.shape.features(observed)
        terms = self.scaling.terms(features)
        places = self._places(account, size)
        found = Labels.unstacked(places.fitted(terms, self.coefficients), self.counts, size)
        funds = account * observed.fund_shares
        variance = np.maximum(least_squares.fitted(self.of_variance, terms), 0.0)

        move = np.clip(np.sqrt(variance), _LEAST_MOVE, 0.5)
        of_slopes = self.coefficients[:, 1 : 1 + len(funds)]
        up, down = (self._places(account, size, 1 + sign * move).fitted(terms, of_slopes) for sign in (1, -1))
        gamma = np.sum(funds * (up - down), axis=0) / (2 * move)

        factors = self.shape.factors
        vegas = np.empty((len(factors.laws), size.size))
        for vega, row in zip(vegas, factors.variance_rows.values(), strict=True):
            slopes = self.scaling.slopes_of(terms, len(features) - factors.count + row)
            vega[:] = size * places.fitted(slopes, self.coefficients[:, :1])[0]
        return Greeks(found.liability[0], funds * found.slopes, gamma, found.rhos, vegas, variance)


class Surfaces(NamedTuple):
    """A `GreeksFunction`. After its last date nothing is left."""

    by_date: list[Surface]
    pieces: Floats

    def __call__(self, date: int, observed: Observed) -> Greeks:
        if date < len(self.by_date):
            return self.by_date[date].greeks(observed)
        return Greeks(*map(np.zeros_like, self.by_date[-1].greeks(observed)))


def _with_best_duration(shape: Shape, observed: Observed, labels: Labels) -> Shape:
    """Where rates move, so does the point at which a guarantee is at the money: by its duration for a claim that is far
    off, but not at all for a step-up that is near. A rough fit of delta on some of the paths chooses.
    """
    if shape.factors.short_rate is None:
        return shape
    some = slice(None, None, math.ceil(observed.amounts.shape[1] / _PATHS_TO_A_CHOICE))
    observed = observed.take(some)
    slope = np.sum(labels.slopes[:, some] * observed.fund_shares, axis=0, keepdims=True)
    rate = observed.factors[0] - observed.factors[0].mean()
    terms = np.array([np.ones(rate.size), rate / max(rate.std(), _CONSTANT)])

    def error_with(duration: float) -> float:
        share = observed.amounts[ACCOUNT] / shape._replace(duration=duration).size(observed)
        knots = distinct(knots_at_quantiles(share, 2 * _COARSE_KNOTS), _LEAST_GAP)
        places = Splines(knots, knots, np.zeros(len(terms), dtype=bool)).at(share)
        return float(np.sum((slope - places.fitted(terms, places.fit(terms, slope))) ** 2))

    errors = np.array([error_with(duration) for duration in _DURATIONS])
    is_clearly_better = errors.min() < (1 - _CLEAR_GAIN) * errors[0]
    return shape._replace(duration=_DURATIONS[errors.argmin()]) if is_clearly_better else shape


def fit_surface(shape: Shape, observed: Observed, labels: Labels, surprises: Floats) -> tuple[Surface, Labels]:
    """The surface, and the labels without what the next step's `surprises` explain of them.

    Those have shape (surprise, path) and a mean of 0 in every state. The first is the account's return beyond interest.
    """
    shape = _with_best_duration(shape, observed, labels)
    size = shape.size(observed)
    share = observed.amounts[ACCOUNT] / size
    features = shape.features(observed)
    scaling = Scaling.of(features, shape.factors)
    terms = scaling.terms(features)
    deviations = np.sqrt(np.mean(surprises**2, axis=1, keepdims=True))
    controls = surprises / np.where(deviations > _CONSTANT, deviations, np.inf)

    # Empty accounts are all at 0, and would take up knots to no purpose.
    not_empty = share[share > 0] if share.any() else share
    near_the_money = np.clip(_NEAR_THE_MONEY, share.min(), share.max())
    fine = np.concatenate([[share.min()], knots_at_quantiles(not_empty, _FINE_KNOTS), near_the_money])
    coarse = np.append(share.min(), knots_at_quantiles(not_empty, _COARSE_KNOTS))
    is_fine = np.isin(np.arange(len(terms) + len(controls)), [0, len(terms)])
    splines = Splines(distinct(fine, _LEAST_GAP), distinct(coarse, _LEAST_GAP), is_fine)

    places = splines.at(share)
    rows = labels.stacked(size)
    coefficients = places.fit(np.vstack([terms, controls]), rows)
    noise = places.fitted(controls, coefficients, first=len(terms))
    of_variance = least_squares.fit(terms, surprises[0] ** 2)
    surface = Surface(shape, scaling, splines, coefficients[: splines.offsets[len(terms)]], labels.counts, of_variance)
    return surface, Labels.unstacked(rows - noise, labels.counts, size)
