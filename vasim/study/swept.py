"""What every kind of study has: a name, a sweep, and dotted keys."""

import itertools
import json
import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from html import escape
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from vasim.core.errors import StudyError
from vasim.core.messages import explain
from vasim.core.spec import FrozenDict, Spec, refuse
from vasim.study import describing, keys

_MOST_POINTS = 10_000


class Swept(Spec):
    """The study is run at every combination of the values in `sweep`, on the same random numbers.

    Its `name` heads every table and report.
    """

    public_methods: ClassVar[tuple[str, ...]] = ("override",)

    name: Annotated[str, Field(strict=True)] = ""
    sweep: Annotated[Mapping[str, tuple[Any, ...]], BeforeValidator(keys.read_sweep), AfterValidator(FrozenDict)] = (
        Field(default_factory=FrozenDict)
    )

    @abstractmethod
    def _cube_shape(self) -> dict[str, object]:
        """What no sweep may change, by name."""

    @model_validator(mode="after")
    def _every_point_is_valid(self) -> Self:
        if (count := math.prod(map(len, self.sweep.values()))) > _MOST_POINTS:
            refuse("sweep", f"has {count:,} combinations; the limit is {_MOST_POINTS:,}")
        for values in combinations(self) if self.sweep else ():
            try:
                point = self.override(values)
            except StudyError as error:
                refuse("sweep", f"at {describing.describe(values)}: {error}")
            for what, shape in point._cube_shape().items():
                if shape != self._cube_shape()[what]:
                    refuse("sweep", f"cannot change {what}")
        return self

    def override(self, values: Mapping[str, Any]) -> Self:
        """A copy with dotted keys set, as `--set` does. Setting a swept key takes it out of the sweep.

        For example, `study.override({"market.volatility": 0.2, "simulation.paths": 10_000})`.
        """
        if not isinstance(values, Mapping) or not all(isinstance(key, str) for key in values):
            raise StudyError('override takes a dictionary of dotted keys, such as {"market.volatility": 0.2}')
        return self._from_table(keys.assign(dict(self), values))

    @classmethod
    def _from_table(cls, table: Mapping[str, Any]) -> Self:
        """The study that `table` describes, or a `StudyError` that names each key at fault."""
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            raise StudyError(explain(error)) from None

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align: left">{1}</{0}>'.format
        stated = describing.assumptions(describing.jsonable(self))
        rows = "".join(f"<tr>{cell('th', escape(key))}{cell('td', escape(value))}</tr>" for key, value in stated)
        return f"<table><caption><b>{escape(self.name or 'Study')}</b></caption>{rows}</table>"


def combinations(study: Swept) -> Iterator[dict[str, Any]]:
    """The values of the swept keys at each point of the sweep, with the last key varying fastest."""
    for values in itertools.product(*study.sweep.values()):
        yield dict(zip(study.sweep, values, strict=True))


def as_json(study: Swept) -> str:
    """The study with every default filled in, as strict JSON."""
    return json.dumps(describing.jsonable(study), allow_nan=False)
