"""Backward induction: an engine carries values across time, and the events of each date are applied between."""

import math
from itertools import pairwise

import numpy as np

from vasim.behaviour.base import Surrender
from vasim.core.arrays import Floats
from vasim.markets.gbm import GBM
from vasim.pricing import grid, regions
from vasim.pricing.pde import PDEEngine
from vasim.pricing.problem import Problem, Solution

_SAME_DATE = 1e-9


def induce(problem: Problem, level: int, times: Floats) -> Solution:
    """Solve on the grid of refinement `level`, keeping the rising `times`, all before maturity."""
    contract, surrender = problem.contract, problem.surrender
    assert isinstance(problem.market, GBM)
    engine = PDEEngine(contract, problem.market, level)
    accounts = engine.accounts
    anytime = surrender if surrender and surrender.decisions_per_year is None else None
    dates = [0.0, *(surrender.dates(contract.term) if surrender else ()), contract.term]

    values = contract.claim_at_maturity(accounts)
    if anytime:
        values, _ = _decide(anytime, contract.term, accounts, values)
    liability = np.empty((times.size, accounts.size))
    policy: list[regions.Region] = [[] for _ in times]
    wanted = times.size - 1
    for span in reversed(list(pairwise(dates))):
        now = span[1]
        while now > span[0]:
            keep = wanted >= 0 and times[wanted] > span[0] - _SAME_DATE
            stop = times[wanted] if keep and times[wanted] > span[0] + _SAME_DATE else span[0]
            values = staying = engine.carry(values, now, stop, span, anytime)
            now = stop
            region: regions.Region = []
            if surrender and now == span[0] > 0:
                values, region = _decide(surrender, now, accounts, values)
            elif anytime and keep:
                region = _region_between_dates(engine, anytime, now, values)
            if keep:
                liability[wanted], policy[wanted] = staying, region
                wanted -= 1
    return Solution(accounts, liability, regions.stack(policy))


def _decide(surrender: Surrender, time: float, accounts: Floats, staying: Floats) -> tuple[Floats, regions.Region]:
    """The liability just before a decision, from that of a holder who stays, and where the holder leaves."""
    leaving = -surrender.charge.at(np.array(time)) * accounts
    if surrender.threshold is None:
        return np.maximum(staying, leaving), regions.where_negative(accounts, staying - leaving)
    threshold = float(surrender.threshold(np.array(time)))
    return leaving + grid.share_below(accounts, threshold) * (staying - leaving), [(threshold, math.inf)]


def _region_between_dates(engine: PDEEngine, surrender: Surrender, time: float, values: Floats) -> regions.Region:
    if surrender.threshold is None:
        return engine.optimal_region(values + surrender.charge.at(np.array(time)) * engine.accounts)
    return [(float(surrender.threshold(np.array(time))), math.inf)]
