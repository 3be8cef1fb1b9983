"""Grids of accounts and of times, and derivatives on them."""

import math
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from vasim.contracts.base import Contract
from vasim.core.arrays import Floats

_COARSEST_SPACING = 0.04
_COARSEST_STEPS = 24
_FARTHEST_ANCHOR = 12.0


def account_grid(contract: Contract, volatility: float, rate: float, level: int) -> Floats:
    """Accounts from 0 to where the liability is linear, densest around the premium and the guarantee.

    The premium, the guarantee and the fee's barrier are nodes, which keeps the scheme second order at kinks.
    Each `level` halves the spacing.
    """
    anchors = _distinct([contract.premium, contract.guaranteed_amount, contract.fee.barrier])
    logs = np.log(anchors)
    deviation = volatility * math.sqrt(contract.term)
    reach = 0.5 + 5 * deviation + deviation**2 / 2 + abs(rate) * contract.term
    # Fees pull a high account down to the guarantee.
    fees = min((contract.fee.rider + contract.fee.management) * contract.term, 8.0)
    centre = math.log(contract.premium * contract.guaranteed_amount) / 2
    width = max(0.5 * deviation, abs(centre - math.log(contract.premium)), 0.02)

    knots = np.arcsinh((np.array([logs[0] - reach, *logs, logs[-1] + reach + fees]) - centre) / width)
    pieces = [
        np.linspace(low, high, math.ceil((high - low) / _COARSEST_SPACING) * 2**level + 1)[1:]
        for low, high in pairwise(knots)
    ]
    accounts: Floats = np.concatenate([[0.0], np.exp(centre + width * np.sinh(np.concatenate(pieces)))])
    accounts[np.cumsum([piece.size for piece in pieces])[:-1]] = anchors
    return accounts


def _distinct(accounts: Iterable[float]) -> list[float]:
    """The accounts that are within reach of the first and not all but equal to an earlier one, sorted."""
    kept: list[float] = []
    for account in accounts:
        if not kept or (
            abs(math.log(account / kept[0])) < _FARTHEST_ANCHOR
            and not any(math.isclose(account, other, rel_tol=1e-6) for other in kept)
        ):
            kept.append(account)
    return sorted(kept)


def time_steps(end: float, start: float, span: tuple[float, float], term: float, level: int) -> Floats:
    """Times from `end` back to `start`, which lie in `span`, the stretch between two dates with events.

    Steps are even in the square root of the time to the span's end, because the kink that an event leaves
    spreads at that pace.
    """
    length = span[1] - span[0]
    steps = max(_COARSEST_STEPS * math.sqrt(length / term), 2) * 2**level
    first, last = (math.sqrt((span[1] - time) / length) for time in (end, start))
    roots = np.linspace(first, last, math.ceil(steps * (last - first) - 1e-9) + 1)
    times: Floats = span[1] - length * roots**2
    times[0], times[-1] = end, start
    return times


def share_below(accounts: Floats, level: float) -> Floats:
    """The share of each node's cell that lies below `level`, which places a jump to second order."""
    edges = np.concatenate([accounts[:1], (accounts[:-1] + accounts[1:]) / 2, accounts[-1:]])
    share: Floats = np.clip((level - edges[:-1]) / np.diff(edges), 0.0, 1.0)
    return share


def slope(values: Floats, accounts: Floats, barrier: float) -> Floats:
    """The first derivative along the last axis, to second order even at `barrier`, where curvature jumps."""
    result: Floats = np.gradient(values, accounts, axis=-1)
    for node in np.flatnonzero(accounts[2:-2] == barrier) + 2:
        below, above = slice(node - 2, node + 1), slice(node, node + 3)
        result[..., node] = (
            np.gradient(values[..., below], accounts[below], axis=-1, edge_order=2)[..., -1]
            + np.gradient(values[..., above], accounts[above], axis=-1, edge_order=2)[..., 0]
        ) / 2
    return result


def curvature(values: Floats, accounts: Floats) -> Floats:
    """The second derivative along the last axis; zero at both ends, where values are linear."""
    result = np.zeros_like(values)
    result[..., 1:-1] = 2 * np.diff(np.diff(values) / np.diff(accounts)) / (accounts[2:] - accounts[:-2])
    return result
