"""What happens on a date, undone in backward order: the fee, the holder's decision, deaths, a switch of regime."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vasim.contracts.formulas import claim, fee_collected
from vasim.contracts.state import Payment, State
from vasim.core.arrays import Floats
from vasim.pricing.grid import regions
from vasim.pricing.grid.accounts import cell_edges, share_below
from vasim.pricing.grid.guarantees import GuaranteeGrid
from vasim.pricing.grid.scheme import Expectation
from vasim.pricing.grid.stencil import Stencil, stencil
from vasim.pricing.problem import Problem

_SAMPLES = (np.arange(128)[:, None] + 0.5) / 128
"""Where in a cell a lapse rule that jumps there is sampled."""


class _FeeTaken(NamedTuple):
    at_account_left: Stencil
    amount: Floats


class Events:
    """A problem's dated events on a grid. Each method takes and gives values of shape (regime, state)."""

    def __init__(self, problem: Problem, accounts: Floats, guarantees: GuaranteeGrid, states: State) -> None:
        self._problem = problem
        self._product = problem.product
        self._accounts = accounts
        self._guarantees = guarantees
        self._states = states
        self._scale = guarantees.scale(states)

    def insurers_expectation(self) -> Expectation:
        market = self._problem.market
        if not self._product.has_death_benefit:
            return Expectation(market, on_death=None)
        if self._product.dated_withdrawals:  # Between their dates the benefit stands still.
            at_any_time = self._death_claims(np.zeros(1))
            return Expectation(market, on_death=lambda times: at_any_time)
        return Expectation(market, on_death=self._death_claims)

    def holders_expectation(self) -> Expectation | None:
        """Of utility, to which a death adds bequest x utility(max(account, death benefit))."""
        preferences = self._problem.decisions.preferences
        if preferences is None:
            return None
        estate = np.maximum(self._states.account, self._states.death_benefit)
        by_regime = [
            weight * preferences.utility(estate, regime, self._guarantees.premium)
            for regime, weight in enumerate(preferences.bequest)
        ]
        bequest = (np.array(by_regime) / self._scale**preferences.degree)[None]
        return Expectation(preferences.market, lambda times: bequest, preferences.time_preference, preferences.degree)

    def _death_claims(self, times: Floats) -> Floats:
        """Shape (time, 1, state)."""
        states = self._states
        if self._product.other_riders:  # A user's rider takes one time at once.
            claims = np.array([self._product.death_claim(states, time) for time in times.tolist()])
        else:
            claims = claim(self._product.death_benefit_at(states, times[:, None]), states.account)
        return np.atleast_2d(claims / self._scale)[:, None]

    def maturity(self) -> Floats:
        """The share alive times the claim at maturity."""
        problem = self._problem
        term = problem.term
        charge_rate = problem.charge.on(term) if self._product.dated_withdrawals else 0.0
        owed = problem.survival.on(term) * self._product.maturity_claim(self._states, term, charge_rate) / self._scale
        return np.array([owed] * problem.market.initial_law().size)

    def before_fee(self, time: float, values: Floats, is_income: bool = True) -> Floats:
        """Undo a discrete fee: values(account - fee) - alive x fee. For utility the fee is no income."""
        barrier = self._product.fee.barrier
        if time:
            below = share_below(self._accounts, barrier)
        else:  # A new policy's account is known exactly, so it is not blurred over its cell.
            below = np.full(self._accounts.size, 1.0 if self._guarantees.premium <= barrier else 0.0)
        below = np.repeat(below, self._guarantees.size)
        income = self._problem.weights.fees * self._problem.survival.on(time) if is_income else 0.0
        result = np.zeros_like(values)
        for share, fee in ((1 - below, self._fee_above_barrier), (below, self._fee_below_barrier)):
            if share.any():
                result += share * (np.array([fee.at_account_left(row) for row in values]) - income * fee.amount)
        return result

    @cached_property
    def _fee_above_barrier(self) -> _FeeTaken:
        return self._fee(share_below=0.0)

    @cached_property
    def _fee_below_barrier(self) -> _FeeTaken:
        return self._fee(share_below=1.0)

    def _fee(self, share_below: float) -> _FeeTaken:
        states = self._states
        due = self._product.fee.annual(states.account, states.benefit_base, share_below) / self._product.fee_periods
        collected = fee_collected(due, states.account) / self._scale
        left = states.account / self._scale - collected
        # Utility can be singular at an empty account, where a cubic would overshoot.
        cubic = self._problem.decisions.preferences is None
        place = self._guarantees.place(states)
        return _FeeTaken(stencil(self._accounts, left, place, self._guarantees.size, cubic), collected)

    def leaving(self, time: float) -> Floats:
        """The liability for a holder who surrenders; shape (state,)."""
        problem = self._problem
        return np.asarray(problem.survival.on(time) * self._surrender.cost(problem.charge_income(time)) / self._scale)

    @cached_property
    def _surrender(self) -> Payment:
        return self._product.surrender(self._states)

    def _threshold(self, time: float) -> float | None:
        """The account from which holders surrender; None if they do so wherever it costs the insurer more."""
        surrender = self._problem.decisions.surrender
        if surrender is None or surrender.threshold is None:
            return None
        return float(surrender.threshold(time, self._product.initial_state()))

    def before_surrender(self, time: float, staying: Floats) -> Floats:
        """Undo a decision in which holders surrender all together, or not at all."""
        leaving = self.leaving(time)
        threshold = self._threshold(time)
        if threshold is None:
            return np.maximum(staying, leaving)
        return leaving + share_below(self._accounts, threshold) * (staying - leaving)

    def region(self, time: float, staying: Floats) -> list[regions.Region]:
        """Where holders surrender in such a decision, by regime."""
        threshold = self._threshold(time)
        if threshold is None:
            return [regions.where_negative(self._accounts, gain) for gain in staying - self.leaving(time)]
        return [[(threshold, math.inf)]] * len(staying)

    def before_lapse(self, time: float, staying: Floats) -> Floats:
        """Undo a decision in which a share lapses: staying + share x (leaving - staying).

        Where that share jumps within a cell it is averaged over the cell, which places the jump to second order.
        """
        lapse_share = self._problem.decisions.lapse_share
        cells = self._cells
        at_lower_edge, share, at_upper_edge = np.array(np.broadcast_to(lapse_share(time, cells), cells.account.shape))
        jumps = np.flatnonzero(np.abs(at_upper_edge - at_lower_edge) > 0.1 * np.ptp(share) + 1e-12)
        if jumps.size:
            jumping = cells.map(lambda amount: amount[..., jumps])
            low, _, high = jumping.account
            others = tuple(base[jumps] for base in cells.other_bases)
            inside = jumping._replace(account=low + _SAMPLES * (high - low), other_bases=others)
            share[jumps] = lapse_share(time, inside).mean(axis=0)
        return staying + share * (self.leaving(time) - staying)

    @cached_property
    def _cells(self) -> State:
        """The states at the lower edge, the node and the upper edge of each cell; accounts have shape (3, state)."""
        edges = cell_edges(self._accounts)
        accounts = np.array([edges[:-1], self._accounts, edges[1:]])
        accounts[:, 0] = 0.0  # An empty account is known exactly.
        return self._guarantees.states(accounts)

    def before_deaths(self, time: float, values: Floats) -> Floats:
        """Undo the settling of a year's deaths on its anniversary."""
        return values + self._problem.survival.deaths_in_year(time) * self._death_claims(np.array([time]))[0]

    def before_switch(self, values: Floats) -> Floats:
        """Undo a move of a chain of regimes."""
        chain = self._problem.market.chain()
        assert chain is not None
        return chain.probabilities @ values
