"""A book's price: its present values, and its delta for a move of every account in proportion."""

import numpy as np

from vasim.core.sampling import CLUSTER
from vasim.markets.files import FileMarket
from vasim.pricing.annuity_book import measures
from vasim.pricing.annuity_book.book import AnnuityBook
from vasim.pricing.annuity_book.estimate import Receive, estimate_book
from vasim.pricing.engine import RunTasks
from vasim.pricing.monte_carlo.engine import ACCOUNT_BUMP, SHARE_FOR_AN_ANNUITYS_SLOPE
from vasim.pricing.monte_carlo.means import Means, Sums
from vasim.pricing.shocked import Revaluation, Scenario

_FEWEST_OBSERVATIONS_FOR_DELTA = 64


def present_values(book: AnnuityBook, run: RunTasks, receive: Receive | None = None) -> Sums:
    """Of the `measures.PRESENT_VALUES`."""
    return estimate_book(book, measures.present_values(), book.source(), run, receive)


def money_delta(book: AnnuityBook, run: RunTasks, receive: Receive | None) -> Means:
    """account x the liability's slope in it. As for one annuity, it is taken on a share of the paths."""
    source = book.source()
    if not isinstance(source.market, FileMarket):
        fewest = _FEWEST_OBSERVATIONS_FOR_DELTA * CLUSTER[source.sampling]
        source = source._replace(
            paths=min(max(round(SHARE_FOR_AN_ANNUITYS_SLOPE * source.paths), fewest), source.paths)
        )
    funds = book.terms.funds.fees.size
    scenarios = [Scenario(source.market, np.full(funds, 1 + bump)) for bump in (ACCOUNT_BUMP, -ACCOUNT_BUMP)]
    wanted = Revaluation(scenarios, np.array([[0.5, -0.5]]) / ACCOUNT_BUMP)
    measure = measures.revaluation(wanted, book.terms.behaviours, source.paths, by_policy=receive is not None)
    return estimate_book(book, measure, source, run, receive).of_total()
