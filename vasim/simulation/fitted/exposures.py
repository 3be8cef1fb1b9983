"""A liability's Greeks on every path and date, and why it changed over each step."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.pricing.regression.greeks import GreeksFunction, Observed
from vasim.projection.stepping import ACCOUNT, GUARANTEE
from vasim.simulation.fitted.desk import LIABILITY_CAUSES, Desk
from vasim.simulation.fitted.world import World

_DELTA, _GAMMA, _RATES, _VOLATILITY, _BASIS, _BEHAVIOUR, _REMAINDER = range(len(LIABILITY_CAUSES))


class History(NamedTuple):
    """What became of one kind of holder, or of a cohort, along a batch of paths."""

    amounts: Floats
    """Shape (date, amount, path)."""
    fund_shares: Floats
    """Shape (step, fund, path)."""
    number: Floats
    """Shape (date, path): in force and alive. A cohort's amounts are sums, so it counts as 1."""
    paid: Floats
    """Shape (date, path): claims less fees and charges so far, discounted."""

    def observed(self, date: int, world: World) -> Observed:
        return Observed(self.amounts[date], self.fund_shares[date], world.factors[:, date])


class Exposures(NamedTuple):
    """Of all who are in force. They add up over holders and cohorts. The last two axes are (step, path)."""

    delta: Floats
    gamma: Floats
    """Both by index, in the money of each step's start, as are the next four."""
    vega: Floats
    """By Heston index."""
    rho: Floats
    """By bucket, for each of `Desk.buckets` in turn."""
    account: Floats
    size: Floats
    """Account plus guarantee."""
    number: Floats
    liability: Floats
    """Discounted to today, as are the next two."""
    remainder: Floats
    """What no Greek explains of the step's claims, fees, charges and change in the liability."""
    change: Floats
    """All of that."""
    causes: Floats
    """Shape (each of `LIABILITY_CAUSES`, period, path)."""
    opening: Floats
    """Shape (path,): the liability today, with what was paid today."""

    def plus(self, other: "Exposures") -> "Exposures":
        return Exposures(*map(np.add, self, other))

    def against(self, assumed: "Exposures", desk: Desk) -> "Exposures":
        """With the part of the remainder that holders who behave as `assumed` do not have put down to behaviour."""
        scale = np.divide(self.size, assumed.size, out=np.zeros_like(self.size), where=assumed.size > 0)
        behaviour = desk.by_period(self.remainder - scale * assumed.remainder)
        causes = self.causes.copy()
        causes[_BEHAVIOUR] += behaviour
        causes[_REMAINDER] -= behaviour
        return self._replace(causes=causes)


def mixed(parts: Iterable[tuple[float, Exposures]]) -> Exposures:
    total = None
    for share, part in parts:
        own = part if share == 1 else Exposures(*(share * each for each in part))
        total = total.plus(own) if total else own
    assert total is not None
    return total


def measure(history: History, greeks_of: GreeksFunction, world: World, desk: Desk) -> Exposures:
    """Over a step, with x the account's return beyond interest and v the variance that the hedger expects of it:

    delta = the sum over indices of their delta x their return beyond interest
    basis = likewise over funds, less that
    gamma = the liability's gamma x (x^2 - v) / 2
    rates = the sum over pieces of the calendar of their rho x the move in their forward rate
    volatility = the sum over Heston indices of their vega x the surprise in their variance
    """
    steps, funds, size = history.fund_shares.shape
    pieces = greeks_of.pieces
    fund_delta = np.empty((funds, steps, size))
    vega = np.empty((len(desk.hedger.factors.laws), steps, size))
    rho = np.empty((sum(len(each.terms) for each in desk.buckets), steps, size))
    liability, gamma, variance, rates = np.zeros((4, steps, size))
    for step in range(steps):
        found = greeks_of(step, history.observed(step, world))
        number = history.number[step]
        liability[step] = number * found.liability
        fund_delta[:, step] = number * found.deltas
        gamma[step] = number * found.gamma
        vega[:, step] = number * found.vegas
        variance[step] = found.variance
        if rho.size:
            of_pieces = np.vstack([each.of_pieces(step, pieces) for each in desk.buckets])
            rho[:, step] = number * np.einsum("bj,jp->bp", of_pieces, found.rhos)
        if world.shows_moving_rates:
            rates[step] = number * np.sum(found.rhos * world.rate_moves(step, pieces), axis=0)

    discount = world.discount[:-1]
    liability *= discount
    change = np.diff(history.paid, axis=0) + np.diff(liability, axis=0, append=0.0)
    delta = np.einsum("fi,ftp->itp", desk.index_shares, fund_delta)
    by_index = sum(each * world.beyond_interest(growth) for each, growth in zip(delta, world.index_growth, strict=True))
    by_fund = np.zeros((steps, size))
    account_return = np.zeros((steps, size))
    for fund, growth in enumerate(world.fund_growth):
        fund_return = world.beyond_interest(growth)
        by_fund += fund_delta[fund] * fund_return
        account_return += history.fund_shares[:, fund] * fund_return
    rows = desk.hedger.factors.variance_rows.values()
    explained = {
        _DELTA: by_index,
        _GAMMA: gamma * (account_return**2 - variance) / 2,
        _RATES: rates,
        _VOLATILITY: sum(each * world.surprises[row] for each, row in zip(vega, rows, strict=True)),
        _BASIS: by_fund - by_index,
    }
    causes = np.zeros((len(LIABILITY_CAUSES), desk.periods, size))
    remainder = change.copy()
    for cause, amounts in explained.items():
        remainder -= discount * amounts
        causes[cause] = desk.by_period(discount * amounts)
    causes[_REMAINDER] = desk.by_period(remainder)

    number = history.number[:-1]
    account = number * history.amounts[:-1, ACCOUNT]
    in_indices = np.einsum("fi,tfp->itp", desk.index_shares, history.fund_shares)
    return Exposures(
        delta=delta,
        gamma=gamma * in_indices**2,
        vega=vega,
        rho=rho,
        account=account,
        size=account + number * history.amounts[:-1, GUARANTEE],
        number=number,
        liability=liability,
        remainder=remainder,
        change=change,
        causes=causes,
        opening=history.paid[0] + liability[0],
    )
