"""Every contract, market, behaviour and hedge at a small size, and which of them go together.

`python -m tests.combinations` prints the manual's table of what is supported.
"""

import itertools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import vasim
from tests.helpers import CGMY, GBM, GOMPERTZ, VG, WILD
from vasim.api.workload import workload_of
from vasim.pricing.engines import engine_for
from vasim.study.resolving import resolve

FEE = {"premium": 100, "fee": {"rate": 0.02}, "surrender_charge": 0.02}
CONTRACTS = {
    "gmmb": {"term": 3},
    "gmdb": {"term": 3},
    "gmwb": {"term": 3, "full_surrender": True},
    "glwb": {"withdrawal_rate": 0.25},
    "high_water_gmwb": {"term": 3, "withdrawal_rate": 0.1, "max_withdrawal_rate": 0.2, "excess_charge": 0.05},
    "geometric_gmmb": {"term": 3},
    "annuity": {"term": 3, "riders": {"gmab": {"type": "maturity", "fee": FEE["fee"]}, "gmdb": {"type": "death"}}},
}
LIVES = {"gmdb": {"age": 80, "mortality": GOMPERTZ}, "glwb": {"age": 100, "mortality": GOMPERTZ}}
LIVES["annuity"] = LIVES["gmdb"]
MODELS = {market.model: market for market in (GBM, WILD, VG, CGMY)}
HESTON = {"variance": 0.03, "long_variance": 0.04, "reversion": 1.5, "variance_volatility": 0.5, "correlation": -0.7}
MODELS["heston"] = vasim.Heston(rate={"terms": [1, 5], "zero": [0.03, 0.05]}, **HESTON)
MODELS["economy"] = vasim.Economy(
    rate=GBM.rate,
    short_rate={"reversion": 0.05, "volatility": 0.01},
    indices={"equity": {"model": "gbm", "volatility": 0.2, "rate_correlation": 0.2}},
)
MARKETS = [*MODELS, "academy", "scenarios", "history"]
BEHAVIOURS = {
    "static": {},
    "moneyness": {"threshold": 1.1},
    "lapse": {"rate": 0.1, "dynamic": {"type": "vm21"}},
    "optimal": {},
    "utility": {"power": 0.5, "time_preference": 0.03},
    "mix": {"weights": {"static": 0.5, "lapse": 0.5}},
}
HEDGES = {"delta": {}, "minimum_variance": {}, "delta_gamma": {}, "regime": {}, "risk_minimising": {"puts": [1.0]}}
PATHS = 4000


def write_markets(folder):
    """Risk-neutral scenarios, and a history."""
    vasim.scenarios(study("gmmb", "gbm", folder, ["static"], []), folder / "scenarios.zarr", years=25)
    levels = np.exp(np.random.default_rng(1).normal(0, 0.04, 1000).cumsum())
    dates = pd.date_range("1930-01-01", periods=levels.size, freq="15D")
    pd.DataFrame({"date": dates, "price": levels}).to_csv(folder / "history.csv", index=False)


def study(contract, market, folder, behaviours, hedges, assumed=None):
    """Each of the hedges assumes each of the `assumed` behaviours in turn; by default all."""
    names = dict.fromkeys([*behaviours, *(["static", "lapse"] if "mix" in behaviours else [])])
    file = folder / ("scenarios.zarr" if market == "scenarios" else "history.csv")
    paths_from = {"model": market} if market == "academy" else {"model": market, "file": file, "rate": GBM.rate}
    held = {
        f"{hedge} {name}": {"type": hedge, "assumes": name, **HEDGES[hedge]}
        for hedge, name in itertools.product(hedges, behaviours if assumed is None else assumed)
    }
    shared = {key: value for key, value in FEE.items() if (key, contract) != ("fee", "annuity")}
    return vasim.Study._from_table(
        {
            "contract": {"type": contract, **shared, **CONTRACTS[contract]},
            "policyholder": LIVES.get(contract),
            "market": MODELS.get(market) or paths_from,
            "pricing": {} if market in MODELS else {"market": GBM},
            "behaviours": {name: {"type": name, **BEHAVIOURS[name]} for name in names},
            "hedges": {"none": {"type": "none"}, **held},
            "simulation": {
                "paths": None if market in ("scenarios", "history") else PATHS,
                "steps_per_year": 12 if market == "academy" else 24,
            },
        }
    )


def refusal(*arguments):
    """Why a study is refused before any work, or None."""
    try:
        workload_of(study(*arguments))
    except vasim.StudyError as error:
        return str(error)
    return None


def supported(contract, market, folder):
    """The behaviours that can be run, those of them that a hedge can assume, and the hedges that can."""
    behaviours = [name for name in BEHAVIOURS if not refusal(contract, market, folder, [name], [])]
    assumable = [name for name in behaviours if not refusal(contract, market, folder, [name], ["delta"])]
    hedges = [name for name in HEDGES if assumable and not refusal(contract, market, folder, assumable, [name])]
    return behaviours, assumable, hedges


def engine(contract, market, folder, behaviour):
    """The one that "auto" takes; a closed form is the easy case of the PDE."""
    (case,) = resolve(study(contract, market, folder, [behaviour], []))
    (name,) = {engine_for(problem).name for _, problem in case.assumptions.problems(behaviour)} - {"closed_form"} or {
        "pde"
    }
    return name


def table(folder):
    def listed(names, everything):
        if len(names) in (0, len(everything)):
            return "all" if names else "none"
        missing = [name for name in everything if name not in names]
        shorter = ", ".join(f"`{name}`" for name in min(names, missing, key=len))
        return f"all but {shorter}" if len(missing) < len(names) else shorter

    lines = ["| contract | markets | behaviours | engine | hedges that can assume them |", "|---|---|---|---|---|"]
    for contract in CONTRACTS:
        alike = {}
        for market in MARKETS:
            behaviours, assumable, hedges = supported(contract, market, folder)
            by_engine = {}
            for name in behaviours:
                by_engine.setdefault((engine(contract, market, folder, name), name in assumable), []).append(name)
            for (used, is_hedged), names in by_engine.items():
                cells = f"{listed(names, BEHAVIOURS)} | `{used}` | {listed(hedges if is_hedged else [], HEDGES)}"
                alike.setdefault(cells, []).append(market)
        lines += [f"| `{contract}` | {listed(markets, MARKETS)} | {cells} |" for cells, markets in alike.items()]
    return "\n".join(lines)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        write_markets(Path(name))
        print(table(Path(name)))
