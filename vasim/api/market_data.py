"""Writing a market's scenarios, and fitting a market to history."""

import json
import math
import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import ValidationError
from scipy import stats

from vasim.api.workload import cases_on_steps, count_paths
from vasim.core.arrays import Floats
from vasim.core.errors import CubeError, StudyError, naming, writing
from vasim.core.messages import explain
from vasim.core.notices import warn, warn_of
from vasim.core.public import public
from vasim.core.sampling import BATCH
from vasim.core.spec import one_or_more, suggestion
from vasim.inputs import files
from vasim.inputs.cells import DecimalMark
from vasim.inputs.histories import HistoryValues, read_prices
from vasim.inputs.tables import Source
from vasim.markets.base import Market
from vasim.markets.calibration import FITTERS, fit_gbm
from vasim.markets.files import FileMarket
from vasim.simulation.case import required
from vasim.study.loader import StudyOrFile, loaded_guarantee
from vasim.study.swept import as_json

_HORIZONS = (1, 5, 10, 20)
_PERCENTILES = (0.5, 1, 2.5, 5, 10, 50, 90, 95, 97.5, 99, 99.5)
_MOST_VALUES = 2e8
_MOST_STILL = 0.05


@public(StudyError, "Drawing scenarios")
def scenarios(
    study: StudyOrFile,
    out: str | os.PathLike[str] | None = None,
    *,
    years: float | None = None,
    layout: Literal["wide", "long", "academy"] = "wide",
) -> xr.DataArray:
    """The percentiles of the index's wealth ratio at 1, 5, 10 and 20 years, on the very paths that `run` takes.

    Parameters
    ----------
    study
        A study, or the path of its file.
    out
        A new .csv, .parquet or .zarr for those paths, as cumulative levels from 1. It holds no regimes or rates.
    years
        How long they run: by default the study's term, or 20 if that is more.
    layout
        Of the file: a scenario in each row under a header, a value in each row, or the Academy's with no header.

    Returns
    -------
    An array with dimensions (percentile, years).
    """
    study = loaded_guarantee(study)
    if any(key.startswith(("market", "simulation")) for key in study.sweep):
        raise StudyError("scenarios need a hedging study whose sweep leaves the market and the simulation alone")
    simulation = required(study.simulation)
    market = study.market
    per_year = simulation.steps_per_year
    cases, step_counts = cases_on_steps(study)
    paths = count_paths(cases, step_counts)
    steps = term = max(step_counts)
    if years is not None:
        steps = math.ceil(np.clip(years * per_year - 1e-9, 0, _MOST_VALUES))
    elif not isinstance(market, FileMarket):
        steps = max(steps, 20 * per_year)
    if not per_year <= steps < _MOST_VALUES / paths:
        raise StudyError(f"scenarios must run for a year or more, and hold at most {_MOST_VALUES:.0e} values")
    if isinstance(market, FileMarket) and market.available(per_year, steps) < paths:
        raise StudyError(f"the market's file has fewer than {paths} paths that long")
    target = None if out is None else _new_file(Path(out), layout)

    def batches() -> Iterator[Floats]:
        for number in range(-(-paths // BATCH)):
            growth = market.whole_paths(simulation.batch(number, term), per_year, steps).growth
            yield np.cumprod(np.vstack([np.ones(BATCH), growth]), axis=0).T

    levels = np.concatenate(list(batches()))[:paths]
    if target:
        _write(levels, np.arange(steps + 1) / per_year, target, layout)
        if layout == "academy" and per_year != 12:
            warn(f"{target}: holds no times, so read it with per_year = {per_year}")
    horizons = [each for each in _HORIZONS if each * per_year <= steps]
    found = np.percentile(levels[:, np.multiply(horizons, per_year)], _PERCENTILES, axis=0)
    coordinates = {"percentile": list(_PERCENTILES), "years": horizons}
    return xr.DataArray(found, coordinates, name="wealth_ratio", attrs={"study": as_json(study)})


def _new_file(path: Path, layout: str) -> Path:
    if path.suffix not in (".csv", ".parquet", ".zarr") or layout not in ("wide", "long", "academy"):
        raise CubeError(f"{path}: scenarios go to a .csv, .parquet or .zarr, laid out wide, long or academy")
    if layout == "academy" and path.suffix != ".csv":
        raise CubeError(f"{path}: the Academy's layout is for a .csv")
    if path.exists():
        raise CubeError(f"{path}: exists, and is never replaced; choose another path")
    return path


def _write(levels: Floats, times: Floats, path: Path, layout: str) -> None:
    data = xr.DataArray(levels, {"scenario": np.arange(1, len(levels) + 1), "year": times}, name="index")
    with writing(path):
        if path.suffix == ".zarr":
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
                data.to_zarr(path, mode="w-")
            return
        table: Any = (
            data.to_dataframe()
            if layout == "long"
            else pd.DataFrame(levels, data["scenario"].to_index(), [f"year_{time:.10g}" for time in times])
        )
        if path.suffix == ".parquet":
            table.reset_index().to_parquet(path, index=False)
        else:
            table.to_csv(path, header=layout != "academy", index=layout != "academy")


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

        def rounded(value: Any) -> Any:
            if isinstance(value, tuple):
                return [rounded(item) for item in value]
            return float(f"{value:.6g}") if isinstance(value, float) else value

        stated = {"model": self.market.model} | {
            key: value for key, value in self.market if key in self.market.model_fields_set
        }
        poor = 1.36 / math.sqrt(self.observations)
        comments = [
            f"Maximum likelihood on {self.observations:,} returns, {self.first} to {self.last}.",
            f"Returns a year: {self.per_year:.1f}. Log-likelihood: {self.log_likelihood:,.1f}.",
            f"AIC {self.aic:,.1f}, against {self.aic_of_gbm:,.1f} for gbm (lower is better).",
            f"Kolmogorov-Smirnov distance {self.ks_distance:.4f}; above {poor:.4f} the fit is poor.",
            *(f"Note: {note}." for note in ("the rate is not estimated, but as given", *self.notes)),
        ]
        settings = (f"{key} = {json.dumps(rounded(value))}" for key, value in stated.items() if value is not None)
        return "\n".join([*(f"# {comment}" for comment in comments), "[market]", *settings]) + "\n"


@public(StudyError, "Fitting")
def calibrate(
    prices: str | os.PathLike[str],
    model: str,
    *,
    rate: float = 0.03,
    column: str | Sequence[str] | None = None,
    values: HistoryValues | None = None,
    day_first: bool | None = None,
    decimal: DecimalMark | None = None,
    sheet: str | int | None = None,
    table: str | int | None = None,
) -> Calibration:
    """Fit "gbm", "regime_switching", "vg" or "cgmy" to a dated history, read as a `History` market reads it.

    The observations count as evenly spaced. `rate` is the risk-free rate to put in the market.

    Parameters
    ----------
    prices
        The history's file.
    column, values, day_first, decimal, sheet, table
        As the keys of a `History` market.
    """
    if model not in FITTERS:
        raise StudyError(f"there is no model {model!r}; {suggestion(model, FITTERS)}")
    if values not in (None, *get_args(HistoryValues)) or decimal not in (None, ".", ","):
        raise StudyError('values must be "prices", "factors", "returns" or "percent_returns", and decimal "." or ","')
    with naming(prices):
        file = files.read(Path(prices))
    columns = None if column is None else tuple(one_or_more(column))
    history = read_prices(Source(file, sheet, decimal), table, columns, values, day_first)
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
        try:
            plain, fit = (fitter(returns, 1 / history.per_year, rate) for fitter in (fit_gbm, FITTERS[model]))
        except ValidationError as error:
            raise StudyError(f"the fitted market is not one that a study accepts: {explain(error)}") from None
    aic, aic_of_gbm = (2 * each.parameters - 2 * float(each.log_likelihood) for each in (fit, plain))
    distance = float(stats.kstest(fit.probabilities, "uniform").statistic)
    period = history.per_year, str(history.dates[0]), str(history.dates[-1])
    return Calibration(
        fit.market, returns.size, *period, float(fit.log_likelihood), aic, aic_of_gbm, distance, fit.notes
    )
