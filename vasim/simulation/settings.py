"""The tables `[simulation]` and `[record]` of a study."""

from typing import Annotated, Any, Literal, TypeAlias, get_args

from pydantic import Field, field_validator

from vasim.core.sampling import BATCH, Batch, Sampling
from vasim.core.spec import Frequency, Integer, Number, Spec

Paths = Annotated[Integer, Field(ge=2, le=10**10)]


class Simulation(Spec):
    """How many paths, how finely stepped, and whether losses are valued at the start or at maturity.

    `paths` may be left out for a market read from a file. `sampling` may be "antithetic" pairs, or "sobol" points
    on a Brownian bridge. `horizon` cuts an annuity short after so many years, in its prices too.
    """

    paths: Paths | None = None
    steps_per_year: Frequency
    seed: Annotated[Integer, Field(ge=0)] = 0
    value_at: Literal["start", "end"] = "start"
    sampling: Sampling = "random"
    horizon: Annotated[Number, Field(gt=0, le=130)] | None = None

    def batch(self, number: int, steps: int) -> Batch:
        return Batch(self.seed, number, BATCH, self.sampling, steps)


Quantity: TypeAlias = Literal["index", "account", "in_force", "liability", "position", "running_loss"]


class Record(Spec):
    """The `quantities` to store `per_year` times a year, along the first `paths` paths or "all"."""

    quantities: Annotated[tuple[Quantity, ...], Field(min_length=1)] = get_args(Quantity)
    per_year: Frequency = 1
    paths: int | Literal["all"] = 1000

    @field_validator("paths", mode="before")
    @classmethod
    def _count_or_all(cls, paths: Any) -> Any:
        if paths != "all" and not (type(paths) is int and paths >= 2):
            raise ValueError(f'must be a whole number from 2 up, or "all", not {paths!r}')
        return paths

    @property
    def needs_liability(self) -> bool:
        return not {"liability", "running_loss"}.isdisjoint(self.quantities)

    def count(self, paths: int) -> int:
        return paths if self.paths == "all" else min(self.paths, paths)
