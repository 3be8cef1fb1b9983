"""Values and policies over time and the policy's state, as xarray objects."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from vasim.behaviour.static import Static
from vasim.contracts.base import State, WithdrawalContract
from vasim.contracts.path_dependent import HighWaterGMWB, PathDependent
from vasim.core.arrays import Bools, Floats
from vasim.core.errors import StudyError
from vasim.core.public import Numbers, public
from vasim.core.spec import suggestion
from vasim.pricing import closed_form, grid, regions
from vasim.pricing.boundary import integral_boundary
from vasim.pricing.plane import Slices
from vasim.pricing.policy import WithdrawalPolicy
from vasim.pricing.problem import Problem, dates_within
from vasim.pricing.today import before_first_fee, before_mass_lapse
from vasim.pricing.valuation import solve, solve_plane
from vasim.simulation.cohort import needs_solving
from vasim.study.loader import StudyOrFile, loaded_guarantee
from vasim.study.model import Study
from vasim.study.points import Point, points
from vasim.study.swept import as_json

_MOST_MONEY = 1e18


def single_point(study: Study) -> Point:
    """The one point of a study that must not have a sweep, with its fee solved for."""
    if getattr(study, "book", None):
        raise StudyError("book: this is for a single contract; leave [book] out of the study")
    if study.sweep:
        raise StudyError(f"sweep: this is for one study; fix {', '.join(study.sweep)} with --set or Study.override")
    return points(study)[0].with_known_fee()


def unmixed_problem(point: Point, behaviour: str) -> Problem:
    if behaviour not in point.study.behaviours:
        raise StudyError(f"{behaviour!r} is not in [behaviours]; {suggestion(behaviour, point.study.behaviours)}")
    (_, problem), *others = point.problems(behaviour)
    if others:
        raise StudyError(f"behaviours.{behaviour}: a mix has no single policy; ask for its parts one by one")
    return problem


def checked_times(times: ArrayLike | None, term: float) -> Floats:
    dates = np.arange(term * 12 - 1e-6) / 12 if times is None else np.array(times, dtype=float, ndmin=1)
    if dates.ndim > 1 or not (dates.size and dates[0] >= 0 and (np.diff(dates, append=term) > 1e-8).all()):
        raise StudyError(f"times must rise from 0 or later to before the term, {term:g}")
    return dates


def checked_state(problem: Problem, **given: ArrayLike | None) -> State:
    """A new policy's state with the `given` parts changed, if the contract lets them change."""
    contract, state = problem.contract, problem.contract.initial_state()
    for name, value in given.items():
        if value is None:
            continue
        free = name == "account" or isinstance(contract, WithdrawalContract)
        if not free or (name == "death_benefit" and not contract.has_death_benefit):
            raise StudyError(f"{name} is not part of the state of this {contract.type}")
        amounts = np.asarray(value, dtype=float)
        if not (amounts.size and ((amounts >= 0) & (amounts <= _MOST_MONEY)).all()):
            raise StudyError(f"{name} must be from 0 to {_MOST_MONEY:g}")
        state = state._replace(**{name: amounts})
    return state


@public(StudyError, "Pricing")
def surface(
    study: StudyOrFile,
    behaviour: str,
    *,
    times: Numbers | None = None,
    benefit_base: float | None = None,
    death_benefit: float | None = None,
) -> xr.Dataset:
    """The contract's `value`, `delta` and `gamma`, and whether the holder would `surrender`, by time and account.

    `times` rise from 0 or later to before maturity, and default to every month. Values are those of a policy
    whose holder is alive and in force after all that is due at that time; but at time 0 they are those of the
    policy as it is sold, before its first fee, so that they agree with `price`. A withdrawal guarantee's
    `benefit_base` defaults to the premium and its `death_benefit` to that base; for its holder's decisions see
    `policy`. A market with regimes adds that dimension. The study must not have a sweep.

    A geometric GMMB adds the dimension `average`, and its `boundary`: the least average at which the holder
    surrenders. A high-water GMWB is given per unit of its mark, by `account_ratio` and `withdrawn_ratio`, with
    the holder's `withdrawal_rate`. Neither has `gamma`.
    """
    study = loaded_guarantee(study)
    point = single_point(study)
    problem = unmixed_problem(point, behaviour)
    if isinstance(problem.contract, PathDependent):
        checked_state(problem, benefit_base=benefit_base, death_benefit=death_benefit)
        with point.blame(f"behaviours.{behaviour}"):
            return _plane_surface(problem, checked_times(times, problem.term))
    if death_benefit is None and problem.contract.scales_with_base and problem.contract.has_death_benefit:
        death_benefit = benefit_base
    state = checked_state(problem, benefit_base=benefit_base, death_benefit=death_benefit)
    dates = checked_times(times, problem.term)
    with point.blame(f"behaviours.{behaviour}"):
        solution = solve(problem, dates, economise=isinstance(problem.contract, WithdrawalContract))
    state = State(*map(np.atleast_1d, state))
    solution.layers.check_covers(state)
    scale, rows, weights = solution.layers.place(state)
    accounts = scale * solution.accounts
    liability = scale * np.einsum("c,trcn->trn", weights[:, 0], solution.liability[:, :, rows[:, 0]])
    liability /= problem.survival.alive(solution.times)[:, None, None]
    slope = grid.slope(liability, accounts, problem.contract.fee.barrier)
    curvature = grid.curvature(liability, accounts)
    if closed_form.applies(problem):
        _, slope, curvature = np.array(closed_form.liability(problem, dates, accounts))[:, :, None]
    if dates[0] == 0:
        as_sold = state._replace(account=accounts)
        after_fee = np.array([liability[0], slope[0], curvature[0]])
        liability[0], slope[0], curvature[0] = before_first_fee(problem, as_sold, after_fee)
        liability[0], slope[0] = before_mass_lapse(problem, as_sold, 0.0, liability[0], slope[0])
        curvature[0] *= 1 - problem.conduct.lapse_today * problem.contract.share_free_to_lapse(as_sold)
    variables: dict[str, Floats | Bools] = {"value": liability + accounts, "delta": slope + 1, "gamma": curvature}
    if not isinstance(problem.contract, WithdrawalContract):
        variables["surrender"] = regions.contain(solution.regions, accounts)
    result = xr.Dataset(
        {name: (("time", "regime", "account"), values) for name, values in variables.items()},
        coords={"time": solution.times, "account": accounts, "fee": problem.contract.fee.rider},
    )
    return _by_regime(result if solution.times.size == dates.size else result.interp(time=dates))


def _plane_surface(problem: Problem, times: Floats) -> xr.Dataset:
    contract, slices = problem.contract, solve_plane(problem, times)
    if times[0] == 0:
        _count_mass_lapse_today(problem, slices)
    variables: dict[str, Any] = {"value": slices.value, "delta": slices.delta, "surrender": slices.gain > 0}
    if isinstance(contract, HighWaterGMWB):
        axes = {"time": times, "account_ratio": slices.first, "withdrawn_ratio": slices.second}
        fixed = None if problem.conduct.surrender or not problem.conduct.action else problem.conduct.action
        rates = (
            contract.choices[np.array([slices.chosen(time, slices.first[:, None], slices.second) for time in times])]
            if fixed is None
            else np.array([fixed(time + 1e-6) for time in times])[:, None, None] * contract.withdrawal_rate
        )
        variables["withdrawal_rate"] = rates * (slices.second < contract.withdrawal_cap) * ~variables["surrender"]
        return xr.Dataset({name: (tuple(axes), values) for name, values in variables.items()}, axes)
    axes = {"time": times, "account": np.exp(slices.first), "average": np.exp(slices.second)}
    result = xr.Dataset({name: (tuple(axes), values) for name, values in variables.items()}, axes)
    return result.assign(
        boundary=result["average"].where(result["surrender"], np.inf).min("average").transpose("time", ...)
    )


def _count_mass_lapse_today(problem: Problem, slices: Slices) -> None:
    """Change the first slice, whose values are those of a holder who stays, to those of a policy as it is sold."""
    value, delta = slices.value[0], slices.delta[0]
    if isinstance(problem.contract, HighWaterGMWB):
        state = State(slices.first[:, None], np.ones(1), np.zeros(1), np.zeros(1))
        liability, slope = before_mass_lapse(problem, state, 0.0, value - state.account, delta - np.ones(1))
        value[:], delta[:] = liability + state.account, slope + 1
    else:  # Those who leave are paid the average, which the account does not move.
        share = problem.conduct.lapse_today
        value[:] = (1 - share) * value + share * (1 - problem.charge.on(0.0)) * np.exp(slices.second)
        delta *= 1 - share


@public(StudyError, "Pricing")
def surrender_boundary(study: StudyOrFile, *, steps: int = 400) -> xr.DataArray:
    """The account from which an optimal holder of a plain GMMB surrenders, over time, from its integral equation.

    It shares nothing with the PDE engine behind `design`, so each checks the other.
    """
    study = loaded_guarantee(study)
    if not 4 <= steps <= 5000:
        raise StudyError("steps must be between 4 and 5,000")
    times, boundary = integral_boundary(single_point(study).setting.pose(Static()), steps)
    return xr.DataArray(boundary, {"time": times}, name="boundary")


@public(StudyError, "Pricing")
def policy(
    study: StudyOrFile,
    behaviour: str,
    *,
    account: Numbers | None = None,
    benefit_base: Numbers | None = None,
    death_benefit: float | None = None,
) -> xr.Dataset:
    """What the holder of a withdrawal guarantee does on each date, by account and benefit base.

    `action` is in contract amounts: 0 is nothing and 1 the contract amount; full surrender is 2 on a GLWB, else inf.
    `withdrawal` is that in money, before any charge, and `lapse` the share of holders who surrender instead.
    `death_benefit` defaults to the premium, but is never above the benefit base. The study must not have a sweep.
    """
    study = loaded_guarantee(study)
    point = single_point(study)
    problem = unmixed_problem(point, behaviour)
    contract = problem.contract
    if not isinstance(contract, WithdrawalContract):
        raise StudyError(f"a {contract.type} has no withdrawal dates; see surface for its holder's policy")
    periods = round(problem.term * contract.periods_per_year)
    usual = np.linspace(0, 3, 61)[1:] if contract.scales_with_base else np.linspace(0, 1, periods + 1)
    accounts = np.array(contract.premium * np.linspace(0, 3, 121) if account is None else account, float, ndmin=1)
    bases = np.array(contract.premium * usual if benefit_base is None else benefit_base, float, ndmin=1)
    given = checked_state(problem, account=accounts, benefit_base=bases[:, None], death_benefit=death_benefit)
    given = given._replace(death_benefit=np.minimum(given.death_benefit, given.benefit_base))
    state = State(*(part.ravel() for part in np.broadcast_arrays(*given)))
    rule = WithdrawalPolicy(problem)
    if needs_solving(problem):
        with point.blame(f"behaviours.{behaviour}"):
            solution = solve(problem, np.zeros(1), economise=True)
        solution.layers.check_covers(state)
        rule = WithdrawalPolicy(problem, solution.layers, solution.choices)
    dates, regimes = dates_within(problem.term, contract.periods_per_year), problem.market.initial_law().size
    found = np.zeros((3, dates.size, regimes, state.account.size))
    for index, regime in np.ndindex(dates.size, regimes):
        action, lapse = rule.decide(float(dates[index]), state, regime)
        amount = contract.withdraw(state, action, ratchet=False)[1].amount
        if not contract.scales_with_base:
            most = state.benefit_base / contract.contract_amount
            action = np.where((action > most + 1e-9) & (action < np.inf), most, action)
        found[:, index, regime] = np.broadcast_arrays(action, amount, 0.0 if lapse is None else lapse)
    dimensions = ("time", "regime", "benefit_base", "account")
    shape = (dates.size, regimes, bases.size, accounts.size)
    names = ("action", "withdrawal", "lapse")
    variables = {name: (dimensions, values.reshape(shape)) for name, values in zip(names, found, strict=True)}
    attributes = {"study": as_json(study), "surrender_action": 2.0 if contract.scales_with_base else np.inf}
    return _by_regime(xr.Dataset(variables, {"time": dates, "benefit_base": bases, "account": accounts}, attributes))


def _by_regime(result: xr.Dataset) -> xr.Dataset:
    """Number the regimes from 1, or drop the dimension if there is only one."""
    count = result.sizes["regime"]
    return result.squeeze("regime") if count == 1 else result.assign_coords(regime=np.arange(1, count + 1))
