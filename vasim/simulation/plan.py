"""Everything that a block of paths needs, solved once for each point of a sweep."""

import logging
import math
from functools import cache
from typing import NamedTuple

import numpy as np

from vasim.behaviour.base import Surrendering
from vasim.contracts.base import Contract
from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.spec import whole
from vasim.hedging.base import Strategy
from vasim.markets.base import Market
from vasim.pricing.valuation import Surface, surface
from vasim.simulation.kernels import Fees, Policy
from vasim.study.model import Simulation, Study
from vasim.study.points import Point

_MOST_STEPS = 50_000
_log = logging.getLogger("vasim")


class Plan(NamedTuple):
    contract: Contract
    market: Market
    simulation: Simulation
    discount: Floats
    """Shape (step + 1,): what money at each date is worth at the date of valuation."""
    fees: Fees
    policies: list[Policy]
    strategies: list[Strategy | None]


def settings(study: Study) -> Simulation:
    if study.simulation is None:
        raise StudyError("simulation: is required to run a study; add [simulation] with paths and steps_per_year")
    return study.simulation


def count_steps(point: Point) -> int:
    """The number of time steps, having checked that every date that matters falls on one."""
    study = point.study
    per_year, term = settings(study).steps_per_year, study.contract.term
    with point.blame("simulation.steps_per_year"):
        steps = whole(term * per_year)
        if steps is None:
            raise StudyError(
                f"contract.term = {term:g} is {term * per_year:.10g} steps at {per_year} a year; "
                "change one of them so that the term is a whole number of steps"
            )
        if steps > _MOST_STEPS:
            raise StudyError(f"gives {steps:,} steps over the term; the limit is {_MOST_STEPS:,}")
        for name, behaviour in study.behaviours.items():
            if isinstance(behaviour, Surrendering) and per_year % (behaviour.frequency() or 1):
                raise StudyError(f"must be a multiple of behaviours.{name}.decisions_per_year")
    return steps


def warn_of_coarse_steps(study: Study) -> None:
    """Say so when steps are long enough for simulation and price to part visibly."""
    anytime = [
        f"behaviours.{name}"
        for name, behaviour in study.behaviours.items()
        if isinstance(behaviour, Surrendering) and behaviour.decisions_per_year == math.inf
    ]
    if study.contract.fee.barrier < math.inf:
        anytime.append("contract.fee.barrier")
    if anytime and settings(study).steps_per_year < 12:
        _log.warning(
            "%s: priced as acting at any moment, but simulated only at the %d steps a year, "
            "so mean losses will differ from prices; raise simulation.steps_per_year",
            ", ".join(anytime),
            settings(study).steps_per_year,
        )


def make_plan(point: Point) -> Plan:
    """Solve the policies and hedge ratios of a point whose fee is known."""
    study = point.study
    contract, simulation = study.contract, settings(study)
    dates = np.arange(count_steps(point) + 1) / simulation.steps_per_year
    times = dates[:-1]

    @cache
    def surface_under(name: str) -> Surface:
        with point.blame(f"behaviours.{name}"):
            return surface(point.problem(name), times)

    def policy(name: str) -> Policy:
        with point.blame(f"behaviours.{name}"):
            surrender = point.problem(name).surrender
        if surrender is None:
            return Policy(np.empty((times.size, 0, 2)), np.zeros(times.size))
        return Policy(surface_under(name).regions, surrender.charge.at(times))

    valued_at = contract.term if simulation.value_at == "end" else 0.0
    below, at, above = (contract.fee.deduction(dates[1], share) for share in (1.0, 0.5, 0.0))
    return Plan(
        contract=contract,
        market=study.market,
        simulation=simulation,
        discount=np.exp(study.market.rate * (valued_at - dates)),
        fees=Fees(contract.fee.barrier, below, at, above),
        policies=[policy(name) for name in study.behaviours],
        strategies=[hedge.strategy(surface_under, contract.premium) for hedge in study.hedges.values()],
    )
