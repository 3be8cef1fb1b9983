"""Stress tests of policyholder behaviour, forwards and in reverse."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from vasim.api.labels import labelled
from vasim.api.pricing import tasks_of
from vasim.api.progress import Report
from vasim.api.running import Options, finished, somewhere
from vasim.api.single import with_fee_solved
from vasim.api.workload import with_fees_of, workload_of
from vasim.behaviour.base import Behaviour
from vasim.behaviour.lapse import Lapse
from vasim.behaviour.mix import components, written_out
from vasim.behaviour.shocks import Shock, standard_shocks
from vasim.behaviour.static import Withdrawing
from vasim.contracts.annuity.rules import AnnuityRules
from vasim.core.arrays import Floats
from vasim.core.errors import PricingError, StudyError, blaming
from vasim.core.notices import warn
from vasim.core.public import public
from vasim.core.spec import suggestion
from vasim.hedging.base import ModelHedge
from vasim.pricing.annuity_book.book import refusal_of_holder
from vasim.pricing.annuity_book.values import present_values
from vasim.pricing.assumptions import Assumptions
from vasim.pricing.engine import RunTasks
from vasim.pricing.engines import engine_for
from vasim.pricing.fair_fee import with_known_fees
from vasim.pricing.portfolio import value_portfolio
from vasim.results import analysis
from vasim.results.opening import Location
from vasim.results.reserves import reserve_changes
from vasim.simulation import clusters
from vasim.simulation.case import Case
from vasim.study.loader import StudyOrFile, loaded_guarantee
from vasim.study.model import Study
from vasim.study.resolving import check_has_prices, resolve
from vasim.study.swept import as_json

if TYPE_CHECKING:
    from distributed import Client

_MULTIPLIERS = np.array([0, 0.25, 0.5, 0.75, 0.9, 1, 1.1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 7, 10, 20])


@public(StudyError, "Stressing")
def stress(
    study: StudyOrFile,
    *,
    out: Location | None = None,
    client: "Client | str | None" = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Report | bool | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Shock the real behaviour as `study.stress` says, while the fee and the hedges stay as they were set.

    The arguments are those of `run`, and the cube is kept only if `out` is given.

    Returns
    -------
    A dataset with dimensions (*sweeps, shock, hedge). `value_change`, `mean_change` and `cte_change` are against
    `base_value`, `base_mean` and `base_cte` on the same paths, the last two with the standard error of the
    difference, such as `cte_change_se`. `rank` is 1 for the shock that raises a hedge's CTE most, and shocks are
    sorted by the most that they raise any. An annuity also has `is_lower_bound`, as in `price`. A study with
    `[reserve]` also has the variables of `reserve_stress`.
    """
    study = loaded_guarantee(study)
    check_has_prices(study)
    if study.stress.market:
        warn("stress.market: these shocks are applied by vasim stress --market, or vasim.market_stress")
    base = base_behaviour(study)
    shocked = shocked_behaviours(study, base)
    whole = with_behaviours(study, base, shocked)
    clusters.check_choice(client, workers)
    options = Options(client, workers, overwrite, progress, storage_options)
    with somewhere(out, client) as location, finished(workload_of(whole), location, options) as (cube, cluster):
        changes = analysis.changes_of_loss(cube, base, list(shocked), study.stress.level)
        cases = resolve(whole) if study.book else with_fees_of(cube, resolve(whole))
        premium = cube.attrs.get("premium")
        reserve_columns = reserve_changes(cube, base, list(shocked)) if study.reserve else None
        by_case = [_values(case, [base, *shocked], tasks_of(cluster)) for case in cases]
    values, bounds = np.array(by_case).transpose(1, 0, 2)
    columns = {"base_value": list(values[:, 0]), "value_change": list(values[:, 1:] - values[:, :1])}
    if study.contract.product().annuity:
        columns["is_lower_bound"] = list(bounds[:, 1:] > 0)
    result = labelled(study, {"shock": tuple(shocked)}, columns)
    result = result.assign(changes.assign_coords(shock=result["shock"]))
    if reserve_columns is not None:
        result = result.assign(reserve_columns.assign_coords(shock=result["shock"]))
    result = ranked(result, "cte_change")
    return result.assign_attrs({"base": base, "level": study.stress.level} | ({"premium": premium} if premium else {}))


def ranked(result: xr.Dataset, change: str) -> xr.Dataset:
    """With the shocks sorted by the greatest of their `change`, and its `rank` in each cell."""
    worst = result[change].max([name for name in result[change].dims if name != "shock"])
    result = result.isel(shock=np.argsort(-worst.values, kind="stable"))
    axis = result[change].get_axis_num("shock")
    order = np.argsort(-result[change].values, axis=axis, kind="stable")
    return result.assign(rank=(result[change].dims, 1 + np.argsort(order, axis=axis)))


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
    _apply(study, base, "lapse multiplier", Shock(lapse=1))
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
                found = np.array(
                    [_values(resolve(whole)[0], list(shocked), tasks_of(cluster))[0], np.zeros(len(shocked))]
                )
            else:
                options = Options(cluster, progress=False)
                with somewhere(None, client) as place, finished(workload_of(whole), place, options) as (cube, _):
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


def base_behaviour(study: Study) -> str:

    def has_rate(name: str) -> bool:
        return any(isinstance(part, Lapse) for _, part in components(study.behaviours, name))

    return study.stress.behaviour or next(filter(has_rate, study.behaviours), next(iter(study.behaviours)))


def _apply(study: Study, base: str, name: str, shock: Shock, first_age: float | None = None) -> Behaviour:
    if any(key.startswith(("behaviours", "stress")) for key in study.sweep):
        raise StudyError("sweep: a stress test cannot go with a sweep of behaviours or shocks; list them as shocks")
    try:
        return shock.apply(study.behaviours, base, first_age)
    except StudyError as error:
        raise StudyError(f"stress: {name} cannot shock {base!r}: {error}") from None


def shocked_behaviours(study: Study, base: str) -> dict[str, Behaviour]:
    """The behaviour under each shock. Of the standard ones, those that cannot be applied are left out aloud."""
    points = [case.assumptions for case in resolve(study, to_price=False)]
    annuities = [annuity for contract in study.contracts().values() if (annuity := contract.product().annuity)]
    has_a_life = bool(study.policyholder or (study.book and study.book.mortality))
    standard = standard_shocks(annuities, points[0].behaviours[base], has_a_life)
    shocked = {}
    for name, shock in (study.stress.shocks or standard).items():
        try:
            behaviour = _apply(study, base, name, shock, _first_age(study, points, annuities, base))
            with blaming(f"stress: {name}"):
                _check_can_be_valued(study, behaviour, points)
        except StudyError as error:
            if study.stress.shocks or str(error).startswith("sweep"):
                raise
            warn(f"{error}, so it is left out")
            continue
        shocked[f"{name} (shock)" if name in study.behaviours else name] = behaviour
    return shocked


def _first_age(study: Study, points: Sequence[Assumptions], annuities: list[AnnuityRules], base: str) -> float | None:
    """The youngest at which the holder can withdraw, if it is the same for every policy and every point.

    In a book of annuities it is the age at which every product allows it, if the behaviour says when they begin.
    """
    if study.has_a_book_of_annuities:
        parts = [part for _, part in points[0].behaviours[base] if isinstance(part, Withdrawing)]
        says_when = all(part.start_age is not None or part.deferral for part in parts)
        youngest = [annuity.withdrawals.youngest_age for annuity in annuities if annuity.withdrawals]
        return max(youngest) if youngest and says_when else None
    ages = set()
    for assumptions in points:
        age = assumptions.survival.younger_age
        annuity = assumptions.product.annuity
        if age is not None and annuity and annuity.withdrawals:
            age = max(age, annuity.withdrawals.youngest_age)
        ages.add(age)
    return ages.pop() if len(ages) == 1 and not study.book else None


def _check_can_be_valued(study: Study, behaviour: Behaviour, points: Sequence[Assumptions]) -> None:
    for assumptions in points:
        for _, part in components({"": behaviour}, ""):
            if not study.has_a_book_of_annuities:
                problem = assumptions.pose(part)
                if assumptions.needs_an_engine(problem):
                    engine_for(problem)
            elif reason := refusal_of_holder(part):
                raise StudyError(reason)


def with_behaviours(study: Study, base: str, shocked: Mapping[str, Behaviour]) -> Study:
    """The study with the shocked behaviours, and of its own only those that the base, fee and hedges need."""
    fee = study.contract.product().fee
    fair_under = fee.fair_under or next(iter(study.behaviours))
    needed = [base, *(hedge.assumes for hedge in study.hedges.values() if isinstance(hedge, ModelHedge))]
    fair = fee.unknown or study.book or any(key.startswith("contract") for key in study.sweep)
    kept = {name: written_out(study.behaviours, name) for name in [*needed, *([fair_under] if fair else [])]}
    changes: dict[str, Any] = {"behaviours": kept | dict(shocked), "stress": {}, "record": None}
    if key := study.contract.fee_key:
        changes[f"contract.{key}.fair_under"] = fair_under if fair else None
    return study.override(changes)


def _values(case: Case, names: list[str], run: RunTasks) -> Floats:
    """Of the whole contract, or the whole book, and whether that is a lower bound; shape (2, named behaviour)."""
    portfolio = case.portfolio
    points = portfolio.points
    if book := case.annuity_book:
        liability = present_values(book, run).mean[[portfolio.behaviours.index(name) for name in names], 0]
        return np.array([book.account + liability, np.zeros(len(names))])
    known = with_known_fees(portfolio, run).only(names)
    valuation = value_portfolio(known, in_full=False, run=run)
    paid_in = points.account + known.standards[0].product.commission
    return np.array([(paid_in + valuation.liability) @ points.weight, valuation.is_lower_bound.sum(axis=1)])
