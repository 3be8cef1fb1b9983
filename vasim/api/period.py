"""One period of hedging from a given state, without simulation."""

from typing import Any

import numpy as np
import xarray as xr

from vasim.api.single import checked_state, single_case, unmixed_problem, with_fee_solved
from vasim.contracts.state import State
from vasim.core.arrays import Floats
from vasim.core.calendar import SAME_DATE
from vasim.core.errors import PricingError, StudyError
from vasim.core.public import public
from vasim.core.spec import suggestion, whole
from vasim.hedging.base import HedgersModel, ModelHedge
from vasim.hedging.optimisers import RiskMeasure, risk
from vasim.hedging.options import OptionHedge, Options, OptionTerms
from vasim.hedging.period import Period, instrument_gains
from vasim.hedging.risk_minimising import RiskMinimising
from vasim.markets.base import Market
from vasim.markets.outcomes import outcomes
from vasim.pricing.engine import Need
from vasim.pricing.engines import engine_for, exact_engine_for
from vasim.pricing.grid.solution import GridSolution
from vasim.pricing.problem import Problem
from vasim.projection.policy import PolicyView
from vasim.study.loader import StudyOrFile, loaded_guarantee
from vasim.study.swept import as_json

_STATISTICS: dict[str, tuple[RiskMeasure, float]] = {
    "mean": ("mean", 0),
    "variance": ("variance", 0),
    "var_95": ("var", 0.95),
    "var_995": ("var", 0.995),
    "tvar_90": ("tvar", 0.9),
}
_MOST_BIAS = 1e-3


@public(StudyError, "Hedging")
def hedge_period(
    study: StudyOrFile,
    hedge: str,
    *,
    time: float = 0.0,
    account: float | None = None,
    benefit_base: float | None = None,
    death_benefit: float | None = None,
    regime: int = 1,
) -> xr.Dataset:
    """The positions that a hedge takes on a roll, and the distribution of the loss if they are held to the next.

    The source is Alonso-Garcia et al. (2017), 3.2. Probabilities are those of the hedger's model of the real world,
    and trading costs are left out.

    Parameters
    ----------
    study
        A study without a sweep, or the path of its file.
    hedge
        The name of one of its hedges.
    time
        A date on which that hedge rolls.
    account, benefit_base, death_benefit, regime
        The state of one living policyholder after all that is due at `time`; by default that of a new policy.

    Returns
    -------
    `position` by instrument: the money in the index, and each option's notional. `cost` is the net option premium.
    `loss` is a present value by `case`, "unhedged" or "hedged", and by `outcome`, each of which has a `probability`
    and the index's `growth`. Its statistics by case are `mean`, `variance`, `var_95`, `var_995` and `tvar_90`.
    The attributes `start` and `end` are the period's, in years from issue.
    """
    study = loaded_guarantee(study)
    case = single_case(study)
    if hedge not in case.model_hedges:
        raise StudyError(f"{hedge!r} is not a hedge that holds anything; {suggestion(hedge, case.model_hedges)}")
    chosen = case.model_hedges[hedge]
    if case.assumptions.product.annuity:
        raise StudyError("an annuity is not supported over one period; simulate its hedges with vasim run")
    if chosen.needs_regression:
        raise StudyError(
            f"hedges.{hedge}: a greeks hedge, or one of chosen indices, is not supported over one period; "
            "simulate it with vasim run"
        )
    problem = unmixed_problem(case.assumptions, chosen.assumes)
    with case.assumptions.blame(f"hedges.{hedge}: over one period"):
        engine = engine_for(problem, Need.ACCOUNT_GRID)
    terms = _option_terms(chosen, problem)
    years = 1 / terms.rolls_per_year
    is_a_roll = 0 <= time <= problem.term - years + SAME_DATE and whole(time / years) is not None
    if not is_a_roll or terms.rolls_per_year % problem.product.periods_per_year:
        raise StudyError(
            f"time must be a roll before maturity, with no withdrawal date until the next: a multiple of {years:g}"
        )
    laws = outcomes(case.hedgers_real_world.over(time, time + years), years)
    if not 1 <= regime <= len(laws):
        raise StudyError(f"regime must be between 1 and {len(laws)}")
    law = laws[regime - 1]
    given = checked_state(problem, account=account, benefit_base=benefit_base, death_benefit=death_benefit)
    state = given.map(np.atleast_1d)

    with case.assumptions.blame(f"hedges.{hedge}"):
        ends = np.array([time, time + years])
        solution = engine.value_function(problem, ends[ends < problem.term - SAME_DATE])
        assert isinstance(solution, GridSolution)
        solution.guarantees.check_covers(state)
        period = Period(problem, solution, time, years, regime - 1, law)
        unhedged, positions = _loss_and_positions(chosen, terms, period, state, case.hedgers_real_world)
    gains, prices = instrument_gains(terms, period)
    losses = np.array([unhedged, unhedged - positions @ gains])
    variables = {
        "position": ("instrument", positions),
        "cost": positions @ prices,
        "loss": (("case", "outcome"), losses),
    }
    for name, (measure, level) in _STATISTICS.items():
        variables[name] = ("case", [risk(measure, level, loss, law.probability) for loss in losses])
    names = ["index", *(f"put {strike:g}" for strike in terms.puts), *(f"call {strike:g}" for strike in terms.calls)]
    return xr.Dataset(
        variables,
        coords={
            "instrument": names,
            "case": ["unhedged", "hedged"],
            "probability": ("outcome", law.probability),
            "growth": ("outcome", law.growth),
        },
        attrs={"study": as_json(study), "start": float(time), "end": time + years},
    )


def _option_terms(hedge: ModelHedge, problem: Problem) -> OptionTerms:
    """A hedge without options is held for the product's own period."""
    if isinstance(hedge, OptionHedge):
        return hedge.terms(problem)
    per_year = problem.product.periods_per_year
    return OptionTerms(puts=(), calls=(), rolls_per_year=per_year, tenor=1 / per_year)


def _loss_and_positions(
    hedge: ModelHedge, terms: OptionTerms, period: Period, state: State, real_world: Market
) -> tuple[Floats, Floats]:
    """For a living holder: the unhedged loss by outcome, and the position in each instrument."""
    alive = period.problem.survival.on(period.start)
    accounts = state.account / period.solution.guarantees.scale(state)
    _check_adds_up(period, state, accounts)
    if isinstance(hedge, RiskMinimising):
        unhedged = hedge.losses(period, state, accounts)[0] / alive
        per_account = hedge.optimise(period, unhedged / np.maximum(state.account, 1e-300), thorough=True)
        return unhedged[0], state.account * per_account[0]
    unhedged = period.change_in_liability(state, accounts)[0] / alive
    return unhedged[0], _positions(hedge, terms, period, state, real_world) / alive


@public(StudyError, "Hedging")
def hedge_every_period(study: StudyOrFile, **state: Any) -> dict[str, xr.Dataset]:
    """`hedge_period` for each hedge that holds anything, with the fee solved for only once."""
    study = loaded_guarantee(study)
    names = [name for name, hedge in study.hedges.items() if isinstance(hedge, ModelHedge)]
    if not names:
        raise StudyError("hedges: none of them holds anything")
    priced = with_fee_solved(study)
    return {name: hedge_period(priced, name, **state) for name in names}


def _check_adds_up(period: Period, state: State, accounts: Floats) -> None:
    """Under the pricing measure the mean loss is 0, unless the period's two ends leave out too much."""
    problem = period.problem
    law = outcomes(problem.market_over(period.start, period.end), period.years)[period.regime]
    mean = (period._replace(law=law).change_in_liability(state, accounts) @ law.probability).item()
    error = mean / problem.survival.on(period.start)
    size = max(state.account.item(), state.benefit_base.item())
    tolerance = exact_engine_for(problem, Need.ACCOUNT_GRID).tolerance(problem)
    if abs(error) > (_MOST_BIAS + 2 * tolerance) * max(size, problem.product.premium):
        raise PricingError(
            f"too much happens inside the period, such as a surrender or a fee that stops: its mean loss would be "
            f"off by {abs(error):.2g}. Simulate instead, or give each hedge options and more rolls_per_year"
        )


def _positions(hedge: ModelHedge, terms: OptionTerms, period: Period, state: State, real_world: Market) -> Floats:
    """Those that the hedge's strategy takes in a simulation of one path and one step."""
    problem = period.problem
    solution = period.solution
    regime = np.full((2, 1), period.regime)
    strategy = hedge.strategy(HedgersModel(problem, solution, solution.times, terms.rolls_per_year, real_world))
    exposures = np.empty((strategy.exposures, 1, 1))
    strategy.measure(PolicyView(0, state.account[None], np.ones(1), state, regime, notes={}), exposures)
    quotes = None
    if isinstance(hedge, OptionHedge) and terms.strikes:
        options = Options(terms, problem, terms.rolls_per_year, hedge.matched(problem))
        quotes = options.quote(round(period.start * terms.rolls_per_year), np.ones((2, 1)), regime)
    return strategy.positions(exposures, quotes, None)[:, 0, 0]
