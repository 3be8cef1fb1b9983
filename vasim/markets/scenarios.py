"""A company's own scenarios of its indices, and perhaps of interest rates."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, PlainValidator, SerializeAsAny, model_validator

from vasim.core.arrays import Floats, Ints
from vasim.core.errors import StudyError, naming
from vasim.core.notices import warn_of
from vasim.core.spec import Flag, Frequency, FrozenDict, Spec, refuse
from vasim.inputs.cells import DecimalMark
from vasim.inputs.files import Choice, File, InputFile
from vasim.inputs.rate_scenarios import holds_scenarios, read_discounts, read_yield_curves
from vasim.inputs.scenarios import Direction, ScenarioSet, Values, read_scenarios, series_in
from vasim.inputs.tables import Source, column_name
from vasim.markets.base import Market
from vasim.markets.bonds import bonds_from_par_yields
from vasim.markets.curves import Curve, discounting_of, number_or_curve
from vasim.markets.files import FileMarket, numbers_in
from vasim.markets.paths import MarketDate

_MOST_STANDARD_ERRORS = 5
_LEAST_DRIFT_SAID = 1e-3
"""A year. A set whose means are matched exactly may still miss by its rounding, with a standard error near 0."""


class RateScenarios(Spec):
    """Interest rates by scenario, from a `file` in any layout that an index can have.

    It holds discount factors in a column "discount", or else bond-equivalent yields, of which the shortest term is
    used unless `column` names another. They are decimals, unless `percent`.
    """

    file: InputFile
    column: str | None = None
    percent: Flag | None = None
    sheet: Choice | None = None
    decimal: DecimalMark | None = None

    @property
    def source(self) -> Source:
        return Source(self.file, self.sheet, self.decimal)


def _any_rate(rate: Any) -> float | Curve | RateScenarios:
    """What a file holds says which it is."""
    if isinstance(rate, RateScenarios):
        return rate
    if isinstance(rate, Mapping) and "file" in rate:
        stated = {key: value for key, value in rate.items() if value is not None}
        shared = RateScenarios.model_validate({key: stated[key] for key in RateScenarios.model_fields if key in stated})
        if "date" not in stated and holds_scenarios(shared.source):
            return RateScenarios.model_validate(stated)
        return Curve.model_validate({**stated, "file": shared.file})
    return number_or_curve(rate)


class Scenarios(FileMarket):
    """Scenarios in a CSV, Excel or Parquet `file` or a zarr store, at `per_year` dates a year: by default 12.

    The layout is that of the American Academy of Actuaries (a scenario on each row, no header), wide (a header,
    and a scenario on each row or in each column) or long (columns for the scenario, the time and the value,
    which `column` names if there are several). `values` are "cumulative" levels, or each period's gross
    "factors", net "returns" or "log_returns". `scenarios_in` is "rows" or "columns". Those two may be left out
    where the file settles them.

    `files` names a file for each of several indices, with the scenarios in the same order. Where a file has a column
    with an index's name, that is the one read. `rate` is a number, a `Curve`, or `{ file = ... }` with scenarios of
    rates. With `risk_neutral` the set gives prices too, as means over its paths.
    """

    model: Literal["scenarios"] = "scenarios"
    file: InputFile | None = None
    files: Annotated[Mapping[str, InputFile], Field(min_length=1), AfterValidator(FrozenDict)] | None = None
    rate: Annotated[SerializeAsAny[float | Curve | RateScenarios], PlainValidator(_any_rate)]
    risk_neutral: Flag | None = None
    values: Values | None = None
    per_year: Frequency | None = None
    column: str | None = None
    scenarios_in: Direction | None = None

    @model_validator(mode="after")
    def _is_readable(self) -> Self:
        if self.file is None and self.files is None:
            refuse("file", "is required, or files for several indices")
        if self.file and self.files:
            refuse("files", "cannot go with file; give one or the other")
        read = self.read_all()
        for file, found in read.values():
            warn_of(file.path, found.warnings)
        (first_file, first), *others = read.values()
        for key, (file, found) in zip(list(read)[1:], others, strict=True):
            if fault := _difference(found, first, may_run_on=key == "rate"):
                refuse(key, f"files of different lengths: {file.path.name} has {fault} {first_file.path.name}")
        if self.risk_neutral:
            self._doubt_what_drifts()
        return self

    def _read_index(self, name: str | None, file: File) -> ScenarioSet:
        source = Source(file, self.sheet, self.decimal)
        column = self.column
        if name is not None and column is None:
            with naming(file.path):
                column = next((own for own in series_in(source) if column_name(own) == column_name(name)), None)
        return read_scenarios(source, column, self.values, self.per_year, self.scenarios_in)

    def _indices(self) -> list[ScenarioSet]:
        if self.file is not None:
            return [self._read_index(None, self.file)]
        return [self._read_index(name, file) for name, file in (self.files or {}).items()]

    def _read_rates(self, rate: RateScenarios) -> ScenarioSet:
        return read_discounts(rate.source, rate.column, rate.percent, self.per_year, self.scenarios_in)

    def read_all(self) -> dict[str, tuple[File, ScenarioSet]]:
        """By its key in the study, each file and what it holds. The levels of rates are discount factors."""
        files = (
            {"file": self.file} if self.file else {f"files.{name}": file for name, file in (self.files or {}).items()}
        )
        found = {key: (file, each) for (key, file), each in zip(files.items(), self._indices(), strict=True)}
        if isinstance(self.rate, RateScenarios):
            found["rate"] = self.rate.file, self._read_rates(self.rate)
        return found

    def _doubt_what_drifts(self) -> None:
        """A real-world set that is called risk-neutral would give wrong prices without any other sign."""
        first = self._indices()[0]
        count, dates = first.levels.shape
        discounts = self.discounts(np.arange(count), first.per_year, dates - 1).reshape(dates, -1)
        for key, (file, found) in self.read_all().items():
            if key == "rate":
                continue
            # The mean of the single periods' excess returns is far better known than that of their product.
            discounted = found.levels.T * discounts
            excess = (discounted[1:] / discounted[:-1] - 1).mean(axis=0) * first.per_year
            allowed = _MOST_STANDARD_ERRORS * excess.std(ddof=1) / np.sqrt(count) + _LEAST_DRIFT_SAID
            if abs(excess.mean()) > allowed:
                doubt = f"is called risk_neutral, but its index earns {excess.mean():+.2%} a year beyond the rate"
                warn_of(file.path, [f"{doubt}, so prices from it are not market-consistent"])

    @property
    def index_names(self) -> tuple[str, ...]:
        return tuple(self.files or ())

    @property
    def has_prices(self) -> bool:
        return bool(self.risk_neutral)

    def for_pricing(self) -> Market:
        return self if self.risk_neutral else super().for_pricing()

    @property
    def dates_per_year(self) -> int:
        return self._indices()[0].per_year

    def available(self, steps_per_year: int, steps: int) -> int:
        found = self._indices()[0]
        count, dates = found.levels.shape
        if found.per_year % steps_per_year:
            raise StudyError(
                f"the scenarios have {found.per_year} dates a year, so steps_per_year must divide {found.per_year}"
            )
        if steps * (found.per_year // steps_per_year) >= dates:
            raise StudyError(
                f"the scenarios run for {(dates - 1) / found.per_year:g} years, but the study for "
                f"{steps / steps_per_year:g}; they were read as {count:,} scenarios ({found.read_as}). "
                "An annuity can be cut short with simulation.horizon"
            )
        return count

    def levels(self, paths: Ints, steps_per_year: int, steps: int) -> list[Floats]:
        return [_on_steps(found, paths, steps_per_year, steps) for found in self._indices()]

    def discounts(self, paths: Ints, steps_per_year: int, steps: int) -> Floats:
        if isinstance(self.rate, RateScenarios):
            return _on_steps(self._read_rates(self.rate), paths, steps_per_year, steps)
        return discounting_of(self.rate).discount(np.arange(steps + 1) / steps_per_year)

    def _yields(self, rate: RateScenarios) -> dict[float, Floats]:
        return read_yield_curves(rate.source, rate.percent, self.per_year, self.scenarios_in)

    def check_has_bonds(self) -> None:
        if isinstance(self.rate, RateScenarios):
            self._yields(self.rate)

    def bonds(self, date: MarketDate, years: int) -> Floats:
        if not isinstance(self.rate, RateScenarios):
            return super().bonds(date, years)
        assert date.batch is not None
        by_term = self._yields(self.rate)
        count, dates = next(iter(by_term.values())).shape
        column = min(round(date.time * self.dates_per_year), dates - 1)  # A file may give only the periods' starts.
        scenarios = numbers_in(date.batch, count)
        return bonds_from_par_yields(
            list(by_term), np.array([each[scenarios, column] for each in by_term.values()]), years
        )


def _on_steps(found: ScenarioSet, paths: Ints, steps_per_year: int, steps: int) -> Floats:
    return found.levels[paths, :: found.per_year // steps_per_year][:, : steps + 1].T


def _difference(found: ScenarioSet, first: ScenarioSet, may_run_on: bool) -> str | None:
    """In words that the name of the first file can follow."""
    count, dates = found.levels.shape
    first_count, first_dates = first.levels.shape
    if count != first_count:
        return f"{count:,} scenarios, against {first_count:,} in"
    if found.per_year != first.per_year:
        return f"{found.per_year} dates a year, against {first.per_year} in"
    if dates < first_dates or (dates > first_dates and not may_run_on):
        return f"{dates - 1:,} periods, against {first_dates - 1:,} in"
    return None
