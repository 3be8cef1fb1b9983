"""From a study to its cases. This is done once, and nothing below sees the study again."""

import math

from vasim.behaviour.mix import components
from vasim.contracts.product import Product
from vasim.core.errors import StudyError, blaming
from vasim.core.notices import warn
from vasim.hedging.options import OptionHedge
from vasim.markets.base import Market
from vasim.mortality.model import survival_under
from vasim.mortality.survival import Survival
from vasim.pricing.assumptions import Assumptions
from vasim.pricing.portfolio import Portfolio
from vasim.pricing.problem import Method
from vasim.simulation.case import Case, required
from vasim.study.annuity import resolve_annuity
from vasim.study.annuity_book.reading import read_annuity_book
from vasim.study.describing import describe
from vasim.study.doubts import doubts
from vasim.study.funds import funds_of_a_book, resolve_funds
from vasim.study.model import Study
from vasim.study.policies import read_portfolio
from vasim.study.standards import check_standard
from vasim.study.swept import combinations


def resolve(study: Study, to_run: bool = False, to_price: bool = True) -> list[Case]:
    """A case for every point of the study's sweep, in the order of the cube; one if it has no sweep.

    Whatever cannot be valued is refused here, before any work. If the cases are `to_run`, a book's terms that end
    between two steps of the simulation are moved to the nearer. Unless they are `to_price`, a study with a
    reserve may do without a pricing market.
    """
    cases = []
    for values in combinations(study):
        point = study.override(values) if values else study
        if to_price:
            check_has_prices(point)
        cases.append(_resolve_point(point, f" (at {describe(values)})" if values else "", to_run))
    return cases


def check_has_prices(study: Study) -> None:
    if fault := study.lack_of_prices():
        raise StudyError(f"pricing.market: {fault}")


def _resolve_point(study: Study, where: str, to_run: bool) -> Case:
    assumptions = _assumptions(study, where)
    portfolio = Portfolio.of_one(assumptions)
    case = Case(portfolio, study.hedges, _hedgers_real_world(study), study.simulation, study.record, study.reserve)
    if study.has_a_book_of_annuities:
        warn(*doubts(study, assumptions))
        return case._replace(annuity_book=read_annuity_book(study, assumptions))
    # A lifelong contract with no life of its own is only a pattern for a book's rows, each of which is checked.
    if assumptions.term < math.inf:
        check_standard(case, assumptions)
    warn(*doubts(study, assumptions))
    if study.book is None:
        return case
    case = _rolling_together(case, assumptions.product)
    steps_per_year = required(study.simulation).steps_per_year if to_run else None
    return case._replace(portfolio=read_portfolio(study, case, steps_per_year))


def _assumptions(study: Study, where: str) -> Assumptions:
    product = study.contract.product()
    lives = Survival()
    steps_per_year = study.simulation.steps_per_year if study.simulation else None
    if product.annuity:
        product, lives, steps_per_year = resolve_annuity(study, product, where)
    elif study.policyholder:
        with blaming("policyholder", where):
            lives = survival_under(study.policyholder, product.term, product.settles_deaths_yearly)
    stated = {key: getattr(study.pricing, key) for key in Method.model_fields}
    if stated["seed"] is None and study.simulation:
        stated["seed"] = study.simulation.seed
    funds_of = funds_of_a_book if study.has_a_book_of_annuities else resolve_funds
    return Assumptions(
        product=product,
        survival=lives,
        market=study.market if study.lack_of_prices() else (study.pricing.market or study.market).for_pricing(),
        real_market=study.market,
        method=Method(**stated),
        steps_per_year=steps_per_year,
        behaviours={name: components(study.behaviours, name) for name in study.behaviours},
        where=where,
        funds=funds_of(study.funds or {}, list(study.contracts().values()), study.market),
    )


def _hedgers_real_world(study: Study) -> Market:
    """The hedger's model, which borrows the market's drift if it states none and the market has just one."""
    real = study.market.as_single_index()
    if study.pricing.market is None:
        return real
    own = study.pricing.market.as_single_index()
    drift = getattr(real, "drift", None)
    if isinstance(drift, tuple) and len(set(drift)) == 1:
        drift = drift[0]
    if getattr(own, "drift", 0.0) is None and isinstance(drift, float):
        return type(own).model_validate({**dict(own), "drift": drift})
    return own


def _rolling_together(case: Case, product: Product) -> Case:
    """A whole book rolls its options on the same dates: by default those of the study's own contract."""
    hedges = dict(case.hedges)
    for name, hedge in hedges.items():
        if isinstance(hedge, OptionHedge):
            rolls = hedge.rolls_per_year or product.periods_per_year
            hedges[name] = hedge.model_copy(update={"rolls_per_year": rolls})
    return case._replace(hedges=hedges)
