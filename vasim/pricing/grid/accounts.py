"""What the schemes' grids of accounts have in common, and derivatives on them."""

import math

import numpy as np

from vasim.contracts.product import Product
from vasim.core.arrays import Floats
from vasim.core.jit import kernel
from vasim.pricing.problem import Problem

_FARTHEST_ANCHOR = 12.0
"""In the log of the account over the premium."""


def anchors(product: Product) -> list[float]:
    """The premium, the guarantee and the fee's barrier, sorted, without those all but equal or out of reach."""
    kept = [product.premium]
    for account in (product.living.initial_base(product.premium), product.fee.barrier):
        if _is_near(account, product) and not any(math.isclose(account, other, rel_tol=1e-6) for other in kept):
            kept.append(account)
    return sorted(kept)


def extremes(problem: Problem) -> tuple[float, float]:
    """The lowest and highest account at which something that is paid has a kink or a jump."""
    product = problem.product
    accounts = anchors(product)
    if product.has_death_benefit or product.other_riders:
        new = product.initial_state()
        amounts = [product.death_benefit_at(new, 0.0), product.death_benefit_at(new, problem.term), *new.other_bases]
        accounts += [float(amount) for amount in amounts if _is_near(float(amount), product)]
    return min(accounts), max(accounts)


def _is_near(account: float, product: Product) -> bool:
    return account > 0 and abs(math.log(account / product.premium)) < _FARTHEST_ANCHOR


def horizon(problem: Problem) -> float:
    """The years over which the account's spread matters; few holders of a lifelong contract see its end."""
    return min(problem.term, 25) if problem.product.term == math.inf else problem.term


def fee_drag(problem: Problem) -> int:
    """How far fees pull down the log of a high account; rounded up, so that trial fees share a grid."""
    fee = problem.product.fee
    rate = fee.known_rate
    if fee.is_discrete:
        periods = problem.product.fee_periods
        rate = -periods * math.log1p(-rate / periods)
    return math.ceil((rate + fee.management) * horizon(problem) + 0.01)


def can_empty(product: Product) -> bool:
    """Whether money moves in or out of an account however small it is."""
    return bool(product.dated_withdrawals or product.fee.amount or product.regular_premium)


def continuous_fee(product: Product, accounts: Floats) -> Floats:
    """The rider fee a year at each node. An empty account pays only what flows into it."""
    fee = product.fee
    if fee.is_discrete:
        return np.zeros_like(accounts)
    annual = fee.annual(accounts, product.premium, share_below(accounts, fee.barrier))
    annual[0] = min(annual[0], product.regular_premium)
    return annual


def cell_edges(accounts: Floats) -> Floats:
    return np.concatenate([accounts[:1], (accounts[:-1] + accounts[1:]) / 2, accounts[-1:]])


def share_below(accounts: Floats, level: float) -> Floats:
    """The share of each node's cell that lies below `level`, which places a jump to second order."""
    edges = cell_edges(accounts)
    share: Floats = np.clip((level - edges[:-1]) / np.diff(edges), 0.0, 1.0)
    return share


def slope(values: Floats, accounts: Floats, barrier: float) -> Floats:
    """The first derivative along the last axis, to second order even at `barrier`, where curvature jumps."""
    result = np.empty(values.shape)
    rows = np.ascontiguousarray(values).reshape(-1, accounts.size)
    _slope(rows, accounts, barrier, result.reshape(rows.shape))
    return result


@kernel
def _slope(values: Floats, accounts: Floats, barrier: float, out: Floats) -> None:
    """At a node the slope lies between those of the chords on either side, nearer that of the shorter one.

    `values` and `out` have shape (row, node).
    """
    last = accounts.size - 1
    chords = np.empty(last)
    weight_above = np.empty(last)
    for node in range(1, last):
        weight_above[node] = (accounts[node] - accounts[node - 1]) / (accounts[node + 1] - accounts[node - 1])
    for row in range(len(values)):
        for node in range(last):
            chords[node] = (values[row, node + 1] - values[row, node]) / (accounts[node + 1] - accounts[node])
        slopes = out[row]
        slopes[0] = chords[0]
        slopes[last] = chords[last - 1]
        for node in range(1, last):
            slopes[node] = chords[node - 1] + weight_above[node] * (chords[node] - chords[node - 1])
        for kink in range(2, last - 1):
            if accounts[kink] == barrier:  # There it is the mean of the two one-sided slopes.
                below = chords[kink - 1] + (1 - weight_above[kink - 1]) * (chords[kink - 1] - chords[kink - 2])
                above = chords[kink] - weight_above[kink + 1] * (chords[kink + 1] - chords[kink])
                slopes[kink] = (below + above) / 2


def curvature(values: Floats, accounts: Floats) -> Floats:
    """The second derivative along the last axis; zero at both ends, where values are linear."""
    result = np.zeros_like(values)
    result[..., 1:-1] = 2 * np.diff(np.diff(values) / np.diff(accounts)) / (accounts[2:] - accounts[:-2])
    return result
