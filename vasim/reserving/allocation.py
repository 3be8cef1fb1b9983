"""The reserve's allocation to policies (section 13).

VM-21 leaves the measure of risk to the company. Here it is the policy's part of the book's own reserve: the mean,
over the scenarios in the book's tail, of its account plus its deficiency in the book's worst year, less its share of
the hedge's income. In a scenario where the book is at its floor, its part is its cash surrender value. The parts add
up to the stochastic reserve.
"""

from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats, Ints


class Tail(NamedTuple):
    """How some paths count in the reserve. Shape (behaviour, hedge, path)."""

    weights: Floats
    """0 outside the tail, and at the floor."""
    worst_years: Ints


class Weights(NamedTuple):
    best_efforts: Tail
    adjusted: Tail
    surprises: Floats
    """Shape (behaviour, path): the book's last deficiency without hedging, less its mean over all paths."""


class Parts(NamedTuple):
    """Of each policy, as sums over paths."""

    deficiency: Floats
    """Shape (policy, behaviour, hedge): weighted, in the book's worst years."""
    covariance: Floats
    """Shape (policy, behaviour): of its last deficiency with the book's, times the number of paths."""


def parts_of(deficiency: Floats, weights: Weights) -> Parts:
    """`deficiency` is each policy's own, with shape (policy, behaviour, year, path)."""
    weighted = np.zeros((len(deficiency), *weights.adjusted.weights.shape[:2]))
    for tail in (weights.best_efforts, weights.adjusted):
        for behaviour, hedge in np.ndindex(weighted.shape[1:]):
            paths = np.flatnonzero(tail.weights[behaviour, hedge])
            in_worst_years = deficiency[:, behaviour, tail.worst_years[behaviour, hedge, paths], paths]
            weighted[:, behaviour, hedge] += np.einsum("np,p->n", in_worst_years, tail.weights[behaviour, hedge, paths])
    return Parts(weighted, np.einsum("nbp,bp->nb", deficiency[:, :, -1], weights.surprises))


def risk_measures(
    parts: Parts, accounts: Floats, cash_surrender_values: Floats, above_the_floor: Floats, hedge_income: Floats
) -> Floats:
    """R of section 13, with shape (policy, behaviour, hedge).

    Parameters
    ----------
    accounts, cash_surrender_values
        Shape (policy,).
    above_the_floor
        Shape (behaviour, hedge): the sum of the weights of all paths.
    hedge_income
        Likewise: its weighted sum, up to the worst years. A policy shares in it as it does in the variance of the book.
    """
    variance = parts.covariance.sum(axis=0)
    even_shares = np.full(parts.covariance.shape, 1 / accounts.size)
    shares = np.divide(parts.covariance, variance, out=even_shares, where=variance > 0)
    charges = (accounts - cash_surrender_values)[:, None, None]
    beyond_the_floor = above_the_floor * charges + parts.deficiency - shares[:, :, None] * hedge_income
    return np.asarray(cash_surrender_values[:, None, None] + beyond_the_floor)


def allocated(reserve: Floats, measures: Floats, cash_surrender_values: Floats) -> Floats:
    """C + (reserve - the sum of C) x A / the sum of A, with C the cash surrender value and A = max(R - C, 0).

    `reserve` has shape (behaviour, hedge). The `measures` R and the result have shape (policy, behaviour, hedge).
    """
    floors = cash_surrender_values[:, None, None]
    basis = np.maximum(measures - floors, 0.0)
    total = basis.sum(axis=0)
    shares = np.divide(basis, total, out=np.zeros_like(basis), where=total > 0)
    return np.asarray(floors + shares * np.maximum(reserve - cash_surrender_values.sum(), 0.0))
