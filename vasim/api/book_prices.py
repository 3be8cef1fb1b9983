"""The prices of a book: its totals, and each row's."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from vasim.api.labels import by_variable, common_policies, labelled
from vasim.core.arrays import Floats
from vasim.pricing.annuity_book import values
from vasim.pricing.annuity_book.book import AnnuityBook
from vasim.pricing.annuity_book.measures import PRESENT_VALUES
from vasim.pricing.engine import RunTasks
from vasim.pricing.fair_fee import with_known_fees
from vasim.pricing.monte_carlo.means import Means
from vasim.pricing.portfolio import Portfolio, value_portfolio
from vasim.projection.annuity.book.in_force import InForce
from vasim.simulation.case import Case
from vasim.study.model import Study

_TINY = 1e-300
_PARTS = ("liability", "claims", "fees", "surrender_charges", "base_fees")


class _Prices(NamedTuple):
    totals: dict[str, Floats]
    """Shape (behaviour,)."""
    of_rows: dict[str, Floats]
    """Shape (behaviour, policy)."""
    names: tuple[str, ...]


def price_book(study: Study, cases: Sequence[Case], by_policy: bool, run: RunTasks) -> xr.Dataset:
    common_policies(study, (case.portfolio.points.name for case in cases))  # So that it is refused before any work.
    has_a_horizon = any(case.annuity_book and case.annuity_book.is_cut_short for case in cases)
    found = [
        _of_annuities(case.annuity_book, by_policy, has_a_horizon, run)
        if case.annuity_book
        else _of_portfolio(with_known_fees(case.portfolio, run), run)
        for case in cases
    ]
    if not by_policy:
        return labelled(study, {"behaviour": tuple(study.behaviours)}, by_variable([each.totals for each in found]))
    names = common_policies(study, (each.names for each in found))
    points = [each.totals | {f"policy_{name}": rows for name, rows in each.of_rows.items()} for each in found]
    return labelled(study, {"behaviour": tuple(study.behaviours), "policy": names}, by_variable(points))


def _of_portfolio(portfolio: Portfolio, run: RunTasks) -> _Prices:
    valuation = value_portfolio(portfolio, run=run)
    points = portfolio.points
    shape = valuation.liability.shape
    rates = [portfolio.standards[standard].product.fee.known_rate for standard in points.standard]
    account = np.tile(points.weight * points.account, (shape[0], 1))
    amounts = {"account": account, "value": account + points.weight * valuation.liability}
    amounts |= {name: points.weight * getattr(valuation, name) for name in _PARTS}
    totals = {name: each.sum(axis=1) for name, each in amounts.items()}
    totals["value_se"] = valuation.total_standard_error
    # The whole book's delta is for a move of every account in proportion.
    totals["delta"] = 1 + (account * valuation.slope).sum(axis=1) / np.maximum(totals["account"], _TINY)
    totals["delta_se"] = valuation.total_delta_error / np.maximum(totals["account"], _TINY)
    of_rows = {
        "fee": np.tile(rates, (shape[0], 1)),
        **amounts,
        "value_se": points.weight * valuation.standard_error,
        "delta": 1 + valuation.slope,
        "delta_se": valuation.delta_error / np.maximum(points.account, _TINY),
    }
    return _Prices(totals, of_rows, tuple(points.name))


def _of_annuities(book: AnnuityBook, by_policy: bool, has_a_horizon: bool, run: RunTasks) -> _Prices:
    def named(present: Means, delta: Means, account: Floats | float, policies: Floats | float) -> dict[str, Floats]:
        found = dict(zip(PRESENT_VALUES, present.mean.T, strict=True))
        found["claims"] = found["liability"] + found["fees"] + found["surrender_charges"]
        prices = {
            "account": np.broadcast_to(account, found["liability"].shape),
            "value": account + found["liability"],
            **{name: found[name] for name in _PARTS},
            "value_se": present.standard_error.T[0],
            "delta": 1 + delta.mean.T[0] / np.maximum(account, _TINY),
            "delta_se": delta.standard_error.T[0] / np.maximum(account, _TINY),
        }
        if has_a_horizon:
            prices["in_force_at_horizon"] = found["in_force"] / np.maximum(policies, _TINY)
        return prices

    rates = np.array([standard.fee for standard in book.terms.standards])
    columns = []
    presents: list[Means] = []
    deltas: list[Means] = []

    def keep(rows: InForce, found: Means) -> None:
        columns.append((rows.name, rates[rows.standard], rows.weight * rows.account, rows.policies))
        presents.append(found)

    present = values.present_values(book, run, keep if by_policy else None).of_total()
    delta = values.money_delta(book, run, (lambda _, found: deltas.append(found)) if by_policy else None)
    totals = named(present, delta, book.account, book.policies)
    if not by_policy:
        return _Prices(totals, {}, ())
    names, fee, account, policies = map(np.concatenate, zip(*columns, strict=True))
    present, delta = (Means(*map(np.concatenate, zip(*parts, strict=True))) for parts in (presents, deltas))
    of_rows = {"fee": np.tile(fee, (book.terms.behaviours, 1))} | named(present, delta, account, policies)
    return _Prices(totals, of_rows, tuple(names))
