"""A whole `vasim.run`, with pricing and storage, against the NumPy loop a quant would write, on one core."""

import numpy as np
from scipy.special import ndtr

import vasim
from tests.benchmarks.tools import best_times, one_core, report, run_and_discard
from vasim.core.sampling import BATCH, Batch

STEPS = 520
BASELINE_PATHS, PATHS = 50_000, 400_000


def baseline(paths, rate=0.03, volatility=0.165, drift=0.0836125, fee=0.0155, term=10, guarantee=100.0):
    """The weekly delta-hedged loss of a GMMB that is held to maturity."""
    generator = np.random.default_rng(1)
    step = term / STEPS
    account, loss = np.full(paths, 100.0), np.zeros(paths)
    for index in range(STEPS):
        left = term - index * step
        d1 = (np.log(account / guarantee) + (rate - fee + volatility**2 / 2) * left) / (volatility * np.sqrt(left))
        exposure = account * (np.exp(-fee * left) * ndtr(d1) - 1)
        growth = np.exp((drift - volatility**2 / 2) * step + volatility * step**0.5 * generator.standard_normal(paths))
        loss -= account * ((1 - np.exp(-fee * step)) * np.exp(rate * left))
        loss -= exposure * (growth - np.exp(rate * step)) * np.exp(rate * (left - step))
        account *= growth * np.exp(-fee * step)
    return loss + np.maximum(guarantee - account, 0)


def draw(market):
    for number in range(PATHS // BATCH):
        for _ in market.paths(Batch(1, number), 52, STEPS):
            pass


def main():
    fifteen = vasim.load_study(vasim.example("gmmb_lapse"), {"sweep": {}, "simulation.paths": PATHS})
    one = fifteen.override({"behaviours": {"hold": vasim.Static()}, "hedges": {"delta": vasim.Delta(assumes="hold")}})
    with one_core():
        loop, single, many, draws = best_times(
            lambda: baseline(BASELINE_PATHS),
            lambda: run_and_discard(one),
            lambda: run_and_discard(fifteen),
            lambda: draw(one.market),
            repeats=7,
        )
    loop, single, many, draws = (
        1e9 / STEPS * np.array([loop / BASELINE_PATHS, single / PATHS, many / PATHS / 15, draws / PATHS])
    )
    report("one cell: times as fast", loop / single, f"{single:.1f} ns a path and step, against {loop:.1f}", at_least=8)
    report("15 cells: times as fast per cell", loop / many, f"{many:.1f} ns a path, step and cell", at_least=30)
    report("one cell: times the cost of its returns alone", single / draws, f"{draws:.1f} ns a path and step")
