"""What the engines' grids of accounts have in common, and derivatives on them."""

import math

import numpy as np

from vasim.contracts.base import Contract, WithdrawalContract
from vasim.core.arrays import Floats
from vasim.core.jit import kernel
from vasim.pricing.problem import Problem

_FARTHEST_ANCHOR = 12.0


def anchors(problem: Problem) -> list[float]:
    """The premium, the guarantee and the fee's barrier, sorted, without those all but equal or out of reach."""
    contract = problem.contract
    kept = [contract.premium]
    for account in (float(contract.initial_state().benefit_base), contract.fee.barrier):
        if _is_near(account, contract) and not any(math.isclose(account, other, rel_tol=1e-6) for other in kept):
            kept.append(account)
    return sorted(kept)


def extremes(problem: Problem) -> tuple[float, float]:
    """The lowest and highest account at which something that is paid has a kink or a jump."""
    contract, accounts = problem.contract, anchors(problem)
    if contract.has_death_benefit:
        benefits = contract.death_benefit_at(contract.initial_state(), np.array([0, problem.term]))
        accounts += [each for each in np.ravel(benefits).tolist() if _is_near(each, contract)]
    return min(accounts), max(accounts)


def table_unit(problem: Problem) -> float:
    """The account in the middle of a look-up table: the premium, unless far more is guaranteed.

    It stays near enough to what is paid in for the table to hold the usual accounts too.
    """
    contract = problem.contract
    new = contract.initial_state()
    most = max(float(new.benefit_base), float(contract.death_benefit_at(new, np.array(problem.term))))
    most = min(most, 8 * (contract.premium + contract.inflow * problem.term))
    return contract.premium * 2.0 ** max(math.floor(math.log2(most / contract.premium)) - 1, 0)


def _is_near(account: float, contract: Contract) -> bool:
    return account > 0 and abs(math.log(account / contract.premium)) < _FARTHEST_ANCHOR


def horizon(problem: Problem) -> float:
    """The years over which the account's spread matters; few holders of a lifelong contract see its end."""
    return min(problem.term, 25) if problem.contract.scales_with_base else problem.term


def fee_drag(problem: Problem) -> int:
    """How far fees pull down the log of a high account; rounded, so that trial fees share a grid."""
    fee, periods = problem.contract.fee, problem.contract.fee_periods
    rider = -periods * math.log1p(-fee.rider / periods) if fee.timing == "discrete" else fee.rider
    return math.ceil((rider + fee.management) * horizon(problem) + 0.01)


def can_empty(problem: Problem) -> bool:
    """Whether money moves in or out of an account however small it is."""
    contract = problem.contract
    return isinstance(contract, WithdrawalContract) or bool(contract.fee.amount or contract.inflow)


def continuous_fee(contract: Contract, accounts: Floats) -> Floats:
    """The rider fee a year at each node. An empty account pays only what flows into it."""
    fee = contract.fee
    if fee.timing == "discrete":
        return np.zeros_like(accounts)
    annual = fee.annual(accounts, contract.premium, share_below(accounts, fee.barrier))
    annual[0] = min(annual[0], contract.inflow)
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
    widths = accounts[1:] - accounts[:-1]
    upper = widths[:-1] / (widths[:-1] + widths[1:])
    kinks = np.flatnonzero(accounts[2:-2] == barrier) + 2
    for row in range(len(values)):
        chords, slopes = (values[row, 1:] - values[row, :-1]) / widths, out[row]
        slopes[0], slopes[-1] = chords[0], chords[-1]
        for node in range(upper.size):
            slopes[node + 1] = chords[node] + upper[node] * (chords[node + 1] - chords[node])
        for kink in kinks:
            below = chords[kink - 1] + (1 - upper[kink - 2]) * (chords[kink - 1] - chords[kink - 2])
            above = chords[kink] - upper[kink] * (chords[kink + 1] - chords[kink])
            slopes[kink] = (below + above) / 2


def curvature(values: Floats, accounts: Floats) -> Floats:
    """The second derivative along the last axis; zero at both ends, where values are linear."""
    result = np.zeros_like(values)
    result[..., 1:-1] = 2 * np.diff(np.diff(values) / np.diff(accounts)) / (accounts[2:] - accounts[:-2])
    return result
