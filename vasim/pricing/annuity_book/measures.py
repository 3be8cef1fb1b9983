"""What can be asked of a book of annuities: its present values, its cash flows, its Greeks and its revaluation."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from vasim.core.arrays import Floats, Ints
from vasim.core.sampling import BATCH, Stream
from vasim.pricing.annuity_book.book import BookTerms
from vasim.pricing.annuity_book.estimate import ROWS_TO_A_TASK, Measure, Task
from vasim.pricing.cash_flows import YearlyFlows
from vasim.pricing.shocked import Revaluation
from vasim.projection.annuity.book.backward import Factors
from vasim.projection.annuity.book.blocks import Block
from vasim.projection.annuity.book.reports import FIGURES
from vasim.projection.annuity.book.strips import Strips, VolatilityMoves
from vasim.projection.annuity.book.workspace import Moves

PRESENT_VALUES = FIGURES[: FIGURES.index("in_force") + 1]
"""The last is the number in force at the horizon."""
_LIABILITY_AND_INCOME = FIGURES.index("surrender_charges") + 1

_GAMMA_MOVE = 0.02
"""Of each index, up or down. A smaller one adds noise. This adds a bias of about 0.3% to a year's guarantee."""
_PATTERNS_OF_MOVES = 1021
_BYTES_OF_SUMS = 2**26


def figures(
    strips: Strips, count: int, fund_moves: Floats, slot_count: int | None, block: Block, slots: Ints
) -> Floats:
    """The first `count` of the `FIGURES`, with shape (slot, figure, path)."""
    sums = np.zeros((slot_count or slots[-1] + 1, 1, count, strips.size))
    block.project(strips, fund_moves, block.reports(sums, slots))
    return sums[:, 0]


def _unmoved(terms: BookTerms) -> Floats:
    return np.ones(terms.funds.fees.size)


def present_values() -> Measure:
    """The `PRESENT_VALUES`."""
    return Measure(_present_values, errors=1)


def _present_values(task: Task, strips: Strips) -> Iterator[tuple[Ints, Floats]]:
    count = len(PRESENT_VALUES)
    return task.by_block(count, partial(figures, strips, count, _unmoved(task.terms), None))


def yearly_flows() -> Measure:
    """The liability, and then each field of `YearlyFlows` by year."""
    return Measure(_yearly_flows, errors=1)


def _yearly_flows(task: Task, strips: Strips) -> Iterator[tuple[Ints, Floats]]:
    """The book is projected twice: once as it is priced, and once with nothing discounted."""
    terms = task.terms
    years = math.ceil(terms.steps / terms.steps_per_year)

    def by_year(count: int) -> Floats:
        def fill(block: Block, slots: Ints) -> Floats:
            sums = np.zeros((1, years, count, strips.size))
            block.project(strips, _unmoved(terms), block.reports(sums, slots, terms.steps_per_year))
            return sums.reshape(1, years * count, -1)

        (total,) = np.asarray(sum(values for _, values in task.by_block(years * count, fill)))
        return np.asarray(total.reshape(terms.behaviours, years, count, -1).transpose(2, 0, 1, 3))

    (present_value,) = by_year(1)
    strips.without_discounting()
    flows = dict(zip(FIGURES, by_year(len(FIGURES)), strict=True))
    flows["claims"] = flows["liability"] + flows["fees"] + flows["surrender_charges"]
    flows["present_value"] = present_value
    fields = [flows[name] for name in YearlyFlows._fields]
    yield np.empty(0, dtype=np.int64), np.concatenate([present_value.sum(axis=1, keepdims=True), *fields], axis=1)[None]


def revaluation(wanted: Revaluation, behaviours: int, paths: int, by_policy: bool) -> Measure:
    """A task holds each of its policies' sums on every path, until the last scenario is done."""
    fit = _BYTES_OF_SUMS // (8 * wanted.quantities * behaviours * min(paths, BATCH))
    rows = max(min(fit, ROWS_TO_A_TASK), 1) if by_policy else ROWS_TO_A_TASK
    return Measure(partial(_revalued, wanted), wanted.quantities, rows_to_a_task=rows)


def _revalued(wanted: Revaluation, task: Task, unshocked: Strips) -> Iterator[tuple[Ints, Floats]]:
    rows = task.policies.rows.rows
    sums = np.zeros((rows if task.by_policy else 1, task.terms.behaviours, wanted.quantities, task.batch.size))
    first_sum = wanted.quantities - len(wanted.weights)
    for market, numbers in wanted.by_market():
        strips = unshocked
        if market != task.market:
            strips = Strips(market, task.terms.funds, task.batch, task.terms.steps_per_year, task.terms.steps)
        for number in numbers:
            count = _LIABILITY_AND_INCOME if wanted.with_parts and number == 0 else 1
            fill = partial(figures, strips, count, wanted.scenarios[number].fund_moves, None)
            for places, values in task.by_block(count, fill):
                slots = places if task.by_policy else slice(None)
                for at in np.flatnonzero(wanted.weights[:, number]):
                    sums[slots, :, first_sum + at] += wanted.weights[at, number] * values[:, :, 0]
                if count > 1:
                    sums[slots, :, :first_sum] += _claims_and_fees(values)
    yield np.arange(rows), sums


def _claims_and_fees(first_figures: Floats) -> Floats:
    """The figures are the last axis but one."""
    liability, fees, surrender_charges = np.moveaxis(first_figures, -2, 0)
    return np.stack([liability + fees + surrender_charges, fees], axis=-2)


def adjoint_greeks(factors: Factors, vegas: VolatilityMoves | None) -> Measure:
    """The claims, the fees and the liability, and then the derivatives of `backward.differentiate_policies`."""
    indices = factors.index_shares.shape[1]
    greeks = (3 if vegas else 2) * indices + len(factors.forward_shifts)
    return Measure(partial(_adjoint_greeks, factors, greeks), _LIABILITY_AND_INCOME + greeks, vegas)


def _adjoint_greeks(factors: Factors, count: int, task: Task, strips: Strips) -> Iterator[tuple[Ints, Floats]]:
    generator = task.batch.generator(Stream.SIGNS_OF_MOVES)
    signs = generator.choice([-1.0, 1.0], (factors.index_shares.shape[1], BATCH + _PATTERNS_OF_MOVES))
    index_moves = _GAMMA_MOVE * signs
    fund_moves = 1 + np.einsum("fi,ip->fp", factors.index_shares, index_moves)

    def fill(block: Block, slots: Ints) -> Floats:
        # Policies begin at different places among the moves, so that their noise cancels in the total. Where one
        # begins depends on the policy alone, and not on its place in the book. Any mix of its age in days
        # and its duration would do.
        particulars = block.particulars
        offsets = (np.round(365 * particulars.age).astype(np.int64) + 31 * particulars.today) % _PATTERNS_OF_MOVES
        own = factors._replace(index_moves=index_moves, fund_moves=Moves(fund_moves, offsets))
        sums = np.zeros((slots[-1] + 1, 1, _LIABILITY_AND_INCOME, strips.size))
        greeks = np.zeros((len(sums), _LIABILITY_AND_INCOME + count, strips.size))
        block.differentiate(strips, own, block.reports(sums, slots), greeks)
        greeks[:, :2] = _claims_and_fees(sums[:, 0])
        greeks[:, 2] = sums[:, 0, 0]
        return greeks

    return task.by_block(_LIABILITY_AND_INCOME + count, fill)
