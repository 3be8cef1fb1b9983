"""The surfaces of a book of annuities: one set for each *cohort*, the policies of one product in one group.

A cohort is taken as a single policy whose account, funds and guarantee are the sums of its own. The labels are sums
too, of each policy's adjoint, so no policy is averaged away: only what is known of their states is. A large cohort is
fitted on a sample of its policies, and the fit is scaled to the whole by its sums.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.sampling import Batch, Stream
from vasim.markets.discounting import flat
from vasim.markets.path_bonds import PathBonds
from vasim.markets.paths import joined
from vasim.markets.shifted import shifted
from vasim.pricing.annuity_book.book import AnnuityBook, BookTerms
from vasim.pricing.annuity_book.estimate import MOST_POLICIES_TO_A_BLOCK
from vasim.pricing.annuity_book.measures import PRESENT_VALUES, figures
from vasim.pricing.regression.greeks import Observed, calendar_pieces
from vasim.pricing.regression.model import HedgersMarket, scattered_moves
from vasim.pricing.regression.nested import ACCOUNT_MOVE, NO_SHIFT, RATE_MOVE
from vasim.pricing.regression.surfaces import Labels, Shape, Surfaces, fit_surface
from vasim.projection.annuity.book.backward import Factors
from vasim.projection.annuity.book.blocks import Block
from vasim.projection.annuity.book.holders import RowsAndLives
from vasim.projection.annuity.book.in_force import InForce
from vasim.projection.annuity.book.strips import Strips
from vasim.projection.annuity.book.workspace import Moves

USUAL_PATHS = 4096
_MOST_IN_A_SAMPLE = 256
_SPREAD_OF_INDICES = 0.1
_SMALL_FUND = 1e-4
"""As a share of the cohort. Its slope is taken as if it were at least so large."""


class Cohort(NamedTuple):
    rows: InForce
    surfaces: dict[int, Surfaces]
    """By the number of each behaviour that a hedge assumes."""

    @property
    def group(self) -> int:
        return int(self.rows.group[0])


def cohorts_of(book: AnnuityBook) -> list[InForce]:
    """By group, and within each by product."""
    rows = InForce.joined([piece.without_names() for piece in book.pieces()])
    _, products = np.unique([standard.product for standard in book.terms.standards], return_inverse=True)
    keys = rows.group * (products.max() + 1) + products[rows.standard]
    order = np.argsort(keys, kind="stable")
    return [rows.take(places) for places in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)]


def sample_of(rows: InForce) -> InForce:
    """Rows at even steps of account plus base, in the order of the years left and then of their moneyness.

    Each is then counted so as to stand for one such step.
    """
    sizes = rows.weight * (rows.account + rows.bases[:, 0])
    if rows.rows <= _MOST_IN_A_SAMPLE or not sizes.any():
        return rows
    # Only the order matters: a holder for life has the less left the older, and rows are put in bands of 24 steps.
    steps_left = np.where(rows.term > 0, rows.term - rows.today, -12 * np.nan_to_num(rows.younger_age) - rows.today)
    years_left = steps_left // 24
    moneyness = rows.weight * rows.account / np.maximum(sizes, 1e-300)
    order = np.lexsort((np.where(years_left % 2, moneyness, -moneyness), years_left))
    step = sizes.sum() / _MOST_IN_A_SAMPLE
    hits = np.searchsorted(np.cumsum(sizes[order]), step * (np.arange(_MOST_IN_A_SAMPLE) + 0.5))
    chosen, counts = np.unique(order[hits], return_counts=True)
    sample = rows.take(chosen)
    return sample._replace(policies=sample.policies * counts * step / sizes[chosen])


def blocks_of(terms: BookTerms, rows: InForce, behaviour: int) -> Iterator[Block]:
    """Each weighted by its holder's share of that behaviour."""
    for _, holders in terms.blocks(RowsAndLives.of(rows, terms.tables), MOST_POLICIES_TO_A_BLOCK):
        for holder, block in holders:
            if share := holder.shares[behaviour]:
                yield block._replace(
                    amount_weights=share * block.amount_weights, count_weights=share * block.count_weights
                )


class Projected(NamedTuple):
    figures: Floats
    """Shape (step, each of `PRESENT_VALUES`, path): what each step adds."""
    holdings: Floats
    """As `Reports.holdings`."""

    @classmethod
    def zeros(cls, terms: BookTerms, figures: int, paths: int) -> "Projected":
        return cls(np.zeros((terms.steps, figures, paths)), np.zeros((terms.steps, terms.funds.fees.size + 1, paths)))

    def states(self, date: int | slice) -> tuple[Floats, Floats]:
        """The amounts and the funds' shares, as in `Observed`."""
        funds = self.holdings[date, :-1].astype(float)
        account = funds.sum(axis=-2, keepdims=True)
        shares = np.divide(funds, account, out=np.full_like(funds, 1 / funds.shape[-2]), where=account > 0)
        return np.concatenate([account, self.holdings[date, -1:]], axis=-2), shares


def project(terms: BookTerms, rows: InForce, behaviour: int, strips: Strips) -> Projected:
    """Its last figure is the number in force at the horizon."""
    found = Projected.zeros(terms, len(PRESENT_VALUES), strips.size)
    for block in blocks_of(terms, rows, behaviour):
        reports = block.reports(found.figures[None], np.zeros_like(block.particulars.today), steps_to_a_report=1)
        reports = reports._replace(holdings=found.holdings, counts_at_the_end=block.is_cut_short)
        block.project(strips, np.ones(terms.funds.fees.size), reports)
    return found


class _Paths(NamedTuple):
    """Those of the fit. The first axis runs over steps or dates, and the last over paths."""

    flows: Floats
    holdings: Floats
    slopes: Floats
    """As `Sensitivities.by_date`."""
    discount: Floats
    fund_growth: Floats
    factors: Floats


def _draw(terms: BookTerms, rows: InForce, behaviour: int, hedger: HedgersMarket, paths: int) -> _Paths:
    per_year = terms.steps_per_year
    funds = terms.funds
    index_shares = funds.index_shares(hedger.model)
    no_rows = np.empty(0, dtype=np.int64)
    ends = np.append(hedger.pieces[:-1], np.inf)
    factors = Factors(
        index_shares, no_rows, no_rows, ends, np.empty((0, 0)), np.empty((0, 0)), Moves(np.empty((0, 0)), no_rows)
    )
    parts = []
    for market, batch in hedger.starts(paths):
        strips = Strips(market, funds, batch, per_year, terms.steps)
        generator = batch.generator(Stream.SIGNS_OF_MOVES)
        by_index = np.exp(_SPREAD_OF_INDICES * generator.standard_normal((index_shares.shape[1], strips.size)))
        moves = np.einsum("fi,ip->fp", index_shares, by_index) * scattered_moves(generator, strips.size)
        found = Projected.zeros(terms, 1, strips.size)
        slopes = np.zeros((terms.steps, len(index_shares) + ends.size, strips.size))
        for block in blocks_of(terms, rows, behaviour):
            reports = block.reports(found.figures[None], np.zeros_like(block.particulars.today), steps_to_a_report=1)
            block.differentiate_by_date(strips, factors, moves, reports._replace(holdings=found.holdings), slopes)

        drawn = joined(funds.paths(market, batch, per_year, terms.steps), terms.steps)
        discount = np.broadcast_to(drawn.discount.reshape(terms.steps + 1, -1), (terms.steps + 1, batch.size))
        own_factors = hedger.factors.on(drawn, PathBonds(market, drawn, per_year, batch)).swapaxes(0, 1)
        growth = np.stack(drawn.funds or [drawn.growth], axis=1)
        own = (found.figures[:, 0], found.holdings, slopes, discount, growth, own_factors)
        parts.append([each[..., : batch.size].astype(np.float32) for each in own])
    return _Paths(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


def _pieces(terms: BookTerms, rows: InForce, behaviour: int) -> Floats:
    """A cohort has its own, since another may run for far longer."""
    particulars = [block.particulars for block in blocks_of(terms, rows, behaviour)]
    steps = max(int((each.last - each.today).max()) for each in particulars)
    has_an_income = terms.standards[rows.standard[0]].annuity.income is not None
    steps_of_life = max(each.alive.shape[1] for each in particulars) if has_an_income else 0
    return calendar_pieces(steps / terms.steps_per_year, steps_of_life / terms.steps_per_year)


def fit_cohort(terms: BookTerms, rows: InForce, behaviour: int, hedger: HedgersMarket, paths: int) -> Surfaces:
    """A label is its sum over all later steps, less the noise that the later dates' surfaces found in it."""
    hedger = hedger._replace(pieces=_pieces(terms, rows, behaviour))
    drawn = _draw(terms, rows, behaviour, hedger, paths)
    projected = Projected(drawn.flows, drawn.holdings)
    funds = terms.funds.fees.size
    unit = max(float(np.sum(rows.weight * (rows.account + rows.bases[:, 0]))), 1e-6)
    shape = Shape(hedger.factors, terms.funds.index_shares(hedger.model), unit, minds_the_size=False)
    last = int(np.flatnonzero(drawn.holdings.any(axis=(1, 2)) | drawn.flows.any(axis=1)).max(initial=0))

    still_to_pay = np.zeros(drawn.flows.shape[1])
    noise = np.zeros((1 + drawn.slopes.shape[1], still_to_pay.size))
    surfaces = []
    for date in range(last, -1, -1):
        discount, next_discount = drawn.discount[date : date + 2].astype(float)
        factors, next_factors = drawn.factors[date : date + 2].astype(float)
        amounts, shares = projected.states(date)
        observed = Observed(amounts, shares, factors)
        excess_return = np.sum(shares * drawn.fund_growth[date], axis=0) * next_discount / discount - 1
        # The later noise has a mean of 0 too. A step-up or a withdrawal changes how much of it is in each label.
        later_noise = np.array([noise[0], noise[1 : 1 + funds].sum(axis=0)]) / (discount * shape.size(observed))
        surprises = np.vstack([excess_return, hedger.factors.surprises(date, factors, next_factors), later_noise])

        still_to_pay += drawn.flows[date]
        whole = np.vstack([still_to_pay, drawn.slopes[date]])
        liability, deltas, rhos = np.split((whole - noise) / discount, [1, 1 + funds])
        in_funds = np.maximum(drawn.holdings[date, :-1], _SMALL_FUND * shape.size(observed))
        labels = Labels(liability, deltas / in_funds, rhos, liability[:0])
        surface, labels = fit_surface(shape, observed, labels, surprises)
        noise = whole - discount * np.vstack([labels.liability, labels.slopes * in_funds, labels.rhos])
        surfaces.append(surface)
    return Surfaces(surfaces[::-1], hedger.pieces)


def checked_figures(
    terms: BookTerms, rows: InForce, behaviour: int, hedger: HedgersMarket, past: Floats, factors: Floats, batch: Batch
) -> Floats:
    """As in `nested.py`. Every policy goes along one path's `past` levels, and then along the inner paths."""
    date = len(past) - 1
    model = hedger.factors.model_on(date, factors)
    blocks = list(blocks_of(terms, rows, behaviour))
    unmoved = np.ones(terms.funds.fees.size)

    def liability(inner: Strips, move: float = 1.0) -> Floats:
        strips = inner.after(past, move)
        by_block = [figures(strips, 1, unmoved, 1, block, np.zeros_like(block.particulars.today)) for block in blocks]
        return np.asarray(np.sum(by_block, axis=0)[0, 0, : batch.size])

    inner, dearer = (
        Strips(shifted(model, shift), terms.funds, batch, terms.steps_per_year, terms.steps - date)
        for shift in (NO_SHIFT, flat(RATE_MOVE))
    )
    value = liability(inner)
    up, down = (liability(inner, 1 + sign * ACCOUNT_MOVE) for sign in (1, -1))
    return np.array([value, (up - down) / (2 * ACCOUNT_MOVE), liability(dearer) - value])
