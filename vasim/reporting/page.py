"""One self-contained HTML page for a cube."""

import json
import os
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
import xarray as xr

from vasim.core.errors import CubeError, VasimError, writing
from vasim.core.notices import each_once
from vasim.core.progress import counting
from vasim.core.public import public
from vasim.mortality.improvement import Improvement
from vasim.mortality.model import Mortality
from vasim.reporting.chapters import basis_of_losses, chapters
from vasim.reporting.evidence import of_cube, warn_of_lower_bounds, with_rider_fees, with_valuation
from vasim.reporting.findings import findings
from vasim.results.folder import Folder
from vasim.results.opening import Location, open_checked
from vasim.results.reduction import shared_out
from vasim.simulation import clusters
from vasim.simulation.clusters import Cluster
from vasim.study.describing import assumptions, describe, tables_within
from vasim.study.model import Study
from vasim.study.stored import study_of

if TYPE_CHECKING:
    from distributed import Client

_MOST_IN_FULL = 8
"""Points of a sweep that have findings, plots and a valuation. The others have their tables."""
_MARK = "<!-- vasim report -->"


@public(CubeError, "Writing the report")
def report(
    cube: xr.Dataset | Location,
    out: str | os.PathLike[str],
    *,
    valuation: bool = True,
    client: "Client | str | None" = None,
    workers: int | None = None,
) -> Path:
    """Write what a cube shows to the HTML file `out`: findings, then tables and plots, then the settings.

    A cube holds no Greeks or cash flows, so with `valuation` its study is valued for them, which takes as long as
    `greeks` and `cashflows` do. Only an earlier report is replaced. With `client` or `workers`, as in `run`, the
    workers read the cube and value the study.
    """
    page = Path(out)
    with writing(page):
        if page.exists() and page.stat().st_size and _MARK.encode() not in page.read_bytes()[:100]:
            raise CubeError(f"{out}: exists and is not a vasim report, so it is not replaced; choose another path")
    with clusters.connect(client, workers) as cluster, shared_out(cluster):
        cube = cube if isinstance(cube, xr.Dataset) else open_checked(Folder.at(cube), cluster)
        content = _html(cube, valuation, cluster)
    with writing(page):
        page.write_text(content, encoding="utf-8")
    return page.resolve()


def _html(cube: xr.Dataset, valuation: bool, cluster: Cluster) -> str:
    if "loss" not in cube or not {"study", "versions"} <= set(cube.attrs):
        raise CubeError(
            "a report is for the cube of a hedging study, with its attributes; a pooled annuity has a summary"
        )
    stated = json.loads(cube.attrs["study"])
    study, notes = _restored(cube)
    cube = cube.expand_dims([name for name in ("behaviour", "hedge") if name not in cube.dims])
    swept = [name for name in stated["sweep"] if name in cube.dims]
    places = list(enumerate(np.ndindex(*(cube.sizes[name] for name in swept))))
    with each_once() as warnings:
        if study:
            warn_of_lower_bounds(study)
        points = [
            _point(
                cube.isel(dict(zip(swept, at, strict=True))), swept, study, valuation, number < _MOST_IN_FULL, cluster
            )
            for number, at in counting(places, "point")
        ]
    # Whoever reads the page has not seen the terminal.
    notes += [f"Warning: {warning}." for warning in warnings]
    if len(points) > _MOST_IN_FULL:
        notes.append(f"Only the first {_MOST_IN_FULL} points of the sweep have findings and plots.")
    source = files("vasim.reporting").joinpath("report.html").read_text(encoding="utf-8")
    html = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(source)
    return html.render(
        name=stated["name"] or "vasim report",
        paths=cube.sizes["path"],
        points=points,
        notes=list(dict.fromkeys([*notes, *(note for point in points for note in point["left_out"])])),
        settings=[*_names_of_tables(study), *assumptions(stated)],
        versions=json.loads(cube.attrs["versions"]),
    )


def _restored(cube: xr.Dataset) -> tuple[Study | None, list[str]]:
    """The study that made the cube, or a note on why it cannot be had."""
    try:
        return study_of({"inputs": "{}", **cube.attrs}), []
    except (VasimError, KeyError):
        return None, [
            "The liability, Greeks and cash flows are left out. The study held a function or a model of its own, or a "
            "large file that has moved or changed, so it cannot be rebuilt from the cube."
        ]


def _point(
    cube: xr.Dataset, swept: list[str], study: Study | None, valuation: bool, is_in_full: bool, cluster: Cluster
) -> dict[str, Any]:
    evidence = of_cube(cube)
    if study and is_in_full:
        evidence = with_rider_fees(evidence, study)
    if study and is_in_full and valuation:
        evidence = with_valuation(evidence, study, cluster)
    return {
        "title": describe({name: cube[name].item() for name in swept}),
        "base": evidence.base,
        "measure": evidence.measure,
        "basis": basis_of_losses(evidence),
        "findings": findings(evidence) if is_in_full else [],
        "chapters": [each if is_in_full else each._replace(plots=()) for each in chapters(evidence)],
        "left_out": evidence.left_out,
    }


def _names_of_tables(study: Study | None) -> Iterator[tuple[str, str]]:
    """A study gives mortality by a number or a file, which says little to a reader."""
    for key, table in tables_within(study):
        if isinstance(table, Mortality | Improvement) and table.is_a_table:
            yield f"{key} table", table.read().name
