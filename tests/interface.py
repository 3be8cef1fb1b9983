"""Lists the public interface, a fact on each line: `python -m tests.interface > tests/data/interface.txt`."""

import dataclasses
import inspect
from typing import get_args

import typer
from pydantic import BaseModel

import vasim
from vasim.api.accessor import Analysis
from vasim.cli.app import app

METHODS = {
    vasim.Study: ["override"],
    vasim.PoolStudy: ["override"],
    vasim.LevyMarket: ["exponent", "moment_range", "cumulants", "characteristic_function", "risk_neutral"],
    vasim.Calibration: ["toml"],
    Analysis: [name for name in vars(Analysis) if not name.startswith("_")],
}


def of_function(name, function):
    yield name
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        default = "" if each.default is each.empty else f" = {each.default!r}"
        yield f"{name}: {each.name}{default}" + ("" if each.kind is each.KEYWORD_ONLY else f", at {place}")


def of_class(name, kind):
    yield name
    if dataclasses.is_dataclass(kind):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind))
    for key, field in kind.model_fields.items() if issubclass(kind, BaseModel) else ():
        plain = isinstance(field.default, str | int | float)
        yield f"{name}.{key}" + (f" = {field.default!r}" if plain else "")
        yield from (f"{name}.{key} may be {word!r}" for word in get_args(field.annotation) if isinstance(word, str))


def interface():
    named = {name: getattr(vasim, name) for name in vasim.__all__ if name != "plot"}
    named |= {f"plot.{name}": getattr(vasim.plot, name) for name in vasim.plot.__all__}
    named |= {f"{kind.__name__}.{name}": getattr(kind, name) for kind, names in METHODS.items() for name in names}
    for name, thing in named.items():
        yield from (of_class if inspect.isclass(thing) else of_function)(name, thing)
    for name, command in typer.main.get_command(app).commands.items():
        yield f"vasim {name}"
        flags = (flag for each in command.params for flag in (*each.opts, *each.secondary_opts))
        yield from (f"vasim {name} {flag}" for flag in flags if flag.startswith("--"))


if __name__ == "__main__":
    print("\n".join(interface()))
