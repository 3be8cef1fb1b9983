"""The index position that leaves least variance over the next instant."""

from typing import Literal

import numpy as np
from scipy import sparse

from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.hedging.base import Basis, ModelHedge, Strategy
from vasim.hedging.delta import Tabulated
from vasim.hedging.ratios import Ratios
from vasim.markets.base import Market
from vasim.markets.levy import LevyMarket
from vasim.markets.outcomes import outcomes
from vasim.pricing.problem import Problem
from vasim.pricing.stencil import account_weights

_INSTANT = 1 / 365


class MinimumVariance(ModelHedge):
    """Holds Cov(change in net liability, return) / Var(return) in the index, over a day in the hedger's model.

    Without jumps that is delta. With them it weighs the liability's change over each size of jump.
    """

    type: Literal["minimum_variance"] = "minimum_variance"

    def check(self, problem: Problem, belief: Market) -> None:
        check_variance_exists(belief)

    def strategy(self, basis: Basis) -> Strategy:
        accounts = basis.solution.accounts
        regression = _regression(basis.belief, accounts)

        def ratio(liability: Floats) -> Floats:
            times, regimes, layers, nodes = liability.shape
            columns = liability.transpose(1, 3, 0, 2).reshape(regimes * nodes, -1)
            return (regression @ columns).reshape(regimes, nodes, times, layers).transpose(2, 0, 3, 1)

        return Tabulated([Ratios.of(basis, ratio)])


def check_variance_exists(market: Market) -> None:
    if isinstance(market, LevyMarket) and market.moment_range()[1] <= 2:
        raise StudyError("the index has no finite variance in this market, so there is none to minimise")


def _regression(market: Market, accounts: Floats) -> sparse.csr_array:
    """The matrix that takes values by regime and node to the position there, as a multiple of the account."""
    starts = np.maximum(accounts, accounts[1])
    rows, columns, entries = [], [], []
    laws = [law.merged(80) for law in outcomes(market, _INSTANT)]
    for regime, law in enumerate(laws):
        surprise = law.growth - law.probability @ law.growth
        slope = law.probability * surprise / (law.probability @ surprise**2)
        nodes, weights = account_weights(accounts, np.outer(starts, law.growth).ravel(), True)
        shape = (accounts.size, law.growth.size, 4)
        rows.append(np.broadcast_to(regime * accounts.size + np.arange(accounts.size)[:, None, None], shape).ravel())
        columns.append((nodes.reshape(*shape[:2], 1) + np.arange(4) + law.regime[:, None] * accounts.size).ravel())
        entries.append((weights.reshape(shape) * slope[:, None] / starts[:, None, None]).ravel())
    size = len(laws) * accounts.size
    return sparse.csr_array((np.concatenate(entries), (np.concatenate(rows), np.concatenate(columns))), (size, size))
