"""How accurate a grid of accounts is asked to be."""

import math

from vasim.pricing.problem import Problem

_OF_UTILITY = (2e-4, 1e-3, 2e-3, 2e-3)
"""By how many guarantees the holder has to mind."""


def utility_dimensions(problem: Problem) -> int:
    """How many parts of the state, besides the account, a holder with preferences has to mind."""
    preferences = problem.decisions.preferences
    if preferences is None:
        return 0
    minded = [preferences.tax_rate > 0, not preferences.is_homogeneous, problem.product.has_death_benefit]
    return minded.count(True)


def usual_tolerance(problem: Problem, by_cos: bool) -> float:
    """As a share of the premium: the wider the more an added digit would cost."""
    decisions = problem.decisions
    product = problem.product
    if decisions.preferences is not None:
        return _OF_UTILITY[utility_dimensions(problem)]
    if product.scales_with_base:
        return 1e-4
    if product.dated_withdrawals and (decisions.action is None or decisions.has_lapses):
        return 1e-4
    if by_cos and (decisions.surrender is not None or not product.fee.is_proportional):
        return 1e-4
    return 1e-5


def has_sharp_edge(problem: Problem) -> bool:
    """Whether something jumps at an account that may fall anywhere in a cell: a fee's barrier or a threshold."""
    surrender = problem.decisions.surrender
    return problem.product.fee.barrier < math.inf or bool(surrender and surrender.threshold)
