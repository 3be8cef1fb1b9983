"""What the commands print of a reserve."""

import textwrap
from itertools import groupby

import xarray as xr

from vasim.cli import rows
from vasim.cli.tables import MOST_POLICIES_SHOWN, by_hedge, console, heading, print_tables, table
from vasim.results.records import money_format, records
from vasim.results.reserves import LEFT_OUT, RESERVE_TITLES
from vasim.study.describing import describe

_WIDTH = 110


def print_reserves(result: xr.Dataset) -> None:
    money = money_format(result, 2)
    title = f"Stochastic reserve on {result['paths'].values.flat[0]:,} scenarios, the accounts included"
    if (factors := set(result["error_factor"].values.flat)) and len(factors) == 1:
        title += f"; the error factor E is {factors.pop():g}"
    columns = {name: (shown, money) for name, shown in RESERVE_TITLES.items()}
    print_tables(result[list(columns)], title, ["behaviour", "hedge"], columns)
    if "policy" in result.dims:
        shown = rows.reserves_by_policy(result).isel(policy=slice(MOST_POLICIES_SHOWN))
        by_policy = {name: (name.replace("_", " "), "{:z,.2f}".format) for name in rows.OF_A_POLICYS_RESERVE.values()}
        print_tables(shown, "Its allocation to policies", ["behaviour", "hedge", "policy"], by_policy, named=False)
        if result.sizes["policy"] > MOST_POLICIES_SHOWN:
            count = f"{MOST_POLICIES_SHOWN} of {result.sizes['policy']:,}"
            print(f"These are the first {count}; --export or --json gives them all.")
    print(textwrap.fill(LEFT_OUT, _WIDTH))


def print_changes(result: xr.Dataset) -> None:
    """A table for each hedge, with the shocks ranked."""
    money = money_format(result, 2)
    titles = {
        "reserve_change": "reserve",
        "reserve_change_se": "s.e.",
        "cte_98_change": "CTE 98",
        "cte_98_change_se": "s.e.",
    }
    out = console()
    out.print(
        heading(result, f"Change in the stochastic reserve against {result.attrs['base']}, on the same scenarios")
    )
    for cell, shocks in by_hedge(result, rows.ranked_shocks(result)):
        out.print(f"\n{cell}", style="bold")
        out.print(f"base: reserve {money(shocks[0]['base_reserve'])}, CTE 98 {money(shocks[0]['base_cte_98'])}")
        out.print(
            table(shocks, ["rank", "shock", "what changes"], {name: (title, money) for name, title in titles.items()})
        )


def print_worst(result: xr.Dataset) -> None:
    """A table by year for each scenario."""
    money = money_format(result, 2)
    keys = [*map(str, result["deficiency"].dims[:-2]), "path"]
    columns = {
        str(name): (str(name).replace("_", " "), money) for name in result if name not in ("path", "scenario_reserve")
    }
    columns |= {name: (name.replace("_", " "), "{:,.4f}".format) for name in ("index", "discount", "in_force")}
    out = console()
    out.print(heading(result, "The worst scenarios. Amounts are at each year's end, with the interest of the year"))
    for cell, group in groupby(records(result), lambda record: describe({key: record[key] for key in keys})):
        years = list(group)
        worst = max(years, key=lambda record: record["present_value"])
        out.print(f"\n{cell}", style="bold")
        out.print(f"scenario reserve {money(worst['scenario_reserve'])}; the worst year is {worst['year']}")
        out.print(table(years, ["year"], columns))
