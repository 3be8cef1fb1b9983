"""The few excess withdrawals worth comparing, for a GMWB with too many dates to tabulate them all.

An excess takes the same from the account as from what stays guaranteed, and is charged in proportion. So states with
the same gap between the two share their best target, and one running maximum over the targets finds it for them all.
The shortlist only proposes: the rider's own rules then value each choice.
"""

import numpy as np

from vasim.contracts.riders.withdrawal import TermWithdrawalBenefit
from vasim.contracts.state import State
from vasim.core.arrays import Floats, Ints
from vasim.pricing.grid.dates import WithdrawalDate
from vasim.pricing.grid.guarantees import GuaranteeGrid
from vasim.pricing.grid.stencil import stencil


class Shortlist:
    """Its targets are the states with a whole number of contract amounts guaranteed: shape (amounts, gap)."""

    def __init__(
        self, rider: TermWithdrawalBenefit, accounts: Floats, guarantees: GuaranteeGrid, states: State
    ) -> None:
        self.rider = rider
        self._states = states
        gaps = np.append(np.linspace(-rider.premium, rider.premium, accounts.size), accounts[accounts > rider.premium])
        self._bases = rider.contract_amount * np.arange(rider.count + 1.0)[:, None]
        self._accounts = np.clip(gaps + self._bases, 0, accounts[-1])
        nothing = np.zeros(self._accounts.size)
        targets = State(self._accounts.ravel(), self._bases.repeat(gaps.size), nothing, nothing)
        self._at_targets = stencil(accounts, targets.account, guarantees.place(targets), guarantees.size)

        # For each state: the most amounts that an excess can leave, at the gaps on either side of its own.
        left = rider.left_to_withdraw(states)
        gap_above = np.searchsorted(gaps, states.account - left * rider.contract_amount).clip(1, gaps.size - 1)
        most_amounts = np.maximum(np.ceil(left - 1e-9).astype(np.int64) - 2, 0)
        self._cells = most_amounts[:, None] * gaps.size + np.column_stack([gap_above - 1, gap_above])

    def numbers(self, date: WithdrawalDate, after: Floats) -> Ints:
        """Shape (state, candidate), given the liability after the date with shape (regime, state)."""
        best = [self._best_targets(date, liability).ravel()[self._cells] for liability in after]
        return self.rider.choices_leaving(self._states, np.hstack(best))

    def _best_targets(self, date: WithdrawalDate, liability: Floats) -> Ints:
        """Shape (most, gap): the contract amounts best left guaranteed, if at most so many can be."""
        # The whole contract's value at the target, less what the holder would have received for its base.
        value = self._at_targets(liability).reshape(self._accounts.shape)
        value += date.alive * (self._accounts - (1 - date.charge_rate) * self._bases)
        is_best_so_far = value >= np.maximum.accumulate(value)
        amounts = np.arange(len(value))[:, None]
        return np.asarray(np.maximum.accumulate(np.where(is_best_so_far, amounts, 0)))
