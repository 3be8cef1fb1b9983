"""Small datasets as rows of plain values."""

import json
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from vasim.study.describing import jsonable, label

SUMMARY_TITLES = {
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

PART_TITLES = {
    "claims": "claims",
    "fees": "fees",
    "surrender_charges": "surrender charges",
    "hedge_gains": "hedge losses",
    "trading_costs": "trading costs",
}
"""As contributions to the loss, in which a gain on the hedge counts negatively."""


def records(table: xr.Dataset) -> list[dict[str, Any]]:
    """One flat record of strict JSON for each cell, with the swept values as the study gave them."""
    sweep = json.loads(table.attrs.get("study", "{}")).get("sweep", {})
    first = next(iter(table.data_vars.values()))

    def labels_of(name: str) -> list[Any]:
        given = {
            key: value
            for value in sweep.get(name, [])
            if isinstance(value, int | float)
            for key in (value, label(value))
        }
        return [given.get(value, value) for value in jsonable(table[name].values.tolist())]

    labels = {name: labels_of(name) for name in map(str, first.dims)}
    columns = {str(name): column.transpose(*first.dims).values for name, column in table.data_vars.items()}
    return [
        {name: labels[name][index] for name, index in zip(labels, cell, strict=True)}
        | {name: jsonable(column[cell].item()) for name, column in columns.items()}
        for cell in np.ndindex(first.shape)
    ]


def premium_in(result: xr.Dataset) -> float:
    """What its amounts are judged against: a book's total, or else the contract's own."""
    return result.attrs.get("premium") or json.loads(result.attrs["study"])["contract"]["premium"]


def holds_nothing(result: xr.Dataset, hedge: str) -> bool:
    hedges = json.loads(result.attrs.get("study", "{}")).get("hedges", {})
    return hedges.get(hedge, {}).get("type") == "none"


def money_format(table: xr.Dataset, decimals: int) -> Callable[[float | str], str]:
    """Show amounts as finely as `decimals` places show those of a premium of 100. A record has infinity as text."""
    places = max(decimals + 2 - round(math.log10(premium_in(table))), 0)
    return lambda amount: f"{float(amount):z,.{places}f}"
