"""A problem solved on a grid of accounts and guarantees."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vasim.contracts.state import State
from vasim.core import lookup
from vasim.core.arrays import Floats, Ints
from vasim.pricing.grid.accounts import slope
from vasim.pricing.grid.choices import GridChoices, WithdrawalChoices
from vasim.pricing.grid.guarantees import GuaranteeGrid
from vasim.pricing.grid.ratios import Ratios, tabulate
from vasim.pricing.grid.stencil import stencil
from vasim.pricing.problem import Problem
from vasim.pricing.value_function import LiabilityOnDates, ValueFunction
from vasim.projection.terms import table_unit

_VALUES_AT_ONCE = 2**20
"""A ratio is worked out for so many at a time, to bound the memory."""


@dataclass(frozen=True)
class GridSolution(ValueFunction):
    """The net liability, for each policy sold to a holder who has not lapsed, and the holder's choices."""

    problem: Problem
    accounts: Floats
    """Shape (node,), rising from 0. The premium is a node."""
    guarantees: GuaranteeGrid
    start: Floats
    """Shape (regime, guarantee, node): at time 0, before anything has happened."""
    times: Floats
    liability: Floats
    """Shape (time, regime, guarantee, node): after all that is due at each of `times`."""
    arrivals: dict[float, Floats]
    """By date with events, the liability before the holder's decision, given the regime that then begins."""
    regions: Floats
    """Shape (time, regime, interval, 2): holders surrender between these accounts. Unused intervals are empty."""
    withdrawals: WithdrawalChoices
    formula: Callable[[Floats, Floats], tuple[Floats, Floats, Floats]] | None = None
    """Where there is one: the liability, its slope and its curvature, by times and accounts that broadcast."""

    def after(self, time: float) -> Floats:
        """The liability after all that is due at `time`; linear between the times kept."""
        position = float(np.interp(time, self.times, np.arange(self.times.size)))
        earlier = int(position + 1e-6)
        later = min(earlier + 1, self.times.size - 1)
        return self.liability[earlier] + (position - earlier) * (self.liability[later] - self.liability[earlier])

    def before(self, time: float) -> Floats:
        """The liability as the date arrives."""
        found = self.arrivals.get(round(time, 9))
        return self.after(time) if found is None else found

    def for_living_holder(self, time: float, state: State) -> tuple[Floats, Floats]:
        """The liability and its slope for policies of this duration, in the initial regime; shape (policy,)."""
        problem = self.problem
        place = self.guarantees.place(state)
        at_states = stencil(self.accounts, state.account / place.scale, place, self.guarantees.size)
        by_regime = self.after(time) if time else self.start
        liability = np.tensordot(problem.market.initial_law(), by_regime, 1)
        slopes = slope(liability, self.accounts, problem.product.fee.barrier)
        alive = problem.survival.on(time)
        return place.scale * at_states(liability.T.ravel()) / alive, at_states(slopes.T.ravel()) / alive

    def ratios(self, times: Floats, ratio: Callable[[Floats], Floats], per_account: bool = True) -> Ratios:
        """Tabulate `ratio` of the liability, whose last three axes are (regime, guarantee, node).

        It is a multiple of the account if `per_account`, and otherwise money. `times` are a simulation's.
        """
        unit = table_unit(self.problem.product, self.problem.term)
        slots = np.interp(times, self.times, np.arange(self.times.size))
        chunks = np.array_split(self.liability, -(-self.liability.size // _VALUES_AT_ONCE))
        parts = [tabulate(ratio(chunk), self.accounts, unit, self.guarantees) for chunk in chunks if chunk.size]
        table = lookup.Table(np.concatenate([part.cells for part in parts]), parts[0].bits)
        return Ratios(table, unit, self.guarantees, slots, per_account)

    def delta(self, times: Floats) -> Ratios:
        barrier = self.problem.product.fee.barrier
        return self.ratios(times, lambda liability: slope(liability, self.accounts, barrier))

    def liability_on(self, times: Floats) -> LiabilityOnDates:
        values = np.array([self.before(time) if time else self.start for time in times.tolist()])
        by_state = values.transpose(0, 1, 3, 2).reshape(*values.shape[:2], -1)
        return _LiabilityOnDates(self.accounts, self.guarantees, np.ascontiguousarray(by_state))

    def choices(self) -> GridChoices:
        return GridChoices(self.problem._replace(cache={}), self.guarantees, self.withdrawals, self.times, self.regions)


class _LiabilityOnDates(NamedTuple):
    accounts: Floats
    guarantees: GuaranteeGrid
    values: Floats
    """Shape (date, regime, state)."""

    def __call__(self, date: int, state: State, regime: Ints | None) -> Floats:
        place = self.guarantees.place(state)
        at_states = stencil(self.accounts, state.account / place.scale, place, self.guarantees.size)
        by_regime = np.array([at_states(values) for values in self.values[date]])
        if regime is None or len(by_regime) == 1:
            return place.scale * by_regime[0]
        return place.scale * by_regime[regime, np.arange(regime.size)]
