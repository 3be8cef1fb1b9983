"""The dates on which something happens to a policy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vasim.contracts.base import WithdrawalContract
from vasim.core.spec import falls_on, whole
from vasim.pricing.problem import Problem, dates_within


class Withdrawal(NamedTuple):
    """The terms of one withdrawal date."""

    number: int
    """Counted from 1."""
    action: float | None
    """None where the holder chooses."""
    ratchet: bool
    charge: float
    alive: float


class Date(NamedTuple):
    """What happens at `time`, in backward order."""

    time: float
    takes_fee: bool
    withdrawal: Withdrawal | None
    lapses: bool
    surrenders: bool
    settles_deaths: bool
    switches: bool


def event_dates(problem: Problem) -> list[float]:
    """From 0 to the term, every date at which values or the coefficients of an engine can jump."""
    contract, conduct, chain = problem.contract, problem.conduct, problem.market.chain()
    frequencies = {
        conduct.per_year,
        contract.periods_per_year if isinstance(contract, WithdrawalContract) else None,
        contract.fee_periods if contract.fee.timing == "discrete" else None,
        1 if problem.survival.survivors else None,
        chain.per_year if chain else None,
    }
    dates = {date for per_year in frequencies if per_year for date in dates_within(problem.term, per_year).tolist()}
    return sorted({0.0, problem.term, *dates, *conduct.mass_dates, *(problem.charge.jumps if conduct.anytime else ())})


def calendar(problem: Problem) -> list[Date]:
    """What happens on each of the `event_dates`: the same on every grid, and at every trial fee."""
    if "calendar" not in problem.workspace:
        problem.workspace["calendar"] = list(_dates(problem))
    return problem.workspace["calendar"]


def _dates(problem: Problem) -> Iterator[Date]:
    contract, conduct, survival, chain = problem.contract, problem.conduct, problem.survival, problem.market.chain()
    times = event_dates(problem)
    withdrawals = _withdrawals(problem, contract, times[1:-1]) if isinstance(contract, WithdrawalContract) else {}
    for time in times:
        takes_fee = contract.fee.timing == "discrete" and falls_on(time, contract.fee_periods)
        jumps = takes_fee or time in problem.charge.jumps
        yield Date(
            time,
            takes_fee,
            withdrawal=withdrawals.get(time),
            lapses=conduct.lapses_on(time),
            surrenders=conduct.surrender is not None and (jumps if conduct.anytime else conduct.decides_on(time)),
            settles_deaths=survival.yearly and falls_on(time, 1),
            switches=chain is not None and falls_on(time, chain.per_year),
        )


def _withdrawals(problem: Problem, contract: WithdrawalContract, times: list[float]) -> dict[float, Withdrawal]:
    per_year, action, at = contract.periods_per_year, problem.conduct.action, np.array(times)
    return {
        time: Withdrawal(number, action(time) if action else None, contract.ratchets_at(time), charge, alive)
        for time, charge, alive in zip(
            times, problem.charge.at(at).tolist(), problem.survival.alive(at).tolist(), strict=True
        )
        if (number := whole(time * per_year))
    }
