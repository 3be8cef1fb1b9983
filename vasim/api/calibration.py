"""Fitting a market to a history or to quoted volatilities."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import numpy as np
from pydantic import ValidationError
from scipy import stats

from vasim.api import market_fits
from vasim.api.market_fits import MarketFit, Reading
from vasim.api.toml import as_toml
from vasim.core.errors import StudyError, naming
from vasim.core.messages import explain
from vasim.core.notices import warn_of
from vasim.core.public import public
from vasim.core.spec import one_or_more, suggestion
from vasim.inputs import files
from vasim.inputs.cells import DecimalMark
from vasim.inputs.histories import HistoryValues, read_prices
from vasim.inputs.quotes import Convention
from vasim.inputs.tables import Source
from vasim.markets.base import Market
from vasim.markets.calibration import FITTERS, fit_gbm
from vasim.markets.curves import Curve, discounting_of, number_or_curve

_MOST_STILL = 0.05
_OWN_ARGUMENTS = {
    "heston": {"spot", "dividend"},
    "hull_white": {"quotes", "coupons_per_year"},
    "economy": {"funds"},
}
"""The models other than single-index ones of a history, and the arguments that only they take."""


@dataclass(frozen=True)
class Calibration:
    """A fitted real-world `market`, and the quality of the fit."""

    market: Market
    observations: int
    per_year: float
    first: str
    last: str
    log_likelihood: float
    aic: float
    aic_of_gbm: float
    ks_distance: float
    """Kolmogorov and Smirnov's, of each return given those before. Above 1.36 / sqrt(observations) it is a poor fit."""
    notes: tuple[str, ...]

    def toml(self) -> str:
        """A `[market]` table to paste into a study, with the quality of the fit in comments."""
        poor = 1.36 / math.sqrt(self.observations)
        comments = [
            f"Maximum likelihood on {self.observations:,} returns, {self.first} to {self.last}.",
            f"Returns a year: {self.per_year:.1f}. Log-likelihood: {self.log_likelihood:,.1f}.",
            f"AIC {self.aic:,.1f}, against {self.aic_of_gbm:,.1f} for gbm (lower is better).",
            f"Kolmogorov-Smirnov distance {self.ks_distance:.4f}; above {poor:.4f} the fit is poor.",
            *(f"Note: {note}." for note in ("the rate is not estimated, but as given", *self.notes)),
        ]
        return as_toml(comments, {"market": self.market})


@public(StudyError, "Fitting")
def calibrate(
    prices: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    model: str,
    *,
    rate: float | Curve | Mapping[str, Any] = 0.03,
    column: str | Sequence[str] | None = None,
    values: HistoryValues | None = None,
    day_first: bool | None = None,
    decimal: DecimalMark | None = None,
    sheet: str | int | None = None,
    table: str | int | None = None,
    spot: float | None = None,
    dividend: float | None = None,
    quotes: Convention | None = None,
    coupons_per_year: int | None = None,
    funds: str | Sequence[str] | None = None,
) -> Calibration | MarketFit:
    """Fit a model to a file. The result's `toml()` gives tables to paste into a study.

    "gbm", "regime_switching", "vg" and "cgmy" are fitted to a dated history, whose observations count as evenly
    spaced, and give a `Calibration`. The others give a `MarketFit`: "heston" from implied volatilities by expiry and
    strike, "hull_white" from swaptions' volatilities by expiry and tenor, and "economy" from several histories.

    Parameters
    ----------
    prices
        The file. For an economy it has a column for each series; or there is a list of files, each one series.
    rate
        The risk-free rate, or a `Curve`. It is not estimated.
    column, values, day_first, decimal, sheet, table
        As the keys of a `History` market. For an economy `column` lists the indices, by default all but the funds.
        For quotes it names the column of volatilities.
    spot, dividend
        For "heston": the level of the index, unless strikes are multiples of it; and its continuous dividend yield.
    quotes, coupons_per_year
        For "hull_white": whether volatilities are "normal" or "lognormal", unless the file shows it; and how often
        the swaps' fixed legs pay, by default once a year.
    funds
        For "economy": the series that are funds, to be mapped to the indices.
    """
    if model not in {*FITTERS, *_OWN_ARGUMENTS}:
        raise StudyError(f"there is no model {model!r}; {suggestion(model, [*FITTERS, *_OWN_ARGUMENTS])}")
    if values not in (None, *get_args(HistoryValues)) or decimal not in (None, ".", ","):
        raise StudyError('values must be "prices", "factors", "returns" or "percent_returns", and decimal "." or ","')
    own = {"spot": spot, "dividend": dividend, "quotes": quotes, "coupons_per_year": coupons_per_year, "funds": funds}
    for name, value in own.items():
        if value is not None and name not in _OWN_ARGUMENTS.get(model, ()):
            raise StudyError(f"{name} does not apply to a {model} fit")
    paths = [Path(each) for each in one_or_more(prices)]
    if not paths or (len(paths) > 1 and model != "economy"):
        raise StudyError(f"a {model} fit takes one file, not {len(paths)}")
    sources = []
    for path in paths:
        with naming(path):
            sources.append(Source(files.read(path), sheet, decimal))
    reading = Reading(table, None if column is None else tuple(one_or_more(column)), values, day_first)

    try:
        known_rate = number_or_curve(rate)
    except ValidationError as error:
        raise StudyError(explain(error, "rate")) from None
    try:
        if model == "heston":
            return market_fits.of_heston(sources[0], reading, known_rate, spot, dividend or 0.0)
        if model == "hull_white":
            return market_fits.of_hull_white(sources[0], reading, known_rate, quotes, coupons_per_year)
        if model == "economy":
            return market_fits.of_economy(sources, reading, known_rate, tuple(one_or_more(funds) or ()))
        return _of_history(sources[0], reading, model, known_rate)
    except ValidationError as error:
        raise StudyError(f"{paths[0]}: the fitted market is not one that a study accepts: {explain(error)}") from None


def _of_history(source: Source, reading: Reading, model: str, rate: float | Curve) -> Calibration:
    prices = source.file.path
    history = read_prices(source, *reading)
    warn_of(prices, history.warnings)
    returns = np.diff(np.log(history.levels))
    with naming(prices):
        if returns.size < (least := 10 if model == "gbm" else 100) or np.ptp(returns) < 1e-9:
            raise StudyError(f"a {model} fit needs at least {least} returns, which must vary")
        if model != "gbm" and (still := np.mean(returns == 0)) > _MOST_STILL:
            raise StudyError(
                f"{still:.0%} of the returns are exactly 0, which would distort a {model} fit; "
                "leave out dates that repeat the last price, such as holidays, or fit longer periods"
            )
    # The fit is of the real world, so the rate only goes along with it.
    usual_rate = discounting_of(rate).forward(0.0, 1.0)
    plain, fit = (fitter(returns, 1 / history.per_year, usual_rate) for fitter in (fit_gbm, FITTERS[model]))
    market = fit.market.model_copy(update={"rate": rate}) if isinstance(rate, Curve) else fit.market
    aic, aic_of_gbm = (2 * each.parameters - 2 * float(each.log_likelihood) for each in (fit, plain))
    distance = float(stats.kstest(fit.probabilities, "uniform").statistic)
    period = history.per_year, str(history.dates[0]), str(history.dates[-1])
    return Calibration(market, returns.size, *period, float(fit.log_likelihood), aic, aic_of_gbm, distance, fit.notes)
