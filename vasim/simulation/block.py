"""The losses of every behaviour and hedge on one block of paths, for a single policy.

Its exposures go straight to the hedges, a few steps at a time. `book` runs the same two sides for many policies,
whose exposures have to be added up first.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.sampling import BATCH
from vasim.markets.paths import MarketPaths
from vasim.projection.calendar import Calendar
from vasim.reserving.hedge_income import HEDGE_INCOME
from vasim.simulation.case import Case
from vasim.simulation.hedges import Hedges, option_markets, roll_steps
from vasim.simulation.liabilities import Liabilities, Scratch
from vasim.simulation.one_pass import OnePass
from vasim.simulation.plan import Plan, SolvedHolder, assemble, make_plan, solve_holder
from vasim.simulation.recorder import Recorder

_STEPS_TO_A_BLOCK = 2**28
_MOST_BATCHES = 32
_MOST_VALUES = 3072
"""Stored for each path of a block, times its batches: about 50 MB."""


class SolvedPolicy(NamedTuple):
    """All that a block of a single policy needs."""

    case: Case
    plan: Plan
    calendars: list[Calendar]
    one_pass: OnePass | None
    """A quicker way to the same bits, where it applies."""

    @classmethod
    def of(cls, case: Case, plan: Plan | None = None) -> "SolvedPolicy":
        """Without a `plan` it is solved here."""
        plan = plan or make_plan(case, case.assumptions)
        calendars = plan.calendars(0.0, case.simulation.steps_per_year)
        return cls(case, plan, calendars, OnePass.of(plan, calendars))


def solve_part(case: Case, number: int) -> SolvedHolder:
    """As a task: one kind of holder."""
    return solve_holder(case, case.assumptions, number)


def assemble_parts(case: Case, *holders: SolvedHolder) -> SolvedPolicy:
    return SolvedPolicy.of(case, assemble(case, case.assumptions, list(holders)))


def block_size(steps: int, values: int) -> int:
    """Paths to a block, given the steps of work and the values stored for each: enough to dwarf a task's overhead.

    It does not depend on the number of paths, so that a cube can grow.
    """
    return BATCH * max(1, min(_STEPS_TO_A_BLOCK // (BATCH * steps), _MOST_BATCHES, _MOST_VALUES // values))


def simulate_block(solved: SolvedPolicy, paths: range) -> dict[str, Floats]:
    """What is stored of `paths`, which start at a multiple of BATCH. A path depends only on the seed and its number."""
    record = solved.case.record
    scratch = Scratch(BATCH)

    def batch(number: int) -> dict[str, Floats]:
        recorded = record.count(paths.stop) - number * BATCH if record else 0
        totals, history = simulate_batch(solved, number, is_recorded=recorded > 0, scratch=scratch)
        quantities = record.quantities if record and history else ()
        return totals | {name: history[name][..., :recorded] for name in quantities}

    return by_batches(batch, paths)


def by_batches(batch: Callable[[int], dict[str, Floats]], paths: range) -> dict[str, Floats]:
    """Join what `batch` gives for the number of each batch in `paths`. A variable may run out before they do."""
    block: dict[str, Floats] = {}
    filled: dict[str, int] = {}
    for start in range(0, len(paths), BATCH):
        for name, values in batch(paths[start] // BATCH).items():
            if not start:
                block[name] = np.empty((*values.shape[:-1], len(paths)))
            stop = min(start + values.shape[-1], len(paths))
            block[name][..., start:stop] = finite(values[..., : stop - start])
            filled[name] = stop
    return {name: values[..., : filled[name]] for name, values in block.items()}


def finite(values: Floats) -> Floats:
    if not np.isfinite(values).all():
        raise StudyError(
            "market: the simulated index overflowed, or a rider gave no number; check the drift and the volatility"
        )
    return values


def simulate_batch(
    solved: SolvedPolicy, number: int, is_recorded: bool, scratch: Scratch | None = None
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The loss and what is stored beside it, on one batch; and if it `is_recorded` every quantity along its paths."""
    case, plan, calendars, one_pass = solved
    steps = calendars[0].steps
    batch = case.simulation.batch(number, steps)
    point = case.portfolio.points.row(0)
    scratch = scratch or Scratch(batch.size)
    liabilities = Liabilities(plan, calendars, point, case.market, batch, scratch)
    markets = option_markets(plan.hedges, batch.size)
    cells = (len(plan.behaviours), len(plan.hedges))
    hedges = Hedges(markets, cells, case.assumptions.product.premium, steps, batch.size)
    recorder = Recorder(case, plan, liabilities, hedges) if is_recorded else None
    income = case.hedge_income(steps)

    for paths in market_paths(solved, number, income.dates if income else ()):
        if recorder:
            recorder.before(paths)
        if one_pass and not recorder:
            one_pass.advance(liabilities, hedges, paths, scratch)
        else:
            for market in markets.values():
                market.observe(paths)
            for row, column, exposures in liabilities.advance(paths):
                hedges.cover(row, column, paths, exposures)
        if recorder:
            recorder.after(paths)
        if income and paths.stop in income.dates:
            income.settle(paths.stop, hedges.net_gains())

    cash = liabilities.cash()
    losses = hedges.losses(cash)
    base_fees = cash.base_fees
    if case.simulation.value_at == "end":
        losses = losses.accumulated(paths.discount[-1])
        base_fees = base_fees / paths.discount[-1]
    totals = losses.named()
    for name in variables_beside_the_loss(case):
        by_behaviour = base_fees if name == "base_fees" else liabilities.in_force(case.assumptions.term)
        totals[name] = np.broadcast_to(by_behaviour[:, None], losses.hedge_gains.shape)
    if income:
        totals[HEDGE_INCOME] = income.by_year()
    return totals, recorder.finish(paths) if recorder else {}


def variables_beside_the_loss(case: Case) -> tuple[str, ...]:
    """Those that only the cube of an annuity has."""
    if case.assumptions.product.annuity is None:
        return ()
    return ("base_fees", "in_force_at_horizon") if case.simulation.horizon else ("base_fees",)


def market_paths(solved: SolvedPolicy, number: int, dates: Iterable[int] = ()) -> Iterator[MarketPaths]:
    """One batch of paths, cut so that the riders' dates, rolls, recorded and other `dates` fall between its parts."""
    case, plan, calendars, _ = solved
    simulation = case.simulation
    steps = calendars[0].steps
    stops = set(roll_steps(plan.hedges, steps)).union(dates, *(calendar.rider_steps for calendar in calendars))
    if case.record:
        stops.update(range(0, steps, simulation.steps_per_year // case.record.per_year))
    stops.discard(0)  # The paths begin there anyway, and without any stop they are passed on whole.
    batch = simulation.batch(number, steps)
    for drawn in case.assumptions.funds.paths(case.market, batch, simulation.steps_per_year, steps):
        yield from drawn.cut(stops)
