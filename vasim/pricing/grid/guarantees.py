"""The grid of the amounts that move only on withdrawal dates: benefit base, death benefit and tax base.

Values are held for every account at every node of this grid, flattened with the guarantee varying fastest; a
"state" is one such pair. Where value scales with the benefit base, the amounts are divided by it first, which saves
that axis.
"""

import math
from typing import NamedTuple

import numpy as np

from vasim.contracts.riders.living import WithdrawalBenefit
from vasim.contracts.state import State
from vasim.core.arrays import Floats, Ints
from vasim.core.errors import StudyError
from vasim.core.lookup import Place
from vasim.pricing.grid.dates import calendar
from vasim.pricing.problem import Problem

SMALLEST_SCALE = 1e-12
_ON_A_NODE = 1e-7
"""Within this share of a cell."""


class GuaranteeGrid(NamedTuple):
    """An axis for each amount; one with a single point is ignored."""

    premium: float
    scaled: bool
    """Whether accounts and the other amounts are those of a policy whose benefit base is the premium."""
    benefit_base: Floats
    death_benefit: Floats
    tax_base: Floats
    other_bases: tuple[Floats, ...] = ()
    """Of the user's riders. They never move."""

    @property
    def axes(self) -> tuple[Floats, Floats, Floats]:
        return self.benefit_base, self.death_benefit, self.tax_base

    @property
    def size(self) -> int:
        return self.benefit_base.size * self.death_benefit.size * self.tax_base.size

    def scale(self, state: State) -> Floats:
        """How many times larger each state is than the one in the grid that stands for it."""
        if not self.scaled:
            return np.ones(state.account.shape)
        return np.maximum(state.benefit_base / self.premium, SMALLEST_SCALE)

    def states(self, accounts: Floats) -> State:
        """The state at every node, for `accounts` along the last axis."""
        amounts = np.empty((3, accounts.shape[-1], *map(len, self.axes)))
        amounts[0] = self.benefit_base[:, None, None]
        amounts[1] = self.death_benefit[:, None]
        amounts[2] = self.tax_base
        base, death_benefit, tax_base = amounts.reshape(3, -1)
        account = accounts.repeat(self.size, axis=-1)
        if self.scaled:
            scale = base / self.premium
            return State(account * scale, base, death_benefit * scale, tax_base * scale)
        other_bases = tuple(np.broadcast_to(other, base.shape) for other in self.other_bases)
        return State(account, base, death_benefit, tax_base, other_bases=other_bases)

    def place(self, state: State) -> Place:
        """The nodes around each state, with their weights in linear interpolation; flat beyond the ends."""
        scale = self.scale(state)
        rows = np.zeros((1, scale.size), dtype=np.int64)
        weights = np.ones((1, scale.size))
        if self.size == 1:
            return Place(scale, rows, weights)
        for axis, amount in zip(self.axes, self._coordinates(state, scale), strict=True):
            if axis.size == 1:
                continue
            position = np.interp(amount, axis, np.arange(axis.size))
            below = (position + _ON_A_NODE).astype(np.int64)
            rows = rows * axis.size + below
            fraction = position - below
            fraction[fraction < _ON_A_NODE] = 0.0
            if fraction.any():  # Only then are the nodes above needed, which doubles the corners.
                rows_above = np.where(below < axis.size - 1, rows + 1, rows)
                rows = np.concatenate([rows, rows_above])
                weights = np.concatenate([weights * (1 - fraction), weights * fraction])
        return Place(scale, rows, weights)

    def nearest(self, state: State, accounts: Floats) -> Ints:
        """The flat index of the node nearest to each state."""
        if self.size == accounts.size == 1:
            return np.zeros(state.account.shape, dtype=np.int64)
        scale = self.scale(state)
        index = np.zeros(scale.shape, dtype=np.int64)
        coordinates = (state.account / scale, *self._coordinates(state, scale))
        for axis, amount in zip((accounts, *self.axes), coordinates, strict=True):
            if axis.size > 1:
                midpoints = (axis[1:] + axis[:-1]) / 2
                index = index * axis.size + midpoints.searchsorted(amount)
        return index

    def thinned(self) -> "GuaranteeGrid":
        """A few of the nodes, enough for what is smooth across them. Unless the grid is scaled, all are kept."""
        if not self.scaled:
            return self
        has_only_death_benefits = self.benefit_base.size == self.tax_base.size == 1
        return self._replace(
            benefit_base=_some_of(self.benefit_base, 3),
            death_benefit=_some_of(self.death_benefit, 11 if has_only_death_benefits else 5),
            tax_base=_some_of(self.tax_base, 3),
        )

    def check_covers(self, state: State) -> None:
        """Refuse a benefit base or death benefit that no policy can have."""
        if not self.scaled and self.benefit_base.size > 1 and state.benefit_base.max() > self.premium * (1 + 1e-9):
            raise StudyError(f"benefit_base is what remains to be withdrawn, so at most the premium, {self.premium:g}")
        if self.death_benefit.size > 1 and (state.death_benefit > state.benefit_base * (1 + 1e-9)).any():
            raise StudyError("death_benefit cannot be above benefit_base")

    def _coordinates(self, state: State, scale: Floats) -> tuple[Floats, Floats, Floats]:
        return state.benefit_base, state.death_benefit / scale, state.tax_base / scale


def _some_of(axis: Floats, count: int) -> Floats:
    return axis[np.unique(np.linspace(0, axis.size - 1, count).round().astype(int))]


def guarantee_grid(problem: Problem, level: int, everywhere: bool) -> GuaranteeGrid:
    """The grid needed to value every state, or if not `everywhere` just a new policy."""
    product = problem.product
    new = product.initial_state()
    grid = GuaranteeGrid(
        premium=product.premium,
        scaled=product.scales_with_base,
        benefit_base=new.benefit_base.reshape(1),
        death_benefit=new.death_benefit.reshape(1),
        tax_base=new.tax_base.reshape(1),
        other_bases=new.other_bases,
    )
    rider = product.dated_withdrawals
    if rider is None:
        return grid
    if not rider.scales_with_base:
        return grid._replace(benefit_base=_remaining_guarantees(problem, rider, level, everywhere))

    preferences = problem.decisions.preferences
    cuts = 2**level
    if product.has_death_benefit:
        # A holder with preferences is held to a wider tolerance, and has other axes to pay for.
        level_of_axis = max(level - 1, 0) if preferences else level
        grid = grid._replace(death_benefit=_death_benefits(product.premium, rider.contract_amount, level_of_axis))
    if preferences and preferences.tax_rate:
        # Relative to the benefit base the tax base is mostly below 1, but a partial surrender can raise it.
        up_to_the_base = np.linspace(0, 1, 5 * cuts + 1)
        above_the_base = 4 ** np.linspace(0, 1, cuts + 1)[1:]
        grid = grid._replace(tax_base=product.premium * np.concatenate([up_to_the_base, above_the_base]))
    if preferences and not preferences.is_homogeneous:
        grid = grid._replace(benefit_base=product.premium * 4 ** np.linspace(-2, 2, 4 * cuts + 1))
    return grid


def _death_benefits(premium: float, contract_amount: float, level: int) -> Floats:
    """About 4% to 7% of the premium apart at level 0, and a whole multiple or part of the contract amount.

    A contract withdrawal then mostly leads from a node to a node, with no error of interpolation.
    """
    share = contract_amount / premium
    spacing = contract_amount * max(round(0.04 / share), 1) / math.ceil(share / 0.07) / 2**level
    return np.append(np.arange(0, premium - spacing / 100, spacing), premium)


def _remaining_guarantees(problem: Problem, rider: WithdrawalBenefit, level: int, everywhere: bool) -> Floats:
    """A node for each whole number of contract amounts, and more between them if the base can lie there."""
    decisions = problem.decisions
    premium = problem.product.premium
    periods = round(problem.term * rider.per_year)
    has_odd_bases = rider.leaves_odd_bases
    if decisions.action is not None:
        actions = [date.withdrawal.action or 0.0 for date in calendar(problem) if date.withdrawal]
        if not everywhere and not decisions.has_lapses:
            # No withdrawal by the calendar is ever limited by the base, so only its final value matters.
            return np.array([premium * (1 - math.fsum(actions) / periods)])
        has_odd_bases = has_odd_bases or any(action % 1 for action in actions)
    cuts = 2**level if has_odd_bases else 1
    return np.linspace(0, premium, periods * cuts + 1)
