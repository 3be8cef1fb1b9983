"""The mean of anything that a projection gives, over many paths and many policies, with its standard error."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.sampling import BATCH, CLUSTER, Batch, Sampling, blocks_of_batches
from vasim.markets.base import Market
from vasim.markets.funds import Funds
from vasim.markets.paths import MarketPaths
from vasim.pricing.engine import RunTasks
from vasim.pricing.monte_carlo import controls
from vasim.pricing.monte_carlo.means import Regressors, Sums, observations, over_paths, over_policies
from vasim.projection.calendar import Calendar, make_calendar, step_range
from vasim.projection.model_points import ModelPoint
from vasim.projection.terms import PolicyTerms

_Result = TypeVar("_Result")

_BATCHES_TO_A_TASK = 8
_POLICIES_TO_A_TASK = 64
"""Tasks are cut by these and the paths alone, so that sums are taken in the same order on any cluster."""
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

    def batch(self, number: int, steps: int) -> Batch:
        size = min(BATCH, self.observations * CLUSTER[self.sampling] - number * BATCH)
        return Batch(self.seed, self.first_batch + number, size, self.sampling, horizon=steps)

    @property
    def periods(self) -> int:
        """Of the controls."""
        return controls.count_periods(self.observations) if self.has_controls else 0

    def regressors(self, paths: MarketPaths) -> Regressors:
        gains = controls.trading_gains(paths, self.periods)
        bonds = controls.bond_gains(paths, self.market, self.steps_per_year, self.periods)
        return Regressors.of(np.vstack([gains, bonds]), CLUSTER[self.sampling])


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
"""Projects one standard policy and gives shape (quantity, path)."""


def estimate(
    measure: Measure, policies: Sequence[Policy], source: PathSource, by_policy: bool, run: RunTasks, errors: int = 1
) -> Sums:
    """Each policy's own sums are those of its standard policy, and the total's are weighted.

    The first so many quantities have standard `errors`.
    """
    (found,) = estimate_together([(measure, source)], policies, by_policy, run, errors)
    return found


def estimate_together(
    wanted: Sequence[tuple[Measure, PathSource]],
    policies: Sequence[Policy],
    by_policy: bool,
    run: RunTasks,
    errors: int = 1,
) -> list[Sums]:
    """Each measure on its paths, which are drawn once. Later sources are the first's, or some first batches of it."""
    _, source = wanted[0]
    task = partial(_project, wanted, Stepping.of(policies, source), by_policy, errors)
    found: dict[int, Sums] = {}
    for by_chunk in in_tasks(task, policies, source, run):
        for number in by_chunk[0]:
            _add_paths(found, number, over_policies([chunk[number] for chunk in by_chunk]))
    return [found[number] for number in range(len(wanted))]


def _add_paths(by_measure: dict[int, Sums], number: int, later: Sums) -> None:
    by_measure[number] = over_paths([by_measure[number], later]) if number in by_measure else later


def in_tasks(
    task: Callable[[Sequence[Policy], range], _Result], policies: Sequence[Policy], source: PathSource, run: RunTasks
) -> Iterator[list[_Result]]:
    """For each block of batches, the result of the `task` on each chunk of the policies."""
    blocks = blocks_of_batches(source.paths, _BATCHES_TO_A_TASK)
    chunks = [policies[first : first + _POLICIES_TO_A_TASK] for first in range(0, len(policies), _POLICIES_TO_A_TASK)]
    results = run([partial(task, chunk, block) for block in blocks for chunk in chunks])
    while of_a_block := list(islice(results, len(chunks))):
        yield of_a_block


def check_steps(steps: int, steps_per_year: int) -> None:
    if steps > _MOST_STEPS:
        raise StudyError(
            f"Monte Carlo would take {steps:,} steps, at the {steps_per_year:,} a year that put every date on "
            f"one; the limit is {_MOST_STEPS:,}"
        )


class Drawn(NamedTuple):
    """One batch of paths."""

    market: Market
    batch: Batch
    coarse: MarketPaths
    fine: MarketPaths
    """In half steps, if any holder needs them."""


class Stepping(NamedTuple):
    """What some policies need of their paths."""

    steps: int
    is_halved: bool
    with_states: bool

    @classmethod
    def of(cls, policies: Sequence[Policy], source: PathSource) -> "Stepping":
        per_year = source.steps_per_year
        steps = max(len(step_range(point.duration, holders[0].terms.term, per_year)) for point, holders in policies)
        check_steps(steps, per_year)
        holders = [holder for policy in policies for holder in policy.holders]
        is_halved = any(holder.error_order for holder in holders)
        return cls(steps, is_halved, any(holder.terms.reads_market_states for holder in holders))

    def draw(self, source: PathSource, market: Market, number: int, earlier: Drawn | None) -> Drawn:
        """The batch of this `number`. It may be written over an `earlier` one."""
        parts = 2 if self.is_halved else 1
        batch = source.batch(number, parts * self.steps)
        per_year = parts * source.steps_per_year
        memory = earlier.fine if earlier else None
        fine = source.funds.whole_paths(market, batch, per_year, parts * self.steps, self.with_states, memory)
        return Drawn(market, batch, fine.in_longer_steps(2) if self.is_halved else fine, fine)


Calendars: TypeAlias = list[tuple[Calendar, Calendar | None]]
"""For each holder of a policy: in whole steps, and in half steps if their error is to be removed."""


def calendars_of(policy: Policy, steps_per_year: int) -> Calendars:
    calendar = partial(make_calendar, duration=policy.point.duration)
    return [
        (
            calendar(holder.terms, steps_per_year=steps_per_year),
            calendar(holder.terms, steps_per_year=2 * steps_per_year) if holder.error_order else None,
        )
        for holder in policy.holders
    ]


def observe(measure: Measure, policy: Policy, calendars: Calendars, drawn: Drawn) -> Floats:
    """Shape (behaviour, quantity, observation)."""
    y: Floats | float = 0.0
    for holder, (calendar, fine_calendar) in zip(policy.holders, calendars, strict=True):
        values = measure(calendar, policy.point, drawn.coarse, drawn.market, drawn.batch)
        if holder.error_order and fine_calendar:
            finer = measure(fine_calendar, policy.point, drawn.fine, drawn.market, drawn.batch)
            values = finer + (finer - values) / (2**holder.error_order - 1)
        y = y + holder.shares[:, None, None] * observations(values, CLUSTER[drawn.batch.sampling])
    return np.asarray(y)


def _project(
    wanted: Sequence[tuple[Measure, PathSource]],
    stepping: Stepping,
    by_policy: bool,
    errors: int,
    policies: Sequence[Policy],
    batches: range,
) -> dict[int, Sums]:
    """One task: some policies on some batches of paths, for each measure that reaches them, by its number."""
    _, source = wanted[0]
    calendars = [calendars_of(policy, source.steps_per_year) for policy in policies]
    found: dict[int, Sums] = {}
    drawn = None
    for batch_number in batches:
        drawn = stepping.draw(source, source.market, batch_number, drawn)
        by_periods: dict[int, Regressors] = {}
        for number, (measure, own_source) in enumerate(wanted):
            if batch_number * BATCH >= own_source.paths:
                continue
            if own_source.periods not in by_periods:
                by_periods[own_source.periods] = own_source.regressors(drawn.coarse)
            regressors = by_periods[own_source.periods]
            sums = [
                regressors.sums(observe(measure, policy, own, drawn)[None], errors, by_policy, policy.point.weight)
                for policy, own in zip(policies, calendars, strict=True)
            ]
            _add_paths(found, number, over_policies(sums))
    return found
