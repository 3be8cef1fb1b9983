"""Hedges by regression: the retail GLWB against nested simulation, and a book of 3,800 policies.

`python -m tests.benchmarks.hedging` hedges 190,000 policies instead.
"""

import tempfile
import time
from pathlib import Path

import numpy as np

import vasim
from tests.benchmarks.annuity_book import INFORCE, repeated
from tests.benchmarks.tools import best_times, peak_megabytes, report
from tests.fitted.studies import RETAIL_HEDGES
from tests.helpers import SHARED
from vasim.pricing.regression.greeks import Observed
from vasim.pricing.regression.nested import Nested
from vasim.simulation.fitted.solving import desk_of, solve_part
from vasim.study.resolving import resolve

CHECKS_INNER_PATHS = 2048
CORES = 2


def against_nested_simulation(study, cube, seconds):
    """Nested simulation would take weeks, so it is timed on some states and scaled to them all.

    A hedge's error grows with the mean square error of its delta, whether that is noise or a fit's. So nested
    simulation gets as many inner paths as make its noise equal to the error that the run's check found in the fit.
    """
    delta = cube.sel(hedge="delta", checked_figure="delta")
    noise = np.sqrt((delta.nested_se**2).mean() / (delta.nested**2).mean()).item()
    # An error below the check's own noise cannot be told, so it is counted as that noise.
    error = max(cube.vasim.fit_errors().sel(hedge="delta", checked_figure="delta").item(), noise)
    inner_paths = round(CHECKS_INNER_PATHS * (noise / error) ** 2)

    (case,) = resolve(study.override({"pricing.nested_paths": inner_paths}))
    timeline, _ = solve_part(case, 0, periods=1)
    nested = Nested(timeline, desk_of(case, 1).hedger, inner_paths, with_rhos=False)
    state = Observed(np.full((3, 1), 1e5), np.array([[0.6], [0.4]]), np.array([[0.0], [0.03]]))
    dates = np.linspace(0, timeline.steps, 17, dtype=int)[1::2]
    (of_some,) = best_times(lambda: [nested(date, state) for date in dates.tolist()])
    whole = of_some / dates.size * timeline.steps * cube.sizes["path"] * cube.sizes["behaviour"] / CORES
    detail = f"{whole / 86_400:.0f} days on {inner_paths:,} inner paths, even without rhos"
    report("times as fast as nested simulation of equal error", whole / seconds, detail, at_least=100)


def timed_run(*options):
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        peak = peak_megabytes("run", SHARED / "studies/gan_valdez.toml", "--out", f"{folder}/cube.zarr", *options)
        seconds = time.perf_counter() - start
        cube = vasim.open_results(f"{folder}/cube.zarr").sel(behaviour="hold")
        cut = vasim.summary(cube).effectiveness.sel(hedge="delta").item()
        error = cube.vasim.fit_errors().sel(hedge="delta", checked_figure="delta").item()
    return seconds, f"{seconds:.0f} s, {peak:.0f} MB; variance cut by {cut:.1%}; deltas {error:.1%} off"


def main():
    study = vasim.load_study(vasim.example("retail_glwb"), {"hedges": RETAIL_HEDGES})
    vasim.run(study.override({"simulation.paths": 10, "simulation.horizon": 2}))  # Compiles.
    start = time.perf_counter()
    cube = vasim.run(study)
    seconds = time.perf_counter() - start
    cuts = ", ".join(f"{cut:.1%}" for cut in vasim.summary(cube).effectiveness.values[0, 1:])
    report(
        "the retail GLWB's hedges against five minutes",
        seconds / 300,
        f"{seconds:.0f} s; variance cut by {cuts}",
        at_most=1,
    )
    against_nested_simulation(study, cube, seconds)
    if INFORCE.exists():
        seconds, detail = timed_run()
        report("3,800 policies against ten minutes", seconds / 600, detail, at_most=1)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        repeated(50).to_csv(file := Path(temporary, "inforce.csv"), index=False)
        print("190,000 policies, delta-hedged:", timed_run("--set", f"book.file='{file}'")[1])
