"""Prices as xarray objects."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from vasim.api.book_prices import price_book
from vasim.api.journal import journalled
from vasim.api.labels import by_variable, labelled
from vasim.api.riders import prices_by_rider, rider_names
from vasim.core.arrays import Floats
from vasim.core.errors import PricingError, StudyError
from vasim.core.progress import counting
from vasim.core.public import public
from vasim.pricing import fair_fee as fair_fees
from vasim.pricing.assumptions import Assumptions
from vasim.pricing.cash_flows import in_force_at_the_end
from vasim.pricing.engine import RunTasks
from vasim.pricing.portfolio import value_portfolio, warn_of_lower_bound
from vasim.simulation import clusters, runner
from vasim.simulation.case import Case
from vasim.simulation.clusters import Cluster
from vasim.simulation.retirement import Retirement, choose
from vasim.study.loader import StudyOrFile, loaded
from vasim.study.model import Study
from vasim.study.pool import PoolStudy
from vasim.study.resolving import resolve
from vasim.study.swept import combinations

if TYPE_CHECKING:
    from distributed import Client


@public(StudyError, "Pricing")
def price(
    study: StudyOrFile,
    *,
    fair_fee: bool = False,
    client: "Client | str | None" = None,
    workers: int | None = None,
    rider: str | None = None,
    by_policy: bool = True,
    by_rider: bool = False,
) -> xr.Dataset:
    """Price a study's contract under each behaviour.

    Parameters
    ----------
    study
        A study, or the path of its file.
    fair_fee
        Whether to solve for each behaviour's fair fee too.
    client, workers
        As for `run`. They share out Monte Carlo's paths; a grid is solved in this process.
    rider
        Of an annuity: the one whose fee is shown and solved for, while the others' stay. By default it is the one
        marked "fair", or else the first that has a fee, with the living benefit first.
    by_policy
        Of a book: whether each row's figures are kept beside the totals.
    by_rider
        Of an annuity or a book of them: whether claims and fees are split by rider too.

    Returns
    -------
    A dataset with dimensions (*sweeps, behaviour), of present values:

        liability = claims - fees - surrender_charges
        value = premium + liability

    `value` is the whole contract today, and equals the premium at the fair fee. `value_se` is its standard error,
    which is 0 unless it is simulated, and `delta` its derivative in the account, with `delta_se`. `base_fees` are the
    insurer's fees other than the riders', which only an annuity has. `fee` is the rider fee's rate. Where the
    fee has a fixed amount there is `fee_amount` too. With `fair_fee` there is `fair_fee`, or for an amount
    `fair_amount`, with its standard error `fair_fee_se`.

    An annuity also has `is_lower_bound`, which is true where an optimal holder's choices come from a regression: the
    worst case, and its fair fee, are then at least that. If a horizon cuts it short it has `in_force_at_horizon`.

    With `by_rider` there are `rider_claims`, `rider_fees` and their difference `rider_net_cost` along `rider`, each
    with a standard error such as `rider_fees_se`. They are always simulated. A death benefit has the claims that it
    adds to those listed before it.

    For a book `account` stands in for the premium, the variables are its totals, and `policy_value` and the like
    are those of each row, with its count. For a pooled annuity there is each strategy's division of wealth and
    first year.
    """
    study = loaded(study)
    clusters.check_choice(client, workers)
    if fair_fee and (isinstance(study, PoolStudy) or study.book):
        raise StudyError('a fair fee is for a single guarantee; in a book, give a product the rate "fair"')
    if rider is not None and (isinstance(study, PoolStudy) or study.contract.product().annuity is None):
        raise StudyError(f"a rider can be named only on an annuity; this {study.contract.type} has one fee")
    if rider is not None and isinstance(study, Study) and study.book:
        raise StudyError("a rider can be named only on a single annuity, not on a book")
    cases = resolve(study) if isinstance(study, Study) else []
    names = rider_names(cases) if by_rider else ()
    if isinstance(study, PoolStudy):
        return _price_pool(study)
    with tasks_on(client, workers) as run:
        if study.book:
            prices = price_book(study, cases, by_policy, run)
        else:
            prices, cases = _price_contract(study, cases, fair_fee, rider, run)
        return prices.assign(prices_by_rider(study, cases, names, run)) if by_rider else prices


def premium_of(case: Case) -> float:
    """Of the contract or the whole book. It sets how finely amounts are shown."""
    return case.annuity_book.premium if case.annuity_book else float(case.portfolio.premiums().sum())


@contextmanager
def tasks_on(client: "Client | str | None", workers: int | None) -> Iterator[RunTasks]:
    """A way to run an engine's tasks: on a cluster if one is named, and otherwise on threads."""
    with clusters.connect(client, workers) as cluster:
        yield tasks_of(cluster)


def tasks_of(cluster: Cluster) -> RunTasks:
    return journalled(partial(runner.run_each, cluster=cluster), "values")


def _price_contract(
    study: Study, cases: Sequence[Case], fair_fee: bool, rider: str | None, run: RunTasks
) -> tuple[xr.Dataset, list[Case]]:
    """Also gives the cases with their fees known."""
    portfolios = [case.portfolio for case in cases]
    fees = [portfolio.standards[0].product.fee for portfolio in portfolios]
    has_amounts = any(fee.amount for fee in fees)
    all_stated = [portfolio.standards[0] for portfolio in portfolios]
    has_annuities = any(each.product.annuity for each in all_stated)
    has_horizons = any(each.product.is_cut_short(each.survival.lifetime) for each in all_stated)
    for each in all_stated:  # So that a rider that is not there is refused before any work.
        if rider is not None:
            each.product.pricing_the_fee_of(rider)
        elif fair_fee:
            each.product.with_fee(rate=0.0)
    rows = []
    known_cases = []
    for case in counting(cases, "point"):
        portfolio = case.portfolio
        (stated,) = portfolio.standards
        solved = {}
        known = stated
        if name := stated.fair_under:
            solved[name] = fair_fees.fair_fee(stated, name, run)
            known = stated.with_fee(solved[name].fee)
        if rider is not None:
            stated = known = known._replace(product=known.product.pricing_the_fee_of(rider))
            solved = {}
        valuation = value_portfolio(portfolio._replace(standards=[known]), run=run)
        for_each_behaviour = partial(np.full, len(stated.behaviours))
        row: dict[str, Any] = {"fee": for_each_behaviour(known.product.fee.known_rate)}
        if has_amounts:
            row["fee_amount"] = for_each_behaviour(float(known.product.fee.amount))
        row |= {
            "value": known.product.premium + valuation.liability[:, 0],
            "value_se": valuation.total_standard_error,
            "delta": 1 + valuation.slope[:, 0],
            "delta_se": valuation.total_delta_error / portfolio.points.account[0],
            "liability": valuation.liability[:, 0],
            "claims": valuation.claims[:, 0],
            "fees": valuation.fees[:, 0],
            "surrender_charges": valuation.surrender_charges[:, 0],
            "base_fees": valuation.base_fees[:, 0],
        }
        if has_annuities:
            row["is_lower_bound"] = valuation.is_lower_bound[:, 0] > 0
        for name in compress(stated.behaviours, valuation.is_lower_bound[:, 0]):
            warn_of_lower_bound(name)
        if has_horizons:
            row["in_force_at_horizon"] = in_force_at_the_end(portfolio._replace(standards=[known]), run)
        if fair_fee:
            row |= _fair_fees(stated, solved, any(fee.unknown == "amount" for fee in fees), run)
        rows.append(row)
        known_cases.append(case.with_assumptions(known))
    prices = labelled(study, {"behaviour": tuple(study.behaviours)}, by_variable(rows))
    annuity = known.product.annuity
    if annuity and annuity.priced_fee is not None:
        prices.attrs["rider"] = annuity.fees[annuity.priced_fee].name
    return prices, known_cases


def _fair_fees(
    assumptions: Assumptions, solved: dict[str, fair_fees.FairFee], with_amount: bool, run: RunTasks
) -> dict[str, Floats]:
    """By behaviour. Those that are `solved` already are not solved again."""
    found = _each_fair_fee(assumptions, solved, run)
    fair = np.array([each.fee for each in found])
    fee = assumptions.product.fee
    if fee.unknown == "amount":
        columns = {"fair_fee": np.full(fair.size, fee.known_rate), "fair_amount": fair}
    elif with_amount:
        columns = {"fair_fee": fair, "fair_amount": np.full(fair.size, float(fee.amount))}
    else:
        columns = {"fair_fee": fair}
    return columns | {"fair_fee_se": np.array([each.standard_error for each in found])}


def _each_fair_fee(
    assumptions: Assumptions, solved: dict[str, fair_fees.FairFee], run: RunTasks
) -> list[fair_fees.FairFee]:
    """Where a behaviour has none, the error still gives those of all the others."""
    found = {}
    errors = []
    for name in counting(assumptions.behaviours, "behaviour"):
        try:
            found[name] = solved.get(name) or fair_fees.fair_fee(assumptions, name, run)
        except PricingError as error:
            errors.append(error)
    if not errors:
        return list(found.values())
    style = ",.4f" if assumptions.product.fee.unknown == "amount" else ".4%"
    lines = list(map(str, errors))
    for name, (fee, standard_error) in found.items():
        how_sure = f" (s.e. {standard_error:{style}})" if standard_error else ""
        lines.append(f"behaviours.{name}: has a fair fee of {fee:{style}}{how_sure}{assumptions.where}")
    raise type(errors[0])("\n".join(lines))


def _price_pool(study: PoolStudy) -> xr.Dataset:
    rows = []
    for values in combinations(study):
        retirement = study.override(values).resolved()
        rows.append(by_variable([_first_year(retirement, name) for name in study.strategies]))
    return labelled(study, {"strategy": tuple(study.strategies)}, by_variable(rows))


def _first_year(retirement: Retirement, strategy: str) -> dict[str, float]:
    division = choose(retirement, strategy)
    income = division.pool / division.pool_factor + division.fixed / division.fixed_factor
    consumption = division.start.consumption if division.start else income
    risky = division.start.risky if division.start else 0.0
    return {
        "pool": division.pool,
        "fixed": division.fixed,
        "risky": division.liquid * risky,
        "cash": division.liquid * (1 - risky),
        "annuity_factor": division.pool_factor,
        "fixed_annuity_factor": division.fixed_factor,
        "first_income": retirement.pool.premium * income,
        "first_consumption": retirement.pool.premium * consumption,
    }
