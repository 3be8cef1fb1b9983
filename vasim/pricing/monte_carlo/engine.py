"""The engine that values a policy as the mean of its projection on risk-neutral paths."""

from collections.abc import Callable, Sequence

import numpy as np

from vasim.behaviour.decisions import Choices
from vasim.core.arrays import Floats
from vasim.core.sampling import BATCH, CLUSTER, Batch
from vasim.markets.base import Market
from vasim.markets.files import FileMarket
from vasim.markets.paths import MarketPaths
from vasim.pricing.engine import Cohort, Engine, Need, RunTasks, Valuation
from vasim.pricing.monte_carlo import steps
from vasim.pricing.monte_carlo.estimate import Holder, Measure, PathSource, Policy, estimate_together
from vasim.pricing.monte_carlo.regression import fit_choices
from vasim.pricing.monte_carlo.sources import FEWEST_CLUSTERS, path_source
from vasim.pricing.problem import Problem
from vasim.projection.annuity.choices import AnnuityChoices
from vasim.projection.calendar import Calendar
from vasim.projection.cash_flows import CashFlows
from vasim.projection.model_points import ModelPoint, ModelPoints
from vasim.projection.starting import start_projection

ACCOUNT_BUMP = 0.01
"""Of the account, either way, for the slope."""
_SHARE_OF_PATHS_FOR_SLOPE = 0.25
SHARE_FOR_AN_ANNUITYS_SLOPE = 0.125
"""With more, the slope's two further projections would take much of a price's time."""


class MonteCarloEngine(Engine):
    name = "monte_carlo"

    def refusal(self, problem: Problem, need: Need) -> str | None:
        if problem.decisions.looks_ahead and not problem.product.annuity:
            return "cannot look ahead, as an optimal or a utility behaviour does, except on an annuity"
        if problem.decisions.looks_ahead and isinstance(problem.market, FileMarket):
            return "cannot look ahead on a set of scenarios, which has no fresh paths to value a regression on"
        if need is not Need.VALUE:
            return "gives values only for today"
        if problem.product.high_water_mark and problem.funds and not problem.funds.is_the_index_less_a_fee:
            return "cannot watch the mark of funds with a tracking error, a volatility target or different fees"
        return None

    def add_values(
        self, cohorts: Sequence[Cohort], points: ModelPoints, into: Valuation, in_full: bool, run: RunTasks
    ) -> None:
        problem = cohorts[0].problem
        source = path_source(cohorts, points, problem.market)
        by_row = policies_of(cohorts, points, problem.market, choices_by_regression)
        rows = list(by_row)
        policies = list(by_row.values())

        wanted: list[tuple[Measure, PathSource]] = [(_present_values, source)]
        if in_full:
            wanted.append((_slopes, _paths_for_slopes(source, policies)))
        values, *slopes = estimate_together(wanted, policies, by_policy=True, run=run)
        found = values.of_policies()
        liability, fees, surrender_charges, base_fees = found.mean.T
        into.liability[:, rows] += liability
        into.fees[:, rows] += fees
        into.surrender_charges[:, rows] += surrender_charges
        into.base_fees[:, rows] += base_fees
        for cohort in cohorts:
            if cohort.problem.decisions.looks_ahead:
                into.is_lower_bound[:, cohort.rows] += cohort.shares[:, None]
        (into.standard_error[:, rows],) = found.standard_error.T
        into.total_covariance[:] = values.covariance()
        for sums in slopes:
            found = sums.of_policies()
            _, slope = found.mean.T
            into.slope[:, rows] += slope
            (into.delta_error[:, rows],) = found.standard_error.T
            (into.total_delta_error[:],) = sums.of_total().standard_error.T


def choices_by_regression(cohort: Cohort) -> AnnuityChoices | None:
    return fit_choices(cohort.problem, cohort.funds) if cohort.problem.decisions.looks_ahead else None


def _paths_for_slopes(source: PathSource, policies: Sequence[Policy]) -> PathSource:
    """A difference on common paths has little noise, unless the bump can take a path across a holder's threshold."""
    if isinstance(source.market, FileMarket):  # Its price is the mean over all its paths, and so is its delta.
        return source
    if any(holder.terms.decisions.surrender for policy in policies for holder in policy.holders):
        return source
    is_annuity = policies[0].holders[0].terms.product.annuity is not None
    share = SHARE_FOR_AN_ANNUITYS_SLOPE if is_annuity else _SHARE_OF_PATHS_FOR_SLOPE
    enough = max(round(share * source.paths / BATCH) * BATCH, BATCH, FEWEST_CLUSTERS * CLUSTER[source.sampling])
    return source._replace(paths=min(enough, source.paths))


def policies_of(
    cohorts: Sequence[Cohort],
    points: ModelPoints,
    market: Market,
    choices_of: Callable[[Cohort], Choices | AnnuityChoices | None],
) -> dict[int, Policy]:
    """By row, each model point of the cohorts with all its kinds of holder."""
    policies: dict[int, Policy] = {}
    for cohort in cohorts:
        terms = cohort.problem.terms(choices_of(cohort))
        holder = Holder(terms, cohort.shares, steps.error_order(terms, market))
        for row in cohort.rows.tolist():
            if row not in policies:
                policies[row] = Policy(points.row(row), [])
            policies[row].holders.append(holder)
    return policies


def project(calendar: Calendar, point: ModelPoint, paths: MarketPaths, market: Market, batch: Batch) -> CashFlows:
    """One standard policy, from today to maturity."""
    projection = start_projection(calendar, point, market, batch, weight=1.0)
    for part in calendar.paths(paths):
        projection.advance(part)
    projection.mature(part)
    return projection.cash


def _present_values(calendar: Calendar, point: ModelPoint, paths: MarketPaths, market: Market, batch: Batch) -> Floats:
    cash = project(calendar, point, paths, market, batch)
    return np.array([cash.liability, cash.fees, cash.surrender_charges, cash.base_fees])


def _slopes(calendar: Calendar, point: ModelPoint, paths: MarketPaths, market: Market, batch: Batch) -> Floats:
    """account x slope, and the slope: (liability at a higher account - that at a lower) / their difference."""
    product = calendar.terms.product
    bump = ACCOUNT_BUMP * max(point.account, ACCOUNT_BUMP * product.premium)
    lower = max(point.account - bump, 0.0)
    higher = point.account + bump
    # Across the barrier a fee that is due today would jump, so the difference is taken on the account's own side.
    if calendar.fees.years_in_advance[0] and lower <= product.fee.barrier < higher:
        if point.account <= product.fee.barrier:
            higher = point.account
        else:
            lower = point.account
    if product.high_water_mark:  # At issue the mark is the account, whatever that is.
        point = point._replace(benefit_base=0.0)
    at_lower = project(calendar, point._replace(account=lower), paths, market, batch).liability
    at_higher = project(calendar, point._replace(account=higher), paths, market, batch).liability
    slope = (at_higher - at_lower) / (higher - lower)
    return np.array([point.account * slope, slope])
