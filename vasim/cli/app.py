"""The `vasim` command. Heavy libraries load inside the commands, so that `--help` is quick."""

import io
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

import vasim
from vasim.core.errors import PricingError, StudyError, VasimError

app = typer.Typer(
    help="Price and hedge variable annuities by simulation.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="A TOML study file.", show_default=False)]
_Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Set a dotted key of the study to a TOML value; repeatable."),
]
_Json = Annotated[bool, typer.Option("--json", help="Print one JSON record for each cell, not a table.")]


def _version(wanted: bool) -> None:
    if wanted:
        print(f"vasim {vasim.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    logging.getLogger("vasim").handlers = [handler := logging.StreamHandler(sys.stderr)]
    handler.setFormatter(logging.Formatter("warning: %(message)s"))


@contextmanager
def _study(file: Path, settings: list[str] | None) -> Iterator["vasim.Study"]:
    """The study in `file`; what later turns out to be wrong with it names the file too."""
    from vasim.study.keys import parse_setting

    study = vasim.load_study(file, dict(map(parse_setting, settings or [])))
    try:
        yield study
    except (StudyError, PricingError) as error:
        raise type(error)(f"{file}: {error}") from None


@app.command()
def price(
    file: _StudyFile,
    fair_fee: Annotated[bool, typer.Option("--fair-fee", help="Solve for each behaviour's fair fee.")] = False,
    as_json: _Json = False,
    settings: _Settings = None,
) -> None:
    """Price the contract under each behaviour."""
    from vasim.cli import output

    with _study(file, settings) as study:
        prices = vasim.price(study, fair_fee=fair_fee)
    (output.print_json if as_json else output.print_prices)(prices)


@app.command()
def run(
    file: _StudyFile,
    out: Annotated[str, typer.Option(metavar="CUBE.zarr", help="Where to write the cube.")],
    workers: Annotated[int | None, typer.Option(metavar="N", help="Start a local cluster of N workers.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use an existing cluster.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a cube that is there.")] = False,
    settings: _Settings = None,
) -> None:
    """Simulate every behaviour and hedge into a cube, and summarise it."""
    from vasim.cli import output

    with _study(file, settings) as study, output.progress_bar() as progress:
        results = vasim.run(study, out, client=scheduler, workers=workers, overwrite=overwrite, progress=progress)
    output.print_summary(vasim.summary(results))
    print(f"The cube is at {Path(out).expanduser().resolve()}")


@app.command()
def summary(
    cube: Annotated[str, typer.Argument(metavar="CUBE.zarr", help="A cube from vasim run.", show_default=False)],
    as_json: _Json = False,
) -> None:
    """Print the statistics of each cell's loss."""
    from vasim.cli import output

    (output.print_json if as_json else output.print_summary)(vasim.summary(cube))


@app.command()
def hedge(
    file: _StudyFile,
    time: Annotated[float, typer.Option(help="The date of the roll, in years.")] = 0.0,
    account: Annotated[float | None, typer.Option(help="The account; by default the premium.")] = None,
    benefit_base: Annotated[float | None, typer.Option(help="By default the premium.")] = None,
    death_benefit: Annotated[float | None, typer.Option(help="By default the premium.")] = None,
    regime: Annotated[int, typer.Option(help="Counted from 1.")] = 1,
    as_json: _Json = False,
    settings: _Settings = None,
) -> None:
    """Show each hedge's positions and loss over one period, without simulation."""
    from vasim.api.period import hedge_every_period
    from vasim.cli import output

    with _study(file, settings) as study:
        state = {"account": account, "benefit_base": benefit_base, "death_benefit": death_benefit}
        periods = hedge_every_period(study, time=time, regime=regime, **state)
    output.print_periods(periods, as_json)


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="A shipped study.")] = None,
) -> None:
    """List the shipped studies, or write one to standard output."""
    import tomllib

    if name is not None:
        print(vasim.example(name).read_text(encoding="utf-8"), end="")
        return
    for shipped in vasim.list_examples():
        print(f"{shipped:<18}{tomllib.loads(vasim.example(shipped).read_text(encoding='utf-8'))['name']}")


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A name that the terminal cannot show is no reason to fail.
    try:
        app(prog_name="vasim")
    except VasimError as error:
        for line in str(error).splitlines():
            print(f"error: {line}", file=sys.stderr)
        sys.exit(2)
