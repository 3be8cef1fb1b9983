"""Values over time and the policy's state, as xarray objects."""

import numpy as np
import xarray as xr

from vasim.api.single import checked_state, checked_times, single_case, unmixed_problem
from vasim.behaviour.static import Static
from vasim.contracts.state import State
from vasim.core.arrays import Bools, Floats
from vasim.core.errors import StudyError
from vasim.core.public import Numbers, public
from vasim.pricing.analytic.boundary import integral_boundary
from vasim.pricing.engine import Need
from vasim.pricing.engines import engine_for
from vasim.pricing.grid import regions
from vasim.pricing.grid.accounts import curvature, slope
from vasim.pricing.grid.solution import GridSolution
from vasim.pricing.grid.two_state.solution import TwoStateSolution
from vasim.pricing.problem import Problem
from vasim.pricing.today import before_first_fee, before_mass_lapse
from vasim.study.loader import StudyOrFile, loaded_guarantee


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

    Values are those of a policy whose holder is alive and in force after all that is due at that time; but at time
    0 they are those of the policy as it is sold, before its first fee, so that they agree with `price`.

    Parameters
    ----------
    study
        A study without a sweep, or the path of its file.
    behaviour
        The name of one that is not a mix.
    times
        Rising, from 0 or later to before maturity. By default every month.
    benefit_base, death_benefit
        Of a withdrawal guarantee: by default the premium, and that base. For its holder's decisions see `policy`.

    Returns
    -------
    A dataset with dimensions (time, account), and in a market with regimes (time, regime, account).

    A geometric GMMB adds the dimension `average`, and its `boundary`: the least average at which the holder
    surrenders. A high-water GMWB is given per unit of its mark, by `account_ratio` and `withdrawn_ratio`, with
    the holder's `withdrawal_rate`. Neither has `gamma`.
    """
    assumptions = single_case(loaded_guarantee(study)).assumptions
    problem = unmixed_problem(assumptions, behaviour)
    product = problem.product
    if death_benefit is None and product.scales_with_base and product.has_death_benefit:
        death_benefit = benefit_base
    state = checked_state(problem, benefit_base=benefit_base, death_benefit=death_benefit)
    dates = checked_times(times, problem.term)
    with assumptions.blame(f"behaviours.{behaviour}"):
        engine = engine_for(problem, Need.VALUE_FUNCTION)
        solution = engine.value_function(problem, dates, economise=product.dated_withdrawals is not None)
    if isinstance(solution, TwoStateSolution):
        return (
            _high_water_surface(problem, solution) if product.high_water_mark else _average_surface(problem, solution)
        )
    assert isinstance(solution, GridSolution)
    result = _account_surface(solution, state.map(np.atleast_1d))
    return by_regime(result if solution.times.size == dates.size else result.interp(time=dates))


def _account_surface(solution: GridSolution, state: State) -> xr.Dataset:
    """For the one policy in `state`. Arrays have shape (time, regime, account)."""
    problem = solution.problem
    product = problem.product
    solution.guarantees.check_covers(state)
    place = solution.guarantees.place(state)
    accounts = place.scale * solution.accounts
    at_corners = solution.liability[:, :, place.rows[:, 0]]
    liability = place.scale * np.einsum("c,trcn->trn", place.weights[:, 0], at_corners)
    liability /= problem.survival.alive(solution.times)[:, None, None]
    if solution.formula:
        _, slopes, gamma = solution.formula(solution.times[:, None, None], accounts)
    else:
        slopes = slope(liability, accounts, product.fee.barrier)
        gamma = curvature(liability, accounts)
    if solution.times[0] == 0:
        as_sold = state._replace(account=accounts)
        after_fee = np.array([liability[0], slopes[0], gamma[0]])
        liability[0], slopes[0], gamma[0] = before_first_fee(problem, as_sold, after_fee)
        liability[0], slopes[0] = before_mass_lapse(problem, as_sold, 0.0, liability[0], slopes[0])
        gamma[0] *= 1 - problem.decisions.lapse_today * product.share_free_to_lapse(as_sold)
    variables: dict[str, Floats | Bools] = {"value": liability + accounts, "delta": slopes + 1, "gamma": gamma}
    if not product.dated_withdrawals:
        variables["surrender"] = regions.contain(solution.regions, accounts)
    return xr.Dataset(
        {name: (("time", "regime", "account"), values) for name, values in variables.items()},
        coords={"time": solution.times, "account": accounts, "fee": product.fee.known_rate},
    )


def _on_two_axes(solution: TwoStateSolution, **axes: Floats) -> xr.Dataset:
    variables = {"value": solution.value, "delta": solution.slope, "surrender": solution.gain > 0}
    dimensions = ("time", *axes)
    return xr.Dataset(
        {name: (dimensions, values) for name, values in variables.items()}, {"time": solution.times, **axes}
    )


def _high_water_surface(problem: Problem, solution: TwoStateSolution) -> xr.Dataset:
    rider = problem.product.high_water_mark
    decisions = problem.decisions
    assert rider is not None
    accounts = solution.first[:, None]
    if solution.times[0] == 0:  # The policy as it is sold, with those who lapse today.
        state = State(accounts, benefit_base=np.ones(1), death_benefit=np.zeros(1), tax_base=np.zeros(1))
        staying = solution.value[0] - accounts
        liability, slopes = before_mass_lapse(problem, state, 0.0, staying, solution.slope[0] - np.ones(1))
        solution.value[0] = liability + accounts
        solution.slope[0] = slopes + 1
    result = _on_two_axes(solution, account_ratio=solution.first, withdrawn_ratio=solution.second)
    if decisions.action is None or decisions.looks_ahead:
        rates = np.array([solution.withdrawal_rate(time, accounts, solution.second) for time in solution.times])
    else:
        just_after = solution.times + 1e-6
        rates = rider.withdrawal_rate * np.array([decisions.action(time) for time in just_after])[:, None, None]
    withdraws = (solution.second < rider.withdrawal_cap) & ~result["surrender"].values
    return result.assign(withdrawal_rate=(result["value"].dims, np.where(withdraws, rates, 0.0)))


def _average_surface(problem: Problem, solution: TwoStateSolution) -> xr.Dataset:
    averages = np.exp(solution.second)
    if solution.times[0] == 0:  # Those who lapse today are paid the average, which the account does not move.
        share = problem.decisions.lapse_today
        solution.value[0] = (1 - share) * solution.value[0] + share * (1 - problem.charge.on(0.0)) * averages
        solution.slope[0] *= 1 - share
    result = _on_two_axes(solution, account=np.exp(solution.first), average=averages)
    boundary = result["average"].where(result["surrender"], np.inf).min("average")
    return result.assign(boundary=boundary.transpose("time", ...))


@public(StudyError, "Pricing")
def surrender_boundary(study: StudyOrFile, *, steps: int = 400) -> xr.DataArray:
    """The account from which an optimal holder of a plain GMMB surrenders, over time, from its integral equation.

    The source is MacKay (2014), 2.3. It shares nothing with the PDE engine behind `design`, so each checks the other.

    Parameters
    ----------
    study
        A study without a sweep, or the path of its file.
    steps
        The result has one more time than this, closer together towards maturity.
    """
    study = loaded_guarantee(study)
    if not 4 <= steps <= 5000:
        raise StudyError("steps must be between 4 and 5,000")
    times, boundary = integral_boundary(single_case(study).assumptions.pose(Static()), steps)
    return xr.DataArray(boundary, {"time": times}, name="boundary")


def by_regime(result: xr.Dataset) -> xr.Dataset:
    """Number the regimes from 1, or drop the dimension if there is only one."""
    count = result.sizes["regime"]
    return result.squeeze("regime") if count == 1 else result.assign_coords(regime=np.arange(1, count + 1))
