"""A market as it would be just after its rates or its volatilities had moved, on the same random numbers."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, TypeAlias, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field

from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.spec import FrozenDict, Number, Spec, decimal, one_or_more, with_article
from vasim.markets import discounting
from vasim.markets.base import Market
from vasim.markets.cgmy import variance_per_unit_of_c
from vasim.markets.curves import Curve, discounting_of
from vasim.markets.discounting import DiscountCurve
from vasim.markets.economy import Economy
from vasim.markets.scenarios import RateScenarios, Scenarios
from vasim.markets.shifted import ShiftedScenarios

_Model = TypeVar("_Model", bound=Spec)

SHORT_END = 2.0
LONG_END = 10.0
"""The terms, in years, about which a twist is reckoned."""
_TERMS_OF_A_TWIST = tuple(np.arange(SHORT_END, LONG_END + 2).tolist())
"""For a market with one rate. The last makes the shift hold for good."""
_LEAST_JUMP_VOLATILITY = 1e-3


_EquityMoves: TypeAlias = Annotated[tuple[Annotated[Number, decimal(-0.99, 1)], ...], BeforeValidator(one_or_more)]
_RateChanges: TypeAlias = Annotated[tuple[Annotated[Number, decimal(-0.1, 0.1)], ...], BeforeValidator(one_or_more)]
_VolatilityChanges: TypeAlias = Annotated[
    tuple[Annotated[Number, decimal(-0.5, 0.5)], ...], BeforeValidator(one_or_more)
]


class MarketShocks(Spec):
    """A grid of shocks: each relative move in `equity`, alone and with each one of the other shocks.

    Each `rate` is added to all rates as they were given. A `twist` is by how much those from ten years on rise against
    those up to two years. Each `volatility` is added to that of the indices. The moves and the volatilities are of the
    `indices`, by default all. An empty list leaves out its kind.
    """

    equity: _EquityMoves = (-0.3, -0.2, -0.1, 0.1, 0.2)
    rate: _RateChanges = (-0.01, 0.01)
    twist: _RateChanges = (-0.005, 0.005)
    volatility: _VolatilityChanges = (-0.05, 0.05)
    indices: Annotated[Annotated[tuple[str, ...], Field(min_length=1)] | None, BeforeValidator(one_or_more)] = None


def index_labels(market: Market, stated: Market) -> tuple[str, ...]:
    """What each of a pricing market's indices is called. One alone takes the name that the study gives it, if any."""
    if market.index_names:
        return market.index_names
    return stated.index_names if len(stated.index_names) == 1 else ("index",)


# Rates.


def curve_terms(market: Market) -> tuple[float, ...]:
    """At which its rates were given; none for one rate, or for scenarios of them."""
    rate = getattr(market, "rate", None)
    return rate.rates().terms if isinstance(rate, Curve) else ()


def with_shifted_rates(market: Market, parallel: float, twist: float = 0.0) -> Market:
    """A `twist` lowers the short end by half of itself and raises the long end by half, and is linear between."""
    terms = curve_terms(market) or (_TERMS_OF_A_TWIST if twist else (1.0,))
    return with_rates_raised(market, terms, parallel + twist * np.interp(terms, [SHORT_END, LONG_END], [-0.5, 0.5]))


def with_rates_raised(market: Market, terms: tuple[float, ...], changes: Floats) -> Market:
    """Each of a curve's rates, as it was given, by its change. Other rates are taken for zero rates at the `terms`."""
    if not changes.any():
        return market
    rate: Any = getattr(market, "rate")  # noqa: B009
    if isinstance(rate, RateScenarios):
        return ShiftedScenarios.of(market, discounting.from_zero_rates(terms, changes.tolist()))
    raised = raised_rate(market, terms, changes)
    if isinstance(market, Scenarios):
        return ShiftedScenarios.of(market, difference(discounting_of(raised), discounting_of(rate)))
    return market.model_copy(update={"rate": raised})


def raised_rate(market: Market, terms: tuple[float, ...], changes: Floats) -> Any:
    """Its `rate`, which is a number, one for each regime, or a curve."""
    rate: float | tuple[float, ...] | Curve = getattr(market, "rate")  # noqa: B009
    if isinstance(rate, Curve):
        given = rate.rates()
        rates = np.log(np.exp(given.rates) + changes) if given.were_annual else given.rates + changes
        curve: dict[str, Any] = {"terms": terms, given.kind: tuple(rates.tolist())}
        return Curve.model_construct(**curve, coupons_per_year=rate.coupons_per_year)
    if len(terms) == 1:
        return tuple((rate + changes).tolist()) if isinstance(rate, tuple) else rate + float(changes[0])
    if np.ptp(rate):
        raise StudyError("a twist is not supported where the rate differs by regime")
    return Curve.model_construct(terms=terms, zero=tuple((np.max(rate) + changes).tolist()))


def difference(curve: DiscountCurve, other: DiscountCurve) -> DiscountCurve:
    """The first's forward rates less the other's."""
    terms = sorted({*curve.terms, *other.terms})
    starts = np.array([0.0, *terms])
    return DiscountCurve(tuple(terms), tuple((curve.forward_at(starts) - other.forward_at(starts)).tolist()))


# Volatilities.


def volatilities(market: Market) -> list[float] | None:
    """The lowest that each index has, in any regime or at any term. None if they cannot be moved."""
    found = [_lowest_volatility(dict(model)) for model in _models(market)]
    return None if None in found else [each or 0.0 for each in found]


def _models(market: Market) -> list[Spec]:
    return list(market.indices.values()) if isinstance(market, Economy) else [market]


def _lowest_volatility(keys: Mapping[str, Any]) -> float | None:
    if "long_variance" in keys:
        return math.sqrt(min(keys["variance"], keys["long_variance"]))
    if "volatility" in keys:
        return float(np.min(keys["volatility"]))
    if keys["model"] == "cgmy":
        return math.sqrt(keys["C"] * variance_per_unit_of_c(keys["G"], keys["M"], keys["Y"]))
    return None


def with_volatilities_raised(market: Market, changes: Floats) -> Market:
    """By the change for each index, but not to below 0."""
    if not changes.any():
        return market
    if volatilities(market) is None:
        raise StudyError(f"{with_article(market.model)} market has no volatility that could be moved")
    if not isinstance(market, Economy):
        return _with_volatility_raised(market, float(changes[0]))
    indices = zip(market.indices.items(), changes.tolist(), strict=True)
    raised = {name: _with_volatility_raised(index, change) for (name, index), change in indices}
    return market.model_copy(update={"indices": FrozenDict(raised)})


def _with_volatility_raised(model: _Model, change: float) -> _Model:
    """The key `volatility`, in every regime; Heston's today and in the long run; CGMY's whole, through its C."""
    if not change:
        return model
    keys = dict(model)
    least = _LEAST_JUMP_VOLATILITY if keys["model"] in ("vg", "cgmy") else 0.0
    raised: dict[str, Any]
    if "long_variance" in keys:
        raised = {key: max(math.sqrt(keys[key]) + change, 0.0) ** 2 for key in ("variance", "long_variance")}
    elif isinstance(keys.get("volatility"), tuple):
        raised = {"volatility": tuple(max(each + change, 0.0) for each in keys["volatility"])}
    elif "volatility" in keys:
        raised = {"volatility": max(keys["volatility"] + change, least)}
    else:
        volatility = _lowest_volatility(keys) or least
        raised = {"C": keys["C"] * (max(volatility + change, least) / volatility) ** 2}
    return model.model_copy(update=raised)
