"""The policies' side of a reserve, on a run's own paths. It is a projection of its own, at the rate that assets earn.

A *share* is as many of a book's rows as make a task.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vasim.contracts.surrender_charge import MinimalCharge
from vasim.core.arrays import Floats, Ints
from vasim.core.sampling import BATCH
from vasim.hedging.unhedged import Unhedged
from vasim.markets.base import Market
from vasim.markets.paths import STEPS_AT_ONCE, MarketPaths
from vasim.pricing.annuity_book.book import AnnuityBook, BookTerms
from vasim.pricing.annuity_book.estimate import ROWS_TO_A_TASK, Task
from vasim.pricing.fair_fee import with_known_fee
from vasim.projection.annuity.book.holders import RowsAndLives
from vasim.projection.annuity.book.in_force import InForce
from vasim.projection.annuity.book.strips import Strips
from vasim.projection.outgo import ACCOUNTS, Expenses
from vasim.projection.starting import start_projection
from vasim.reserving.allocation import Parts, Weights, parts_of
from vasim.reserving.basis import Reserve
from vasim.reserving.outgo import PolicyOutgo, outgo_of_block
from vasim.reserving.scenarios import deficiencies, scenario_reserves
from vasim.simulation.block import finite
from vasim.simulation.book import BookRun, plan_of
from vasim.simulation.case import Case
from vasim.simulation.settings import Simulation

_FOR_A_DEFICIENCY = ACCOUNTS + 1
"""How many of the figures of `OUTGO` it takes."""
_Found: TypeAlias = Iterator[tuple[Ints, Floats]]
"""The places of some rows within a share, and their `OUTGO` with shape (slot, behaviour, year, figure, path).

The rows have a slot each, or share one.
"""


class Today(NamedTuple):
    """Of each row, with its count; shape (policy,)."""

    names: Any
    accounts: Floats
    cash_surrender_values: Floats


class _Annuities(NamedTuple):
    """A book of annuities."""

    terms: BookTerms
    market: Market
    simulation: Simulation
    basis: Reserve

    def outgo(self, rows: InForce, paths: range, figures: int, by_policy: bool) -> _Found:
        terms = self.terms
        per_year = terms.steps_per_year
        years = math.ceil(terms.steps / per_year)
        batch = self.simulation.batch(paths.start // BATCH, terms.steps)._replace(size=len(paths))
        strips = Strips(self.market, terms.funds, batch, per_year, terms.steps)
        strips.discount_further(self.basis.discount_for_the_spread(terms.steps, per_year))
        task = Task(terms, self.market, RowsAndLives.of(rows, terms.tables), batch, by_policy)
        fill = partial(outgo_of_block, strips, self.basis.expense.over(years), per_year, figures)
        for places, values in task.by_block(years * figures, fill):
            yield places, values.reshape(len(values), terms.behaviours, years, figures, len(paths))


class _ModelPoints(NamedTuple):
    """A single contract of any type, or a book of the papers' contracts."""

    book: BookRun
    basis: Reserve

    def outgo(self, rows: Ints, paths: range, figures: int, by_policy: bool) -> _Found:
        case = self.book.case
        per_year = case.simulation.steps_per_year
        steps = self.book.steps
        expenses = self.basis.expense.over(math.ceil(steps / per_year))
        for_the_spread = self.basis.discount_for_the_spread(steps, per_year)

        def at_the_earned_rate(part: MarketPaths) -> MarketPaths:
            return part._replace(discount=(part.discount.T * for_the_spread[part.first : part.stop + 1]).T.copy())

        whole = at_the_earned_rate(self.book.market_paths(paths)) if rows.size > 1 else None
        for place, row in enumerate(rows.tolist()):
            # One policy takes the paths as they are drawn, while they are still in the cache.
            drawn = case.assumptions.funds.paths(case.market, self.book.batch(paths), per_year, steps)
            parts = iter([whole]) if whole else map(at_the_earned_rate, drawn)
            yield np.array([place]), self._of_one(row, paths, parts, expenses)[None, :, :, :figures, : len(paths)]

    def _of_one(self, row: int, paths: range, drawn: Iterator[MarketPaths], expenses: Expenses) -> Floats:
        """Shape (behaviour, year, figure, path)."""
        case = self.book.case
        per_year = case.simulation.steps_per_year
        point = case.portfolio.points.row(row)
        plan = plan_of(self.book, point.standard)
        calendars = plan.calendars(point.duration, per_year)
        batch = self.book.batch(paths)
        holders = [
            PolicyOutgo(start_projection(calendar, point, case.market, batch, point.weight), point, expenses)
            for calendar in calendars
        ]
        steps = calendars[0].steps
        stops = set(range(0, steps, per_year)).union(*(calendar.rider_steps for calendar in calendars))
        for whole in drawn:
            for part in whole.part(whole.first, min(whole.stop, steps)).cut(stops, STEPS_AT_ONCE):
                for holder in holders:
                    holder.advance(part)
            if whole.stop >= steps:
                break
        return np.array([sum(share * holders[number].figures for share, number in mix) for mix in plan.behaviours])


class ReserveRun(NamedTuple):
    """All that a task needs besides its share."""

    policies: _Annuities | _ModelPoints
    hedges: int
    years: int
    """Of the cube, which are those of the longest point of its sweep."""
    starting_assets: float
    cash_surrender_value: float

    @classmethod
    def of(cls, case: Case, steps: int, years: int) -> "ReserveRun":
        """The fee of a single contract must be known."""
        assert case.reserve is not None
        policies: _Annuities | _ModelPoints
        if book := case.annuity_book:
            policies = _Annuities(book.terms, case.market, case.simulation, case.reserve)
        else:
            unhedged = case._replace(hedges={"": Unhedged()}, record=None)
            policies = _ModelPoints(BookRun.of(unhedged, steps), case.reserve)
        totals = np.sum([(each.accounts.sum(), each.cash_surrender_values.sum()) for each in today(case)], axis=0)
        return cls(policies, len(case.hedges), years, *totals.tolist())

    def count_shares(self, case: Case) -> int:
        if isinstance(self.policies, _ModelPoints):
            return self.policies.book.shares
        assert case.annuity_book is not None
        return math.ceil(case.annuity_book.rows / ROWS_TO_A_TASK)

    def shares(self, case: Case) -> Iterator[tuple[Ints, Any]]:
        """Each with the numbers of its rows in the book."""
        if isinstance(self.policies, _ModelPoints):
            book = self.policies.book
            yield from ((rows, rows) for rows in map(book.rows_of, range(book.shares)))
            return
        assert case.annuity_book is not None
        for number, chunk in enumerate(case.annuity_book.chunks(ROWS_TO_A_TASK)):
            yield number * ROWS_TO_A_TASK + np.arange(chunk.rows), chunk.without_names()

    def add_up(self, share: Any, paths: range, figures: int = _FOR_A_DEFICIENCY) -> Floats:
        """The share's `OUTGO` on `paths` that begin a batch and lie in it; shape (behaviour, year, figure, path)."""
        return np.asarray(sum(values[0] for _, values in self.policies.outgo(share, paths, figures, by_policy=False)))

    def parts(self, share: Any, paths: range, weights: Weights) -> Parts:
        """Of each of the share's rows, on such `paths`."""
        order = []
        found = []
        for places, values in self.policies.outgo(share, paths, _FOR_A_DEFICIENCY, by_policy=True):
            order.append(places)
            found.append(parts_of(deficiencies(values), weights))
        back = np.argsort(np.concatenate(order))
        return Parts(*(np.concatenate(each)[back] for each in zip(*found, strict=True)))

    def stored(self, outgo: Floats, hedge_income: Floats | None) -> dict[str, Floats]:
        """The cube's variables, from the whole book's `outgo`. The hedges' has shape (behaviour, hedge, year, path)."""
        adjusted = deficiencies(outgo)
        hedged = np.repeat(adjusted[:, None], self.hedges, axis=1)
        if hedge_income is not None:
            hedged -= hedge_income
        found = {}
        for prefix, deficiency in {"": hedged, "adjusted_": adjusted}.items():
            found[f"{prefix}deficiency"] = _held_to(self.years, finite(deficiency))
            found[f"{prefix}scenario_reserve"] = scenario_reserves(
                deficiency, self.starting_assets, self.cash_surrender_value
            )
        return found


def _held_to(years: int, deficiency: Floats) -> Floats:
    """After the last year nothing flows, so a present value stays as it is."""
    if deficiency.shape[-2] == years:
        return deficiency
    return deficiency[..., np.minimum(np.arange(years), deficiency.shape[-2] - 1), :]


def today(case: Case) -> Iterator[Today]:
    """The rows in the book's order, a piece at a time.

    A cash surrender value is the account less the charge on a lapse today, with any free withdrawal (section 1.D.1).
    """
    if case.annuity_book:
        yield from _annuities_today(case.annuity_book)
        return
    points = case.portfolio.points
    kept = np.empty(points.rows)
    for standard, rows in points.by_standard().items():
        assumptions = case.portfolio.standards[standard]
        if isinstance(assumptions.product.surrender_charge, MinimalCharge):
            assumptions = with_known_fee(assumptions)
        rates = assumptions.charge().at(points.duration[rows] - points.moved_by[rows])
        kept[rows] = assumptions.product.kept_on_surrender(rates, points.account[rows])
    names = np.array(points.name, dtype=object)
    yield Today(names, points.weight * points.account, points.weight * (points.account - kept))


def _annuities_today(book: AnnuityBook) -> Iterator[Today]:
    for rows in book.pieces():
        kept = np.empty(rows.rows)
        for standard in np.unique(rows.standard).tolist():
            is_own = rows.standard == standard
            kept[is_own] = book.terms.standards[standard].holders[0].kept_on_surrender(rows.take(is_own))
        yield Today(rows.name, rows.weight * rows.account, rows.weight * (rows.account - kept))
