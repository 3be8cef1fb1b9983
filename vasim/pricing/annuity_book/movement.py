"""Why a book's liability changed between two dates: the opening book is taken to the closing one, a cause at a time."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vasim.core.arrays import Floats, Ints
from vasim.core.errors import StudyError
from vasim.core.progress import counting
from vasim.core.spec import FrozenDict
from vasim.markets import shocks
from vasim.markets.base import Market
from vasim.markets.curves import Curve, discounting_of
from vasim.markets.economy import Economy
from vasim.pricing.annuity_book.book import AnnuityBook, Standard
from vasim.pricing.annuity_book.estimate import (
    MOST_POLICIES_TO_A_BLOCK,
    Measure,
    Task,
    estimate_book,
)
from vasim.pricing.annuity_book.measures import figures
from vasim.pricing.engine import RunTasks
from vasim.pricing.monte_carlo.means import Means, standard_error_of
from vasim.projection.annuity.book import workspace
from vasim.projection.annuity.book.blocks import Block
from vasim.projection.annuity.book.holders import Holder, last_dates, particulars_of
from vasim.projection.annuity.book.in_force import InForce, hashes_of
from vasim.projection.annuity.book.strips import Strips


class Cause(NamedTuple):
    name: str
    factor: str = ""


class Period(NamedTuple):
    """From the opening date to the closing one."""

    steps: int
    fund_growth: Floats
    """Shape (fund,), after their fees."""

    def levels(self) -> Floats:
        """As in a `Strip`, with the growth spread evenly over the steps. Within less than a step it comes at once."""
        shares = np.linspace(0, 1, self.steps + 1) if self.steps else np.ones(1)
        return np.append(1.0, self.fund_growth) ** shares[:, None]


class Stage(NamedTuple):
    cause: Cause
    book: AnnuityBook
    market: Market
    period: Period | None
    """Over which its policies are first rolled forward."""
    is_an_addition: bool = False
    """To the stage before, and not the whole liability."""


def movement(
    opening: AnnuityBook, closing: AnnuityBook, years: float, returns: Mapping[str, float], run: RunTasks
) -> tuple[list[Cause], Means]:
    """The opening liability, its change by each cause, and the closing liability; shape (behaviour, cause).

    `years` lie between the two dates, and `returns` are each index's over them.
    """
    stages = _stages(opening, closing, years, returns)
    paths = min(opening.source().paths, closing.source().paths)
    means: list[Floats] = []
    noises: list[Floats] = []
    for stage in counting(stages, "stage"):
        mean, noise = _value(stage, paths, run)
        means.append(mean + (means[-1] if stage.is_an_addition else 0.0))
        noises.append(noise + (noises[-1] if stage.is_an_addition else 0.0))

    def first_changes_and_last(values: list[Floats]) -> Floats:
        return np.stack([values[0], *np.diff(values, axis=0), values[-1]], axis=1)

    found = Means(first_changes_and_last(means), standard_error_of(first_changes_and_last(noises)))
    return [*(stage.cause for stage in stages), Cause("closing")], found


def _stages(opening: AnnuityBook, closing: AnnuityBook, years: float, returns: Mapping[str, float]) -> list[Stage]:
    before = opening.assumptions.market
    after = closing.assumptions.market
    funds = opening.terms.funds
    index_shares = funds.index_shares(before)
    interest = _interest(before, years)

    def period(index_growth: Floats) -> Period:
        growth = interest + index_shares @ (index_growth - interest)
        return Period(round(years * opening.terms.steps_per_year), growth * np.exp(-funds.fees * years))

    # With time alone every index earns the interest that the opening curve foretold, and that curve rolls on.
    index_growth = np.full(len(returns), interest)
    market = _rolled_on(before, years)
    stages = [
        Stage(Cause("opening"), opening, before, None),
        Stage(Cause("time"), opening, market, period(index_growth)),
    ]
    for number, (name, gain) in enumerate(returns.items()):
        index_growth[number] = 1 + gain
        stages.append(Stage(Cause("index", name), opening, market, period(index_growth)))
    actual = period(index_growth)
    stages += [
        Stage(cause, opening, each, actual) for cause, each in _markets_on_the_way(market, after, tuple(returns))
    ]

    stayed, is_new = _matched(opening, closing)
    return [
        *stages,
        Stage(Cause("decrements"), _recounted(opening, stayed), after, actual),
        Stage(Cause("new_business"), _recounted(closing, is_new), after, None, is_an_addition=True),
        Stage(Cause("other"), closing, after, None),
    ]


def _interest(market: Market, years: float) -> float:
    """What 1 grows to."""
    rate = getattr(market, "rate")  # noqa: B009
    if isinstance(rate, tuple):
        rate = float(market.initial_law() @ np.resize(rate, market.initial_law().size))
    return 1 / float(discounting_of(rate).discount(years))


def _rolled_on(market: Market, years: float) -> Market:
    """With the forward rates that its curve has beyond so many `years`."""
    curve = market.curve()
    if curve is None or curve.is_flat:
        return market
    pieces = curve.pieces(years, max(curve.terms[-1], years) + 1)
    rolled = Curve.model_construct(
        terms=tuple(end - years for _, end, _ in pieces), forward=tuple(rate for *_, rate in pieces)
    )
    return market.model_copy(update={"rate": rolled})


def _markets_on_the_way(market: Market, closing: Market, indices: tuple[str, ...]) -> Iterator[tuple[Cause, Market]]:
    """The closing curve, then each index's own model, and last whatever else differs, such as the correlations."""
    if type(market) is not type(closing) or shocks.index_labels(market, market) != shocks.index_labels(
        closing, closing
    ):
        raise StudyError("market: must have the same model and the same indices on both dates")
    market = market.model_copy(update={"rate": getattr(closing, "rate")})  # noqa: B009
    yield Cause("rates"), market
    if not (isinstance(market, Economy) and isinstance(closing, Economy)):
        yield Cause("volatility", indices[0]), closing
        return
    for name, index in closing.indices.items():
        # Correlations must fit together, so they change together.
        own = index.model_copy(update={"rate_correlation": market.indices[name].rate_correlation})
        market = market.model_copy(update={"indices": FrozenDict({**market.indices, name: own})})
        yield Cause("volatility", name), market
    yield Cause("other_market"), closing


def _counts(book: AnnuityBook) -> tuple[NDArray[np.uint64], Floats]:
    """The hash of each row's name, rising, and its number of policies."""
    by_piece = [(hashes_of(rows.name), rows.policies) for rows in book.pieces()]
    hashes, counts = map(np.concatenate, zip(*by_piece, strict=True))
    order = np.argsort(hashes)
    return hashes[order], counts[order]


def _matched(
    opening: AnnuityBook, closing: AnnuityBook
) -> tuple[Callable[[InForce], Floats], Callable[[InForce], Floats]]:
    """For rows of the opening book, how many are left at the close; for the closing book's, how many are new."""
    opened, closed = _counts(opening), _counts(closing)

    def look_up(rows: InForce, names: NDArray[np.uint64], counts: Floats) -> Floats:
        """NaN for a row that is not there."""
        hashes = hashes_of(rows.name)
        places = np.minimum(np.searchsorted(names, hashes), names.size - 1)
        return np.where(names[places] == hashes, counts[places], np.nan)

    if not np.isin(opened[0], closed[0]).any():
        raise StudyError("book: no policy has the same name on both dates, so they cannot be matched")
    return (
        lambda rows: np.nan_to_num(look_up(rows, *closed)),
        lambda rows: np.where(np.isnan(look_up(rows, *opened)), rows.policies, 0.0),
    )


def _recounted(book: AnnuityBook, count: Callable[[InForce], Floats]) -> AnnuityBook:
    """Without the rows that then have no policies, but for one of each piece, so that none is empty."""

    def pieces() -> Iterator[InForce]:
        for rows in book.pieces():
            policies = count(rows)
            yield rows._replace(policies=policies).take(np.union1d(np.flatnonzero(policies), [0]))

    return book._replace(pieces=pieces)


def _value(stage: Stage, paths: int, run: RunTasks) -> tuple[Floats, Floats]:
    """The liability with shape (behaviour,), and its `Sums.noise` with shape (behaviour, bin)."""
    source = stage.book.source(stage.market)._replace(paths=paths)
    sums = estimate_book(stage.book, Measure(partial(_after, stage.period), errors=1), source, run)
    return sums.of_total().mean[:, 0], sums.noise()[:, 0]


def _after(period: Period | None, task: Task, strips: Strips) -> Iterator[tuple[Ints, Floats]]:
    terms = task.terms
    liability = np.zeros((1, terms.behaviours, 1, task.batch.size))
    for places, holders in terms.blocks(task.policies, MOST_POLICIES_TO_A_BLOCK):
        standard = terms.standards[task.policies.rows.standard[places[0]]]
        for holder, block in holders:
            rolled = _rolled_forward(task, standard, holder, places, period) if period else block
            if rolled:
                slots = np.zeros_like(rolled.particulars.today)
                values = figures(strips, 1, np.ones(terms.funds.fees.size), None, rolled, slots)
                liability[0] += holder.shares[:, None, None] * values[..., : task.batch.size]
    yield np.empty(0, dtype=np.int64), liability


def _rolled_forward(task: Task, standard: Standard, holder: Holder, places: Ints, period: Period) -> Block | None:
    """The policies that outlast the period, after its fees, credits and withdrawals. None has died or lapsed."""
    policies = task.policies
    annuity = standard.annuity
    rows = policies.rows.take(places)
    outlasts = last_dates(annuity, rows.term, policies.lifetimes[places]) > rows.today + period.steps
    if not outlasts.any():
        return None
    places = places[outlasts]
    rows = rows.take(outlasts)

    def block(of_rows: InForce, horizon: int) -> Block:
        particulars = particulars_of(annuity, holder, of_rows, policies, places, horizon)
        return Block(
            holder.own_agenda(), particulars, of_rows.weight, of_rows.policies, np.zeros(places.size, dtype=bool)
        )

    over_the_period = block(rows, period.steps)
    unmatured = over_the_period.particulars._replace(matures=np.zeros(places.size, dtype=bool))
    states = over_the_period._replace(particulars=unmatured).last_states(period.levels())
    first_fund = workspace.BASES + len(annuity.bases)
    rolled = rows._replace(
        duration=rows.duration + period.steps / task.terms.steps_per_year,
        today=rows.today + period.steps,
        account=states[:, workspace.ACCOUNT].copy(),
        balance=states[:, workspace.BALANCE].copy(),
        withdrawal_rate=states[:, workspace.WITHDRAWAL_RATE].copy(),
        premiums=states[:, workspace.PREMIUMS].copy(),
        bases=states[:, workspace.BASES : first_fund].copy(),
        fund_shares=states[:, first_fund:].copy(),
    )
    return block(rolled, task.terms.horizon)
