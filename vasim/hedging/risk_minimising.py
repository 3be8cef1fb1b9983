"""Local risk minimisation (Alonso-Garcia et al. 2017, 3.2)."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from vasim.contracts.base import State
from vasim.core import lookup
from vasim.core.arrays import Floats
from vasim.core.errors import PricingError, StudyError
from vasim.core.spec import Flag, Number, decimal, refuse, whole
from vasim.hedging.base import Basis, Quotes, Strategy, View
from vasim.hedging.minimum_variance import check_variance_exists
from vasim.hedging.optimisers import Menu, RiskMeasure, minimise
from vasim.hedging.options import Measure, OptionHedge
from vasim.hedging.period import Period, instrument_gains
from vasim.hedging.ratios import Ratios
from vasim.markets.base import Market
from vasim.markets.outcomes import outcomes
from vasim.pricing.grid import table_unit
from vasim.pricing.layers import Layers
from vasim.pricing.problem import Problem


class RiskMinimising(OptionHedge):
    """On each roll, buys the positions that minimise a real-world risk `measure` of the loss up to the next.

    The loss is the change in net liability, or with `target = "fee"` minus the next period's fee. `level` is
    that of "var" and "tvar". Positions are multiples of the account: 1 is an option on all of it, or as much in
    the `index`. Each lies between `min_position` and `max_position`, and is not negative without
    `short_selling`. `budget` caps the net option premium, as a share of the account. Between rolls positions
    are only scaled down as policies lapse.
    """

    type: Literal["risk_minimising"] = "risk_minimising"
    measure: RiskMeasure = "variance"
    level: Annotated[Number, decimal(0.01, 0.9999)] = 0.95
    target: Literal["liability", "fee"] = "liability"
    index: Flag = True
    budget: Annotated[Number, decimal(-1, 1)] | None = None
    short_selling: Flag = True
    min_position: Number | None = None
    max_position: Number | None = None

    @model_validator(mode="after")
    def _can_hold_something(self) -> Self:
        if not (self.index or self.puts or self.calls):
            refuse("index", "is false and there are no puts or calls, so nothing can be held")
        if self._lowest > (math.inf if self.max_position is None else self.max_position):
            refuse("max_position", "is below the least position allowed, so the problem is infeasible")
        return self

    @property
    def _lowest(self) -> float:
        stated = -math.inf if self.min_position is None else self.min_position
        return stated if self.short_selling else max(stated, 0.0)

    @property
    def _is_quadratic(self) -> bool:
        return self.measure in ("variance", "second_moment")

    def check(self, problem: Problem, belief: Market) -> None:
        super().check(problem, belief)
        rolls = self.terms(problem).rolls_per_year
        if rolls % problem.contract.periods_per_year or whole(problem.term * rolls) is None:
            raise StudyError("rolls_per_year must put a roll on every withdrawal date, and at maturity")
        if self._is_quadratic:
            check_variance_exists(belief)

    def matched(self, problem: Problem) -> Measure:
        return lambda values, accounts: []

    def losses(self, period: Period, layers: State, accounts: Floats) -> Floats:
        return (period.next_fee if self.target == "fee" else period.change_in_liability)(layers, accounts)

    def optimise(self, period: Period, losses: Floats, thorough: bool = False) -> Floats:
        """Positions in the index and each option, for `losses` per unit of account with shape (state, outcome)."""
        law, first = period.law, int(not self.index)
        gains, prices = instrument_gains(self.terms(period.problem), period.problem, period.regime, law)
        gains, probability = gains[first:], law.probability
        if self.measure in ("var", "tvar"):
            # Averaging within bins keeps every mean, so that it makes no instrument look like a free lunch.
            bins = law.bins((600 if thorough else 60) // np.unique(law.branch).size, reach=4)
            order = np.argsort(law.average(law.growth, bins))
            gains, losses = law.average(gains, bins)[:, order], law.average(losses, bins)[:, order]
            probability = np.add.reduceat(probability, bins)[order]
        budget, highest = (math.inf if limit is None else limit for limit in (self.budget, self.max_position))
        menu = Menu(probability, gains.T, prices[first:], budget, self._lowest, highest)
        return np.pad(minimise(self.measure, self.level, menu, losses, thorough), ((0, 0), (first, 0)))

    def strategy(self, basis: Basis) -> Strategy:
        """Solve once on a grid of states, for every roll."""
        problem, rolls = basis.problem, self.terms(basis.problem).rolls_per_year
        layers = basis.solution.layers.thinned()
        bits = (4 if self._is_quadratic else 3) - (layers.scaled and layers.size > 1) + (layers.size == 1)
        ratios, unit = lookup.nodes(bits), table_unit(problem)
        # Withdrawals leave a guarantee nothing to do at high accounts, and their layers make each one dear.
        used = (ratios >= 2.0**-5) & (ratios <= 2.0**3) | (not problem.contract.has_withdrawals)
        states, accounts = layers.states(np.ones(1)), ratios[used] * unit
        money = layers.scale(states)[:, None, None] * accounts[:, None]
        laws = [law.merged(240) for law in outcomes(basis.belief, 1 / rolls)]
        solved = []
        for start in np.arange(round(problem.term * rolls)) / rolls:
            alive = problem.survival.on(start)
            for regime, law in enumerate(laws):
                period = Period(problem, basis.solution, start, 1 / rolls, regime, law)
                # The position will shrink as policies lapse, so it is for those in force on average.
                in_force = period.lapses(states, accounts).on_average @ law.probability * alive
                losses = self.losses(period, states, accounts) / (money * np.maximum(in_force, 1e-300)[:, None])
                try:
                    solved.append(alive * self.optimise(period, losses.reshape(-1, law.growth.size)))
                except PricingError as error:
                    raise PricingError(f"at time {start:g}, {error}") from None
        found = np.array(solved).reshape(-1, len(laws) * layers.size, accounts.size, solved[0].shape[1])
        nearest = np.clip(np.arange(ratios.size) - np.argmax(used), 0, accounts.size - 1)
        tables = [lookup.Table(lookup.pack(part[..., nearest]), bits) for part in np.moveaxis(found, -1, 0)]
        return _Held(tables, unit, layers, basis.times.size, basis.steps_per_year // rolls)


class _Held(Strategy):
    """Positions are read on each roll and held, for each policy in force, until the next."""

    def __init__(self, tables: list[lookup.Table], unit: float, layers: Layers, steps: int, roll: int) -> None:
        slots = (np.arange(steps) // roll).astype(float)
        self._ratios = [Ratios(table, unit, layers, slots, per_account=True) for table in tables]
        self._roll, self.exposures = roll, len(tables)

    def measure(self, view: View, out: Floats) -> None:
        if view.first % self._roll == 0:
            each = view._replace(accounts=view.accounts[:1])
            view.memory[id(self)] = bought = np.empty((self.exposures, *each.accounts.shape))
            for ratios, position in zip(self._ratios, bought, strict=True):
                ratios.read(each, position)
        out[:] = view.memory[id(self)]

    def positions(self, exposures: Floats, quotes: Quotes | None, since_roll: Floats | None) -> Floats:
        assert since_roll is not None
        return np.concatenate([exposures[:1] * since_roll[:-1], exposures[1:]])
