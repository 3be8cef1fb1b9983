"""The layout of a cube: every stored variable with its dimensions and meaning."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vasim.core.version import versions
from vasim.study.describing import label

FORMAT_VERSION = 1

PARTS = {"claims": 1, "fees": -1, "surrender_charges": -1, "hedge_gains": -1, "trading_costs": 1}
"""The sign with which each enters the loss."""


class Variable(NamedTuple):
    meaning: str
    dimensions: tuple[str, ...] = ("behaviour", "hedge", "path")
    """After those of the sweep. The last runs over paths."""


_LOSSES = {
    "loss": Variable("net loss of the insurer: claims - fees - surrender_charges - hedge_gains + trading_costs"),
    "claims": Variable("what the insurer pays under the guarantee"),
    "fees": Variable("rider fees received, without the management fee"),
    "surrender_charges": Variable("surrender charges received"),
    "hedge_gains": Variable("gains on the hedge, after financing"),
    "trading_costs": Variable("costs of trading the hedge"),
}
_INCOMES = {
    "income": Variable("what a living retiree is paid by the two annuities", ("strategy", "age", "path")),
    "consumption": Variable("what the retiree consumes", ("strategy", "age", "path")),
    "adjustment": Variable("the factor on the pool's payments of the year before", ("age", "path")),
    "members": Variable("the pool's living members", ("age", "path")),
}
_OVER_TIME = ("time", "recorded_path")
_OF_THE_CHECK = ("hedge", "checked_figure", "checked_path")

VARIABLES = {
    **_LOSSES,
    **{
        f"group_{name}": Variable(
            f"{variable.meaning}, for a group hedged alone", ("behaviour", "hedge", "group", "path")
        )
        for name, variable in _LOSSES.items()
    },
    "base_fees": Variable("an annuity's base fees, which are the insurer's but no part of the loss"),
    "in_force_at_horizon": Variable("the share of policies neither left nor dead when the projection ends"),
    "loss_by_cause": Variable("the loss, split into its causes", ("behaviour", "hedge", "cause", "path")),
    "loss_by_period": Variable(
        "likewise for each period, up to the time that labels it",
        ("behaviour", "hedge", "cause", "period", "attributed_path"),
    ),
    "checked_time": Variable("when the regression was checked on this path", ("checked_path",)),
    "fitted": Variable("the regression's figure then, for the policies in force", _OF_THE_CHECK),
    "nested": Variable("that of nested simulation", _OF_THE_CHECK),
    "nested_se": Variable("its standard error", _OF_THE_CHECK),
    "scenario_reserve": Variable("starting assets plus the greatest deficiency, and at least the cash surrender value"),
    "deficiency": Variable(
        "present value of the accumulated deficiency at the year's end: minus the assets, the accounts included",
        ("behaviour", "hedge", "year", "path"),
    ),
    "adjusted_scenario_reserve": Variable("the scenario reserve without any hedge", ("behaviour", "path")),
    "adjusted_deficiency": Variable("the deficiency without any hedge", ("behaviour", "year", "path")),
    "index": Variable("the index, from 1", _OVER_TIME),
    "account": Variable("the account of a policy in force", ("behaviour", *_OVER_TIME)),
    "in_force": Variable("the share of policies neither lapsed nor dead", ("behaviour", *_OVER_TIME)),
    "liability": Variable("the net liability for the policies in force", ("behaviour", *_OVER_TIME)),
    "position": Variable("money held in the index", ("behaviour", "hedge", *_OVER_TIME)),
    "running_loss": Variable(
        "the loss so far plus the liability, valued as the loss is", ("behaviour", "hedge", *_OVER_TIME)
    ),
    **_INCOMES,
}
LOSSES = tuple(_LOSSES)
INCOMES = tuple(_INCOMES)
RESERVES = ("scenario_reserve", "deficiency", "adjusted_scenario_reserve", "adjusted_deficiency")
_MOST_DASK_CHUNKS = 4096


class Layout(NamedTuple):
    """The shape of a cube. A chunk holds one variable for one block of paths, at one point of the sweep."""

    sweep: Mapping[str, Sequence[Any]]
    labels: Mapping[str, Sequence[Any]]
    variables: Sequence[str]
    paths: int
    recorded_paths: int
    block: int
    issue_dates: NDArray[np.datetime64] | None = None
    first_paths: Mapping[str, int] = {}
    """For each dimension that has only the first few paths, all in the first block: at most how many."""

    @property
    def points(self) -> tuple[int, ...]:
        return tuple(map(len, self.sweep.values()))

    @property
    def blocks(self) -> int:
        return -(-self.paths // self.block)

    def paths_of(self, block: int) -> range:
        return range(block * self.block, min((block + 1) * self.block, self.paths))

    def shape(self, name: str) -> tuple[int, ...]:
        """At one point of the sweep."""
        *inner, last = VARIABLES[name].dimensions
        paths = (
            self.recorded_paths if last == "recorded_path" else min(self.paths, self.first_paths.get(last, self.paths))
        )
        return *(len(self.labels[dimension]) for dimension in inner), paths

    def chunk(self, name: str) -> tuple[int, ...]:
        return *self.shape(name)[:-1], self.first_paths.get(VARIABLES[name].dimensions[-1], self.block)

    @property
    def size(self) -> int:
        """Bytes, before compression."""
        return 8 * math.prod(self.points) * sum(math.prod(self.shape(name)) for name in self.variables)


def paths_read_together(blocks: int, block: int) -> int:
    """A block; but of a vast cube several at a time, so that dask's bookkeeping stays within a bound."""
    return math.ceil(blocks / _MOST_DASK_CHUNKS) * block


def stamped(attributes: Mapping[str, Any], layout: Layout) -> dict[str, Any]:
    """A study's attributes with those that every cube has."""
    return {"vasim_format": FORMAT_VERSION, **attributes, "versions": versions(), "block": layout.block}


def index(values: Sequence[Any]) -> "pd.Index[Any]":
    """`coordinate` for a dataset in memory; xarray is slow to make this itself."""
    labels = coordinate(values)
    return pd.Index(labels, dtype=labels.dtype)


def coordinate(values: Sequence[Any]) -> np.ndarray[Any, Any]:
    """The labels of a dimension: numbers or truth values where all are, and otherwise text."""
    if all(isinstance(value, int | float) for value in values):
        return np.array(values)
    return np.array([label(value) for value in values], dtype=object)


def stored_names(sweep: Iterable[str]) -> list[str]:
    """Of a sweep's dimensions, each of which is a folder too. What Windows forbids in a name is written as in a URL.

    So are the capitals of two keys that differ in nothing else, since to Windows and macOS they would be one folder.
    """
    keys = list(sweep)
    lower_case = [key.lower() for key in keys]

    def stored(key: str) -> str:
        forbidden = r'[<>:"/\\|?*\x00-\x1f]|[ .]$' + ("|[A-Z]" if lower_case.count(key.lower()) > 1 else "")
        return re.sub(forbidden, lambda found: f"%{ord(found[0]):02X}", key)

    return list(map(stored, keys))
