"""The Monte Carlo engine: a book whose rows all differ, and what its variance reduction gains."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import vasim
from tests.benchmarks.tools import best_times, one_core, report
from tests.helpers import GBM, VG, gmmb, gmwb

ROWS = 1000
ROWS_ON_GRIDS = 50


def write_book(file, rows):
    draw = np.random.default_rng(1)
    premium = draw.uniform(2e4, 5e5, ROWS)
    columns = {
        "age": draw.uniform(50, 75, ROWS),
        "term": draw.integers(10, 21, ROWS),
        "duration": draw.uniform(0, 9, ROWS),
        "premium": premium,
        "account": premium * draw.lognormal(0, 0.25, ROWS),
        "death_benefit": premium * draw.uniform(1, 1.5, ROWS),
    }
    pd.DataFrame(columns)[:rows].to_csv(file, index=False)
    return {"file": file}


def book(folder):
    lapsing = {"type": "lapse", "rate": 0.04, "dynamic": {"type": "vm21"}}
    study = gmmb(
        contract__death_benefit="level",
        policyholder={"age": 60, "mortality": {"soa": 987}},
        behaviours={"lapsing": lapsing},
    )
    simulated = study.override({"book": write_book(Path(folder, "all.csv"), ROWS), "pricing.engine": "monte_carlo"})
    shocked = simulated.override({"behaviours.lapsing.mass_lapse": {"share": 0.4, "time": 9.5}})
    on_grids = study.override({"book": write_book(Path(folder, "few.csv"), ROWS_ON_GRIDS)})
    plain, with_shock, grids = best_times(
        *(lambda each=each: vasim.price(each) for each in (simulated, shocked, on_grids))
    )
    found = vasim.price(simulated)
    detail = f"{plain:.1f} s, to {(found.value_se / found.account).item():.1e} of the accounts"
    report("1,000 rows: times as fast as grids, a row", grids / ROWS_ON_GRIDS / (plain / ROWS), detail)
    report("with a mass lapse against without", with_shock / plain, f"{with_shock:.1f} s", at_most=1.5)


def variance():
    """Against a run's plain paths."""
    paths = 2**16
    for market in (GBM, VG):
        for study in (gmmb(), gmwb()):
            keys = {"market": market, "simulation.paths": paths, "pricing": {"engine": "monte_carlo", "paths": paths}}
            study = study.override(keys)
            ratio = vasim.summary(vasim.run(study)).mean_se.item() / vasim.price(study).value_se.item()
            report(f"times less variance: {study.contract.type} under {market.model}", ratio**2, "")


def main():
    with tempfile.TemporaryDirectory() as folder:
        book(folder)
    with one_core():
        variance()
