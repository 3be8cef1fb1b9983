"""Hedge ratios over the whole state, tabulated for look-up along paths."""

import numpy as np

from vasim.core import lookup
from vasim.core.arrays import Floats
from vasim.core.lookup import Place
from vasim.pricing.grid.guarantees import GuaranteeGrid
from vasim.pricing.grid.stencil import resample
from vasim.projection.policy import PolicyView


class Ratios:
    """A function of time, regime, guarantees and account; linear in time between the times at which it is kept."""

    def __init__(
        self, table: lookup.Table, unit: float, guarantees: GuaranteeGrid, slots: Floats, per_account: bool
    ) -> None:
        """
        Parameters
        ----------
        table
            By time kept, by regime and guarantee together, and by account / `unit`.
        slots
            Shape (step,): where each step of the simulation lies among the times kept.
        per_account
            Whether the ratio is a multiple of the account. If not, it is money.
        """
        self._table = table
        self._unit = unit
        self._guarantees = guarantees
        self._slots = slots
        self._per_account = per_account
        times, rows, _ = table.cells.shape
        self._is_by_regime = rows > guarantees.size
        is_by_account_alone = rows == 1 and times == slots.size and per_account and not guarantees.scaled
        self.by_account = lookup.ByAccount(table, float(unit)) if is_by_account_alone else None

    def read(self, view: PolicyView, out: Floats) -> None:
        """Write the money that the ratio comes to for one policy, with shape (step, path)."""
        if self.by_account:
            lookup.look_up(self._table, view.first, view.accounts, self._unit, view.accounts, out)
            return
        place = self._place(view)
        factor = view.accounts
        if not self._per_account:
            factor = np.tile(place.scale / self._unit, (len(out), 1))
        offsets = None
        if self._is_by_regime and view.regime is not None:
            offsets = view.regime * self._guarantees.size
        lookup.look_up_rows(self._table, self._slots[view.first :], view.accounts, place, offsets, factor, out)

    def _place(self, view: PolicyView) -> Place:
        """The bases move only on dates, so their place is noted for all the ratios on this grid until then."""
        key = id(self._guarantees)
        if key not in view.notes:
            place = self._guarantees.place(view.state)
            view.notes[key] = place._replace(scale=place.scale * self._unit)
        found: Place = view.notes[key]
        return found


def tabulate(values: Floats, accounts: Floats, unit: float, guarantees: GuaranteeGrid) -> lookup.Table:
    """A table of `values` with shape (time, regime, guarantee, node)."""
    # 2^bits nodes to each doubling of the account. With many guarantees it is coarser, to bound its size.
    bits = 7 if guarantees.size == 1 else 5
    points = np.clip(lookup.nodes(bits) * unit, accounts[0], accounts[-1])
    resampled = resample(values, accounts, points, cubic=False)
    return lookup.Table(lookup.pack(resampled.reshape(len(values), -1, points.size)), bits)
