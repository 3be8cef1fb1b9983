"""The parts of a policy's state that move only on withdrawal dates, as a grid of layers.

Values are held for every account node in every layer, flattened with the layer varying fastest. Where value
scales with the benefit base, the state is divided by it first, which saves that dimension.
"""

import math
from typing import NamedTuple

import numpy as np

from vasim.contracts.base import State, WithdrawalContract
from vasim.core.arrays import Floats, Ints
from vasim.core.errors import StudyError
from vasim.core.lookup import Place
from vasim.pricing.dates import calendar
from vasim.pricing.problem import Problem

_SMALLEST_SCALE = 1e-12


class Layers(NamedTuple):
    """An axis for each part of the state but the account; one with a single point is ignored."""

    premium: float
    scaled: bool
    benefit_base: Floats
    death_benefit: Floats
    tax_base: Floats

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
        return np.maximum(state.benefit_base / self.premium, _SMALLEST_SCALE)

    def states(self, accounts: Floats) -> State:
        """The state at every node, for `accounts` along the last axis."""
        parts = np.empty((3, accounts.shape[-1], *map(len, self.axes)))
        parts[0], parts[1], parts[2] = self.benefit_base[:, None, None], self.death_benefit[:, None], self.tax_base
        base, death, tax = parts.reshape(3, -1)
        account = accounts.repeat(self.size, axis=-1)
        if not self.scaled:
            return State(account, base, death, tax)
        scale = base / self.premium
        return State(account * scale, base, death * scale, tax * scale)

    def place(self, state: State) -> Place:
        """The layers around each state, with their weights in linear interpolation; flat beyond the ends."""
        scale = self.scale(state)
        rows, weights = np.zeros((1, scale.size), dtype=np.int64), np.ones((1, scale.size))
        for axis, value in zip(self.axes, self._coordinates(state, scale), strict=True):
            if axis.size == 1:
                continue
            position = np.interp(value, axis, np.arange(axis.size))
            below = (position + 1e-7).astype(np.int64)
            rows, fraction = rows * axis.size + below, position - below
            fraction[fraction < 1e-7] = 0.0
            if fraction.any():
                rows = np.concatenate([rows, rows + (below < axis.size - 1)])
                weights = np.concatenate([weights * (1 - fraction), weights * fraction])
        return Place(scale, rows, weights)

    def nearest(self, state: State, accounts: Floats) -> Ints:
        """The flat index of the node nearest to each state."""
        scale = self.scale(state)
        index = np.zeros(scale.shape, dtype=np.int64)
        coordinates = (state.account / scale, *self._coordinates(state, scale))
        for axis, value in zip((accounts, *self.axes), coordinates, strict=True):
            if axis.size > 1:
                index = index * axis.size + np.searchsorted((axis[1:] + axis[:-1]) / 2, value)
        return index

    def thinned(self) -> "Layers":
        """A few of the layers, enough for what is smooth across them. A fixed guarantee's are all kept."""
        if not self.scaled:
            return self
        counts = (3, 11, 3) if self.benefit_base.size + self.tax_base.size == 2 else (3, 5, 3)
        picks = (
            np.unique(np.linspace(0, axis.size - 1, count).round().astype(int))
            for axis, count in zip(self.axes, counts, strict=True)
        )
        return Layers(self.premium, True, *(axis[pick] for axis, pick in zip(self.axes, picks, strict=True)))

    def check_covers(self, state: State) -> None:
        """Refuse a benefit base or death benefit that no policy can have."""
        if not self.scaled and self.benefit_base.size > 1 and state.benefit_base.max() > self.premium * (1 + 1e-9):
            raise StudyError(f"benefit_base is what remains to be withdrawn, so at most the premium, {self.premium:g}")
        if self.death_benefit.size > 1 and (state.death_benefit > state.benefit_base * (1 + 1e-9)).any():
            raise StudyError("death_benefit cannot be above benefit_base")

    def _coordinates(self, state: State, scale: Floats) -> tuple[Floats, Floats, Floats]:
        return state.benefit_base, state.death_benefit / scale, state.tax_base / scale


def layers_for(problem: Problem, level: int, everywhere: bool) -> Layers:
    """The layers needed to value every state, or if not `everywhere` just a new policy."""
    contract, preferences = problem.contract, problem.conduct.preferences
    premium = contract.premium
    base, death, tax = (value.reshape(1) for value in contract.initial_state()[1:])
    if isinstance(contract, WithdrawalContract) and contract.scales_with_base:
        if contract.has_death_benefit:
            # Each contract withdrawal then leads from a layer to a layer, with no error of interpolation.
            share = contract.contract_amount / premium
            spacing = contract.contract_amount * max(round(0.04 / share), 1) / math.ceil(share / 0.07)
            spacing /= 2 ** (max(level - 1, 0) if preferences else level)
            death = np.append(np.arange(0, premium - spacing / 100, spacing), premium)
        if preferences and preferences.tax_rate:
            tax = premium * np.concatenate(
                [np.linspace(0, 1, 5 * 2**level + 1), 4 ** np.linspace(0, 1, 2**level + 1)[1:]]
            )
        if preferences and not preferences.is_homogeneous:
            base = premium * 4 ** np.linspace(-2, 2, 4 * 2**level + 1)
    elif isinstance(contract, WithdrawalContract):
        base = _remaining_guarantees(problem, contract, level, everywhere)
    return Layers(premium, contract.scales_with_base, base, death, tax)


def _remaining_guarantees(problem: Problem, contract: WithdrawalContract, level: int, everywhere: bool) -> Floats:
    conduct, premium = problem.conduct, contract.premium
    periods = round(problem.term * contract.periods_per_year)
    if conduct.action is None:
        return np.linspace(0, premium, periods * 2 ** (level * contract.resets) + 1)
    actions = np.array([date.withdrawal.action for date in calendar(problem) if date.withdrawal])
    if not everywhere and conduct.lapse is None:
        # No withdrawal by the calendar is ever limited by the base, so only its final value matters.
        return np.array([premium * (1 - actions.sum() / periods)])
    return np.linspace(0, premium, periods * 2 ** (level * bool(contract.resets or (actions % 1).any())) + 1)
