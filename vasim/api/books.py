"""Pricing a book of policies."""

import math
from itertools import groupby

import numpy as np

from vasim.contracts.base import State
from vasim.core.arrays import Floats
from vasim.core.errors import PricingError
from vasim.core.notices import warn
from vasim.core.progress import counting
from vasim.pricing import grid
from vasim.pricing.problem import Problem
from vasim.pricing.stencil import stencil
from vasim.pricing.today import before_mass_lapse
from vasim.pricing.valuation import converge, solve
from vasim.study.holdings import Holdings, Policy

_MOST_FINER = 2
"""Levels beyond that of a new policy; each takes four to eight times as long as the last."""


def price_holdings(holdings: Holdings) -> dict[str, Floats]:
    """The totals by behaviour, and each row's fee, account, value and delta with shape (behaviour, policy)."""
    policies, behaviours = holdings.policies, holdings.units[0].study.behaviours
    fee, liability, slope = np.zeros((3, len(behaviours), len(policies)))
    by_unit = sorted(range(len(policies)), key=lambda at: policies[at].unit)
    rows_of = {number: list(rows) for number, rows in groupby(by_unit, lambda at: policies[at].unit)}
    for number, rows in counting(rows_of.items(), "surface"):
        unit = holdings.units[number].with_known_fee()
        fee[:, rows] = unit.study.contract.fee.rider
        for row, name in enumerate(behaviours):
            for share, problem in unit.problems(name):
                with unit.blame(f"book: line {policies[rows[0]].line}: behaviours.{name}"):
                    found = _per_policy(problem, [policies[at] for at in rows])
                liability[row, rows] += share * found[0]
                slope[row, rows] += share * found[1]
    weight = np.array([policy.copies * policy.size for policy in policies])
    account = weight * [policy.state[0] for policy in policies] * np.ones_like(fee)
    value, total = account + weight * liability, account.sum(axis=1)
    totals = {
        "account": total,
        "value": value.sum(axis=1),
        "delta": 1 + (account * slope).sum(axis=1) / np.maximum(total, 1e-300),
    }
    return totals | {"policy_fee": fee, "policy_account": account, "policy_value": value, "policy_delta": 1 + slope}


def _per_policy(problem: Problem, policies: list[Policy]) -> Floats:
    """The liability for a living holder, and its slope."""
    found, new = np.empty((2, len(policies))), tuple(map(float, problem.contract.initial_state()))
    fresh = np.array([policy.duration == 0 and np.allclose(policy.state, new, rtol=1e-12) for policy in policies])
    at_issue, level = converge(problem)
    found[:, fresh] = [[at_issue.liability], [at_issue.slope]]
    if not fresh.all():
        found[:, ~fresh] = _refined(
            problem, [each for each, is_new in zip(policies, fresh, strict=True) if not is_new], level
        )
    return found


def _refined(problem: Problem, policies: list[Policy], level: int) -> Floats:
    """A grid that is fine enough for a new policy need not be for these, so they are checked on their own."""
    sizes = np.maximum([policy.state[0] for policy in policies], problem.contract.size)
    found, error = _on_grid(problem, policies, level - 1), math.inf
    for finer in range(level, level + _MOST_FINER + 1):
        try:
            coarse, found = found, _on_grid(problem, policies, finer)
        except PricingError:
            if finer == level:
                raise
            break
        if (error := (np.abs(found[0] - coarse[0]) / sizes).max() / 3) <= problem.tolerance:
            return found
    warn(
        f"book: the values of some policies like line {policies[0].line}'s are good to only about {error:.0e} of "
        "their premiums"
    )
    return found


def _on_grid(problem: Problem, policies: list[Policy], level: int) -> Floats:
    durations = np.array([policy.duration for policy in policies]).round(10)
    states, found = np.array([policy.state for policy in policies]), np.empty((2, len(policies)))
    solution = solve(problem, np.unique(durations), economise=True, level=level)
    accounts, layers = solution.accounts, solution.layers
    for time in np.unique(durations).tolist():
        chosen = durations == time
        state = State(*states[chosen].T)
        place = layers.place(state)
        values = np.tensordot(problem.market.initial_law(), solution.after(time) if time else solution.start, 1)
        at = stencil(accounts, state.account / place.scale, place, layers.size)
        slopes = grid.slope(values, accounts, problem.contract.fee.barrier)
        alive = problem.survival.on(time)
        liability = place.scale * at(values.T.ravel()) / alive
        slope = at(slopes.T.ravel()) / alive
        found[:, chosen] = before_mass_lapse(problem, state, time, liability, slope)
    return found
