"""The standard contracts of a book, and how a row is a multiple of one."""

import math
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from vasim.behaviour.mix import components, of_parts
from vasim.contracts.base import Contract
from vasim.contracts.glwb import GLWB
from vasim.contracts.gmmb import GMDB, Accumulation
from vasim.contracts.gmwb import GMWB
from vasim.core.errors import StudyError
from vasim.core.spec import suggestion, whole
from vasim.hedging.options import OptionHedge
from vasim.inputs.tables import column_name
from vasim.mortality.model import Mortality
from vasim.pricing.setting import Setting
from vasim.study.book import BOOK_CONTRACTS, Book
from vasim.study.holdings import todays_step
from vasim.study.points import Point

_UNDER_A_DAY = 0.9 / 365


class RowError(Exception):
    """Its arguments are the column at fault and what is wrong."""


class Terms(NamedTuple):
    """What sets a policy's contract and life apart from the study's. None is for what is not stated."""

    product: str
    sex: str | None
    age: float | None
    term: float | None
    fee: float | None
    issue_year: float | None = None
    """By the calendar, where the improvement of mortality depends on it."""
    guarantee: float | None = None
    death_guarantee: float | None = None
    between_layers: bool = False


class Scaled(NamedTuple):
    """A row as `size` policies of a unit."""

    size: float
    benefit_base: float
    death_benefit: float
    """This and the benefit base are of one of them."""
    terms: Terms
    """With what else the row's amounts call for."""


class _BetweenLayers(GMWB):
    """A GMWB whose holders have withdrawn odd amounts, so that its surfaces need finer layers."""

    @property
    def resets(self) -> bool:
        return True


class Units:
    """Makes each standard contract when a row first needs it, and numbers them."""

    def __init__(self, point: Point, book: Book) -> None:
        self._point, self._book = point, book
        self.points: list[Point] = []
        self._settings: list[Setting] = []
        self._products: dict[str, Contract] = {}
        self._numbers: dict[Hashable, int] = {}
        self._faults: dict[Terms, tuple[str, str]] = {}
        holder = point.study.policyholder
        tables = [*book.mortality.values(), *([holder.mortality] if holder else [])]
        self._minds_the_calendar = any(table.issued_in(0.0) != table for table in tables)
        behaviours = point.study.behaviours
        parts = [part for name in behaviours for _, part in components(behaviours, name)]
        self._has_later_mass_lapses = any(mass.time != 0 for part in parts for mass in part.mass_lapse)

    def setting(self, number: int) -> Setting:
        return self._settings[number]

    def product(self, name: str) -> Contract:
        """The contract that a row starts from. It is checked only once the row's own terms are in it."""
        if name not in self._products:
            kind, keys = self._product(name)
            self._products[name] = kind.model_construct(**keys)
        return self._products[name]

    def terms(
        self, product: str, sex: str | None, numbers: Mapping[str, float], term: float | None, issue_year: float | None
    ) -> Terms:
        if not self._minds_the_calendar:
            issue_year = None
        return Terms(product, sex, numbers.get("age"), term, numbers.get("fee"), issue_year)

    def number(self, terms: Terms) -> int:
        if terms in self._faults:
            raise RowError(*self._faults[terms])
        if terms not in self._numbers:
            try:
                unit = self._build(terms)
            except RowError as error:
                self._faults[terms] = error.args
                raise
            self._numbers[terms] = self._add((unit.study.contract, unit.study.policyholder), unit)
        return self._numbers[terms]

    def tidied(self, number: int, duration: float) -> float:
        """A duration that is less than a day from a step is on it, as 365 / 365.25 is on the first anniversary."""
        setting = self.setting(number)
        nearest = round(duration * (steps := _steps_per_year(setting))) / steps
        return nearest if abs(nearest - duration) < _UNDER_A_DAY and 0 < nearest < setting.term - 1e-9 else duration

    def check_fair_fee(self, terms: Terms, duration: float) -> None:
        """A fair fee is that of the issue, which cannot be found from what holds only today."""
        unit = self.points[self.number(terms)]
        if duration and (name := unit.fair_under):
            has_mass_lapses = any(part.mass_lapse for _, part in components(unit.study.behaviours, name))
            if has_mass_lapses or terms.guarantee or terms.death_guarantee:
                raise RowError("fee", 'cannot be "fair" in mid-life with a mass lapse or changed guarantees; state it')

    def as_of(self, number: int, duration: float) -> int:
        """The time of a mass lapse counts from today, so each duration then needs a unit of its own."""
        if not self._has_later_mass_lapses:
            return number
        study, setting = self.points[number].study, self.setting(number)
        periods, steps = study.contract.periods_per_year, _steps_per_year(setting)
        per_year = periods if study.contract.has_withdrawals else steps
        today = todays_step(duration, steps, steps // periods, math.ceil(setting.term * steps - 1e-6))
        if (key := (number, past := today * per_year // steps)) not in self._numbers:
            dates = past / per_year, 1 / per_year, setting.term
            behaviours = {
                name: of_parts([(share, part.deferred(*dates)) for share, part in components(study.behaviours, name)])
                for name in study.behaviours
            }
            self._add(key, Point(study.override({"behaviours": behaviours}), ""))
        return self._numbers[key]

    def _add(self, key: Hashable, unit: Point) -> int:
        if key not in self._numbers:
            self._numbers[key] = len(self.points)
            self.points.append(unit)
            self._settings.append(unit.setting)
        return self._numbers[key]

    def _build(self, terms: Terms) -> Point:
        study, (kind, keys) = self._point.study, self._product(terms.product)
        if terms.term is not None and "term" in kind.model_fields:
            keys["term"] = terms.term
        if terms.fee is not None:
            keys["fee"] = {**dict(keys["fee"]), "rate": terms.fee}
        keys |= {key: amount for key in ("guarantee", "death_guarantee") if (amount := getattr(terms, key)) is not None}
        changes: dict[str, Any] = {"contract": keys, "book": None, "record": None, "hedges": dict(study.hedges)}
        if mortality := self._mortality(terms.sex):
            age = study.policyholder.age if terms.age is None and study.policyholder else terms.age
            if age is None:
                raise RowError("age", "is empty, and the study has no [policyholder] to take it from")
            if terms.issue_year is not None:
                mortality = mortality.issued_in(terms.issue_year)
            changes["policyholder"] = {"age": age, "mortality": mortality}
        # The whole book rolls its options together.
        for name, hedge in study.hedges.items():
            if isinstance(hedge, OptionHedge):
                rolls = hedge.rolls_per_year or study.contract.periods_per_year
                changes["hedges"][name] = hedge.model_copy(update={"rolls_per_year": rolls})
        try:
            unit = study.override(changes)
            if terms.between_layers:
                unit = unit.model_copy(update={"contract": _BetweenLayers(**dict(unit.contract))})
            (point := Point(unit, "")).check()
            _check_scales(point)
        except StudyError as error:
            key = str(error).partition(":")[0]
            named = [column for column in ("term", "fee", "age") if f".{column}" in key]
            column = named[0] if named else "age" if key == "policyholder" else "product"
            raise RowError(column, str(error).replace("\n", "; ")) from None
        return point

    def _product(self, product: str) -> tuple[type[Contract], dict[str, Any]]:
        """A type of contract takes from the study's own the keys that it has too."""
        base = self._point.study.contract
        named = {column_name(name): contract for name, contract in {base.type: base, **self._book.products}.items()}
        types = {kind.model_fields["type"].default: kind for kind in BOOK_CONTRACTS}
        if contract := (named.get(column_name(product)) if product else base):
            return type(contract), dict(contract)
        if kind := types.get(column_name(product)):
            keys = {key: value for key, value in base if key in kind.model_fields and key in base.model_fields_set}
            if kind is GMDB and not base.has_death_benefit:
                keys["death_benefit"] = "rollup"
            return kind, keys | {"type": column_name(product)}
        raise RowError("product", f"there is no product {product!r}; {suggestion(product, {**named, **types})}")

    def _mortality(self, sex: str | None) -> Mortality | None:
        holder, tables = self._point.study.policyholder, self._book.mortality
        if not tables or sex is None:
            return holder.mortality if holder else None
        found = [name for name in tables if sex and column_name(sex) in (column_name(name), column_name(name)[0])]
        if len(found) != 1:
            raise RowError("sex", f"{sex!r} is not in [book.mortality]; {suggestion(sex, tables)}")
        return tables[found[0]]


def _check_scales(unit: Point) -> None:
    behaviours, context = unit.study.behaviours, unit.setting.context()
    for name in behaviours:
        if not all(part.scales(context) for _, part in components(behaviours, name)):
            raise StudyError(
                f"behaviours.{name}: in a book a lapse rule may depend on the account only through account / "
                "benefit_base, and utility can have no offset, tax or powers that differ by regime"
            )


def _steps_per_year(setting: Setting) -> int:
    """Those of the simulation, or months, but with a step on every withdrawal date."""
    return math.lcm(setting.steps_per_year or 12, setting.contract.periods_per_year)


def scale(unit: Contract, terms: Terms, numbers: Mapping[str, float]) -> Scaled:
    """Fit a row's `numbers` to the `unit` that its `terms` give."""
    if numbers.get("death_benefit") and not unit.has_death_benefit:
        raise RowError("death_benefit", f"is given, but this {unit.type} has none")
    premium = numbers.get("premium") or (not numbers.get("duration") and numbers.get("account")) or unit.premium
    match unit:
        case Accumulation():
            return _scale_accumulation(unit, terms, numbers, premium / unit.premium)
        case GLWB():
            return _scale_lifelong(unit, terms, numbers, premium)
    assert isinstance(unit, GMWB)
    return _scale_withdrawals(unit, terms, numbers, premium / unit.premium)


def _scale_accumulation(unit: Accumulation, terms: Terms, numbers: Mapping[str, float], size: float) -> Scaled:
    base, death, duration = numbers.get("benefit_base"), numbers.get("death_benefit"), numbers.get("duration", 0.0)
    if base == 0 and not isinstance(unit, GMDB):
        raise RowError("benefit_base", "must be above 0")
    if death == 0 and unit.has_death_benefit:
        raise RowError("death_benefit", "is 0; for a policy without one name a product without one")
    # Rows share a unit by taking their size from the guarantee, unless the fee or other amounts go by the premium.
    has_premium = "premium" in numbers or (not duration and "account" in numbers)
    by_premium = has_premium and (unit.inflow or unit.fee.unknown or unit.fee.amount or unit.fee.barrier < math.inf)
    if by_premium and base and not _rounds_to(base, size * float(unit.initial_state().benefit_base)):
        if (guarantee := unit.guarantee_for_benefit_base(base / size)) <= 0:
            raise RowError("benefit_base", "is less than the regular premiums alone guarantee")
        follows = unit.death_guarantee and unit.death_guarantee * guarantee / (unit.guarantee or unit.premium)
        terms = terms._replace(guarantee=guarantee, death_guarantee=follows)
        unit = unit.model_copy(update={"guarantee": guarantee, "death_guarantee": follows})
    new = unit.initial_state()
    usual = float(unit.death_benefit_at(new, np.array(duration)))
    if isinstance(unit, GMDB) and death and not by_premium:
        size = death / usual
    elif base and not by_premium:
        size = base / float(new.benefit_base)
    if death and not _rounds_to(death, size * usual):
        terms = terms._replace(death_guarantee=unit.guarantee_for_death_benefit(death / size, duration))
    return Scaled(size, float(new.benefit_base), float(new.death_benefit), terms)


def _rounds_to(stated: float, exact: float) -> bool:
    """To a whole unit of currency, where that is a small part of the amount."""
    return math.isclose(stated, exact, rel_tol=1e-6, abs_tol=min(0.5, 1e-4 * exact))


def _scale_lifelong(unit: GLWB, terms: Terms, numbers: Mapping[str, float], premium: float) -> Scaled:
    base = numbers.get("benefit_base", premium)
    if unit.has_death_benefit and numbers.get("duration") and "death_benefit" not in numbers:
        raise RowError("death_benefit", "is required for a glwb in mid-life that has one")
    death = numbers.get("death_benefit", base) * unit.has_death_benefit
    if base == 0:
        raise RowError("benefit_base", "must be above 0")
    if death > base * (1 + 1e-9):
        raise RowError("death_benefit", f"cannot be above the benefit base of {base:g} on a glwb")
    return Scaled(base / unit.premium, unit.premium, unit.premium * death / base, terms)


def _scale_withdrawals(unit: GMWB, terms: Terms, numbers: Mapping[str, float], size: float) -> Scaled:
    if "balance" in numbers:
        numbers = _with_balance(numbers)
        size = numbers.get("premium", size * unit.premium) / unit.premium
    if (duration := numbers.get("duration", 0.0)) and "premium" not in numbers:
        raise RowError("premium", "is required for a gmwb in mid-life, since it sets the contract amount")
    taken = math.floor(duration * unit.periods_per_year + 1e-9) * unit.contract_amount
    base = numbers["benefit_base"] / size if "benefit_base" in numbers else unit.premium - taken
    if base > unit.premium * (1 + 1e-9):
        raise RowError("benefit_base", "is what remains to be withdrawn, so it cannot be above the premium")
    return Scaled(size, base, 0.0, terms._replace(between_layers=whole(base / unit.contract_amount) is None))


def _with_balance(numbers: Mapping[str, float]) -> dict[str, float]:
    """Beside a balance still to be withdrawn, the benefit base is what the contract amount is reckoned on."""
    found = {**numbers, "benefit_base": numbers["balance"]}
    if "benefit_base" in numbers:
        if not numbers["benefit_base"]:
            raise RowError("benefit_base", "must be above 0")
        found["premium"] = numbers["benefit_base"]
    if found["benefit_base"] > found.get("premium", math.inf) * (1 + 1e-9):
        raise RowError("balance", f"is what remains to be withdrawn, so it cannot be above {found['premium']:g}")
    return found
