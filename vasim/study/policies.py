"""The rows of a book as policies of the study's products."""

import math
from collections import Counter

from vasim.contracts.base import Contract
from vasim.contracts.gmmb import GMDB
from vasim.contracts.gmwb import GMWB
from vasim.core.errors import StudyError, naming
from vasim.core.notices import warn_of
from vasim.core.progress import counting
from vasim.inputs.book_columns import DATES
from vasim.inputs.books import BookTable
from vasim.study.book import Book
from vasim.study.holdings import Holdings, Policy
from vasim.study.points import Point
from vasim.study.units import RowError, Terms, Units, scale

_MOST_GROUPS = 50
_MOST_FAULTS_SHOWN = 100
_HIGHEST_PLAIN_FEE = 0.1
_NEVER_EMPTY = ("duration", "account", "count")
_DATE_OF = {number: date for date, number in DATES.items()}


def read_holdings(point: Point, on_steps: bool = False) -> Holdings:
    """Read every row, or raise one `StudyError` that names each bad one.

    With `on_steps` a term that ends between two steps of the simulation is moved to the nearer.
    """
    book = point.study.book
    assert book is not None
    with point.blame("book"), naming(book.file.path):
        table = book.read()
        reader = _Reader(point, book, table, on_steps)
        policies, faults = [], []
        for row in counting(range(table.lines.size), "policy"):
            try:
                policies.append(reader.policy(row))
            except RowError as error:
                faults.append(reader.describe(row, error))
        if len(faults) > _MOST_FAULTS_SHOWN:
            faults[_MOST_FAULTS_SHOWN:] = [f"and {len(faults) - _MOST_FAULTS_SHOWN:,} more lines have faults"]
        if faults:
            raise StudyError("\n".join(faults))
        if len(reader.groups) > _MOST_GROUPS:
            raise StudyError(f"group_by gives {len(reader.groups)} groups; the limit is {_MOST_GROUPS}")
    warn_of(book.file.path, [*table.warnings, *reader.warnings()])
    return Holdings(reader.units.points, policies, list(reader.groups), dict(reader.defaults))


class _Reader:
    def __init__(self, point: Point, book: Book, table: BookTable, on_steps: bool) -> None:
        self._point, self._book, self._table, self._on_steps = point, book, table, on_steps
        self._has_lives = bool(point.study.policyholder or book.mortality)
        self._lines: dict[str, int] = {}
        self._terms_moved = 0
        self.units = Units(point, book)
        self.groups: dict[str, int] = {}
        self.defaults: Counter[str] = Counter()
        """For each column, how many policies needed it and took the study's value."""
        self._check_lives_are_known()

    def _check_lives_are_known(self) -> None:
        table = self._table
        if self._book.mortality and "sex" not in table.texts:
            raise StudyError(
                "has no column 'sex' to choose from [book.mortality] by; add one or name it in [book.columns], "
                "or give one table for all in [policyholder]"
            )
        if self._book.mortality and not (self._point.study.policyholder or "age" in table.numbers):
            raise StudyError("has neither a column 'age' nor a 'birth_date', and the study has no [policyholder]")

    def warnings(self) -> list[str]:
        table, found = self._table, []
        idle = ["sex"] if "sex" in table.used and not self._book.mortality else []
        if not self._has_lives:
            idle += [name for name in ("age", "birth_date") if name in table.used]
        idle = [name for name in idle if table.used[name] != table.used.get("group")]
        if idle:
            found.append(f"without mortality tables these columns have no effect: {', '.join(idle)}")
        if (funds := len(table.used.get("account", ()))) > 1:
            found.append(f"the {funds} funds are added up, and all follow the market's one index")
        if self._terms_moved:
            found.append(f"the terms of {self._terms_moved:,} policies were moved to a step of the simulation")
        return found

    def describe(self, row: int, error: RowError) -> str:
        column, fault = error.args
        if column not in self._table.used and _DATE_OF.get(column) in self._table.used:
            column, fault = _DATE_OF[column], f"{column}: {fault}"
        headers = self._table.used.get(column, [])
        if len(headers) == 1 and (self._book.columns or column == "group"):
            column = headers[0]
        return f"line {self._table.lines[row]}, column {column}: {fault}"

    def policy(self, row: int) -> Policy:
        line = int(self._table.lines[row])
        texts = {name: column[row] for name, column in self._table.texts.items()}
        template = self.units.product(texts.get("product", ""))
        numbers = self._numbers(row, template)
        name, group = self._name(texts.get("policy", ""), line), self._group(texts.get("group"))
        terms = self._terms(row, template, texts, numbers)
        plain = self.units.number(terms)
        setting = self.units.setting(plain)
        numbers["duration"] = duration = self.units.tidied(plain, numbers.get("duration", 0.0))
        if duration >= setting.term or setting.survival.on(duration) < 1e-6:
            raise RowError("duration", f"is {duration:g}, but the policy ends after {setting.term:g} years")
        scaled = scale(setting.contract, terms, numbers)
        premium = setting.contract.premium
        account = numbers.get("account", numbers.get("premium", scaled.size * premium)) / scaled.size
        _check_account(setting.contract, numbers, account)
        self.units.check_fair_fee(scaled.terms, duration)
        unit = self.units.as_of(self.units.number(scaled.terms), duration)
        state = account, scaled.benefit_base, scaled.death_benefit, premium
        return Policy(name, line, group, unit, scaled.size, numbers.get("count", 1.0), duration, state)

    def _numbers(self, row: int, contract: Contract) -> dict[str, float]:
        """An empty cell takes the study's value, where the study has one. Any other that is no number is a fault."""
        needless = set() if self._has_lives else {"age", "birth_date"}
        if "term" not in type(contract).model_fields:
            needless |= {"term", "maturity_date"}
        if not isinstance(contract, GMWB):
            needless.add("balance")
        for column, fault in self._table.faults.get(row, {}).items():
            if column not in needless and (column != "death_benefit" or contract.has_death_benefit):
                raise RowError(column, fault)
        numbers = {}
        for name, values in self._table.numbers.items():
            if not math.isnan(values[row]) and name not in needless:
                numbers[name] = float(values[row])
            elif name in _NEVER_EMPTY:
                raise RowError(name, "is empty")
        needed = {"age", "term", "fee", "premium", "benefit_base"} - needless
        if contract.has_death_benefit:
            needed.add("death_benefit")
        self.defaults.update(needed - set(numbers))
        if numbers.get("premium") == 0:
            raise RowError("premium", "must be above 0, but is 0")
        if numbers.get("fee", 0) > _HIGHEST_PLAIN_FEE and not self._table.fee_has_percent_sign[row]:
            fee = numbers["fee"]
            raise RowError("fee", f"would be {fee:.0%} a year; if you mean that or {fee:g}%, add the sign")
        if numbers.get("duration") and "account" not in numbers:
            raise RowError("account", "is required for a policy in mid-life")
        return numbers

    def _terms(self, row: int, contract: Contract, texts: dict[str, str], numbers: dict[str, float]) -> Terms:
        term = numbers.get("term")
        if term is not None and self._on_steps and not contract.has_withdrawals:
            assert self._point.study.simulation is not None
            per_year = self._point.study.simulation.steps_per_year
            steps = round(term * per_year)
            duration = numbers.get("duration", 0.0)
            if duration < term:  # A policy about to mature keeps one step.
                steps = max(steps, math.floor(duration * per_year) + 1)
            if not math.isclose(steps / per_year, term, rel_tol=1e-9):
                term = steps / per_year
                self._terms_moved += 1
        issue_year = None if self._table.issue_years is None else float(self._table.issue_years[row])
        return self.units.terms(texts.get("product", ""), texts.get("sex"), numbers, term, issue_year)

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
    premium, fee = contract.premium, contract.fee
    sizes = {"premium", "benefit_base"}
    if isinstance(contract, GMDB):
        sizes.add("death_benefit")
    if account > 10 * premium and not sizes & set(numbers):
        raise RowError("premium", f"is not given, and the study's {premium:g} is far below this account")
    is_across_the_barrier = (account <= fee.barrier * (1 + 1e-9)) != (premium <= fee.barrier)
    if not numbers["duration"] and fee.timing == "discrete" and is_across_the_barrier:
        raise RowError("account", "of a new policy must be on the same side of the fee's barrier as its premium")
