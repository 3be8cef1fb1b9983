"""Gathering each behaviour's and hedge's outcome into the variables of a block."""

from typing import Literal

import numpy as np

from vasim.core.arrays import Floats
from vasim.projection.cash_flows import CashFlows
from vasim.reserving.hedge_income import HEDGE_INCOME, HedgeIncome
from vasim.simulation.fitted.desk import ATTRIBUTED_PATHS, Desk
from vasim.simulation.fitted.trading import Outcome
from vasim.simulation.fitted.world import World
from vasim.simulation.hedges import Losses


class Cells:
    def __init__(self, desk: Desk, paths: range, world: World, value_at: Literal["start", "end"]) -> None:
        self._desk = desk
        self._hedges = len(desk.mandates)
        self._paths = paths
        self._unit = world.discount[-1] if value_at == "end" else np.ones(world.batch.size)
        self._found: dict[str, dict[tuple[int, int], Floats]] = {}

    def valued(self, present_values: Floats) -> Floats:
        """Today, or at the end, as the study says."""
        return np.asarray(present_values / self._unit)

    def add(self, row: int, column: int, cash: CashFlows, outcome: Outcome) -> None:
        found = losses_of(cash, outcome).named() | {"loss_by_cause": outcome.causes.sum(axis=1)}
        found = {name: self.valued(values) for name, values in found.items()}
        if self._paths.start == 0:
            found["loss_by_period"] = self.valued(outcome.causes)[..., :ATTRIBUTED_PATHS].copy()
        if self._desk.reserve:
            income = HedgeIncome(self._desk.reserve, self._desk.steps, self._desk.steps_per_year)
            for date in sorted(income.dates):
                income.settle(date, outcome.gains[date] - outcome.costs[date])
            found[HEDGE_INCOME] = income.by_year()
        for name, values in found.items():
            self._found.setdefault(name, {})[row, column] = values

    def add_beside(self, row: int, names: tuple[str, ...], base_fees: Floats, in_force: Floats) -> None:
        """Those of an annuity's variables that have these `names`."""
        beside = {"base_fees": self.valued(base_fees), "in_force_at_horizon": in_force}
        for name in names:
            self._found.setdefault(name, {}).update({(row, column): beside[name] for column in range(self._hedges)})

    def stored(self) -> dict[str, Floats]:
        by_cell = {name: np.array([cells[at] for at in sorted(cells)]) for name, cells in self._found.items()}
        return {
            name: each.reshape(-1, self._hedges, *each.shape[1:])[..., : len(self._paths)]
            for name, each in by_cell.items()
        }


def losses_of(cash: CashFlows, outcome: Outcome) -> Losses:
    return Losses(cash.claims, cash.fees, cash.surrender_charges, outcome.gains[-1], outcome.costs[-1])
