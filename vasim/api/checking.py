"""What vasim has understood of a study and its files, so that a misreading shows before anything is run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, NamedTuple

import numpy as np

from vasim.api.book_summary import describe_book, span
from vasim.api.rough_time import in_words, rough_seconds
from vasim.api.workload import GuaranteeWorkload, workload_of
from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.notices import each_once, warn_of
from vasim.core.public import public
from vasim.core.spec import Spec
from vasim.inputs.files import File
from vasim.inputs.scenarios import ScenarioSet
from vasim.markets.curves import Curve
from vasim.markets.history import History
from vasim.markets.scenarios import Scenarios
from vasim.mortality.improvement import Improvement
from vasim.mortality.model import Mortality
from vasim.pricing.engines import MONTE_CARLO, engine_for
from vasim.simulation.case import Case
from vasim.study import describing
from vasim.study.annuity_book.reading import tables_of
from vasim.study.book import Book
from vasim.study.loader import StudyOrFile, loaded
from vasim.study.model import Study
from vasim.study.resolving import resolve
from vasim.study.swept import combinations

_TERMS_SHOWN = (2, 10, 30)
_AGES_SHOWN = (65, 85)
_WITHOUT_A_CELL = {
    "age": "that of [policyholder]",
    "term": "the product's",
    "fee": "the product's",
    "premium": "what its other amounts imply",
    "benefit_base": "what the product guarantees on the premium",
    "death_benefit": "what the product's rules give",
}
_Items = Iterator[tuple[str, str]]


class Finding(NamedTuple):
    section: str
    item: str
    text: str


@dataclass(frozen=True)
class Check:
    """What was understood: `findings`, each with a `section`, an `item` and its `text`. Print it to read them.

    `seconds` is a rough time for `run` on one core, or None if the study has no simulation.
    """

    findings: tuple[Finding, ...]
    seconds: float | None

    def __str__(self) -> str:
        lines = []
        for section in dict.fromkeys(finding.section for finding in self.findings):
            own = [finding for finding in self.findings if finding.section == section]
            width = max(len(finding.item) for finding in own)
            lines += ["", section, *(f"  {item:<{width}}  {text}" for _, item, text in own)]
        return "\n".join(lines[1:])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(str(self))}</pre>"


@public(StudyError, "Checking")
def check(study: StudyOrFile) -> Check:
    """Read a study and its files, and say what was understood. Nothing is priced, simulated or written.

    A study that `price` or `run` would refuse before starting is refused here with the same error.
    """
    with each_once() as warnings:
        study = loaded(study)
        cases = resolve(study, to_price=False) if isinstance(study, Study) else []
        why_not_run = "none, so the study can be priced but not run" if study.simulation is None else None
        workload = None if why_not_run else workload_of(study)
        sections = {"Study": [*_of_study(study), *_engines(cases)]}
        # A sweep may name several files.
        for number, values in enumerate(combinations(study)):
            point = study.override(values)
            for key, table in describing.tables_within(point):
                if isinstance(table, Book) and isinstance(point, Study):
                    sections.setdefault(f"{key}: {table.origin}", [*_of_book(point, table, cases[number])])
                elif isinstance(table, Scenarios):
                    for name, (file, found) in table.read_all().items():
                        title = f"{key}.{name}".removesuffix(".file")
                        sections.setdefault(f"{title}: {file.path}", [*_of_scenarios(file, found, name == "rate")])
                elif isinstance(table, History):
                    sections.setdefault(f"{key}: {table.file.path}", [*_of_history(table)])
                elif isinstance(table, Curve):
                    sections.setdefault(f"{key}: {table.file.path}" if table.file else key, [*_of_curve(table)])
                elif isinstance(table, Mortality | Improvement) and table.is_a_table:
                    sections.setdefault(f"{key}: {table.origin}", [*_of_rates(table)])
        sections["Defaults taken"] = [*_defaults(study)]
        seconds = None
        sections["Run"] = [("simulation", why_not_run or "")]
        if workload:
            seconds = rough_seconds(workload)
            sections["Run"] = [
                ("paths", f"{workload.layout.paths:,}"),
                ("cube", f"{workload.layout.size / 1e6:,.1f} MB before compression"),
                ("time", f"roughly {in_words(seconds)} on one core; vasim run --dry-run measures it on this machine"),
            ]
            if isinstance(workload, GuaranteeWorkload) and workload.cases[0].reserve:
                sections["Run"].append(("reserve", "the cube has each scenario's deficiencies by year"))
            if "loss_by_cause" in workload.layout.variables:
                is_nested = "fitted" not in workload.layout.variables
                sections["Run"].append(("hedge ratios", "by nested simulation" if is_nested else "by regression"))
        sections["Warnings"] = [(str(number), warning) for number, warning in enumerate(warnings, 1)]
    return Check(tuple(Finding(name, *item) for name, items in sections.items() for item in items), seconds)


def _of_study(study: Any) -> _Items:
    if study.name:
        yield "name", study.name
    yield "contract", study.contract.type
    yield "market", study.market.model
    if study.market.index_names:
        yield "indices", ", ".join(study.market.index_names)
    for key in ("behaviours", "hedges", "strategies"):
        if named := getattr(study, key, None):
            yield key, ", ".join(named)
    for key, values in study.sweep.items():
        yield f"sweep of {key}", ", ".join(map(describing.label, values))


def _engines(cases: Sequence[Case]) -> _Items:
    """Which engine would value each behaviour."""
    names: dict[str, dict[str, None]] = {}
    for case in cases:
        if not case.assumptions.market.has_prices:
            continue
        if case.annuity_book:
            names.setdefault(MONTE_CARLO.name, {}).update(dict.fromkeys(case.portfolio.behaviours))
            continue
        for cohort in case.portfolio.cohorts():
            for behaviour, share in zip(case.portfolio.behaviours, cohort.shares, strict=True):
                if share:
                    names.setdefault(engine_for(cohort.problem).name, {})[behaviour] = None
    for engine, behaviours in names.items():
        yield f"valued by {engine}", ", ".join(behaviours)


def _defaults(study: Spec) -> _Items:
    """The keys that were left out and have a value; a switch that is simply off is not listed."""
    for key, table in describing.tables_within(study):
        left_out = {name: value for name, value in table if name not in table.model_fields_set}
        plain = {
            name: value for name, value in left_out.items() if isinstance(value, int | float | str) and value != ""
        }
        if not isinstance(table, Mortality | Improvement) and plain:
            yield key or "study", describing.describe(plain)


def _of_book(study: Study, book: Book, case: Case) -> _Items:
    annuities = case.annuity_book
    yield from describe_book(tables_of(study, case.assumptions) if annuities else [book.read()])
    if annuities:
        yield from annuities.notes.items()
        return
    portfolio = case.portfolio
    for name, taken in _WITHOUT_A_CELL.items():
        if rows := portfolio.defaults.get(name):
            yield f"default {name}", f"{rows:,} of {portfolio.points.rows:,} rows have none, and take {taken}"
    yield "standard policies", f"{len(portfolio.standards):,}; on a grid each needs its own, for each behaviour"


def _of_scenarios(file: File, found: ScenarioSet, are_discounts: bool) -> _Items:
    count, dates = found.levels.shape
    years = (dates - 1) / found.per_year
    yield "shape", f"{count:,} scenarios of {dates - 1:,} periods, {found.per_year} a year: {years:g} years"
    yield "read as", found.read_as
    warn_of(file.path, found.warnings)
    if not are_discounts:
        yield from _of_levels(found.levels, found.per_year)
        return
    rates = -np.diff(np.log(found.levels)) * found.per_year
    yield "mean rate", f"{rates[:, 0].mean():.2%} in the first period and {rates[:, -1].mean():.2%} in the last"
    yield "lowest and highest rate", span(rates, ".2%")


def _of_history(history: History) -> _Items:
    prices = history.prices()
    yield "dates", f"{prices.dates.size:,} from {prices.dates[0]} to {prices.dates[-1]}, {prices.per_year:.1f} a year"
    yield "read as", prices.read_as
    warn_of(history.file.path, prices.warnings)
    yield from _of_levels(prices.levels[None], prices.per_year)


def _of_curve(curve: Curve) -> _Items:
    given = curve.rates()
    discounting = curve.discounting()
    yield "read as", given.read_as or f"{given.kind} rates"
    if curve.file:
        warn_of(curve.file.path, given.warnings)
    yield "terms", f"{len(given.terms)}, from {given.terms[0]:.3g} to {given.terms[-1]:g} years"
    yield "zero rates", ", ".join(f"{discounting.forward(0, term):.3%} for {term} years" for term in _TERMS_SHOWN)
    yield "forward rates", f"{span(np.array(discounting.forwards), '.3%')}; in the end {discounting.forwards[-1]:.3%}"


def _of_levels(levels: Floats, per_year: float) -> _Items:
    factors = levels[:, 1:] / levels[:, :-1]
    yield "mean return", f"{factors.mean() ** per_year - 1:.2%} a year"
    yield "volatility", f"{np.log(factors).std() * np.sqrt(per_year):.2%} a year"
    yield "worst and best period", f"{factors.min() - 1:+.1%} and {factors.max() - 1:+.1%}"


def _of_rates(rates: Mortality | Improvement) -> _Items:
    table = rates.read()
    warn_of(rates.origin, table.warnings)
    by_age = table.by_year[max(table.by_year)] if table.by_year else table.ultimate
    yield "table", table.name
    yield "ages", f"{min(by_age)} to {max(by_age)}"
    if table.select:
        yield "select period", f"{1 + max(year for _, year in table.select)} years"
    if table.by_year:
        yield "calendar years", f"{min(table.by_year)} to {max(table.by_year)}"
    shown = [age for age in _AGES_SHOWN if age in by_age] or [max(by_age)]
    title = "rate of death" if isinstance(rates, Mortality) else "yearly improvement, in the end"
    yield title, ", ".join(f"{by_age[age] / rates.per:.3%} at age {age}" for age in shown)
