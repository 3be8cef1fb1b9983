"""The two shapes of work that fill the blocks of a cube. They say nothing of where it runs, or in how many tasks."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from typing import Any, Generic, NamedTuple, Protocol, TypeAlias, TypeVar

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


class Shelf(Protocol):
    """Keeps the unfinished sum of each block from one attempt at a run to the next."""

    def get(self, block: int) -> Any:
        """None if there is none."""

    def put(self, block: int, value: Any) -> None: ...

    def remove(self, block: int) -> None: ...


class Order(NamedTuple):
    """Some blocks of a job."""

    job: Job
    blocks: Sequence[range]
    """Their numbers, in runs."""
    paths_of: Callable[[int], range]
    deliver: Callable[[int, Any], Any]
    """What a worker does with the number of a block and its values."""
    shelf: Shelf | None = None
    keep: Callable[[range, Any], None] | None = None
    """If what `deliver` returns is to stay on the workers, this is given each task's blocks and its `Kept`."""


def itself(value: Any) -> Any:
    return value


def _all_shares(add: Callable[[Any, Any], Any], finish: Callable[..., Any], plan: Any, paths: range) -> Any:
    context, shares = plan
    return finish(context, sum_in_pairs((share(context, paths) for share in shares), add), paths)


class SumInPairs(Generic[_Sum]):
    """Parts are added in an order that depends on their number alone, and no more sums are held than its logarithm."""

    def __init__(self, add: Callable[[_Sum, _Sum], _Sum], count: int = 0, sums: Iterable[_Sum] = ()) -> None:
        """It can go on from the `count` and the `sums` of an earlier one."""
        self._add = add
        self.count = count
        self.sums = list(sums)

    def include(self, part: _Sum) -> None:
        self.sums.append(part)
        self.count += 1
        pairs = self.count
        while pairs % 2 == 0:
            self.sums[-2:] = [self._add(*self.sums[-2:])]
            pairs //= 2

    def total(self) -> _Sum:
        return reduce(self._add, self.sums)


def sum_in_pairs(parts: Iterable[_Sum], add: Callable[[_Sum, _Sum], _Sum]) -> _Sum:
    so_far = SumInPairs(add)
    for part in parts:
        so_far.include(part)
    return so_far.total()
