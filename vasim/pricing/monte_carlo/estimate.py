"""The mean of anything that a projection gives, over many paths and many policies, with its standard error."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.least_squares import products
from vasim.core.sampling import BATCH, CLUSTER, Batch, Sampling
from vasim.markets.base import Market
from vasim.markets.funds import Funds
from vasim.markets.paths import MarketPaths
from vasim.pricing.engine import RunTasks
from vasim.pricing.monte_carlo import controls
from vasim.projection.calendar import Calendar, make_calendar, step_range
from vasim.projection.model_points import ModelPoint
from vasim.projection.terms import PolicyTerms

_BATCHES_TO_A_TASK = 8
_POLICIES_TO_A_TASK = 64
"""Tasks are cut by these alone, so that sums are taken in the same order on any cluster."""
_MOST_STEPS = 50_000


class PathSource(NamedTuple):
    market: Market
    funds: Funds
    paths: int
    steps_per_year: int
    seed: int
    first_batch: int
    sampling: Sampling
    has_controls: bool
    """Only on risk-neutral paths."""

    @property
    def observations(self) -> int:
        """Paths that depend on each other make one observation together. The last such run is filled up."""
        return math.ceil(self.paths / CLUSTER[self.sampling])


class Holder(NamedTuple):
    """One kind of holder of a policy."""

    terms: PolicyTerms
    shares: Floats
    """Shape (behaviour,): how much of each named behaviour it is."""
    error_order: float | None
    """As `steps.error_order` gives it."""


class Policy(NamedTuple):
    point: ModelPoint
    holders: list[Holder]


Measure: TypeAlias = Callable[[Calendar, ModelPoint, MarketPaths, Market, Batch], Floats]
"""Projects one standard policy and gives shape (quantity, path). The standard error is that of the first quantity."""


class Estimate(NamedTuple):
    mean: Floats
    """Shape (behaviour, policy, quantity) for a standard policy of each row; or with one row for the weighted total."""
    standard_error: Floats
    """Shape (behaviour, policy), likewise."""
    total_standard_error: Floats
    """Shape (behaviour,)."""


class _Sums(NamedTuple):
    """Over some observations y, of some policies. x is 1 followed by the controls."""

    x_x: Floats
    """Shape (regressor, regressor)."""
    y_x: Floats
    """Shape (behaviour, policy, quantity, regressor)."""
    y_y: Floats
    """Shape (behaviour, policy): of the first quantity."""
    total: Floats
    """Shape (behaviour, observation): the first quantity, summed over the policies with their weights."""


def estimate(
    measure: Measure, policies: Sequence[Policy], source: PathSource, by_policy: bool, run: RunTasks
) -> Estimate:
    (found,) = estimate_together([(measure, source)], policies, by_policy, run)
    return found


def estimate_together(
    wanted: Sequence[tuple[Measure, PathSource]], policies: Sequence[Policy], by_policy: bool, run: RunTasks
) -> list[Estimate]:
    """Each measure on its paths, which are drawn once. Later sources are the first's, or some first batches of it."""
    _, source = wanted[0]
    steps = max(_steps(policy, source.steps_per_year) for policy in policies)
    if steps > _MOST_STEPS:
        raise StudyError(
            f"Monte Carlo would take {steps:,} steps, at the {source.steps_per_year:,} a year that put every date on "
            f"one; the limit is {_MOST_STEPS:,}"
        )
    batches = range(math.ceil(source.paths / BATCH))
    blocks = [batches[first : first + _BATCHES_TO_A_TASK] for first in range(0, len(batches), _BATCHES_TO_A_TASK)]
    chunks = [policies[first : first + _POLICIES_TO_A_TASK] for first in range(0, len(policies), _POLICIES_TO_A_TASK)]
    is_halved = any(holder.error_order for policy in policies for holder in policy.holders)
    project = partial(_project, wanted, steps, is_halved, by_policy)
    results: list[dict[int, _Sums]] = run([partial(project, chunk, block) for chunk in chunks for block in blocks])
    tasks_by_chunk = [results[first : first + len(blocks)] for first in range(0, len(results), len(blocks))]

    estimates = []
    for number, (_, own_source) in enumerate(wanted):
        by_chunk = [[task[number] for task in tasks if number in task] for tasks in tasks_by_chunk]
        estimates.append(_regress(by_chunk, policies, own_source, by_policy))
    return estimates


def _regress(by_chunk: list[list[_Sums]], policies: Sequence[Policy], source: PathSource, by_policy: bool) -> Estimate:
    """Regress the observations y on x, which is 1 and the controls. The intercept is the estimate of the mean.

    Its variance is the residual variance times the first entry of the inverse of x'x (Glasserman 2004, 4.1).
    """
    x_x = np.sum([sums.x_x for sums in by_chunk[0]], axis=0)
    y_x = np.concatenate([np.sum([sums.y_x for sums in chunk], axis=0) for chunk in by_chunk], axis=1)
    y_y = np.concatenate([np.sum([sums.y_y for sums in chunk], axis=0) for chunk in by_chunk], axis=1)
    total = sum(np.concatenate([sums.total for sums in chunk], axis=1) for chunk in by_chunk)
    if not (np.isfinite(x_x).all() and np.isfinite(y_x).all() and np.isfinite(y_y).all()):
        raise StudyError("the simulated index overflowed, or a rider gave no number; check the drift and volatility")

    weights = np.array([policy.point.weight for policy in policies]) if by_policy else np.ones(len(by_chunk))
    total_y_x = np.einsum("p,bpqr->bqr", weights, y_x)
    # A market that stands still has controls that are all 0, which the pseudo-inverse passes over.
    inverse = np.linalg.pinv(x_x, rcond=1e-11, hermitian=True)
    total_error = _standard_error(total_y_x[:, 0], np.square(total).sum(axis=1), inverse, source.observations)
    if not by_policy:
        return Estimate((total_y_x @ inverse[0])[:, None], total_error[:, None], total_error)
    return Estimate(y_x @ inverse[0], _standard_error(y_x[:, :, 0], y_y, inverse, source.observations), total_error)


def _standard_error(y_x: Floats, y_y: Floats, inverse: Floats, observations: int) -> Floats:
    explained = np.sum(y_x @ inverse * y_x, axis=-1)
    residual_variance = np.maximum(y_y - explained, 0.0) / (observations - len(inverse))
    return np.asarray(np.sqrt(residual_variance * inverse[0, 0]))


def _steps(policy: Policy, steps_per_year: int) -> int:
    return len(step_range(policy.point.duration, policy.holders[0].terms.term, steps_per_year))


class _Drawn(NamedTuple):
    """One batch of paths."""

    market: Market
    batch: Batch
    coarse: MarketPaths
    fine: MarketPaths
    """In half steps, if any holder needs them."""


_Calendars: TypeAlias = list[tuple[Calendar, Calendar | None]]
"""For each holder of a policy, as `_calendars` gives them."""


def _project(
    wanted: Sequence[tuple[Measure, PathSource]],
    steps: int,
    is_halved: bool,
    by_policy: bool,
    policies: Sequence[Policy],
    batches: range,
) -> dict[int, _Sums]:
    """One task: some policies on some batches of paths, for each measure that reaches them, by its number."""
    _, source = wanted[0]
    calendars = [[_calendars(holder, policy.point, source) for holder in policy.holders] for policy in policies]
    cluster = CLUSTER[source.sampling]
    with_states = any(holder.terms.reads_market_states for policy in policies for holder in policy.holders)
    parts = 2 if is_halved else 1
    found: dict[int, list[_Sums]] = {}
    fine = None
    for batch_number in batches:
        size = min(BATCH, source.observations * cluster - batch_number * BATCH)
        batch = Batch(source.seed, source.first_batch + batch_number, size, source.sampling, horizon=parts * steps)
        per_year = parts * source.steps_per_year
        fine = source.funds.whole_paths(source.market, batch, per_year, parts * steps, with_states, memory=fine)
        drawn = _Drawn(source.market, batch, fine.in_longer_steps(2) if is_halved else fine, fine)
        regressors: dict[int, Floats] = {}
        for number, (measure, own_source) in enumerate(wanted):
            if batch_number * BATCH >= own_source.paths:
                continue
            periods = controls.count_periods(own_source.observations) if source.has_controls else 0
            if periods not in regressors:
                gains = controls.trading_gains(drawn.coarse, periods)
                bonds = controls.bond_gains(drawn.coarse, source.market, source.steps_per_year, periods)
                regressors[periods] = _observations(np.vstack([np.ones(size), gains, bonds]), cluster)
            sums = _sums(measure, policies, calendars, drawn, regressors[periods], by_policy)
            found.setdefault(number, []).append(sums)
    return {number: _added_up(by_batch) for number, by_batch in found.items()}


def _sums(
    measure: Measure, policies: Sequence[Policy], calendars: list[_Calendars], drawn: _Drawn, x: Floats, by_policy: bool
) -> _Sums:
    y_x = []
    y_y = []
    total: Floats | float = 0.0
    for policy, own_calendars in zip(policies, calendars, strict=True):
        y: Floats | float = 0.0
        for holder, (calendar, fine_calendar) in zip(policy.holders, own_calendars, strict=True):
            values = measure(calendar, policy.point, drawn.coarse, drawn.market, drawn.batch)
            if holder.error_order and fine_calendar:
                finer = measure(fine_calendar, policy.point, drawn.fine, drawn.market, drawn.batch)
                values = finer + (finer - values) / (2**holder.error_order - 1)
            y = y + holder.shares[:, None, None] * _observations(values, CLUSTER[drawn.batch.sampling])
        assert isinstance(y, np.ndarray)
        y_x.append(np.einsum("bqo,ro->bqr", y, x))  # Not by BLAS, for the reason in `least_squares`.
        y_y.append(np.square(y[:, 0]).sum(axis=1))
        total = total + policy.point.weight * y[:, 0]
    if not by_policy:
        y_x = [np.tensordot([policy.point.weight for policy in policies], y_x, axes=1)]
    return _Sums(products(x), np.stack(y_x, axis=1), np.stack(y_y, axis=1), np.asarray(total))


def _added_up(by_batch: list[_Sums]) -> _Sums:
    return _Sums(
        x_x=np.sum([sums.x_x for sums in by_batch], axis=0),
        y_x=np.sum([sums.y_x for sums in by_batch], axis=0),
        y_y=np.sum([sums.y_y for sums in by_batch], axis=0),
        total=np.concatenate([sums.total for sums in by_batch], axis=1),
    )


def _calendars(holder: Holder, point: ModelPoint, source: PathSource) -> tuple[Calendar, Calendar | None]:
    """In whole steps, and in half steps if their error is to be removed."""
    calendar = make_calendar(holder.terms, point.duration, source.steps_per_year)
    if holder.error_order is None:
        return calendar, None
    return calendar, make_calendar(holder.terms, point.duration, 2 * source.steps_per_year)


def _observations(values: Floats, cluster: int) -> Floats:
    """The mean of each run of paths that depend on each other, along the last axis."""
    if cluster == 2:  # NumPy is slow to reduce so short an axis.
        return (values[..., ::2] + values[..., 1::2]) / 2
    return values.reshape(*values.shape[:-1], -1, cluster).mean(axis=-1)
