"""Projecting and hedging in one pass, where the account is a policy's whole state and sets the hedge alone.

`Liabilities` and `Hedges` take each stage through some steps of a whole batch, and pass on arrays that outgrow the
cache. Here a strip of paths goes through every stage of a step before the next. The stages are the very same
functions, so the bits are the same too.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vasim.core.arrays import Floats, Ints
from vasim.core.jit import lean_inlined, lean_kernel
from vasim.core.lookup import RUN, ByAccount, look_up_run
from vasim.markets.paths import MarketPaths
from vasim.projection.calendar import Calendar
from vasim.projection.cash_flows import CashFlows
from vasim.projection.kernel import (
    Exits,
    Fees,
    Lives,
    Policies,
    finish_step,
    let_leave,
    strip_of,
    take_fee_in_advance,
)
from vasim.projection.policy import Projection
from vasim.simulation.hedges import Hedges
from vasim.simulation.ledger import add_gains
from vasim.simulation.liabilities import Liabilities, Scratch
from vasim.simulation.plan import HedgePlan, Plan


class OnePass(NamedTuple):
    """The hedges of one new policy. It adds up their gains but keeps no positions, so it cannot be recorded."""

    positions: tuple[ByAccount, ...]
    """Of each hedge that holds anything: its money in the index for one policy in force."""
    columns: Ints
    """Their places among all the hedges."""

    @classmethod
    def of(cls, plan: Plan, calendars: list[Calendar]) -> "OnePass | None":
        """None unless every behaviour and every hedge suits it."""
        has_a_holder_for_each_behaviour = plan.behaviours == [[(1, number)] for number in range(len(calendars))]
        if not (has_a_holder_for_each_behaviour and all(map(_needs_only_the_kernel, calendars))):
            return None
        positions = {}
        for column, hedge in enumerate(plan.hedges):
            if hedge is None:
                continue
            position = _position_by_account(hedge)
            if position is None:
                return None
            positions[column] = _as_kernels_take_it(position)
        return cls(tuple(positions.values()), np.array(list(positions))) if positions else None

    def advance(self, liabilities: Liabilities, hedges: Hedges, paths: MarketPaths, scratch: Scratch) -> None:
        """Take the `liabilities` and the gains of the `hedges` through the steps of `paths`."""
        # Every holder has the same account, so the first looks up the positions and keeps them for any others.
        steps_kept = len(paths.growth) if len(liabilities.projections) > 1 else 1
        money = scratch.block("positions", len(self.positions), steps_kept)
        for row, projection in enumerate(liabilities.projections):
            assert isinstance(projection, Projection)
            calendar = projection.calendar
            _advance_and_hedge(
                projection.policies,
                projection.cash,
                calendar.lives,
                calendar.fees,
                calendar.exits,
                paths.first,
                paths.growth,
                paths.discount,
                self,
                hedges.gains[row],
                money,
                row > 0,
                scratch.cells,
            )
            if paths.stop == liabilities.steps:
                projection.mature(paths)


def _needs_only_the_kernel(calendar: Calendar) -> bool:
    """Whether no rider, fund or regime has a say in what becomes of the account and its holder."""
    leaves_by_regime = calendar.exits.regions.shape[1] > 1
    terms = calendar.terms
    return terms.product.has_fixed_guarantees and not (calendar.rider_steps or terms.funds or leaves_by_regime)


def _position_by_account(hedge: HedgePlan) -> ByAccount | None:
    """Of a hedge that assumes one kind of holder, and trades the index alone, at every step and for nothing."""
    if len(hedge.assumes) > 1 or not hedge.trading.is_frictionless:
        return None
    return hedge.strategies[0].position_by_account


def _as_kernels_take_it(position: ByAccount) -> ByAccount:
    """The arrays in a tuple must all be of one type, and one that has come from another worker may be read-only."""
    cells = np.require(position.table.cells, requirements=["C_CONTIGUOUS", "WRITEABLE"])
    return position._replace(table=position.table._replace(cells=cells))


@lean_inlined
def _discount_factors(discount: Floats, row: int, strip: slice) -> tuple[Floats, Floats]:
    """At the two ends of a step: numbers, or of shape (path,) where rates vary by path."""
    if discount.ndim == 1:
        return discount[row], discount[row + 1]
    return discount[row][strip], discount[row + 1][strip]


@lean_kernel
def _advance_and_hedge(
    all_policies: Policies,
    all_cash: CashFlows,
    lives: Lives,
    fees: Fees,
    exits: Exits,
    first: int,
    growth: Floats,
    discount: Floats,
    hedges: OnePass,
    gains: Floats,
    money: Floats,
    has_money: bool,
    found: NDArray[np.uint64],
) -> None:
    """Do as `projection.kernel.advance`, and where the hedger sees the policy add each hedge's gain over the step.

    gain = in force x position(step, account) x (growth x discount after - discount before)

    Parameters
    ----------
    gains
        Shape (column, path); added to.
    money
        Shape (hedge, step or 1, path): receives the positions, unless it `has_money` already.
    found
        Memory for `look_up_run`.
    """
    for start in range(0, growth.shape[1], RUN):
        strip = slice(start, start + RUN)
        policies, cash = strip_of(all_policies, all_cash, strip)
        account = policies.account
        for row in range(len(growth)):
            step = first + row
            factor = growth[row][strip]
            before, after = _discount_factors(discount, row, strip)
            let_leave(policies, cash, lives, exits, step, before, None)
            take_fee_in_advance(policies, cash, lives, fees, step, before)
            for hedge in range(len(hedges.positions)):
                of_one = money[hedge, min(row, money.shape[1] - 1)][strip]
                if not has_money:
                    table, unit = hedges.positions[hedge]
                    look_up_run(table, step, account, unit, account, of_one, found)
                add_gains(gains[hedges.columns[hedge]][strip], of_one, policies.in_force, factor, before, after)
            finish_step(policies, cash, lives, fees, step, factor, before, after)
