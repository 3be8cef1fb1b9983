"""What a scheduler's client spends, in processor time and peak memory, as the paths grow tenfold."""

import tempfile
from pathlib import Path

from tests.benchmarks.cluster import SETTINGS
from tests.benchmarks.tools import report, usage_of
from tests.validation.cluster import Cluster

PATHS = 2_000_000
STUDY = """
contract = { type = "gmmb", premium = 100, term = 3, fee = { rate = 0.02 } }
market = { model = "gbm", rate = 0.03, volatility = 0.2, drift = 0.07 }
behaviours.lapsing = { type = "lapse", rate = 0.05, dynamic = { type = "vm21" } }
simulation = { paths = 2048, steps_per_year = 12 }
pricing = { engine = "monte_carlo" }
"""


def commands(folder, paths):
    study = Path(folder, "study.toml")
    study.write_text(STUDY)
    sized = [study, "--set", f"simulation.paths={paths}"]
    cube = Path(folder, f"{paths}.zarr")
    return {
        "run": ["run", *sized, "--out", cube],
        "resume": ["run", *sized, "--out", cube],
        "status": ["status", cube],
        "summary": ["summary", cube],
        "price": ["price", study, "--set", f"pricing.paths={2 * paths}"],
        "reserve, without --out": ["reserve", *sized, "--by-policy"],
    }


def main():
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder), environment=SETTINGS) as cluster:
        for _ in range(2):
            cluster.worker()
        _, fewer, more = (
            {name: usage_of(*each, "--scheduler", cluster.address) for name, each in commands(folder, paths).items()}
            for paths in (2048, PATHS, 10 * PATHS)  # The first compiles.
        )
    for name, before in fewer.items():
        after = more[name]
        detail = f"{after.seconds:.1f} s against {before.seconds:.1f}"
        report(f"{name}: time", after.seconds / before.seconds, detail)
        detail = f"{after.megabytes:.0f} MB against {before.megabytes:.0f}"
        report(f"{name}: memory", after.megabytes / before.megabytes, detail, at_most=1.3)
