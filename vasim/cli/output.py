"""What the commands print: tables and JSON."""

import dataclasses
import json
from collections.abc import Mapping
from itertools import groupby
from typing import TYPE_CHECKING, Any

import xarray as xr
from rich.filesize import decimal

from vasim.cli import rows, tables
from vasim.results.records import SUMMARY_TITLES, money_format, records
from vasim.study.describing import describe

if TYPE_CHECKING:
    from vasim import Check, Estimate, Status

_MOST_STANDARD_ERRORS = 4


def print_prices(prices: xr.Dataset) -> None:
    policies = prices.sizes.get("policy", 0)
    prices = rows.with_totals(prices)
    is_cut = (
        policies > tables.MOST_POLICIES_SHOWN and json.loads(prices.attrs["study"])["contract"]["type"] == "annuity"
    )
    if is_cut:
        prices = prices.isel(policy=[*range(tables.MOST_POLICIES_SHOWN), -1])
    if "strategy" in prices.dims:
        shown = dict.fromkeys(("pool", "fixed", "risky", "cash"), "{:.0%}".format)
        titled = {str(name): (str(name).replace("_", " "), shown.get(str(name), "{:,.4f}".format)) for name in prices}
        tables.print_tables(prices, "Shares of wealth at retirement, and the first year", ["strategy"], titled)
        return
    money = "{:z,.2f}".format if "account" in prices else money_format(prices, 4)
    rate = "{:.4%}".format
    formats = {
        "fee": rate,
        "fee_amount": money,
        "account": money,
        "value": money,
        "value_se": money,
        "delta": "{:z.4f}".format,
        "delta_se": "{:z.4f}".format,
        "liability": money,
        "claims": money,
        "fees": money,
        "surrender_charges": money,
        "base_fees": money,
        "in_force_at_horizon": "{:.4f}".format,
        "fair_fee": rate,
        "fair_amount": money,
        "fair_fee_se": money if "fair_amount" in prices else rate,
    }
    columns = {}
    for name, show in formats.items():
        if name not in prices or (name == "base_fees" and not prices[name].any()):
            continue
        if not name.endswith("_se"):
            columns[name] = (name.replace("_", " "), show)
        elif prices[name].any():  # Nothing but Monte Carlo has a standard error.
            columns[name] = ("s.e.", show)
    labels = [name for name in ("behaviour", "policy") if name in prices.dims]
    heading = "Value of the whole contract today, and present values of its parts"
    if "rider" in prices.attrs:
        heading += f"; the fee is that of the rider {prices.attrs['rider']}"
    if "fair_fee" in prices:
        heading += "; all but the fair fee are at the fee as stated"
    tables.print_tables(prices, heading, labels, {**columns, **_bound_column(prices)})
    if is_cut:
        shown_of = f"{tables.MOST_POLICIES_SHOWN} of {policies:,}"
        print(f"These are the first {shown_of} rows, and the total of all; --export or --json gives each.")


def print_prices_by_rider(prices: xr.Dataset) -> None:
    whole = prices.drop_dims("rider")
    print_prices(whole)
    money = "{:z,.2f}".format if "account" in whole else money_format(whole, 4)
    riders = rows.of_riders(prices)
    columns = {name: ("s.e." if name.endswith("_se") else name.replace("_", " "), money) for name in map(str, riders)}
    heading = "Present values by rider, by simulation; a death benefit has the claims that it adds to those above it"
    tables.print_tables(riders, heading, ["behaviour", "rider"], columns, named=False)


def _bound_column(table: xr.Dataset) -> tables.Columns:
    if "is_lower_bound" not in table or not table["is_lower_bound"].any():
        return {}
    return {"is_lower_bound": ("", lambda is_bound: "a lower bound" if is_bound else "")}


def print_trace(steps: xr.Dataset) -> None:
    money = money_format(steps, 5)
    shares = ("return", "in_force", "deaths", "annuitisations", "lapses", "discount")
    columns = {name: (name, "{:z.6f}".format if name.startswith(shares) else money) for name in map(str, steps)}
    columns |= {name: (name, "{:.3f}".format) for name in ("time", "age") if name in steps}
    heading = f"One policy under {steps.attrs['behaviour']}, on path {steps.attrs['path']}"
    total = f"sum of the present values: {money(steps['present_value'].sum().item())}"
    tables.console().print(tables.heading(steps, heading), tables.table(records(steps), ["step"], columns), total)


def print_cash_flows(flows: xr.Dataset) -> None:
    """A table for each behaviour, with the sum of its present values beneath."""
    money = money_format(flows, 3)
    columns = {str(name): (str(name).replace("_", " "), money) for name in flows.data_vars}
    columns["in_force"] = ("in force", "{:z,.4f}".format)
    for name in ("base_fees", "withdrawals"):
        if not flows[name].any():
            del columns[name]
    out = tables.console()
    heading = f"Expected cash flows, {flows.attrs['measure']}; only the present value is discounted"
    out.print(tables.heading(flows, heading))
    all_years = records(flows.reset_coords("liability_se").broadcast_like(flows["claims"]))
    keys = [str(name) for name in flows["claims"].dims if name != "year"]
    for cell, group in groupby(all_years, lambda record: describe({key: record[key] for key in keys})):
        years = list(group)
        total = sum(year["present_value"] for year in years)
        out.print(f"\n{cell}", style="bold")
        out.print(tables.table(years, ["year"], columns))
        out.print(f"sum of the present values: {money(total)} (s.e. {money(years[0]['liability_se'])})")


def print_percentiles(ratios: xr.DataArray) -> None:
    columns = {str(years): (_counted(years, "year"), "{:.3f}".format) for years in ratios["years"].values.tolist()}
    by_index = {each["index"].item(): each for each in ratios} if "index" in ratios.dims else {"the index": ratios}
    for name, own in by_index.items():
        lines = [
            {"percentile": f"{row['percentile'].item():g}"} | dict(zip(columns, row.values, strict=True)) for row in own
        ]
        tables.console().print(f"Wealth ratio of {name}", tables.table(lines, ["percentile"], columns))


def print_martingale_test(test: xr.Dataset) -> None:
    columns = {"mean": ("mean", "{:.4f}".format), "se": ("s.e.", "{:.4f}".format), "z": ("z", "{:z.1f}".format)}
    heading = f"Martingale test on {test.attrs['paths']:,} {test.attrs['measure']} paths: discounted price over today's"
    worst = float(abs(test["z"]).max())
    if worst <= _MOST_STANDARD_ERRORS:
        verdict = f"Every mean is within {_MOST_STANDARD_ERRORS} standard errors of 1."
    elif test.attrs["measure"] == "real-world":
        verdict = f"A mean is {worst:.1f} standard errors from 1, as is usual in the real world."
    else:
        verdict = f"FAILED: a mean is {worst:.1f} standard errors from 1. Do not price on these paths."
    tables.console().print(heading, tables.table(records(test), ["asset", "years"], columns), verdict)


def _print_consumption(summary: xr.Dataset) -> None:
    percentiles = {f"percentile_{level}": f"{level}%" for level in (5, 25, 50, 75, 95)}
    titles = {"mean": "mean", **percentiles, "below_half": "has been below half"}
    columns = {name: (title, "{:.1%}".format) for name, title in titles.items()}
    heading = f"Consumption of a living retiree, against the first year's, on {summary['paths'].values.flat[0]:,} paths"
    every_fifth = summary.isel(age=slice(5, None, 5) if summary.sizes["age"] > 5 else slice(None))
    tables.print_tables(every_fifth, heading, ["strategy", "age"], columns)


def print_summary(summary: xr.Dataset) -> None:
    if "age" in summary.dims:
        _print_consumption(summary)
        return
    simulation = json.loads(summary.attrs["study"])["simulation"]
    when = "accumulated to maturity" if simulation["value_at"] == "end" else "present value"
    heading = f"Insurer's net loss ({when}) on {simulation['paths']:,} paths; s.e. is the standard error"
    columns = {
        name: (title, money_format(summary, 3 if name.endswith("_se") else 2)) for name, title in SUMMARY_TITLES.items()
    }
    if "effectiveness" in summary:
        columns["effectiveness"] = ("variance cut", "{:z.1%}".format)
    if "base_fees" in summary and summary["base_fees"].any():
        columns["base_fees"] = ("base fees", money_format(summary, 2))
    if "in_force_at_horizon" in summary:
        columns["in_force_at_horizon"] = ("in force at horizon", "{:.4f}".format)
    tables.print_tables(
        summary, heading, [name for name in ("behaviour", "hedge", "group") if name in summary.dims], columns
    )


def print_periods(periods: Mapping[str, xr.Dataset]) -> None:
    first = next(iter(periods.values()))
    money = money_format(first, 3)
    out = tables.console()
    title = "Loss over one period (present value, in the hedger's real world); positions are money or notional"
    out.print(tables.heading(first, title), "")
    columns = {"start": ("from year", "{:g}".format), "end": ("to year", "{:g}".format), "cost": ("cost", money)}
    columns |= {key: (title, money) for key, title in rows.OF_A_PERIOD.items()}
    out.print(tables.table(rows.periods(periods), ["hedge", "case"], columns), "")
    for name, period in periods.items():
        sizes = zip(period["instrument"].values, period["position"].values, strict=True)
        out.print(f"{name}: " + ", ".join(f"{what}: {money_format(period, 1)(size)}" for what, size in sizes))


def print_stress(result: xr.Dataset) -> None:
    """A table for each hedge, with the shocks ranked."""
    money = money_format(result, 2)
    fine = money_format(result, 3)
    out = tables.console()
    cte = f"CTE {100 * result.attrs['level']:g}"
    title = (
        f"Changes against {result.attrs['base']} on the same paths, ranked by {cte}; positive is worse for the insurer"
    )
    out.print(tables.heading(result, title))
    columns = {"value_change": ("value", money)}
    if result["value_change_se"].any():  # Nothing but Monte Carlo has a standard error.
        columns["value_change_se"] = ("s.e.", fine)
    columns |= {"mean_change": ("mean loss", money), "mean_change_se": ("s.e.", fine)}
    columns |= {"cte_change": (cte, money), "cte_change_se": ("s.e.", fine)}
    if "reserve_change" in result:
        columns |= {"reserve_change": ("reserve", money), "reserve_change_se": ("s.e.", fine)}
    for cell, table in tables.by_hedge(result, rows.ranked_shocks(result)):
        first = table[0]
        out.print(f"\n{cell}", style="bold")
        value, mean, tail = (money(first[f"base_{name}"]) for name in ("value", "mean", "cte"))
        out.print(f"base: value {value}, mean loss {mean}, {cte} {tail}")
        out.print(tables.table(table, ["rank", "shock", "what changes"], {**columns, **_bound_column(result)}))


def print_reverse_stress(result: xr.Dataset) -> None:
    (record,) = rows.reverse_stress(result)
    under = "" if record["measure"] == "value" else f" under the hedge {record['hedge']}"
    print(
        f"{record['measure']}{under} crosses {record['limit']:g} when the lapse rates of {record['base']} are "
        f"multiplied by {record['multiplier']:.3f} (standard error {record['multiplier_se']:.3f})"
    )


def print_design(design: xr.Dataset) -> None:
    over_time = [name for name in design.data_vars if "time" in design[name].dims]
    money = money_format(design, 3)
    values = {"fee": ("fee", "{:.4%}".format)} | {
        name: (name.replace("_", " "), money)
        for name in ("value_held", "value_optimal", "withdrawal_option", "surrender_option")
    }
    tables.print_tables(design[list(values)], "Value of the surrender option", [], values)
    if over_time:

        def account(amount: Any) -> str:
            return "-" if amount == "inf" else money_format(design, 1)(amount)

        shown = {
            "surrender_from": account,
            "surrender_to": account,
            "charge": "{:.2%}".format,
            "minimal_charge": "{:.2%}".format,
        }
        columns = {name: (name.replace("_", " "), show) for name, show in shown.items() if name in design}
        labels = [name for name in ("time", "regime") if name in design.dims]
        heading = "Accounts at which an optimal holder surrenders (- is no bound), and charges"
        tables.print_tables(xr.broadcast(design[list(columns)])[0], heading, labels, columns, named=False)


def print_status(status: "Status", as_json: bool) -> None:
    if as_json:
        print(json.dumps([dataclasses.asdict(status) | {"complete": status.complete}], indent=2))
        return
    print("\n".join(filter(None, [status.name, f"{status.paths:,} paths in {status.blocks:,} blocks"])))
    print(f"{status.done:,} done, {status.missing:,} missing, {status.damaged:,} damaged")
    if status.fault:
        print(f"Its coordinates or metadata cannot be read: {status.fault}.")
    if status.writer:
        print(f"It is being written by {status.writer}.")
    else:
        print("The cube is complete." if status.complete else "Run the same study again to complete it.")


def print_estimate(estimate: "Estimate", workers: int) -> None:
    from vasim.api.rough_time import in_words

    seconds = estimate.pricing_seconds + estimate.simulation_seconds
    print(f"blocks:  {estimate.blocks:,}")
    print(f"size:    {decimal(estimate.cube_bytes)} before compression, which about halves it")
    print(f"memory:  about {decimal(estimate.worker_bytes)} for each worker")
    cores = _counted(workers, "core")
    pricing = estimate.pricing_seconds / seconds
    print(f"time:    about {in_words(seconds / workers)} on {cores} like this one, {pricing:.0%} of it pricing")


def print_check(check: "Check", as_json: bool) -> None:
    print(json.dumps([finding._asdict() for finding in check.findings], indent=2) if as_json else check)


def _counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number} {noun}s"
