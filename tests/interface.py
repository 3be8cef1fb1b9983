"""Lists the public interface, a fact on each line: `python -m tests.interface > tests/data/interface.txt`."""

import dataclasses
import inspect
import json
import tempfile
from functools import cache
from pathlib import Path
from typing import get_args

import typer
import xarray as xr
from pydantic import BaseModel
from typer.testing import CliRunner

import vasim
from tests.helpers import HEDGES, WILD, glwb, gmmb, gmwb, only
from vasim.api.accessor import Analysis
from vasim.behaviour.elections import StartAges
from vasim.cli.app import app
from vasim.contracts.annuity import riders
from vasim.contracts.annuity.base import BenefitBase
from vasim.contracts.annuity.contract import FurtherPremium
from vasim.contracts.annuity.fees import AnnuityFee
from vasim.markets import indices
from vasim.markets.scenarios import RateScenarios
from vasim.markets.shocks import MarketShocks
from vasim.markets.volatility_target import VolatilityTarget
from vasim.reserving.basis import Expense
from vasim.study.book import Synthetic

METHODS = {
    **{kind: kind.public_methods for kind in (vasim.Study, vasim.PoolStudy, vasim.LevyMarket, vasim.Rider)},
    vasim.Calibration: ["toml"],
    vasim.MarketFit: ["toml"],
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


BOOK_OF_ANNUITIES = """
contract = { type = "annuity", premium = 100, term = 2, riders.gmmb.type = "maturity" }
market = { model = "gbm", rate = 0.03, volatility = 0.15 }
behaviours.hold = { type = "static" }
pricing.paths = 100
simulation = { paths = 100, steps_per_year = 12, horizon = 1 }
book.synthetic.policies = 2
"""


def two_dates(folder):
    """The files of two studies of a book of annuities."""
    files = [Path(folder, f"{name}.toml") for name in ("opening", "closing")]
    for file, date in zip(files, ("2025-01-01", "2025-02-01"), strict=True):
        file.write_text(f"{BOOK_OF_ANNUITIES}book.valuation_date = {date}")
    return files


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
    yield "cashflows", vasim.cashflows(study)
    yield "stress", vasim.stress(study)
    yield "reverse_stress", vasim.reverse_stress(study, "value", vasim.price(study).value.mean().item())
    yield "design", vasim.design(gmmb(behaviours=only("optimal"), contract__term=2))
    yield "surface", vasim.surface(gmwb(market=WILD, **small), "hold")
    yield "policy", vasim.policy(glwb(policyholder__age=100), "hold")
    yield "hedge_period", vasim.hedge_period(study, "delta")
    yield "scenarios", vasim.scenarios(study)
    yield (
        "scenarios of an economy",
        vasim.scenarios(vasim.load_study(vasim.example("economy"), {"simulation.paths": 9})),
    )
    yield "martingale_test", vasim.martingale_test(study)
    fitted = vasim.run(gmmb(**small, pricing={"engine": "monte_carlo", "fitting_paths": 1024}))
    yield "run with a regression", fitted
    yield "summary of several hedges", vasim.summary(fitted)
    yield "fit_errors", fitted.vasim.fit_errors()
    yield "greeks", vasim.greeks(book, by_policy=True)
    yield "market_stress", vasim.market_stress(study)
    yield "movement", vasim.movement(*two_dates(folder), {"index": 0.1})
    yield "surrender_boundary", vasim.surrender_boundary(gmmb(), steps=20)
    yield "reserve", vasim.reserve(book, by_policy=True)
    yield "reserve_stress", vasim.reserve_stress(study)
    yield "run with a reserve", (cube := vasim.run(gmmb(**small, reserve={})))
    yield "worst_scenarios", cube.vasim.worst_scenarios(hedge="delta")


def of_results():
    with tempfile.TemporaryDirectory() as folder:
        for name, result in results(folder):
            parts = result.data_vars.values() if isinstance(result, xr.Dataset) else [result]
            yield from (f"{name} gives {part.name}({', '.join(part.dims)})" for part in parts)
            yield from (f"{name} has the coordinate {coordinate}" for coordinate in result.coords)
            yield from (f"{name} has the attribute {attribute}" for attribute in result.attrs)
    yield from (f"european gives {name}" for name in vasim.european(vasim.GBM(rate=0, volatility=0.2), 100, 1)._fields)


ANNUITY_TABLES = (
    riders.DeathRider,
    riders.MaturityRider,
    riders.IncomeRider,
    riders.WithdrawalRider,
    riders.LifetimeWithdrawalRider,
    riders.AgeBands,
    BenefitBase,
    AnnuityFee,
    FurtherPremium,
    StartAges,
    VolatilityTarget,
)
OTHER_TABLES = {"book.synthetic": Synthetic, "stress.market": MarketShocks, "reserve.expense": Expense}
"""These and the above are study keys, though their classes are not public."""

STUDY = """
contract = { type = "gmmb", premium = 100, term = 2, fee = { rate = 0.03 } }
market = { model = "gbm", rate = 0.03, volatility = 0.15 }
behaviours.hold = { type = "lapse", rate = 0.05 }
hedges.delta = { type = "delta", assumes = "hold" }
simulation = { paths = 100, steps_per_year = 12 }
stress.shocks.down = { lapse = 0.5 }
"""


def commands(folder):
    """One of each command that prints JSON, with the name under which its fields are recorded."""
    study, book, pool = (Path(folder, f"{name}.toml") for name in ("study", "book", "pool"))
    study.write_text(STUDY)
    book.write_text(STUDY + 'book = { file = "book.csv", group_by = "policy" }')
    Path(folder, "book.csv").write_text("policy,count\na,1\n")
    pool.write_text(vasim.example("pooled_annuity").read_text("utf-8"))
    small = {pool: {"simulation.paths": 100, "strategies": {"all": {"type": "fixed", "pool": 1}}}}
    for file in (study, book, pool):
        vasim.run(vasim.load_study(file, small.get(file)), file.with_suffix(".zarr"))
        yield f"summary of a {file.stem}", ["summary", file.with_suffix(".zarr")]
    yield "summary --by-group", ["summary", book.with_suffix(".zarr"), "--by-group"]
    yield "status", ["status", study.with_suffix(".zarr")]
    yield "price", ["price", study, "--fair-fee", "--set", "contract.fee={amount='fair'}"]
    yield "price of a book", ["price", book]
    yield "price of a pool", ["price", pool, "--set", "strategies={all={type='fixed', pool=1}}"]
    limit = vasim.price(vasim.load_study(study)).value.item() + 0.01
    yield "stress --reverse", ["stress", study, "--reverse", f"value={limit}"]
    yield "scenarios --martingale", ["scenarios", study, "--martingale"]
    short = ["--set", "simulation={paths=100, steps_per_year=12, horizon=1}", "--set", "pricing.paths=100"]
    for name in ("price", "trace"):
        yield f"{name} of an annuity", [name, vasim.example("retail_glwb"), *short]
    opening, closing = two_dates(folder)
    yield "price of a book of annuities", ["price", opening]
    yield "greeks --by-policy", ["greeks", book, "--by-policy"]
    yield "stress --market", ["stress", study, "--market"]
    yield "movement", ["movement", opening, closing, "--return", "index=0.1"]
    yield "reserve --by-policy", ["reserve", book, "--by-policy"]
    yield "reserve --stress", ["reserve", study, "--stress"]
    yield "reserve --worst", ["reserve", study, "--worst", "1"]
    for name in ("stress", "design", "hedge", "scenarios", "check", "cashflows", "greeks", "reserve"):
        yield name, [name, study]


def of_json():
    with tempfile.TemporaryDirectory() as folder:
        for name, arguments in commands(folder):
            printed = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False).stdout
            fields = dict.fromkeys(field for record in json.loads(printed) for field in record)
            yield from (f"vasim {name} --json has the field {field}" for field in fields)


@cache
def interface():
    return [*of_names(), *of_results(), *of_json()]


def of_names():
    named = {name: getattr(vasim, name) for name in vasim.__all__ if name != "plot"}
    named |= {f"plot.{name}": getattr(vasim.plot, name) for name in vasim.plot.__all__}
    named |= {f"{kind.__name__}.{name}": getattr(kind, name) for kind, names in METHODS.items() for name in names}
    for name, thing in named.items():
        yield from (of_class if inspect.isclass(thing) else of_function)(name, thing)
    for kind in (
        indices.GBMIndex,
        indices.HestonIndex,
        indices.RegimeIndex,
        indices.VarianceGammaIndex,
        indices.CGMYIndex,
    ):
        yield from of_class(f"an economy's {kind.model_fields['model'].default} index", kind)
    yield from of_class("scenarios of rates", RateScenarios)
    for kind in ANNUITY_TABLES:
        yield from of_class(f"an annuity's {kind.__name__}", kind)
    for key, kind in OTHER_TABLES.items():
        yield from of_class(key, kind)
    for name, command in typer.main.get_command(app).commands.items():
        yield f"vasim {name}"
        flags = (flag for each in command.params for flag in (*each.opts, *each.secondary_opts))
        yield from (f"vasim {name} {flag}" for flag in flags if flag.startswith("--"))


if __name__ == "__main__":
    print("\n".join(interface()))
