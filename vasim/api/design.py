"""Product design: where surrender pays, what that option is worth, and the charge that removes it."""

from dataclasses import replace

import numpy as np
import xarray as xr

from vasim.api.labels import labelled
from vasim.api.single import checked_times
from vasim.behaviour.optimal import Optimal
from vasim.behaviour.static import Static
from vasim.contracts.surrender_charge import ChargeSchedule, MinimalCharge
from vasim.core.arrays import Floats
from vasim.core.calendar import SAME_DATE
from vasim.core.errors import StudyError
from vasim.core.progress import counting
from vasim.core.public import Numbers, public
from vasim.pricing import minimal_charge
from vasim.pricing.assumptions import Assumptions
from vasim.pricing.engine import Need
from vasim.pricing.engines import exact_engine_for
from vasim.pricing.fair_fee import with_known_fee
from vasim.pricing.problem import Problem
from vasim.study.loader import StudyOrFile, loaded_guarantee
from vasim.study.resolving import resolve


@public(StudyError, "Pricing")
def design(study: StudyOrFile, *, times: Numbers | None = None) -> xr.Dataset:
    """The surrender option of a study's contract, at the study's fee (MacKay 2014, chapter 4).

    Parameters
    ----------
    study
        A study, or the path of its file.
    times
        Rising, before maturity. By default the start of each policy year.

    Returns
    -------
    A dataset with dimensions (*sweeps, time), and `regime` if the market has several:

        value_optimal = value_held + withdrawal_option + surrender_option

    `value_held` is that of a static holder. `withdrawal_option` is what a holder adds to it who chooses the
    withdrawals but may not surrender, in whole or in part. An optimal holder surrenders at accounts from
    `surrender_from` to `surrender_to`; both are inf where never. `charge` is the contract's surrender charge, and
    `minimal_charge` the least at which surrender never pays; it is left out where it is not supported. For other
    contracts than the GMMB and GMDB there are only the values; `policy` or `surface` shows the rest.
    """
    study = loaded_guarantee(study)
    if study.book:
        raise StudyError("book: product design is for a single contract")
    stated = [case.assumptions for case in resolve(study)]
    for assumptions in stated:
        with assumptions.blame("contract"):
            exact_engine_for(assumptions.pose(Optimal()), Need.VALUE_FUNCTION)
    regimes = {assumptions.market.initial_law().size for assumptions in stated}
    if len(regimes) > 1:
        raise StudyError("sweep: the number of regimes must be the same at every point")
    term = min(assumptions.term for assumptions in stated)
    dates = checked_times(np.arange(term - 1e-6) if times is None else times, term)

    rows = []
    for assumptions in counting(stated, "point"):
        known = with_known_fee(assumptions)
        with known.blame("contract"):
            rows.append(_options(known) | _over_time(known, dates))
    inner = {"time": tuple(dates.tolist()), "regime": tuple(range(1, regimes.pop() + 1))}
    shared = [name for name in rows[0] if all(name in row for row in rows)]
    result = labelled(study, inner, {name: [row[name] for row in rows] for name in shared})
    return result.squeeze("regime", drop=True) if result.sizes["regime"] == 1 else result


def _value(problem: Problem) -> float:
    new_policy, _ = exact_engine_for(problem, Need.VALUE_FUNCTION).converge(problem)
    return problem.product.premium + new_policy.liability


def _options(assumptions: Assumptions) -> dict[str, Floats | float]:
    optimal = assumptions.pose(Optimal())
    held = _value(assumptions.pose(Static()))
    best = _value(optimal)
    best_staying = _value(_without_surrender(optimal)) if assumptions.product.has_withdrawals else held
    # The three values are in this order but for the errors of their grids.
    best_staying = max(min(best_staying, best), held)
    return {
        "fee": assumptions.product.fee.known_rate,
        "value_held": held,
        "value_optimal": best,
        "withdrawal_option": best_staying - held,
        "surrender_option": max(best - best_staying, 0.0),
    }


def _over_time(assumptions: Assumptions, times: Floats) -> dict[str, Floats | float]:
    """Where the account alone decides whether the holder leaves."""
    product = assumptions.product
    if not product.has_fixed_guarantees:
        return {}
    optimal = assumptions.pose(Optimal())
    choices = exact_engine_for(optimal, Need.ACCOUNT_GRID).value_function(optimal, times).choices()
    lows, highs = np.moveaxis(choices.surrender_regions(times), -1, 0)
    found: dict[str, Floats | float] = {
        "surrender_from": lows.min(axis=-1, initial=np.inf),
        "surrender_to": np.abs(highs.max(axis=-1, initial=-np.inf)),  # With no interval it is -inf, shown as inf.
        "charge": optimal.charge.at(times),
    }
    if minimal_charge.is_supported(product, assumptions.survival):
        with_minimal = assumptions._replace(product=replace(product, surrender_charge=MinimalCharge()))
        found["minimal_charge"] = with_minimal.charge().at(times)
    return found


def _without_surrender(problem: Problem) -> Problem:
    """Nobody surrenders under a charge of 100%. The charge at maturity stays, since it is not on a surrender."""

    def charge(time: Floats) -> Floats:
        return np.where(time < problem.term - SAME_DATE, 1.0, problem.charge.at(time))

    return problem._replace(charge=ChargeSchedule(charge), cache={})
