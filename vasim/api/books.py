"""Pricing a book of policies."""

from itertools import groupby

import numpy as np

from vasim.contracts.base import State
from vasim.core.arrays import Floats
from vasim.pricing import grid
from vasim.pricing.problem import Problem
from vasim.pricing.stencil import stencil
from vasim.pricing.valuation import converge, solve
from vasim.study.holdings import Holdings, Policy


def price_holdings(holdings: Holdings) -> dict[str, Floats]:
    """The totals by behaviour, and each row's fee, account, value and delta with shape (behaviour, policy)."""
    policies, behaviours = holdings.policies, holdings.units[0].study.behaviours
    fee, liability, slope = np.zeros((3, len(behaviours), len(policies)))
    by_unit = sorted(range(len(policies)), key=lambda at: policies[at].unit)
    for number, group in groupby(by_unit, lambda at: policies[at].unit):
        rows, unit = list(group), holdings.units[number].with_known_fee()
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
    durations = np.array([policy.duration for policy in policies])
    states = np.array([policy.state for policy in policies])
    if (times := np.unique(durations[~fresh].round(10))).size:
        solution = solve(problem, times, economise=True, level=level)
        accounts, layers = solution.accounts, solution.layers
        for time in times.tolist():
            chosen = ~fresh & (durations.round(10) == time)
            state = State(*states[chosen].T)
            place = layers.place(state)
            values = np.tensordot(problem.market.initial_law(), solution.after(time) if time else solution.start, 1)
            at = stencil(accounts, state.account / place.scale, place, layers.size)
            slopes = grid.slope(values, accounts, problem.contract.fee.barrier)
            found[:, chosen] = place.scale * at(values.T.ravel()), at(slopes.T.ravel())
            found[:, chosen] /= problem.survival.on(time)
    return found
