"""The liability's derivatives in each index, each volatility and each rate of the curve."""

import math
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.notices import warn
from vasim.core.spec import with_article
from vasim.markets import shocks
from vasim.markets.base import Market
from vasim.markets.curves import discounting_of
from vasim.pricing.annuity_book import measures
from vasim.pricing.annuity_book.book import AnnuityBook
from vasim.pricing.annuity_book.estimate import Receive, estimate_book
from vasim.pricing.assumptions import Assumptions
from vasim.pricing.engine import RunTasks
from vasim.pricing.monte_carlo.estimate import PathSource
from vasim.pricing.monte_carlo.means import Means
from vasim.pricing.portfolio import Portfolio
from vasim.pricing.revaluation import revalue
from vasim.pricing.shocked import Revaluation, Scenario
from vasim.projection.annuity.book.backward import Factors
from vasim.projection.annuity.book.strips import VolatilityMoves, vega_rows
from vasim.projection.annuity.book.workspace import Moves

POINT = 0.01
BASIS_POINT = 1e-4
PARALLEL = "parallel"

# How far each is moved either way. These are large enough for a grid's error, or a holder's threshold, not to show.
_INDEX_MOVE = 0.01
_VOLATILITY_MOVE = 0.005
_RATE_MOVE = 5 * BASIS_POINT
_SMALL_VOLATILITY_MOVE = 0.001
"""For the derivative of a path, where neither matters."""
_AS_REPORTED = [2, 0, 1]
"""The liability comes first, but is computed after the claims and the fees."""


class Greek(NamedTuple):
    measure: str
    factor: str = ""


class RiskFactors(NamedTuple):
    """Those of a study's pricing market."""

    market: Market
    indices: tuple[str, ...]
    index_shares: Floats
    """Shape (fund, index)."""
    volatilities: list[float] | None
    terms: tuple[float, ...]

    @classmethod
    def of(cls, assumptions: Assumptions) -> "RiskFactors":
        market = assumptions.market
        indices = shocks.index_labels(market, assumptions.real_market)
        shares = assumptions.funds.index_shares(market)
        return cls(market, indices, shares, shocks.volatilities(market), shocks.curve_terms(market))

    def greeks(self) -> list[Greek]:
        """In the order in which they are reported."""
        if self.volatilities is None:
            warn(f"{with_article(self.market.model)} market has no volatility that could be moved, so there is no vega")
        by_index = ("delta", "gamma") if self.volatilities is None else ("delta", "gamma", "vega")
        return [
            *map(Greek, ("liability", "claims", "fees")),
            *(Greek(measure, index) for measure in by_index for index in self.indices),
            *(Greek("rho", f"{term:.6g}") for term in self.terms),
            Greek("rho", PARALLEL),
        ]

    def fund_moves(self, index_moves: Floats) -> Floats:
        """What each fund's value is multiplied by, for a relative move of each index."""
        return 1 + self.index_shares @ index_moves

    def volatility_moves(self, size: float) -> tuple[Floats, Floats]:
        """Up and down, by index: less for a low volatility, and only up from 0."""
        lowest = np.array(self.volatilities)
        down = np.minimum(size, lowest / 2)
        return np.where(down > 0, down, size / 10), down

    def with_rates_raised(self, changes: Floats) -> Market:
        """By the change at each term, or by the only one."""
        return shocks.with_rates_raised(self.market, self.terms or (1.0,), changes)

    def rate_directions(self) -> Floats:
        """Shape (rho, term): each term by itself, and then all together."""
        return np.vstack([np.eye(len(self.terms)), np.ones(len(self.terms))]) if self.terms else np.ones((1, 1))


def by_differences(factors: RiskFactors, years: float) -> Revaluation:
    """Central differences. Rates beyond so many `years` from today cannot matter, and are not tried."""
    unmoved = np.ones(len(factors.index_shares))
    scenarios = [Scenario(factors.market, unmoved)]
    # For each Greek, the weight of each scenario that it needs.
    deltas = []
    gammas = []
    vegas = []
    rhos: list[dict[int, float]] = []

    def up_and_down(up: Scenario, down: Scenario) -> tuple[int, int]:
        scenarios.extend([up, down])
        return len(scenarios) - 2, len(scenarios) - 1

    for direction in np.eye(len(factors.indices)):
        moves = (factors.fund_moves(sign * _INDEX_MOVE * direction) for sign in (1, -1))
        up, down = up_and_down(*(Scenario(factors.market, each) for each in moves))
        deltas.append({up: 0.5 / _INDEX_MOVE, down: -0.5 / _INDEX_MOVE})
        gammas.append({up: _INDEX_MOVE**-2, 0: -2 * _INDEX_MOVE**-2, down: _INDEX_MOVE**-2})
    if factors.volatilities is not None:
        rises, falls = factors.volatility_moves(_VOLATILITY_MOVE)
        for direction, rise, fall in zip(np.eye(rises.size), rises, falls, strict=True):
            markets = (shocks.with_volatilities_raised(factors.market, size * direction) for size in (rise, -fall))
            up, down = up_and_down(*(Scenario(market, unmoved) for market in markets))
            vegas.append({up: POINT / (rise + fall), down: -POINT / (rise + fall)})
    # A rate moves the curve only from the term before its own.
    matters_from = [0.0, *factors.terms[:-1], 0.0] if factors.terms else [0.0]
    for direction, start in zip(factors.rate_directions(), matters_from, strict=True):
        rhos.append({})
        if start < years:
            markets = (factors.with_rates_raised(sign * _RATE_MOVE * direction) for sign in (1, -1))
            up, down = up_and_down(*(Scenario(market, unmoved) for market in markets))
            rhos[-1] = {up: 0.5 * BASIS_POINT / _RATE_MOVE, down: -0.5 * BASIS_POINT / _RATE_MOVE}

    sums = [{0: 1.0}, *deltas, *gammas, *vegas, *rhos]
    weights = np.array([[each.get(number, 0.0) for number in range(len(scenarios))] for each in sums])
    return Revaluation(scenarios, weights, with_parts=True)


def _for_the_adjoint(factors: RiskFactors) -> tuple[Factors, VolatilityMoves | None]:
    vegas = None
    rows = (np.empty(0, dtype=np.int64),) * 2
    if factors.volatilities is not None:
        rises, falls = factors.volatility_moves(_SMALL_VOLATILITY_MOVE)
        higher, lower = (shocks.with_volatilities_raised(factors.market, changes) for changes in (rises, -falls))
        vegas = VolatilityMoves(higher, lower, (rises + falls) / POINT)
        rows = vega_rows(factors.index_shares)

    # Forward rates are constant between the terms, and so are their changes.
    starts = np.array([0.0, *factors.terms[:-1]])
    shifts = np.full((1, 1), BASIS_POINT)
    if factors.terms:

        def forwards(changes: Floats) -> Floats:
            return discounting_of(shocks.raised_rate(factors.market, factors.terms, changes)).forward_at(starts)

        half_moves = BASIS_POINT / 2 * factors.rate_directions()
        shifts = np.array([forwards(move) - forwards(-move) for move in half_moves])
    not_yet_drawn = Moves(np.empty((0, 0)), np.empty(0, dtype=np.int64))
    ends = np.append(starts[1:], math.inf)
    return Factors(factors.index_shares, *rows, ends, shifts, not_yet_drawn.factors, not_yet_drawn), vegas


def _as_reported(found: Means) -> Means:
    order = [*_AS_REPORTED, *range(len(_AS_REPORTED), found.mean.shape[-1])]
    return Means(found.mean[..., order], found.standard_error[..., order])


def greeks_of_portfolio(portfolio: Portfolio, run: RunTasks) -> tuple[Means, Means]:
    """The total and each row, by revaluation. Fees must be known."""
    standards = portfolio.standards
    has_incomes = any(each.product.annuity and each.product.annuity.income for each in standards)
    years = math.inf if has_incomes else max(each.term for each in standards)
    found = revalue(portfolio, by_differences(RiskFactors.of(standards[0]), years), run)
    return _as_reported(found.total()), _as_reported(found.by_policy)


def greeks_of_book(book: AnnuityBook, source: PathSource, run: RunTasks, receive: Receive | None) -> Means:
    """The total: by the adjoint where that is valid, and otherwise by revaluation. Rows go to `receive`."""
    terms = book.terms
    factors = RiskFactors.of(book.assumptions)
    if terms.is_smooth:
        measure = measures.adjoint_greeks(*_for_the_adjoint(factors))
    else:
        has_incomes = any(standard.annuity.income for standard in terms.standards)
        wanted = by_differences(factors, math.inf if has_incomes else terms.steps / terms.steps_per_year)
        measure = measures.revaluation(wanted, terms.behaviours, source.paths, by_policy=receive is not None)
    pass_on = receive and (lambda rows, found: receive(rows, _as_reported(found)))
    return _as_reported(estimate_book(book, measure, source, run, pass_on).of_total())
