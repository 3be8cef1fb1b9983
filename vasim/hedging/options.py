"""European options as hedging instruments, priced and marked in the pricing market."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np
from pydantic import Field

from vasim.behaviour.decisions import Decisions
from vasim.contracts.fee import Fee
from vasim.contracts.gmmb import GMMB
from vasim.contracts.surrender_charge import schedule
from vasim.core import lookup
from vasim.core.arrays import Floats, Ints
from vasim.core.errors import StudyError
from vasim.core.spec import Frequency, Number, decimal
from vasim.hedging.base import ModelHedge, Quotes
from vasim.markets.base import Market
from vasim.mortality.survival import Survival
from vasim.pricing.engine import Need
from vasim.pricing.engines import engine_for
from vasim.pricing.grid.accounts import slope
from vasim.pricing.grid.solution import GridSolution
from vasim.pricing.grid.stencil import resample
from vasim.pricing.problem import Method, Problem

_BITS = 9

Strikes = tuple[Annotated[Number, Field(ge=0.1, le=10)], ...]
Measure: TypeAlias = Callable[[Floats, Floats], list[Floats]]
"""Exposures, in money, of values with shape (time, regime, guarantee, node) on a grid of accounts."""


class OptionTerms(NamedTuple):
    """The options that a hedge buys on each roll. Strikes are multiples of the index on that date."""

    puts: tuple[float, ...]
    calls: tuple[float, ...]
    rolls_per_year: int
    tenor: float

    @property
    def strikes(self) -> tuple[float, ...]:
        return self.puts + self.calls

    def check(self) -> None:
        if self.tenor * self.rolls_per_year < 1 - 1e-9:
            raise StudyError(f"tenor must be at least the {1 / self.rolls_per_year:g} years to the next roll")

    def payoffs(self, growth: Floats) -> Floats:
        """Shape (option, *growth.shape)."""
        gains = [strike - growth for strike in self.puts] + [growth - strike for strike in self.calls]
        return np.maximum(np.reshape(gains, (-1, *growth.shape)), 0.0)


class OptionHedge(ModelHedge):
    """The hedge also holds `puts` and `calls`, replaced `rolls_per_year` times a year.

    By default that is on each withdrawal date, or yearly. `option_cost`, by default `cost`, is the share of the
    option premium traded that is lost.
    """

    puts: Strikes = ()
    calls: Strikes = ()
    rolls_per_year: Frequency | None = None
    option_cost: Annotated[Number, decimal(0, 0.5)] | None = None

    def terms(self, problem: Problem) -> OptionTerms:
        """By default the options run to the next roll."""
        rolls = self.rolls_per_year or problem.product.periods_per_year
        return OptionTerms(self.puts, self.calls, rolls, 1 / rolls)

    def check(self, problem: Problem, real_world: Market) -> None:
        chain = problem.market.chain()
        terms = self.terms(problem)
        if chain and terms.strikes and chain.per_year % terms.rolls_per_year:
            raise StudyError("options must be rolled on dates on which the regime can switch")

    @abstractmethod
    def matched(self, problem: Problem) -> Measure:
        """What the hedge matches, besides delta."""


class Options:
    """The options' prices and exposures by their age in steps, the regime, and the index's growth since the roll."""

    def __init__(self, terms: OptionTerms, problem: Problem, steps_per_year: int, measure: Measure) -> None:
        self.terms = terms
        self.roll = steps_per_year // terms.rolls_per_year
        self._market = problem.market
        self._steps_per_year = steps_per_year
        ages = np.arange(self.roll + 1) / steps_per_year
        self.expire = bool(np.isclose(ages[-1], terms.tenor))
        """Whether they run out at the roll. Their last price is then their payoff, and needs no table."""
        priced_ages = ages[:-1] if self.expire else ages
        points = lookup.nodes(_BITS)
        self._prices = []
        self._deltas = []
        exposures_by_option = []
        for growth, values in option_values(terms, problem, tuple(priced_ages)):
            within_grid = np.minimum(points, growth[-1])
            # Beyond the grid a value grows in proportion to the index.
            beyond_grid = values[..., -1:] * np.maximum(points / growth[-1] - 1, 0)
            self._prices.append(_table(resample(values, growth, within_grid) + beyond_grid))
            in_money = [slope(values, growth, barrier=np.inf) * growth, *measure(values, growth)]
            delta, *exposures = (_table(resample(each, growth, within_grid, cubic=False)) for each in in_money)
            self._deltas.append(delta)
            exposures_by_option.append(exposures)
        self._exposures = list(zip(*exposures_by_option, strict=True))

    def quote(self, first: int, growth: Floats, regime: Ints | None) -> Quotes:
        """The quotes from step `first` on, given the `growth` since the roll, with shape (step + 1, path)."""
        age = first % self.roll
        steps = len(growth) - 1
        paths = growth.shape[1]
        bought = (first - age) / self._steps_per_year
        times = (first + np.arange(steps + 1)) / self._steps_per_year
        bond = bond_to_expiry(self._market, times[:, None], bought + self.terms.tenor)
        forward = growth / bond
        bonds = np.repeat(bond, paths, axis=1)
        ones = np.ones((1, paths))
        first_row = lookup.Place(scale=ones[0], rows=np.zeros((1, paths), dtype=np.int64), weights=ones)

        def read(tables: Sequence[lookup.Table], dates: int, room: int) -> Floats:
            """Shape (option, `room`, path), with the first so many `dates` filled."""
            out = np.empty((len(tables), room, paths))
            ages = age + np.arange(dates, dtype=float)
            for table, result in zip(tables, out, strict=True):
                if table.cells.shape[1] == 1:
                    lookup.look_up(table, age, forward[:dates], 1.0, bonds, result)
                else:
                    lookup.look_up_rows(table, ages, forward[:dates], first_row, regime, bonds, result)
            return out

        if self.expire and age + steps == self.roll:
            price = read(self._prices, steps, steps + 1)
            price[:, -1] = self.terms.payoffs(growth[-1])
        else:
            price = read(self._prices, steps + 1, steps + 1)
        if not self._exposures:  # Nothing is matched, so the options' delta is of no use.
            return Quotes(price, np.empty(0), np.empty(0))
        exposures = np.array([read(tables, steps, steps) for tables in self._exposures])
        return Quotes(price, read(self._deltas, steps, steps), exposures)


def _table(values: Floats) -> lookup.Table:
    return lookup.Table(lookup.pack(values[:, :, 0]), _BITS)


def option_values(terms: OptionTerms, problem: Problem, ages: tuple[float, ...]) -> list[tuple[Floats, Floats]]:
    """For each option a grid of the index's growth, and its value there with shape (age, regime, 1, node).

    On a curve they are those at a rate of 0, and the value is bond x that at growth / bond, for `bond_to_expiry`.
    So one table serves every roll, whatever the forward rates then.
    """
    market = problem.market if problem.market.curve() is None else problem.market.at_rate(0.0)
    accounts, put = unit_put(market, problem.method.engine, terms.tenor, ages)
    discounted_strike = put[..., :1]  # What a put on a worthless index is worth.
    call = put + accounts - discounted_strike
    kinds = [put] * len(terms.puts) + [call] * len(terms.calls)
    return [(strike * accounts, strike * unit) for strike, unit in zip(terms.strikes, kinds, strict=True)]


def bond_to_expiry(market: Market, times: Floats, expiry: float) -> Floats:
    """P(expiry) / P(time) on the market's curve. It is 1 without a curve, whose rate is in `option_values` already."""
    curve = market.curve()
    return np.ones(times.shape) if curve is None else curve.bond(times, expiry)


@lru_cache(maxsize=8)
def unit_put(market: Market, engine: str, tenor: float, ages: tuple[float, ...]) -> tuple[Floats, Floats]:
    """A put is what a maturity guarantee without a fee costs. Its error must be small beside a hedged loss."""
    product = GMMB(premium=1, term=tenor, fee=Fee(rate=0)).product()
    method = Method.model_validate({"engine": engine, "tolerance": 1e-6})
    problem = Problem(product, market, Survival(), schedule(0.0, tenor), Decisions(), method, cache={})
    solution = engine_for(problem, Need.ACCOUNT_GRID).value_function(problem, np.array(ages))
    assert isinstance(solution, GridSolution)
    return solution.accounts, solution.liability
