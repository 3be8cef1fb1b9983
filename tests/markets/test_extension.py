"""The manual's own model, defined outside the package, checked against Merton's series."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import vasim
from tests.helpers import assert_identities, gmmb, gmwb

PAGE = Path(__file__).parents[2] / "docs/extending.md"


@pytest.fixture(scope="module")
def merton():
    names = {"__name__": __name__}
    exec(re.search(r"Lévy market\n.*?```python\n(.*?)```", PAGE.read_text("utf-8"), re.S)[1], names)
    return names["Merton"](rate=0.04, volatility=0.15, intensity=0.5, jump_mean=-0.1, jump_deviation=0.12)


def test_a_call_against_the_series(merton):
    jumps, mean_jump = np.arange(40), math.exp(-0.1 + 0.12**2 / 2)
    forward = 100 * math.exp(2 * (0.04 - 0.5 * (mean_jump - 1))) * mean_jump**jumps
    deviation = np.sqrt(2 * 0.15**2 + jumps * 0.12**2)
    d1 = np.log(forward / 110) / deviation + deviation / 2
    calls = math.exp(-0.08) * (forward * stats.norm.cdf(d1) - 110 * stats.norm.cdf(d1 - deviation))
    found = vasim.european(merton, strike=110, term=2, kind="call").price
    assert found == pytest.approx(stats.poisson.pmf(jumps, 1.0) @ calls, abs=1e-6)


@pytest.mark.parametrize("build", [gmmb, gmwb])
def test_it_prices_and_hedges(simulate, merton, build):
    optimal = vasim.Optimal(decisions_per_year=4) if build is gmmb else vasim.Optimal()
    assert_identities(simulate, build(market=merton, behaviours__optimal=optimal, simulation__paths=8000))


def test_its_keys_can_be_swept(merton):
    values = vasim.price(gmmb(market=merton, sweep={"market.intensity": [0, 1]})).value.values.ravel()
    assert values[0] == pytest.approx(
        vasim.price(gmmb(market__rate=0.04, market__volatility=0.15)).value.item(), abs=2e-3
    )
    assert values[1] > values[0] + 1
