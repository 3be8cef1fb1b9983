"""A book of annuities, resolved."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vasim.behaviour.base import Behaviour
from vasim.behaviour.static import Withdrawing
from vasim.contracts.annuity.rules import AnnuityRules
from vasim.core.arrays import Floats, Ints
from vasim.markets.base import Market
from vasim.markets.funds import Funds
from vasim.mortality.model import Mortality
from vasim.pricing.assumptions import Assumptions
from vasim.pricing.monte_carlo.estimate import PathSource, check_steps
from vasim.pricing.monte_carlo.sources import usual_source, within_its_file
from vasim.projection.annuity.book.blocks import Block
from vasim.projection.annuity.book.holders import Holder, RowsAndLives, last_dates, make_agenda, particulars_of
from vasim.projection.annuity.book.in_force import InForce
from vasim.projection.policy import check_market_has_paths

_YEARS_OF_CONTROLS = 30
"""They do not depend on the rows, so a policy has the same value in any book, on the same number of paths."""


class Standard(NamedTuple):
    """A product with its fees, and each kind of holder of it."""

    annuity: AnnuityRules
    fee: float
    """The rate that a price shows."""
    holders: list[Holder]
    product: str = ""
    """Its name in the book."""


def refusal_of_holder(holder: Behaviour) -> str | None:
    """Why the book's kernels cannot take this kind of holder, if they cannot."""
    if not isinstance(holder, Withdrawing):
        return "a holder who looks ahead is not supported in a book of annuities"
    if getattr(holder, "rule", None):
        return "a lapse rule is not supported in a book of annuities; use rate and dynamic"
    return None


def refusal(assumptions: Assumptions) -> str | None:
    """Likewise for the first of all the behaviours, by its key."""
    reasons = ((name, refusal_of_holder(holder)) for holder, name in assumptions.unmixed().items())
    return next((f"behaviours.{name}: {reason}{assumptions.where}" for name, reason in reasons if reason), None)


def make_standard(assumptions: Assumptions, dates: int) -> Standard:
    """For policies that end within so many `dates` of issue."""
    annuity = assumptions.product.annuity
    assert annuity is not None
    shares: dict[Withdrawing, Floats] = {}
    names: dict[Withdrawing, str] = {}
    for number, (name, parts) in enumerate(assumptions.behaviours.items()):
        for share, part in parts:
            assert isinstance(part, Withdrawing)
            own = part.as_it_applies_to(annuity)
            shares.setdefault(own, np.zeros(len(assumptions.behaviours)))[number] += share
            names.setdefault(own, name)
    holders = []
    for behaviour, own_shares in shares.items():
        with assumptions.blame(f"behaviours.{names[behaviour]}"):
            terms = assumptions.pose(behaviour).terms()
        holders.append(Holder(behaviour, own_shares, terms, make_agenda(terms, assumptions.funds, dates)))
    with assumptions.blame("market"):
        for market in (assumptions.market, assumptions.real_market):
            check_market_has_paths(terms, market)
    return Standard(annuity, assumptions.product.fee.known_rate, holders)


class BookTerms(NamedTuple):
    """All that a task needs besides its rows and its paths."""

    standards: Sequence[Standard]
    tables: Sequence[Mortality]
    funds: Funds
    behaviours: int
    steps_per_year: int
    horizon: int
    steps: int
    """From today to the last date of any policy. This and the horizon are in steps."""
    steps_of_controls: int

    @property
    def is_smooth(self) -> bool:
        """As `Holder.is_smooth`. A volatility target also reacts to rates and volatilities, path by path."""
        has_a_target = any(fund.volatility_target for fund in self.funds.by_name.values())
        return not has_a_target and all(holder.is_smooth for each in self.standards for holder in each.holders)

    def blocks(self, policies: RowsAndLives, most: int) -> Iterator[tuple[Ints, Iterator[tuple[Holder, Block]]]]:
        """The places of at `most` so many policies of one standard, and their block under each kind of holder."""
        rows = policies.rows
        # Policies whose anniversaries fall on the same steps read the same levels, which then stay in the cache.
        order = np.lexsort((rows.term - rows.today, rows.today % self.steps_per_year, rows.standard))
        for of_standard in np.split(order, np.flatnonzero(np.diff(rows.standard[order])) + 1):
            standard = self.standards[rows.standard[of_standard[0]]]
            for places in np.array_split(of_standard, math.ceil(of_standard.size / most)):
                yield places, self._under_each_holder(standard, policies, places)

    def _under_each_holder(
        self, standard: Standard, policies: RowsAndLives, places: Ints
    ) -> Iterator[tuple[Holder, Block]]:
        rows = policies.rows.take(places)
        runs_to = last_dates(standard.annuity, rows.term, policies.lifetimes[places])
        for holder in standard.holders:
            particulars = particulars_of(standard.annuity, holder, rows, policies, places, self.horizon)
            yield (
                holder,
                Block(holder.own_agenda(), particulars, rows.weight, rows.policies, particulars.last < runs_to),
            )


class AnnuityBook(NamedTuple):
    assumptions: Assumptions
    """The study's own. Its product is only a pattern."""
    terms: BookTerms
    rows: int
    pieces: Callable[[], Iterator[InForce]]
    """Gives all the rows, in the file's order, each time that it is called."""
    premium: float
    """Of them all; for a row that does not give its own, its account."""
    account: float
    policies: float
    groups: Sequence[str] = ()
    is_cut_short: bool = False
    has_names: bool = True
    notes: Mapping[str, str] = {}
    """What was taken for granted in reading it, by subject."""

    def source(self, market: Market | None = None) -> PathSource:
        """The paths of a `market`, by default the one that prices."""
        assumptions = self.assumptions
        terms = self.terms
        check_steps(terms.steps, terms.steps_per_year)
        market = market or assumptions.market
        source = usual_source(assumptions.method, market, terms.funds, terms.steps_per_year, self.rows)
        wanted = assumptions.method.paths if market == assumptions.market else None
        return within_its_file(source, terms.steps, wanted, assumptions.where)

    def chunks(self, size: int) -> Iterator[InForce]:
        """Of so many rows, however the file is cut into pieces."""
        left_over: list[InForce] = []
        for piece in self.pieces():
            rows = InForce.joined([*left_over, piece]) if left_over else piece
            whole = rows.rows // size * size
            yield from (rows.take(slice(first, first + size)) for first in range(0, whole, size))
            left_over = [rows.take(slice(whole, None))] if whole < rows.rows else []
        yield from left_over


def steps_of_controls(horizon: int, steps_per_year: int) -> int:
    return min(horizon, _YEARS_OF_CONTROLS * steps_per_year)
