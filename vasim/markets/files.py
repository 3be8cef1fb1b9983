"""Markets whose paths are read, not drawn."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from vasim.core.arrays import Floats, Ints
from vasim.core.sampling import BATCH, Batch
from vasim.inputs.cells import DecimalMark
from vasim.inputs.files import Choice
from vasim.markets.base import Market
from vasim.markets.paths import STEPS_AT_ONCE, MarketPaths


class FileMarket(Market):
    """Its `rate` finances the hedge and discounts the losses."""

    decimal: DecimalMark | None = None
    sheet: Choice | None = None

    @property
    def has_prices(self) -> bool:
        return False

    @abstractmethod
    def available(self, steps_per_year: int, steps: int) -> int:
        """How many paths of so many steps the file holds. Raises `StudyError` if it cannot give them."""

    @abstractmethod
    def levels(self, paths: Ints, steps_per_year: int, steps: int) -> list[Floats]:
        """Each index, with shape (step + 1, path)."""

    @abstractmethod
    def discounts(self, paths: Ints, steps_per_year: int, steps: int) -> Floats:
        """Shape (step + 1,) or (step + 1, path)."""

    def paths(self, batch: Batch, steps_per_year: int, steps: int) -> Iterator[MarketPaths]:
        numbers = numbers_in(batch, self.available(steps_per_year, steps))
        returns = [np.ascontiguousarray(each[1:] / each[:-1]) for each in self.levels(numbers, steps_per_year, steps)]
        discount = np.ascontiguousarray(self.discounts(numbers, steps_per_year, steps))
        whole = MarketPaths(0, returns[0], discount, indices=tuple(returns) if self.index_names else ())
        return whole.cut((), STEPS_AT_ONCE)


def numbers_in(batch: Batch, held: int) -> Ints:
    """Of its paths in a file. A batch that runs past the last repeats it; the surplus is never stored."""
    return np.minimum(batch.number * BATCH + np.arange(batch.size), held - 1)
