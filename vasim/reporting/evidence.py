"""The figures that a report rests on, at one point of a sweep. Findings, tables and plots all read them from here."""

import json
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import xarray as xr

from vasim.api.cash_flows import cashflows
from vasim.api.greeks import greeks
from vasim.api.replaying import point_of
from vasim.api.shocked import with_behaviours
from vasim.core.errors import ClusterError, CubeError, VasimError
from vasim.pricing.engines import MONTE_CARLO, engine_for
from vasim.pricing.portfolio import warn_of_lower_bound
from vasim.results import analysis
from vasim.results.fits import fit_errors
from vasim.results.reserves import reserve_changes, reserves
from vasim.results.summary import summary_of
from vasim.simulation.clusters import Cluster
from vasim.study.model import Study
from vasim.study.resolving import resolve
from vasim.study.stored import is_risk_neutral

LEVEL = 0.95
"""Of the CTE that findings speak of."""


class Evidence(NamedTuple):
    cube: xr.Dataset
    """With dimensions (behaviour, hedge, ...)."""
    base: str
    """The behaviour that findings are about, and that the others are compared with."""
    losses: xr.Dataset
    """The summary."""
    hedging: xr.Dataset
    """What each cell's hedge removes and costs, and what each part adds to its mean loss."""
    changes: xr.Dataset | None
    """From the base to each other behaviour, as `vasim.stress` names them."""
    causes: xr.DataArray | None
    """The standard deviation of each."""
    fit: xr.DataArray | None
    reserves: xr.Dataset | None
    rider_fees: Mapping[str, tuple[float, str]] = {}
    """Of a single annuity: the rate of each rider that has a fee, and what it is charged on."""
    greeks: xr.Dataset | None = None
    flows: xr.Dataset | None = None
    left_out: tuple[str, ...] = ()
    """What could not be valued, and why."""

    @property
    def study(self) -> dict[str, Any]:
        return dict(json.loads(self.cube.attrs["study"]))

    @property
    def measure(self) -> str:
        """That of the cube's paths."""
        market = self.study["market"]
        if market["model"] == "history":
            return "historical"
        return "risk-neutral" if is_risk_neutral(market) else "real-world"

    @property
    def best_hedge(self) -> str:
        """The one that leaves the least CTE 95 under the base behaviour."""
        tails = self.losses["cte_95"].sel(behaviour=self.base)
        return str(tails["hedge"].values[tails.values.argmin()])


def of_cube(cube: xr.Dataset) -> Evidence:
    behaviours = cube["behaviour"].values.tolist()
    stressed = json.loads(cube.attrs["study"]).get("stress", {}).get("behaviour")
    base = stressed if stressed in behaviours else behaviours[0]
    others = [name for name in behaviours if name != base]
    parts = analysis.attribution(cube, None, "path").to_dataset("part")
    hedging = parts.merge(analysis.effectiveness(cube, LEVEL, "path"), compat="override")
    net_cost = cube.assign(cost=cube["trading_costs"] - cube["hedge_gains"])
    cost = analysis.moments(net_cost, "cost", "path")
    hedging = hedging.assign(cost=cost["mean"], cost_se=cost["mean_se"])
    causes = None
    if "loss_by_cause" in cube:
        spreads = analysis.moments(cube, "loss_by_cause", "path")["std"].compute(scheduler="synchronous")
        causes = spreads.isel(cause=spreads["cause"].values != "opening")  # That one is the same on every path.
    return Evidence(
        cube=cube,
        base=base,
        losses=summary_of(cube),
        hedging=hedging.compute(scheduler="synchronous"),
        changes=_changes(cube, base, others) if others else None,
        causes=causes,
        fit=fit_errors(cube) if "fitted" in cube else None,
        reserves=reserves(cube) if "scenario_reserve" in cube else None,
    )


def _changes(cube: xr.Dataset, base: str, others: list[str]) -> xr.Dataset:
    found = analysis.changes_of_loss(cube, base, others, LEVEL)
    if "scenario_reserve" in cube:
        found = found.assign(reserve_changes(cube, base, others).assign_coords(shock=found["shock"]))
    return found.assign_attrs(cube.attrs, base=base, level=LEVEL)


def with_rider_fees(evidence: Evidence, study: Study) -> Evidence:
    """A cube holds only one rider's fee, which may have been solved for. The others are in its `study`."""
    if study.book or study.contract.product().annuity is None:
        return evidence
    try:
        annuity = _point(evidence, study).contract.product().annuity
    except CubeError:  # A selection has dropped its labels.
        return evidence
    assert annuity is not None
    fees = {}
    for name, terms, _ in annuity.fees:
        rate = float(evidence.cube["fee"] if terms.rate == "fair" else terms.rate)
        if name and rate:
            fees[name] = rate, "benefit base" if terms.basis == "base" else "account"
    return evidence._replace(rider_fees=fees)


def _point(evidence: Evidence, study: Study) -> Study:
    return point_of(evidence.cube.sel(behaviour=evidence.base).isel(hedge=0), study)


def with_valuation(evidence: Evidence, study: Study, cluster: Cluster) -> Evidence:
    """A cube holds neither Greeks nor cash flows, so its `study` is valued again, under the base behaviour."""
    left_out = []

    def valued(what: str, value: Callable[..., xr.Dataset]) -> xr.Dataset | None:
        try:
            point = with_behaviours(_point(evidence, study), evidence.base, {})
            return value(point, client=cluster).sel(behaviour=evidence.base)
        except ClusterError:
            raise
        except VasimError as error:
            left_out.append(f"{what} are left out: {error}.")
            return None

    found = {"greeks": valued("The liability and its Greeks", greeks), "flows": valued("Cash flows", cashflows)}
    return evidence._replace(greeks=found["greeks"], flows=found["flows"], left_out=tuple(left_out))


def warn_of_lower_bounds(study: Study) -> None:
    """For every behaviour, whether or not it is valued: the cube's own paths follow the same choices."""
    if study.book:
        return
    for case in resolve(study, to_price=False):
        assumptions = case.assumptions
        for name in assumptions.behaviours if assumptions.product.annuity else ():
            looking_ahead = [problem for _, problem in assumptions.problems(name) if problem.decisions.looks_ahead]
            if any(engine_for(problem) is MONTE_CARLO for problem in looking_ahead):
                warn_of_lower_bound(name)
