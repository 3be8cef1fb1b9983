"""A case's hedges, resolved against its markets: which indices, swaps and options each holds, and when it trades."""

from typing import NamedTuple

import numpy as np

from vasim.behaviour.decisions import Decisions
from vasim.core.arrays import Floats, Ints
from vasim.hedging.base import ModelHedge
from vasim.hedging.greeks import GreeksHedge
from vasim.hedging.instruments.options import OptionModel
from vasim.hedging.instruments.swaps import Buckets
from vasim.hedging.options import OptionHedge, OptionTerms
from vasim.markets.base import Market
from vasim.markets.factors import Factors
from vasim.markets.shocks import index_labels, volatilities
from vasim.pricing.assumptions import Assumptions
from vasim.pricing.problem import Problem
from vasim.pricing.regression.greeks import calendar_pieces
from vasim.pricing.regression.model import HedgersMarket
from vasim.projection.funds import FundMix
from vasim.reserving.basis import Reserve
from vasim.simulation.case import Case

LIABILITY_CAUSES = ("delta", "gamma", "rates", "volatility", "basis", "behaviour", "remainder")
CAUSES = ("opening", *LIABILITY_CAUSES[:-1], "costs", "remainder")
ATTRIBUTED_PATHS = 256
CHECKED_PATHS = 24
CHECKED_PATHS_OF_A_BOOK = 8


class Mandate(NamedTuple):
    """One hedge."""

    hedge: ModelHedge
    indices: Ints
    """Those that it holds, by their places among `Desk.indices`. Options are on the first."""
    buckets: Buckets | None
    options: OptionModel | None


class Desk(NamedTuple):
    hedger: HedgersMarket
    market: Market
    """The one that paths come from."""
    steps: int
    funds: Ints
    """The places among the study's funds of those that are held."""
    indices: Ints
    """Likewise among the market's indices."""
    index_shares: Floats
    """Shape (fund, index), of those."""
    mandates: list[Mandate | None]
    """None for a hedge that holds nothing."""
    assumes: list[str]
    """The behaviour of each hedge. One that holds nothing is attributed as the first that holds anything."""
    steps_to_a_period: int
    periods: int
    reserve: Reserve | None

    @property
    def steps_per_year(self) -> int:
        return self.hedger.steps_per_year

    @property
    def buckets(self) -> list[Buckets]:
        return list(dict.fromkeys(each.buckets for each in self.mandates if each and each.buckets))

    def by_period(self, by_step: Floats) -> Floats:
        """The sums over each period, along the last axis but one."""
        sums = np.zeros((*by_step.shape[:-2], self.periods, by_step.shape[-1]))
        for period, first in enumerate(range(0, self.steps, self.steps_to_a_period)):
            sums[..., period, :] = by_step[..., first : first + self.steps_to_a_period, :].sum(axis=-2)
        return sums


def option_terms(hedge: ModelHedge, assumptions: Assumptions) -> OptionTerms | None:
    if not isinstance(hedge, OptionHedge):
        return None
    # A book's pattern has no life to pose a problem for, and the terms need none.
    problem = Problem(
        assumptions.product,
        assumptions.market,
        assumptions.survival,
        assumptions.charge(),
        Decisions(),
        assumptions.method,
        {},
    )
    return hedge.terms(problem)


def held_funds(case: Case) -> Ints:
    """A book may hold any."""
    mix = None if case.annuity_book else FundMix.of(case.assumptions.funds, case.assumptions.product.allocation)
    return np.array(mix.positions if mix else range(case.assumptions.funds.fees.size))


def held_indices(case: Case) -> dict[str, int]:
    """Those of the real market that the funds follow: each one's name and place."""
    names = index_labels(case.market, case.assumptions.market)
    is_held = case.assumptions.funds.index_shares(case.market)[held_funds(case)].any(axis=0)
    return {names[place]: place for place in np.flatnonzero(is_held).tolist()}


def _riskiest_first(case: Case, indices: dict[str, int]) -> list[str]:
    """By their shares of the allocation, times their volatilities in the hedger's model or else in the market's."""
    funds = case.assumptions.funds
    allocation = np.array([funds.allocation.get(name, 0.0) for name in funds.by_name] or [1.0])
    shares = np.einsum("f,fi->i", allocation, funds.index_shares(case.market))
    known: dict[str, float] = {}
    for market in (case.market, case.assumptions.market):
        if len(market.index_names) > 1:
            known |= zip(market.index_names, volatilities(market) or (), strict=False)
    return sorted(indices, key=lambda name: -shares[indices[name]] * known.get(name, 1.0))


def steps_to_a_period(case: Case) -> int:
    return case.simulation.steps_per_year // (case.record.per_year if case.record else 1)


def make_desk(case: Case, steps: int, periods: int, years_of_an_income: float = 0.0) -> Desk:
    """The curve matters up to the last of the `steps`, and to the end of any income that is bought."""
    assumptions = case.assumptions
    per_year = case.simulation.steps_per_year
    factors = Factors(assumptions.market, per_year)
    pieces = calendar_pieces(steps / per_year, years_of_an_income)
    hedger = HedgersMarket(factors, assumptions.funds, pieces, assumptions.method.seed or 0)
    funds = held_funds(case)
    indices = held_indices(case)
    places = np.array(list(indices.values()))
    index_shares = assumptions.funds.index_shares(case.market)[funds][:, places]

    riskiest_first = _riskiest_first(case, indices)

    def mandate(hedge: ModelHedge) -> Mandate:
        names = getattr(hedge, "indices", None) or riskiest_first
        buckets = options = None
        if isinstance(hedge, GreeksHedge) and hedge.swaps:
            reversion = factors.short_rate.reversion if factors.short_rate else 0.0
            buckets = Buckets(hedge.swaps, per_year // hedge.swap_rolls_per_year, per_year, reversion)
        if (terms := option_terms(hedge, assumptions)) and terms.strikes:
            modelled = factors.model.index_names
            options = OptionModel.of(terms, factors, modelled.index(names[0]) if len(modelled) > 1 else 0)
        return Mandate(hedge, np.array([list(indices).index(name) for name in names]), buckets, options)

    mandates = [mandate(hedge) if isinstance(hedge, ModelHedge) else None for hedge in case.hedges.values()]
    first = next((each.hedge.assumes for each in mandates if each), next(iter(assumptions.behaviours)))
    assumes = [each.hedge.assumes if each else first for each in mandates]
    return Desk(
        hedger,
        case.market,
        steps,
        funds,
        places,
        index_shares,
        mandates,
        assumes,
        steps_to_a_period(case),
        periods,
        case.reserve,
    )
