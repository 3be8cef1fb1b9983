"""Prices as xarray objects."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from vasim.api.books import price_holdings
from vasim.core.errors import StudyError
from vasim.core.progress import counting
from vasim.core.public import public
from vasim.pricing.valuation import converge
from vasim.results.schema import index
from vasim.simulation.retirement import choose
from vasim.study.loader import StudyOrFile, loaded
from vasim.study.model import Study
from vasim.study.points import Point, points
from vasim.study.policies import read_holdings
from vasim.study.pool import PoolStudy
from vasim.study.swept import Swept, as_json, combinations


@public(StudyError, "Pricing")
def price(study: StudyOrFile, *, fair_fee: bool = False) -> xr.Dataset:
    """Price a study's contract under each behaviour, with dimensions (*sweeps, behaviour).

    `fee` is the rider fee rate used. `value` is the whole contract at time 0, which equals the premium at the
    fair fee, and `delta` is its derivative in the account. `fair_fee=True` adds each behaviour's fair fee.
    Where the fee has a fixed amount there is `fee_amount` too, and where that is "fair", `fair_amount`.

    For a book `account`, `value` and `delta` are its totals, and `policy_value` and the like those of each row,
    with its count. For a pooled annuity there is each strategy's division of wealth and first year.
    """
    study = loaded(study)
    if isinstance(study, PoolStudy) or study.book:
        if fair_fee:
            raise StudyError('a fair fee is for a single guarantee; in a book, give a product the rate "fair"')
        return _price_pool(study) if isinstance(study, PoolStudy) else _price_book(study)
    everywhere = points(study)
    with_amount = any(point.study.contract.fee.amount for point in everywhere)
    solves_amount = any(point.study.contract.fee.unknown == "amount" for point in everywhere)

    def rows(point: Point) -> Iterable[dict[str, float]]:
        priced = point.with_known_fee()
        fee, key = priced.study.contract.fee, point.study.contract.fee.unknown or "rate"
        for behaviour in counting(study.behaviours, "behaviour"):
            row = {"fee": fee.rider} | ({"fee_amount": float(fee.amount)} if with_amount else {})
            row |= value_and_delta(priced, behaviour)
            if fair_fee:
                fair = {"rate": fee.rider, "amount": float(fee.amount)}
                fair |= {} if behaviour == point.fair_under else {key: point.fair_fee(behaviour)}
                row |= {"fair_fee": fair["rate"]} | ({"fair_amount": fair["amount"]} if solves_amount else {})
            yield row

    found = [list(rows(point)) for point in counting(everywhere, "point")]
    columns = {name: [[row[name] for row in point] for point in found] for name in found[0][0]}
    return labelled(study, {"behaviour": tuple(study.behaviours)}, columns)


def _price_book(study: Study) -> xr.Dataset:
    books = [read_holdings(point) for point in points(study)]
    names = [tuple(policy.name for policy in holdings.policies) for holdings in books]
    if len(set(names)) > 1:
        raise StudyError("sweep: cannot change which policies are in the book")
    found = [price_holdings(holdings) for holdings in books]
    columns = {name: [each[name] for each in found] for name in found[0]}
    return labelled(study, {"behaviour": tuple(study.behaviours), "policy": names[0]}, columns)


def _price_pool(study: PoolStudy) -> xr.Dataset:
    def row(point: PoolStudy, name: str) -> dict[str, float]:
        chosen, wealth = choose(point, name), point.contract.premium
        income = chosen.pool / chosen.pool_factor + chosen.fixed / chosen.fixed_factor
        consumed, risky = (chosen.start.consumption, chosen.start.risky) if chosen.start else (income, 0.0)
        liquid = max(1 - chosen.pool - chosen.fixed, 0.0)
        shares = {"pool": chosen.pool, "fixed": chosen.fixed, "risky": liquid * risky, "cash": liquid * (1 - risky)}
        factors = {"annuity_factor": chosen.pool_factor, "fixed_annuity_factor": chosen.fixed_factor}
        return shares | factors | {"first_income": wealth * income, "first_consumption": wealth * consumed}

    found = [[row(study.override(values), name) for name in study.strategies] for values in combinations(study)]
    columns = {name: [[each[name] for each in point] for point in found] for name in found[0][0]}
    return labelled(study, {"strategy": tuple(study.strategies)}, columns)


def value_and_delta(point: Point, behaviour: str) -> dict[str, float]:
    value, delta = point.study.contract.premium, 1.0
    for share, problem in point.problems(behaviour):
        with point.blame(f"behaviours.{behaviour}"):
            result, _ = converge(problem)
        value, delta = value + share * result.liability, delta + share * result.slope
    return {"value": value, "delta": delta}


def labelled(study: Swept, inner: Mapping[str, Sequence[object]], columns: Mapping[str, Sequence[Any]]) -> xr.Dataset:
    """A dataset from each variable's values at every point, which run along the first of the `inner` dimensions."""
    labels, outer = {**study.sweep, **inner}, tuple(map(len, study.sweep.values()))
    arrays = {name: np.array(values) for name, values in columns.items()}
    return xr.Dataset(
        {
            name: (tuple(labels)[: len(outer) + array.ndim - 1], array.reshape(outer + array.shape[1:]))
            for name, array in arrays.items()
        },
        coords={name: index(values) for name, values in labels.items()},
        attrs={"study": as_json(study)},
    )
