"""The positions that minimise a risk measure of losses - gains @ positions, over a finite set of outcomes."""

import math
from typing import Any, Literal, NamedTuple, TypeAlias

import highspy
import numpy as np
from scipy import linalg, optimize, sparse

from vasim.core.arrays import Bools, Floats
from vasim.core.errors import PricingError

RiskMeasure: TypeAlias = Literal["mean", "second_moment", "variance", "var", "tvar"]

_NOISE = 1e-5
"""An instrument's mean gain below this is the error in its price."""


class Menu(NamedTuple):
    """What can be bought, and within which limits."""

    probability: Floats
    """Shape (outcome,)."""
    gains: Floats
    """Shape (outcome, instrument), after paying for it."""
    prices: Floats
    """Shape (instrument,): what counts against the budget."""
    budget: float = math.inf
    lowest: float = -math.inf
    highest: float = math.inf


def risk(measure: RiskMeasure, level: float, losses: Floats, probability: Floats) -> float:
    """A risk measure of a loss that takes the values `losses`. Both arrays have shape (outcome,).

    VaR is the least loss that is not exceeded with probability `level`, and TVaR = VaR + E[max(loss - VaR, 0)] /
    (1 - level) (Rockafellar and Uryasev 2000).
    """
    mean = float(probability @ losses) if measure in ("mean", "variance") else 0.0
    if measure == "mean":
        return mean
    if measure in ("variance", "second_moment"):
        return float(probability @ (losses - mean) ** 2)
    order = np.argsort(losses)
    rank = min(int(np.searchsorted(np.cumsum(probability[order]), level - 1e-12)), order.size - 1)
    value_at_risk = float(losses[order[rank]])
    if measure == "var":
        return value_at_risk
    return value_at_risk + float(probability @ np.maximum(losses - value_at_risk, 0)) / (1 - level)


def minimise(measure: RiskMeasure, level: float, menu: Menu, losses: Floats, thorough: bool = False) -> Floats:
    """The best positions for each row of `losses`, which has shape (state, outcome). Like rows should be neighbours."""
    cheapest = menu.lowest * menu.prices[menu.prices > 0].sum() if menu.prices.any() else 0.0
    if cheapest > menu.budget + 1e-12:
        raise PricingError(
            f"the problem is infeasible: the least position allowed costs {cheapest:.4g}, over the budget"
        )
    if measure == "mean":
        return np.tile(_best_mean(menu), (len(losses), 1))
    if measure in ("variance", "second_moment"):
        return _least_squares(menu, losses, centred=measure == "variance")
    tail = _TailProgramme(menu, level)
    if measure == "tvar":
        return np.array([tail.solve(row) for row in losses])
    search = _QuantileSearch(menu, level, splits=21 if thorough else 2)
    found: list[Floats] = []
    for row in losses:
        found.append(search.best(row, [tail.solve(row), *found[-1:]]))
    return np.array(found)


def _unbounded() -> PricingError:
    return PricingError(
        "the problem is unbounded: ever larger positions keep lowering this risk measure; "
        "set a budget, min_position or max_position"
    )


def _best_mean(menu: Menu) -> Floats:
    """A linear programme that does not depend on the losses. Of equally good positions it takes the smallest."""
    mean = menu.probability @ menu.gains
    # The variables are the long positions and then the short ones, so that a small charge can fall on their size.
    reward = np.concatenate([mean, -mean]) - _NOISE
    both = np.concatenate([menu.prices, -menu.prices])
    long_bounds = (max(menu.lowest, 0), max(menu.highest, 0))
    short_bounds = (max(-menu.highest, 0), max(-menu.lowest, 0))
    bounds = [long_bounds] * mean.size + [short_bounds] * mean.size
    columns = np.arange(reward.size, dtype=np.int32)
    solver = _solver()
    solver.addVars(reward.size, *np.array(bounds, dtype=float).T.copy())
    solver.changeColsCost(reward.size, columns, -reward)
    solver.addRow(-math.inf, menu.budget, reward.size, columns, both)
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise _unbounded()
    long, short = np.split(np.array(solver.getSolution().col_value), 2)
    return np.asarray(long - short)


def _solver() -> Any:
    """On the calling thread alone, since threads belong to dask. SciPy's own HiGHS cannot be told so."""
    solver: Any = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "off")
    solver.setOptionValue("threads", 1)
    return solver


def _least_squares(menu: Menu, losses: Floats, centred: bool) -> Floats:
    """A quadratic programme, solved as a least-distance problem (Lawson and Hanson 1974, chapter 23)."""
    count = menu.prices.size
    gains = menu.gains - menu.probability @ menu.gains if centred else menu.gains
    weighted = menu.probability[:, None] * gains
    hessian = gains.T @ weighted
    # The ridge picks the smallest of equally good positions, as when a put, a call and the index are all on offer.
    root = linalg.cholesky(hessian + (1e-8 * hessian.trace() + 1e-14) * np.eye(count))
    positions = linalg.cho_solve((root, False), (losses @ weighted).T).T
    # The limits, as normals @ positions >= floors. Where the free optimum breaks one, the nearest point within
    # them, in the distance that the hessian gives, is found by non-negative least squares.
    normals = np.vstack([np.eye(count), -np.eye(count), -menu.prices])
    floors = np.concatenate([np.full(count, menu.lowest), np.full(count, -menu.highest), [-menu.budget]])
    normals = normals[np.isfinite(floors)]
    floors = floors[np.isfinite(floors)]
    inverse = linalg.inv(root)
    lengths = np.maximum(np.linalg.norm(normals @ inverse, axis=1), 1e-300)
    directions = (normals @ inverse).T / lengths
    breaches = (floors - positions @ normals.T) / lengths
    target = np.eye(count + 1)[-1]
    for state in np.flatnonzero((breaches > 0).any(axis=1)):
        scale = breaches[state].max()
        matrix = np.vstack([directions, breaches[state] / scale])
        residual = matrix @ optimize.nnls(matrix, target)[0] - target
        positions[state] -= scale * inverse @ residual[:-1] / residual[-1]
    return np.clip(positions, menu.lowest, menu.highest)


class _TailProgramme:
    """The linear programme of Rockafellar and Uryasev (2000) for TVaR; at level 1, for the worst outcome.

    The variables are the positions, a threshold, and each outcome's excess over it. From one state to the next
    only the rows' bounds change, so the solver starts from its last basis.
    """

    def __init__(self, menu: Menu, level: float) -> None:
        outcomes, self._count = menu.gains.shape
        excesses = outcomes if level < 1 else 0
        self._rows = np.arange(outcomes, dtype=np.int32)
        self._solver = _solver()
        lower = np.concatenate([np.full(self._count, menu.lowest), [-math.inf], np.zeros(excesses)])
        upper = np.concatenate([np.full(self._count, menu.highest), np.full(1 + excesses, math.inf)])
        costs = np.concatenate([np.zeros(self._count), [1.0], menu.probability[:excesses] / (1 - level or 1)])
        self._solver.addVars(lower.size, lower, upper)
        self._solver.changeColsCost(costs.size, np.arange(costs.size, dtype=np.int32), costs)
        budget = np.concatenate([menu.prices, np.zeros(1 + excesses)])
        matrix = sparse.csr_array(
            np.vstack([np.hstack([menu.gains, np.ones((outcomes, 1)), np.eye(outcomes, excesses)]), budget])
        )
        self._infinite = np.full(outcomes, math.inf)
        bounds = np.full(outcomes + 1, -math.inf), np.append(self._infinite, menu.budget)
        self._solver.addRows(outcomes + 1, *bounds, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)

    def solve(self, losses: Floats) -> Floats:
        """An outcome whose loss is minus infinity is left out."""
        self._solver.changeRowsBounds(self._rows.size, self._rows, losses, self._infinite)
        for _ in range(2):
            self._solver.run()
            status = self._solver.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                return np.array(self._solver.getSolution().col_value[: self._count])
            self._solver.clearSolver()
        if status in (highspy.HighsModelStatus.kUnbounded, highspy.HighsModelStatus.kUnboundedOrInfeasible):
            raise _unbounded()
        raise PricingError(f"the linear programme was not solved: {self._solver.modelStatusToString(status)}")


class _QuantileSearch:
    """VaR is not convex, but once the outcomes to be given up are chosen, what is left is a linear programme.

    The search starts from several choices, which give up the two tails of the index in varying shares, and
    improves each by giving up the outcomes that are then worst. It finds a good local minimum, not a proven best.
    """

    def __init__(self, menu: Menu, level: float, splits: int) -> None:
        self._menu = menu
        self._level = level
        self._worst = _TailProgramme(menu, 1.0)
        below = np.cumsum(menu.probability)
        shares = np.linspace(0, 1 - level, splits)[:, None]
        self._tails = (below <= shares + 1e-12) | (below - menu.probability >= level + shares - 1e-12)

    def best(self, losses: Floats, guesses: list[Floats]) -> Floats:
        starts = [self._worst.solve(np.where(tails, -math.inf, losses)) for tails in self._tails]
        ranked = sorted((*guesses, *starts), key=lambda positions: self._var(losses, positions))
        improved = (self._improve(losses, positions) for positions in ranked[: 1 + len(starts) // 3])
        return min(improved, key=lambda positions: self._var(losses, positions))

    def _var(self, losses: Floats, positions: Floats) -> float:
        return risk("var", self._level, losses - self._menu.gains @ positions, self._menu.probability)

    def _improve(self, losses: Floats, positions: Floats) -> Floats:
        for _ in range(20):
            better = self._worst.solve(np.where(self._given_up(losses, positions), -math.inf, losses))
            if self._var(losses, better) > self._var(losses, positions) - 1e-9:
                break
            positions = better
        return positions

    def _given_up(self, losses: Floats, positions: Floats) -> Bools:
        order = np.argsort(self._menu.gains @ positions - losses)
        given_up = np.empty(order.size, dtype=bool)
        given_up[order] = np.cumsum(self._menu.probability[order]) <= 1 - self._level + 1e-12
        return given_up
