"""The rows of a book as model points."""

import math
from collections import Counter

from vasim.contracts.base import Contract, SingleFeeContract
from vasim.contracts.product import Product
from vasim.core.errors import RowError, naming
from vasim.core.notices import warn_of
from vasim.core.progress import counting
from vasim.inputs.books import BookTable
from vasim.pricing.portfolio import Portfolio
from vasim.projection.model_points import ModelPoint, ModelPoints
from vasim.simulation.case import Case
from vasim.study.book import Book
from vasim.study.book_checks import HIGHEST_PLAIN_FEE, check_lives_are_known, idle_columns, refuse_rows
from vasim.study.model import Study
from vasim.study.standards import RowTerms, Standards

_NEVER_EMPTY = ("duration", "account", "count")


def read_portfolio(study: Study, case: Case, steps_per_year: int | None) -> Portfolio:
    """Read every row of the study's book, or raise one `StudyError` that names each bad one.

    `case` is the study's own contract, on which the rows are patterned. With `steps_per_year` a term that ends
    between two steps is moved to the nearer.
    """
    book = study.book
    assert book is not None
    assert book.file is not None
    with case.assumptions.blame("book"), naming(book.file.path):
        table = book.read()
        reader = _Reader(study, case, book, table, steps_per_year)
        rows = []
        faults = []
        for row in counting(range(table.lines.size), "policy"):
            try:
                rows.append(reader.model_point(row))
            except RowError as error:
                column, fault = error.args
                faults.append(table.describe(row, column, fault, is_mapped=book.columns is not None))
        refuse_rows(faults, len(faults), len(reader.groups))
    warn_of(book.file.path, [*table.warnings, *reader.warnings()])
    standards = reader.standards.assumptions
    return Portfolio(standards, ModelPoints.of(rows), book.file.path, list(reader.groups), dict(reader.defaults))


class _Reader:
    def __init__(self, study: Study, case: Case, book: Book, table: BookTable, steps_per_year: int | None) -> None:
        self._book = book
        self._where_accounts_go = "all follow the market's one index"
        if case.assumptions.funds.by_name:
            self._where_accounts_go = "spread again as the contract's allocation says"
        self._table = table
        self._steps_per_year = steps_per_year
        self._has_policyholder = study.policyholder is not None
        self._has_lives = self._has_policyholder or bool(book.mortality)
        self._lines: dict[str, int] = {}
        self._terms_moved = 0
        self.standards = Standards(case, study.contract, study.policyholder, book)
        self.groups: dict[str, int] = {}
        self.defaults: Counter[str] = Counter()
        """For each column, how many policies needed it and took the study's value."""
        check_lives_are_known(book, table, self._has_policyholder)

    def warnings(self) -> list[str]:
        table = self._table
        found = idle_columns(self._book, table, self._has_lives)
        if (funds := len(table.used.get("account", ()))) > 1:
            found.append(f"the {funds} funds are added up, and {self._where_accounts_go}")
        if self._terms_moved:
            found.append(f"the terms of {self._terms_moved:,} policies were moved to a step of the simulation")
        return found

    def model_point(self, row: int) -> ModelPoint:
        line = int(self._table.lines[row])
        texts = {name: column[row] for name, column in self._table.texts.items()}
        pattern = self.standards.pattern(texts.get("product", ""))
        numbers = self._numbers(row, pattern)
        name = self._name(texts.get("policy", ""), line)
        group = self._group(texts.get("group"))
        issued = self.standards.issued(self._terms(row, pattern, texts, numbers))
        self._check_death_benefit(row, issued.product, numbers)

        duration = self.standards.tidied(issued, numbers.get("duration", 0.0))
        numbers["duration"] = duration
        if duration >= issued.term or issued.survival.on(duration) < 1e-6:
            raise RowError("duration", f"is {duration:g}, but the policy ends after {issued.term:g} years")

        # A new policy's account is its premium.
        premium = numbers.get("premium") or (not duration and numbers.get("account")) or issued.product.premium
        scaled = issued.contract.fit_row(numbers, premium)
        account = issued.product.premium
        if "account" in numbers or "premium" in numbers:
            account = numbers.get("account", premium) / scaled.size
        _check_account(issued.contract, numbers, account)
        self.standards.check_fair_fee(scaled.product, scaled.has_own_guarantees, duration)
        return ModelPoint(
            standard=self.standards.number(scaled.product, issued.survival, duration),
            duration=duration,
            account=account,
            benefit_base=scaled.benefit_base,
            death_benefit=scaled.death_benefit,
            size=scaled.size,
            policies=numbers.get("count", 1.0),
            group=group,
            name=name,
            line=line,
        )

    def _numbers(self, row: int, contract: Contract) -> dict[str, float]:
        """An empty cell takes the study's value, where the study has one. Any other that is no number is a fault."""
        needless = {"term", "balance"} - contract.book_columns
        if "term" in needless:
            needless.add("maturity_date")
        if not self._has_lives:
            needless |= {"age", "birth_date"}
        for column, fault in self._table.faults.get(row, {}).items():
            if column not in needless and column != "death_benefit":
                raise RowError(column, fault)
        numbers = {}
        for name, values in self._table.numbers.items():
            if not math.isnan(values[row]) and name not in needless:
                numbers[name] = float(values[row])
            elif name in _NEVER_EMPTY:
                raise RowError(name, "is empty")
        self.defaults.update({"age", "term", "fee", "premium", "benefit_base"} - needless - set(numbers))
        if numbers.get("premium") == 0:
            raise RowError("premium", "must be above 0, but is 0")
        if numbers.get("fee", 0) > HIGHEST_PLAIN_FEE and not self._table.fee_has_percent_sign[row]:
            fee = numbers["fee"]
            raise RowError("fee", f"would be {fee:.0%} a year; if you mean that or {fee:g}%, add the sign")
        if numbers.get("duration") and "account" not in numbers:
            raise RowError("account", "is required for a policy in mid-life")
        return numbers

    def _check_death_benefit(self, row: int, product: Product, numbers: dict[str, float]) -> None:
        """A mark such as NA is harmless only where the product has no death benefit."""
        if not product.has_death_benefit:
            if numbers.get("death_benefit"):
                raise RowError("death_benefit", f"is given, but this {product.name} has none")
        elif fault := self._table.faults.get(row, {}).get("death_benefit"):
            raise RowError("death_benefit", fault)
        elif "death_benefit" not in numbers:
            self.defaults["death_benefit"] += 1

    def _terms(self, row: int, contract: Contract, texts: dict[str, str], numbers: dict[str, float]) -> RowTerms:
        term = numbers.get("term")
        # A term with a balance to be withdrawn is a whole number of its own periods already.
        if term is not None and self._steps_per_year and "balance" not in contract.book_columns:
            term = self._on_a_step(term, numbers.get("duration", 0.0), self._steps_per_year)
        issue_year = None if self._table.issue_years is None else float(self._table.issue_years[row])
        product = texts.get("product", "")
        return RowTerms(product, texts.get("sex"), numbers.get("age"), term, numbers.get("fee"), issue_year)

    def _on_a_step(self, term: float, duration: float, per_year: int) -> float:
        steps = round(term * per_year)
        if duration < term:  # A policy about to mature keeps one step.
            steps = max(steps, math.floor(duration * per_year) + 1)
        if math.isclose(steps / per_year, term, rel_tol=1e-9):
            return term
        self._terms_moved += 1
        return steps / per_year

    def _name(self, name: str, line: int) -> str:
        if not name:
            return f"line {line}"
        if (first := self._lines.setdefault(name, line)) != line:
            raise RowError("policy", f"{name!r} is also on line {first}")
        return name

    def _group(self, group: str | None) -> int:
        if group is None:
            return 0
        if not group:
            raise RowError("group", "is empty")
        return self.groups.setdefault(group, len(self.groups))


def _check_account(contract: Contract, numbers: dict[str, float], account: float) -> None:
    """`account` is that of one standard policy."""
    assert isinstance(contract, SingleFeeContract)
    premium = contract.premium
    fee = contract.fee
    if account > 10 * premium and not contract.sizing_columns() & set(numbers):
        raise RowError("premium", f"is not given, and the study's {premium:g} is far below this account")
    is_across_the_barrier = (account <= fee.barrier * (1 + 1e-9)) != (premium <= fee.barrier)
    if not numbers["duration"] and fee.is_discrete and is_across_the_barrier:
        raise RowError("account", "of a new policy must be on the same side of the fee's barrier as its premium")
