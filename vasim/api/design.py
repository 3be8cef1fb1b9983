"""Product design: where surrender pays, what that option is worth, and the charge that removes it."""

import numpy as np
import xarray as xr

from vasim.api.pricing import labelled
from vasim.api.surfaces import checked_times
from vasim.behaviour.optimal import Optimal
from vasim.behaviour.static import Static
from vasim.contracts.gmmb import Accumulation
from vasim.contracts.surrender_charge import MinimalCharge, Schedule
from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.progress import counting
from vasim.core.public import Numbers, public
from vasim.pricing.minimal_charge import check_supported
from vasim.pricing.problem import SAME_DATE, Problem
from vasim.pricing.setting import Setting
from vasim.pricing.valuation import converge, solve
from vasim.study.loader import StudyOrFile, loaded_guarantee
from vasim.study.points import points


@public(StudyError, "Pricing")
def design(study: StudyOrFile, *, times: Numbers | None = None) -> xr.Dataset:
    """The surrender option of a study's contract, at the study's fee, with dimensions (*sweeps, time).

    `surrender_option` is `value_optimal` less the most that a holder could get who may not surrender, in whole or
    in part. What choosing the withdrawals adds to `value_held`, that of a static holder, is `withdrawal_option`;
    the two options add up to `value_optimal` less `value_held`. An optimal holder surrenders at accounts from
    `surrender_from` to `surrender_to`; both are inf where never, and several regimes add that dimension.
    `charge` is the contract's surrender charge, and `minimal_charge` the least at which surrender never pays;
    it is left out where it is not supported. `times` default to the start of each policy year. For other
    contracts than the GMMB and GMDB there are only the values; `policy` or `surface` shows the rest.
    """
    study = loaded_guarantee(study)
    if getattr(study, "book", None):
        raise StudyError("book: product design is for a single contract")
    everywhere = [point.with_known_fee() for point in points(study)]
    term = min(point.setting.term for point in everywhere)
    dates = checked_times(np.arange(term - 1e-6) if times is None else times, term)
    rows = []
    for point in counting(everywhere, "point"):
        with point.blame("contract"):
            rows.append(_design(point.setting, dates))
    regimes = {point.setting.market.initial_law().size for point in everywhere}
    if len(regimes) > 1:
        raise StudyError("sweep: the number of regimes must be the same at every point")
    inner = {"time": tuple(dates.tolist()), "regime": tuple(range(1, regimes.pop() + 1))}
    shared = [name for name in rows[0] if all(name in row for row in rows)]
    result = labelled(study, inner, {name: [row[name] for row in rows] for name in shared})
    return result.squeeze("regime", drop=True) if result.sizes["regime"] == 1 else result


def _design(setting: Setting, times: Floats) -> dict[str, Floats | float]:
    contract, optimal = setting.contract, setting.pose(Optimal())
    (static, _), (worst, level) = converge(setting.pose(Static())), converge(optimal)
    held, best = contract.premium + static.liability, contract.premium + worst.liability
    row: dict[str, Floats | float] = {"fee": contract.fee.rider, "value_held": held, "value_optimal": best}
    best_staying = held
    if contract.has_withdrawals:
        best_staying = contract.premium + converge(_without_surrender(optimal))[0].liability
    # The three values are in this order but for the errors of their grids.
    best_staying = max(min(best_staying, best), held)
    row["withdrawal_option"] = best_staying - held
    row["surrender_option"] = max(best - best_staying, 0.0)
    if not isinstance(contract, Accumulation):
        return row
    regions = solve(optimal, times, level=level).regions
    first, last = regions[..., 0].min(axis=-1, initial=np.inf), regions[..., 1].max(axis=-1, initial=-np.inf)
    row |= {"surrender_from": first, "surrender_to": np.abs(last), "charge": optimal.charge.at(times)}
    try:
        check_supported(contract, setting.survival)
    except StudyError:
        return row
    minimal = setting._replace(contract=contract.model_copy(update={"surrender_charge": MinimalCharge()}))
    return row | {"minimal_charge": minimal.charge().at(times)}


def _without_surrender(problem: Problem) -> Problem:
    """Nobody surrenders under a charge of 100%. The charge at maturity stays, since it is not on a surrender."""

    def charge(time: Floats) -> Floats:
        return np.where(time < problem.term - SAME_DATE, 1.0, problem.charge.at(time))

    return problem._replace(charge=Schedule(charge), workspace={})
