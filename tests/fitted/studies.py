"""Small studies whose hedge ratios come from a regression."""

import numpy as np
from scipy.stats import norm

import vasim
from tests.annuity.studies import annuity
from tests.annuity_book.studies import FUNDS, HULL_WHITE
from tests.helpers import change

HESTON = {"variance": 0.03, "long_variance": 0.04, "reversion": 1.5, "variance_volatility": 0.4, "correlation": -0.7}
ECONOMY = {
    "model": "economy",
    "rate": {"terms": [1, 3, 10], "zero": [-0.005, 0.01, 0.03]},
    "short_rate": HULL_WHITE,
    "indices": {
        "equity": {"model": "heston", **HESTON, "rate_correlation": 0.3},
        "bonds": {"model": "gbm", "volatility": 0.06, "rate_correlation": -0.5},
    },
    "correlation": [[1, 0.1], [0.1, 1]],
}
UNHEDGED = {"unhedged": {"type": "none"}}
QUICK = {"fitting_paths": 4096}


def hedges(assumes="hold", **by_name):
    return UNHEDGED | {name: {"type": "delta", "assumes": assumes} | keys for name, keys in by_name.items()}


RETAIL_HEDGES = hedges(
    "best_estimate",
    delta={"indices": ["equity"], "cost": 0.0002},
    delta_rho={"type": "greeks", "swaps": [10, 30], "cost": 0.0002},
    delta_rho_vega={"type": "greeks", "swaps": [10, 30], "puts": [1.0], "tenor": 2, "cost": 0.0002},
)


def put(**changes):
    """A three-year put for a fee of 2% a year, as an annuity, on a life that never ends."""
    riders = {"gmmb": {"type": "maturity", "fee": {"rate": 0.02}}}
    study = annuity(riders, term=3, policyholder=None, hedges=hedges(delta={}), pricing=QUICK, simulation__paths=2000)
    return change(study, changes)


def in_an_economy(riders=None, **changes):
    riders = riders or {"gmmb": {"type": "maturity", "base": {"step_up_every": 1}, "fee": {"rate": 0.02}}}
    keys = {"market": ECONOMY, "funds": FUNDS, "contract__allocation": {"growth": 0.6, "mixed": 0.4}}
    study = annuity(riders, term=4, **keys, pricing=QUICK, simulation__paths=2000)
    return change(study, changes)


def black_scholes(account, years, rate=0.05, volatility=0.2, fee=0.02):
    """The liability of `put`, and its delta, gamma and parallel rho."""
    kept = np.exp(-fee * years)
    deviation = volatility * np.sqrt(years)
    strike = 100 * np.exp(-rate * years)
    above = np.log(account * kept / strike) / deviation + deviation / 2
    delta = -account * kept * norm.cdf(-above) - account * (1 - kept)
    in_bonds = strike * norm.cdf(deviation - above)
    return in_bonds + delta, delta, account * kept * norm.pdf(above) / deviation, -years * in_bonds


def spreads(cube, name="std"):
    """By hedge, under the first behaviour."""
    return vasim.summary(cube)[name].isel(behaviour=0).to_series()
