"""Model points with their assumptions, and their value under each behaviour."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import NotConvergedError, blaming
from vasim.core.notices import warn
from vasim.core.progress import counting
from vasim.pricing.assumptions import Assumptions
from vasim.pricing.engine import Cohort, Need, RunTasks, Valuation, one_by_one
from vasim.pricing.engines import MONTE_CARLO, engine_for
from vasim.pricing.exact import ExactEngine
from vasim.pricing.problem import Problem
from vasim.projection.model_points import ModelPoints


class Portfolio(NamedTuple):
    """A book, or one contract as a book of one."""

    standards: Sequence[Assumptions]
    """For each standard policy that the model points are multiples of. All name the same behaviours."""
    points: ModelPoints
    file: Path | None = None
    """Where a book was read from. This and the fields below are a book's alone."""
    groups: Sequence[str] = ()
    defaults: Mapping[str, int] = {}
    """For each column, how many rows needed it and had nothing in it."""

    @classmethod
    def of_one(cls, assumptions: Assumptions) -> "Portfolio":
        return cls([assumptions], ModelPoints.new_policy(assumptions.product))

    @property
    def behaviours(self) -> tuple[str, ...]:
        return tuple(self.standards[0].behaviours)

    def premiums(self) -> Floats:
        """Of each row, with its count."""
        of_standards = np.array([assumptions.product.premium for assumptions in self.standards])
        return self.points.weight * of_standards[self.points.standard]

    def only(self, names: Sequence[str]) -> "Portfolio":
        """With just these behaviours. A fair fee must have been solved for."""
        standards = [
            each._replace(behaviours={name: each.behaviours[name] for name in names}) for each in self.standards
        ]
        return self._replace(standards=standards)

    def cohorts(self) -> Iterator[Cohort]:
        """One for each standard policy and each kind of holder, however many behaviours that is a part of."""
        for standard, rows in self.points.by_standard().items():
            assumptions = self.standards[standard]
            in_book = f"book: line {self.points.line[rows[0]]}: " if self.file else ""
            for holder, name in assumptions.unmixed().items():
                shares = [
                    sum(share for share, part in mix if part == holder) for mix in assumptions.behaviours.values()
                ]
                key = f"{in_book}behaviours.{name}"
                with assumptions.blame(key):
                    problem = assumptions.pose(holder)
                yield Cohort(
                    problem,
                    rows,
                    np.array(shares, dtype=float),
                    key,
                    assumptions.where,
                    assumptions.funds,
                    assumptions.steps_per_year,
                )


def value_portfolio(portfolio: Portfolio, in_full: bool = True, run: RunTasks = one_by_one) -> Valuation:
    """Value every model point under every behaviour, each by the engine that `engine_for` gives.

    Fees must be known. Unless `in_full`, only the liability and its standard error are wanted.
    """
    valuation = Valuation.zeros(len(portfolio.behaviours), portfolio.points.rows)

    def add_exactly(engine: ExactEngine, cohort: Cohort) -> None:
        engine.add_values([cohort], portfolio.points, valuation, in_full, run)

    if to_simulate := left_to_simulate(portfolio, add_exactly):
        MONTE_CARLO.add_values(to_simulate, portfolio.points, valuation, in_full, run)
    return valuation


def left_to_simulate(portfolio: Portfolio, value_exactly: Callable[[ExactEngine, Cohort], None]) -> list[Cohort]:
    """Value each cohort that an exact engine can. The others share their paths, and so are valued together later."""
    to_simulate = []
    for cohort in counting(list(portfolio.cohorts()), "valuation"):
        with blaming(cohort.key, cohort.where):
            engine = engine_for(cohort.problem)
        if not isinstance(engine, ExactEngine):
            to_simulate.append(cohort)
            continue
        try:
            value_exactly(engine, cohort)
        except NotConvergedError as error:
            fall_back_on_simulation(cohort.problem, error)
            to_simulate.append(cohort)
        cohort.problem.cache.clear()  # Or a book's grids would all stay in memory.
    return to_simulate


def fall_back_on_simulation(problem: Problem, error: NotConvergedError) -> None:
    """Say that Monte Carlo takes over from a grid that failed, or raise that `error` again if it may not.

    It may not where the user has named an engine or a tolerance, which sampling would not honour.
    """
    method = problem.method
    if method.engine != "auto" or method.tolerance or MONTE_CARLO.refusal(problem, Need.VALUE):
        raise error
    reason = re.split(r"[.;] ", str(error))[0]  # The remedy is no longer needed.
    warn(f"{reason}; so it is found by Monte Carlo, with a standard error")


def warn_of_lower_bound(behaviour: str) -> None:
    warn(
        f"behaviours.{behaviour}: the holder's choices come from a regression, not from a grid, so "
        "their cost is a lower bound on the worst case"
    )
