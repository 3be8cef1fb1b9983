"""Hedge ratios over the whole state, tabulated for look-up along paths."""

from collections.abc import Callable

import numpy as np

from vasim.core import lookup
from vasim.core.arrays import Floats
from vasim.core.lookup import Place
from vasim.hedging.base import Basis, View
from vasim.pricing.grid import table_unit
from vasim.pricing.layers import Layers
from vasim.pricing.stencil import resample


class Ratios:
    """A function of time, regime, layer and account; linear in time between the `times` at which it is kept."""

    def __init__(self, cells: lookup.Table, unit: float, layers: Layers, slots: Floats, per_account: bool) -> None:
        self._table, self._unit, self._layers, self._slots, self._per_account = cells, unit, layers, slots, per_account

    @classmethod
    def of(cls, basis: Basis, ratio: Callable[[Floats], Floats], per_account: bool = True) -> "Ratios":
        """Tabulate `ratio` of the liability, whose last three axes are (regime, layer, node).

        It is a multiple of the account if `per_account`, and otherwise money.
        """
        solution, unit = basis.solution, table_unit(basis.problem)
        slots = np.interp(basis.times, solution.times, np.arange(solution.times.size))
        chunks = np.array_split(solution.liability, -(-solution.liability.size // 2**20))
        parts = [tabulate(ratio(chunk), solution.accounts, unit, solution.layers) for chunk in chunks if chunk.size]
        table = lookup.Table(np.concatenate([part.cells for part in parts]), parts[0].bits)
        return cls(table, unit, solution.layers, slots, per_account)

    def read(self, view: View, out: Floats) -> None:
        """Write the money that the ratio comes to for one policy, with shape (step, path)."""
        table, layers = self._table, self._layers
        if (
            table.cells.shape[1] == 1
            and self._per_account
            and not layers.scaled
            and len(table.cells) == self._slots.size
        ):
            lookup.look_up(table, view.first, view.accounts, self._unit, view.accounts, out)
            return
        place = self._place(view)
        factor = view.accounts if self._per_account else np.tile(place.scale / self._unit, (len(out), 1))
        by_regime = table.cells.shape[1] > layers.size
        offsets = view.regime * layers.size if by_regime and view.regime is not None else None
        lookup.look_up_rows(table, self._slots[view.first :], view.accounts, place, offsets, factor, out)

    def _place(self, view: View) -> Place:
        layers = self._layers
        if id(layers) not in view.memory:
            place = layers.place(view.state)
            view.memory[id(layers)] = place._replace(scale=place.scale * self._unit)
        found: Place = view.memory[id(layers)]
        return found


def tabulate(values: Floats, accounts: Floats, unit: float, layers: Layers) -> lookup.Table:
    """A table of `values` with shape (time, regime, layer, node). One with layers is coarser, to bound its size."""
    bits = 7 if layers.size == 1 else 5
    points = np.clip(lookup.nodes(bits) * unit, accounts[0], accounts[-1])
    resampled = resample(values, accounts, points, cubic=False)
    return lookup.Table(lookup.pack(resampled.reshape(len(values), -1, points.size)), bits)
