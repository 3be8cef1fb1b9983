"""Reading a book into policies, and the few standard contracts that they are multiples of."""

import difflib
import logging
import math
import re
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from vasim.behaviour.mix import components, of_parts
from vasim.contracts.base import Contract, State, WithdrawalContract
from vasim.contracts.gmmb import GMDB, Accumulation
from vasim.contracts.gmwb import GMWB
from vasim.core import files
from vasim.core.errors import StudyError
from vasim.core.spec import suggestion, whole
from vasim.core.tables import Row, Table, column_name, is_blank, read_sheet
from vasim.hedging.options import OptionHedge
from vasim.mortality.model import Mortality
from vasim.study.book import BOOK_CONTRACTS, Book
from vasim.study.points import Point

_NAME_COLUMNS = ("policy", "policy_id", "policy_number", "id")
_NUMBERS = ("age", "term", "fee", "premium", "duration", "account", "benefit_base", "death_benefit", "count")
_COLUMNS = (*_NAME_COLUMNS, "product", "sex", *_NUMBERS)
_TOTAL = re.compile(r"(grand |sub ?)?(totals?|summe?)(:| .*)?", re.IGNORECASE)
_MOST_GROUPS = 50
_log = logging.getLogger("vasim")


class Policy(NamedTuple):
    """One row. It is `size` times a policy of its `unit` that is in `state`, `copies` times over."""

    name: str
    line: int
    group: int
    unit: int
    size: float
    copies: float
    duration: float
    state: tuple[float, float, float, float]
    """The fields of `State`, after all that was due at that duration; at issue, before."""


class Holdings(NamedTuple):
    units: list[Point]
    """Studies of one contract and one life. Policies with the same unit share its surfaces."""
    policies: list[Policy]
    groups: list[str]

    def premium_of(self, policy: Policy) -> float:
        return policy.copies * policy.size * self.units[policy.unit].study.contract.premium

    @property
    def premium(self) -> float:
        return sum(map(self.premium_of, self.policies))


class _RowError(Exception):
    def __init__(self, column: str, message: str) -> None:
        super().__init__(f"column {column}: {message}")


class _BetweenLayers(GMWB):
    """A GMWB whose holders have withdrawn odd amounts, so that its surfaces need finer layers."""

    @property
    def resets(self) -> bool:
        return True


def read_holdings(point: Point) -> Holdings:
    """Read every row, or raise one `StudyError` that names each bad one."""
    book = point.study.book
    assert book is not None
    with point.blame("book"), files.naming(book.file.path):
        table = read_sheet(book.file, book.decimal).under_header(*_COLUMNS)
        reader, policies, faults = _Reader(point, book, table), [], []
        for row in table.rows:
            try:
                policies.append(reader.policy(row))
            except _RowError as error:
                faults.append(f"line {row.line}, {error}")
        if faults or not policies:
            raise StudyError("\n".join(faults) or "holds no policies")
        if len(reader.groups) > _MOST_GROUPS:
            raise StudyError(f"group_by gives {len(reader.groups)} groups; the limit is {_MOST_GROUPS}")
    return Holdings(reader.units, policies, list(reader.groups))


class _Reader:
    def __init__(self, point: Point, book: Book, table: Table) -> None:
        self._point, self._book, self._table = point, book, table
        self._group = book.group_by and table.names[table.column(book.group_by)]
        self.units: list[Point] = []
        self.groups: dict[str, int] = {}
        self._numbers: dict[Hashable, int | str] = {}
        self._names: dict[str, int] = {}
        behaviours = point.study.behaviours
        self._has_mass_lapses = any(part.mass_lapse for name in behaviours for _, part in components(behaviours, name))
        self._check_columns()

    def _check_columns(self) -> None:
        names, has_lives = self._table.names, self._point.study.policyholder or self._book.mortality
        unused = [name for name in names if name and name not in _COLUMNS and name != self._group]
        for name in unused:
            missing = [known for known in ("product", *_NUMBERS) if known not in names]
            longer = [known for known in missing if known in name.split("_") or name.startswith(known + "_")]
            if near := difflib.get_close_matches(name, missing, n=1, cutoff=0.8) or longer:
                raise StudyError(f"the column {name!r} would be ignored; did you mean {near[0]!r}? Rename or remove it")
        unused += [
            name
            for name in ("age", "sex")
            if name in names and name != self._group and not (self._book.mortality if name == "sex" else has_lives)
        ]
        if unused:
            _log.warning("%s: these columns have no effect: %s", self._book.file.path, ", ".join(unused))

    def policy(self, row: Row) -> Policy:
        cells = dict(zip(self._table.names, row.cells, strict=True))
        for column in (self._table.names[0], *_NAME_COLUMNS):
            if _TOTAL.fullmatch(str(cells.get(column))):
                raise _RowError(column, f"{cells[column]!r} looks like a row of totals, not a policy; remove it")
        numbers = self._read_numbers(cells)
        name = next(
            (_text(cells[column]) for column in _NAME_COLUMNS if cells.get(column, "") != ""), f"line {row.line}"
        )
        if self._names.setdefault(name, row.line) != row.line:
            raise _RowError(
                next(column for column in _NAME_COLUMNS if column in cells),
                f"{name!r} is also on line {self._names[name]}",
            )
        group = 0
        if self._group:
            if cells[self._group] == "":
                raise _RowError(self._group, "is empty")
            group = self.groups.setdefault(_text(cells[self._group]), len(self.groups))
        stated = (
            _text(cells.get("product", "")),
            _text(cells.get("sex", "")),
            *map(numbers.get, ("age", "term", "fee")),
        )
        unit, duration = self._unit(stated, None), numbers.get("duration", 0.0)
        setting = self.units[unit].setting
        if duration >= setting.term or setting.survival.on(duration) < 1e-6:
            raise _RowError("duration", f"is {duration:g}, but the policy ends after {setting.term:g} years")
        size, state, special = _scale(setting.contract, numbers, duration)
        unit = self._with_todays_mass_lapses(unit if special is None else self._unit(stated, special), duration)
        if state[0] > 10 * state[3] and not {"premium", "benefit_base", "death_benefit"} & set(numbers):
            raise _RowError("premium", f"is not given, and the study's {state[3]:g} is far below this account")
        return Policy(name, row.line, group, unit, size, numbers.get("count", 1.0), duration, state)

    def _read_numbers(self, cells: Mapping[str, Any]) -> dict[str, float]:
        """An empty cell takes the study's value, where the study has one."""
        numbers = {}
        for column in (column for column in _NUMBERS if column in cells):
            if is_blank(cells[column]) and column not in ("duration", "account", "count"):
                continue
            try:
                numbers[column] = value = self._table.sheet.number(cells[column])
            except StudyError as error:
                raise _RowError(column, str(error)) from None
            if value < 0 or (value == 0 and column == "premium"):
                raise _RowError(
                    column, f"must {'be above 0' if column == 'premium' else 'not be negative'}, but is {value:g}"
                )
        if numbers.get("duration") and "account" not in numbers:
            raise _RowError("account", "is required for a policy in mid-life")
        return numbers

    def _unit(self, stated: tuple[Any, ...], special: float | None) -> int:
        if (stated, special) not in self._numbers:
            try:
                unit = self._build(special, *stated)
            except _RowError as error:
                self._numbers[stated, special] = str(error)
            else:
                key = unit.study.contract, unit.study.policyholder
                if self._numbers.setdefault(key, len(self.units)) == len(self.units):
                    self.units.append(unit)
                self._numbers[stated, special] = self._numbers[key]
        if isinstance(found := self._numbers[stated, special], str):
            raise _RowError(*found.removeprefix("column ").split(": ", 1))
        return found

    def _with_todays_mass_lapses(self, unit: int, duration: float) -> int:
        """The time of a mass lapse counts from today, so each duration then needs a unit of its own."""
        point = self.units[unit]
        if not self._has_mass_lapses:
            return unit
        steps, contract = point.setting.steps_per_year or 12, point.study.contract
        per_year = contract.periods_per_year if isinstance(contract, WithdrawalContract) else steps
        # Today is moved to a date as the simulation moves it.
        past = math.floor((duration + (0.01 if contract.has_withdrawals else 0.5) / steps + 1e-9) * per_year)
        if self._numbers.setdefault((unit, past), len(self.units)) == len(self.units):
            dates, stated = (past / per_year, 1 / per_year, point.setting.term), point.study.behaviours
            behaviours = {
                name: of_parts([(share, part.deferred(*dates)) for share, part in components(stated, name)])
                for name in stated
            }
            self.units.append(Point(point.study.override({"behaviours": behaviours}), ""))
        return int(self._numbers[unit, past])

    def _build(
        self, special: float | None, product: str, sex: str, age: float | None, term: float | None, fee: float | None
    ) -> Point:
        study, kind, keys = self._point.study, *self._product(product)
        if term is not None and "term" in kind.model_fields:
            keys["term"] = term
        if fee is not None:
            keys["fee"] = {**dict(keys["fee"]), "rate": fee}
        if special is not None and kind is not GMWB:
            keys["death_guarantee"] = special
        changes: dict[str, Any] = {"contract": keys, "book": None, "record": None}
        if mortality := self._mortality(sex):
            changes["policyholder"] = {
                "age": study.policyholder.age if age is None and study.policyholder else age,
                "mortality": mortality,
            }
        # The whole book rolls its options together.
        for name, hedge in study.hedges.items():
            if isinstance(hedge, OptionHedge):
                rolls = hedge.terms(self._point.problems(hedge.assumes)[0][1]).rolls_per_year
                changes.setdefault("hedges", dict(study.hedges))[name] = hedge.model_copy(
                    update={"rolls_per_year": rolls}
                )
        try:
            unit = study.override(changes)
            if special is not None and kind is GMWB:
                unit = unit.model_copy(update={"contract": _BetweenLayers(**dict(unit.contract))})
            (point := Point(unit, "")).check()
        except StudyError as error:
            key = str(error).partition(":")[0]
            column = next(
                (name for name in ("term", "fee", "age") if f".{name}" in key),
                "age" if key == "policyholder" else "product",
            )
            raise _RowError(column, str(error).replace("\n", "; ")) from None
        return point

    def _product(self, product: str) -> tuple[type[Contract], dict[str, Any]]:
        """A type of contract takes from the study's own the keys that it has too."""
        base = self._point.study.contract
        named = {column_name(name): contract for name, contract in {base.type: base, **self._book.products}.items()}
        types = {kind.model_fields["type"].default: kind for kind in BOOK_CONTRACTS}
        if contract := (named.get(column_name(product)) if product else base):
            return type(contract), dict(contract)
        if kind := types.get(column_name(product)):
            shared = {key: value for key, value in base if key in kind.model_fields and key in base.model_fields_set}
            return kind, shared | {"type": column_name(product)} | (
                {"death_benefit": "rollup"} if kind is GMDB and not base.has_death_benefit else {}
            )
        raise _RowError("product", f"there is no product {product!r}; {suggestion(product, {**named, **types})}")

    def _mortality(self, sex: str) -> Mortality | None:
        holder, tables = self._point.study.policyholder, self._book.mortality
        if not tables or (not sex and "sex" not in self._table.names):
            return holder.mortality if holder else None
        found = [
            table
            for name, table in tables.items()
            if sex and column_name(sex) in (column_name(name), column_name(name)[0])
        ]
        if len(found) != 1:
            raise _RowError("sex", f"{sex!r} is not in [book.mortality]; {suggestion(sex, tables)}")
        return found[0]


def _text(cell: Any) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _scale(
    unit: Contract, numbers: Mapping[str, float], duration: float
) -> tuple[float, tuple[float, float, float, float], float | None]:
    """A row's size and its state as a policy of the unit; and, if it needs a unit of its own, what sets that apart."""
    new = State(*map(np.float64, unit.initial_state()))  # type: ignore[arg-type]
    base, death = numbers.get("benefit_base"), numbers.get("death_benefit")
    if death and not unit.has_death_benefit:
        raise _RowError("death_benefit", f"is given, but this {unit.type} has none")
    size = numbers.get("premium", unit.premium if duration else numbers.get("account") or unit.premium) / unit.premium
    special = None
    if isinstance(unit, Accumulation):
        usual = float(unit.death_benefit_at(new, np.array(duration)))
        if isinstance(unit, GMDB) and death:
            size = death / usual
        elif base:
            size = base / float(new.benefit_base)
        if death and not math.isclose(death, size * usual, rel_tol=1e-6):
            special = unit.guarantee_for_death_benefit(death / size, duration)
        if base == 0 and not isinstance(unit, GMDB):
            raise _RowError("benefit_base", "must be above 0")
        if death == 0 and unit.has_death_benefit:
            raise _RowError("death_benefit", "is 0; for a policy without one name a product without one")
        base, death = size * float(new.benefit_base), size * float(new.death_benefit)
    elif unit.scales_with_base:
        base = size * unit.premium if base is None else base
        death = (base if death is None else death) * unit.has_death_benefit
        if base == 0:
            raise _RowError("benefit_base", "must be above 0")
        if death > base * (1 + 1e-9):
            raise _RowError("death_benefit", f"cannot be above the benefit base of {base:g} on a glwb")
        size = base / unit.premium
    else:
        assert isinstance(unit, WithdrawalContract)
        if duration and "premium" not in numbers:
            raise _RowError("premium", "is required for a gmwb in mid-life, since it sets the contract amount")
        due = math.floor(duration * unit.periods_per_year + 1e-9)
        base, death = size * (unit.premium - due * unit.contract_amount) if base is None else base, 0.0
        if base > size * unit.premium * (1 + 1e-9):
            raise _RowError("benefit_base", "is what remains to be withdrawn, so it cannot be above the premium")
        special = None if whole(base / size / unit.contract_amount) is not None else 0.0
    account = numbers.get("account", size * unit.premium if "premium" not in numbers else numbers["premium"])
    return size, (account / size, base / size, death / size, unit.premium), special
