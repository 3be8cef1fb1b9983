"""The finite-difference engine, which carries values across time under geometric Brownian motion."""

import numpy as np

from vasim.behaviour.base import Surrender
from vasim.contracts.base import Contract
from vasim.core.arrays import Floats
from vasim.markets.gbm import GBM
from vasim.pricing import grid, regions
from vasim.pricing.pde_kernel import FIRST_STAGE, Equation, Stopping, march


class PDEEngine:
    """Solves equation 4.1 of MacKay (2014) for the net liability, to second order in the account and time."""

    def __init__(self, contract: Contract, market: GBM, level: int) -> None:
        self.accounts = grid.account_grid(contract, market.volatility, market.rate, level)
        fee = contract.fee.rider * grid.share_below(self.accounts, contract.fee.barrier)
        growth = market.rate - fee - contract.fee.management
        self._equation = Equation(self.accounts, growth, fee, market.volatility**2, market.rate)
        self._term, self._level = contract.term, level
        self._leaves = np.zeros(self.accounts.size, dtype=bool)

    def carry(
        self, values: Floats, end: float, start: float, span: tuple[float, float], surrender: Surrender | None
    ) -> Floats:
        """The liability at `start` from that at `end`, with `surrender` possible at any moment between."""
        times = grid.time_steps(end, start, span, self._term, self._level)
        lengths = -np.diff(times)
        # The last stage lies just after `start`, so that a jump in the charge there belongs to the date.
        stages = times[:-1, None] - lengths[:, None] * [FIRST_STAGE, 1.0]
        stages[-1, 1] += 1e-11
        never = np.full(stages.shape, np.inf)
        if surrender is None:
            stopping = Stopping(np.zeros(stages.shape), never, False)
        elif surrender.threshold is None:
            stopping = Stopping(surrender.charge.at(stages), never, True)
        else:
            stopping = Stopping(surrender.charge.at(stages), surrender.threshold(stages), False)
        values = values.copy()
        march(self._equation, lengths, stopping, values, self._leaves)
        return values

    def optimal_region(self, margin: Floats) -> regions.Region:
        """Where the holder left at the end of the last carry; `margin` is the gain from staying."""
        return regions.where_touching(self.accounts, margin, self._leaves)
