"""Which paths a mean is taken over: how many, how finely stepped, and how they are sampled."""

import math
from collections.abc import Sequence

from vasim.core.errors import StudyError, blaming
from vasim.core.notices import warn
from vasim.core.sampling import BATCH, CLUSTER, Sampling
from vasim.markets.base import Market
from vasim.markets.files import FileMarket
from vasim.markets.funds import Funds
from vasim.markets.gbm import GBM
from vasim.pricing.engine import Cohort
from vasim.pricing.monte_carlo import steps
from vasim.pricing.monte_carlo.estimate import PathSource
from vasim.pricing.problem import Method
from vasim.projection.calendar import step_range
from vasim.projection.model_points import ModelPoints
from vasim.projection.policy import check_market_has_paths

_USUAL_PATHS = 2**16
_FEWEST_USUAL_PATHS = 2**12
_USUAL_PROJECTIONS = 2**21
"""Rows times paths: a book of many rows takes fewer paths by default."""
_FIRST_BATCH = 2**40
"""Far from the batches of any run, so that a price and a run check each other on independent paths."""
FEWEST_CLUSTERS = 32


def usual_paths(rows: int) -> int:
    """The default of `pricing.paths`: a whole number of batches."""
    return min(max(_USUAL_PROJECTIONS // rows // BATCH * BATCH, _FEWEST_USUAL_PATHS), _USUAL_PATHS)


def path_source(cohorts: Sequence[Cohort], points: ModelPoints, market: Market) -> PathSource:
    """The paths of `market` that value these cohorts. A model's risk-neutral paths get control variates."""
    method = cohorts[0].problem.method
    paths = method.paths or usual_paths(points.rows)
    if market.dates_per_year:
        per_year = method.steps_per_year or cohorts[0].steps_per_year or market.dates_per_year
        _check_dates(cohorts, market, per_year)
    else:
        all_terms = (cohort.problem.terms() for cohort in cohorts)
        per_year = steps.steps_per_year(all_terms, market, paths, method.steps_per_year)
    longest = max(
        len(step_range(float(points.duration[cohort.rows].min()), cohort.problem.term, per_year)) for cohort in cohorts
    )
    source = usual_source(method, market, cohorts[0].funds, per_year, points.rows)
    source = source._replace(sampling=_sampling(cohorts, points.rows, market, paths))
    return within_its_file(
        source, longest, method.paths if market == cohorts[0].problem.market else None, cohorts[0].where
    )


def usual_source(method: Method, market: Market, funds: Funds, steps_per_year: int, rows: int) -> PathSource:
    return PathSource(
        market=market,
        funds=funds,
        paths=method.paths or usual_paths(rows),
        steps_per_year=steps_per_year,
        seed=method.seed or 0,
        first_batch=_FIRST_BATCH,
        sampling="antithetic",
        has_controls=market.has_prices and market.as_single_index() == market.for_pricing(),
    )


def _sampling(cohorts: Sequence[Cohort], rows: int, market: Market, paths: int) -> Sampling:
    """Sobol points beat antithetic pairs and their controls where one Brownian motion is all the risk.

    They are laid out for one term, so a book gains little. And they come in clusters, each of which is one
    observation, so a standard error needs many paths.
    """
    has_noise = any(cohort.problem.funds and cohort.problem.funds.has_tracking_error for cohort in cohorts)
    if isinstance(market, GBM) and rows == 1 and not has_noise and paths >= FEWEST_CLUSTERS * CLUSTER["sobol"]:
        return "sobol"
    return "antithetic"


def _check_dates(cohorts: Sequence[Cohort], market: Market, per_year: int) -> None:
    """Of a market that moves only on dates."""
    for cohort in cohorts:
        terms = cohort.problem.terms()
        with blaming(cohort.key, cohort.where):
            market.check_steps(per_year)
            check_market_has_paths(terms, market)
            if per_year % (needed := math.lcm(*terms.dates_per_year().values(), terms.decisions.per_year or 1)):
                raise StudyError(
                    f"has dates that need a multiple of {needed} steps a year, but the {market.model} market is taken "
                    f"in {per_year}; set simulation.steps_per_year"
                )


def within_its_file(source: PathSource, steps: int, wanted: int | None, where: str) -> PathSource:
    """Where the market is read from a file: all its paths, unless fewer are `wanted`.

    A user's set is taken as it is. Controls would correct it towards a model that it may not follow.
    """
    if not isinstance(source.market, FileMarket):
        return source
    with blaming("market", where):
        held = source.market.available(source.steps_per_year, steps)
    if wanted and wanted > held:
        raise StudyError(f"pricing.paths: is {wanted:,}, but the market's file gives {held:,}; leave it out for all")
    if wanted and wanted < held:
        warn(f"only the first {wanted} of the file's {held} paths are used for prices")
    return source._replace(paths=wanted or held, first_batch=0, sampling="random", has_controls=False)
