"""The dates on which something happens to a policy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vasim.core.calendar import dates_within
from vasim.core.spec import falls_on, whole
from vasim.pricing.problem import Problem


class WithdrawalDate(NamedTuple):
    """The terms of one withdrawal date."""

    number: int
    """Counted from 1."""
    action: float | None
    """None where the holder chooses."""
    ratchet: bool
    charge_rate: float
    alive: float


class Date(NamedTuple):
    """What happens at `time`, in backward order."""

    time: float
    takes_fee: bool
    withdrawal: WithdrawalDate | None
    lapses: bool
    surrenders: bool
    settles_deaths: bool
    switches: bool


def event_dates(problem: Problem) -> list[float]:
    """From 0 to the term, every date at which values or the coefficients of a scheme can jump."""
    product = problem.product
    decisions = problem.decisions
    frequencies = {decisions.per_year}
    if product.dated_withdrawals:
        frequencies.add(product.periods_per_year)
    if product.fee.is_discrete:
        frequencies.add(product.fee_periods)
    if problem.survival.survivors:  # The rate of dying changes on anniversaries.
        frequencies.add(1)
    if chain := problem.market.chain():
        frequencies.add(chain.per_year)
    dates = {0.0, problem.term, *decisions.mass_lapses}
    for per_year in filter(None, frequencies):
        dates.update(dates_within(problem.term, per_year).tolist())
    if decisions.surrender_at_any_moment:
        dates.update(problem.charge.jumps)
    return sorted(dates)


def calendar(problem: Problem) -> list[Date]:
    """What happens on each of the `event_dates`: the same on every grid, and at every trial fee."""
    if "calendar" not in problem.cache:
        problem.cache["calendar"] = list(_dates(problem))
    return problem.cache["calendar"]


def _dates(problem: Problem) -> Iterator[Date]:
    product = problem.product
    decisions = problem.decisions
    chain = problem.market.chain()
    times = event_dates(problem)
    withdrawals = _withdrawal_dates(problem, times[1:-1])
    for time in times:
        takes_fee = product.fee.is_discrete and falls_on(time, product.fee_periods)
        if decisions.surrender_at_any_moment:
            # The scheme sees to the moments in between, but not to one at which the stakes jump.
            surrenders = takes_fee or time in problem.charge.jumps
        else:
            surrenders = decisions.surrender is not None and decisions.decides_on(time)
        yield Date(
            time,
            takes_fee,
            withdrawal=withdrawals.get(time),
            lapses=decisions.has_lapses and decisions.lapses_on(time),
            surrenders=surrenders,
            settles_deaths=problem.survival.yearly and falls_on(time, 1),
            switches=chain is not None and falls_on(time, chain.per_year),
        )


def _withdrawal_dates(problem: Problem, times: list[float]) -> dict[float, WithdrawalDate]:
    rider = problem.product.dated_withdrawals
    if rider is None:
        return {}
    action = problem.decisions.action
    per_year = rider.per_year
    charge_rates = problem.charge.at(np.array(times)).tolist()
    shares_alive = problem.survival.alive(np.array(times)).tolist()
    found = {}
    for time, charge_rate, alive in zip(times, charge_rates, shares_alive, strict=True):
        if number := whole(time * per_year):
            stated = action(time) if action else None
            found[time] = WithdrawalDate(number, stated, rider.ratchets_at(time), charge_rate, alive)
    return found
