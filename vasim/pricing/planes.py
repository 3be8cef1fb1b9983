"""Which plane solves which path-dependent contract."""

import numpy as np

from vasim.contracts.path_dependent import GeometricGMMB
from vasim.markets.gbm import GBM
from vasim.pricing.geometric import GeometricPlane, has_closed_form, held_value
from vasim.pricing.high_water import HighWaterPlane
from vasim.pricing.plane import Plane
from vasim.pricing.problem import Problem


def plane_for(problem: Problem, level: int) -> Plane:
    return (GeometricPlane if isinstance(problem.contract, GeometricGMMB) else HighWaterPlane)(problem, level)


def rate(problem: Problem) -> float:
    assert isinstance(problem.market, GBM)
    return problem.market.rate


def new_policy(problem: Problem, level: int) -> tuple[float, float]:
    """The value and the delta at issue."""
    if isinstance(problem.contract, GeometricGMMB) and has_closed_form(problem):
        start = np.log(np.array(problem.contract.premium))
        value, delta = held_value(problem, 0.0, start, start)
        return float(value), float(delta)
    plane = plane_for(problem, level)
    plane.solve(np.empty(0))
    return plane.new_policy()
