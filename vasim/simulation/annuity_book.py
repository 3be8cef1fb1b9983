"""A book of annuities on one batch of a run's paths, unhedged. Chunks of its rows are separate tasks."""

from functools import partial
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.sampling import BATCH
from vasim.markets.base import Market
from vasim.pricing.annuity_book.book import AnnuityBook, BookTerms
from vasim.pricing.annuity_book.estimate import Task
from vasim.pricing.annuity_book.measures import PRESENT_VALUES, figures
from vasim.projection.annuity.book.holders import RowsAndLives
from vasim.projection.annuity.book.in_force import InForce
from vasim.projection.annuity.book.strips import Strips
from vasim.simulation.block import finite, variables_beside_the_loss
from vasim.simulation.book import to_store
from vasim.simulation.case import Case
from vasim.simulation.hedges import Losses
from vasim.simulation.settings import Simulation


class AnnuityRun(NamedTuple):
    """All that a task needs besides its rows."""

    terms: BookTerms
    market: Market
    simulation: Simulation
    groups: int
    hedges: int
    policies: float
    beside_the_loss: tuple[str, ...]

    @classmethod
    def of(cls, case: Case, book: AnnuityBook) -> "AnnuityRun":
        counts = (len(book.groups), len(case.hedges), book.policies)
        return cls(book.terms, case.market, case.simulation, *counts, variables_beside_the_loss(case))


class Sums(NamedTuple):
    present_values: Floats
    """Shape (group, behaviour, each of `PRESENT_VALUES`, path)."""
    last_discount: Floats

    def plus(self, other: "Sums") -> "Sums":
        return self._replace(present_values=self.present_values + other.present_values)


def add_up(run: AnnuityRun, paths: range, rows: InForce) -> Sums:
    terms = run.terms
    batch = run.simulation.batch(paths.start // BATCH, terms.steps)._replace(size=len(paths))
    strips = Strips(run.market, terms.funds, batch, terms.steps_per_year, terms.steps)
    task = Task(terms, run.market, RowsAndLives.of(rows, terms.tables), batch, by_policy=False)
    count = len(PRESENT_VALUES)
    fill = partial(figures, strips, count, np.ones(terms.funds.fees.size), max(run.groups, 1))
    total = sum(values for _, values in task.by_block(count, fill, slots=rows.group))
    return Sums(np.asarray(total), np.broadcast_to(strips.paths.discount[-1], strips.size)[: batch.size])


def unhedged(run: AnnuityRun, sums: Sums, paths: range) -> dict[str, Floats]:
    """What is stored of the book and of each group."""

    def by_name(present_values: Floats) -> dict[str, Floats]:
        """Each with shape (behaviour, hedge, path)."""
        by_cell = np.repeat(present_values[:, None], run.hedges, axis=1)
        return dict(zip(PRESENT_VALUES, np.moveaxis(by_cell, 2, 0), strict=True))

    def losses(found: dict[str, Floats]) -> Losses:
        claims = found["liability"] + found["fees"] + found["surrender_charges"]
        return Losses(claims, found["fees"], found["surrender_charges"], np.zeros_like(claims), np.zeros_like(claims))

    whole = by_name(sums.present_values.sum(axis=0))
    by_group = [losses(by_name(own)) for own in sums.present_values[: run.groups]]
    stored = to_store(losses(whole), by_group, sums.last_discount, run.simulation, len(paths))
    beside = {
        "base_fees": whole["base_fees"] / (sums.last_discount if run.simulation.value_at == "end" else 1.0),
        "in_force_at_horizon": whole["in_force"] / (run.policies or 1.0),
    }
    return stored | {name: finite(beside[name]) for name in run.beside_the_loss}
