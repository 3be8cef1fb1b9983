"""An account that is spread over funds."""

import math
from typing import NamedTuple

import numpy as np

from vasim.contracts.product import Allocation
from vasim.core.arrays import Bools, Floats
from vasim.core.calendar import are_on_dates
from vasim.core.jit import kernel
from vasim.markets.funds import Funds
from vasim.markets.paths import MarketPaths


class FundMix(NamedTuple):
    """The funds of one product. Each tuple has an entry for every fund that it holds."""

    positions: tuple[int, ...]
    """Among the `funds` of `MarketPaths`."""
    shares: tuple[float, ...]
    mean_fee: float
    """At those shares. It is taken as a management fee, which is how a grid can allow for it."""
    further_fees: tuple[float, ...]
    """Each fund's, less that mean."""
    rebalances_per_year: int
    has_tracking_error: bool
    targets_per_year: int = 0
    """The fewest dates a year that include those of every volatility target; 0 without one."""
    shares_today: tuple[float, ...] | None = None
    """Where a move of the market has taken them from the allocation."""

    @classmethod
    def of(cls, funds: Funds, allocation: Allocation) -> "FundMix | None":
        if not funds.by_name:
            return None
        shares = {name: share for name, share in allocation.shares or funds.allocation.items() if share}
        held = [funds.by_name[name] for name in shares]
        mean_fee = sum(share * fund.fee for share, fund in zip(shares.values(), held, strict=True))
        targets = [fund.volatility_target.per_year for fund in held if fund.volatility_target]
        return cls(
            positions=tuple(list(funds.by_name).index(name) for name in shares),
            shares=tuple(shares.values()),
            mean_fee=mean_fee,
            further_fees=tuple(round(fund.fee - mean_fee, 15) for fund in held),
            rebalances_per_year=allocation.rebalances_per_year if len(held) > 1 else 0,
            has_tracking_error=any(fund.tracking_error for fund in held),
            targets_per_year=math.lcm(*targets) if targets else 0,
        )

    def moved(self, factors: Floats) -> tuple["FundMix", float]:
        """With each of the study's funds multiplied by its factor today; and what that multiplies the account by."""
        values = np.array(self.shares) * factors[list(self.positions)]
        return self._replace(shares_today=tuple((values / values.sum()).tolist())), float(values.sum())

    @property
    def is_the_index_less_a_fee(self) -> bool:
        """In a market with one index."""
        return not (self.has_tracking_error or self.targets_per_year or any(self.further_fees))


class FundHoldings:
    """What a unit that was allocated at the last rebalancing has become in each fund, on each path.

    Money leaves and enters the funds in proportion, so the account is a multiple of the sum of these.
    """

    def __init__(self, mix: FundMix, starts: Floats, lengths: Floats, paths: int) -> None:
        """`starts` and `lengths`, with shape (step,), are the policy's steps in years. Today it is as allocated."""
        self._mix = mix
        self._holdings = np.outer(mix.shares_today or mix.shares, np.ones(paths))
        self._kept = np.exp(-np.outer(lengths, mix.further_fees))
        self._rebalances = np.zeros(starts.size, dtype=bool)
        if mix.rebalances_per_year:
            self._rebalances = are_on_dates(starts, mix.rebalances_per_year)
            self._rebalances[0] = False  # Today's is done.

    def shares(self) -> Floats:
        """Of the account in each fund, shape (fund, path), after the steps so far and before any rebalancing."""
        return np.asarray(self._holdings / self._holdings.sum(axis=0))

    def shares_for(self, step: int) -> Floats:
        """Likewise as the next `step` begins, and so after any rebalancing."""
        if self._rebalances[step]:
            return np.outer(self._mix.shares, np.ones(self._holdings.shape[1]))
        return self.shares()

    def growth(self, paths: MarketPaths) -> Floats:
        """The account's gross returns over these steps, shape (step, path): holdings after / holdings before."""
        steps = slice(paths.first, paths.stop)
        growth = np.empty(paths.growth.shape)
        funds = tuple(np.ascontiguousarray(paths.funds[position]) for position in self._mix.positions)
        _grow_funds(
            self._holdings, np.array(self._mix.shares), self._rebalances[steps], funds, self._kept[steps], growth
        )
        return growth


@kernel
def _grow_funds(
    holdings: Floats, shares: Floats, rebalances: Bools, funds: tuple[Floats, ...], kept: Floats, out: Floats
) -> None:
    """holding <- holding x its fund's growth x kept, step by step, starting again from `shares` at each rebalancing.

    Parameters
    ----------
    holdings
        Shape (fund, path); moved on.
    rebalances
        Shape (step,): whether the step begins with one.
    funds
        The gross returns of each, with shape (step, path).
    kept
        Shape (step, fund): what its further fee leaves.
    out
        Shape (step, path): receives the sum of the holdings after each step, over that before it.
    """
    before = holdings.sum(axis=0)
    after = np.empty_like(before)
    for step in range(len(out)):
        if rebalances[step]:
            before[:] = shares.sum()
        after[:] = 0.0
        for number in range(len(funds)):
            holding = holdings[number]
            growth = funds[number][step]
            if rebalances[step]:
                holding[:] = shares[number]
            for path in range(holding.size):
                holding[path] *= growth[path] * kept[step, number]
                after[path] += holding[path]
        for path in range(after.size):
            out[step, path] = after[path] / before[path]
            before[path] = after[path]
