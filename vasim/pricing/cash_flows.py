"""Expected cash flows by year: the projection's mean, on the paths that Monte Carlo prices with."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from vasim.behaviour.decisions import Choices
from vasim.core.arrays import Floats
from vasim.core.errors import blaming
from vasim.core.sampling import Batch
from vasim.markets.base import Market
from vasim.markets.files import FileMarket
from vasim.markets.paths import MarketPaths
from vasim.pricing.annuity_choices import annuity_choices
from vasim.pricing.engine import Cohort, Need, RunTasks
from vasim.pricing.engines import MONTE_CARLO, engine_for
from vasim.pricing.monte_carlo.engine import policies_of
from vasim.pricing.monte_carlo.estimate import PathSource, Policy, estimate
from vasim.pricing.monte_carlo.means import Means
from vasim.pricing.monte_carlo.sources import path_source
from vasim.pricing.portfolio import Portfolio, warn_of_lower_bound
from vasim.projection.annuity.choices import AnnuityChoices
from vasim.projection.calendar import Calendar, step_range
from vasim.projection.model_points import ModelPoint
from vasim.projection.starting import start_projection
from vasim.projection.years import at_year_ends, stops_at_year_ends, years_left

_PATHS_FOR_A_SHARE = 8192


class YearlyFlows(NamedTuple):
    """Each has shape (behaviour, year) once it is a mean, and (year, path) before."""

    in_force: Floats
    account: Floats
    """These two are at the year's end."""
    claims: Floats
    fees: Floats
    surrender_charges: Floats
    base_fees: Floats
    withdrawals: Floats
    """These five fall within the year, and are not discounted."""
    present_value: Floats
    """Of the year's claims less its fees and charges."""


def expected_cash_flows(portfolio: Portfolio, in_real_world: bool, run: RunTasks) -> tuple[YearlyFlows, Floats]:
    """The flows of all the policies together, and by behaviour the standard error of the sum of the present values.

    Fees must be known.
    """
    assumptions = portfolio.standards[0]
    policies, source = policies_on_paths(portfolio, assumptions.real_market if in_real_world else assumptions.market)
    years = max(years_left(policy.point.duration, policy.holders[0].terms.term) for policy in policies)
    found = estimate(partial(_by_year, years), policies, source, by_policy=False, run=run)
    return yearly_flows(found.of_total())


def policies_on_paths(portfolio: Portfolio, market: Market) -> tuple[list[Policy], PathSource]:
    """Whatever engine values them. A holder who looks ahead follows the choices that its engine finds."""
    cohorts = list(portfolio.cohorts())
    source = path_source(cohorts, portfolio.points, market)
    choices_of = partial(_choices, steps_per_year=source.steps_per_year)
    return list(policies_of(cohorts, portfolio.points, market, choices_of).values()), source


def yearly_flows(found: Means) -> tuple[YearlyFlows, Floats]:
    """From the means of the liability, and then of each field by year."""
    by_field = found.mean[:, 1:].reshape(len(found.mean), len(YearlyFlows._fields), -1)
    return YearlyFlows(*by_field.transpose(1, 0, 2)), found.standard_error[:, 0]


def in_force_at_the_end(portfolio: Portfolio, run: RunTasks) -> Floats:
    """Shape (behaviour,): the share that has neither left nor died when a horizon cuts the contract short.

    It is a risk-neutral mean, on few paths since it needs few digits.
    """
    policies, source = policies_on_paths(portfolio, portfolio.standards[0].market)
    if not isinstance(source.market, FileMarket):
        source = source._replace(paths=min(source.paths, _PATHS_FOR_A_SHARE), sampling="antithetic", has_controls=False)
    return estimate(_in_force_at_the_end, policies, source, by_policy=False, run=run).of_total().mean[:, 0]


def _in_force_at_the_end(
    calendar: Calendar, point: ModelPoint, paths: MarketPaths, market: Market, batch: Batch
) -> Floats:
    projection = start_projection(calendar, point, market, batch, weight=1.0)
    for part in calendar.paths(paths):
        projection.advance(part)
    return projection.in_force[None] * calendar.terms.survival.on(calendar.terms.term)


def _choices(cohort: Cohort, steps_per_year: int) -> Choices | AnnuityChoices | None:
    problem = cohort.problem
    if not problem.decisions.looks_ahead:
        return None
    if problem.product.annuity:
        if engine_for(problem) is MONTE_CARLO:
            warn_of_lower_bound(cohort.key.removeprefix("behaviours."))
        with blaming(cohort.key, cohort.where):
            return annuity_choices(problem, cohort.funds)
    times = np.zeros(1)  # A choice of withdrawals is kept whatever the times.
    if problem.decisions.surrender:
        half_steps = 2 * steps_per_year
        times = np.array(step_range(0.0, problem.term, half_steps)) / half_steps
    with blaming(cohort.key, cohort.where):
        return engine_for(problem, Need.VALUE_FUNCTION).value_function(problem, times, economise=True).choices()


def _by_year(
    years: int, calendar: Calendar, point: ModelPoint, paths: MarketPaths, market: Market, batch: Batch
) -> Floats:
    """The liability, and then each field of `YearlyFlows` by year: shape (1 + field x year, path).

    The policy is projected twice on the same paths: once as it is priced, and once with nothing discounted.
    """
    parts = list(calendar.paths(paths, stops_at_year_ends(calendar)))
    discounted = at_year_ends(start_projection(calendar, point, market, batch, weight=1.0), parts, years)
    liability = discounted.claims - discounted.fees - discounted.surrender_charges

    # The kernel values a step's continuous fee at its start. As it falls due, the account has grown for half a step.
    half_a_step_of_growth = math.sqrt(paths.growth[: calendar.steps].mean())
    fees = calendar.fees._replace(share_to_insurer=calendar.fees.share_to_insurer * half_a_step_of_growth)
    projection = start_projection(calendar._replace(fees=fees), point, market, batch, weight=1.0)
    nominal = at_year_ends(projection, (part._replace(discount=np.ones_like(part.discount)) for part in parts), years)

    def within_years(so_far: Floats) -> Floats:
        return np.diff(so_far, axis=0, prepend=0.0)

    flows = YearlyFlows(
        in_force=nominal.in_force / point.size,  # A policy counts as one, whatever its size.
        account=nominal.account,
        claims=within_years(nominal.claims),
        fees=within_years(nominal.fees),
        surrender_charges=within_years(nominal.surrender_charges),
        base_fees=within_years(nominal.base_fees),
        withdrawals=within_years(nominal.withdrawals),
        present_value=within_years(liability),
    )
    return np.concatenate([liability[-1:], *flows])
