"""The job of a run that has a reserve: that of the losses, with the reserve's projection beside it."""

import operator
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.reserving.hedge_income import HEDGE_INCOME
from vasim.simulation.case import Case
from vasim.simulation.jobs import Job, Planned, Summed
from vasim.simulation.reserves import ReserveRun


class _Both(NamedTuple):
    """A context, a plan or a sum of each side."""

    losses: Any
    reserve: Any


def with_reserve(losses: Job | None, case: Case, reserve: ReserveRun) -> Job:
    """A block must be one batch. Without the job of the `losses`, only the reserve's variables are found."""
    if losses is None:
        losses = Summed(None, list, 0, _nothing, _nothing) if case.is_a_book else Planned(None, [], _nothing, _nothing)
    both = _Both(losses.context, reserve)
    if isinstance(losses, Planned):
        parts = [partial(_solve, part) for part in losses.parts]
        return Planned(both, parts, partial(_assemble, losses.assemble), partial(_compute, losses.compute))

    def shares() -> Iterator[Callable[[_Both, range], _Both]]:
        yield from (partial(_share_of_losses, share) for share in losses.shares())
        yield from (partial(_share_of_reserve, share) for _, share in reserve.shares(case))

    count = losses.share_count + reserve.count_shares(case)
    return Summed(both, shares, count, partial(_add, losses.add), partial(_finish, losses.finish))


def _nothing(*_: Any) -> dict[str, Floats]:
    return {}


def _with_deficiencies(values: dict[str, Floats], reserve: ReserveRun, outgo: Floats) -> dict[str, Floats]:
    hedge_income = values.pop(HEDGE_INCOME, None)
    return values | reserve.stored(outgo, hedge_income)


def _solve(part: Callable[[Any], Any], context: _Both) -> Any:
    return part(context.losses)


def _assemble(assemble: Callable[..., Any], context: _Both, *parts: Any) -> _Both:
    return context._replace(losses=assemble(context.losses, *parts))


def _compute(compute: Callable[[Any, range], dict[str, Floats]], plan: _Both, paths: range) -> dict[str, Floats]:
    only_row = np.array([0])
    return _with_deficiencies(compute(plan.losses, paths), plan.reserve, plan.reserve.add_up(only_row, paths))


def _share_of_losses(share: Callable[[Any, range], Any], context: _Both, paths: range) -> _Both:
    return _Both(share(context.losses, paths), None)


def _share_of_reserve(share: Any, context: _Both, paths: range) -> _Both:
    return _Both(None, context.reserve.add_up(share, paths))


def _add(add_losses: Any, one: _Both, other: _Both) -> _Both:
    def total(add: Callable[[Any, Any], Any], first: Any, second: Any) -> Any:
        if first is None:
            return second
        return first if second is None else add(first, second)

    return _Both(total(add_losses, one.losses, other.losses), total(operator.add, one.reserve, other.reserve))


def _finish(finish: Callable[..., Any], context: _Both, sums: _Both, paths: range) -> dict[str, Floats]:
    return _with_deficiencies(finish(context.losses, sums.losses, paths), context.reserve, sums.reserve)
