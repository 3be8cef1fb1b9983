"""What a reserve needs of a projection, for each year from today. Amounts are present values."""

from typing import NamedTuple

from vasim.contracts.formulas import Amounts
from vasim.core.arrays import Floats
from vasim.core.jit import formula

OUTGO = ("net_outgo", "accounts", "expenses", "claims", "policies")
"""The net outgo is claims and expenses, less all the insurer's fees and surrender charges. It and the accounts that
are still held at the year's end make the deficiency. The other three are only for showing, and may be left off."""
NET_OUTGO, ACCOUNTS, EXPENSES, CLAIMS, POLICIES = range(len(OUTGO))


class Expenses(NamedTuple):
    amounts: Floats
    """Shape (year,): for each policy in force."""
    rate: float
    """A year, on the accounts."""


@formula
def half_of_expenses(expenses: Expenses, year: int, length: float, policies: Amounts, accounts: Amounts) -> Amounts:
    """length / 2 x (the year's amount x policies + rate x accounts).

    A year's expenses are paid half on the state at its start, and half on that at its end. Its `length` is under 1 if
    the policy ends within it.
    """
    return length / 2 * (expenses.amounts[year] * policies + expenses.rate * accounts)
