"""What an income rider is worth when it is exercised, for a single annuity and for a book's alike."""

import math
from typing import NamedTuple

import numpy as np

from vasim.contracts.annuity.riders import IncomeRider
from vasim.core.arrays import Floats
from vasim.core.jit import formula, lean_helper, lean_kernel
from vasim.markets.base import Market
from vasim.markets.paths import MarketDate
from vasim.projection.terms import PolicyTerms


class IncomeTerms(NamedTuple):
    rate: float
    """The yearly income for a unit of base; 0 where it follows from the interest."""
    interest: float

    @classmethod
    def of(cls, rider: IncomeRider | None) -> "IncomeTerms":
        if rider is None:
            return cls(0.0, 0.0)
        return cls(float(rider.annuity_rate or 0), float(rider.annuity_interest or 0))


class Annuitant(NamedTuple):
    """The chances of being alive on the day of exercise and on each later step; shape (step,). Only ratios count."""

    alive: Floats
    alive_by_the_table: Floats
    steps_per_year: int


@formula
def chance_of_living(alive: Floats, steps: int) -> float:
    """So many more `steps`. One who cannot be alive lives no longer."""
    if steps == 0:
        return 1.0
    return float(alive[steps] / alive[0]) if steps < alive.size and alive[steps] else 0.0


@lean_helper
def annuity_rate(terms: IncomeTerms, annuitant: Annuitant, years: int) -> float:
    """The contract's, or 1 / the sum over k of (the chance of living k more years) x exp(-interest x k).

    It is written in the contract, so it rests on the mortality table even where holders die otherwise.
    """
    if terms.rate:
        return terms.rate
    annuity = 0.0
    for year in range(years):
        chance = chance_of_living(annuitant.alive_by_the_table, year * annuitant.steps_per_year)
        annuity += chance * math.exp(-terms.interest * year)
    return 1 / annuity


@lean_kernel
def value_an_income(terms: IncomeTerms, annuitant: Annuitant, bonds: Floats, out: Floats) -> None:
    """For a unit of base: annuity rate x the sum over k from 0 of (the chance of living k more years) x P(t, t + k).

    `bonds` are those prices P, with shape (year, path or 1). `out` has shape (path,).
    """
    rate = annuity_rate(terms, annuitant, len(bonds))
    out[:] = 0.0
    for year in range(len(bonds)):
        payment = rate * chance_of_living(annuitant.alive, year * annuitant.steps_per_year)
        for path in range(bonds.shape[1] if payment else 0):
            out[path] += payment * bonds[year, path]
    if bonds.shape[1] == 1:
        out[:] = out[0]


def income_for_a_unit_of_base(terms: PolicyTerms, market: Market, date: MarketDate) -> Floats:
    """Of a single annuity. The shape is (path,), or (1,) if all are alike."""
    assert terms.product.annuity is not None
    years = max(math.ceil(terms.survival.lifetime - date.time), 0)
    anniversaries = date.time + np.arange(years + 1.0)
    by_the_table = terms.table_survival or terms.survival
    annuitant = Annuitant(terms.survival.alive(anniversaries), by_the_table.alive(anniversaries), steps_per_year=1)
    bonds = np.ascontiguousarray(market.bonds(date, years), dtype=float)
    value = np.empty(bonds.shape[1])
    value_an_income(IncomeTerms.of(terms.product.annuity.income), annuitant, bonds, value)
    return value
