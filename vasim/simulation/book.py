"""A whole book on one batch of paths.

Policies are projected one after another, and only their sums are kept, so memory does not grow with the book.
Shares of the book are separate tasks; the hedges are then traded once, on the net exposure.
"""

import math
import threading
import uuid
from collections import OrderedDict
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats, Ints
from vasim.core.progress import counting
from vasim.core.sampling import BATCH, Batch
from vasim.markets.paths import STEPS_AT_ONCE, MarketPaths
from vasim.pricing.engine import Need
from vasim.pricing.fair_fee import with_known_fee
from vasim.projection.cash_flows import CashFlows
from vasim.reserving.hedge_income import HEDGE_INCOME
from vasim.simulation.block import finite
from vasim.simulation.case import Case
from vasim.simulation.hedges import Hedges, Losses, option_markets, roll_steps
from vasim.simulation.liabilities import Liabilities, Scratch
from vasim.simulation.plan import Plan, make_plan
from vasim.simulation.settings import Simulation

_POLICIES_TO_A_SHARE = 50
_KEPT_PLANS_BYTES = 4e8
_PATHS_TO_A_VECTOR = 64


class BookRun(NamedTuple):
    """A case whose durations are on steps."""

    case: Case
    steps: int
    """To the last maturity."""
    key: str
    """Tells this run's plans from another's in a worker's memory."""
    order: Ints
    """Of the rows. Those that share a plan are kept together, so that each task solves only a few."""

    @classmethod
    def of(cls, case: Case, steps: int) -> "BookRun":
        return cls(case, steps, uuid.uuid4().hex, np.argsort(case.portfolio.points.standard, kind="stable"))

    @property
    def groups(self) -> int:
        """A book without groups is one."""
        return max(len(self.case.portfolio.groups), 1)

    @property
    def bytes_of_sums(self) -> int:
        """A hedge that needs more than delta is counted as two exposures."""
        hedges = self.case.model_hedges.values()
        exposures = sum(1 if hedge.needs is Need.VALUE_FUNCTION else 2 for hedge in hedges)
        return 8 * BATCH * self.steps * len(self.case.portfolio.behaviours) * self.groups * exposures

    @property
    def shares(self) -> int:
        """It depends on the study alone, so that sums are taken in the same order on any cluster."""
        return max(self.case.portfolio.points.rows // _POLICIES_TO_A_SHARE, 1)

    def rows_of(self, share: int) -> Ints:
        rows = self.order.size
        return self.order[rows * share // self.shares : rows * (share + 1) // self.shares]

    @property
    def policy_steps(self) -> int:
        return self.case.portfolio.points.rows * self.steps

    def batch(self, paths: range) -> Batch:
        """No more paths than are wanted, but for filling the processor's vectors."""
        size = _PATHS_TO_A_VECTOR * math.ceil(len(paths) / _PATHS_TO_A_VECTOR)
        return self.case.simulation.batch(paths.start // BATCH, self.steps)._replace(size=size)

    def market_paths(self, paths: range) -> MarketPaths:
        case = self.case
        return case.assumptions.funds.whole_paths(
            case.market, self.batch(paths), case.simulation.steps_per_year, self.steps
        )


class Sums(NamedTuple):
    cash: Floats
    """Shape (group, field of `CashFlows`, behaviour, path)."""
    exposures: dict[int, Floats]
    """By hedge, with shape (behaviour, group, exposure, step, path)."""

    def plus(self, other: "Sums") -> "Sums":
        """Both are left as they are, in case a task is run again."""
        exposures = {column: own + other.exposures[column] for column, own in self.exposures.items()}
        return Sums(self.cash + other.cash, exposures)


class _Plans:
    """The most recent standard policies' plans in this process, so that the next batch need not solve them again."""

    def __init__(self) -> None:
        self._kept: OrderedDict[tuple[str, int], tuple[Plan, int]] = OrderedDict()
        self._lock = threading.Lock()

    def __call__(self, book: BookRun, standard: int) -> Plan:
        key = (book.key, standard)
        with self._lock:
            if key in self._kept:
                plan, _ = self._kept[key]
                return plan
        plan = make_plan(book.case, with_known_fee(book.case.portfolio.standards[standard]))
        with self._lock:
            self._kept[key] = plan, plan.size
            while len(self._kept) > 1 and sum(size for _, size in self._kept.values()) > _KEPT_PLANS_BYTES:
                self._kept.popitem(last=False)
        return plan


plan_of = _Plans()


def add_up(book: BookRun, paths: range, share: int) -> Sums:
    """The cash and the exposures of one share of the policies."""
    case = book.case
    points = case.portfolio.points
    batch = book.batch(paths)
    whole = book.market_paths(paths)
    behaviours = len(case.portfolio.behaviours)
    sums = Sums(np.zeros((book.groups, len(CashFlows._fields), behaviours, batch.size)), {})
    scratch = Scratch(batch.size)
    for number in counting(book.rows_of(share).tolist(), f"share {share + 1} of {book.shares}, policy"):
        point = points.row(number)
        plan = plan_of(book, point.standard)
        calendars = plan.calendars(point.duration, case.simulation.steps_per_year)
        liabilities = Liabilities(plan, calendars, point, case.market, batch, scratch)
        stops = frozenset().union(*(calendar.rider_steps for calendar in calendars))
        for part in whole.part(0, liabilities.steps).cut(stops, STEPS_AT_ONCE):
            for row, column, exposures in liabilities.advance(part):
                if column not in sums.exposures:
                    sums.exposures[column] = np.zeros(
                        (behaviours, book.groups, len(exposures.of_one), book.steps, batch.size)
                    )
                sums.exposures[column][row, point.group, :, part.first : part.stop] += exposures.total()
        sums.cash[point.group] += liabilities.cash()
    return sums


def hedge_net(book: BookRun, sums: Sums, paths: range) -> dict[str, Floats]:
    """What is stored of the book, hedged net, and of each group as if it were hedged alone."""
    portfolio = book.case.portfolio
    whole = book.market_paths(paths)
    count = whole.growth.shape[1]
    cash, exposures = sums
    # Every standard policy's plan has the same options and the same rules of trading.
    plan = plan_of(book, int(portfolio.points.standard.max()))
    markets = option_markets(plan.hedges, count)
    cells = (len(plan.behaviours), len(plan.hedges))
    premiums = portfolio.premiums()
    of_book = Hedges(markets, cells, float(premiums.sum()), book.steps, count)
    of_groups = [
        Hedges(markets, cells, float(premiums[portfolio.points.group == group].sum()), book.steps, count)
        for group in range(len(portfolio.groups))
    ]

    income = book.case.hedge_income(book.steps)
    stops = set(roll_steps(plan.hedges, book.steps)).union(income.dates if income else ())

    for part in whole.cut(stops, STEPS_AT_ONCE):
        for column, market in markets.items():
            market.observe(part)
            for row, net in enumerate(exposures[column][..., part.first : part.stop, :]):
                of_book.trade(row, column, part, net.sum(axis=0))
                for group, hedges in enumerate(of_groups):
                    hedges.trade(row, column, part, net[group].copy())
        if income and part.stop in income.dates:
            income.settle(part.stop, of_book.net_gains()[..., : len(paths)])

    by_group = [hedges.losses(CashFlows(*cash[group])) for group, hedges in enumerate(of_groups)]
    losses = of_book.losses(CashFlows(*cash.sum(axis=0)))
    stored = to_store(losses, by_group, whole.discount[-1], book.case.simulation, len(paths))
    return stored | ({HEDGE_INCOME: income.by_year()} if income else {})


def to_store(
    of_book: Losses, by_group: list[Losses], last_discount: Floats, simulation: Simulation, paths: int
) -> dict[str, Floats]:
    """The cube's variables, on the first so many `paths`."""

    def stored(losses: Losses) -> dict[str, Floats]:
        if simulation.value_at == "end":
            losses = losses.accumulated(last_discount)
        return {name: finite(np.array(values[..., :paths])) for name, values in losses.named().items()}

    values = stored(of_book)
    groups = [stored(losses) for losses in by_group]
    if groups:
        values |= {f"group_{name}": np.stack([each[name] for each in groups], axis=2) for name in groups[0]}
    return values
