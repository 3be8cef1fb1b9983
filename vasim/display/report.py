"""One self-contained HTML page for a cube."""

import base64
import io
import json
import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from vasim.core.errors import CubeError, writing
from vasim.core.public import public
from vasim.display import cause_plots, loss_plots
from vasim.results import analysis
from vasim.results.fits import fit_errors
from vasim.results.opening import Location, open_results
from vasim.results.records import PART_TITLES, SUMMARY_TITLES, money_format, records
from vasim.results.summary import summary
from vasim.study.keys import assumptions, describe

_MOST_PLOTTED = 8
"""Points of a sweep, and behaviours at each."""
_MARK = "<!-- vasim report -->"


@public(CubeError, "Writing the report")
def report(cube: xr.Dataset | Location, out: str | os.PathLike[str]) -> Path:
    """Write the assumptions, tables and plots of a cube to the HTML file `out`. Only an earlier report is replaced."""
    cube = cube if isinstance(cube, xr.Dataset) else open_results(cube)
    page = Path(out)
    with writing(page):
        if page.exists() and page.stat().st_size and _MARK.encode() not in page.read_bytes()[:100]:
            raise CubeError(f"{out}: exists and is not a vasim report, so it is not replaced; choose another path")
    if "loss" not in cube or not {"study", "versions"} <= set(cube.attrs):
        raise CubeError(
            "a report is for the cube of a hedging study, with its attributes; a pooled annuity has a summary"
        )
    study = json.loads(cube.attrs["study"])
    cube = cube.expand_dims([name for name in ("behaviour", "hedge") if name not in cube.dims])
    swept = [name for name in study["sweep"] if name in cube.dims]
    shape = [cube.sizes[name] for name in swept]
    sections = [
        _section(cube.isel(dict(zip(swept, at, strict=True))), swept, plotted=number < _MOST_PLOTTED)
        for number, at in enumerate(np.ndindex(*shape))
    ]
    source = files("vasim.display").joinpath("report.html").read_text(encoding="utf-8")
    html = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(source)
    content = html.render(
        study=study,
        paths=cube.sizes["path"],
        is_risk_neutral=_is_risk_neutral(study["market"]),
        assumptions=assumptions(study),
        sections=sections,
        versions=json.loads(cube.attrs["versions"]),
        most_plotted=_MOST_PLOTTED,
    )
    with writing(page):
        page.write_text(content, encoding="utf-8")
    return page.resolve()


def _is_risk_neutral(market: Mapping[str, Any]) -> bool:
    if market["model"] == "economy":
        return not any(
            np.any(index.get("risk_premium", 0)) or index.get("real_transition_rates")
            for index in market["indices"].values()
        )
    if market["model"] in ("academy", "history", "scenarios"):
        return bool(market.get("risk_neutral"))
    return "drift" not in market


def _section(cube: xr.Dataset, swept: list[str], plotted: bool) -> dict[str, Any]:
    coarse = money_format(cube, 2)
    fine = money_format(cube, 3)
    statistics = {name: (title, fine if name.endswith("_se") else coarse) for name, title in SUMMARY_TITLES.items()}
    effect = analysis.effectiveness(cube, 0.95, "path")
    parts = analysis.attribution(cube, None, "path").to_dataset("part")
    sources = {name: (title, coarse) for name, title in PART_TITLES.items()}
    sources |= {"std_reduction": ("hedge cuts std by", "{:z.0%}".format), "cte_reduction": ("and CTE 95 by", coarse)}
    both = parts.merge(effect, compat="override").compute(scheduler="synchronous")
    tables = [
        _table("Loss", summary(cube), statistics),
        _table("What adds to the mean loss, and what the hedge does", both, sources),
    ]
    if "loss_by_cause" in cube:
        spreads = analysis.moments(cube, "loss_by_cause", "path")["std"].compute(scheduler="synchronous")
        columns = {f"by {name}": (name, coarse) for name in spreads["cause"].values if name != "opening"}
        by_cause = xr.Dataset({key: spreads.sel(cause=name, drop=True) for key, (name, _) in columns.items()})
        tables.append(_table("Standard deviation of each cause of the loss", by_cause, columns))
    if "fitted" in cube:
        errors = fit_errors(cube).to_dataset("checked_figure")
        shares = {str(name): (str(name), "{:.1%}".format) for name in errors}
        tables.append(
            _table("Error of the regression, against nested simulation in some of the run's states", errors, shares)
        )
    if "group_loss" in cube:
        tables.append(_table("Loss of each group, hedged alone", summary(cube, by_group=True), statistics))
    return {
        "title": describe({name: cube[name].item() for name in swept}),
        "fee": None if "book" in json.loads(cube.attrs["study"]) else f"{float(cube['fee']):.4%}",
        "tables": tables,
        "plots": list(_plots(cube.drop_vars(swept))) if plotted else [],
    }


def _table(title: str, data: xr.Dataset, columns: Mapping[str, tuple[str, Callable[[float], str]]]) -> dict[str, Any]:
    labels = [name for name in ("behaviour", "hedge", "group") if name in data.dims]
    rows = [
        ([record[name] for name in labels], [show(record[name]) for name, (_, show) in columns.items()])
        for record in records(data.transpose(*labels))
    ]
    return {"title": title, "labels": labels, "columns": [heading for heading, _ in columns.values()], "rows": rows}


def _plots(cube: xr.Dataset) -> Iterator[tuple[str, str]]:
    """Each plot's description and its picture."""
    wanted: list[tuple[str, Callable[..., Any]]] = []
    if cube.sizes["behaviour"] * cube.sizes["hedge"] > 1:
        wanted += [
            (f"Heat map of {measure}", partial(loss_plots.heat_map, cube, measure)) for measure in ("mean", "cte_95")
        ]
    for row in range(min(cube.sizes["behaviour"], _MOST_PLOTTED)):
        one = cube.isel(behaviour=row)
        wanted += [
            ("Loss densities", partial(loss_plots.densities, one)),
            ("Loss tails", partial(loss_plots.tails, one)),
        ]
    first = cube.isel(behaviour=0)
    wanted.append(("Parts of the tail loss", partial(loss_plots.attribution, first)))
    if "loss_by_period" in cube:
        wanted.append(("Causes of the loss by period", partial(cause_plots.causes, first.isel(hedge=-1))))
    if "running_loss" in cube:
        wanted.append(("Running loss over time", partial(loss_plots.fan, first.isel(hedge=-1))))
    for description, draw in wanted:
        figure = Figure(figsize=(6.4, 4), layout="constrained")
        picture = io.BytesIO()
        draw(ax=figure.subplots())
        figure.savefig(picture, format="png", dpi=130)
        yield description, base64.b64encode(picture.getvalue()).decode()
