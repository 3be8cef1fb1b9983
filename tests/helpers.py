"""Small studies and checks that the tests share."""

import numpy as np

import vasim

BEHAVIOURS = {
    "hold": {"type": "static"},
    "optimal": {"type": "optimal"},
    "lapse": {"type": "moneyness", "threshold": 1.3},
}
HEDGES = {"unhedged": {"type": "none"}, "delta": {"type": "delta", "assumes": "hold"}}


def change(study, changes):
    """Override dotted keys, written with two underscores for each dot."""
    return study.override({key.replace("__", "."): value for key, value in changes.items()})


def gmmb(**changes):
    """The contract and market of MacKay (2014), chapter 4, held to maturity."""
    study = vasim.Study(
        contract=vasim.GMMB(premium=100, term=10, fee=vasim.Fee(rate=0.0155)),
        market=vasim.GBM(rate=0.03, volatility=0.165),
        behaviours={"hold": vasim.Static()},
        simulation=vasim.Simulation(paths=3000, steps_per_year=12, seed=1),
    )
    return change(study, changes)


def only(behaviour):
    return {behaviour: BEHAVIOURS[behaviour]}


def value(study):
    return vasim.price(study).value.item()


def fair_fee(study):
    return vasim.price(study, fair_fee=True).fair_fee.item()


def assert_mean(sample, expected, bias=0.0):
    """The mean over the last axis is within four standard errors, and `bias`, of `expected`."""
    sample = np.asarray(sample)
    allowed = 4 * sample.std(axis=-1) / np.sqrt(sample.shape[-1]) + bias
    gap = sample.mean(axis=-1) - np.asarray(expected)
    assert (np.abs(gap) <= allowed).all(), f"the mean is off by {gap}, with {allowed} allowed"
