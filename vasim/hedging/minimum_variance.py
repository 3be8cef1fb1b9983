"""The index position that leaves least variance over the next instant."""

from typing import Literal

import numpy as np
from scipy import sparse

from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.hedging.base import HedgersModel, ModelHedge, Strategy, Tabulated
from vasim.markets.base import Market
from vasim.markets.levy import LevyMarket
from vasim.markets.outcomes import outcomes
from vasim.pricing.grid.stencil import account_weights
from vasim.pricing.problem import Problem

_INSTANT = 1 / 365


class MinimumVariance(ModelHedge):
    """Holds Cov(change in net liability, return) / Var(return) in the index, over a day in the hedger's model.

    Without jumps that is delta. With them it weighs the liability's change over each size of jump.
    """

    type: Literal["minimum_variance"] = "minimum_variance"

    def check(self, problem: Problem, real_world: Market) -> None:
        check_variance_exists(real_world)

    def strategy(self, model: HedgersModel) -> Strategy:
        regression = _regression(model.real_world, model.grid.accounts)

        def ratio(liability: Floats) -> Floats:
            times, regimes, guarantees, nodes = liability.shape
            columns = liability.transpose(1, 3, 0, 2).reshape(regimes * nodes, -1)
            return (regression @ columns).reshape(regimes, nodes, times, guarantees).transpose(2, 0, 3, 1)

        return Tabulated([model.grid.ratios(model.times, ratio)])


def check_variance_exists(market: Market) -> None:
    if isinstance(market, LevyMarket) and market.moment_range()[1] <= 2:
        raise StudyError("the index has no finite variance in this market, so there is none to minimise")


def _regression(market: Market, accounts: Floats) -> sparse.csr_array:
    """The matrix that takes values by regime and node to the position there, as a multiple of the account.

    position = sum over outcomes of probability x surprise x liability(account x growth) / (variance x account),
    where the surprise is the growth less its mean, and the liability is interpolated from four nodes.
    """
    starts = np.maximum(accounts, accounts[1])  # An empty account takes its neighbour's ratio.
    laws = [law.merged(80) for law in outcomes(market.over(0.0, _INSTANT), _INSTANT)]
    rows = []
    columns = []
    entries = []
    for regime, law in enumerate(laws):
        surprise = law.growth - law.probability @ law.growth
        coefficients = law.probability * surprise / (law.probability @ surprise**2)
        lowest_nodes, weights = account_weights(accounts, np.outer(starts, law.growth).ravel(), True)
        shape = (accounts.size, law.growth.size, 4)  # Node, outcome, neighbour.
        own_rows = regime * accounts.size + np.arange(accounts.size)
        neighbours = lowest_nodes.reshape(*shape[:2], 1) + np.arange(4)
        rows.append(np.broadcast_to(own_rows[:, None, None], shape).ravel())
        columns.append((law.regime[:, None] * accounts.size + neighbours).ravel())
        entries.append((weights.reshape(shape) * coefficients[:, None] / starts[:, None, None]).ravel())
    size = len(laws) * accounts.size
    return sparse.csr_array((np.concatenate(entries), (np.concatenate(rows), np.concatenate(columns))), (size, size))
