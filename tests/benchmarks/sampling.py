"""How many times less variance, in the same time, than plain paths give: the shipped GMMB, held to maturity."""

import tempfile
import time

import vasim
from tests.benchmarks.tools import one_core, report


def measure(sampling):
    keys = {"sweep": {}, "simulation.paths": 2**18, "simulation.sampling": sampling}
    cells = {"behaviours": {"hold": vasim.Static()}, "hedges.delta_optimal.assumes": "hold"}
    study = vasim.load_study(vasim.example("gmmb_lapse"), keys | cells)
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        cube = vasim.run(study, f"{folder}/cube.zarr")
        return time.perf_counter() - start, vasim.summary(cube).squeeze()


def main():
    with one_core():
        measure("sobol")
        plain_seconds, plain = measure("random")
        for sampling in ("antithetic", "sobol"):
            seconds, table = measure(sampling)
            for hedge in ("unhedged", "delta_hold"):
                for name in ("mean", "cte_95"):
                    saved = ((plain / table)[f"{name}_se"].sel(hedge=hedge) ** 2).item()
                    report(
                        f"{sampling}, {hedge}, {name}", saved * plain_seconds / seconds, f"{saved:.2f} for each path"
                    )
