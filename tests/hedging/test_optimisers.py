import itertools

import numpy as np
import pytest

import vasim
from vasim.hedging.optimisers import Menu, minimise, risk

GROWTH = np.linspace(0.6, 1.5, 25)
PROBABILITY = np.exp(-(((GROWTH - 1.08) / 0.2) ** 2) / 2) / np.exp(-(((GROWTH - 1.08) / 0.2) ** 2) / 2).sum()
PRICES = np.array([0.06, 0.04])
GAINS = np.maximum([1 - GROWTH, GROWTH - 1.15], 0).T - PRICES
LOSSES = np.array([np.maximum(0.9 - GROWTH, 0) ** 1.3 - 0.1 * GROWTH, 0.3 * np.sin(5 * GROWTH)])
MEASURES = ["mean", "second_moment", "variance", "var", "tvar"]


@pytest.mark.parametrize(("budget", "lowest"), [(np.inf, -1), (0.01, -1), (0.01, 0), (-0.02, -1)])
@pytest.mark.parametrize("measure", MEASURES)
def test_each_optimiser_against_brute_force(measure, budget, lowest):
    menu = Menu(PROBABILITY, GAINS, PRICES, budget, lowest, 1.0)
    grid = [
        point
        for point in map(np.array, itertools.product(np.linspace(lowest, 1, 61), repeat=2))
        if point @ PRICES <= budget
    ]
    for losses, positions in zip(LOSSES, minimise(measure, 0.9, menu, LOSSES, thorough=True), strict=True):
        assert positions @ PRICES <= budget + 1e-9
        assert lowest - 1e-9 <= positions.min() <= positions.max() <= 1 + 1e-9
        best = min(risk(measure, 0.9, losses - GAINS @ point, PROBABILITY) for point in grid)
        assert risk(measure, 0.9, losses - GAINS @ positions, PROBABILITY) <= best + 1e-8


@pytest.mark.parametrize("measure", ["mean", "var", "tvar"])
def test_a_free_lunch_is_reported_as_unbounded(measure):
    with pytest.raises(vasim.PricingError, match="unbounded"):
        minimise(measure, 0.9, Menu(PROBABILITY, GAINS + PRICES + 0.01, PRICES), LOSSES)


@pytest.mark.parametrize("measure", MEASURES)
def test_limits_that_cannot_be_met_are_reported_as_infeasible(measure):
    with pytest.raises(vasim.PricingError, match="infeasible"):
        minimise(measure, 0.9, Menu(PROBABILITY, GAINS, PRICES, budget=0.01, lowest=0.5), LOSSES)
