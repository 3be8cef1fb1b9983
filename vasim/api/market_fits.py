"""Heston's model, Hull and White's, and an economy, fitted to files."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple, get_args

import numpy as np
import xarray as xr

from vasim.api.toml import as_toml, stated
from vasim.core.arrays import Floats
from vasim.core.errors import StudyError, naming
from vasim.core.notices import warn_of
from vasim.core.spec import suggestion
from vasim.inputs.histories import HistoryValues, Prices, columns_of_numbers, read_prices
from vasim.inputs.quotes import Convention, read_option_quotes, read_swaption_quotes
from vasim.inputs.tables import Source, column_name
from vasim.markets.base import Market
from vasim.markets.curves import Curve, discounting_of
from vasim.markets.economy import Economy
from vasim.markets.economy_fit import fit_economy
from vasim.markets.funds import Fund
from vasim.markets.heston import Heston
from vasim.markets.hull_white import HullWhite
from vasim.pricing.calibration import QuoteFit, fit_heston, fit_hull_white

_FEWEST_RETURNS = 24
_POOR_FIT = 0.1
"""Of the mean volatility."""
_DIGITS_OF_AN_ECONOMY = 8
"""With fewer, rounding could take the correlations of near twins out of what is possible."""


class Reading(NamedTuple):
    """How the user has said to read a history."""

    table: str | int | None
    columns: tuple[str, ...] | None
    values: HistoryValues | None
    day_first: bool | None


@dataclass(frozen=True)
class MarketFit:
    """What was fitted, and how well: a `market`, perhaps with `funds`; or a `short_rate`.

    `quotes`, for a fit to volatilities, has each one as `quoted` and as `fitted`.
    """

    summary: str
    notes: tuple[str, ...]
    market: Market | None = None
    short_rate: HullWhite | None = None
    funds: Mapping[str, Fund] = field(default_factory=dict)
    quotes: xr.Dataset | None = None

    def toml(self) -> str:
        """Tables to paste into a study, with the quality of the fit in comments."""
        comments = [self.summary, *(f"Note: {note}." for note in self.notes)]
        if not isinstance(self.market, Economy):
            return as_toml(comments, {"market": self.market} if self.market else {"market.short_rate": self.short_rate})
        market = stated(self.market)
        tables: dict[str, Any] = {"market": market, "market.indices": market.pop("indices")}
        return as_toml(comments, tables | ({"funds": self.funds} if self.funds else {}), _DIGITS_OF_AN_ECONOMY)


def _column_of_quotes(reading: Reading) -> str | None:
    if reading.table or reading.values or len(reading.columns or ()) > 1:
        raise StudyError("table, values and several columns apply to a history, not to quotes")
    return reading.columns[0] if reading.columns else None


def _of_quotes(
    labels: dict[str, Floats], quoted: Floats, fit: QuoteFit, notes: Sequence[str], **found: Any
) -> MarketFit:
    errors = fit.volatilities - quoted
    typical = math.sqrt(np.mean(errors**2))
    worst = int(np.abs(errors).argmax())
    where = " and ".join(f"{name} {values[worst]:.4g}" for name, values in labels.items())
    summary = (
        f"Least squares on {quoted.size:,} volatilities. They are missed by {typical:.3%} in root mean square, and "
        f"at most by {abs(errors[worst]):.3%}, at {where}."
    )
    doubts = ["the fit is poor: the model cannot give these quotes"] if typical > _POOR_FIT * quoted.mean() else []
    variables = {"quoted": ("quote", quoted), "fitted": ("quote", fit.volatilities)}
    quotes = xr.Dataset(variables, {name: ("quote", values) for name, values in labels.items()})
    return MarketFit(summary, (*doubts, *notes, *fit.notes), quotes=quotes, **found)


def _rate_as_given(rate: float | Curve) -> str:
    return "the curve is as given" if isinstance(rate, Curve) else f"the rate is taken as {rate:.2%} at every term"


def of_heston(source: Source, reading: Reading, rate: float | Curve, spot: float | None, dividend: float) -> MarketFit:
    if not (spot is None or 0 < spot < math.inf) or not -0.2 <= dividend <= 0.2:
        raise StudyError("spot must be above 0, and dividend a decimal from -0.2 to 0.2")
    quotes = read_option_quotes(source, _column_of_quotes(reading), spot)
    with naming(source.file.path):
        fit = fit_heston(quotes, discounting_of(rate), dividend)
    market = Heston.model_validate({"rate": rate, **fit.parameters})
    notes = [*quotes.notes, f"{_rate_as_given(rate)}, and the dividend yield as {dividend:.2%}"]
    notes.append("quotes say nothing of the real world, so add a drift for a run")
    labels = {"expiry": quotes.terms, "strike": quotes.strikes}
    return _of_quotes(labels, quotes.volatilities, fit, notes, market=market)


def of_hull_white(
    source: Source, reading: Reading, rate: float | Curve, convention: Convention | None, coupons_per_year: int | None
) -> MarketFit:
    if convention not in (None, *get_args(Convention)) or coupons_per_year not in (None, 1, 2, 4, 12):
        raise StudyError('quotes must be "normal" or "lognormal", and coupons_per_year 1, 2, 4 or 12')
    quotes = read_swaption_quotes(source, _column_of_quotes(reading), convention)
    with naming(source.file.path):
        fit = fit_hull_white(quotes, discounting_of(rate), coupons_per_year or 1)
    labels = {"expiry": quotes.expiries, "tenor": quotes.tenors}
    notes = [*quotes.notes, _rate_as_given(rate)]
    return _of_quotes(labels, quotes.volatilities, fit, notes, short_rate=HullWhite.model_validate(fit.parameters))


def of_economy(sources: Sequence[Source], reading: Reading, rate: float | Curve, funds: tuple[str, ...]) -> MarketFit:
    histories = _histories(sources, reading, funds)
    fund_names = [_known(name, histories) for name in funds]
    index_names = [name for name in histories if name not in fund_names]
    if not index_names:
        raise StudyError("an economy needs at least one series that is not a fund")
    dates = reduce(np.intersect1d, (history.dates for history in histories.values()))
    if dates.size <= _FEWEST_RETURNS:
        raise StudyError(f"the histories have {dates.size} dates in common, and a fit needs over {_FEWEST_RETURNS}")
    returns = {name: np.diff(np.log(each.levels[np.isin(each.dates, dates)])) for name, each in histories.items()}
    if still := [name for name, each in returns.items() if np.ptp(each) < 1e-9]:
        raise StudyError(f"the returns of {still[0]!r} do not vary")

    common = Prices(dates, np.empty(0), "", ())
    of_indices = {name: returns[name] for name in index_names}
    fit = fit_economy(of_indices, {name: returns[name] for name in fund_names}, 1 / common.per_year, rate)
    summary = (
        f"From {dates.size - 1:,} returns on common dates, {dates[0]} to {dates[-1]}, {common.per_year:.1f} a year."
    )
    return MarketFit(summary, fit.notes, market=fit.market, funds=fit.funds)


def _histories(sources: Sequence[Source], reading: Reading, funds: tuple[str, ...]) -> dict[str, Prices]:
    """By the name of its file where there are several, and otherwise by the header of its column."""
    if len(sources) > 1:
        wanted = {source.file.path.stem: (source, reading.columns) for source in sources}
        if len(wanted) < len(sources):
            raise StudyError("each history is named after its file, so no two files may have the same name")
    else:
        headers = columns_of_numbers(sources[0], reading.table)
        with naming(sources[0].file.path):
            chosen = [_known(name, headers) for name in (*(reading.columns or headers), *funds)]
        wanted = {header: (sources[0], (header,)) for header in chosen}
    histories = {}
    for name, (source, columns) in wanted.items():
        histories[name] = read_prices(source, *reading._replace(columns=columns))
        warn_of(source.file.path, histories[name].warnings)
    return histories


def _known(name: str, names: Sequence[str] | Mapping[str, Any]) -> str:
    for known in names:
        if column_name(known) == column_name(name):
            return known
    raise StudyError(f"there is no series {name!r}; {suggestion(name, names)}")
