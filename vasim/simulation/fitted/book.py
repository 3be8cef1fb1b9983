"""A book of annuities, hedged net by its cohorts' fitted Greeks. A task takes a group, or without groups a cohort."""

from collections.abc import Iterator, Sequence
from functools import partial, reduce
from itertools import groupby
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats, Ints
from vasim.pricing.annuity_book.book import BookTerms
from vasim.pricing.engine import RunTasks
from vasim.pricing.regression import cohorts as fits
from vasim.pricing.regression.cohorts import Cohort
from vasim.pricing.regression.nested import inner_batch
from vasim.projection.annuity.book.holders import NEVER
from vasim.projection.annuity.book.strips import Strips
from vasim.projection.cash_flows import CashFlows
from vasim.simulation.block import finite, variables_beside_the_loss
from vasim.simulation.case import Case
from vasim.simulation.fitted import accuracy
from vasim.simulation.fitted.cells import Cells, losses_of
from vasim.simulation.fitted.desk import CHECKED_PATHS_OF_A_BOOK, Desk, make_desk
from vasim.simulation.fitted.exposures import Exposures, History, measure
from vasim.simulation.fitted.trading import Outcome, Trader, unhedged
from vasim.simulation.fitted.world import World
from vasim.simulation.hedges import Losses
from vasim.simulation.settings import Simulation

_INNER_PATHS = (256, 2048)
_POLICY_PATHS_TO_A_STATE = 2_000_000
"""A larger book is checked on fewer inner paths, within those bounds."""


class BookRun(NamedTuple):
    """All that a task needs besides its cohorts."""

    terms: BookTerms
    desk: Desk
    simulation: Simulation
    assumes: list[int]
    """The number of each hedge's behaviour."""
    has_groups: bool
    premium: float
    account: float
    policies: float
    beside_the_loss: tuple[str, ...]
    checked_dates: Ints
    inner_paths: int
    tolerance: float | None


def prepare(case: Case, periods: int, run: RunTasks) -> tuple[BookRun, list[list[Cohort]]]:
    """Fit every cohort. Gives the cohorts of each task."""
    book = case.annuity_book
    assert book is not None
    terms = book.terms
    all_rows = fits.cohorts_of(book)
    desk = make_desk(case, terms.steps, periods)
    assumes = [list(case.assumptions.behaviours).index(name) for name in desk.assumes]

    paths = case.assumptions.method.fitting_paths or fits.USUAL_PATHS
    assumed = list(dict.fromkeys(assumes))
    tasks = [
        partial(fits.fit_cohort, terms, fits.sample_of(rows), behaviour, desk.hedger, paths)
        for rows in all_rows
        for behaviour in assumed
    ]
    fitted = iter(list(run(tasks)))
    cohorts = [Cohort(rows, {behaviour: next(fitted) for behaviour in assumed}) for rows in all_rows]
    portions = [list(own) for _, own in groupby(cohorts, lambda each: each.group if book.groups else id(each))]

    steps_left = np.concatenate([np.where(rows.term > rows.today, rows.term - rows.today, NEVER) for rows in all_rows])
    in_force = 1 - np.searchsorted(np.sort(steps_left), np.arange(terms.steps), side="right") / steps_left.size
    # Lives end too, and a late date says little of a hedge.
    dates = accuracy.checked_dates(in_force * np.linspace(1, 0, terms.steps + 1)[:-1], CHECKED_PATHS_OF_A_BOOK)
    inner_paths = int(np.clip(_POLICY_PATHS_TO_A_STATE // book.rows // 256 * 256, *_INNER_PATHS))
    totals = (book.premium, book.account, book.policies)
    tolerance = case.assumptions.method.fit_tolerance
    beside = variables_beside_the_loss(case)
    context = BookRun(
        terms, desk, case.simulation, assumes, bool(book.groups), *totals, beside, dates, inner_paths, tolerance
    )
    return context, portions


class Sums(NamedTuple):
    figures: Floats
    """Shape (behaviour, each of `PRESENT_VALUES`, path)."""
    exposures: dict[tuple[int, int], Exposures]
    """By the real behaviour and the assumed one."""
    fitted: dict[int, Floats]
    nested: dict[int, Floats]
    """By the assumed behaviour, with shape (figure, state) and (figure, state, inner path). Only the first block's."""
    groups: list[Floats]
    """Shape (each of `Losses`, behaviour, hedge, path)."""

    def plus(self, other: "Sums") -> "Sums":
        return Sums(
            self.figures + other.figures,
            {key: each.plus(other.exposures[key]) for key, each in self.exposures.items()},
            {key: each + other.fitted[key] for key, each in self.fitted.items()},
            {key: each + other.nested[key] for key, each in self.nested.items()},
            self.groups + other.groups,
        )

    def cash(self, behaviour: int) -> CashFlows:
        liability, fees, surrender_charges, base_fees, _ = self.figures[behaviour]
        return CashFlows(liability + fees + surrender_charges, fees, surrender_charges, np.zeros_like(fees), base_fees)


def add_up(run: BookRun, paths: range, cohorts: Sequence[Cohort]) -> Sums:
    world = World.of_run(run.desk, run.simulation, paths)
    strips = Strips(world.market, run.terms.funds, world.batch, run.terms.steps_per_year, run.terms.steps)
    checked = min(run.checked_dates.size, len(paths)) if paths.start == 0 else 0
    sums = reduce(Sums.plus, (_of_cohort(run, cohort, world, strips, checked) for cohort in cohorts))
    if not run.has_groups:
        return sums
    # A group's band is its share of the book's, by today's accounts.
    account = sum(float(np.sum(cohort.rows.weight * cohort.rows.account)) for cohort in cohorts)
    premium = run.premium * account / max(run.account, 1e-300)
    losses = np.empty((len(Losses._fields), run.terms.behaviours, len(run.assumes), world.batch.size))
    for row, column, outcome in _outcomes(run, sums, world, premium):
        losses[:, row, column] = losses_of(sums.cash(row), outcome)
    return sums._replace(groups=[losses])


def _outcomes(run: BookRun, sums: Sums, world: World, premium: float) -> Iterator[tuple[int, int, Outcome]]:
    """With the row of each behaviour and the column of each hedge."""
    for column, (mandate, assumed) in enumerate(zip(run.desk.mandates, run.assumes, strict=True)):
        trader = mandate and Trader(mandate, run.desk, world)
        for row in range(run.terms.behaviours):
            exposures = sums.exposures[row, assumed]
            yield row, column, trader.hedge(exposures, premium) if trader else unhedged(exposures)


def _history(run: BookRun, cohort: Cohort, behaviour: int, strips: Strips, size: int) -> tuple[History, Floats]:
    """And the present values, as in `Sums.figures`."""
    projected = fits.project(run.terms, cohort.rows, behaviour, strips)
    by_step = projected.figures[..., :size]
    *amounts_by_step, in_force = by_step.swapaxes(0, 1)
    figures = np.array([*np.sum(amounts_by_step, axis=1), in_force[-1]])
    amounts, shares = (each[..., :size] for each in projected.states(slice(None)))
    paid = np.cumsum(np.vstack([np.zeros(size), by_step[:, 0]]), axis=0)
    return History(np.concatenate([amounts, amounts[-1:]]), shares, np.ones(paid.shape), paid), figures


def _of_cohort(run: BookRun, cohort: Cohort, world: World, strips: Strips, checked: int) -> Sums:
    desk = run.desk
    size = world.batch.size
    # What the hedges assume comes first, since the other behaviours are attributed against it.
    as_assumed = {assumed: _history(run, cohort, assumed, strips, size) for assumed in cohort.surfaces}
    exposures = {
        (assumed, assumed): measure(history, cohort.surfaces[assumed], world, desk)
        for assumed, (history, _) in as_assumed.items()
    }
    figures = []
    for real in range(run.terms.behaviours):
        history, own_figures = as_assumed.get(real) or _history(run, cohort, real, strips, size)
        figures.append(own_figures)
        for assumed, surfaces in cohort.surfaces.items():
            if real != assumed:
                found = measure(history, surfaces, world, desk)
                exposures[real, assumed] = found.against(exposures[assumed, assumed], desk)

    sums = Sums(np.array(figures), exposures, fitted={}, nested={}, groups=[])
    for assumed, (history, _) in as_assumed.items() if checked else ():
        fitted = []
        nested = []
        for path, date in enumerate(run.checked_dates[:checked].tolist()):
            state = history.observed(date, world).take(slice(path, path + 1))
            fitted.append(accuracy.as_checked(cohort.surfaces[assumed](date, state))[:, 0])
            batch = inner_batch(desk.hedger, path, run.inner_paths)
            past = strips.levels_on(path)[: date + 1]
            nested.append(
                fits.checked_figures(run.terms, cohort.rows, assumed, desk.hedger, past, state.factors[:, 0], batch)
            )
        sums.fitted[assumed] = np.stack(fitted, axis=1)
        sums.nested[assumed] = np.stack(nested, axis=1)
    return sums


def hedge_net(run: BookRun, sums: Sums, paths: range) -> dict[str, Floats]:
    """What is stored of the book and of each group."""
    world = World.of_run(run.desk, run.simulation, paths)
    cells = Cells(run.desk, paths, world, run.simulation.value_at)
    for row, column, outcome in _outcomes(run, sums, world, run.premium):
        cells.add(row, column, sums.cash(row), outcome)
    for row in range(run.terms.behaviours):
        cells.add_beside(
            row, run.beside_the_loss, sums.cash(row).base_fees, sums.figures[row, -1] / (run.policies or 1.0)
        )
    stored = cells.stored()
    if sums.groups:
        by_group = Losses(*cells.valued(np.stack(sums.groups, axis=3))[..., : len(paths)])
        stored |= {f"group_{name}": values for name, values in by_group.named().items()}
    if sums.fitted:
        figures = np.stack(
            [[sums.fitted[each], *accuracy.mean_and_error(sums.nested[each])] for each in run.assumes], axis=1
        )
        times = run.checked_dates[: figures.shape[-1]] / run.terms.steps_per_year
        stored |= accuracy.stored(times, figures, run.premium, run.tolerance)
    return {name: finite(values) for name, values in stored.items()}
