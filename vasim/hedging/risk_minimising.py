"""Local risk minimisation (Alonso-Garcia et al. 2017, 3.2)."""

import math
from functools import lru_cache
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from vasim.contracts.state import State
from vasim.core import lookup
from vasim.core.arrays import Floats
from vasim.core.errors import PricingError, StudyError
from vasim.core.spec import Flag, Number, decimal, refuse, whole
from vasim.hedging.base import HedgersModel, Quotes, Strategy
from vasim.hedging.minimum_variance import check_variance_exists
from vasim.hedging.optimisers import Menu, RiskMeasure, minimise
from vasim.hedging.options import Measure, OptionHedge
from vasim.hedging.period import Period, instrument_gains
from vasim.markets.base import Market
from vasim.markets.outcomes import Outcomes, outcomes
from vasim.pricing.grid.guarantees import GuaranteeGrid
from vasim.pricing.grid.ratios import Ratios
from vasim.pricing.problem import Problem
from vasim.projection.policy import PolicyView
from vasim.projection.terms import table_unit


class RiskMinimising(OptionHedge):
    """On each roll, buys the positions that minimise a real-world risk `measure` of the loss up to the next.

    The loss is the change in net liability, or with `target = "fee"` minus the next period's fee. `level` is
    that of "var" and "tvar". Positions are multiples of the account: 1 is an option on all of it, or as much in
    the `index`. Each lies between `min_position` and `max_position`, and is not negative without
    `short_selling`. `budget` caps the net option premium, as a share of the account. Between rolls positions
    are only scaled down as policies lapse.
    """

    suits_books: ClassVar[bool] = False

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
        if self._lowest > self._highest:
            refuse("max_position", "is below the least position allowed, so the problem is infeasible")
        return self

    @property
    def _lowest(self) -> float:
        stated = -math.inf if self.min_position is None else self.min_position
        return stated if self.short_selling else max(stated, 0.0)

    @property
    def _highest(self) -> float:
        return math.inf if self.max_position is None else self.max_position

    @property
    def _is_quadratic(self) -> bool:
        return self.measure in ("variance", "second_moment")

    def limited(self, menu: Menu) -> Menu:
        """By this hedge's budget and bounds."""
        budget = math.inf if self.budget is None else self.budget
        return menu._replace(budget=budget, lowest=self._lowest, highest=self._highest)

    def check(self, problem: Problem, real_world: Market) -> None:
        super().check(problem, real_world)
        rolls = self.terms(problem).rolls_per_year
        if rolls % problem.product.periods_per_year or whole(problem.term * rolls) is None:
            raise StudyError("rolls_per_year must put a roll on every withdrawal date, and at maturity")
        if self._is_quadratic:
            check_variance_exists(real_world)

    def matched(self, problem: Problem) -> Measure:
        return lambda values, accounts: []

    def losses(self, period: Period, bases: State, accounts: Floats) -> Floats:
        """What is to be hedged, with shape (guarantee, account, outcome)."""
        if self.target == "fee":
            return period.next_fee(bases, accounts)
        return period.change_in_liability(bases, accounts)

    def optimise(self, period: Period, losses: Floats, thorough: bool = False) -> Floats:
        """Positions in the index and each option, for `losses` per unit of account with shape (state, outcome)."""
        law = period.law
        gains, prices = instrument_gains(self.terms(period.problem), period)
        allowed = slice(0 if self.index else 1, None)
        gains = gains[allowed]
        probability = law.probability
        if self.measure in ("var", "tvar"):
            # A linear programme has a row for each outcome, so outcomes are merged. Averaging within bins keeps every
            # mean, so that it makes no instrument look like a free lunch.
            outcomes_wanted = 600 if thorough else 60
            bins = law.bins(outcomes_wanted // np.unique(law.branch).size, reach=4)
            order = np.argsort(law.average(law.growth, bins))
            gains = law.average(gains, bins)[:, order]
            losses = law.average(losses, bins)[:, order]
            probability = np.add.reduceat(probability, bins)[order]
        menu = self.limited(Menu(probability, gains.T, prices[allowed]))
        positions = np.zeros((len(losses), prices.size))
        positions[:, allowed] = minimise(self.measure, self.level, menu, losses, thorough)
        return positions

    def _table_bits(self, guarantees: GuaranteeGrid) -> int:
        """Positions are optimised at 2^bits accounts to each doubling. The dearer each is, the fewer are taken."""
        # A least-squares problem is solved for all accounts at once, and a linear programme for each.
        bits = 4 if self._is_quadratic else 3
        if guarantees.size == 1:  # There is one set of accounts to solve for, not one for each guarantee.
            return bits + 1
        if guarantees.scaled:  # A lifelong contract has many rolls as well.
            return bits - 1
        return bits

    def strategy(self, model: HedgersModel) -> Strategy:
        """Solve once on a grid of states, for every roll."""
        problem = model.problem
        rolls = self.terms(problem).rolls_per_year
        guarantees = model.grid.guarantees.thinned()
        bits = self._table_bits(guarantees)
        unit = table_unit(problem.product, problem.term)
        nodes = lookup.nodes(bits)
        is_solved = np.ones(nodes.size, dtype=bool)
        if problem.product.has_withdrawals:
            # They leave a guarantee nothing to do at high accounts, and nothing to hedge at very low ones.
            is_solved = (nodes >= 1 / 32) & (nodes <= 8)
        bases = guarantees.states(np.ones(1))
        accounts = nodes[is_solved] * unit
        money = guarantees.scale(bases)[:, None, None] * accounts[:, None]

        solved = []
        for start in np.arange(round(problem.term * rolls)) / rolls:
            alive = problem.survival.on(start)
            laws = _laws(model.real_world.over(start, start + 1 / rolls), 1 / rolls)
            for regime, law in enumerate(laws):
                period = Period(problem, model.grid, start, 1 / rolls, regime, law)
                # The position will shrink as policies lapse, so it is for those in force on average.
                in_force = period.lapses(bases, accounts).on_average @ law.probability * alive
                losses = self.losses(period, bases, accounts) / (money * np.maximum(in_force, 1e-300)[:, None])
                try:
                    solved.append(alive * self.optimise(period, losses.reshape(-1, law.growth.size)))
                except PricingError as error:
                    raise PricingError(f"at time {start:g}, {error}") from None

        instruments = solved[0].shape[1]
        by_roll = np.array(solved).reshape(-1, len(laws) * guarantees.size, accounts.size, instruments)
        nearest_solved = np.clip(np.arange(nodes.size) - np.argmax(is_solved), 0, accounts.size - 1)
        steps_to_a_roll = model.steps_per_year // rolls
        roll_of_step = (np.arange(model.times.size) // steps_to_a_roll).astype(float)
        tables = [
            Ratios(lookup.Table(lookup.pack(each[..., nearest_solved]), bits), unit, guarantees, roll_of_step, True)
            for each in np.moveaxis(by_roll, -1, 0)
        ]
        return _HeldToNextRoll(tables, steps_to_a_roll)


@lru_cache(maxsize=4)
def _laws(market: Market, years: float) -> list[Outcomes]:
    return [law.merged(240) for law in outcomes(market, years)]


class _HeldToNextRoll(Strategy):
    """Positions are read on each roll and held, for each policy in force, until the next."""

    def __init__(self, tables: list[Ratios], steps_to_a_roll: int) -> None:
        self._tables = tables
        self._steps_to_a_roll = steps_to_a_roll
        self.exposures = len(tables)

    def measure(self, view: PolicyView, out: Floats) -> None:
        if view.first % self._steps_to_a_roll == 0:
            on_the_roll = view._replace(accounts=view.accounts[:1])
            bought = np.empty((self.exposures, *on_the_roll.accounts.shape))
            for table, position in zip(self._tables, bought, strict=True):
                table.read(on_the_roll, position)
            view.notes[id(self)] = bought
        out[:] = view.notes[id(self)]

    def positions(self, exposures: Floats, quotes: Quotes | None, since_roll: Floats | None) -> Floats:
        """The money in the index grows with it, since no unit is traded."""
        assert since_roll is not None
        in_the_index = exposures[:1] * since_roll[:-1]
        return np.concatenate([in_the_index, exposures[1:]])
