"""The standard policies of a book: one for each product and life that some row is a multiple of."""

import math
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from pydantic import ValidationError

from vasim.contracts.base import Contract
from vasim.contracts.product import Product
from vasim.core.calendar import UNDER_A_DAY
from vasim.core.errors import RowError, StudyError, blaming
from vasim.core.messages import faults_of
from vasim.core.spec import suggestion
from vasim.inputs.tables import column_name
from vasim.mortality.model import Mortality, Policyholder, survival_under
from vasim.mortality.survival import Survival
from vasim.pricing import minimal_charge
from vasim.pricing.assumptions import Assumptions
from vasim.pricing.engines import engine_for
from vasim.simulation.case import Case
from vasim.simulation.steps import todays_step
from vasim.study.book import BOOK_CONTRACTS, Book
from vasim.study.book_checks import table_of


def check_standard(case: Case, assumptions: Assumptions) -> None:
    """Refuse a behaviour that does not go with the product or that no engine can value, and likewise a hedge."""
    problems = {name: [problem for _, problem in assumptions.problems(name)] for name in assumptions.behaviours}
    for name, parts in problems.items():
        with assumptions.blame(f"behaviours.{name}"):
            minimal_charge.check_supported(assumptions.product, assumptions.survival)
            for problem in parts:
                if assumptions.needs_an_engine(problem):
                    engine_for(problem)
    if assumptions.product.annuity:  # Its hedges take no grid, and a run checks them.
        return
    for name, hedge in case.model_hedges.items():
        with assumptions.blame(f"hedges.{name}"):
            for problem in problems[hedge.assumes]:
                hedge.check(problem, case.hedgers_real_world)


class RowTerms(NamedTuple):
    """What sets a row's contract and life apart from the study's. None is for what is not stated."""

    product: str
    sex: str | None
    age: float | None
    term: float | None
    fee: float | None
    issue_year: float | None
    """By the calendar."""


class Issued(NamedTuple):
    """A row's contract and life, before its amounts are fitted to them."""

    contract: Contract
    product: Product
    survival: Survival

    @property
    def term(self) -> float:
        return self.product.years(self.survival.lifetime)


class Standards:
    """Makes each standard policy when a row first needs it, and numbers them. Faults are raised as `RowError`."""

    def __init__(self, case: Case, contract: Contract, holder: Policyholder | None, book: Book) -> None:
        """`case`, `contract` and `holder` are the study's own, on which each row's are patterned."""
        self._case = case
        self._contract = contract
        self._holder = holder
        self._book = book
        self.assumptions: list[Assumptions] = []
        self._numbers: dict[Hashable, int] = {}
        self._patterns: dict[str, Contract] = {}
        self._issued: dict[RowTerms, Issued | RowError] = {}
        tables = [*book.mortality.values(), *([holder.mortality] if holder else [])]
        self._minds_the_calendar = any(table.minds_the_calendar for table in tables)
        holders = case.assumptions.unmixed()
        self._has_later_mass_lapses = any(mass.time != 0 for each in holders for mass in each.mass_lapse)
        markets = (case.assumptions.market, case.market)
        self._has_a_sloping_curve = any((curve := market.curve()) and not curve.is_flat for market in markets)

    def pattern(self, name: str) -> Contract:
        """The contract that a row of this product starts from. It is checked once the row's own terms are in it."""
        if name not in self._patterns:
            self._patterns[name] = self._pattern(name)
        return self._patterns[name]

    def _pattern(self, name: str) -> Contract:
        own = self._contract
        named = {column_name(key): contract for key, contract in {own.type: own, **self._book.contracts(own)}.items()}
        types = {kind.model_fields["type"].default: kind for kind in BOOK_CONTRACTS}
        if not name:
            return own
        if column_name(name) in named:
            return named[column_name(name)]
        if column_name(name) in types:
            return types[column_name(name)].patterned_on(own)
        raise RowError("product", f"there is no product {name!r}; {suggestion(name, {**named, **types})}")

    def issued(self, terms: RowTerms) -> Issued:
        if not self._minds_the_calendar:
            terms = terms._replace(issue_year=None)
        if terms not in self._issued:
            try:
                self._issued[terms] = self._issue(terms)
            except RowError as error:
                self._issued[terms] = error
        found = self._issued[terms]
        if isinstance(found, RowError):
            raise RowError(*found.args)
        return found

    def _issue(self, terms: RowTerms) -> Issued:
        pattern = self.pattern(terms.product)
        keys: dict[str, Any] = dict(pattern)
        if terms.term is not None:
            keys["term"] = terms.term
        if terms.fee is not None:
            keys["fee"] = {**dict(pattern.product().fee), "rate": terms.fee}
        with _as_a_rows_fault("contract"):
            contract = type(pattern).model_validate(keys)
        product = contract.product()
        holder = self._life(terms)
        if holder is None:
            if product.depends_on_a_life:
                raise RowError("age", f"policyholder: is required by this {product.name}, which depends on a life")
            return Issued(contract, product, Survival())
        with _as_a_rows_fault("policyholder"), blaming("policyholder"):
            return Issued(contract, product, survival_under(holder, product.term, product.settles_deaths_yearly))

    def _life(self, terms: RowTerms) -> Policyholder | None:
        mortality = self._mortality(terms.sex)
        if mortality is None:
            return None
        age = terms.age
        if age is None and self._holder:
            age = self._holder.age
        if age is None:
            raise RowError("age", "is empty, and the study has no [policyholder] to take it from")
        if terms.issue_year is not None:
            mortality = mortality.issued_in(terms.issue_year)
        with _as_a_rows_fault("policyholder"):
            return Policyholder(age=age, mortality=mortality)

    def _mortality(self, sex: str | None) -> Mortality | None:
        tables = self._book.mortality
        if not tables or sex is None:
            return self._holder.mortality if self._holder else None
        return tables[table_of(sex, tables)]

    def _steps_per_year(self, product: Product) -> int:
        """Those of the simulation, or months, but with a step on every withdrawal date."""
        return math.lcm(self._case.assumptions.steps_per_year or 12, product.periods_per_year)

    def tidied(self, issued: Issued, duration: float) -> float:
        """A duration that is less than a day from a step is on it, as 365 / 365.25 is on the first anniversary."""
        per_year = self._steps_per_year(issued.product)
        nearest = round(duration * per_year) / per_year
        if abs(nearest - duration) < UNDER_A_DAY and 0 < nearest < issued.term - 1e-9:
            return nearest
        return duration

    def number(self, product: Product, survival: Survival, duration: float) -> int:
        """Of the standard policy for a row.

        A mass lapse and a sloping curve count from today, so with either the duration matters.
        """
        dates_passed = 0
        per_year = steps = self._steps_per_year(product)
        term = product.years(survival.lifetime)
        if self._has_later_mass_lapses:
            if product.has_withdrawals:
                per_year = product.periods_per_year
            today = todays_step(duration, steps, steps // product.periods_per_year, math.ceil(term * steps - 1e-6))
            dates_passed = today * per_year // steps
        curve_starts = duration if self._has_a_sloping_curve else 0.0
        key = (product, survival, dates_passed, curve_starts)
        if key not in self._numbers:
            assumptions = self._case.assumptions._replace(product=product, survival=survival, today=curve_starts)
            if self._has_later_mass_lapses:
                assumptions = _with_mass_lapses_after(assumptions, dates_passed / per_year, first=1 / per_year)
            with _as_a_rows_fault("behaviours"):
                check_standard(self._case, assumptions._replace(where=""))
                _check_scales(assumptions)
            self._numbers[key] = len(self.assumptions)
            self.assumptions.append(assumptions)
        return self._numbers[key]

    def check_fair_fee(self, product: Product, has_own_guarantees: bool, duration: float) -> None:
        """A fair fee is that of the issue, which cannot be found from what holds only today."""
        assumptions = self._case.assumptions._replace(product=product)
        if duration and (name := assumptions.fair_under):
            has_mass_lapses = any(part.mass_lapse for _, part in assumptions.behaviours[name])
            if has_mass_lapses or has_own_guarantees:
                raise RowError("fee", 'cannot be "fair" in mid-life with a mass lapse or changed guarantees; state it')


def _with_mass_lapses_after(assumptions: Assumptions, years: float, first: float) -> Assumptions:
    behaviours = {
        name: tuple((share, part.deferred(years, first, assumptions.term)) for share, part in parts)
        for name, parts in assumptions.behaviours.items()
    }
    return assumptions._replace(behaviours=behaviours)


def _check_scales(assumptions: Assumptions) -> None:
    for holder, name in assumptions.unmixed().items():
        if assumptions.pose(holder).decisions.minds_the_size():
            raise StudyError(
                f"behaviours.{name}: in a book a lapse rule may depend on the account only through account / "
                "benefit_base, and utility can have no offset, tax or powers that differ by regime"
            )


@contextmanager
def _as_a_rows_fault(table: str) -> Iterator[None]:
    """Blame the column that a fault in this `table` of the study most likely comes from."""
    try:
        yield
    except (ValidationError, StudyError) as error:
        faults = str(error).splitlines()
        if isinstance(error, ValidationError):
            faults = [f"{table}.{key}: {fault}".replace(".:", ":") for key, fault in faults_of(error)]
        key = faults[0].partition(":")[0]
        named = [column for column in ("term", "fee", "age") if f".{column}" in key]
        usual = "age" if table == "policyholder" else "product"
        raise RowError(named[0] if named else usual, "; ".join(faults)) from None
