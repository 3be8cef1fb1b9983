"""A mixed book on 1,000 monthly scenarios, and lifelib's own GMAB example."""

import tempfile
import time
from pathlib import Path

import lifelib
import modelx
import numpy as np
import pandas as pd

import vasim
from tests.benchmarks.tools import best_times, one_core, peak_megabytes, report, run_and_discard

STUDY = """
contract = { type = "gmmb", premium = 100, term = 10, fee = { rate = 0.015 }, surrender_charge = 0.02 }
policyholder = { age = 60, mortality = { soa = 987 } }
market = { model = "gbm", rate = 0.03, volatility = 0.18, drift = 0.07 }
behaviours.lapsing = { type = "lapse", rate = 0.04, dynamic = { type = "vm21" } }
hedges = { unhedged = { type = "none" }, delta = { type = "delta", assumes = "lapsing", cost = 0.001 } }
simulation = { paths = 1000, steps_per_year = 12 }
book.file = "book.csv"
book.group_by = "product"
book.products.glwb = { type = "glwb", premium = 100, withdrawal_rate = 0.05, fee = { rate = 0.01 } }
"""


def run_book(size):
    draw = np.random.default_rng(1)
    premium = draw.uniform(2e4, 5e5, size)
    columns = {
        "product": draw.choice(["gmmb", "gmdb", "gmwb", "glwb"], size),
        "age": draw.choice([55, 60, 65, 70], size),
        "duration": draw.integers(0, 96, size) / 12,
        "premium": premium,
        "account": premium * draw.lognormal(0, 0.25, size),
    }
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(columns).to_csv(f"{folder}/book.csv", index=False)
        Path(folder, "study.toml").write_text(STUDY)
        start = time.perf_counter()
        peak = peak_megabytes("run", f"{folder}/study.toml", "--out", f"{folder}/cube.zarr")
        return time.perf_counter() - start, peak


def against_lifelib():
    """Both simulate 10,000 paths of 120 months. Reading lifelib's model is not counted."""
    model = modelx.read_model(Path(lifelib.__file__).parent / "libraries/savings/CashValue_ME_EX1")
    study = vasim.Study(
        contract=vasim.GMMB(premium=45e6, guarantee=50e6, term=10, fee=vasim.Fee(rate=0)),
        market=vasim.GBM(rate=0.02, volatility=0.03),
        behaviours={"hold": vasim.Static()},
        simulation=vasim.Simulation(paths=10_000, steps_per_year=12),
    )
    claims = []

    def theirs():
        model.clear_all()
        model.Projection.pv_claims_over_av("MATURITY")

    def ours():
        claims[:] = [vasim.run(study).claims.values]

    with one_core():
        other, own, stored = best_times(theirs, ours, lambda: run_and_discard(study), repeats=10)
    report("times as fast as lifelib, both in memory", other / own, f"{own:.3f} s against {other:.1f}", at_least=50)
    report("and storing a cube as well", other / stored, f"{stored:.3f} s")
    errors = abs(np.mean(claims) - 340_559.42) / (np.std(claims) / 100)
    report("standard errors from the closed form", errors, f"{np.mean(claims):,.0f} against 340,559.42", at_most=3)


def main():
    against_lifelib()
    run_book(100)  # Compiles.
    (small, small_peak), (large, large_peak) = run_book(2500), run_book(10_000)
    report("10,000 policies against 2,500: time", large / small, f"{large:.0f} s against {small:.0f}", at_most=4.4)
    report("and memory", large_peak / small_peak, f"{large_peak:.0f} MB against {small_peak:.0f}", at_most=1.3)
