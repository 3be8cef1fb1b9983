"""Markets whose paths are read, not drawn. They have no prices of their own: those come from `[pricing.market]`."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Self

import numpy as np

from vasim.core.arrays import Floats, Ints
from vasim.core.errors import StudyError
from vasim.core.sampling import BATCH, Batch
from vasim.inputs.cells import DecimalMark
from vasim.inputs.files import Choice, InputFile
from vasim.inputs.tables import Source
from vasim.markets.base import STEPS_AT_ONCE, Market, MarketPaths, Rate


class FileMarket(Market):
    """`rate` finances the hedge and discounts the losses."""

    file: InputFile
    rate: Rate
    decimal: DecimalMark | None = None
    sheet: Choice | None = None

    @property
    def source(self) -> Source:
        return Source(self.file, self.sheet, self.decimal)

    @abstractmethod
    def available(self, steps_per_year: int, steps: int) -> int:
        """How many paths of so many steps the file holds. Raises `StudyError` if it cannot give them."""

    @abstractmethod
    def levels(self, paths: Ints, steps_per_year: int, steps: int) -> Floats:
        """The index with shape (step + 1, path)."""

    def risk_neutral(self) -> Self:
        raise StudyError(f"a {self.model} market has no prices; give a model in [pricing.market]")

    def paths(self, batch: Batch, steps_per_year: int, steps: int) -> Iterator[MarketPaths]:
        """A batch that runs past the file's last path repeats it; the surplus is never stored."""
        numbers = np.minimum(batch.number * BATCH + np.arange(batch.size), self.available(steps_per_year, steps) - 1)
        levels = np.ascontiguousarray(self.levels(numbers, steps_per_year, steps))
        whole = MarketPaths(0, levels[1:] / levels[:-1], np.exp(-self.rate * np.arange(steps + 1) / steps_per_year))
        return (whole.part(first, min(first + STEPS_AT_ONCE, steps)) for first in range(0, steps, STEPS_AT_ONCE))
