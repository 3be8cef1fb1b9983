"""What a run consists of, for each kind of study: the shape of its cube and the tasks that fill it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from vasim.api.journal import journalled
from vasim.api.pricing import premium_of
from vasim.api.reserve_jobs import with_reserve
from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.notices import warn
from vasim.core.sampling import BATCH, CLUSTER
from vasim.markets.files import FileMarket
from vasim.markets.history import History
from vasim.pricing.annuity_book.estimate import ROWS_TO_A_TASK
from vasim.pricing.fair_fee import with_known_fee
from vasim.pricing.regression.nested import CHECKED
from vasim.results.schema import INCOMES, LOSSES, RESERVES, VARIABLES, Layout
from vasim.simulation import annuity_book, book, retirement, runner, steps
from vasim.simulation.block import assemble_parts, block_size, simulate_block, solve_part, variables_beside_the_loss
from vasim.simulation.case import Case, required
from vasim.simulation.clusters import Cluster
from vasim.simulation.fitted import book as fitted_book
from vasim.simulation.fitted import contract as fitted_contract
from vasim.simulation.fitted import solving
from vasim.simulation.fitted.desk import (
    ATTRIBUTED_PATHS,
    CAUSES,
    CHECKED_PATHS,
    CHECKED_PATHS_OF_A_BOOK,
    steps_to_a_period,
)
from vasim.simulation.fitted.support import check_can_be_fitted, is_fitted
from vasim.simulation.jobs import Job, Planned, Summed
from vasim.simulation.reserves import ReserveRun
from vasim.study.describing import jsonable
from vasim.study.model import Study
from vasim.study.pool import PoolStudy
from vasim.study.resolving import resolve
from vasim.study.stored import attributes_of, is_risk_neutral
from vasim.study.swept import combinations

_LIMITS = {"blocks": 1e6, "bytes in the cube": 2e13, "bytes in a block": 4e9, "steps of paths and cells": 1e15}


_STEPS_TO_A_YEAR_OF_A_POOL = 100
"""How dear a year of a pool's path is, in steps of a guarantee."""


class Workload(ABC):
    """Making one checks that the study can be run."""

    layout: Layout
    attributes: dict[str, Any]

    def solve_fees(self, stored: xr.Dataset | None, cluster: Cluster) -> dict[str, Floats]:
        """Fix the fair fees, from the cube that is resumed if it has them, and give the coordinates by point.

        Those hold the fees, and what a reserve starts from.
        """
        return {}

    @abstractmethod
    def job(self, point: int) -> Job:
        """Of the point of that number, once the fees are solved. A book's regressions are fitted here."""

    def _lay_out(self, layout: Layout, steps_to_a_path: int, bytes_held: int = 0, block: int | None = None) -> None:
        """Choose the size of a block, unless it is given, and refuse what is beyond the limits."""
        on_all_paths = [name for name in layout.variables if VARIABLES[name].dimensions[-1] not in layout.first_paths]
        values_to_a_path = sum(math.prod(layout.shape(name)[:-1]) for name in on_all_paths)
        self.layout = layout = layout._replace(block=block or block_size(steps_to_a_path, values_to_a_path))
        points = math.prod(layout.points)
        sizes = {
            "blocks": points * layout.blocks,
            "bytes in the cube": layout.size,
            "bytes in a block": 8 * values_to_a_path * layout.block + bytes_held,
            "steps of paths and cells": points * layout.paths * steps_to_a_path,
        }
        for what, size in sizes.items():
            if size > _LIMITS[what]:
                raise StudyError(
                    f"simulation: this run has {size:.1e} {what}, and the limit is {_LIMITS[what]:.0e}; ask for less"
                )


def workload_of(study: Study | PoolStudy) -> Workload:
    return PoolWorkload(study) if isinstance(study, PoolStudy) else GuaranteeWorkload(study)


def cases_on_steps(study: Study) -> tuple[list[Case], list[int]]:
    """The study's cases with their dates on the steps of its simulation, and the steps that each takes."""
    required(study.simulation)
    stepped = [steps.on_steps(case) for case in resolve(study, to_run=True, to_price=False)]
    return [case for case, _ in stepped], [count for _, count in stepped]


def count_paths(cases: Sequence[Case], step_counts: Sequence[int]) -> int:
    """The paths asked for, or all that a market's file holds for every case."""
    wanted = cases[0].simulation.paths
    held = []
    for case, count in zip(cases, step_counts, strict=True):
        if isinstance(case.market, FileMarket):
            with case.assumptions.blame("market"):
                held.append(case.market.available(case.simulation.steps_per_year, count))
    if wanted and held and wanted > min(held):
        raise StudyError(
            f"simulation.paths: is {wanted:,}, but the market's file gives {min(held):,}; leave it out for all"
        )
    if wanted and held and wanted < min(held):
        warn(f"only the first {wanted} of the file's {min(held)} paths are used")
    return wanted or min(held)


class GuaranteeWorkload(Workload):
    """A book's blocks are cut into shares of its policies. One contract's are whole, and can be recorded."""

    def __init__(self, study: Study, with_losses: bool = True) -> None:
        """A reserve without a hedge can do without the losses."""
        self.cases, step_counts = cases_on_steps(study)
        self._step_counts = step_counts
        self._has_losses = with_losses or any(case.model_hedges for case in self.cases)
        self.reserves: list[ReserveRun] = []
        self.is_fitted = any(map(is_fitted, self.cases))
        self._cluster: Cluster = None
        for case in self.cases:
            for assumptions in case.portfolio.standards:
                steps.check_engines(case, assumptions, on_grids=not self.is_fitted)
        for case, count in zip(self.cases, step_counts if self.is_fitted else (), strict=False):
            check_can_be_fitted(case, count)
        paths = count_paths(self.cases, step_counts)
        with_paths = required(study.simulation).model_copy(update={"paths": paths})
        self.attributes = attributes_of(study.model_copy(update={"simulation": with_paths}))
        self.attributes["cluster"] = max(CLUSTER[case.simulation.sampling] for case in self.cases)
        issue_dates = None
        if isinstance(study.market, History) and not any(key.startswith("market") for key in study.sweep):
            issue_dates = study.market.prices().dates[:paths]
        labels = {"behaviour": tuple(study.behaviours), "hedge": tuple(study.hedges)}
        beside, *others = {variables_beside_the_loss(case) for case in self.cases}
        if others:
            raise StudyError("sweep: cannot change whether the contract is an annuity, or whether it has a horizon")
        layout = Layout(study.sweep, labels, LOSSES + beside, paths, recorded_paths=0, block=1, issue_dates=issue_dates)

        if study.reserve:
            layout = self._with_reserve(layout)

        cells = len(study.behaviours) * len(study.hedges)
        self._books = []
        if not self._has_losses:
            self.attributes |= {"premium": max(map(premium_of, self.cases))} if study.book else {}
            self._lay_out(layout._replace(variables=RESERVES), max(step_counts) * cells, block=BATCH)
        elif self.is_fitted:
            layout = self._with_attribution(
                self._with_groups(layout) if study.book else self._with_record(layout), step_counts
            )
            self._lay_out(layout, max(step_counts) * cells, block=BATCH)
        elif books := [case.annuity_book for case in self.cases if case.annuity_book]:
            policy_steps = max(each.rows * each.terms.steps for each in books)
            self._lay_out(self._with_groups(layout), policy_steps * len(study.behaviours), block=BATCH)
        elif study.book:
            self._books = [book.BookRun.of(case, count) for case, count in zip(self.cases, step_counts, strict=True)]
            largest = max(self._books, key=lambda each: each.policy_steps)
            self._lay_out(self._with_groups(layout), largest.policy_steps * cells, largest.bytes_of_sums, block=BATCH)
        else:
            # Drawing a path costs about as much as one more cell.
            steps_to_a_path = max(step_counts) * (cells + 1)
            self._lay_out(self._with_record(layout), steps_to_a_path, block=BATCH if study.reserve else None)
            steps.warn_of_coarse_steps(min(self.cases, key=lambda case: case.simulation.steps_per_year))

    def _with_reserve(self, layout: Layout) -> Layout:
        if any(is_risk_neutral(jsonable(case.market)) for case in self.cases):
            warn("market: has no drift or risk premium, so the reserve is on risk-neutral paths, not real-world ones")
        if any(_is_cut_short(case) for case in self.cases):
            warn(
                "simulation.horizon: ends the projection before the policies end, so guarantees with a term fall due "
                "early and later years are left out; see that a longer one changes little (VM-21, section 4.A.6)"
            )
        years = max(
            math.ceil(count / case.simulation.steps_per_year)
            for case, count in zip(self.cases, self._step_counts, strict=True)
        )
        labels = {**layout.labels, "year": tuple(range(1, years + 1))}
        return layout._replace(labels=labels, variables=(*layout.variables, *RESERVES))

    def _with_attribution(self, layout: Layout, step_counts: Sequence[int]) -> Layout:
        """And with the check of the regression, unless the Greeks are by nested simulation."""
        counts = [
            math.ceil(count / steps_to_a_period(case)) for case, count in zip(self.cases, step_counts, strict=True)
        ]
        record = self.cases[0].record
        periods = (1 + np.arange(max(counts))) / (record.per_year if record else 1)
        labels = {**layout.labels, "cause": CAUSES, "period": tuple(periods.tolist())}
        variables = (*layout.variables, "loss_by_cause", "loss_by_period")
        is_nested, *others = {case.assumptions.method.nested_paths is not None for case in self.cases}
        if others:
            raise StudyError("sweep: cannot change whether there are pricing.nested_paths")
        if not is_nested:
            labels["checked_figure"] = CHECKED
            variables += ("checked_time", "fitted", "nested", "nested_se")
        checked = CHECKED_PATHS_OF_A_BOOK if self.cases[0].annuity_book else CHECKED_PATHS
        first_paths = {"attributed_path": ATTRIBUTED_PATHS, "checked_path": checked}
        return layout._replace(labels=labels, variables=variables, first_paths=first_paths)

    def _with_groups(self, layout: Layout) -> Layout:
        self.attributes["premium"] = max(premium_of(case) for case in self.cases)
        groups, *others = {tuple((case.annuity_book or case.portfolio).groups) for case in self.cases}
        if others:
            raise StudyError("sweep: cannot change the book's groups")
        if not groups:
            return layout
        variables = (*layout.variables, *(f"group_{name}" for name in LOSSES))
        return layout._replace(labels={**layout.labels, "group": groups}, variables=variables)

    def _with_record(self, layout: Layout) -> Layout:
        record = self.cases[0].record
        if record is None:
            return layout
        times = {tuple(steps.recorded_times(case).tolist()) for case in self.cases}
        if len(times) > 1:
            raise StudyError("record: cannot go with a sweep that changes the term")
        return layout._replace(
            labels={**layout.labels, "time": times.pop()},
            variables=(*layout.variables, *dict.fromkeys(record.quantities)),
            recorded_paths=record.count(layout.paths),
        )

    def solve_fees(self, stored: xr.Dataset | None, cluster: Cluster) -> dict[str, Floats]:
        self._cluster = cluster
        # Each standard policy of a book has its fee solved with its plan.
        return ({} if self.cases[0].is_a_book else self._fees(stored, cluster)) | self._begin_reserves()

    def _begin_reserves(self) -> dict[str, Floats]:
        bases = [case.reserve for case in self.cases if case.reserve]
        if not bases:
            return {}
        years = len(self.layout.labels["year"])
        self.reserves = [ReserveRun.of(*each, years) for each in zip(self.cases, self._step_counts, strict=True)]
        return {
            "starting_assets": np.array([each.starting_assets for each in self.reserves]),
            "cash_surrender_value": np.array([each.cash_surrender_value for each in self.reserves]),
            "error_factor": np.array([basis.error_factor for basis in bases], dtype=float),
        }

    def _fees(self, stored: xr.Dataset | None, cluster: Cluster) -> dict[str, Floats]:
        if any(case.assumptions.fair_under for case in self.cases):
            if stored is None:
                tasks = [partial(with_known_fee, case.assumptions) for case in self.cases]
                solved = list(runner.run_each(tasks, cluster))
                self.cases = [case.with_assumptions(each) for case, each in zip(self.cases, solved, strict=True)]
            else:
                self.cases = with_fees_of(stored, self.cases)
        fees = [case.assumptions.product.fee for case in self.cases]
        coordinates = {"fee": np.array([fee.known_rate for fee in fees])}
        if any(fee.amount for fee in fees):
            coordinates["fee_amount"] = np.array([float(fee.amount) for fee in fees])
        return coordinates

    def job(self, point: int) -> Job:
        losses = self._job_of_losses(point) if self._has_losses else None
        if self.reserves:
            return with_reserve(losses, self.cases[point], self.reserves[point])
        assert losses is not None
        return losses

    def _job_of_losses(self, point: int) -> Job:
        case = self.cases[point]
        if self.is_fitted:
            return self._fitted_job(point)
        if annuities := case.annuity_book:

            def chunks() -> Iterator[Callable[[Any, range], Any]]:
                for rows in annuities.chunks(ROWS_TO_A_TASK):
                    yield partial(annuity_book.add_up, rows=rows.without_names())

            count = math.ceil(annuities.rows / ROWS_TO_A_TASK)
            context = annuity_book.AnnuityRun.of(case, annuities)
            return Summed(context, chunks, count, annuity_book.Sums.plus, annuity_book.unhedged)
        if self._books:
            run = self._books[point]
            shares = [partial(book.add_up, share=share) for share in range(run.shares)]
            return Summed(run, shares.copy, len(shares), book.Sums.plus, book.hedge_net)
        holders = [partial(solve_part, number=number) for number in range(len(case.assumptions.unmixed()))]
        return Planned(case, holders, assemble_parts, simulate_block)

    def _fitted_job(self, point: int) -> Job:
        case = self.cases[point]
        periods = len(self.layout.labels["period"])
        if case.annuity_book:
            run = journalled(partial(runner.run_each, cluster=self._cluster), f"fit-{point}")
            context, portions = fitted_book.prepare(case, periods, run)
            shares = [partial(fitted_book.add_up, cohorts=each) for each in portions]
            return Summed(context, shares.copy, len(shares), fitted_book.Sums.plus, fitted_book.hedge_net)
        numbers = range(len(case.assumptions.unmixed()))
        holders = [partial(solving.solve_part, number=number, periods=periods) for number in numbers]
        return Planned(case, holders, partial(solving.assemble_parts, periods=periods), fitted_contract.simulate_block)


def _is_cut_short(case: Case) -> bool:
    if case.annuity_book:
        return case.annuity_book.is_cut_short
    assumptions = case.assumptions
    return assumptions.product.is_cut_short(assumptions.survival.lifetime)


def with_fees_of(cube: xr.Dataset, cases: Sequence[Case]) -> list[Case]:
    """The cases of single contracts, with the fair fees that their cube holds."""
    rates = cube["fee"].values.ravel()
    amounts = cube["fee_amount"].values.ravel() if "fee_amount" in cube.coords else np.zeros(rates.size)
    found = []
    for case, rate, amount in zip(cases, rates.tolist(), amounts.tolist(), strict=True):
        fee = amount if case.assumptions.product.fee.unknown == "amount" else rate
        found.append(case.with_assumptions(case.assumptions.with_fee(fee)))
    return found


class PoolWorkload(Workload):
    def __init__(self, study: PoolStudy) -> None:
        if study.simulation is None:
            raise StudyError("simulation: is required to run a study; add [simulation] with paths")
        self.retirements = [study.override(values).resolved() for values in combinations(study)]
        self.attributes = attributes_of(study)
        labels = {"strategy": tuple(study.strategies), "age": tuple(study.ages)}
        layout = Layout(study.sweep, labels, INCOMES, study.simulation.paths, recorded_paths=0, block=1)
        self._lay_out(layout, _STEPS_TO_A_YEAR_OF_A_POOL * len(study.ages))

    def job(self, point: int) -> Job:
        context = self.retirements[point]
        strategies = [partial(retirement.choose, name=name) for name in context.strategies]
        return Planned(context, strategies, retirement.assemble_pool, retirement.simulate_retirement)
