"""The two shapes of work that fill the blocks of a cube. They say nothing of where it runs, or in how many tasks."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple, TypeAlias, TypeVar

_Sum = TypeVar("_Sum")


class Planned(NamedTuple):
    """Every block is `compute(plan, paths)`, and the one plan is `assemble(context, *(part(context), ...))`.

    Parts and plan are tasks too, not scattered data, so that dask recomputes them if their worker dies.
    """

    context: Any
    parts: Sequence[Callable[[Any], Any]]
    assemble: Callable[..., Any]
    compute: Callable[[Any, range], Any]


class Summed(NamedTuple):
    """Every block is `finish(context, total, paths)`, where the total adds up each `share(context, paths)`."""

    context: Any
    shares: Callable[[], Iterable[Callable[[Any, range], Any]]]
    """Makes them one at a time, since together they may hold a whole book."""
    share_count: int
    add: Callable[[Any, Any], Any]
    finish: Callable[[Any, Any, range], Any]

    def whole(self) -> Planned:
        """The same, bit for bit, with all of a block's shares in one task."""
        return Planned((self.context, list(self.shares())), [], itself, partial(_all_shares, self.add, self.finish))


Job: TypeAlias = Planned | Summed


class Order(NamedTuple):
    """Some blocks of a job."""

    job: Job
    blocks: Sequence[range]
    """Their numbers, in runs."""
    paths_of: Callable[[int], range]
    deliver: Callable[[int, Any], Any]
    """What a worker does with the number of a block and its values."""


def itself(value: Any) -> Any:
    return value


def _all_shares(add: Callable[[Any, Any], Any], finish: Callable[..., Any], plan: Any, paths: range) -> Any:
    context, shares = plan
    return finish(context, sum_in_pairs((share(context, paths) for share in shares), add), paths)


def sum_in_pairs(parts: Iterable[_Sum], add: Callable[[_Sum, _Sum], _Sum]) -> _Sum:
    """In an order that depends on their number alone, while holding no more sums than its logarithm."""
    sums: list[_Sum] = []
    for count, part in enumerate(parts, 1):
        sums.append(part)
        while count % 2 == 0:
            sums[-2:] = [add(*sums[-2:])]
            count //= 2
    return reduce(add, sums)
