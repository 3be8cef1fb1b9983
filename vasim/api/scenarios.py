"""Drawing a market's scenarios: their percentiles, their files, and whether they are martingales."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from vasim.api.workload import cases_on_steps, count_paths
from vasim.core.arrays import Floats
from vasim.core.errors import StudyError, blaming
from vasim.core.progress import counting
from vasim.core.public import public
from vasim.core.sampling import BATCH, CLUSTER
from vasim.markets.academy_parameters import TERMS
from vasim.markets.base import Market
from vasim.markets.curves import discounting_of
from vasim.markets.economy import Economy
from vasim.markets.files import FileMarket
from vasim.markets.history import History
from vasim.markets.paths import MarketPaths
from vasim.markets.scenarios import RateScenarios
from vasim.results.scenario_files import Layout, Series, check_destination, write_scenarios
from vasim.simulation.case import required
from vasim.simulation.settings import Simulation
from vasim.study.loader import StudyOrFile, loaded_guarantee
from vasim.study.model import Study
from vasim.study.swept import as_json

_HORIZONS = (1, 5, 10, 20)
_HORIZONS_TESTED = (1, 5, 10, 20, 30, 40)
_PERCENTILES = (0.5, 1, 2.5, 5, 10, 50, 90, 95, 97.5, 99, 99.5)
_USUAL_YEARS = 20
_MOST_VALUES = 2e8
_MOST_STEPS = 50_000
_LONG_BOND = 10


class _Draw(NamedTuple):
    market: Market
    simulation: Simulation
    paths: int
    steps: int
    steps_of_a_run: int

    @property
    def names(self) -> tuple[str, ...]:
        return self.market.index_names or ("index",)

    def dates(self, horizons: tuple[int, ...]) -> dict[int, int]:
        """The number of the date of each that the paths reach."""
        per_year = self.simulation.steps_per_year
        return {years: years * per_year for years in horizons if years * per_year <= self.steps}

    def batches(self) -> Iterator[tuple[slice, MarketPaths]]:
        """Each with its place among all the paths."""
        for number in counting(range(math.ceil(self.paths / BATCH)), "batch"):
            batch = self.simulation.batch(number, self.steps_of_a_run)
            whole = self.market.whole_paths(batch, self.simulation.steps_per_year, self.steps)
            place = slice(number * BATCH, min((number + 1) * BATCH, self.paths))
            if not all(np.isfinite(values).all() for values in whole.arrays()):
                raise StudyError("market: a simulated index overflowed; check its drift and volatility")
            yield place, whole


def _draw(study: Study, years: float | None, risk_neutral: bool) -> _Draw:
    if any(key.startswith(("market", "simulation")) for key in study.sweep):
        raise StudyError("scenarios need a hedging study whose sweep leaves the market and the simulation alone")
    simulation = required(study.simulation)
    per_year = simulation.steps_per_year
    market = study.market
    if not (market.has_a_main_index or study.funds or study.contract.allocation):
        # Only the contract's term matters here, so any allocation will do.
        study = study.override({"contract.allocation": {market.index_names[0]: 1.0}})
    cases, step_counts = cases_on_steps(study)
    paths = count_paths(cases, step_counts)
    steps = max(step_counts)
    if years is not None:
        steps = math.ceil(np.clip(years * per_year - 1e-9, 0, _MOST_VALUES))
    elif not isinstance(market, FileMarket):
        steps = max(steps, _USUAL_YEARS * per_year)
    if not per_year <= steps <= _MOST_STEPS:
        raise StudyError(f"scenarios must run for a year or more, and for at most {_MOST_STEPS:,} steps")
    if isinstance(market, FileMarket) and market.available(per_year, steps) < paths:
        raise StudyError(f"the market's file has fewer than {paths} paths that long")
    if risk_neutral:
        with blaming("market"):
            market = market.risk_neutral() if isinstance(market, Economy) else market.for_pricing()
    return _Draw(market, simulation, paths, steps, max(step_counts))


def _levels(paths: MarketPaths) -> Floats:
    """Of each index, from 1; shape (index, step + 1, path)."""
    returns = paths.indices or (paths.growth,)
    levels = np.ones((len(returns), len(paths.growth) + 1, paths.growth.shape[1]))
    for own_returns, own_levels in zip(returns, levels, strict=True):
        for step, growth in enumerate(own_returns):
            np.multiply(own_levels[step], growth, out=own_levels[step + 1])
    return levels


@public(StudyError, "Drawing scenarios")
def scenarios(
    study: StudyOrFile,
    out: str | os.PathLike[str] | None = None,
    *,
    years: float | None = None,
    layout: Layout = "wide",
    risk_neutral: bool = False,
) -> xr.DataArray:
    """The percentiles of each index's wealth ratio at 1, 5, 10 and 20 years, on the very paths that `run` takes.

    Parameters
    ----------
    study
        A study, or the path of its file.
    out
        A new .csv, .parquet or .zarr for those paths, as cumulative levels from 1; or a new folder, for a .csv of
        each index and one of the rates. A single-index model's file holds no regimes or rates. Any other market's
        holds every index, the discount factors, and par yields where the market has them.
    years
        How long they run: by default the study's term, or 20 if that is more.
    layout
        Of an index's file: a scenario in each row under a header, a value in each row, or the Academy's with no
        header. A table that holds the rates too is always long.
    risk_neutral
        Whether to take the market without its drifts and risk premiums.

    Returns
    -------
    An array with dimensions (percentile, years), and before them `index` where the market has several.
    """
    study = loaded_guarantee(study)
    draw = _draw(study, years, risk_neutral)
    per_year = draw.simulation.steps_per_year
    dates = draw.dates(_HORIZONS)
    has_rates = bool(draw.market.index_names) or isinstance(getattr(draw.market, "rate", None), RateScenarios)
    to_a_path = len(draw.names) * len(dates)
    if out is not None:
        check_destination(Path(out), layout, draw.names, has_rates)
        to_a_path = (draw.steps + 1) * (len(draw.names) + (1 + len(TERMS) if has_rates else 0))
    if to_a_path * draw.paths > _MOST_VALUES:
        raise StudyError(f"scenarios can hold at most {_MOST_VALUES:.0e} values; ask for fewer paths or years")

    at_horizons = np.empty((len(draw.names), len(dates), draw.paths))
    kept = []
    for place, paths in draw.batches():
        count = place.stop - place.start
        levels = _levels(paths)[..., :count]
        at_horizons[..., place] = levels[:, list(dates.values())]
        if out is not None and has_rates:
            discounts = np.broadcast_to(paths.discount.reshape(draw.steps + 1, -1), (draw.steps + 1, BATCH))
            yields = draw.market.par_yields(paths, per_year, np.array(TERMS))
            kept.append(Series(levels, discounts[:, :count], None if yields is None else yields[..., :count]))
        elif out is not None:
            kept.append(Series(levels, None, None))
    if out is not None:
        write_scenarios(Path(out), Series.joined(kept), draw.names, TERMS, per_year, layout)

    found = np.percentile(at_horizons, _PERCENTILES, axis=-1).transpose(1, 0, 2)
    coordinates = {"index": list(draw.names), "percentile": list(_PERCENTILES), "years": list(dates)}
    ratios = xr.DataArray(found, coordinates, name="wealth_ratio", attrs={"study": as_json(study)})
    return ratios if len(draw.names) > 1 else ratios.squeeze("index", drop=True)


@public(StudyError, "Testing scenarios")
def martingale_test(study: StudyOrFile, *, years: float | None = None) -> xr.Dataset:
    """Whether each asset of the study's `[market]`, discounted along its paths, keeps its price of today on average.

    A model is taken without its drifts and risk premiums. A set of scenarios, or the Academy's model, is taken as it
    stands, and one of the real world should fail. Paths and `years` are as for `scenarios`.

    Returns
    -------
    A dataset with dimensions (asset, years). The assets are the indices, and where the short rate moves a bond that
    is due at that horizon and one that is due ten years later. `mean` is that of the discounted price over today's,
    which should be 1; `se` is its standard error; and `z` is (mean - 1) / se.
    """
    study = loaded_guarantee(study)
    if isinstance(study.market, History):
        raise StudyError("market: a martingale test is not supported on a history, whose paths overlap")
    draw = _draw(study, years, risk_neutral=study.market.has_prices)
    dates = draw.dates(_HORIZONS_TESTED)
    cluster = CLUSTER[draw.simulation.sampling]
    observations = draw.paths // cluster
    total = squares = np.zeros(())
    for place, paths in draw.batches():
        names, gains = _discounted_gains(draw, paths, dates)
        count = min(place.stop, observations * cluster) - place.start
        by_cluster = gains[..., :count].reshape(*gains.shape[:2], -1, cluster).mean(axis=-1)
        total = total + by_cluster.sum(axis=-1)
        squares = squares + np.square(by_cluster).sum(axis=-1)
    mean = total / observations
    error = np.sqrt(np.maximum(squares / observations - mean**2, 0.0) / (observations - 1))
    variables = {"mean": 1 + mean, "se": error, "z": mean / np.maximum(error, 1e-10)}  # Less than that is rounding.
    measure = "risk-neutral" if draw.market.has_prices else "real-world"
    return xr.Dataset(
        {name: (("asset", "years"), values) for name, values in variables.items()},
        {"asset": names, "years": list(dates)},
        {"study": as_json(study), "measure": measure, "paths": observations * cluster},
    )


def _discounted_gains(draw: _Draw, paths: MarketPaths, dates: dict[int, int]) -> tuple[list[str], Floats]:
    """The assets, and their discounted price / today's - 1 with shape (asset, horizon, path)."""
    rows = list(dates.values())
    discount = paths.discount[rows].reshape(len(rows), -1)
    names = list(draw.names)
    ratios = list(_levels(paths)[:, rows] * discount)
    market = draw.market
    if isinstance(market, Economy) and market.short_rate:
        curve = discounting_of(market.rate)
        times = np.array(list(dates), dtype=float)[:, None]
        long_bond = market.short_rate.bond(curve, times, _LONG_BOND, paths.states["short_rate"][rows])
        names += ["bond due then", f"bond due {_LONG_BOND} years later"]
        ratios += [discount / curve.discount(times), discount * long_bond / curve.discount(times + _LONG_BOND)]
    return names, np.array(ratios) - 1
