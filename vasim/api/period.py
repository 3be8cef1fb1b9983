"""One period of hedging from a given state, without simulation."""

from typing import Any

import numpy as np
import xarray as xr

from vasim.api.surfaces import checked_state, single_point, unmixed_problem
from vasim.contracts.base import State
from vasim.contracts.path_dependent import PathDependent
from vasim.core.arrays import Floats
from vasim.core.errors import PricingError, StudyError
from vasim.core.public import public
from vasim.core.spec import suggestion, whole
from vasim.hedging.base import Basis, ModelHedge, View
from vasim.hedging.optimisers import risk
from vasim.hedging.options import OptionHedge, Options, Terms
from vasim.hedging.period import Period, instrument_gains
from vasim.hedging.risk_minimising import RiskMinimising
from vasim.markets.base import Market
from vasim.markets.outcomes import outcomes
from vasim.pricing.valuation import solve
from vasim.study.loader import StudyOrFile, loaded_guarantee
from vasim.study.swept import as_json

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

    The state is that of one living policyholder after all that is due at `time`, and defaults to a new policy.
    `position` is the money in the index and each option's notional, and `cost` the net option premium. `loss`
    is a present value, with a `probability` and the index's `growth` for each outcome. It and its statistics
    `mean`, `variance`, `var_95`, `var_995` and `tvar_90` come for the `case` "unhedged" and "hedged".
    Probabilities are those of the hedger's model of the real world; trading costs are left out.
    """
    study = loaded_guarantee(study)
    point = single_point(study)
    chosen = study.hedges.get(hedge)
    if not isinstance(chosen, ModelHedge):
        known = [name for name, other in study.hedges.items() if isinstance(other, ModelHedge)]
        raise StudyError(f"{hedge!r} is not a hedge that holds anything; {suggestion(hedge, known)}")
    problem = unmixed_problem(point, chosen.assumes)
    contract = problem.contract
    if isinstance(contract, PathDependent):
        raise StudyError(f"a hedge over one period is not supported on a {contract.type}")
    dates = contract.periods_per_year
    terms = chosen.terms(problem) if isinstance(chosen, OptionHedge) else Terms((), (), dates, 1 / dates)
    years, laws = 1 / terms.rolls_per_year, outcomes(point.belief, 1 / terms.rolls_per_year)
    if not 0 <= time <= problem.term - years + 1e-9 or whole(time / years) is None or terms.rolls_per_year % dates:
        raise StudyError(
            f"time must be a roll before maturity, with no withdrawal date until the next: a multiple of {years:g}"
        )
    if not 1 <= regime <= len(laws):
        raise StudyError(f"regime must be between 1 and {len(laws)}")
    given = checked_state(problem, account=account, benefit_base=benefit_base, death_benefit=death_benefit)
    state = State(*map(np.atleast_1d, given))

    with point.blame(f"hedges.{hedge}"):
        times = np.array([time, time + years])
        solution = solve(problem, times[times < problem.term - 1e-9])
        solution.layers.check_covers(state)
        period = Period(problem, solution, time, years, regime - 1, laws[regime - 1])
        alive, accounts = problem.survival.on(time), state.account / solution.layers.scale(state)
        _check_adds_up(period, state, accounts)
        if isinstance(chosen, RiskMinimising):
            unhedged = chosen.losses(period, state, accounts)[0] / alive
            positions = (
                state.account * chosen.optimise(period, unhedged / np.maximum(state.account, 1e-300), thorough=True)[0]
            )
        else:
            unhedged = period.change_in_liability(state, accounts)[0] / alive
            positions = _greeks(chosen, terms, period, state, point.belief) / alive
    gains, prices = instrument_gains(terms, problem, regime - 1, period.law)
    losses, law = np.array([unhedged[0], unhedged[0] - positions @ gains]), period.law
    statistics = {
        "mean": [risk("mean", 0, loss, law.probability) for loss in losses],
        "variance": [risk("variance", 0, loss, law.probability) for loss in losses],
        "var_95": [risk("var", 0.95, loss, law.probability) for loss in losses],
        "var_995": [risk("var", 0.995, loss, law.probability) for loss in losses],
        "tvar_90": [risk("tvar", 0.9, loss, law.probability) for loss in losses],
    }
    names = ["index", *(f"put {strike:g}" for strike in terms.puts), *(f"call {strike:g}" for strike in terms.calls)]
    return xr.Dataset(
        {"position": ("instrument", positions), "cost": positions @ prices, "loss": (("case", "outcome"), losses)}
        | {name: ("case", values) for name, values in statistics.items()},
        coords={
            "instrument": names,
            "case": ["unhedged", "hedged"],
            "probability": ("outcome", law.probability),
            "growth": ("outcome", law.growth),
        },
        attrs={"study": as_json(study)},
    )


@public(StudyError, "Hedging")
def hedge_every_period(study: StudyOrFile, **state: Any) -> dict[str, xr.Dataset]:
    """`hedge_period` for each hedge that holds anything, with the fee solved for only once."""
    study = loaded_guarantee(study)
    names = [name for name, hedge in study.hedges.items() if isinstance(hedge, ModelHedge)]
    if not names:
        raise StudyError("hedges: none of them holds anything")
    priced = single_point(study).study
    return {name: hedge_period(priced, name, **state) for name in names}


def _check_adds_up(period: Period, state: State, accounts: Floats) -> None:
    """Under the pricing measure the mean loss is 0, unless the period's two ends leave out too much."""
    problem = period.problem
    law = outcomes(problem.market, period.years)[period.regime]
    mean = (period._replace(law=law).change_in_liability(state, accounts) @ law.probability).item()
    error, size = mean / problem.survival.on(period.start), max(state.account.item(), state.benefit_base.item())
    if abs(error) > (_MOST_BIAS + 2 * problem.tolerance) * max(size, problem.contract.premium):
        raise PricingError(
            f"too much happens inside the period, such as a surrender or a fee that stops: its mean loss would be "
            f"off by {abs(error):.2g}. Simulate instead, or give each hedge options and more rolls_per_year"
        )


def _greeks(hedge: ModelHedge, terms: Terms, period: Period, state: State, belief: Market) -> Floats:
    """The positions that the hedge's strategy takes on a single path."""
    problem, regime = period.problem, np.full((2, 1), period.regime)
    strategy = hedge.strategy(Basis(problem, period.solution, period.solution.times, terms.rolls_per_year, belief))
    exposures, account = np.empty((strategy.exposures, 1, 1)), state.account[None]
    strategy.measure(View(0, account, state, regime, {}), exposures)
    quotes = None
    if isinstance(hedge, OptionHedge) and terms.strikes:
        quotes = Options(terms, problem, terms.rolls_per_year, hedge.matched(problem)).quote(0, np.ones((2, 1)), regime)
    return strategy.positions(exposures, quotes, None)[:, 0, 0]
