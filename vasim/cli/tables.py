"""Tables for a terminal."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import groupby
from typing import Any, TypeAlias

import xarray as xr
from rich import box
from rich.console import Console
from rich.table import Table

from vasim.results.records import records
from vasim.study.describing import describe

MOST_POLICIES_SHOWN = 50
Columns: TypeAlias = Mapping[str, tuple[str, Callable[[float], str]]]
"""For each variable its title and how to show it."""


def console() -> Console:
    """A wide one, because a number cut short to fit a terminal is worse than a line that wraps."""
    return Console(width=10_000, markup=False, emoji=False, highlight=False)


def heading(data: xr.Dataset, title: str) -> str:
    return "\n".join(filter(None, [json.loads(data.attrs["study"])["name"], title]))


def table(rows: Iterable[Mapping[str, Any]], labels: list[str], columns: Columns) -> Table:
    drawn = Table(*labels, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for title, _ in columns.values():
        drawn.add_column(title, justify="right")
    for record in rows:
        drawn.add_row(
            *(str(record[name]) for name in labels), *(show(record[name]) for name, (_, show) in columns.items())
        )
    return drawn


def print_tables(data: xr.Dataset, title: str, labels: list[str], columns: Columns, named: bool = True) -> None:
    """One table for each point of the sweep."""
    sweep = json.loads(data.attrs["study"])["sweep"]
    out = console()
    out.print(heading(data, title) if named else title)
    for point, rows in groupby(records(data), lambda record: describe({key: record[key] for key in sweep})):
        out.print(f"\n{point}" if point else "", style="bold")
        out.print(table(rows, labels, columns))
    out.print()


def by_hedge(result: xr.Dataset, rows: Iterable[Mapping[str, Any]]) -> Iterator[tuple[str, list[Mapping[str, Any]]]]:
    """The `rows` of a stress test that belong to each hedge and point of the sweep, with their title.

    Each gains "what changes", which is its shock in words.
    """
    in_words = json.loads(result.attrs["shocks"])
    keys = [str(name) for name in result["rank"].transpose(..., "hedge", "shock").dims[:-1]]
    for cell, own in groupby(rows, lambda record: describe({key: record[key] for key in keys})):
        yield cell, [{**row, "what changes": in_words[row["shock"]]} for row in own]
