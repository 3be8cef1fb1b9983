"""What a run consists of, for each kind of study: the shape of its cube and the tasks that fill it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.notices import warn
from vasim.core.sampling import BATCH, CLUSTER
from vasim.markets.files import FileMarket
from vasim.markets.history import History
from vasim.results.schema import INCOMES, LOSSES, Layout
from vasim.simulation import book, plan, retirement, runner
from vasim.simulation.block import block_size, simulate_block
from vasim.simulation.runner import Cluster, Job
from vasim.study.model import Study
from vasim.study.points import Point, points
from vasim.study.pool import PoolStudy
from vasim.study.stored import attributes_of
from vasim.study.swept import combinations

Write: TypeAlias = Callable[[int, Callable[[Any], dict[str, Floats]]], Callable[[Any], Any]]
"""Given a block and how to compute it from a plan, the task that does so and stores or returns it."""

_LIMITS = {"blocks": 1e6, "bytes in the cube": 2e13, "bytes in a block": 4e9, "steps of paths and cells": 1e15}


class Work(ABC):
    """Making one checks that the study can be run."""

    layout: Layout
    attributes: dict[str, Any]

    def solve_fees(self, stored: xr.Dataset | None, cluster: Cluster) -> dict[str, Floats]:
        """Fix the fair fees, from the cube that is resumed if it has them, and give the coordinates that hold them."""
        return {}

    @abstractmethod
    def jobs(self, point: int, blocks: Sequence[int], write: Write) -> Iterator[Job]: ...

    def _lay_out(self, layout: Layout, work: int, held: int = 0, block: int | None = None) -> None:
        """Choose the block for `work` steps a path, and refuse what is beyond the limits."""
        values = sum(math.prod(layout.shape(name)[:-1]) for name in layout.variables)
        self.layout = layout = layout._replace(block=block or block_size(work, values))
        count = math.prod(layout.points)
        sizes = count * layout.blocks, layout.size, 8 * values * layout.block + held, count * layout.paths * work
        for (what, limit), size in zip(_LIMITS.items(), sizes, strict=True):
            if size > limit:
                raise StudyError(
                    f"simulation: this run has {size:.1e} {what}, and the limit is {limit:.0e}; ask for less"
                )


def work_of(study: Study | PoolStudy) -> Work:
    if isinstance(study, PoolStudy):
        return _Pool(study)
    return _Contract(study) if study.book is None else _Book(study)


def count_paths(study: Study, steps: Sequence[tuple[Point, int]]) -> int:
    """The paths asked for, or all that a market's file holds, given each point's steps."""
    wanted, held = plan.settings(study).paths, []
    for point, count in steps:
        if isinstance(market := point.study.market, FileMarket):
            with point.blame("market"):
                held.append(market.available(plan.settings(point.study).steps_per_year, count))
    if wanted and held and wanted > min(held):
        raise StudyError(
            f"simulation.paths: is {wanted:,}, but the market's file gives {min(held):,}; leave it out for all"
        )
    if wanted and held and wanted < min(held):
        warn(f"only the first {wanted} of the file's {min(held)} paths are used")
    return wanted or min(held)


class _Hedging(Work):
    def _start(self, study: Study, steps: Sequence[tuple[Point, int]], **labels: Sequence[Any]) -> Layout:
        paths = count_paths(study, steps)
        filled = study.model_copy(update={"simulation": plan.settings(study).model_copy(update={"paths": paths})})
        self.attributes = attributes_of(filled) | {
            "cluster": max(CLUSTER[plan.settings(point.study).sampling] for point, _ in steps)
        }
        cells = {"behaviour": tuple(study.behaviours), "hedge": tuple(study.hedges)}
        dates = None
        if isinstance(study.market, History) and not any(key.startswith("market") for key in study.sweep):
            dates = study.market.prices().dates[:paths]
        return Layout(study.sweep, cells | labels, LOSSES, paths, 0, 1, dates)


class _Contract(_Hedging):
    def __init__(self, study: Study) -> None:
        self.points = points(study)
        steps = [(point, plan.count_steps(point)) for point in self.points]
        layout = self._start(study, steps)
        if study.record:
            times = {tuple(plan.recorded_times(point).tolist()) for point in self.points}
            if len(times) > 1:
                raise StudyError("record: cannot go with a sweep that changes the term")
            variables = (*LOSSES, *dict.fromkeys(study.record.quantities))
            layout = layout._replace(
                labels={**layout.labels, "time": times.pop()},
                variables=variables,
                recorded_paths=study.record.count(layout.paths),
            )
        self._lay_out(layout, max(count for _, count in steps) * (len(study.behaviours) * len(study.hedges) + 1))
        plan.warn_of_coarse_steps(min(self.points, key=lambda point: plan.settings(point.study).steps_per_year))

    def solve_fees(self, stored: xr.Dataset | None, cluster: Cluster) -> dict[str, Floats]:
        if any(point.fair_under for point in self.points):
            if stored is None:
                solved = runner.run_each([point.solve_fee for point in self.points], cluster)
                self.points = [point.with_fee(fee) for point, fee in zip(self.points, solved, strict=True)]
            else:
                self.points = with_fees_of(stored, self.points)
        fees = [point.study.contract.fee for point in self.points]
        rates, amounts = np.array([[fee.rider, float(fee.amount)] for fee in fees]).T
        return {"fee": rates} | ({"fee_amount": amounts} if amounts.any() else {})

    def jobs(self, point: int, blocks: Sequence[int], write: Write) -> Iterator[Job]:
        context = self.points[point]
        parts = [
            partial(plan.solve_behaviour, index=index) for index in range(len(plan.unmixed_behaviours(context.study)))
        ]
        tasks = (write(block, partial(simulate_block, paths=self.layout.paths_of(block))) for block in blocks)
        yield Job(context, parts, plan.assemble, tasks)


def with_fees_of(cube: xr.Dataset, everywhere: list[Point]) -> list[Point]:
    """The points with the fair fees that their cube holds."""
    stored = {
        key: cube.coords.get(name, 0 * cube["fee"]).values.ravel()
        for key, name in (("rate", "fee"), ("amount", "fee_amount"))
    }
    return [
        point.with_fee(float(stored[key][index])) if (key := point.study.contract.fee.unknown) else point
        for index, point in enumerate(everywhere)
    ]


class _Book(_Hedging):
    def __init__(self, study: Study) -> None:
        self.books = [book.prepare(point) for point in points(study)]
        groups = self.books[0].holdings.groups
        if any(each.holdings.groups != groups for each in self.books):
            raise StudyError("sweep: cannot change the book's groups")
        layout = self._start(
            study, [(each.point, each.steps) for each in self.books], **({"group": groups} if groups else {})
        )
        if groups:
            layout = layout._replace(variables=(*LOSSES, *(f"group_{name}" for name in LOSSES)))
        largest = max(self.books, key=lambda each: each.work)
        self._lay_out(layout, largest.work * len(study.behaviours) * len(study.hedges), largest.bytes_of_sums, BATCH)
        self.attributes["premium"] = largest.holdings.premium

    def jobs(self, point: int, blocks: Sequence[int], write: Write) -> Iterator[Job]:
        context = self.books[point]
        for block in blocks:
            paths = self.layout.paths_of(block)
            parts = [partial(book.add_up, paths=paths, share=share) for share in range(context.shares)]
            yield Job(context, parts, partial(book.hedge_net, paths=paths), [write(block, dict)], heavy=True)


class _Pool(Work):
    def __init__(self, study: PoolStudy) -> None:
        if study.simulation is None:
            raise StudyError("simulation: is required to run a study; add [simulation] with paths")
        self.studies, self.attributes = [study.override(values) for values in combinations(study)], attributes_of(study)
        labels = {"strategy": tuple(study.strategies), "age": tuple(study.ages)}
        self._lay_out(Layout(study.sweep, labels, INCOMES, study.simulation.paths, 0, 1), 100 * len(study.ages))

    def jobs(self, point: int, blocks: Sequence[int], write: Write) -> Iterator[Job]:
        context = self.studies[point]
        tasks = (
            write(block, partial(retirement.simulate_retirement, paths=self.layout.paths_of(block))) for block in blocks
        )
        yield Job(
            context,
            [partial(retirement.choose, name=name) for name in context.strategies],
            retirement.assemble_pool,
            tasks,
        )
