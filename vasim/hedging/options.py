"""European options as hedging instruments, priced and marked in the pricing market."""

from abc import abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np
from pydantic import Field

from vasim.behaviour.base import Conduct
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
from vasim.pricing import grid
from vasim.pricing.problem import Method, Problem
from vasim.pricing.stencil import resample
from vasim.pricing.valuation import solve

_BITS = 9

Strikes = tuple[Annotated[Number, Field(ge=0.1, le=10)], ...]
Measure: TypeAlias = Callable[[Floats, Floats], list[Floats]]
"""Exposures, in money, of values with shape (time, regime, layer, node) on a grid of accounts."""


class Terms(NamedTuple):
    """The options that a hedge buys on each roll. Strikes are multiples of the index on that date."""

    puts: tuple[float, ...]
    calls: tuple[float, ...]
    rolls_per_year: int
    tenor: float

    @property
    def strikes(self) -> tuple[float, ...]:
        return self.puts + self.calls

    def payoffs(self, growth: Floats) -> Floats:
        """Shape (option, *growth.shape)."""
        gains = [strike - growth for strike in self.puts] + [growth - strike for strike in self.calls]
        return np.maximum(np.reshape(gains, (-1, *growth.shape)), 0.0)


class OptionHedge(ModelHedge):
    """A hedge that also holds `puts` and `calls`, replaced `rolls_per_year` times a year.

    By default that is on each withdrawal date, or yearly. `option_cost`, by default `cost`, is the share of the
    option premium traded that is lost.
    """

    puts: Strikes = ()
    calls: Strikes = ()
    rolls_per_year: Frequency | None = None
    option_cost: Annotated[Number, decimal(0, 0.5)] | None = None

    def terms(self, problem: Problem) -> Terms:
        """By default the options run to the next roll."""
        rolls = self.rolls_per_year or problem.contract.periods_per_year
        return Terms(self.puts, self.calls, rolls, 1 / rolls)

    def check(self, problem: Problem, belief: Market) -> None:
        chain, terms = problem.market.chain(), self.terms(problem)
        if chain and terms.strikes and chain.per_year % terms.rolls_per_year:
            raise StudyError("options must be rolled on dates on which the regime can switch")

    @abstractmethod
    def matched(self, problem: Problem) -> Measure:
        """What the hedge matches, besides delta."""


class Options:
    """The options' prices and exposures by their age in steps, the regime, and the index's growth since the roll."""

    def __init__(self, terms: Terms, problem: Problem, steps_per_year: int, measure: Measure) -> None:
        self.terms, self.roll = terms, steps_per_year // terms.rolls_per_year
        ages = np.arange(self.roll + 1) / steps_per_year
        self.expire = bool(np.isclose(ages[-1], terms.tenor))
        points = lookup.nodes(_BITS)
        prices, others = [], []
        for accounts, values in option_values(terms, problem, tuple(ages[: -1 if self.expire else None])):
            within = np.minimum(points, accounts[-1])
            last = values[..., -1:] * np.maximum(points / accounts[-1] - 1, 0)
            prices.append(_table(resample(values, accounts, within) + last))
            slope = grid.slope(values, accounts, np.inf)
            parts = [slope * accounts, *measure(values, accounts)]
            others.append([_table(resample(part, accounts, within, cubic=False)) for part in parts])
        self._prices, self._others = prices, list(zip(*others, strict=True))

    def quote(self, first: int, growth: Floats, regime: Ints | None) -> Quotes:
        """The quotes from step `first` on, given the `growth` since the roll, with shape (step + 1, path)."""
        age, paths = first % self.roll, growth.shape[1]
        expiring = self.expire and age + len(growth) - 1 == self.roll
        ones = np.ones_like(growth)
        place = lookup.Place(ones[0], np.zeros((1, paths), dtype=np.int64), ones[:1])

        def read(tables: list[lookup.Table] | tuple[lookup.Table, ...], rows: int, size: int) -> Floats:
            out = np.empty((len(tables), size, paths))
            for table, result in zip(tables, out, strict=True):
                if table.cells.shape[1] == 1:
                    lookup.look_up(table, age, growth[:rows], 1.0, ones, result)
                else:
                    lookup.look_up_rows(
                        table, age + np.arange(rows, dtype=float), growth[:rows], place, regime, ones, result
                    )
            return out

        steps = len(growth) - 1
        price = read(self._prices, steps + (not expiring), steps + 1)
        if expiring:
            price[:, -1] = self.terms.payoffs(growth[-1])
        if len(self._others) == 1:  # Nothing is matched, so that delta is of no use.
            return Quotes(price, np.empty(0), np.empty(0))
        delta, *exposures = (read(tables, steps, steps) for tables in self._others)
        return Quotes(price, delta, np.array(exposures))


def _table(values: Floats) -> lookup.Table:
    return lookup.Table(lookup.pack(values[:, :, 0]), _BITS)


def option_values(terms: Terms, problem: Problem, ages: tuple[float, ...]) -> list[tuple[Floats, Floats]]:
    """For each option a grid of the index's growth, and its value there with shape (age, regime, 1, node)."""
    accounts, put = _unit_put(problem.market, problem.method.engine, terms.tenor, ages)
    call = put + accounts - put[..., :1]
    kinds = [put] * len(terms.puts) + [call] * len(terms.calls)
    return [(strike * accounts, strike * unit) for strike, unit in zip(terms.strikes, kinds, strict=True)]


@lru_cache(maxsize=8)
def _unit_put(market: Market, engine: str, tenor: float, ages: tuple[float, ...]) -> tuple[Floats, Floats]:
    """A put is what a maturity guarantee without a fee costs. Its error must be small beside a hedged loss."""
    contract = GMMB(premium=1, term=tenor, fee=Fee(rate=0))
    method = Method.model_validate({"engine": engine, "tolerance": 1e-6})
    solution = solve(Problem(contract, market, Survival(), schedule(0.0, tenor), Conduct(), method, {}), np.array(ages))
    return solution.accounts, solution.liability
