"""Tables, JSON and the progress bar."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import groupby
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from vasim.study.keys import describe, label

_Columns: TypeAlias = Mapping[str, tuple[str, Callable[[float], str]]]
"""For each variable its title and how to show it."""

_SUMMARY_COLUMNS = {
    "mean": "mean",
    "mean_se": "s.e.",
    "std": "std",
    "var_95": "VaR 95",
    "var_99": "VaR 99",
    "cte_70": "CTE 70",
    "cte_95": "CTE 95",
    "cte_95_se": "s.e.",
    "cte_98": "CTE 98",
}


def _records(table: xr.Dataset) -> list[dict[str, Any]]:
    """One flat record for each cell, with the swept values as the study gave them."""
    sweep = json.loads(table.attrs["study"])["sweep"]
    first = next(iter(table.data_vars.values()))
    labels = {name: sweep.get(name) or table[name].values.tolist() for name in map(str, first.dims)}
    columns = {str(name): column.values for name, column in table.data_vars.items()}
    return [
        {name: _flat(labels[name][index]) for name, index in zip(labels, cell, strict=True)}
        | {name: column[cell].item() for name, column in columns.items()}
        for cell in np.ndindex(first.shape)
    ]


def _flat(value: Any) -> Any:
    return label(value) if isinstance(value, list | dict) else value


def print_json(table: xr.Dataset) -> None:
    print(json.dumps(_records(table), indent=2, allow_nan=False))


def print_prices(prices: xr.Dataset) -> None:
    money = _money(prices, 4)
    formats = {
        "fee": "{:.4%}".format,
        "fee_amount": money,
        "value": money,
        "delta": "{:z.4f}".format,
        "fair_fee": "{:.4%}".format,
        "fair_amount": money,
    }
    columns = {name: (name.replace("_", " "), show) for name, show in formats.items() if name in prices}
    _print_tables(prices, "Value of the whole contract at time 0", ["behaviour"], columns)


def print_summary(summary: xr.Dataset) -> None:
    simulation = json.loads(summary.attrs["study"])["simulation"]
    when = "accumulated to maturity" if simulation["value_at"] == "end" else "present value"
    heading = f"Insurer's net loss ({when}) on {simulation['paths']:,} paths; s.e. is the standard error"
    columns = {
        name: (title, _money(summary, 3 if name.endswith("_se") else 2)) for name, title in _SUMMARY_COLUMNS.items()
    }
    _print_tables(summary, heading, ["behaviour", "hedge"], columns)


def _money(table: xr.Dataset, decimals: int) -> Callable[[float], str]:
    """Show amounts as finely as `decimals` places show those of a premium of 100."""
    premium = json.loads(table.attrs["study"])["contract"]["premium"]
    return f"{{:z,.{max(decimals + 2 - round(math.log10(premium)), 0)}f}}".format


def print_periods(periods: Mapping[str, xr.Dataset], as_json: bool) -> None:
    titles = {"mean": "mean", "variance": "variance", "var_95": "VaR 95", "var_995": "VaR 99.5", "tvar_90": "TVaR 90"}
    records = []
    for name, period in periods.items():
        held = dict(zip(period["instrument"].values.tolist(), period["position"].values.tolist(), strict=True))
        for case in ("unhedged", "hedged"):
            record = {"hedge": name, "case": case, "cost": period["cost"].item() * (case == "hedged")}
            record |= {key: period[key].sel(case=case).item() for key in titles}
            records.append(record | (held if case == "hedged" else {}))
    if as_json:
        print(json.dumps(records, indent=2, allow_nan=False))
        return
    money, console = _money(period, 3), _console()
    console.print(_heading(period, "Loss over one period (present value); positions are money or notional"), "")
    columns = {"cost": ("cost", money)} | {key: (title, money) for key, title in titles.items()}
    console.print(_table(records, ["hedge", "case"], columns), "")
    for name, period in periods.items():
        sizes = zip(period["instrument"].values, period["position"].values, strict=True)
        console.print(f"{name}: " + ", ".join(f"{what}: {_money(period, 1)(size)}" for what, size in sizes))


def _console() -> Console:
    """A wide one, because a number cut short to fit a terminal is worse than a line that wraps."""
    return Console(width=10_000, markup=False, emoji=False, highlight=False)


def _heading(data: xr.Dataset, heading: str) -> str:
    return "\n".join(filter(None, [json.loads(data.attrs["study"])["name"], heading]))


def _table(records: Iterable[Mapping[str, Any]], labels: list[str], columns: _Columns) -> Table:
    table = Table(*labels, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for title, _ in columns.values():
        table.add_column(title, justify="right")
    for record in records:
        table.add_row(
            *(str(record[name]) for name in labels), *(show(record[name]) for name, (_, show) in columns.items())
        )
    return table


def _print_tables(data: xr.Dataset, heading: str, labels: list[str], columns: _Columns) -> None:
    """One table for each point of the sweep."""
    sweep, console = json.loads(data.attrs["study"])["sweep"], _console()
    console.print(_heading(data, heading))
    for point, records in groupby(_records(data), lambda record: describe({key: record[key] for key in sweep})):
        console.print(f"\n{point}" if point else "", style="bold")
        console.print(_table(records, labels, columns))
    console.print()


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """A bar on standard error, which appears with the first report."""
    columns = (
        TextColumn("Simulating"),
        BarColumn(),
        MofNCompleteColumn(),
        TextColumn("blocks"),
        TimeElapsedColumn(),
    )
    bar = Progress(*columns, console=Console(stderr=True))
    task = bar.add_task("")

    def report(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        bar.start()

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()
