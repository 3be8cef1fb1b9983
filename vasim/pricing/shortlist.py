"""The few excess withdrawals worth comparing, for a GMWB with too many dates to tabulate them all.

An excess takes the same from the account as from what stays guaranteed, and is charged in proportion. So states with
the same gap between the two share their best target, and one running maximum over the targets finds it for them all.
The shortlist only proposes: the contract's own rules then value each choice.
"""

import numpy as np

from vasim.contracts.base import State
from vasim.contracts.gmwb import GMWB
from vasim.core.arrays import Floats, Ints
from vasim.pricing.dates import Withdrawal
from vasim.pricing.layers import Layers
from vasim.pricing.stencil import stencil


class Shortlist:
    def __init__(self, contract: GMWB, accounts: Floats, layers: Layers, states: State) -> None:
        self._contract, self._states, premium = contract, states, contract.premium
        gaps = np.append(np.linspace(-premium, premium, accounts.size), accounts[accounts > premium])
        self._bases = contract.contract_amount * np.arange(contract.withdrawals + 1.0)[:, None]
        self._accounts = np.clip(gaps + self._bases, 0, accounts[-1])
        targets = contract.new_policies(self._accounts.size)._replace(benefit_base=self._bases.repeat(gaps.size))
        self._at_targets = stencil(accounts, self._accounts.ravel(), layers.place(targets), layers.size)

        left = contract.left_to_withdraw(states)
        above = np.searchsorted(gaps, states.account - left * contract.contract_amount).clip(1, gaps.size - 1)
        highest = np.maximum(np.ceil(left - 1e-9).astype(np.int64) - 2, 0)
        self._cells = highest[:, None] * gaps.size + above[:, None] - np.array([1, 0])

    def numbers(self, date: Withdrawal, values: Floats) -> Ints:
        """Shape (state, candidate), given the liability after the date with shape (regime, state)."""
        best = [self._best_targets(date, row).ravel()[self._cells] for row in values]
        return self._contract.choices_leaving(self._states, np.hstack(best))

    def _best_targets(self, date: Withdrawal, values: Floats) -> Ints:
        """Shape (most, gap): the contract amounts best left guaranteed, if at most so many can be."""
        worth = self._at_targets(values).reshape(self._accounts.shape)
        worth += date.alive * (self._accounts - (1 - date.charge) * self._bases)
        is_record = worth >= np.maximum.accumulate(worth)
        return np.asarray(np.maximum.accumulate(is_record * np.arange(len(worth))[:, None]))
