"""What the commands print of Greeks, market shocks and movements."""

from itertools import groupby

import xarray as xr

from vasim.cli import rows
from vasim.cli.tables import MOST_POLICIES_SHOWN, console, heading, print_tables, table
from vasim.results.records import money_format
from vasim.study.describing import describe

_MONEY_OF_A_POLICY = "{:z,.2f}".format


def print_greeks(greeks: xr.Dataset) -> None:
    money = money_format(greeks, 5)
    columns = {"estimate": ("estimate", money)} | ({"se": ("s.e.", money)} if greeks["se"].any() else {})
    title = "The liability and its derivatives, in money: vega for a point of volatility, and rho for a basis point"
    print_tables(greeks[["estimate", "se"]], title, ["behaviour", "greek"], columns)
    if "policy" not in greeks.dims:
        return
    shown = (
        greeks["policy_estimate"]
        .isel(policy=slice(MOST_POLICIES_SHOWN))
        .drop_vars(["measure", "factor"])
        .to_dataset("greek")
    )
    by_greek = {str(name): (str(name), _MONEY_OF_A_POLICY) for name in shown.data_vars}
    print_tables(shown.assign_attrs(greeks.attrs), "By policy", ["behaviour", "policy"], by_greek, named=False)
    if greeks.sizes["policy"] > MOST_POLICIES_SHOWN:
        print(
            f"These are the first {MOST_POLICIES_SHOWN} of {greeks.sizes['policy']:,}; --out or --json gives them all."
        )


def print_market_stress(result: xr.Dataset) -> None:
    """A grid for each shock to behaviour, with the equities across and the other shocks down."""
    money = money_format(result, 2)
    indices = ", ".join(result.attrs["indices"])
    title = f"Change in the liability under {result.attrs['base']}; positive is worse for the insurer"
    title += f"\nAcross: the move of {indices}"
    out = console()
    out.print(heading(result, title))
    columns = {str(move): (f"{100 * move:+g}%" if move else "0", money) for move in result["equity"].values.tolist()}
    keys = [str(name) for name in result["change"].dims[:-2] if name != "shock" or result.sizes["shock"] > 1]
    for point, group in groupby(
        rows.market_stress(result), lambda record: describe({key: record[key] for key in keys})
    ):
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


def print_movement(result: xr.Dataset) -> None:
    money = money_format(result, 3)
    title = f"The liability from {result.attrs['opening_date']} to {result.attrs['closing_date']}"
    print_tables(result, title, ["behaviour", "step"], {"amount": ("amount", money), "se": ("s.e.", money)})
