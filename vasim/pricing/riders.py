"""An annuity's claims and fees, rider by rider, as means over the paths that Monte Carlo prices with.

Of several death benefits only the greatest is paid. So they are taken in the contract's order, and each is given what
it adds to those before it. Deaths change no amount, so that is found by projecting with more and more of them.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from vasim.contracts.annuity.rules import AnnuityRules
from vasim.core.arrays import Floats, Ints
from vasim.core.sampling import Batch
from vasim.markets.base import Market
from vasim.markets.paths import MarketPaths
from vasim.pricing.annuity_book.book import AnnuityBook
from vasim.pricing.annuity_book.estimate import MOST_POLICIES_TO_A_BLOCK, Measure, Task, estimate_book
from vasim.pricing.annuity_book.measures import figures
from vasim.pricing.cash_flows import policies_on_paths
from vasim.pricing.engine import RunTasks
from vasim.pricing.monte_carlo.estimate import estimate
from vasim.pricing.monte_carlo.means import Means
from vasim.pricing.portfolio import Portfolio
from vasim.projection.annuity.book.blocks import Block
from vasim.projection.annuity.book.reports import FIGURES
from vasim.projection.annuity.book.strips import Strips
from vasim.projection.annuity.kernel import Schedule
from vasim.projection.annuity.policy import AnnuityProjection
from vasim.projection.calendar import Calendar
from vasim.projection.model_points import ModelPoint

PARTS = ("claims", "fees", "net_cost")
"""net cost = claims - fees. Surrender charges belong to no rider."""
_Project: TypeAlias = Callable[[tuple[int, ...]], tuple[Floats, Floats]]
"""Given the rows of the bases that are paid on death: the claims with shape (path,), and the fees (fee, path)."""


def riders_of(annuities: Sequence[AnnuityRules]) -> tuple[str, ...]:
    """Riders of one name in several products count as one."""
    return tuple(dict.fromkeys(fee.name for annuity in annuities for fee in annuity.fees if fee.name))


def of_contract(portfolio: Portfolio, names: Sequence[str], run: RunTasks) -> Means:
    """With shape (part, behaviour, rider). Fees must be known."""
    policies, source = policies_on_paths(portfolio, portfolio.standards[0].market)
    errors = len(PARTS) * len(names)
    return _by_part(estimate(partial(_of_a_policy, names), policies, source, False, run, errors).of_total())


def of_book(book: AnnuityBook, names: Sequence[str], run: RunTasks) -> Means:
    """Likewise, of all its policies together."""
    measure = Measure(partial(_of_some_rows, names), errors=len(PARTS) * len(names))
    return _by_part(estimate_book(book, measure, book.source(), run).of_total())


def _by_part(found: Means) -> Means:
    return Means(*(each.reshape(len(each), len(PARTS), -1).swapaxes(0, 1) for each in found))


def _split(annuity: AnnuityRules, names: Sequence[str], project: _Project) -> Floats:
    """Shape (part x rider, path). A rider that this annuity lacks has zeros."""
    claims_so_far, by_fee = project(())
    claims, fees = np.zeros((2, len(names), claims_so_far.size))
    for fee, amounts in zip(annuity.fees, by_fee, strict=True):
        if fee.name:
            fees[names.index(fee.name)] = amounts
        if fee.name and fee.name not in annuity.death_riders:
            claims[names.index(fee.name)] = claims_so_far
    for count, name in enumerate(annuity.death_riders, 1):
        with_this_one, _ = project(annuity.bases_of(annuity.death_riders[:count]))
        claims[names.index(name)] = with_this_one - claims_so_far
        claims_so_far = with_this_one
    return np.concatenate([claims, fees, claims - fees])


def _paying_on_death(schedule: Schedule, rows: tuple[int, ...]) -> Schedule:
    """Holders still judge their account against all the guarantees, so they do as they would."""
    lives = schedule.lives._replace(death_bases=np.array(rows, dtype=np.int64))
    return schedule._replace(lives=lives if rows else lives._replace(half_of_deaths=np.zeros_like(lives.alive)))


def _of_a_policy(
    names: Sequence[str], calendar: Calendar, point: ModelPoint, paths: MarketPaths, market: Market, batch: Batch
) -> Floats:
    annuity = calendar.terms.product.annuity
    timetable = calendar.timetable
    assert annuity is not None
    assert timetable is not None

    def project(death_bases: tuple[int, ...]) -> tuple[Floats, Floats]:
        own = timetable._replace(schedule=_paying_on_death(timetable.schedule, death_bases))
        projection = AnnuityProjection(calendar._replace(timetable=own), point.account, market, batch, weight=1.0)
        for part in calendar.paths(paths):
            projection.advance(part)
        return projection.payments.claims, projection.payments.fees

    return _split(annuity, names, project)


def _of_some_rows(names: Sequence[str], task: Task, strips: Strips) -> Iterator[tuple[Ints, Floats]]:
    terms = task.terms
    total = np.zeros((1, terms.behaviours, len(PARTS) * len(names), task.batch.size))
    for places, holders in terms.blocks(task.policies, MOST_POLICIES_TO_A_BLOCK):
        annuity = terms.standards[task.policies.rows.standard[places[0]]].annuity
        for holder, block in holders:
            values = _split(annuity, names, partial(_project_block, block, strips, np.ones(terms.funds.fees.size)))
            total[0] += holder.shares[:, None, None] * values[:, : task.batch.size]
    yield np.empty(0, dtype=np.int64), total


def _project_block(
    block: Block, strips: Strips, unmoved: Floats, death_bases: tuple[int, ...]
) -> tuple[Floats, Floats]:
    schedule = _paying_on_death(block.agenda.schedule, death_bases)
    own = block._replace(agenda=block.agenda._replace(schedule=schedule))
    count = len(FIGURES) + schedule.fees.rows.size
    (sums,) = figures(strips, count, unmoved, 1, own, np.zeros_like(block.particulars.today))
    found = dict(zip(FIGURES, sums, strict=False))
    return found["liability"] + found["fees"] + found["surrender_charges"], sums[len(FIGURES) :]
