"""Which annuities fit a grid, and the columns that the rest of their state is put in.

Either no base depends on the account, so that the time and the date of the first withdrawal say what each is; or
there is one base, and the grid is *scaled*: it holds account / base, since the liability is in proportion to the two.
A column stands for the dates of a first withdrawal that leave a policy in the same state. Column 0 has not begun,
unless the holder does not choose, when it is the only one.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from vasim.contracts.annuity.rules import AnnuityRules
from vasim.core.arrays import Floats, Ints
from vasim.pricing.problem import Problem
from vasim.projection.annuity import kernel
from vasim.projection.annuity.events import Policies
from vasim.projection.annuity.policy import new_policies, no_payments
from vasim.projection.annuity.schedule import Timetable

STAGES = (kernel.DEATHS_AT_START, kernel.WITHDRAWAL, kernel.MATURITY, kernel.FURTHER_PREMIUM)
"""The events before which the state of each column is kept. No base moves between the first and the roll-up."""
FIRST_BASE = 3
"""Its place among `Columns.amounts`."""


def _bases_follow_the_calendar(annuity: AnnuityRules, withdrawals_vary: bool) -> bool:
    if annuity.renews or withdrawals_vary or any(base.rules.step_up_every for base in annuity.bases):
        return False
    others = [base.rules for row, base in enumerate(annuity.bases) if row != annuity.living_base]
    return not annuity.withdrawals or all(rules.withdrawals == "dollar_for_dollar" for rules in others)


def _scales_with_its_base(annuity: AnnuityRules) -> bool:
    """Nothing may be an amount of money: a simple roll-up, a cap, a balance, a further premium or a charge on one."""
    (_, rules), *others = annuity.bases
    has_amounts = (rules.is_simple and rules.rollup_rate) or rules.cap or rules.withdrawals == "dollar_for_dollar"
    return not (others or has_amounts or annuity.has_a_balance or annuity.further_premiums or annuity.charges_premiums)


def is_scaled(problem: Problem) -> bool | None:
    """None if the annuity fits no grid. Where both kinds would do, scaling saves columns under a withdrawal rider."""
    annuity = problem.product.annuity
    assert annuity is not None
    can_scale = _scales_with_its_base(annuity)
    if _bases_follow_the_calendar(annuity, problem.decisions.elections.amounts_depend_on_the_account):
        return can_scale and annuity.withdrawals is not None
    return True if can_scale else None


def columns_of_first_withdrawals(problem: Problem, timetable: Timetable) -> Ints:
    """Shape (step,): the column that a holder enters by beginning at the end of each; 0 where that cannot be."""
    annuity = problem.product.annuity
    assert annuity is not None
    schedule, occasions = timetable
    credits = schedule.credits
    has_a_credit_to_lose = ((credits.rollup_rate + credits.rollup_amount > 0) & credits.rollup_stops).any(axis=1)
    credits_so_far = np.cumsum(has_a_credit_to_lose)
    scaled = is_scaled(problem)
    # A balance, or a base that falls dollar for dollar, remembers how many withdrawals there have been.
    remembers_the_date = annuity.has_a_balance or len(annuity.bases) > 1

    numbers: dict[Hashable, int] = {}
    columns = np.zeros(occasions.may_start.size, dtype=np.int64)
    for step in np.flatnonzero(occasions.may_start).tolist():
        rate = float(schedule.benefits.offered_rate[step])
        if scaled:
            state: Hashable = rate
        elif remembers_the_date:
            state = step
        else:
            state = (rate, int(credits_so_far[step]))
        columns[step] = numbers.setdefault(state, len(numbers) + 1)
    return columns


class Columns(NamedTuple):
    entered: Ints
    """As `columns_of_first_withdrawals` gives them."""
    amounts: Floats
    """Shape (step, stage, amount, column): the balance, the withdrawal rate, the premiums and then each base."""

    @property
    def size(self) -> int:
        return self.amounts.shape[-1]

    def put(self, step: int, event: int, policies: Policies) -> None:
        """Give `policies`, whose paths have the column varying fastest, the state before an event of a step."""
        stage = int(np.searchsorted(STAGES, event, side="right")) - 1
        balance, withdrawal_rate, premiums, *bases = self.amounts[step, stage]
        policies.balance.reshape(-1, self.size)[:] = balance
        policies.withdrawal_rate.reshape(-1, self.size)[:] = withdrawal_rate
        policies.premiums.reshape(-1, self.size)[:] = premiums
        for row, base in zip(policies.bases, bases, strict=True):
            row.reshape(-1, self.size)[:] = base


def make_columns(problem: Problem, timetable: Timetable) -> Columns:
    """Project one policy for each column, on an empty account, and keep its state."""
    schedule = timetable.schedule
    entered = columns_of_first_withdrawals(problem, timetable)
    count = int(entered.max()) + 1
    policies = new_policies(problem.terms(), count)
    payments = no_payments(schedule.fees.rows.size, count)
    scratch = np.empty((kernel.ROWS_OF_MEMORY, count))
    no_growth = np.ones((1, count))
    scaled = is_scaled(problem)

    amounts = np.empty((entered.size, len(STAGES), FIRST_BASE + len(policies.bases), count))
    for step, column in enumerate(entered.tolist()):
        for stage, (start, stop) in enumerate(zip(STAGES, (*STAGES[1:], kernel.END_OF_STEP), strict=True)):
            policies.account[:] = 0.0
            if scaled:
                policies.bases[:] = problem.product.premium
            if start == kernel.WITHDRAWAL and column:
                policies.withdrawal_rate[column] = schedule.benefits.offered_rate[step]
            amounts[step, stage] = [policies.balance, policies.withdrawal_rate, policies.premiums, *policies.bases]
            kernel.advance(policies, payments, schedule, step, no_growth, np.ones(2), start, stop, scratch)
    return Columns(entered, amounts)
