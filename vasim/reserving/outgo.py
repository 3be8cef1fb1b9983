"""The `OUTGO` by year of one policy, and of a block of a book of annuities."""

import math

import numpy as np

from vasim.core.arrays import Floats, Ints
from vasim.markets.paths import MarketPaths
from vasim.projection.annuity.book.blocks import Block
from vasim.projection.annuity.book.strips import Strips
from vasim.projection.model_points import ModelPoint
from vasim.projection.outgo import ACCOUNTS, CLAIMS, EXPENSES, NET_OUTGO, OUTGO, POLICIES, Expenses, half_of_expenses
from vasim.projection.starting import AnyProjection


class PolicyOutgo:
    """Runs a projection on paths that are discounted at the earned rate, and cut at the end of every year."""

    def __init__(self, projection: AnyProjection, point: ModelPoint, expenses: Expenses) -> None:
        self._projection = projection
        self._size = point.size
        self._alive = projection.calendar.terms.survival.alive(projection.calendar.times)
        self._expenses = expenses
        self._steps = projection.calendar.steps
        self._per_year = projection.calendar.steps_per_year
        # A commission was taken before the account was opened, so it is no income to come.
        self._net_outgo_so_far: Floats | float = -point.weight * projection.calendar.terms.product.commission
        self._claims_so_far: Floats | float = 0.0
        self.figures = np.zeros((expenses.amounts.size, len(OUTGO), projection.in_force.size))
        """Shape (year, each of `OUTGO`, path)."""

    def advance(self, paths: MarketPaths) -> None:
        projection = self._projection
        if paths.first % self._per_year == 0:
            projection.settle_date(paths)
            self._take(paths.first, paths.discount[0])
        projection.advance(paths)
        if paths.stop == self._steps:
            projection.mature(paths)
            self._take(paths.stop, paths.discount[-1])

    def _take(self, step: int, discount: Floats) -> None:
        """Close the year that ends on this `step`, and open the one that begins."""
        in_force = self._projection.live_policies() * self._alive[step]
        accounts = in_force * self._projection.account
        policies = in_force / self._size
        closing = (step - 1) // self._per_year
        ends = [closing] if step else []
        begins = [closing + 1] if step < self._steps else []
        for year in ends + begins:
            length = min(self._steps / self._per_year - year, 1.0)
            paid = discount * half_of_expenses(self._expenses, year, length, policies, accounts)
            self.figures[year, EXPENSES] += paid
            self.figures[year, NET_OUTGO] += paid
        if not step:
            return

        figures = self.figures[closing]
        cash = self._projection.cash
        claims = cash.claims.copy()
        net_outgo = cash.liability - cash.base_fees
        figures[NET_OUTGO] += net_outgo - self._net_outgo_so_far
        figures[CLAIMS] = claims - self._claims_so_far
        self._net_outgo_so_far = net_outgo
        self._claims_so_far = claims
        if step < self._steps or self._outlasts_the_projection():
            figures[ACCOUNTS] = discount * accounts
            figures[POLICIES] = policies

    def _outlasts_the_projection(self) -> bool:
        """Whatever has a term matures at the horizon, and its account is paid out. An annuity for life goes on."""
        terms = self._projection.calendar.terms
        annuity = terms.product.annuity
        return bool(annuity and annuity.term == math.inf and terms.product.is_cut_short(terms.survival.lifetime))


def outgo_of_block(
    strips: Strips, expenses: Expenses, steps_per_year: int, figures: int, block: Block, slots: Ints
) -> Floats:
    """The first so many `figures` of `OUTGO`, with shape (slot, year x figure, path).

    The `strips` must be discounted at the earned rate.
    """
    sums = np.zeros((slots[-1] + 1, expenses.amounts.size, figures, strips.size))
    outlasts_the_projection = block.is_cut_short & ~block.particulars.matures
    reports = block.reports(sums, slots, steps_per_year)
    reports = reports._replace(counts_at_the_end=outlasts_the_projection, expenses=expenses)
    block.project(strips, np.ones(block.particulars.fund_shares.shape[1]), reports)
    return sums.reshape(len(sums), -1, strips.size)
