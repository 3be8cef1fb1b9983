"""Stepping the path-dependent contracts along paths, and their delta hedge."""

from abc import abstractmethod
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from vasim.contracts.base import State
from vasim.contracts.path_dependent import GeometricGMMB, HighWaterGMWB
from vasim.core.arrays import Floats, Ints
from vasim.core.sampling import Batch
from vasim.hedging.base import Strategy, View
from vasim.markets.base import Tile
from vasim.pricing.plane import Slices
from vasim.pricing.problem import Problem
from vasim.simulation.cohort import lapse_today
from vasim.simulation.kernels import Holders

_PLACES = "places"


class PlaneRules(NamedTuple):
    """A path-dependent problem, and its solution, on the steps of a simulation."""

    problem: Problem
    slices: Slices
    steps_per_year: int
    volatility: float
    """Of the market that paths come from."""

    @property
    def steps(self) -> int:
        return round(self.problem.term * self.steps_per_year)

    @property
    def period(self) -> None:
        return None

    def cohort(self, batch: Batch) -> "PlaneCohort":
        return (_Averaging if isinstance(self.problem.contract, GeometricGMMB) else _HighWater)(self, batch)


class PlaneDelta(Strategy):
    """The insurer holds the account already, so the hedge is the contract's delta less 1."""

    def __init__(self, slices: Slices, steps_per_year: int) -> None:
        self._slices, self._steps_per_year = slices, steps_per_year

    def measure(self, view: View, out: Floats) -> None:
        for row, place in enumerate(view.memory[_PLACES]):
            delta = self._slices.at(self._slices.delta, (view.first + row) / self._steps_per_year, *place)
            out[0, row] = view.accounts[row] * (delta - 1)


class PlaneMarks(NamedTuple):
    """The liability along paths, for recording."""

    slices: Slices
    times: Floats

    def liability(self, date: int, cohort: Any, regime: Ints | None) -> Floats:
        value = cohort.scale() * self.slices.at(self.slices.value, float(self.times[date]), *cohort.place())
        return value - cohort.state.account


class PlaneCohort:
    """Policies of one unmixed behaviour on a batch of paths, with the interface of `Cohort`."""

    def __init__(self, rules: PlaneRules, batch: Batch) -> None:
        self.rules, self._problem, self._step = rules, rules.problem, 1 / rules.steps_per_year
        self.state = self._problem.contract.new_policies(batch.size)
        self.holders = Holders(*self.state[:3], np.ones(batch.size), *np.zeros((3, batch.size)))
        self.memory: dict[Hashable, Any] = {}
        lapse_today(self._problem, self.state, self.holders, 0.0)

    @abstractmethod
    def place(self) -> tuple[Floats, Floats]:
        """Where each path lies on the plane."""

    @abstractmethod
    def scale(self) -> Floats | float:
        """What the plane's values are multiples of."""

    @abstractmethod
    def _paid_on_surrender(self) -> Floats:
        """Before the charge."""

    @abstractmethod
    def _take_step(self, time: float, growth: Floats, worth: Floats) -> None: ...

    def _at_maturity(self) -> Floats:
        return self.state.account

    def advance(self, tile: Tile, scratch: Floats) -> tuple[View, Floats]:
        accounts, in_force = scratch[:, : len(tile.growth)]
        self.memory[_PLACES] = places = []
        holders, account = self.holders, self.state.account
        for row, growth in enumerate(tile.growth):
            time, worth = (tile.first + row) / self.rules.steps_per_year, tile.discount[row]
            places.append(self.place())
            self._let_leave(time, places[-1], worth)
            accounts[row], in_force[row] = account, holders.in_force
            self._take_step(time, growth, worth)
        if tile.stop == self.rules.steps:
            holders.claims[:] += holders.in_force * (self._at_maturity() - account) * tile.discount[-1]
        return View(tile.first, accounts, self.state, None, self.memory), in_force

    def _let_leave(self, time: float, place: tuple[Floats, Floats], worth: Floats) -> None:
        conduct, holders, slices = self._problem.conduct, self.holders, self.rules.slices
        paid = self._paid_on_surrender()
        staying = np.ones(paid.size)
        if conduct.surrender:
            staying *= slices.at(slices.gain, time, *place) <= 0
        if conduct.lapse and conduct.lapses_on(time):
            staying *= 1 - conduct.lapse(time, State(paid, *self.state[1:]))
        leaving = holders.in_force * (1 - staying) * worth
        holders.claims[:] += leaving * (paid - self.state.account)
        holders.surrender_charges[:] += leaving * paid * self._problem.charge.on(time)
        holders.in_force[:] *= staying

    def _grow(self, growth: Floats, worth: Floats) -> None:
        income, kept = self._problem.contract.fee.deduction(self._step)
        self.holders.fees[:] += self.holders.in_force * self.state.account * (income * worth)
        self.state.account[:] *= kept * growth


class _Averaging(PlaneCohort):
    def __init__(self, rules: PlaneRules, batch: Batch) -> None:
        super().__init__(rules, batch)
        self._log_account = self._log_average = np.log(self.state.account)

    def place(self) -> tuple[Floats, Floats]:
        return self._log_account, self._log_average

    def scale(self) -> float:
        return 1.0

    def _paid_on_surrender(self) -> Floats:
        return np.exp(self._log_average)

    def _at_maturity(self) -> Floats:
        assert isinstance(self._problem.contract, GeometricGMMB)
        return self._problem.contract.payout(np.exp(self._log_average))

    def _take_step(self, time: float, growth: Floats, worth: Floats) -> None:
        self._grow(growth, worth)
        before, self._log_account = self._log_account, np.log(self.state.account)
        self._log_average = GeometricGMMB.log_average(
            self._log_average, time, (before + self._log_account) / 2, self._step
        )


class _HighWater(PlaneCohort):
    """The benefit base is the mark. Its rise within a step is drawn from the Brownian bridge, so it is exact."""

    def __init__(self, rules: PlaneRules, batch: Batch) -> None:
        super().__init__(rules, batch)
        self._withdrawn = np.zeros(batch.size)
        self._streams, self._uniforms = batch.streams(2), np.empty((1, batch.size))
        self.holders.fees[:] = self._problem.contract.premium - self.state.account

    def place(self) -> tuple[Floats, Floats]:
        return self.state.account / self.scale(), self._withdrawn / self.scale()

    def scale(self) -> Floats:
        return self.state.benefit_base

    def _paid_on_surrender(self) -> Floats:
        return self.state.account

    def _take_step(self, time: float, growth: Floats, worth: Floats) -> None:
        contract, conduct, slices = self._problem.contract, self._problem.conduct, self.rules.slices
        assert isinstance(contract, HighWaterGMWB)
        holders, (account, mark), (share, total) = self.holders, self.state[:2], self.place()
        if conduct.surrender or conduct.action is None:
            wanted = contract.choices[slices.chosen(time, share, total)]
        else:
            wanted = np.array(conduct.action(time + self._step) * contract.withdrawal_rate)
        rate = contract.allowed(wanted, total, self._step)
        amount, weight = rate * mark * self._step, holders.in_force * worth
        holders.claims[:] += weight * np.maximum(amount - account, 0.0)
        holders.surrender_charges[:] += weight * (amount - contract.income(rate) * mark * self._step)
        self._withdrawn += amount
        # The withdrawal leaves at the step's start, but the mark is reached from where the account then stood.
        start = account.copy()
        account[:] = np.maximum(account - amount, 0.0)
        self._grow(growth, worth)
        self._streams.uniforms(self._uniforms)
        change = np.log(np.maximum(account, 1e-300) / np.maximum(start, 1e-300))
        spread = np.sqrt(change**2 - 2 * self.rules.volatility**2 * self._step * np.log(self._uniforms[0]))
        np.maximum(mark, start * np.exp((change + spread) / 2), out=mark)
