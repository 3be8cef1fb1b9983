"""Estimating an economy's indices, and how funds follow them, from histories on the same dates."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import optimize

from vasim.core.arrays import Floats
from vasim.markets.curves import Curve, discounting_of
from vasim.markets.economy import Economy
from vasim.markets.funds import Fund

_DECIMALS_OF_A_WEIGHT = 4
_WEIGHT_ON_THE_SUM = 1e3
_NEAR_TWINS = 0.98


class EconomyFit(NamedTuple):
    market: Economy
    funds: dict[str, Fund]
    notes: tuple[str, ...]


def fit_economy(
    indices: Mapping[str, Floats], funds: Mapping[str, Floats], step: float, rate: float | Curve
) -> EconomyFit:
    """GBM indices by maximum likelihood, which is by the sample's means and covariances.

    Parameters
    ----------
    indices, funds
        Log returns by name, each of shape (observation,).
    step
        The years between observations.
    rate
        Risk premiums are reckoned over its first year.
    """
    returns = np.array(list(indices.values()))
    variances = returns.var(axis=1) / step
    premiums = returns.mean(axis=1) / step + variances / 2 - discounting_of(rate).forward(0.0, 1.0)
    correlation = np.atleast_2d(np.corrcoef(returns))
    correlation = (correlation + correlation.T) / 2
    np.fill_diagonal(correlation, 1.0)
    tables = {
        name: {"model": "gbm", "volatility": math.sqrt(variance), "risk_premium": premium}
        for name, variance, premium in zip(indices, variances.tolist(), premiums.tolist(), strict=True)
    }
    market = Economy.model_validate({"rate": rate, "indices": tables, "correlation": correlation.clip(-1, 1)})
    error = math.sqrt(variances.max() / (returns.shape[1] * step))
    notes = [f"risk premiums are over the rate as given, and have standard errors of up to {error:.1%}"]
    if funds and np.abs(correlation - np.eye(len(indices))).max() > _NEAR_TWINS:
        notes.append("two indices move almost as one, so how a fund is split between them is uncertain")
    mapped = {}
    for name, own in funds.items():
        mapped[name], note = _map_fund(own, indices, step)
        notes.append(f"{name!r}: {note}")
    return EconomyFit(market, mapped, tuple(notes))


def _map_fund(fund: Floats, indices: Mapping[str, Floats], step: float) -> tuple[Fund, str]:
    """The weights, none below 0 and adding up to 1, that leave the least variance of returns (Sharpe 1992).

    The log of the fund's gross return over that of its mix then has the variance tracking_error^2 x step, and the
    mean -(fee + tracking_error^2 / 2) x step.
    """
    gross = np.exp(list(indices.values()))
    own = np.exp(fund)
    # With weights that add up to 1, the gap between fund and mix is the weighted sum of its gaps to each index.
    gaps = own - gross
    gaps = gaps - gaps.mean(axis=1, keepdims=True)
    heavy = _WEIGHT_ON_THE_SUM * max(float(np.linalg.norm(gaps)), 1e-6)
    weights, _ = optimize.nnls(np.vstack([gaps.T, np.full(len(gross), heavy)]), np.append(np.zeros(fund.size), heavy))
    weights = (weights / weights.sum()).round(_DECIMALS_OF_A_WEIGHT)
    weights[weights.argmax()] += 1 - weights.sum()

    left_over = fund - np.log(weights @ gross)
    tracking_variance = float(left_over.var()) / step
    fee = -float(left_over.mean()) / step - tracking_variance / 2
    error = math.sqrt(tracking_variance / (fund.size * step))
    note = (
        f"the indices explain {1 - left_over.var() / fund.var():.1%} of its variance; it lags them by {fee:.2%} a year"
    )
    note += f", with a standard error of {error:.2%}, so state its true fee if you know it"
    shares = {name: weight for name, weight in zip(indices, weights.tolist(), strict=True) if weight}
    return Fund(indices=shares, fee=min(max(fee, 0.0), 0.1), tracking_error=math.sqrt(tracking_variance)), note
