"""The change in the liability under shocks to the market, alone or together with shocks to behaviour."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from vasim.api.labels import by_variable, labelled
from vasim.api.pricing import premium_of, tasks_on
from vasim.api.shocked import base_behaviour, check_sweep, shocked_behaviours, with_behaviours
from vasim.behaviour.optimal import Optimal
from vasim.contracts.surrender_charge import MinimalCharge
from vasim.core.arrays import Floats
from vasim.core.errors import StudyError, blaming
from vasim.core.notices import warn
from vasim.core.progress import counting
from vasim.core.public import public
from vasim.core.spec import suggestion
from vasim.markets import shocks
from vasim.markets.base import Market
from vasim.markets.shocks import MarketShocks
from vasim.pricing.annuity_book import measures
from vasim.pricing.annuity_book.estimate import estimate_book
from vasim.pricing.engine import RunTasks
from vasim.pricing.fair_fee import with_known_fees
from vasim.pricing.greeks import BASIS_POINT, POINT, RiskFactors
from vasim.pricing.monte_carlo.means import Means
from vasim.pricing.revaluation import revalue
from vasim.pricing.shocked import Revaluation, Scenario
from vasim.simulation import clusters
from vasim.simulation.case import Case
from vasim.study.loader import StudyOrFile, loaded_guarantee
from vasim.study.resolving import resolve

if TYPE_CHECKING:
    from distributed import Client

_NONE = "none"


@public(StudyError, "Stressing")
def market_stress(
    study: StudyOrFile, *, crossed: bool = False, client: "Client | str | None" = None, workers: int | None = None
) -> xr.Dataset:
    """Value the contract or book just after each shock in `study.stress.market`, on the same paths or grids.

    Fees stay as they were, and no hedge is counted. The behaviour is the one that `stress` shocks.

    Parameters
    ----------
    study
        A study, or the path of its file.
    crossed
        Whether the whole grid is repeated under each shock to behaviour that `stress` applies.
    client, workers
        As for `run`.

    Returns
    -------
    A dataset with dimensions (*sweeps, shock, market, equity). `shock` is that to behaviour, `market` that to rates or
    volatilities, and `equity` the relative move of the indices; each has an entry for no shock. `change` is that of
    the liability from `base_liability`, where nothing is shocked, with the standard error `change_se`.
    """
    study = loaded_guarantee(study)
    clusters.check_choice(client, workers)
    check_sweep(study)
    base = base_behaviour(study)
    shocked = shocked_behaviours(study, base).behaviours if crossed else {}
    cases = resolve(with_behaviours(study.override({"hedges": {"unhedged": {"type": "none"}}}), base, shocked))
    stated = study.stress.market or MarketShocks()
    moves = sorted({0.0, *stated.equity})
    grids = []
    for case in cases:
        with blaming("stress.market", case.assumptions.where):
            grids.append(_grid(RiskFactors.of(case.assumptions), stated, moves))
    (markets, indices), *others = dict.fromkeys((names, moved) for names, moved, _ in grids)
    if others:
        raise StudyError("sweep: cannot change the market's indices, or which shocks it can take")

    if len(markets) > 1:
        _warn_of_a_minimal_charge(cases, [base, *shocked])

    points = []
    shape = (1 + len(shocked), len(markets), len(moves))
    with tasks_on(client, workers) as run:
        for case, (*_, wanted) in counting(list(zip(cases, grids, strict=True)), "point"):
            found, base_liability = _changes(case, wanted, [base, *shocked], run)
            change, se = (each[:, 1:].reshape(shape) for each in found)
            points.append({"base_liability": base_liability, "change": change, "change_se": se})
    inner: dict[str, Sequence[object]] = {"shock": (_NONE, *shocked), "market": markets, "equity": moves}
    result = labelled(study, inner, by_variable(points))
    return result.assign_attrs(base=base, indices=list(indices), premium=premium_of(cases[0]))


def _warn_of_a_minimal_charge(cases: list[Case], names: list[str]) -> None:
    """Such a charge is just enough to keep an optimal holder, but only in the market that it was set for."""
    for case in cases:
        has_one = any(isinstance(each.product.surrender_charge, MinimalCharge) for each in case.portfolio.standards)
        for name in names if has_one else ():
            if any(isinstance(holder, Optimal) for _, holder in case.assumptions.behaviours[name]):
                warn(
                    f"{name}: a holder whom the minimal charge keeps today is taken to stay after a shock to rates or "
                    "volatility too. Surrender may then pay, so those changes are lower bounds"
                )


def _grid(
    factors: RiskFactors, stated: MarketShocks, moves: list[float]
) -> tuple[tuple[str, ...], tuple[str, ...], Revaluation]:
    """The names of its markets and of the indices that are shocked; and its cells, after a first without any shock."""
    for name in stated.indices or ():
        if name not in factors.indices:
            raise StudyError(f"indices: {name!r} is not an index of the market; {suggestion(name, factors.indices)}")
    if stated.indices is None and len(factors.indices) > 1:
        warn("every index is shocked as if it were of equities; name those that are in stress.market.indices")
    is_shocked = np.isin(factors.indices, stated.indices or factors.indices).astype(float)

    market = factors.market
    markets: dict[str, Market] = {_NONE: market}
    for change in stated.rate:
        markets[f"rates {change / BASIS_POINT:+g} bp"] = shocks.with_shifted_rates(market, change)
    kinds: dict[str, tuple[float, str, Callable[[float], Market]]] = {
        "twist": (BASIS_POINT, "bp", lambda change: shocks.with_shifted_rates(market, 0.0, change)),
        "volatility": (POINT, "points", lambda change: shocks.with_volatilities_raised(market, change * is_shocked)),
    }
    for key, (unit, word, shock) in kinds.items():
        try:
            markets |= {f"{key} {change / unit:+g} {word}": shock(change) for change in getattr(stated, key)}
        except StudyError as error:
            if getattr(stated, key) != getattr(MarketShocks(), key):
                raise StudyError(f"{key}: {error}") from None
            warn(f"{error}, so that shock is left out")
    cells = [Scenario(each, factors.fund_moves(move * is_shocked)) for each in markets.values() for move in moves]
    # The cell without any shock is computed once, as the first scenario.
    order = np.arange(len(cells))
    order[[0, moves.index(0.0)]] = moves.index(0.0), 0
    weights = np.eye(len(cells))[[0, *order]]
    indices = tuple(name for name, is_so in zip(factors.indices, is_shocked, strict=True) if is_so)
    return tuple(markets), indices, Revaluation([cells[at] for at in order], weights)


def _changes(case: Case, wanted: Revaluation, names: list[str], run: RunTasks) -> tuple[Means, Floats]:
    """Shape (behaviour, sum): from the first sum under the first of the behaviours with these `names`; and that sum."""
    if book := case.annuity_book:
        places = [case.portfolio.behaviours.index(name) for name in names]
        source = book.source()
        measure = measures.revaluation(wanted, book.terms.behaviours, source.paths, by_policy=False)
        sums = estimate_book(book, measure, source, run)
        changes = sums.mapped(lambda values: _from_the_first(values[places])).of_total()
        return changes, np.array(sums.of_total().mean[places[0], 0])
    found = revalue(with_known_fees(case.portfolio, run).only(names), wanted, run)
    return found.total(_from_the_first), np.array(found.total().mean[0, 0])


def _from_the_first(values: Floats) -> Floats:
    return np.asarray(values - values[0, 0])
