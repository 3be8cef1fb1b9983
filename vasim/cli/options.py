"""The arguments and options that several commands share."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

import vasim
from vasim.core import suffixes
from vasim.core.errors import PricingError, StudyError


class Command(TyperCommand):
    """It takes an unknown option for a key of the study, where there is one of that name, and says how to set it."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except Exception as error:  # Typer does not export the class of an unknown option's error.
            option = getattr(error, "option_name", None)
            takes_a_study = any("--set" in parameter.opts for parameter in self.params)
            if option and takes_a_study and (keys := _keys_like(option)):
                ways = " or ".join(f"--set {key}=..." for key in keys)
                raise typer.BadParameter(f"is a key of the study; write {ways}", ctx, param_hint=option) from None
            raise


def _keys_like(option: str) -> list[str]:
    from vasim.reserving.basis import Reserve
    from vasim.simulation.settings import Simulation
    from vasim.study.model import Pricing

    key = option.lstrip("-").replace("-", "_")
    tables = {"simulation": Simulation.model_fields, "pricing": Pricing.model_fields, "reserve": Reserve.model_fields}
    return [f"{table}.{key}" for table, keys in tables.items() if key in keys]


def _ending_in(endings: tuple[str, ...]) -> Any:
    def check(path: Path | None) -> Path | None:
        if path and path.suffix.lower() not in endings:
            raise typer.BadParameter(f"must end in {' or '.join(endings)}")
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
        callback=_ending_in(suffixes.OF_TABLES),
    ),
]
Plot = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="Also draw it in a .png, .svg or .pdf.", callback=_ending_in(suffixes.OF_PICTURES)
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
        print("Stopped. The same command goes on from the finished work that was stored.", file=sys.stderr)
        raise typer.Exit(130) from None
