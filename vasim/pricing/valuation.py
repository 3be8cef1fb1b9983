"""Values and surfaces to a stated accuracy, by whichever method fits."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from vasim.contracts.path_dependent import HighWaterGMWB, PathDependent
from vasim.core.arrays import Floats
from vasim.core.errors import GridTooLargeError, PricingError
from vasim.pricing import closed_form, grid, planes
from vasim.pricing.induction import Choices, Solution, account_grid, grid_for, induce
from vasim.pricing.layers import layers_for
from vasim.pricing.plane import Slices
from vasim.pricing.problem import Problem
from vasim.pricing.today import before_mass_lapse

FINEST_LEVEL = 7


class Valuation(NamedTuple):
    """The net liability of a new contract."""

    liability: float
    slope: float
    """Its derivative in the account."""
    floor: float
    """What it would be with an empty account: the value of the bare guarantee."""
    doubt: float = 0.0
    """An error that successive grids may share, so that comparing them would not show it."""


def value_on_grid(problem: Problem, level: int) -> Valuation:
    """Value a new contract on one grid, with no check of accuracy."""
    staying = _value_of_staying(problem, level)
    if not problem.conduct.lapse_today:
        return staying
    new_policy = problem.contract.initial_state()
    # What the issuer took from the premium is not given back to those who leave.
    commission = problem.contract.premium - new_policy.account
    liability, slope = before_mass_lapse(
        problem, new_policy, 0.0, staying.liability + commission, np.array(staying.slope)
    )
    empty = new_policy._replace(account=np.zeros(()))
    floor, _ = before_mass_lapse(problem, empty, 0.0, np.array(staying.floor), np.zeros(()))
    return Valuation(float(liability - commission), float(slope), float(floor), staying.doubt)


def _value_of_staying(problem: Problem, level: int) -> Valuation:
    contract = problem.contract
    if isinstance(contract, PathDependent):
        value, delta = planes.new_policy(problem, level)
        guarantee = 0.0 if contract.has_withdrawals else float(contract.initial_state().benefit_base)
        return Valuation(
            value - contract.premium, delta - 1, guarantee * math.exp(-planes.rate(problem) * problem.term)
        )
    if closed_form.applies(problem):
        (values,), (slopes,), _ = closed_form.liability(problem, np.zeros(1), np.array([0.0, contract.premium]))
        return Valuation(float(values[1]), float(slopes[1]), float(values[0]))
    if level == 0 and contract.has_withdrawals and problem.conduct.action is None:
        grid_for(problem, least_level(problem))  # Refuse now, not after hours on grids that cannot suffice.
    solution = induce(problem, level)
    accounts, layers = solution.accounts, solution.layers
    node, layer = divmod(int(layers.nearest(contract.initial_state(), accounts)), layers.size)
    values = problem.market.initial_law().dot(solution.start[:, layer])
    slope = grid.slope(values, accounts, contract.fee.barrier)[node]
    if not math.isfinite(slope):
        raise PricingError("the pricing engine found no solution; check the sizes of the study's rates")
    around = slice(node - 1, node + 2)
    doubt = _beside_the_barrier(problem, accounts[around], values[around]) if problem.is_erratic else 0.0
    return Valuation(float(values[node]), float(slope), float(values[0]), doubt)


def _beside_the_barrier(problem: Problem, accounts: Floats, values: Floats) -> float:
    """Where holders leave within a cell of a barrier at the premium, the value may jump to that of the next node."""
    if not (problem.conduct.anytime and accounts[0] <= problem.contract.fee.barrier <= accounts[2]):
        return 0.0
    gain = values + problem.charge.on(0.0) * accounts
    return float(abs(gain[2] - gain[1])) if gain[:2].min() <= 1e-9 * accounts[1] else 0.0


def least_level(problem: Problem) -> int:
    """Two grids can agree by chance, so three are asked to where that is affordable, and four if `is_erratic`."""
    if isinstance(problem.contract, HighWaterGMWB):
        return 3  # Errors along its two axes cancel in the price, but not in the policy or the hedge.
    return 1 if problem.utility_dimensions > 1 else 2 + problem.is_erratic


def limit(values: Sequence[float], erratic: bool = False) -> tuple[float, float]:
    """The limit of figures on ever finer grids, and its error.

    Where each change is about a quarter of the last, the rest of them is added (Richardson), and counted as the
    error too. Where it has twice been about half, likewise, with the change in that sum as the error; once may be
    chance. Otherwise the error is the whole last change, and no less than the one before makes likely, which is
    more if the two differ in sign. Changes that are `erratic` are never taken for quartering, and count for more.
    """
    if len(values) < 2:
        return values[-1], math.inf
    *earlier, change = changes = [new - old for old, new in pairwise(values[-4:])]
    if earlier and change and not erratic and 2.7 <= earlier[-1] / change <= 5.5:
        return values[-1] + change / 3, abs(change) / 3
    if len(changes) == 3 and all(new and abs(old / new - 2) <= 0.5 for old, new in pairwise(changes)):
        return values[-1] + change, max(abs(2 * change - earlier[-1]), abs(change) / (1 if erratic else 4))
    last, before = abs(change), abs(earlier[-1]) if earlier else 0.0
    if erratic:
        return values[-1], max(2 * last, before / 2)
    return values[-1], max(last, before / (4 if earlier and earlier[-1] * change < 0 else 16))


def converge(problem: Problem) -> tuple[Valuation, int]:
    """Value a new contract, halving the grid until the error is within the tolerance. Also gives that level."""
    values, error = [], math.inf
    try:
        for level in range(FINEST_LEVEL + 1):
            valuation = value_on_grid(problem, level)
            values.append(valuation.liability)
            liability, error = limit(values, problem.is_erratic)
            error = max(error, valuation.doubt)
            if level >= least_level(problem) and error <= problem.tolerance * problem.contract.size:
                return valuation._replace(liability=liability), level
    except GridTooLargeError:
        pass
    raise not_converged("value", error / problem.contract.size, problem.tolerance)


def not_converged(what: str, change: float = math.inf, tolerance: float = 0.0) -> PricingError:
    """A `change` within the `tolerance` means that a grid needed to confirm it was too large."""
    if not tolerance < change < math.inf:
        return PricingError(f"the {what} needs a grid too large for memory; use fewer withdrawal dates or features")
    return PricingError(
        f"the {what} did not converge: on the finest grid its error is about {change:.1e} of the premium. "
        "Raise pricing.tolerance above that if such an error will do"
    )


def solve_plane(problem: Problem, times: Floats) -> Slices:
    """As `solve`, for a path-dependent contract."""
    return planes.plane_for(problem, converge(problem)[1]).solve(times)


def solve(problem: Problem, times: Floats, economise: bool = False, level: int | None = None) -> Solution:
    """The solution at rising `times` before maturity, on the `level` that `converge` gives, or has given."""
    if not closed_form.applies(problem):
        try:
            return induce(problem, converge(problem)[1] if level is None else level, times, economise)
        except GridTooLargeError:
            raise not_converged("surface") from None
    accounts, layers = account_grid(problem, 2), layers_for(problem, 0, everywhere=True)
    liability = closed_form.liability(problem, np.append(0.0, times), accounts)[0][:, None, None]
    claim = problem.contract.claim_at_maturity(layers.states(accounts), 0.0)
    arrivals, nowhere = {round(problem.term, 9): claim[None, None]}, np.empty((times.size, 1, 0, 2))
    return Solution(
        accounts, layers, liability[0], times, liability[1:], arrivals, nowhere, Choices(accounts, {}, 1, {})
    )
