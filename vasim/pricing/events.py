"""What happens on a date, undone in backward order: the fee, the holder's decision, deaths, a switch of regime."""

import math
from functools import cached_property

import numpy as np

from vasim.contracts.base import Payment, State, WithdrawalContract
from vasim.core.arrays import Floats
from vasim.pricing import grid, regions
from vasim.pricing.layers import Layers
from vasim.pricing.problem import Problem, System
from vasim.pricing.stencil import Stencil, stencil

_SAMPLES = (np.arange(128)[:, None] + 0.5) / 128


class Events:
    """A problem's dated events on a grid. Values have shape (regime, state)."""

    def __init__(self, problem: Problem, accounts: Floats, layers: Layers, states: State) -> None:
        self._problem, self._accounts, self._layers = problem, accounts, layers
        self._states, self._scale = states, layers.scale(states)

    def insurers_system(self) -> System:
        contract = self._problem.contract
        if not contract.has_death_benefit:
            return System(self._problem.market, None)
        if isinstance(contract, WithdrawalContract):
            claim = self._claim_on_death(np.zeros(1))
            return System(self._problem.market, lambda times: claim)
        return System(self._problem.market, self._claim_on_death)

    def holders_system(self) -> System | None:
        if (preferences := self._problem.conduct.preferences) is None:
            return None
        estate = np.maximum(self._states.account, self._states.death_benefit)
        bequest = np.array(
            [
                weight * preferences.utility(estate, regime, self._layers.premium)
                for regime, weight in enumerate(preferences.bequest)
            ]
        )
        bequest = (bequest / self._scale**preferences.degree)[None]
        return System(preferences.market, lambda times: bequest, preferences.time_preference, preferences.degree)

    def _claim_on_death(self, times: Floats) -> Floats:
        benefit = self._problem.contract.death_benefit_at(self._states, times[:, None])
        return np.atleast_2d(np.maximum(benefit - self._states.account, 0.0) / self._scale)[:, None]

    def maturity(self) -> Floats:
        problem = self._problem
        claim = problem.contract.claim_at_maturity(self._states, problem.charge_at_maturity)
        return np.array([problem.survival.on(problem.term) * claim / self._scale] * problem.market.initial_law().size)

    def before_fee(self, time: float, values: Floats, counts: bool = True) -> Floats:
        """Undo a discrete fee, which the values include if it `counts` as income."""
        barrier, accounts = self._problem.contract.fee.barrier, self._accounts
        # A new policy's account is known exactly, so it is not blurred over its cell.
        share = grid.share_below(accounts, barrier) if time else np.full(accounts.size, self._layers.premium <= barrier)
        share, income = np.repeat(share, self._layers.size), self._problem.survival.on(time) * counts
        result = np.zeros_like(values)
        for weight, (target, taken) in zip((1.0 - share, share), self._fees, strict=True):
            if weight.any():
                result += weight * (np.array([target(row) for row in values]) - income * taken)
        return result

    @cached_property
    def _fees(self) -> list[tuple[Stencil, Floats]]:
        """For an account above the barrier and for one below: where the fee leaves it, and how much it is."""
        contract, states, layers = self._problem.contract, self._states, self._layers
        both = []
        for share in (0.0, 1.0):
            due = contract.fee.annual(states.account, states.benefit_base, share) / contract.fee_periods
            taken = np.minimum(due, states.account) / self._scale
            left = states.account / self._scale - taken
            cubic = self._problem.conduct.preferences is None
            both.append((stencil(self._accounts, left, layers.place(states), layers.size, cubic), taken))
        return both

    def leaving(self, time: float) -> Floats:
        """The liability for a holder who surrenders."""
        problem, payment = self._problem, self._surrender
        cost = payment.claim - problem.charge.on(time) * payment.charged
        return np.asarray(problem.survival.on(time) * cost / self._scale)

    @cached_property
    def _surrender(self) -> Payment:
        return self._problem.contract.surrender(self._states)

    def before_surrender(self, time: float, staying: Floats) -> Floats:
        """Undo a decision in which holders surrender all together, or not at all."""
        surrender, leaving = self._problem.conduct.surrender, self.leaving(time)
        if surrender is None or surrender.threshold is None:
            return np.maximum(staying, leaving)
        return leaving + grid.share_below(self._accounts, float(surrender.threshold(np.array(time)))) * (
            staying - leaving
        )

    def region(self, time: float, staying: Floats) -> list[regions.Region]:
        """Where holders surrender in such a decision, by regime."""
        surrender = self._problem.conduct.surrender
        if surrender is None or surrender.threshold is None:
            return [regions.where_negative(self._accounts, margin) for margin in staying - self.leaving(time)]
        return [[(float(surrender.threshold(np.array(time))), math.inf)]] * len(staying)

    def before_lapse(self, time: float, staying: Floats) -> Floats:
        """Undo a decision in which a share of holders lapse. Where that share jumps it is averaged over the cell."""
        lapse, cells = self._problem.conduct.lapse, self._cells
        assert lapse is not None
        left, share, right = np.array(np.broadcast_to(lapse(time, cells), cells.account.shape))
        if (jumps := np.flatnonzero(np.abs(right - left) > 0.1 * np.ptp(share) + 1e-12)).size:
            low, _, high = cells.account[:, jumps]
            inside = State(low + _SAMPLES * (high - low), *(part[jumps] for part in cells[1:]))
            share[jumps] = lapse(time, inside).mean(axis=0)
        return staying + share * (self.leaving(time) - staying)

    @cached_property
    def _cells(self) -> State:
        """The states at the lower edge, the node and the upper edge of each cell."""
        edges = grid.cell_edges(self._accounts)
        accounts = np.array([edges[:-1], self._accounts, edges[1:]])
        accounts[:, 0] = 0.0
        return self._layers.states(accounts)

    def before_deaths(self, time: float, values: Floats) -> Floats:
        """Undo the settling of a year's deaths on its anniversary."""
        return values + self._problem.survival.deaths_in_year(time) * self._claim_on_death(np.array([time]))[0]

    def before_switch(self, values: Floats) -> Floats:
        chain = self._problem.market.chain()
        assert chain is not None
        return chain.probabilities @ values
