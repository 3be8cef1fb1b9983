"""A problem solved on a grid of two state variables."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vasim.contracts.product import Product
from vasim.contracts.state import State
from vasim.core.arrays import Bools, Floats, Ints
from vasim.core.calendar import SAME_DATE
from vasim.core.jit import kernel
from vasim.pricing.value_function import Exposure, LiabilityOnDates, ValueFunction
from vasim.projection.policy import PolicyView


class Coordinates(NamedTuple):
    first: Floats
    second: Floats
    scale: Floats | float
    """What the grid's values are multiples of."""


@dataclass(frozen=True)
class TwoStateSolution(ValueFunction):
    """The whole contract's value and the holder's choices, with shape (time, first axis, second axis)."""

    product: Product
    coordinates: Callable[[State], Coordinates]
    times: Floats
    first: Floats
    second: Floats
    value: NDArray[np.float32]
    slope: NDArray[np.float32]
    """The derivative in the account."""
    gain: NDArray[np.float32]
    """From surrendering; positive just where the holder does."""
    choice: NDArray[np.int8]
    """The number of the withdrawal chosen, on an even grid of its own."""

    def _slot(self, time: float) -> int:
        """The last time kept that is not after `time`."""
        return max(int(np.searchsorted(self.times, time + SAME_DATE)) - 1, 0)

    def interpolate(self, table: NDArray[np.float32], time: float, at: Coordinates) -> Floats:
        out = np.empty(at.first.shape)
        _bilinear(table[self._slot(time)], self.first, self.second, at.first, at.second, out)
        return out

    def withdrawal_rate(self, time: float, first: Floats, second: Floats) -> Floats:
        """The one chosen at the nearest node."""
        assert self.product.high_water_mark is not None
        table = self.choice[self._slot(time)]
        row = np.rint(np.interp(first, self.first[[0, -1]], [0, table.shape[0] - 1])).astype(int)
        column = np.rint(np.interp(second, self.second[[0, -1]], [0, table.shape[1] - 1])).astype(int)
        return self.product.high_water_mark.rates_to_compare[table[row, column]]

    def delta(self, times: Floats) -> Exposure:
        return _Delta(self, times)

    def liability_on(self, times: Floats) -> LiabilityOnDates:
        return _LiabilityOnDates(self, times)

    def choices(self) -> "TwoStateSolution":
        return self

    def surrender_regions(self, times: Floats) -> Floats:
        raise NotImplementedError("where the holder leaves depends on more than the account")

    def surrenders(self, time: float, state: State) -> Bools:
        return self.interpolate(self.gain, time, self.coordinates(state)) > 0

    def withdrawal(self, time: float, state: State, regime: Ints | int) -> Floats:
        at = self.coordinates(state)
        return self.withdrawal_rate(time, at.first, at.second)


class _Delta(NamedTuple):
    solution: TwoStateSolution
    times: Floats
    by_account: None = None

    def read(self, view: PolicyView, out: Floats) -> None:
        """The view has one step. The insurer holds the account already, so the hedge is the contract's delta less 1."""
        at = self.solution.coordinates(view.state)
        slope = self.solution.interpolate(self.solution.slope, float(self.times[view.first]), at)
        out[:] = view.accounts * (slope - 1)


class _LiabilityOnDates(NamedTuple):
    solution: TwoStateSolution
    times: Floats

    def __call__(self, date: int, state: State, regime: Ints | None) -> Floats:
        at = self.solution.coordinates(state)
        return at.scale * self.solution.interpolate(self.solution.value, float(self.times[date]), at) - state.account


@kernel
def _bilinear(
    table: NDArray[np.float32], rows: Floats, columns: Floats, first: Floats, second: Floats, out: Floats
) -> None:
    """Interpolate `table`, of shape (row, column), at each path's two coordinates; flat beyond the ends."""
    for path in range(out.size):
        row = min(max(int(np.searchsorted(rows, first[path])) - 1, 0), rows.size - 2)
        column = min(max(int(np.searchsorted(columns, second[path])) - 1, 0), columns.size - 2)
        down = min(max((first[path] - rows[row]) / (rows[row + 1] - rows[row]), 0.0), 1.0)
        along = min(max((second[path] - columns[column]) / (columns[column + 1] - columns[column]), 0.0), 1.0)
        upper = table[row, column] + along * (table[row, column + 1] - table[row, column])
        lower = table[row + 1, column] + along * (table[row + 1, column + 1] - table[row + 1, column])
        out[path] = upper + down * (lower - upper)
