"""Which runs take their hedge ratios from a regression, and what is refused of those."""

from collections.abc import Iterator

from vasim.core.errors import StudyError
from vasim.core.spec import suggestion, with_article
from vasim.hedging.base import ModelHedge
from vasim.hedging.greeks import GreeksHedge
from vasim.hedging.minimum_variance import MinimumVariance
from vasim.hedging.regime import RegimeHedge
from vasim.hedging.risk_minimising import RiskMinimising
from vasim.markets.factors import Factors, index_models
from vasim.markets.files import FileMarket
from vasim.pricing.assumptions import Assumptions
from vasim.pricing.engines import engine_for
from vasim.simulation.case import Case
from vasim.simulation.fitted.desk import held_indices, option_terms

_MOST_STEPS = 3000
"""A batch holds its Greeks on every step."""
_MOST_ROWS = 2_000_000


def _why_no_grid(case: Case, hedge: ModelHedge) -> str | None:
    assumptions = case.assumptions
    if assumptions.product.annuity:
        return "the contract is an annuity"
    if hedge.needs_regression:
        return "no grid gives Greeks by index or by term"
    if assumptions.method.nested_paths:
        return "pricing.nested_paths is given"
    for _, problem in assumptions.problems(hedge.assumes):
        try:
            engine_for(problem.without_basis_risk(), hedge.needs)
        except StudyError as error:
            return str(error)
    return None


def is_fitted(case: Case) -> bool:
    """If one hedge needs it, all have it. A book of the papers' contracts never does."""
    if case.portfolio.file is not None:
        return False
    return any(_why_no_grid(case, hedge) for hedge in case.model_hedges.values())


def check_can_be_fitted(case: Case, steps: int) -> None:
    whys = [why for hedge in case.model_hedges.values() if (why := _why_no_grid(case, hedge))]
    for name, hedge in case.model_hedges.items():
        with case.assumptions.blame(f"hedges.{name}"):
            if fault := next(_faults(case, hedge, steps), None):
                reason = f". They do here, since {whys[0]}" if whys else ""  # Or only at another point of the sweep.
                raise StudyError(f"{fault} when hedge ratios come from a regression{reason}")
            _check_instruments(case, hedge)


def _faults(case: Case, hedge: ModelHedge, steps: int) -> Iterator[str]:
    assumptions = case.assumptions
    model = assumptions.market
    minimises = isinstance(hedge, MinimumVariance | RiskMinimising)
    if isinstance(model, FileMarket):
        yield "a set of scenarios is not supported as the hedger's market, which needs a model in [pricing.market]"
    if assumptions.product.path_dependent:
        yield f"a {assumptions.product.name} is not supported"
    if isinstance(hedge, RegimeHedge):
        yield "a regime hedge is not supported"
    if isinstance(hedge, RiskMinimising) and hedge.target == "fee":
        yield 'target = "fee" is not supported'
    if any(fund.volatility_target for fund in assumptions.funds.by_name.values()):
        yield "a fund with a volatility_target is not supported"
    if len(model.index_names) > 1 and any(each.initial_law().size > 1 for each in index_models(model)):
        yield "a regime_switching index is not supported beside others"
    has_several_indices = max(len(model.index_names), len(held_indices(case))) > 1
    if minimises and has_several_indices and case.hedgers_real_world.index_names != case.market.index_names:
        yield f"{with_article(hedge.type)} hedge is not supported unless both markets have the same indices"
    if steps > _MOST_STEPS:
        yield f"{steps:,} steps are not supported, only up to {_MOST_STEPS:,}"
    if book := case.annuity_book:
        number = list(assumptions.behaviours).index(hedge.assumes)
        if minimises:
            yield f"{with_article(hedge.type)} hedge is not supported on a book"
        if assumptions.method.nested_paths:
            yield "pricing.nested_paths is not supported on a book"
        if not all(
            holder.is_smooth for each in book.terms.standards for holder in each.holders if holder.shares[number]
        ):
            yield "assuming a lapse threshold, an excess withdrawal or annuitisation is not supported on a book"
        if book.rows > _MOST_ROWS:
            yield f"a book of more than {_MOST_ROWS:,} rows is not supported"
    elif any(problem.decisions.looks_ahead for _, problem in assumptions.problems(hedge.assumes)):
        yield f"assuming {hedge.assumes!r}, a holder who looks ahead, is not supported"
    elif _can_lose_the_base_at_once(assumptions, hedge.assumes) and not assumptions.method.nested_paths:
        yield f"assuming {hedge.assumes!r}, who takes an excess under a withdrawal rider, is not supported"


def _can_lose_the_base_at_once(assumptions: Assumptions, behaviour: str) -> bool:
    """An excess that just empties the account wipes out the base. No affordable number of paths fits such a jump."""
    annuity = assumptions.product.annuity
    takes_an_excess = any(problem.decisions.elections.excess_rate for _, problem in assumptions.problems(behaviour))
    return takes_an_excess and annuity is not None and annuity.withdrawals is not None


def _check_instruments(case: Case, hedge: ModelHedge) -> None:
    held = held_indices(case)
    for name in getattr(hedge, "indices", None) or ():
        if name not in held:
            raise StudyError(f"indices: {name!r} is not an index that the funds follow; {suggestion(name, held)}")
    model = case.assumptions.market
    terms = option_terms(hedge, case.assumptions)
    has_options = bool(terms and terms.strikes)
    if has_options and len(model.index_names) > 1 and not set(held) <= set(model.index_names):
        raise StudyError("options need the same names for the indices in [market] and [pricing.market]")
    if has_options and isinstance(rates := getattr(model, "rate", None), tuple) and len(set(rates)) > 1:
        # Their price would leave out how the rate moves with the index, and a hedge would gain from the error.
        raise StudyError("options are not supported with a regression where the rate differs by regime")
    if terms:
        terms.check()
    has_swaps = isinstance(hedge, GreeksHedge) and bool(hedge.swaps)
    if has_options or has_swaps or Factors(model, case.simulation.steps_per_year).short_rate:
        case.market.check_has_bonds()
