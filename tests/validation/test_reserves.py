"""The retail GLWB and the book of Gan and Valdez, reserved on the Academy's scenarios and on its generator."""

import json

import numpy as np
import pytest

import vasim
from tests.helpers import shared
from vasim.study.swept import as_json

CLASSES = {
    "retail_glwb": {"equity": ("US", "us"), "bonds": ("FIXED", "fixed")},
    "gan_valdez": {
        "large": ("US", "us"),
        "small": ("SMALL", "small"),
        "international": ("INT", "intl"),
        "bonds": ("FIXED", "fixed"),
        "money": ("MONEY", "money"),
    },
}
"""For each index of a study, the Academy's file and its name in the generator."""


def on_the_academys(source, name):
    """The study's own market becomes the hedger's model."""
    study = vasim.load_study(shared(f"studies/{name}.toml"), {"simulation.horizon": 30})
    folder = shared("data/academy_2013_12")
    if source == "files":
        files = {index: folder / f"{file}.csv" for index, (file, _) in CLASSES[name].items()}
        market = {"model": "scenarios", "files": files, "rate": {"file": folder / "UST.csv"}}
        return study.override({"market": market, "pricing.market": study.market, "simulation.paths": None})
    keys = json.loads(as_json(study))
    renamed = json.dumps({"funds": keys["funds"], "pricing.market": keys["market"], "hedges": keys["hedges"]})
    for index, (_, own_name) in CLASSES[name].items():
        renamed = renamed.replace(f'"{index}"', f'"{own_name}"')
    return study.override(json.loads(renamed) | {"market": {"model": "academy"}, "simulation.paths": 1000})


@pytest.mark.parametrize("source", ["files", "generator"])
def test_the_retail_glwb(source):
    study = on_the_academys(source, "retail_glwb")
    found = vasim.reserve(study).sel(behaviour="best_estimate")
    assert (found.cash_surrender_value == 100_000 * (1 - 0.07 * 0.9)).all()
    assert (found.cash_surrender_value <= found.stochastic_reserve).all()
    assert (found.stochastic_reserve <= found.cte_98).all()


@pytest.mark.parametrize("source", ["files", "generator"])
def test_the_book_of_gan_and_valdez(source):
    study = on_the_academys(source, "gan_valdez").override({"hedges": {"unhedged": {"type": "none"}}})
    found = vasim.reserve(study, by_policy=True).squeeze()
    assert found.cash_surrender_value < found.stochastic_reserve < found.cte_98
    assert found.sizes["policy"] == 3800
    np.testing.assert_allclose(found.policy_reserve.sum(), found.stochastic_reserve)
