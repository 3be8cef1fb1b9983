"""Prices and value surfaces as xarray objects."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from vasim.core.errors import StudyError
from vasim.core.spec import suggestion
from vasim.pricing import regions, valuation
from vasim.results.schema import coordinate
from vasim.study.model import Study, as_json
from vasim.study.points import Point, points


def price(study: Study, *, fair_fee: bool = False) -> xr.Dataset:
    """Price a study's contract under each behaviour, with dimensions (*sweeps, behaviour).

    `fee` is the rider fee rate used. `value` is the whole contract at time 0, which equals the premium at the
    fair fee, and `delta` is its derivative in the account. `fair_fee=True` adds each behaviour's fair fee.
    """
    rows = []
    for point in points(study):
        priced = point.with_known_fee()
        for behaviour in study.behaviours:
            rows.append(_price(priced, behaviour) | ({"fair_fee": point.fair_fee(behaviour)} if fair_fee else {}))
    labels = {**study.sweep, "behaviour": tuple(study.behaviours)}
    shape = tuple(map(len, labels.values()))
    return xr.Dataset(
        {name: (tuple(labels), np.reshape([row[name] for row in rows], shape)) for name in rows[0]},
        coords={name: coordinate(values) for name, values in labels.items()},
        attrs={"study": as_json(study)},
    )


def _price(point: Point, behaviour: str) -> dict[str, float]:
    contract = point.study.contract
    with point.blame(f"behaviours.{behaviour}"):
        result = valuation.value(point.problem(behaviour))
    return {
        "fee": contract.fee.rider,
        "value": contract.premium + result.liability,
        "delta": 1 + result.slope,
    }


def surface(study: Study, behaviour: str, *, times: ArrayLike | None = None) -> xr.Dataset:
    """The contract's `value`, `delta` and `gamma`, and whether the holder would `surrender`, by time and account.

    `times` rise from 0 or later to before maturity, and default to every month. Values are those of a policy
    still in force after the decisions due at that time. The study must not have a sweep.
    """
    if study.sweep:
        raise StudyError(f"sweep: a surface is for one study; fix {', '.join(study.sweep)} with Study.override")
    if behaviour not in study.behaviours:
        raise StudyError(f"{behaviour!r} is not in [behaviours]; {suggestion(behaviour, study.behaviours)}")
    term = study.contract.term
    dates = np.arange(term * 12 - 1e-6) / 12 if times is None else np.array(times, dtype=float, ndmin=1)
    if dates.ndim > 1 or not (dates.size and dates[0] >= 0 and (np.diff(dates, append=term) > 1e-8).all()):
        raise StudyError(f"times must rise from 0 or later to before the term, {term:g}")
    point = points(study)[0].with_known_fee()
    with point.blame(f"behaviours.{behaviour}"):
        accounts, greeks, policy = valuation.surface(point.problem(behaviour), dates)
    variables = {
        "value": greeks.liability + accounts,
        "delta": greeks.slope + 1,
        "gamma": greeks.curvature,
        "surrender": regions.contain(policy, accounts),
    }
    return xr.Dataset(
        {name: (("time", "account"), values) for name, values in variables.items()},
        coords={"time": dates, "account": accounts, "fee": point.study.contract.fee.rider},
    )
