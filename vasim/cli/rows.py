"""Each command's result as flat records, which `--json` prints and `--export` writes."""

import json
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from vasim.results.records import records as records
from vasim.results.table_files import write_table
from vasim.study.describing import jsonable

Rows: TypeAlias = list[dict[str, Any]]

OF_A_PERIOD = {"mean": "mean", "variance": "variance", "var_95": "VaR 95", "var_995": "VaR 99.5", "tvar_90": "TVaR 90"}
OF_A_POLICYS_RESERVE = {
    "policy_cash_surrender_value": "cash_surrender_value",
    "policy_risk_measure": "risk_measure",
    "policy_reserve": "stochastic_reserve",
}


def present(
    result: Any, print_table: Callable[[Any], None], rows_of: Callable[[Any], Rows], as_json: bool, export: Path | None
) -> None:
    """It prints first, so that a file that cannot be written does not lose the result."""
    if as_json:
        _print_json(rows_of(result))
    else:
        print_table(result)
    write(result, rows_of, export)


def write(result: Any, rows_of: Callable[[Any], Rows], export: Path | None) -> Path | None:
    if export is None:
        return None
    described = result if hasattr(result, "attrs") else next(iter(result.values()))
    command = shlex.join(["vasim", *sys.argv[1:]])
    return write_table(rows_of(result), {"command": command, **described.attrs}, export)


def _print_json(rows: Iterable[Mapping[str, Any]]) -> None:
    """One to a line, since a book's can be millions."""
    print("[")
    for number, row in enumerate(rows):
        print(",\n" * (number > 0) + json.dumps(row, allow_nan=False), end="")
    print("\n]")


def with_totals(prices: xr.Dataset) -> xr.Dataset:
    """A book's rows with its totals as one more, whose fee is the average by account."""
    if "policy" not in prices.dims:
        return prices
    names = [str(name).removeprefix("policy_") for name in prices.data_vars if str(name).startswith("policy_")]
    rows = xr.Dataset({name: prices[f"policy_{name}"] for name in names})
    fee = (rows["fee"] * rows["account"]).sum("policy") / np.maximum(prices["account"], 1e-300)
    totals = prices.assign(fee=fee)[names].expand_dims(policy=["total"])
    return xr.concat([rows, totals], "policy").assign_attrs(prices.attrs)


def prices(found: xr.Dataset) -> Rows:
    return records(with_totals(found))


def prices_to_add_up(found: xr.Dataset) -> Rows:
    """Without a row of totals, which in a file would sooner or later be added to the others."""
    return records(with_totals(found).isel(policy=slice(-1), missing_dims="ignore"))


def of_riders(found: xr.Dataset) -> xr.Dataset:
    names = {name: str(name).removeprefix("rider_") for name in found.data_vars if "rider" in found[name].dims}
    return found[list(names)].rename(names)


def prices_by_rider(found: xr.Dataset) -> Rows:
    return records(of_riders(found))


def percentiles(ratios: xr.DataArray) -> Rows:
    return records(ratios.to_dataset().assign_attrs(ratios.attrs))


def periods(by_hedge: Mapping[str, xr.Dataset]) -> Rows:
    rows = []
    for name, period in by_hedge.items():
        held = dict(zip(period["instrument"].values.tolist(), period["position"].values.tolist(), strict=True))
        for case in ("unhedged", "hedged"):
            record = {"hedge": name, "case": case, "cost": period["cost"].item() if case == "hedged" else 0.0}
            record |= {key: period[key].sel(case=case).item() for key in OF_A_PERIOD}
            record |= {"start": period.attrs["start"], "end": period.attrs["end"]}
            rows.append(record | (held if case == "hedged" else {}))
    return rows


def ranked_shocks(result: xr.Dataset) -> Rows:
    """Hedge by hedge, with the worst shock first."""
    rows = records(result.broadcast_like(result["rank"]).transpose(..., "hedge", "shock"))
    by_hedge = groupby(enumerate(rows), lambda pair: pair[0] // result.sizes["shock"])
    return [row for _, own in by_hedge for _, row in sorted(own, key=lambda pair: pair[1]["rank"])]


def reverse_stress(result: xr.Dataset) -> Rows:
    asked = {name: result.attrs[name] for name in ("base", "hedge", "measure", "limit")}
    return [jsonable(asked | {name: result[name].item() for name in ("multiplier", "multiplier_se")})]


def design(found: xr.Dataset) -> Rows:
    is_over_time = any("time" in each.dims for each in found.data_vars.values())
    return records(xr.broadcast(found if is_over_time else found.drop_dims("time"))[0])


def greeks_by_policy(found: xr.Dataset) -> xr.Dataset:
    return found[["policy_estimate", "policy_se"]].rename(policy_estimate="estimate", policy_se="se")


def greeks(found: xr.Dataset) -> Rows:
    table = greeks_by_policy(found) if "policy" in found.dims else found[["estimate", "se"]]
    return list(_split(table, "greek", "measure"))


def market_stress(result: xr.Dataset) -> Rows:
    return records(result.broadcast_like(result["change"]).transpose(*result["change"].dims))


def movement(result: xr.Dataset) -> Rows:
    return list(_split(result, "step", "cause"))


def reserves_by_policy(result: xr.Dataset) -> xr.Dataset:
    return result[list(OF_A_POLICYS_RESERVE)].rename(OF_A_POLICYS_RESERVE)


def reserves(result: xr.Dataset) -> Rows:
    return records(reserves_by_policy(result) if "policy" in result.dims else result)


def _split(data: xr.Dataset, dimension: str, kind: str) -> Iterator[dict[str, Any]]:
    """Its records, with the label along a `dimension` given as its `kind` and its factor, which may be null."""
    parts = zip(data[kind].values.tolist(), data["factor"].values.tolist(), strict=True)
    by_label = {
        label: {kind: name, "factor": factor or None}
        for label, (name, factor) in zip(data[dimension].values.tolist(), parts, strict=True)
    }
    for record in records(data):
        yield {
            name: each
            for key, value in record.items()
            for name, each in (by_label[value] if key == dimension else {key: value}).items()
        }
