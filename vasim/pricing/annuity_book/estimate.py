"""Means of anything that the book's kernels give, in tasks that each take a chunk of rows on a block of paths."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vasim.core.arrays import Floats, Ints
from vasim.core.progress import working
from vasim.core.sampling import CLUSTER, Batch, blocks_of_batches
from vasim.markets.base import Market
from vasim.pricing.annuity_book.book import AnnuityBook, BookTerms
from vasim.pricing.engine import RunTasks
from vasim.pricing.monte_carlo.estimate import PathSource
from vasim.pricing.monte_carlo.means import (
    Means,
    Regressors,
    Sums,
    observations,
    over_paths,
    over_policies,
)
from vasim.projection.annuity.book.blocks import Block
from vasim.projection.annuity.book.holders import RowsAndLives
from vasim.projection.annuity.book.in_force import InForce
from vasim.projection.annuity.book.strips import Strips, VolatilityMoves

ROWS_TO_A_TASK = 4096
"""So many make the drawing of their paths a small part of the work."""
_BYTES_TO_A_BLOCK = 2**24
MOST_POLICIES_TO_A_BLOCK = 512

Receive: TypeAlias = Callable[[InForce, Means], None]
"""Takes some rows and their means, each row's with its count."""


class Task(NamedTuple):
    terms: BookTerms
    market: Market
    """Before any shock."""
    policies: RowsAndLives
    batch: Batch
    by_policy: bool

    def by_block(
        self, quantities: int, fill: Callable[[Block, Ints], Floats], slots: Ints | None = None
    ) -> Iterator[tuple[Ints, Floats]]:
        """The places of each block's policies, and their values with shape (slot, behaviour, quantity, path).

        `fill` is given a block and each policy's slot, and gives shape (slot, quantity, path). A policy has a slot of
        its own if the task is by policy, and otherwise all share one, unless the `slots` are given.
        """
        fit = _BYTES_TO_A_BLOCK // (8 * quantities * self.batch.size * self.terms.behaviours)
        most = max(min(fit, MOST_POLICIES_TO_A_BLOCK), 1) if self.by_policy else MOST_POLICIES_TO_A_BLOCK
        for places, holders in self.terms.blocks(self.policies, most):
            own_slots = np.arange(places.size) if self.by_policy else np.zeros_like(places)
            values = None
            for holder, block in holders:
                found = fill(block, own_slots if slots is None else slots[places])[..., : self.batch.size]
                if holder.shares.tolist() == [1.0]:
                    values = found[:, None]
                    continue
                if values is None:
                    values = np.zeros((len(found), holder.shares.size, *found.shape[1:]))
                for behaviour in np.flatnonzero(holder.shares):
                    values[:, behaviour] += holder.shares[behaviour] * found
            assert values is not None
            yield places, values


def _draw(terms: BookTerms, source: PathSource, batch: Batch, vegas: VolatilityMoves | None) -> Strips:
    steps = max(terms.steps, terms.steps_of_controls) if source.periods else terms.steps
    return Strips(source.market, terms.funds, batch, terms.steps_per_year, steps, vegas)


def _regressors_on(strips: Strips, terms: BookTerms, source: PathSource, batch: Batch) -> Regressors:
    def of_the_batch(values: Floats) -> Floats:
        return np.ascontiguousarray(values[:, : batch.size]) if values.ndim > 1 else values

    paths = strips.paths.part(0, min(terms.steps_of_controls, strips.paths.stop))
    return source.regressors(paths.map(of_the_batch, of_the_batch))


class Measure(NamedTuple):
    values: Callable[[Task, Strips], Iterator[tuple[Ints, Floats]]]
    """As `Task.by_block` gives them, from the strips of the market before any shock."""
    errors: int
    """How many of the first quantities have a standard error."""
    vegas: VolatilityMoves | None = None
    rows_to_a_task: int = ROWS_TO_A_TASK


def estimate_book(
    book: AnnuityBook, measure: Measure, source: PathSource, run: RunTasks, receive: Receive | None = None
) -> Sums:
    """The sums of the total. Each chunk's own means are passed to `receive`, if there is one, in the book's order."""
    blocks = blocks_of_batches(source.paths, fewest=1)
    under_way: deque[InForce] = deque()

    def tasks() -> Iterator[Callable[[], Any]]:
        for rows in book.chunks(measure.rows_to_a_task):
            under_way.append(rows)
            task = partial(_project, book.terms, measure, source, receive is not None, rows.without_names())
            yield from (partial(task, block) for block in blocks)

    total: list[Sums] = []
    results = run(tasks())
    with working("policy", book.rows) as activity:
        for first in results:
            rows = under_way.popleft()
            sums = over_paths(chain([first], islice(results, len(blocks) - 1)))
            if receive:
                receive(rows, sums.of_policies())
            total = [over_policies([*total, sums._replace(y_x=sums.y_x[:0], y_y=sums.y_y[:0])])]
            activity.done += rows.rows
    return total[0]


def _project(
    terms: BookTerms, measure: Measure, source: PathSource, by_policy: bool, rows: InForce, block: range
) -> Sums:
    policies = RowsAndLives.of(rows, terms.tables)
    tasks = (Task(terms, source.market, policies, source.batch(number, terms.steps), by_policy) for number in block)
    return over_paths(_on_a_batch(task, measure, source) for task in tasks)


def _on_a_batch(task: Task, measure: Measure, source: PathSource) -> Sums:
    by_policy = task.by_policy
    strips = _draw(task.terms, source, task.batch, measure.vegas)
    regressors = _regressors_on(strips, task.terms, source, task.batch)
    order = []
    by_block = []
    for places, values in measure.values(task, strips):
        order.append(places)
        by_block.append(regressors.sums(observations(values, CLUSTER[source.sampling]), measure.errors, by_policy))
    sums = over_policies(by_block)
    if not by_policy:
        return sums
    back = np.argsort(np.concatenate(order))
    return sums._replace(y_x=sums.y_x[back], y_y=sums.y_y[back])
