"""Puts and calls on an index, at the hedger's prices and the market's bonds."""

import math
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.hedging.instruments.base import Instrument, every
from vasim.hedging.instruments.put_prices import PutPrices, PutQuotes, put_prices
from vasim.hedging.options import OptionTerms
from vasim.markets.economy import Economy
from vasim.markets.factors import Factors, index_models
from vasim.markets.path_bonds import PathBonds
from vasim.markets.shocks import volatilities


class OptionModel(NamedTuple):
    """All that prices one hedge's options, whatever the paths."""

    terms: OptionTerms
    steps_to_a_roll: int
    steps_per_year: int
    prices: PutPrices
    variance_row: int | None
    """Among the factors, under Heston."""
    further_variances: Floats
    """Shape (age,): what a moving rate adds to the variance of the forward's logarithm."""

    @classmethod
    def of(cls, terms: OptionTerms, factors: Factors, index: int) -> "OptionModel":
        """On the hedger's index of that number."""
        per_year = factors.steps_per_year
        steps = per_year // terms.rolls_per_year
        ages = np.arange(steps + 1) / per_year
        ages = ages[ages < terms.tenor - 1e-9]
        prices = put_prices(index_models(factors.model)[index], terms.tenor, tuple(ages.tolist()))
        further = _from_the_rate(factors, index, terms.tenor - ages)
        return cls(terms, steps, per_year, prices, factors.variance_rows.get(index), further)

    def put(self, age: int, forward: Floats, state: Floats) -> PutQuotes:
        """A small further variance raises a price by half of itself times gamma."""
        if age == len(self.further_variances):
            return PutQuotes(np.maximum(1 - forward, 0.0), *np.zeros((3, forward.size)))
        found = self.prices.quote(age, forward, state)
        return found._replace(price=found.price + self.further_variances[age] * found.gamma / 2)


def _from_the_rate(factors: Factors, index: int, years: Floats) -> Floats:
    """The variance of the interest, and twice its covariance with the index at its usual volatility."""
    if not (factors.short_rate and isinstance(factors.model, Economy)):
        return np.zeros(years.size)
    rate = factors.short_rate
    law = factors.laws.get(index)
    volatility = math.sqrt(law.long_variance) if law else (volatilities(factors.model) or [0.0] * (index + 1))[index]
    integral_of_duration = rate.integral_of_duration(years)
    correlation = list(factors.model.indices.values())[index].rate_correlation
    return rate.interest_variance(years) + 2 * correlation * volatility * rate.volatility * integral_of_duration


class Option(NamedTuple):
    """A unit is on as much of the index as was worth 1 at the roll. Arrays have shape (step, path)."""

    instrument: Instrument
    price: Floats
    delta: Floats
    gamma: Floats
    vega: Floats
    bond_return: Floats
    """Of the bond to its expiry, beyond interest. The option moves with rates as price - delta in that bond does."""


def option(
    model: OptionModel, number: int, levels: Floats, states: Floats, bonds: PathBonds, discount: Floats
) -> Option:
    """The one of that `number` among the strikes. `levels`, `states` and `discount` have shape (step + 1, path).

    price = bond x strike x put(the index's growth since the roll / (bond x strike)); and for a call, by parity.
    """
    terms = model.terms
    strike = terms.strikes[number]
    is_call = number >= len(terms.puts)
    steps = len(levels) - 1

    def quoted(date: int, age: int) -> tuple[Floats, PutQuotes]:
        (bond,) = bonds.due_in(date, np.array([max(terms.tenor - age / model.steps_per_year, 0.0)]))
        growth = levels[date] / levels[date - age]
        put = PutQuotes(*(bond * strike * each for each in model.put(age, growth / (bond * strike), states[date])))
        return bond, put._replace(
            price=put.price + growth - bond * strike, delta=put.delta + growth
        ) if is_call else put

    price, delta, gamma, vega, price_after, bond_return = np.empty((6, steps, levels.shape[1]))
    is_new = every(model.steps_to_a_roll, steps)
    for step in range(steps):
        age = step % model.steps_to_a_roll
        if is_new[step]:
            bond, quotes = quoted(step, 0)
        price[step], delta[step], gamma[step], vega[step] = quotes
        bond_before = bond
        bond, quotes = quoted(step + 1, age + 1)
        price_after[step] = quotes.price
        bond_return[step] = bond * discount[step + 1] / (bond_before * discount[step]) - 1

    gain = price_after * discount[1:] - price * discount[:-1]
    has_expired = np.arange(steps) % model.steps_to_a_roll + 1 == len(model.further_variances)
    price_after[has_expired] = 0.0  # It costs nothing to let one run out.
    instrument = Instrument(gain, notional=1.0, dealt=price, dealt_at_the_end=price_after, is_new=is_new)
    return Option(instrument, price, delta, gamma, vega, bond_return)
