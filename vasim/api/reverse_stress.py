"""The multiplier on lapse rates at which a measure crosses a limit."""

from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from vasim.api.pricing import tasks_of
from vasim.api.running import Options, finished_somewhere
from vasim.api.shocked import base_behaviour, shocked_behaviour, values_under, with_behaviours
from vasim.api.single import with_fee_solved
from vasim.api.workload import workload_of
from vasim.behaviour.shocks import Shock
from vasim.core.arrays import Floats
from vasim.core.errors import PricingError, StudyError
from vasim.core.public import public
from vasim.core.spec import suggestion
from vasim.results import analysis
from vasim.simulation import clusters
from vasim.study.loader import StudyOrFile, loaded_guarantee
from vasim.study.resolving import resolve
from vasim.study.swept import as_json

if TYPE_CHECKING:
    from distributed import Client

_MULTIPLIERS = np.array([0, 0.25, 0.5, 0.75, 0.9, 1, 1.1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 7, 10, 20])


@public(StudyError, "Stressing")
def reverse_stress(
    study: StudyOrFile,
    measure: str,
    limit: float,
    *,
    hedge: str | None = None,
    client: "Client | str | None" = None,
    workers: int | None = None,
) -> xr.Dataset:
    """The multiplier on lapse rates, nearest to 1 and at most 20, at which `measure` crosses `limit`.

    A crossing and return between two multipliers tried can be missed.

    Parameters
    ----------
    study
        A study without a sweep, or the path of its file.
    measure
        "value", or of the loss "mean", "std", or a tail measure such as "cte_95" or "var_99.5".
    hedge
        Under which the loss is measured; by default the study's last.
    client, workers
        As for `run`. No cube is kept.

    Returns
    -------
    That `multiplier` with its standard error `multiplier_se`, and the `curve` of the measure over those `tried`.
    """
    study = loaded_guarantee(study)
    base = base_behaviour(study)
    statistic = None if measure == "value" else analysis.parse_measure(measure)
    hedge = hedge or list(study.hedges)[-1]
    if hedge not in study.hedges:
        raise StudyError(f"{hedge!r} is not in [hedges]; {suggestion(hedge, study.hedges)}")
    shocked_behaviour(study, base, "lapse multiplier", Shock(lapse=1))
    priced = study if study.book and not study.sweep else with_fee_solved(study)
    priced = priced.override({"hedges": {hedge: priced.hedges[hedge]}, "reserve": None})
    curve: dict[float, tuple[float, float]] = {}

    with clusters.connect(client, workers) as cluster:

        def evaluate(multipliers: Floats) -> None:
            shocked = {
                f"lapses x {each!r}": Shock(lapse=each).apply(priced.behaviours, base) for each in multipliers.tolist()
            }
            whole = with_behaviours(priced, base, shocked)
            if statistic is None:
                values = values_under(resolve(whole)[0], list(shocked), tasks_of(cluster))
                found = np.array([values.value, np.sqrt(np.diagonal(values.covariance))])
            else:
                options = Options(cluster, progress=False)
                with finished_somewhere(workload_of(whole), None, options, on_this_machine=client is None) as (cube, _):
                    measured = analysis.measure_of(cube.sel(behaviour=list(shocked)), *statistic)
                    found = measured.compute(scheduler="synchronous").to_dataarray().values[..., 0]
            curve.update(zip(multipliers.tolist(), map(tuple, found.T.tolist()), strict=True))

        evaluate(_MULTIPLIERS)
        for _ in range(2):
            if brackets := _to_refine(curve, limit):
                evaluate(np.unique([np.linspace(*bracket, 7)[1:-1] for bracket in brackets]))
    low, high = _crossing(curve, measure, limit)
    slope = (curve[high][0] - curve[low][0]) / (high - low)
    tried = sorted(curve)
    return xr.Dataset(
        {
            "multiplier": low + (limit - curve[low][0]) / slope,
            "multiplier_se": curve[low][1] / abs(slope),
            "curve": ("tried", [curve[each][0] for each in tried]),
        },
        coords={"tried": tried},
        attrs={"base": base, "hedge": hedge, "measure": measure, "limit": limit, "study": as_json(study)},
    )


def _crossings(curve: Mapping[float, tuple[float, float]], limit: float) -> list[tuple[float, float]]:
    return [(low, high) for low, high in pairwise(sorted(curve)) if (curve[low][0] > limit) != (curve[high][0] > limit)]


def _to_refine(curve: Mapping[float, tuple[float, float]], limit: float) -> list[tuple[float, float]]:
    """The brackets that may hold the crossing nearest to 1: where the curve crosses, or turns back close to it."""
    tried = sorted(curve)
    gaps = [curve[each][0] - limit for each in tried]
    brackets = _crossings(curve, limit)
    reach = min((max(1 - low, high - 1) for low, high in brackets), default=np.inf)
    for at in range(1, len(tried) - 1):
        before, least, after = np.sign(gaps[at]) * np.array(gaps[at - 1 : at + 2])
        if least < min(before, after) and 2 * least < max(before, after):
            brackets.append((tried[at - 1], tried[at + 1]))
    return [(low, high) for low, high in brackets if max(low - 1, 1 - high) < reach]


def _crossing(curve: Mapping[float, tuple[float, float]], measure: str, limit: float) -> tuple[float, float]:
    if not (crossings := _crossings(curve, limit)):
        values = [value for value, _ in curve.values()]
        raise PricingError(
            f"{measure} does not cross {limit:g} for lapse multipliers from 0 to {max(curve):g}: "
            f"it stays between {min(values):.4g} and {max(values):.4g}"
        )
    return min(crossings, key=lambda bracket: abs(sum(bracket) - 2))
