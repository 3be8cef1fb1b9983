"""Small studies and checks that the tests share."""

from pathlib import Path

import numpy as np
import pytest

import vasim
from vasim.pricing.engines import engine_for
from vasim.simulation.block import SolvedPolicy
from vasim.study.resolving import resolve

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


VG = vasim.VarianceGamma(rate=0.05, volatility=0.1301, theta=-0.3150, nu=0.1753)
CGMY = vasim.CGMY(rate=0.05, C=0.6817, G=18.0293, M=57.625, Y=0.8)
GBM = vasim.GBM(rate=0.05, volatility=0.2)
REGIMES = vasim.RegimeSwitching(
    rate=0.0521, volatility=[0.0832, 0.2141], transition_rates=[[0, 0.0525], [0.1364, 0]], initial_regime=1
)
WILD = vasim.RegimeSwitching(
    rate=[0.06, 0.02],
    volatility=[0.12, 0.25],
    transition_rates=[[0, 0.4], [0.8, 0]],
    jumps=[[1, 0.85], [1.05, 1]],
    initial_regime="stationary",
)
"""Rates that differ by regime, and jumps on a switch."""
GOMPERTZ = {"gompertz": {"b": 2e-5, "growth": 0.1008}}


def gmwb(**changes):
    contract = vasim.GMWB(premium=100, term=10, surrender_charge=0.05, fee=vasim.Fee(rate=0.015))
    return change(gmmb(contract=contract, market=GBM), changes)


def glwb(**changes):
    """The contract and market of Azimzadeh et al. (2015), sold to an older life so that it is quicker to price."""
    contract = vasim.GLWB(
        premium=100,
        withdrawal_rate=0.05,
        bonus_rate=0.05,
        ratchet_every=3,
        surrender_charge=[0.03, 0.02, 0.01],
        fee=vasim.Fee(rate=0.004, management=0.01),
    )
    return change(gmmb(contract=contract, market=REGIMES, policyholder={"age": 75, "mortality": GOMPERTZ}), changes)


def with_own_hedges(behaviours):
    return {name: vasim.Delta(assumes=name) for name in behaviours}


SHARED = Path(__file__).parents[2] / "shared"


def shared(name):
    """A file from the reference material beside the checkout, which is not part of the project."""
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is not beside this checkout")
    return path


def assert_identities(simulate, study, bias=0.01):
    """On risk-neutral paths, each behaviour under its own delta hedge loses its price and its hedge gains nothing.

    The hedge is a control variate, so this is sharp. `bias` is the pricing tolerance.
    """
    cube = simulate(study.override({"hedges": with_own_hedges(study.behaviours)}))
    values = vasim.price(study).value
    own = range(len(study.behaviours))
    assert_mean(cube.loss.values[own, own], values - study.contract.premium, bias)
    assert_mean(cube.hedge_gains, 0)
    return values


def assumptions_of(study):
    return resolve(study)[0].assumptions


def problem_of(study, behaviour="hold"):
    """That of an unmixed behaviour, at the first point of the study."""
    ((_, problem),) = assumptions_of(study).problems(behaviour)
    return problem


def value_on_grid(problem, level):
    """On one grid of the engine that would be chosen, with no check of accuracy."""
    return engine_for(problem).value_on_grid(problem, level)


def solved_policy(study):
    return SolvedPolicy.of(resolve(study)[0])
