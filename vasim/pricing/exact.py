"""What the engines without sampling error share: halving a grid until a value is within its tolerance."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np

from vasim.contracts.annuity.rules import BASE_FEE
from vasim.core.arrays import Bools, Floats, Ints
from vasim.core.errors import GridTooLargeError, NotConvergedError, blaming
from vasim.core.notices import warn
from vasim.pricing.convergence import limit, limit_of_slopes, not_converged
from vasim.pricing.engine import Cohort, Engine, RunTasks, Valuation
from vasim.pricing.problem import IncomeWeights, Problem
from vasim.pricing.today import before_mass_lapse
from vasim.projection.model_points import ModelPoints

FINEST_LEVEL = 7
"""Each level halves the spacing of the one before."""
_MOST_FINER = 2
"""Levels that a book's policies may take beyond a new policy's; each takes four to eight times as long."""
_MOST_FINER_FOR_DELTA = 3
_WEIGHT_STEP = 1e-4
"""By which a weight on income is moved, to take the liability's derivative in it."""
_PARTS_TOLERANCE = 10
"""Times the value's."""
_LEAST_TOLERANCE_OF_OPTIMAL_PARTS = 2e-3
"""Where an optimal holder is all but indifferent, fees trade against charges while their sum hardly moves."""


class NewPolicyValue(NamedTuple):
    liability: float
    slope: float
    """Its derivative in the account."""
    floor: float
    """What it would be with an empty account: the value of the bare guarantee."""
    at_accounts: Callable[[Floats], Floats]
    """The liability if the account were another, but the bases were the same."""
    doubt: float = 0.0
    """An error that successive grids may share, so that comparing them would not show it."""


class PolicyValues(NamedTuple):
    """For holders who are alive today; shape (policy,)."""

    liability: Floats
    slope: Floats


class _Income(NamedTuple):
    """Present values, with the names that they have in a `Valuation`."""

    fees: Floats | float = 0.0
    surrender_charges: Floats | float = 0.0
    base_fees: Floats | float = 0.0


class ExactEngine(Engine):
    """An engine whose only error is that of a grid. A closed form is one whose grids all agree."""

    @abstractmethod
    def _value_of_staying(self, problem: Problem, level: int) -> NewPolicyValue:
        """A new policy on one grid, for a holder who does not lapse today."""

    def _values_in_mid_life(self, problem: Problem, points: ModelPoints, rows: Ints, level: int) -> PolicyValues:
        """Any policies on one grid, counting a mass lapse today. Only products that can be in a book need it."""
        raise NotImplementedError

    @abstractmethod
    def usual_tolerance(self, problem: Problem) -> float:
        """The wider the more an added digit would cost."""

    def tolerance(self, problem: Problem) -> float:
        """The error allowed in a value, as a share of the product's size."""
        return problem.method.tolerance or self.usual_tolerance(problem)

    def least_level(self, problem: Problem) -> int:
        """Two grids can agree by chance, so three are asked to."""
        return 2

    def is_erratic(self, problem: Problem) -> bool:
        """Whether the changes from grid to grid follow no order."""
        return False

    def value_on_grid(self, problem: Problem, level: int) -> NewPolicyValue:
        """A new policy on one grid, with no check of accuracy."""
        staying = self._value_of_staying(problem, level)
        if not problem.decisions.lapse_today:
            return staying
        new_policy = problem.product.initial_state()
        # What the issuer took from the premium is not given back to those who leave.
        commission = problem.weights.fees * problem.product.commission
        liability, slope = before_mass_lapse(problem, new_policy, 0.0, staying.liability + commission, staying.slope)
        emptied = new_policy._replace(account=np.zeros(()))
        floor, _ = before_mass_lapse(problem, emptied, 0.0, staying.floor, 0.0)

        def at_accounts(accounts: Floats) -> Floats:
            state = new_policy._replace(account=accounts)
            return (
                before_mass_lapse(problem, state, 0.0, staying.at_accounts(accounts) + commission, 0.0)[0] - commission
            )

        return NewPolicyValue(float(liability - commission), float(slope), float(floor), at_accounts, staying.doubt)

    def converge(self, problem: Problem) -> tuple[NewPolicyValue, int]:
        """A new policy to within the tolerance, and the level that took. Raises `NotConvergedError` if none does."""
        value, liabilities, _ = self._converge(problem)
        return value, len(liabilities) - 1

    def _converge(self, problem: Problem) -> tuple[NewPolicyValue, list[float], list[float]]:
        """Also gives the liability and its slope on each level."""
        tolerance = self.tolerance(problem)
        least_level = self.least_level(problem)
        is_erratic = self.is_erratic(problem)
        liabilities = []
        slopes = []
        error = math.inf
        try:
            for level in range(FINEST_LEVEL + 1):
                value = self.value_on_grid(problem, level)
                liabilities.append(value.liability)
                slopes.append(value.slope)
                liability, error = limit(liabilities, is_erratic)
                error = max(error, value.doubt) / problem.product.size
                if level >= least_level and error <= tolerance:
                    return value._replace(liability=liability), liabilities, slopes
        except GridTooLargeError:
            pass
        raise not_converged("value", error, tolerance)

    def _converged_slope(self, problem: Problem, slopes: list[float]) -> float:
        """From those on the grids that the value took, and finer ones if need be. The value stays as it is."""
        tolerance = self.tolerance(problem)
        slope, error = limit_of_slopes(slopes, self.is_erratic(problem))
        with suppress(GridTooLargeError, NotConvergedError):
            for level in range(len(slopes), min(len(slopes) + _MOST_FINER_FOR_DELTA, FINEST_LEVEL + 1)):
                if error <= tolerance:
                    break
                slopes = [*slopes, self.value_on_grid(problem, level).slope]
                slope, error = limit_of_slopes(slopes, self.is_erratic(problem))
        if error > tolerance:
            warn(f"delta is good to only about {error:.0e}, though the value is within the tolerance")
        return slope

    def add_values(
        self, cohorts: Sequence[Cohort], points: ModelPoints, into: Valuation, in_full: bool, run: RunTasks
    ) -> None:
        for cohort in cohorts:
            with blaming(cohort.key, cohort.where):
                parts = list(self._value_cohort(cohort, points, in_full))
            for rows, values, income in parts:
                for name, amounts in (values._asdict() | income._asdict()).items():
                    getattr(into, name)[:, rows] += cohort.shares[:, None] * amounts

    def revalue(self, problem: Problem, points: ModelPoints, rows: Ints, moves: Floats, level: int) -> Floats:
        """The liability on one grid, with each account multiplied by each of the `moves`; shape (move, row).

        Differences between such figures have far less error than each has by itself.
        """
        found = np.empty((moves.size, rows.size))
        is_new = _are_new(problem, points, rows)
        if is_new.any():
            accounts = moves * problem.product.initial_state().account
            found[:, is_new] = self.value_on_grid(problem, level).at_accounts(accounts)[:, None]
        # A sloping curve begins today, so each duration then needs its own grid.
        curve = problem.market.curve()
        starts = points.duration[rows] if curve and not curve.is_flat else np.full(rows.size, problem.today)
        for today in np.unique(starts[~is_new]).tolist():
            these = ~is_new & (starts == today)
            moved = points.take(np.tile(rows[these], moves.size))
            moved = moved._replace(account=moved.account * np.repeat(moves, these.sum()))
            own = problem._replace(today=today, cache={})
            values = self._values_in_mid_life(own, moved, np.arange(moved.rows), level)
            found[:, these] = values.liability.reshape(moves.size, -1)
        return found

    def _value_cohort(
        self, cohort: Cohort, points: ModelPoints, in_full: bool
    ) -> Iterator[tuple[Ints, PolicyValues, _Income]]:
        """The rows that are new, and then those in mid-life, each with their figures."""
        problem = cohort.problem
        is_new = _are_new(problem, points, cohort.rows)
        new_policy, liabilities, slopes = self._converge(problem)
        level = len(liabilities) - 1
        if is_new.any():

            def liability_when_new(weighted: Problem, level: int) -> Floats:
                return np.array(self.value_on_grid(weighted, level).liability)

            slope = new_policy.slope
            income = _Income()
            if in_full:
                slope = self._converged_slope(problem, slopes)
                income = self._income(problem, liability_when_new, liabilities.__getitem__, level, problem.product.size)
            yield cohort.rows[is_new], PolicyValues(np.array([new_policy.liability]), np.array([slope])), income
        if not is_new.all():
            rows = cohort.rows[~is_new]
            yield rows, *self._value_in_mid_life(problem, points, rows, level, in_full)

    def _value_in_mid_life(
        self, problem: Problem, points: ModelPoints, rows: Ints, level: int, in_full: bool
    ) -> tuple[PolicyValues, _Income]:
        """A grid that is fine enough for a new policy need not be for these, so they are checked on their own."""
        sizes = np.maximum(points.account[rows], problem.product.size)

        @cache
        def on_level(level: int) -> PolicyValues:
            return self._values_in_mid_life(problem, points, rows, level)

        error = delta_error = math.inf
        for finer in range(level, level + _MOST_FINER + 1):
            try:
                change = on_level(finer).liability - on_level(finer - 1).liability
            except NotConvergedError:
                if finer == level:
                    raise
                break
            level = finer
            error = (np.abs(change) / sizes).max() / 3  # At second order a third of the last change is still to come.
            delta_error = np.abs(on_level(finer).slope - on_level(finer - 1).slope).max() / 3 if in_full else 0.0
            if max(error, delta_error) <= self.tolerance(problem):
                break
        if error > self.tolerance(problem):
            warn(
                f"book: the values of some policies like line {points.line[rows[0]]}'s are good to only about "
                f"{error:.0e} of their premiums"
            )
        elif delta_error > self.tolerance(problem):
            warn(
                f"book: the deltas of some policies like line {points.line[rows[0]]}'s are good to only about "
                f"{delta_error:.0e}"
            )
        if not in_full:
            return on_level(level), _Income()
        return on_level(level), self._income(
            problem,
            lambda weighted, level: self._values_in_mid_life(weighted, points, rows, level).liability,
            lambda level: on_level(level).liability,
            level,
            sizes,
        )

    def _income(
        self,
        problem: Problem,
        weighted_liability: Callable[[Problem, int], Floats],
        liability: Callable[[int], Floats | float],
        finest: int,
        sizes: Floats | float,
    ) -> _Income:
        """The values of the fees, the surrender charges and the base fees, as `IncomeWeights` explains.

        Parameters
        ----------
        weighted_liability, liability
            On a level of the grid: of a problem with other weights, and of the problem itself.
        finest
            The level that the value took.
        sizes
            What errors are shares of.
        """
        tolerance = _PARTS_TOLERANCE * self.tolerance(problem)
        if problem.decisions.looks_ahead:
            tolerance = max(tolerance, _LEAST_TOLERANCE_OF_OPTIMAL_PARTS)

        usual = IncomeWeights()

        def part(name: str, step: float) -> Floats:
            weighted = problem._replace(weights=usual._replace(**{name: getattr(usual, name) + step}))
            estimate = (liability(0) - weighted_liability(weighted, 0)) / step
            for level in range(1, finest + 1):
                coarser = estimate
                estimate = (liability(level) - weighted_liability(weighted, level)) / step
                still_to_come = (estimate - coarser) / 3
                error = np.max(np.abs(still_to_come) / sizes)
                if error <= tolerance:
                    break
            else:
                warn(f"claims and {name} are good to only about {error:.0e} of the premium; their balance is better")
            return np.maximum(estimate + still_to_come, 0.0)

        # Each weight moves the way that makes staying dearer to the insurer, since an indifferent holder stays.
        fees = part("fees", -_WEIGHT_STEP) if _earns_fees(problem) else 0.0
        charges = part("surrender_charges", _WEIGHT_STEP) if _earns_charges(problem) else 0.0
        annuity = problem.product.annuity
        base_fees = part("base_fees", -_WEIGHT_STEP) if annuity and annuity.fees[BASE_FEE].terms.rate else 0.0
        return _Income(fees, charges, base_fees)


def _are_new(problem: Problem, points: ModelPoints, rows: Ints) -> Bools:
    new = problem.product.initial_state()
    at_issue = np.array([0.0, new.account, new.benefit_base, new.death_benefit])[:, None]
    today = np.array(
        [column[rows] for column in (points.duration, points.account, points.benefit_base, points.death_benefit)]
    )
    return np.asarray((np.abs(today - at_issue) <= 1e-12 * at_issue).all(axis=0))


def _earns_fees(problem: Problem) -> bool:
    product = problem.product
    if product.annuity:
        return any(fee.terms.rate for fee in product.annuity.fees[BASE_FEE + 1 :])
    return bool(product.fee.rate or product.fee.amount or product.commission)


def _earns_charges(problem: Problem) -> bool:
    if problem.product.high_water_mark:  # It has charges on withdrawals too.
        return True
    decisions = problem.decisions
    may_leave = decisions.surrender or decisions.has_lapses or decisions.lapse_today or decisions.looks_ahead
    return bool(may_leave or decisions.elections.excess_rate) and problem.product.surrender_charge != 0
