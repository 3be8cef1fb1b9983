"""One piece of a book's file as `InForce` columns, with each bad row's fault."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from vasim.contracts.annuity.riders import LifetimeWithdrawalRider
from vasim.contracts.product import Product
from vasim.core.arrays import Bools, Floats, Ints
from vasim.core.calendar import UNDER_A_DAY
from vasim.core.errors import RowError, StudyError
from vasim.core.spec import suggestion
from vasim.inputs.book_columns import RIDERS_BASE
from vasim.inputs.books import BookTable
from vasim.inputs.tables import column_name
from vasim.markets.funds import Funds
from vasim.mortality.many_lives import NO_LIFE
from vasim.mortality.model import Mortality, Policyholder
from vasim.projection.annuity.book.in_force import InForce
from vasim.study.annuity_book.products import Products, charges_run_to_the_term, rules_of
from vasim.study.book import Book
from vasim.study.book_checks import HIGHEST_PLAIN_FEE, table_of

_OLDEST_AT_ISSUE = 120
_LONGEST_TERM = 100
_HIGHEST_WITHDRAWAL_RATE = 0.5


class Context(NamedTuple):
    """What all the pieces of a book share. Groups and standards are numbered as they first appear."""

    book: Book
    holder: Policyholder | None
    funds: Funds
    products: Products
    steps_per_year: int
    groups: dict[str, int]

    @property
    def tables(self) -> list[Mortality]:
        return list(self.book.mortality.values()) or ([self.holder.mortality] if self.holder else [])


def _by_text(texts: list[str]) -> Iterator[tuple[str, Bools]]:
    """Each distinct text, in the order in which they appear, and which rows have it."""
    codes, distinct = pd.factorize(np.array(texts, dtype=object))
    return ((text, codes == code) for code, text in enumerate(distinct))


class Piece:
    """Reads its `rows` when it is made. They mean nothing if there are `faults`: by row, a column and what is wrong."""

    def __init__(self, table: BookTable, context: Context) -> None:
        self._table = table
        self._context = context
        self._count = count = table.lines.size
        self.faults: dict[int, tuple[str, str]] = {}
        self.counts: Counter[str] = Counter()
        """How many rows had each thing assumed of them or done to them."""
        everyone = np.ones(count, dtype=bool)
        for name in ("policy", "product", "group"):
            self._note_unread(everyone, name)
        duration = np.nan_to_num(self._needed(everyone, "duration", "issue_date", default=0.0))
        tables, ages = self._lives()
        most_bases = max(len(rules_of(product).bases) for product in context.products.all)
        self.rows = InForce(
            standard=np.zeros(count, dtype=np.int64),
            duration=duration,
            today=np.zeros(count, dtype=np.int64),
            term=np.zeros(count, dtype=np.int64),
            tables=tables,
            ages=ages,
            issue_year=np.full(count, np.nan) if table.issue_years is None else table.issue_years,
            account=np.zeros(count),
            fund_shares=np.zeros((count, context.funds.fees.size)),
            bases=np.zeros((count, most_bases)),
            balance=np.zeros(count),
            withdrawal_rate=np.full(count, np.nan),
            premiums=np.zeros(count),
            size=np.ones(count),
            policies=self._needed(everyone, "count", default=1.0),
            group=self._groups(),
            name=self._names(),
        )
        self.premiums = np.zeros(count)
        """For one policy of each row; its account where the row gives none."""
        self._fund_values = self._by_fund()
        for name, these in _by_text(table.texts.get("product", [""] * count)):
            try:
                self._read_product(name, context.products.product(name), these)
            except RowError as error:
                self.blame(these, *error.args)

    def blame(self, rows: Bools, column: str, fault: str, values: Floats | None = None) -> None:
        """With `values`, each row's own is put in the `fault`'s braces. A row keeps its first fault."""
        for row in np.flatnonzero(rows).tolist():
            self.faults.setdefault(row, (column, fault if values is None else fault.format(values[row])))

    def _note_unread(self, rows: Bools, *columns: str) -> None:
        """A cell that could not be read is a fault only where its policy needs it."""
        for row, by_column in self._table.faults.items():
            for column in columns:
                if rows[row] and column in by_column:
                    self.faults.setdefault(row, (column, by_column[column]))

    def _optional(self, rows: Bools, column: str, *dates: str) -> Floats:
        """NaN where it is not given."""
        self._note_unread(rows, *dates, column)
        return self._table.numbers.get(column, np.full(self._count, np.nan))

    def _needed(self, rows: Bools, column: str, *dates: str, default: float) -> Floats:
        """A column that may be left out, but whose cells may not be empty."""
        if column not in self._table.numbers:
            return np.full(self._count, default)
        values = self._optional(rows, column, *dates)
        self.blame(rows & np.isnan(values), column, "is empty")
        return values

    def _or_else(self, rows: Bools, column: str, values: Floats, default: Floats | float) -> Floats:
        self.counts[f"default {column}"] += int((rows & np.isnan(values)).sum())
        return np.where(np.isnan(values), default, values)

    # What does not depend on the product.

    def _names(self) -> np.ndarray:
        names = np.array(self._table.texts.get("policy", [""] * self._count), dtype=object)
        is_nameless = names == ""
        self.counts["nameless"] += int(is_nameless.sum())
        names[is_nameless] = [f"line {line}" for line in self._table.lines[is_nameless].tolist()]
        return names

    def _groups(self) -> Ints:
        if "group" not in self._table.texts:
            return np.zeros(self._count, dtype=np.int64)
        codes, names = pd.factorize(np.array(self._table.texts["group"], dtype=object))
        self.blame(names[codes] == "", "group", "is empty")
        groups = self._context.groups
        return np.array([groups.setdefault(name, len(groups)) for name in names], dtype=np.int64)[codes]

    def _lives(self) -> tuple[Ints, Floats]:
        """Each life's table and age at issue. A row with a joint age has a second life."""
        context = self._context
        tables = np.full((self._count, 2), NO_LIFE)
        ages = np.full((self._count, 2), np.nan)
        if not context.tables:
            return tables, ages
        everyone = np.ones(self._count, dtype=bool)
        stated = self._optional(everyone, "age", "birth_date")
        ages[:, 0] = self._or_else(everyone, "age", stated, context.holder.age if context.holder else np.nan)
        self.blame(np.isnan(ages[:, 0]), "age", "is empty, and the study has no [policyholder] to take it from")
        ages[:, 1] = self._optional(everyone, "joint_age", "joint_birth_date")
        has_a_joint_sex = np.array(self._table.texts.get("joint_sex", [""] * self._count), dtype=object) != ""
        self.blame(has_a_joint_sex & np.isnan(ages[:, 1]), "joint_age", "is empty, but there is a joint_sex")

        for life, prefix in enumerate(("", "joint_")):
            is_there = ~np.isnan(ages[:, life])
            self.blame(
                ages[:, life] > _OLDEST_AT_ISSUE, f"{prefix}age", "is {:g} at issue, which is too old", ages[:, life]
            )
            if not context.book.mortality:
                tables[is_there, life] = 0
                continue
            for sex, these in _by_text(self._table.texts.get(f"{prefix}sex", [""] * self._count)):
                try:
                    tables[these & is_there, life] = list(context.book.mortality).index(
                        table_of(sex, context.book.mortality)
                    )
                except RowError as error:
                    self.blame(these & is_there, f"{prefix}sex", error.args[1])
        return tables, ages

    def _by_fund(self) -> Floats | None:
        """Shape (policy, fund); None if the file has only whole accounts, or the study has no funds."""
        names = [column_name(name) for name in self._context.funds.by_name]
        if not (self._table.funds and names):
            return None
        values = np.zeros((self._count, len(names)))
        for name, own in self._table.funds.items():
            if column_name(name) not in names:
                known = self._context.funds.by_name
                raise StudyError(f"account.{name}: the study has no such fund; {suggestion(name, known)}")
            values[:, names.index(column_name(name))] += own
        return values

    # What does.

    def _read_product(self, name: str, product: Product, these: Bools) -> None:
        if product.depends_on_a_life and not self._context.tables:
            raise RowError("age", "this product depends on a life, so [policyholder] or [book.mortality] is required")
        terms = self._read_dates(product, these)
        premium = self._read_account(product, these)
        self._read_bases(product, these, premium)
        self._read_withdrawals(product, these, premium)
        self._read_chargeable_premiums(product, these, premium)
        self._number_standards(name, product, these, terms)

    def _read_dates(self, product: Product, these: Bools) -> Floats:
        """Put the duration and the term on steps, and give that term in years; 0 without one."""
        annuity = rules_of(product)
        per_year = self._context.steps_per_year
        duration = self.rows.duration
        term = np.zeros(self._count)
        if not isinstance(annuity.living, LifetimeWithdrawalRider):
            stated = self._optional(these, "term", "maturity_date")
            self.blame(
                these & ((stated == 0) | (stated > _LONGEST_TERM)),
                "term",
                f"must be above 0 and at most {_LONGEST_TERM}, not {{:g}}",
                stated,
            )
            term = (
                np.nan_to_num(stated)
                if annuity.term == math.inf
                else self._or_else(these, "term", stated, annuity.term)
            )
        if not annuity.renews:
            self.blame(
                these & (term > 0) & (duration >= term), "duration", "is {:g}, by when the policy has ended", duration
            )
        self.blame(these & (duration > _LONGEST_TERM), "duration", "is {:g} years, which is too long", duration)

        nearest = np.round(np.minimum(duration, _LONGEST_TERM) * per_year).astype(np.int64)
        is_on_a_step = np.abs(nearest / per_year - duration) < UNDER_A_DAY
        # What is due on the step of today counts as done, so a duration is never moved up to a date with an event.
        period = math.gcd(per_year, *(round(years * per_year) for years in annuity.spans().values()))
        steps = np.where(term > 0, np.maximum(np.round(np.minimum(term, _LONGEST_TERM) * per_year), 1), 0).astype(
            np.int64
        )
        is_a_term = (steps > 0) & (nearest % np.maximum(steps, 1) == 0)
        is_early = nearest > duration * per_year
        would_skip_an_event = (~is_on_a_step & (nearest % period == 0)) | is_a_term
        today = np.where(is_early & would_skip_an_event, nearest - 1, nearest)
        if not annuity.renews:  # A policy about to mature keeps one step.
            steps = np.where(steps > 0, np.maximum(steps, today + 1), 0)
        self.rows.today[these] = today[these]
        self.rows.term[these] = steps[these]
        self.counts["durations moved"] += int((these & ~is_on_a_step).sum())
        self.counts["terms moved"] += int((these & (np.abs(steps / per_year - term) > UNDER_A_DAY)).sum())
        return steps / per_year

    def _read_account(self, product: Product, these: Bools) -> Floats:
        """Gives the first premiums, which are NaN where a policy in mid-life does not state its own."""
        annuity = rules_of(product)
        rows = self.rows
        is_new = rows.duration == 0
        account = self._needed(these, "account", default=np.nan)
        premium = self._optional(these, "premium")
        self.blame(these & (premium == 0), "premium", "must be above 0, but is 0")
        self.blame(these & ~is_new & np.isnan(account), "account", "is required for a policy in mid-life")
        # A new policy's account is its premium.
        premium = np.where(np.isnan(premium) & is_new, np.where(account > 0, account, product.premium), premium)
        account = np.where(np.isnan(account), premium, account)
        if annuity.further_premiums or any(
            base.cap or (base.is_simple and base.rollup_rate) for _, base in annuity.bases
        ):
            fault = "is required in mid-life for a product with a simple roll-up, a cap or further premiums"
            self.blame(these & np.isnan(premium), "premium", fault)
        rows.size[these] = np.where(premium > 0, premium / product.premium, 1.0)[these]
        rows.account[these] = (account / rows.size)[these]
        self.premiums[these] = np.where(np.isnan(premium), account, premium)[these]

        funds = self._context.funds
        shares = dict(product.allocation.shares)
        if self._fund_values is None and not shares and len(funds.by_name) > 1:
            raise RowError(
                "account", "must be given for each fund, as account.FUND, since the product has no allocation"
            )
        # What is paid into an empty account is spread as a premium would be.
        allocation = [shares.get(name, 0.0) for name in funds.by_name] if shares else 1 / funds.fees.size
        rows.fund_shares[these] = allocation
        if self._fund_values is not None:
            holds_something = these & (account > 0)
            rows.fund_shares[holds_something] = self._fund_values[holds_something] / account[holds_something, None]
        return premium

    def _amount(self, these: Bools, columns: list[str], premium: Floats) -> Floats:
        """From the first of the `columns` that a row has, for one standard policy. Only a new one may have none."""
        values = np.full(self._count, np.nan)
        for column in columns:
            values = np.where(np.isnan(values), self._optional(these & np.isnan(values), column), values)
        blamed = next((column for column in columns if column in self._table.numbers), columns[-1])
        self.blame(these & np.isnan(values) & (self.rows.duration > 0), blamed, "is required for a policy in mid-life")
        return (np.where(np.isnan(values), premium, values) / self.rows.size)[these]

    def _read_bases(self, product: Product, these: Bools, premium: Floats) -> None:
        """`benefit_base` is the living benefit's or the only one; `death_benefit` the only other one."""
        annuity = rules_of(product)
        if annuity.priced_fee is None:
            return
        for row, (name, _) in enumerate(annuity.bases):
            riders = [name, *(fee.name for fee in annuity.fees if fee.name and fee.base == row)]
            columns = [RIDERS_BASE + column_name(rider) for rider in riders]
            if annuity.death_bases == (row,) and not (annuity.living and row == annuity.living_base):
                columns.append("death_benefit")
            if len(annuity.bases) == 1 or (annuity.living and row == annuity.living_base):
                columns.append("benefit_base")
            self.rows.bases[these, row] = self._amount(these, columns, premium)

    def _read_withdrawals(self, product: Product, these: Bools, premium: Floats) -> None:
        annuity = rules_of(product)
        if annuity.withdrawals is None:
            return
        if annuity.has_a_balance:
            self.rows.balance[these] = self._amount(these, ["balance"], premium)
        if "withdrawal_rate" in self._table.numbers:
            rates = np.nan_to_num(self._optional(these, "withdrawal_rate"))
            highest = max(_HIGHEST_WITHDRAWAL_RATE, *annuity.withdrawals.bands[1])
            self.blame(
                these & (rates > highest),
                "withdrawal_rate",
                "is {:g}; rates are decimals, or need a percent sign",
                rates,
            )
            self.rows.withdrawal_rate[these] = rates[these]
        else:
            self.counts["default withdrawal_rate"] += int((these & (self.rows.duration > 0)).sum())
        waiting = these & ~(self.rows.withdrawal_rate > 0)
        waiting[list(self.faults)] = False
        for name, holder in self._context.products.holders():
            try:
                holder.first_withdrawals(annuity, self.rows.younger_age[waiting])
            except StudyError as error:
                raise StudyError(f"behaviours.{name}: for some policies, {error}") from None

    def _read_chargeable_premiums(self, product: Product, these: Bools, premium: Floats) -> None:
        """By default they are all that have been paid: the first, and the product's further ones up to today."""
        if not product.charges_premiums:
            return
        rows = self.rows
        further = rules_of(product).further_premiums_by(rows.today / self._context.steps_per_year)
        stated = self._optional(these, "chargeable_premiums")
        amounts = self._or_else(these, "chargeable_premiums", stated, premium + rows.size * further)
        fault = "is required in mid-life for a surrender charge on premiums, unless there are chargeable_premiums"
        self.blame(these & np.isnan(amounts), "premium", fault)
        rows.premiums[these] = (amounts / rows.size)[these]

    def _number_standards(self, name: str, product: Product, these: Bools, terms: Floats) -> None:
        fees = self._optional(these, "fee")
        self.counts["default fee"] += int((these & np.isnan(fees)).sum())
        is_doubtful = these & (fees > HIGHEST_PLAIN_FEE) & ~self._table.fee_has_percent_sign
        self.blame(is_doubtful, "fee", "would be {0:.0%} a year; if you mean that or {0:g}%, add the sign", fees)
        places = np.flatnonzero(these)
        not_stated = -1.0
        own_fees = np.nan_to_num(fees[places], nan=not_stated)
        own_terms = terms[places] if charges_run_to_the_term(product) else np.zeros(places.size)
        # As complex numbers the pairs of a fee and a term are sorted several times as fast as rows are.
        distinct, which = np.unique(own_fees + 1j * own_terms, return_inverse=True)
        numbers = np.zeros(distinct.size, dtype=np.int64)
        for at, key in enumerate(distinct.tolist()):
            try:
                fee = None if key.real == not_stated else key.real
                term = key.imag or None
                numbers[at] = self._context.products.number(name, fee, term)
            except RowError as error:
                self.blame(np.isin(np.arange(self._count), places[which == at]), *error.args)
        self.rows.standard[places] = numbers[which]
