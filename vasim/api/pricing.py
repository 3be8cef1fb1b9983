"""Prices as xarray objects."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import xarray as xr

from vasim.pricing.valuation import converge
from vasim.results.schema import coordinate
from vasim.study.model import Study, as_json
from vasim.study.points import Point, points


def price(study: Study, *, fair_fee: bool = False) -> xr.Dataset:
    """Price a study's contract under each behaviour, with dimensions (*sweeps, behaviour).

    `fee` is the rider fee rate used. `value` is the whole contract at time 0, which equals the premium at the
    fair fee, and `delta` is its derivative in the account. `fair_fee=True` adds each behaviour's fair fee.
    Where the fee has a fixed amount there is `fee_amount` too, and where that is "fair", `fair_amount`.
    """
    everywhere = points(study)
    with_amount = any(point.study.contract.fee.amount for point in everywhere)
    solves_amount = any(point.study.contract.fee.unknown == "amount" for point in everywhere)

    def rows(point: Point) -> Iterable[dict[str, float]]:
        priced = point.with_known_fee()
        fee, key = priced.study.contract.fee, point.study.contract.fee.unknown or "rate"
        for behaviour in study.behaviours:
            row = {"fee": fee.rider} | ({"fee_amount": float(fee.amount)} if with_amount else {})
            row |= value_and_delta(priced, behaviour)
            if fair_fee:
                fair = {"rate": fee.rider, "amount": float(fee.amount)}
                fair |= {} if behaviour == point.fair_under else {key: point.fair_fee(behaviour)}
                row |= {"fair_fee": fair["rate"]} | ({"fair_amount": fair["amount"]} if solves_amount else {})
            yield row

    return over_sweep(study, everywhere, {"behaviour": tuple(study.behaviours)}, rows)


def value_and_delta(point: Point, behaviour: str) -> dict[str, float]:
    value, delta = point.study.contract.premium, 1.0
    for share, problem in point.problems(behaviour):
        with point.blame(f"behaviours.{behaviour}"):
            result, _ = converge(problem)
        value, delta = value + share * result.liability, delta + share * result.slope
    return {"value": value, "delta": delta}


def over_sweep(
    study: Study,
    everywhere: list[Point],
    inner: Mapping[str, tuple[object, ...]],
    rows: Callable[[Point], Iterable[Mapping[str, float]]],
) -> xr.Dataset:
    """A dataset with dimensions (*sweeps, *inner), from the `rows` of each point."""
    found = [row for point in everywhere for row in rows(point)]
    labels = {**study.sweep, **inner}
    shape = tuple(map(len, labels.values()))
    return xr.Dataset(
        {name: (tuple(labels), np.reshape([row[name] for row in found], shape)) for name in found[0]},
        coords={name: coordinate(values) for name, values in labels.items()},
        attrs={"study": as_json(study)},
    )
