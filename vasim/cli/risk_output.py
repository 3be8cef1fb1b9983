"""What the commands print of Greeks, market shocks and movements."""

import json
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import xarray as xr

from vasim.cli.tables import MOST_POLICIES_SHOWN, console, heading, print_tables, table
from vasim.results.records import money_format, records
from vasim.study.keys import describe

_MONEY_OF_A_POLICY = "{:z,.2f}".format


def _print_records(rows: Iterable[dict[str, Any]]) -> None:
    """One to a line as they come, since a book's can be millions."""
    separator = "[\n"
    for row in rows:
        print(separator + json.dumps(row, allow_nan=False), end="")
        separator = ",\n"
    print("\n]")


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


def print_greeks(greeks: xr.Dataset, as_json: bool) -> None:
    rows = (
        greeks[["policy_estimate", "policy_se"]].rename(policy_estimate="estimate", policy_se="se")
        if "policy" in greeks.dims
        else None
    )
    totals = greeks[["estimate", "se"]]
    if as_json:
        _print_records(_split(totals if rows is None else rows, "greek", "measure"))
        return
    money = money_format(greeks, 5)
    columns = {"estimate": ("estimate", money)} | ({"se": ("s.e.", money)} if greeks["se"].any() else {})
    title = "The liability and its derivatives, in money: vega for a point of volatility, and rho for a basis point"
    print_tables(totals, title, ["behaviour", "greek"], columns)
    if rows is None:
        return
    shown = (
        rows["estimate"].isel(policy=slice(MOST_POLICIES_SHOWN)).drop_vars(["measure", "factor"]).to_dataset("greek")
    )
    by_greek = {str(name): (str(name), _MONEY_OF_A_POLICY) for name in shown.data_vars}
    print_tables(shown.assign_attrs(greeks.attrs), "By policy", ["behaviour", "policy"], by_greek, named=False)
    if rows.sizes["policy"] > MOST_POLICIES_SHOWN:
        print(f"These are the first {MOST_POLICIES_SHOWN} of {rows.sizes['policy']:,}; --out or --json gives them all.")


def print_market_stress(result: xr.Dataset, as_json: bool) -> None:
    """A grid for each shock to behaviour, with the equities across and the other shocks down."""
    rows = records(result.broadcast_like(result["change"]).transpose(*result["change"].dims))
    if as_json:
        _print_records(rows)
        return
    money = money_format(result, 2)
    indices = ", ".join(result.attrs["indices"])
    title = f"Change in the liability under {result.attrs['base']}; positive is worse for the insurer"
    title += f"\nAcross: the move of {indices}"
    out = console()
    out.print(heading(result, title))
    columns = {str(move): (f"{100 * move:+g}%" if move else "0", money) for move in result["equity"].values.tolist()}
    keys = [str(name) for name in result["change"].dims[:-2] if name != "shock" or result.sizes["shock"] > 1]
    for point, group in groupby(rows, lambda record: describe({key: record[key] for key in keys})):
        cells = list(group)
        lines = [
            {"market": market} | {str(cell["equity"]): cell["change"] for cell in own}
            for market, own in groupby(cells, lambda record: record["market"])
        ]
        out.print(f"\n{point}" if point else "", style="bold")
        out.print(table(lines, ["market"], columns))
        largest = max(cell["change_se"] for cell in cells)
        errors = f"; no standard error is above {money(largest)}" if largest else ""
        out.print(f"liability without any shock: {money(cells[0]['base_liability'])}{errors}")


def print_movement(result: xr.Dataset, as_json: bool) -> None:
    if as_json:
        _print_records(_split(result, "step", "cause"))
        return
    money = money_format(result, 3)
    title = f"The liability from {result.attrs['opening_date']} to {result.attrs['closing_date']}"
    print_tables(result, title, ["behaviour", "step"], {"amount": ("amount", money), "se": ("s.e.", money)})
