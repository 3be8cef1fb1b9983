"""Valuing a portfolio anew in several scenarios: on grids of one fineness, or on common paths."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import GridTooLargeError, blaming
from vasim.core.progress import counting
from vasim.core.sampling import CLUSTER, Batch
from vasim.markets.base import Market
from vasim.markets.paths import MarketPaths
from vasim.pricing.convergence import not_converged
from vasim.pricing.engine import Cohort, Need, RunTasks, Valuation
from vasim.pricing.engines import engine_for
from vasim.pricing.exact import ExactEngine
from vasim.pricing.monte_carlo.engine import choices_by_regression, policies_of, project
from vasim.pricing.monte_carlo.estimate import PathSource, Policy, Stepping, calendars_of, in_tasks, observe
from vasim.pricing.monte_carlo.means import Means, Sums, over_paths, over_policies
from vasim.pricing.monte_carlo.sources import path_source
from vasim.pricing.portfolio import Portfolio, left_to_simulate, warn_of_lower_bound
from vasim.pricing.shocked import Revaluation
from vasim.projection.calendar import Calendar
from vasim.projection.funds import FundMix
from vasim.projection.model_points import ModelPoint, ModelPoints


class Revalued(NamedTuple):
    by_policy: Means
    """Each row with its count."""
    simulated: Sums | None
    """Of the part of the total that has a standard error."""

    def total(self, linear: Callable[[Floats], Floats] = np.asarray) -> Means:
        """Or a `linear` function of it, as for `Sums.mapped`."""
        mean = linear(self.by_policy.mean.sum(axis=0))
        if self.simulated is None:
            return Means(mean, np.zeros_like(mean))
        return Means(mean, self.simulated.mapped(linear).of_total().standard_error)


def revalue(portfolio: Portfolio, wanted: Revaluation, run: RunTasks) -> Revalued:
    """Fees must be known, and in the first scenario nothing may have moved."""
    points = portfolio.points
    shape = (points.rows, len(portfolio.behaviours), wanted.quantities)
    by_policy = Means(np.zeros(shape), np.zeros(shape))
    sums = None

    def add_exactly(engine: ExactEngine, cohort: Cohort) -> None:
        found = _on_grids(engine, cohort, points, wanted, run)
        by_policy.mean[cohort.rows] += cohort.shares[:, None] * found[:, None]

    if cohorts := left_to_simulate(portfolio, add_exactly):
        for cohort in cohorts:
            if cohort.problem.decisions.looks_ahead:
                warn_of_lower_bound(cohort.key.removeprefix("behaviours."))
        market = cohorts[0].problem.market
        source = path_source(cohorts, points, market)
        by_row = policies_of(cohorts, points, market, choices_by_regression)
        policies = list(by_row.values())
        task = partial(_on_paths, wanted, source, Stepping.of(policies, source))
        sums = over_paths(map(over_policies, in_tasks(task, policies, source, run)))
        simulated = sums.of_policies()
        by_policy.mean[list(by_row)] += simulated.mean
        by_policy.standard_error[list(by_row)] = simulated.standard_error
    return Revalued(Means(*(points.weight[:, None, None] * each for each in by_policy)), sums)


def _moved(funds: FundMix | None, fund_moves: Floats) -> tuple[FundMix | None, float]:
    """A product's funds after the moves, and what those multiply its account by."""
    return funds.moved(fund_moves) if funds else (None, float(fund_moves[0]))


def _on_grids(engine: ExactEngine, cohort: Cohort, points: ModelPoints, wanted: Revaluation, run: RunTasks) -> Floats:
    """Shape (row, quantity). Each scenario's liability is the price's, plus its change on the price's finest grid."""
    problem = cohort.problem
    own = points.take(cohort.rows)
    rows = np.arange(own.rows)
    today = Valuation.zeros(1, own.rows)
    engine.add_values([cohort._replace(rows=rows, shares=np.ones(1))], own, today, wanted.with_parts, run)

    liabilities = np.empty((len(wanted.scenarios), own.rows))
    with blaming(cohort.key, cohort.where):
        _, level = engine.converge(problem)
        for market, numbers in counting(list(wanted.by_market()), "market"):
            moves = np.array([_moved(problem.funds, wanted.scenarios[number].fund_moves)[1] for number in numbers])
            shocked = problem._replace(market=market, cache={})
            # A volatility that falls to 0 may call for another engine.
            own_engine = engine if engine.refusal(shocked, Need.VALUE) is None else engine_for(shocked)
            if not isinstance(own_engine, ExactEngine):
                raise not_converged("value in a shocked market")
            try:
                liabilities[numbers] = own_engine.revalue(shocked, own, rows, moves, level)
            except GridTooLargeError:
                raise not_converged("value in a shocked market") from None
    sums = wanted.weights @ (today.liability + liabilities - liabilities[0])
    return np.vstack([today.claims, today.fees, sums]).T if wanted.with_parts else sums.T


def _on_paths(
    wanted: Revaluation, source: PathSource, stepping: Stepping, policies: Sequence[Policy], batches: range
) -> Sums:
    """One task."""
    return over_paths(_by_batch(wanted, source, stepping, policies, batches))


def _by_batch(
    wanted: Revaluation, source: PathSource, stepping: Stepping, policies: Sequence[Policy], batches: range
) -> Iterator[Sums]:
    """The controls are those of the market before any shock, and serve for every sum."""
    calendars = [calendars_of(policy, source.steps_per_year) for policy in policies]
    behaviours = policies[0].holders[0].shares.size
    first_sum = wanted.quantities - len(wanted.weights)
    drawn = None
    for batch_number in batches:
        count = source.batch(batch_number, stepping.steps).size // CLUSTER[source.sampling]
        y = np.zeros((len(policies), behaviours, wanted.quantities, count))
        for market, numbers in wanted.by_market():
            drawn = stepping.draw(source, market, batch_number, drawn)
            if 0 in numbers:
                regressors = source.regressors(drawn.coarse)
            for number in numbers:
                measure = partial(_after_moves, wanted.scenarios[number].fund_moves)
                used = np.flatnonzero(wanted.weights[:, number])
                for own, policy, own_calendars in zip(y, policies, calendars, strict=True):
                    found = observe(measure, policy, own_calendars, drawn)
                    own[:, first_sum + used] += wanted.weights[used, number, None] * found[:, :1]
                    if number == 0:
                        own[:, :first_sum] = found[:, 1 : 1 + first_sum]
        sums = [
            regressors.sums(own[None], wanted.quantities, True, policy.point.weight)
            for own, policy in zip(y, policies, strict=True)
        ]
        yield over_policies(sums)


def _after_moves(
    fund_moves: Floats, calendar: Calendar, point: ModelPoint, paths: MarketPaths, market: Market, batch: Batch
) -> Floats:
    """The liability, the claims and the fees."""
    funds, move = _moved(calendar.terms.funds, fund_moves)
    calendar = calendar._replace(terms=calendar.terms._replace(funds=funds))
    cash = project(calendar, point._replace(account=move * point.account), paths, market, batch)
    return np.array([cash.liability, cash.claims, cash.fees])
