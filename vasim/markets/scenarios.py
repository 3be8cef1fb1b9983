"""A company's own scenarios of the index."""

from typing import Literal, Self

from pydantic import model_validator

from vasim.core.arrays import Floats, Ints
from vasim.core.errors import StudyError
from vasim.core.notices import warn_of
from vasim.core.spec import Frequency
from vasim.inputs.scenarios import Direction, ScenarioSet, Values, read_scenarios
from vasim.markets.files import FileMarket


class Scenarios(FileMarket):
    """Scenarios in a CSV, Excel or Parquet file or a zarr store, at `per_year` dates a year: by default 12.

    The layout is that of the American Academy of Actuaries (a scenario on each row, no header), wide (a header,
    and a scenario on each row or in each column) or long (columns for the scenario, the time and the value,
    which `column` names if there are several). `values` are "cumulative" levels, or each period's gross
    "factors", net "returns" or "log_returns". `scenarios_in` is "rows" or "columns". Those two may be left out
    where the file settles them.
    """

    model: Literal["scenarios"] = "scenarios"
    values: Values | None = None
    per_year: Frequency | None = None
    column: str | None = None
    scenarios_in: Direction | None = None

    @model_validator(mode="after")
    def _is_readable(self) -> Self:
        warn_of(self.file.path, self.read().warnings)
        return self

    def read(self) -> ScenarioSet:
        return read_scenarios(self.source, self.column, self.values, self.per_year, self.scenarios_in)

    def available(self, steps_per_year: int, steps: int) -> int:
        found = self.read()
        count, dates = found.levels.shape
        if found.per_year % steps_per_year:
            raise StudyError(
                f"the scenarios have {found.per_year} dates a year, so steps_per_year must divide {found.per_year}"
            )
        if steps * (found.per_year // steps_per_year) >= dates:
            raise StudyError(
                f"the scenarios run for {(dates - 1) / found.per_year:g} years, but the study for "
                f"{steps / steps_per_year:g}; they were read as {count:,} scenarios ({found.read_as})"
            )
        return count

    def levels(self, paths: Ints, steps_per_year: int, steps: int) -> Floats:
        found = self.read()
        return found.levels[paths, :: found.per_year // steps_per_year][:, : steps + 1].T
