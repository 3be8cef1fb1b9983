"""The arguments and options that several commands share."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

import vasim
from vasim.core.errors import PricingError, StudyError


def _ending_in(*suffixes: str) -> Any:
    def check(path: Path | None) -> Path | None:
        if path and path.suffix.lower() not in suffixes:
            raise typer.BadParameter(f"must end in {' or '.join(suffixes)}")
        if path and not path.parent.is_dir():
            raise typer.BadParameter(f"there is no folder {path.parent}")
        return path

    return check


StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="A TOML study file.", show_default=False)]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Set a dotted key of the study to a TOML value; repeatable."),
]
Cube = Annotated[str, typer.Argument(metavar="CUBE.zarr", help="A cube from vasim run.", show_default=False)]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Start a local cluster of N workers.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use an existing cluster.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace a cube that is there.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON record for each cell, not a table.")]
Export = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="Also write the table to a .csv, .parquet or .xlsx file.",
        callback=_ending_in(".csv", ".parquet", ".xlsx"),
    ),
]
Plot = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="Also draw it in a .png, .svg or .pdf.", callback=_ending_in(".png", ".svg", ".pdf")
    ),
]


@contextmanager
def study_in(file: Path, settings: list[str] | None, *request: object) -> Iterator[Any]:
    """The study in `file`; what later turns out to be wrong with it names the file too.

    A command that gives a `request`, which is its name and all its options that change a result, can resume.
    """
    from vasim.study.keys import parse_setting

    study = vasim.load_study(file, dict(map(parse_setting, settings or [])))
    try:
        with resuming(study, *request) if request else nullcontext():
            yield study
    except (StudyError, PricingError) as error:
        raise type(error)("\n".join(f"{file}: {line}" for line in str(error).splitlines())) from None


@contextmanager
def resuming(*request: object) -> Iterator[None]:
    from vasim.api.journal import resumable
    from vasim.study.describing import jsonable

    try:
        with resumable(json.dumps(jsonable(request))):
            yield
    except KeyboardInterrupt:
        print("Stopped. Finished work is kept; the same command goes on from it.", file=sys.stderr)
        raise typer.Exit(130) from None
