"""The retail GLWB's price against the drawing of its paths, and its bound by regression."""

import vasim
from tests.benchmarks.tools import best_times, one_core, report
from tests.helpers import assumptions_of
from vasim.core.sampling import BATCH, Batch


def main():
    study = vasim.load_study(vasim.example("retail_glwb"))
    assumptions = assumptions_of(study)
    market = assumptions.market
    paths = study.pricing.paths
    steps = round(12 * assumptions.term)

    def draw(paths_of):
        for first in range(0, paths, BATCH):
            for _ in paths_of(Batch(1, first // BATCH, min(BATCH, paths - first), "antithetic")):
                pass

    optimal = study.override({"behaviours": {"optimal": {"type": "optimal"}}})
    with one_core():
        price, with_funds, indices = best_times(
            lambda: vasim.price(study),
            lambda: draw(lambda batch: assumptions.funds.paths(market, batch, 12, steps)),
            lambda: draw(lambda batch: market.paths(batch, 12, steps)),
        )
        (bound,) = best_times(lambda: vasim.price(optimal), repeats=1)
    detail = f"{price:.1f} s for two behaviours, with delta, on {paths:,} paths of {steps} steps"
    report("price against drawing its market paths", price / with_funds, detail, at_most=2)
    report("against drawing them without the funds' returns", price / indices, f"{indices:.1f} s")
    report("the bound by regression against that price", bound / price, f"{bound:.0f} s")
