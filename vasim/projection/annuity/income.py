"""What an income rider is worth when it is exercised."""

import math

import numpy as np

from vasim.core.arrays import Floats
from vasim.markets.base import Market
from vasim.markets.paths import MarketDate
from vasim.mortality.survival import Survival
from vasim.projection.terms import PolicyTerms


def income_for_a_unit_of_base(terms: PolicyTerms, market: Market, date: MarketDate) -> Floats:
    """annuity rate x the sum over k = 0, 1, ... of (the chance of living k more years) x P(t, t + k).

    A rate that is given by `annuity_interest` is 1 / that sum at exp(-interest x k). It is written in the contract, so
    it rests on the mortality table even where holders die otherwise. The shape is (path,), or (1,) if all are alike.
    """
    assert terms.product.annuity is not None
    rider = terms.product.annuity.income
    assert rider is not None
    years = math.ceil(terms.survival.lifetime - date.time)
    chances = _chances_of_living(terms.survival, date.time, max(years, 0))
    rate = rider.annuity_rate
    if rate is None:
        assert rider.annuity_interest is not None
        by_the_table = _chances_of_living(terms.table_survival or terms.survival, date.time, chances.size - 1)
        rate = 1 / float(by_the_table @ np.exp(-rider.annuity_interest * np.arange(chances.size)))
    return np.asarray(rate * chances @ market.bonds(date, chances.size - 1))


def _chances_of_living(survival: Survival, time: float, years: int) -> Floats:
    """0, 1, ... `years` more, for one who is alive at `time`."""
    alive = survival.alive(time + np.arange(years + 1.0))
    return alive / alive[0] if alive[0] else np.eye(years + 1)[0]
