"""Going through a book of annuities once, to refuse its bad rows and to learn what its projection needs."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from vasim.core.arrays import Bools, Floats, Ints
from vasim.core.errors import StudyError, naming
from vasim.core.notices import warn_of
from vasim.core.progress import working
from vasim.core.spec import suggestion
from vasim.inputs.book_columns import RIDERS_BASE
from vasim.inputs.books import BookTable, read_book
from vasim.inputs.parquet import rows_of
from vasim.inputs.tables import Sheet, column_name, read_in_pieces, sheet_of
from vasim.mortality.many_lives import NO_LIFE, Lives
from vasim.mortality.model import MAY_BE_CLOSED, TO_CLOSE, Mortality
from vasim.pricing.annuity_book.book import AnnuityBook, BookTerms, steps_of_controls
from vasim.pricing.assumptions import Assumptions
from vasim.projection.annuity.book.holders import NEVER, RowsAndLives, last_dates
from vasim.projection.annuity.book.in_force import InForce, hashes_of
from vasim.study.annuity_book.products import Products, rules_of
from vasim.study.annuity_book.rows import Context, Piece
from vasim.study.annuity_book.synthetic import synthetic_pieces
from vasim.study.book_checks import MOST_FAULTS_SHOWN, check_lives_are_known, idle_columns, refuse_rows
from vasim.study.model import Study

_MOST_ROWS_KEPT = 250_000
"""A larger book is read again each time that it is projected."""
_LIVES_AT_ONCE = 8192
_FEWEST_ALIVE = 1e-6
_DEFAULTS = {
    "age": "that of [policyholder]",
    "term": "the product's",
    "fee": "the product's",
    "chargeable_premiums": "all the premiums paid",
    "withdrawal_rate": "that which the behaviour implies, if it would have begun withdrawals by now",
}


def tables_of(study: Study, assumptions: Assumptions) -> Iterator[BookTable]:
    """The study's book of annuities, a piece at a time."""
    book = study.book
    assert book is not None
    if book.synthetic:
        pieces = synthetic_pieces(study, assumptions.funds)
        sheets: Iterator[Sheet] = (sheet_of(rows_of(table, rows_before), None) for rows_before, table in pieces)
    else:
        sheets = read_in_pieces(book.source())
    return (read_book(sheet, book.layout(of_annuities=True)) for sheet in sheets)


def read_annuity_book(study: Study, assumptions: Assumptions) -> AnnuityBook:
    """Check every row, or raise one `StudyError` that names the bad ones. `assumptions` are the study's own."""
    book = study.book
    assert book is not None
    per_year = rules_of(assumptions.product).steps_per_year
    products = Products(assumptions, study.products(), has_lives=bool(study.policyholder or book.mortality))
    context = Context(book, study.policyholder, assumptions.funds, products, per_year, groups={})
    horizon = round(study.simulation.horizon * per_year) if study.simulation and study.simulation.horizon else NEVER

    @contextmanager
    def blaming_the_file() -> Iterator[None]:
        with assumptions.blame("book"), naming(book.origin):
            yield

    def pieces() -> Iterator[InForce]:
        with blaming_the_file():
            yield from survey.kept or (Piece(table, context).rows for table in tables_of(study, assumptions))

    survey = _Survey(context, horizon)
    with blaming_the_file(), working("Reading the book"):
        for table in tables_of(study, assumptions):
            survey.add(table)
        survey.finish(tables_of(study, assumptions) if survey.repeated_names().size else iter(()))
    warn_of(book.origin, survey.warnings())
    terms = BookTerms(
        standards=[products.made(number, survey.dates[number]) for number in range(len(products.standards))],
        tables=context.tables,
        funds=assumptions.funds,
        behaviours=len(assumptions.behaviours),
        steps_per_year=per_year,
        horizon=horizon,
        steps=min(survey.steps, horizon),
        steps_of_controls=steps_of_controls(horizon, per_year),
    )
    notes = {
        f"default {column}": f"{rows:,} of {survey.rows:,} rows have none, and take {taken}"
        for column, taken in _DEFAULTS.items()
        if (rows := survey.counts[f"default {column}"])
    }
    totals = (survey.premium, survey.account, survey.policies)
    return AnnuityBook(
        assumptions,
        terms,
        survey.rows,
        pieces,
        *totals,
        list(context.groups),
        survey.steps > horizon,
        not survey.counts["nameless"],
        notes,
    )


class _Survey:
    """Adds up what is learnt of each piece."""

    def __init__(self, context: Context, horizon: int) -> None:
        self._context = context
        self._horizon = horizon
        self._faults: list[str] = []
        self._count_of_faults = 0
        self._hashes: list[NDArray[np.uint64]] = []
        self._warnings: dict[str, None] = {}
        self._largest = (0.0, 0)
        self._sum_of_accounts = 0.0
        self.kept: list[InForce] = []
        self.counts: Counter[str] = Counter()
        self.rows = 0
        self.premium = self.account = self.policies = 0.0
        self.steps = 0
        """The most that any policy has left, without a horizon."""
        self.dates: Counter[int] = Counter()
        """For each standard policy, the last date of any."""

    def add(self, table: BookTable) -> None:
        context = self._context
        check_lives_are_known(context.book, table, context.holder is not None)
        self._check_riders_are_known(table)
        piece = Piece(table, context)
        rows = piece.rows
        self._check_ages(piece)
        sound = np.delete(np.arange(rows.rows), list(piece.faults))
        for first in range(0, sound.size, _LIVES_AT_ONCE):
            self._follow_lives(piece, sound[first : first + _LIVES_AT_ONCE])
        is_mapped = context.book.columns is not None
        shown = sorted(piece.faults)[: MOST_FAULTS_SHOWN - len(self._faults)]
        self._faults += [table.describe(row, *piece.faults[row], is_mapped) for row in shown]
        self._count_of_faults += len(piece.faults)

        self.rows += rows.rows
        self.kept = [*self.kept, rows] if self.rows <= _MOST_ROWS_KEPT else []
        self.counts += piece.counts
        self.premium += float(np.sum(rows.policies * piece.premiums))
        self.account += float(np.sum(rows.weight * rows.account))
        self.policies += float(rows.policies.sum())
        accounts = rows.size * rows.account
        self._sum_of_accounts += float(accounts.sum())
        self._largest = max(self._largest, (float(accounts.max()), int(table.lines[accounts.argmax()])))
        self._hashes.append(hashes_of(rows.name))
        self._warnings |= dict.fromkeys([*table.warnings, *idle_columns(context.book, table, bool(context.tables))])
        if len(table.funds) > 1 and not context.funds.by_name:
            self._warnings[f"the {len(table.funds)} funds are added up, and all follow the market's one index"] = None

    def _check_riders_are_known(self, table: BookTable) -> None:
        riders = {
            fee.name: None for product in self._context.products.all for fee in rules_of(product).fees if fee.name
        }
        for column in table.numbers:
            name = column.removeprefix(RIDERS_BASE)
            if name != column and name not in map(column_name, riders):
                raise StudyError(f"{column}: no product has such a rider; {suggestion(name, riders)}")

    def _check_ages(self, piece: Piece) -> None:
        """A life between birthdays needs the ages on both sides."""
        rows = piece.rows
        for life, column in enumerate(("age", "joint_age")):
            for number, mortality in enumerate(self._context.tables):
                has_table = rows.tables[:, life] == number
                ages = rows.ages[:, life]
                kinds = np.where(ages % 1 > 0, np.floor(ages) + 0.5, ages)
                distinct = np.unique(kinds[has_table])
                if distinct.size and _fault_in_ages(mortality, distinct):
                    for age in distinct.tolist():
                        if fault := _fault_in_ages(mortality, np.array([age])):
                            piece.blame(has_table & (kinds == age), column, fault)

    def _follow_lives(self, piece: Piece, places: Ints) -> None:
        """To the end of each policy, which its mortality table must reach."""
        rows = piece.rows.take(places)
        policies = RowsAndLives.of(rows, self._context.tables)
        per_year = self._context.steps_per_year
        last = np.empty(rows.rows, dtype=np.int64)
        needed = np.empty(rows.rows)
        for number in np.unique(rows.standard).tolist():
            these = rows.standard == number
            annuity = rules_of(self._context.products.standards[number])
            last[these] = last_dates(annuity, rows.term[these], policies.lifetimes[these])
            self.dates[number] = max(self.dates[number], int(last[these].max()), 1)
            ends = np.where((rows.term > 0) & (not annuity.renews), rows.term, NEVER)
            needed[these] = NEVER if annuity.income else np.minimum(ends, rows.today + self._horizon)[these] / per_year
        self.steps = max(self.steps, int((last - rows.today).max()))

        def blame(these: Bools, column: str, fault: str, values: Floats) -> None:
            everywhere = np.full(piece.rows.rows, np.nan)
            everywhere[places[these]] = values[these]
            piece.blame(~np.isnan(everywhere), column, fault, everywhere)

        for life, (lives, column) in enumerate(zip(policies.lives, ("age", "joint_age"), strict=False)):
            has_a_life = lives.of_policy != NO_LIFE
            if not has_a_life.any():
                continue
            years = lives.lifetimes()
            is_dead = (rows.today >= years * per_year) | (_alive_after(lives, rows.today / per_year) < _FEWEST_ALIVE)
            blame(
                has_a_life & is_dead, "duration", "is {:g}, by when the mortality table has nobody alive", rows.duration
            )
            left = np.where(has_a_life & (needed > years), _alive_after(lives, years.astype(float)), 0.0)
            fault = (
                "mortality stops with {:.1%} of policyholders still alive, but the contract runs on; "
                "extend the table, or end it with a rate of 1"
            )
            blame(left > MAY_BE_CLOSED, column, fault, left)
            outlived = np.unique(rows.tables[left > 0, life]).tolist()
            if not all(self._context.tables[number].close for number in outlived):
                doubt = "mortality stops short of 1; the few who outlive it are taken to die at its end"
                self._warnings[f"{doubt}; {TO_CLOSE}"] = None

    def repeated_names(self) -> NDArray[np.uint64]:
        if len(self._hashes) > 1:
            self._hashes = [np.concatenate(self._hashes)]
        (hashes,) = self._hashes
        hashes.sort()
        return np.asarray(hashes[1:][hashes[1:] == hashes[:-1]])

    def finish(self, tables_again: Iterator[BookTable]) -> None:
        """Raise the faults. The book is gone through again only to find the lines of names that may be repeated."""
        repeated = self.repeated_names()
        lines: dict[str, int] = {}
        for table in tables_again:
            names = Piece(table, self._context).rows.name
            for row in np.flatnonzero(np.isin(hashes_of(names), repeated)).tolist():
                if (first := lines.setdefault(names[row], int(table.lines[row]))) != table.lines[row]:
                    self._count_of_faults += 1
                    if len(self._faults) < MOST_FAULTS_SHOWN:
                        is_mapped = self._context.book.columns is not None
                        self._faults.append(
                            table.describe(row, "policy", f"{names[row]!r} is also on line {first}", is_mapped)
                        )
        refuse_rows(self._faults, self._count_of_faults, len(self._context.groups))
        self._hashes = []
        # Within a piece the reader looks for totals itself.
        largest, line = self._largest
        if self.rows > _LIVES_AT_ONCE and abs(2 * largest - self._sum_of_accounts) < 1e-3 * largest:
            raise StudyError(
                f"line {line}: its account is the sum of all the other rows, like a row of totals; remove it"
            )

    def warnings(self) -> list[str]:
        moved = [
            f"the {what} of {count:,} policies were moved to one of the {self._context.steps_per_year} steps a year"
            for what in ("durations", "terms")
            if (count := self.counts[f"{what} moved"])
        ]
        return [*self._warnings, *moved]


def _fault_in_ages(mortality: Mortality, ages: Floats) -> str | None:
    try:
        mortality.rates_of_lives(ages, years=1)
    except StudyError as error:
        return str(error)
    return None


def _alive_after(lives: Lives, years: Floats) -> Floats:
    """Shape (policy,): roughly, from issue; NaN beyond the table."""
    last = lives.survivors.shape[1] - 1
    earlier, later = (np.minimum(each, last).astype(int) for each in (np.floor(years), np.ceil(years)))
    before = lives.survivors[lives.of_policy, earlier]
    return np.asarray(before + years % 1 * (lives.survivors[lives.of_policy, later] - before))
