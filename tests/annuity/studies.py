"""Annuities for the tests, and a market with one fixed path."""

import numpy as np

import vasim
from tests.helpers import GBM, GOMPERTZ, change

LIFE = {"age": 70, "mortality": GOMPERTZ}
YEARLY = {"timing": "arrears", "per_year": 1}


def annuity(riders, **changes):
    study = vasim.Study(
        contract={"type": "annuity", "premium": 100, "riders": riders, "term": changes.pop("term", None)},
        policyholder=LIFE,
        market=GBM,
        behaviours={"hold": vasim.Static()},
        simulation=vasim.Simulation(paths=4096, steps_per_year=12, seed=1),
    )
    return change(study, changes)


def table(folder, rates, first_age=60):
    """Mortality with these rates from `first_age` on."""
    file = folder / "mortality.csv"
    file.write_text("age,qx\n" + "".join(f"{first_age + year},{rate}\n" for year, rate in enumerate(rates)))
    return {"file": file}


def fixed_path(folder, returns, per_year=1, rate=0.03):
    """The keys of a study whose every path has these `returns`, by index if there are several."""
    files = {}
    for name, own in returns.items() if isinstance(returns, dict) else [("index", returns)]:
        levels = np.cumprod([1.0, *(1 + np.array(own))])
        rows = [f"{scenario},{step},{level!r}" for scenario in (1, 2) for step, level in enumerate(levels.tolist())]
        files[name] = folder / f"{name}.csv"
        files[name].write_text("\n".join(["scenario,step,value", *rows]))
    return {
        "market": {"model": "scenarios", "files": files, "values": "cumulative", "per_year": per_year, "rate": rate},
        "pricing": {"market": GBM},
        "simulation": {"steps_per_year": per_year},
    }
