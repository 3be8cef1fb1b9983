"""A whole book on one batch of paths.

Policies are stepped one after another, and only their sums are kept, so memory does not grow with the book.
Shares of the book are separate tasks; the hedge is then traded once, on the net exposure.
"""

import math
import threading
from collections import OrderedDict
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from vasim.contracts.base import State
from vasim.core.arrays import Floats, aligned
from vasim.core.errors import StudyError, naming
from vasim.core.notices import warn
from vasim.core.progress import counting
from vasim.core.sampling import BATCH
from vasim.hedging.base import ModelHedge
from vasim.hedging.delta import Delta
from vasim.markets.base import TILE_STEPS, Tile
from vasim.simulation.batch import Desk, Losses
from vasim.simulation.block import cut, finite
from vasim.simulation.cohort import Cohort, Rules
from vasim.simulation.ledger import Ledger
from vasim.simulation.plan import Plan, count_steps, make_plan, settings
from vasim.study.holdings import Holdings, Policy, todays_step
from vasim.study.points import Point
from vasim.study.policies import read_holdings
from vasim.study.swept import as_json

_MOST_SHARES = 16
_SUMS_BYTES = 6e8
_KEPT_PLANS_BYTES = 4e8


class BookPoint(NamedTuple):
    """A point of a sweep with its book, whose policies are sorted by unit."""

    point: Point
    holdings: Holdings
    steps: int
    """To the last maturity."""

    @property
    def bytes_of_sums(self) -> int:
        study = self.point.study
        tables = sum(
            1 if isinstance(hedge, Delta) else 2 for hedge in study.hedges.values() if isinstance(hedge, ModelHedge)
        )
        return 8 * BATCH * self.steps * len(study.behaviours) * max(len(self.holdings.groups), 1) * tables

    @property
    def shares(self) -> int:
        """It depends on the study alone, so that sums are taken in the same order on any cluster."""
        in_memory = int(_SUMS_BYTES // (self.bytes_of_sums + 1))
        return max(min(_MOST_SHARES, len(self.holdings.policies) // 50, in_memory), 1)

    @property
    def work(self) -> int:
        return len(self.holdings.policies) * self.steps


class Sums(NamedTuple):
    cash: Floats
    """Shape (claims, fees or charges; behaviour; group; path)."""
    exposures: dict[int, Floats]
    """By hedge, with shape (behaviour, group, exposure, step, path)."""


def prepare(point: Point) -> BookPoint:
    """Read the book, and put every policy's dates on the steps of the simulation."""
    per_year = settings(point.study).steps_per_year
    holdings = read_holdings(point, on_steps=True)
    assert point.study.book is not None
    steps, faults = {}, {}
    for number, unit in enumerate(holdings.units):
        try:
            steps[number] = count_steps(unit)
        except StudyError as error:
            faults[number] = str(error)
    with point.blame("book"), naming(point.study.book.file.path):
        if bad := [policy for policy in holdings.policies if policy.unit in faults]:
            raise StudyError("\n".join(f"line {each.line}, column term: {faults[each.unit]}" for each in bad))
    policies = [
        _on_a_step(policy, holdings.units[policy.unit], steps[policy.unit], per_year) for policy in holdings.policies
    ]
    moves = (abs(new.duration - old.duration) for new, old in zip(policies, holdings.policies, strict=True))
    if moved := sum(move > 1e-9 for move in moves):
        warn(f"the durations of {moved:,} policies were moved to a step of the simulation")
    longest = max(steps[policy.unit] - round(policy.duration * per_year) for policy in policies)
    return BookPoint(point, holdings._replace(policies=sorted(policies, key=lambda policy: policy.unit)), longest)


def _on_a_step(policy: Policy, unit: Point, steps: int, per_year: int) -> Policy:
    period = per_year // unit.study.contract.periods_per_year
    return policy._replace(duration=todays_step(policy.duration, per_year, period, steps) / per_year)


class _Plans:
    """The most recent units' plans in this process, so that the next batch need not solve them again."""

    def __init__(self) -> None:
        self._kept: OrderedDict[tuple[str, type], tuple[Plan, int]] = OrderedDict()
        self._lock = threading.Lock()

    def __call__(self, unit: Point) -> Plan:
        key = as_json(unit.study), type(unit.study.contract)
        with self._lock:
            if key in self._kept:
                return self._kept[key][0]
        plan = make_plan(unit.with_known_fee())
        with self._lock:
            self._kept[key] = plan, plan.size
            while len(self._kept) > 1 and sum(size for _, size in self._kept.values()) > _KEPT_PLANS_BYTES:
                self._kept.popitem(last=False)
        return plan


_plan_of = _Plans()


def _whole_paths(book: BookPoint, paths: range) -> Tile:
    simulation = settings(book.point.study)
    batch = simulation.batch(paths.start // BATCH, book.steps)._replace(size=64 * math.ceil(len(paths) / 64))
    growth, discount, regime = [], [], []
    for tile in book.point.study.market.paths(batch, simulation.steps_per_year, book.steps):
        new = slice(1 if tile.first else 0, None)
        growth.append(tile.growth.copy())
        discount.append(tile.discount[new].copy())
        regime += [] if tile.regime is None else [tile.regime[new].copy()]
    return Tile(0, np.concatenate(growth), np.concatenate(discount), np.concatenate(regime) if regime else None)


def _pieces(whole: Tile, stop: int, period: int, start: int = 0) -> Iterator[Tile]:
    """Tiles up to step `stop`, which begin afresh on each date of a policy that is `start` steps old."""
    first = 0
    while first < stop:
        last = min(first + TILE_STEPS, stop, first + period - (first + start) % period if period else stop)
        yield whole.part(first, last)
        first = last


def add_up(book: BookPoint, paths: range, share: int) -> Sums:
    """The cash and the exposures of one share of the policies."""
    whole, policies, study = _whole_paths(book, paths), book.holdings.policies, book.point.study
    count, per_year = whole.growth.shape[1], settings(study).steps_per_year
    cells = len(study.behaviours), max(len(book.holdings.groups), 1)
    sums, scratch = Sums(np.zeros((3, *cells, count)), {}), aligned(2, TILE_STEPS, count)
    own = policies[len(policies) * share // book.shares : len(policies) * (share + 1) // book.shares]
    for number, alike in groupby(
        counting(own, f"share {share + 1} of {book.shares}, policy"), lambda policy: policy.unit
    ):
        plan = _plan_of(book.holdings.units[number])
        strategies = {column: hedge.strategies[0] for column, hedge in enumerate(plan.hedges) if hedge}
        for column, strategy in strategies.items():
            if column not in sums.exposures:
                sums.exposures[column] = np.zeros((*cells, strategy.exposures, book.steps, count))
        for policy in alike:
            start = round(policy.duration * per_year)
            for index, rules in enumerate(plan.rules):
                assert isinstance(rules, Rules)
                rows = [
                    (row, weight)
                    for row, shares in enumerate(plan.behaviours)
                    for weight, own in shares
                    if own == index
                ]
                weight = policy.copies * policy.size / rules.problem.survival.on(policy.duration)
                cohort = Cohort(rules, count, weight, State(*map(np.array, policy.state)), start)
                for tile in _pieces(whole, rules.steps - start, rules.period or 0, start):
                    view, in_force = cohort.advance(tile, scratch)
                    for column, strategy in strategies.items():
                        strategy.measure(view, each := np.empty((strategy.exposures, *view.accounts.shape)))
                        each *= in_force
                        for row, part in rows:
                            sums.exposures[column][row, policy.group, :, tile.first : tile.stop] += (
                                each if part == 1 else part * each
                            )
                for row, part in rows:
                    sums.cash[:, row, policy.group] += part * np.array(cohort.holders[-3:])
    return sums


def hedge_net(book: BookPoint, *shares: Sums, paths: range) -> dict[str, Floats]:
    """What is stored of the book, hedged net, and of each group as if it were hedged alone."""
    whole, holdings, study = _whole_paths(book, paths), book.holdings, book.point.study
    cash, grouped = sum(share.cash for share in shares[1:]) + shares[0].cash, bool(holdings.groups)
    # The last slot along the groups is the whole book.
    parts = np.zeros((5, len(study.behaviours), len(study.hedges), len(holdings.groups) + 1, cash.shape[-1]))
    parts[:3] = np.concatenate([cash, cash.sum(axis=2, keepdims=True)] if grouped else [cash], axis=2)[:, :, None]
    premiums = np.zeros(len(holdings.groups) + 1)
    for policy in holdings.policies:
        premiums[list({policy.group, premiums.size - 1})] += holdings.premium_of(policy)
    for column in shares[0].exposures:
        hedge = _plan_of(holdings.units[holdings.policies[-1].unit]).hedges[column]
        stated = list(study.hedges.values())[column]
        assert hedge is not None
        assert isinstance(stated, ModelHedge)
        exposures = sum(share.exposures[column] for share in shares[1:]) + shares[0].exposures[column]
        desk = Desk(hedge, cash.shape[-1])
        ledgers = {
            (row, group): Ledger(
                hedge.trading._replace(band=stated.band * premium),
                desk.instruments,
                book.steps,
                *parts[3:, row, column, group],
            )
            for row in range(len(study.behaviours))
            for group, premium in enumerate(premiums)
        }
        for tile in cut(_pieces(whole, book.steps, 0), [hedge.trading.roll]):
            desk.observe(tile)
            now = exposures[..., tile.first : tile.stop, :]
            for (row, group), ledger in ledgers.items():
                desk.trade(ledger, tile, now[row].sum(axis=0) if group == premiums.size - 1 else now[row, group].copy())
    if settings(study).value_at == "end":
        parts /= whole.discount[-1]
    named = Losses(*finite(parts[..., : len(paths)])).named()
    values = {name: part[:, :, -1] for name, part in named.items()}
    return values | ({f"group_{name}": part[:, :, :-1] for name, part in named.items()} if grouped else {})
