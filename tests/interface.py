"""Lists the public interface, a fact on each line: `python -m tests.interface > tests/data/interface.txt`."""

import dataclasses
import inspect
import tempfile
from functools import cache
from pathlib import Path
from typing import get_args

import typer
import xarray as xr
from pydantic import BaseModel

import vasim
from tests.helpers import HEDGES, WILD, glwb, gmmb, gmwb, only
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


def results(folder):
    """One of each kind of result, since programs read them by the names of their variables and dimensions."""
    small = {"simulation__paths": 100, "contract__term": 2, "hedges": HEDGES}
    study = gmmb(behaviours__lapsing=vasim.Lapse(rate=0.05), record={}, **small)
    (file := Path(folder, "book.csv")).write_text("policy,count\na,1\n")
    book = gmmb(book={"file": file, "group_by": "policy"}, **small)
    pool = vasim.load_study(
        vasim.example("pooled_annuity"), {"simulation.paths": 100, "strategies": {"all": {"type": "fixed", "pool": 1}}}
    )
    for name, each in {"guarantee": study, "book": book, "pool": pool}.items():
        yield f"price of a {name}", vasim.price(each)
        yield f"run of a {name}", (cube := vasim.run(each))
        yield f"summary of a {name}", vasim.summary(cube)
    cube = vasim.run(study)
    yield from ((name, getattr(cube.vasim, name)()) for name in ("moments", "var", "cte", "effectiveness"))
    yield "compare", cube.vasim.compare({"hedge": "delta"}, {"hedge": "unhedged"})
    yield "attribution", cube.vasim.attribution().to_dataset("part")
    yield "replay", cube.vasim.replay(behaviour="hold", hedge="delta")
    yield "price of a fair fee", vasim.price(gmmb(contract__fee={"amount": "fair"}), fair_fee=True)
    yield "stress", vasim.stress(study)
    yield "reverse_stress", vasim.reverse_stress(study, "value", vasim.price(study).value.mean().item())
    yield "design", vasim.design(gmmb(behaviours=only("optimal"), contract__term=2))
    yield "surface", vasim.surface(gmwb(market=WILD, **small), "hold")
    yield "policy", vasim.policy(glwb(policyholder__age=100), "hold")
    yield "hedge_period", vasim.hedge_period(study, "delta")
    yield "scenarios", vasim.scenarios(study)
    yield "surrender_boundary", vasim.surrender_boundary(gmmb(), steps=20)


def of_results():
    with tempfile.TemporaryDirectory() as folder:
        for name, result in results(folder):
            parts = result.data_vars.values() if isinstance(result, xr.Dataset) else [result]
            yield from (f"{name} gives {part.name}({', '.join(part.dims)})" for part in parts)
    yield from (f"european gives {name}" for name in vasim.european(vasim.GBM(rate=0, volatility=0.2), 100, 1)._fields)


@cache
def interface():
    return [*of_names(), *of_results()]


def of_names():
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
