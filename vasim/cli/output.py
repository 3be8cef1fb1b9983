"""Tables, JSON and the progress bar."""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from vasim.study.keys import label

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
    formats = {"fee": "{:.4%}".format, "value": money, "delta": "{:z.4f}".format, "fair_fee": "{:.4%}".format}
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


def _print_tables(
    data: xr.Dataset,
    heading: str,
    labels: list[str],
    columns: Mapping[str, tuple[str, Callable[[float], str]]],
) -> None:
    """One table for each point of the sweep."""
    study = json.loads(data.attrs["study"])
    # A wide console, because a number cut short to fit a terminal is worse than a line that wraps.
    console = Console(width=10_000, markup=False, emoji=False, highlight=False)
    console.print("\n".join(filter(None, [study["name"], heading])))
    for point, records in groupby(
        _records(data), lambda record: ", ".join(f"{key} = {label(record[key])}" for key in study["sweep"])
    ):
        table = Table(*labels, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for title, _ in columns.values():
            table.add_column(title, justify="right")
        for record in records:
            table.add_row(*(record[name] for name in labels), *(show(record[n]) for n, (_, show) in columns.items()))
        console.print(f"\n{point}" if point else "", style="bold")
        console.print(table)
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
