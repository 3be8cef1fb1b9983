"""An unhedged reserve against a valuation on as many paths."""

import tempfile

import vasim
from tests.benchmarks.annuity_book import INFORCE
from tests.benchmarks.tools import best_times, report
from tests.helpers import SHARED

BASIS = {"expense": {"amount": 100, "rate": 0.0007, "inflation": 0.025}, "spread": 0.005}


def against_a_valuation(name, file, paths):
    keys = {
        "hedges": {"unhedged": {"type": "none"}},
        "reserve": BASIS,
        "simulation.paths": paths,
        "pricing.paths": paths,
    }
    study = vasim.load_study(file, keys)

    def kept():
        with tempfile.TemporaryDirectory() as folder:
            vasim.reserve(study, f"{folder}/cube.zarr")

    valuing, reserving, keeping, allocating = best_times(
        lambda: vasim.price(study, by_policy=False),
        lambda: vasim.reserve(study),
        kept,
        lambda: vasim.reserve(study, by_policy=True),
    )
    report(f"{name}: a reserve in valuations", reserving / valuing, f"{reserving:.1f} s", at_most=1.5)
    report("with its cube kept, which has the losses too", keeping / valuing, f"{keeping:.1f} s")
    report("with its allocation", allocating / valuing, f"{allocating:.1f} s")


def main():
    against_a_valuation("the retail GLWB", vasim.example("retail_glwb"), 20_480)
    if INFORCE.exists():
        against_a_valuation("3,800 policies", SHARED / "studies/gan_valdez.toml", 1000)
