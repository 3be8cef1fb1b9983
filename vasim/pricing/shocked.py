"""Markets and moves in which policies are valued anew, and what is wanted of the values."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from vasim.core.arrays import Floats
from vasim.markets.base import Market


class Scenario(NamedTuple):
    """The world just after a shock. Fees, charges and the way that holders behave are as before."""

    market: Market
    fund_moves: Floats
    """Shape (fund,): what each one's value has been multiplied by."""


class Revaluation(NamedTuple):
    """Sums of the liabilities in several scenarios, such as the differences that make a Greek."""

    scenarios: Sequence[Scenario]
    weights: Floats
    """Shape (sum, scenario)."""
    with_parts: bool = False
    """Whether the claims and the fees of the first scenario, in which nothing has moved, come before the sums."""

    @property
    def quantities(self) -> int:
        return len(self.weights) + (2 if self.with_parts else 0)

    def by_market(self) -> Iterator[tuple[Market, list[int]]]:
        """Each market once, with the numbers of its scenarios, which can share its paths or its grid."""
        numbers: dict[int, list[int]] = {}
        for number, scenario in enumerate(self.scenarios):
            numbers.setdefault(id(scenario.market), []).append(number)
        return ((self.scenarios[own[0]].market, own) for own in numbers.values())
