"""The `vasim` command. Heavy libraries load inside the commands, so that `--help` is quick."""

import gc
import io
import logging
import sys
from typing import Annotated

import typer

import vasim
from vasim.cli import input_commands, run_commands, value_commands
from vasim.cli.options import Command
from vasim.core.errors import VasimError
from vasim.core.notices import each_once
from vasim.core.progress import DISPLAY, hearers_of_compiling

app = typer.Typer(
    help="Price and hedge variable annuities by simulation.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


_COMMANDS = (
    input_commands.example,
    input_commands.check,
    value_commands.price,
    value_commands.cashflows,
    value_commands.greeks,
    value_commands.movement,
    run_commands.run,
    run_commands.summary,
    run_commands.status,
    run_commands.report,
    run_commands.stress,
    run_commands.reserve,
    value_commands.trace,
    value_commands.design,
    value_commands.hedge,
    input_commands.scenarios,
    input_commands.calibrate,
    input_commands.synthetic_book,
)
for _command in _COMMANDS:
    app.command(cls=Command)(_command)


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


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A name that the terminal cannot show is no reason to fail.
    # Compiling makes so many objects that Python would search all its modules for garbage, time and again.
    hearers_of_compiling.append(gc.freeze)
    try:
        with each_once(), DISPLAY.showing():
            app(prog_name="vasim")
    except VasimError as error:
        for line in str(error).splitlines():
            print(f"error: {line}", file=sys.stderr)
        sys.exit(2)
