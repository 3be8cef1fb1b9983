"""A behaviour as it applies to one product: when holders decide, who leaves, and what the others withdraw."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from vasim.behaviour.dynamic import Dynamic
from vasim.behaviour.elections import Elections
from vasim.behaviour.preferences import Preferences
from vasim.contracts.state import State
from vasim.core.arrays import Bools, Floats, Ints
from vasim.core.spec import falls_on


class LapseFormula(NamedTuple):
    """From an annual lapse rate to the share who lapse on one of `per_year` dates."""

    per_year: int
    multiplier: float
    dynamic: Dynamic | None

    def share(self, annual_rate: Floats | float, account: Floats | float, guarantee: Floats | float) -> Floats:
        """1 - (1 - min(multiplier x dynamic(account / guarantee) x annual_rate, 1))^(1 / per_year)."""
        if self.dynamic is not None:
            annual_rate = annual_rate * self.dynamic(account, guarantee)
        capped_rate = np.minimum(self.multiplier * annual_rate, 1.0)
        if self.per_year == 1:
            return np.asarray(capped_rate)
        return np.asarray(1 - (1 - capped_rate) ** (1 / self.per_year))


class LapseTable(NamedTuple):
    """Lapses whose annual rate, before the formula's multipliers, depends on time alone."""

    annual_rates: Callable[[Floats], Floats]
    formula: LapseFormula

    def flat_shares(self, times: Floats, decides: Bools, mass_lapse: Floats) -> Floats:
        """Without a dynamic multiplier: 1 - (1 - the usual share)(1 - a mass lapse). All have shape (date,)."""
        usual_share = np.zeros(times.size)
        usual_share[decides] = self.formula.share(self.annual_rates(times[decides]), account=1.0, guarantee=1.0)
        return 1 - (1 - usual_share) * (1 - mass_lapse)


class Lapses(NamedTuple):
    """A share of the holders leaves on each decision date."""

    share: Callable[[float, State], Floats]
    """By time and state."""
    table: LapseTable | None = None
    """The same where it can be put so, which lets many policies share the work."""


class Surrender(NamedTuple):
    """All holders leave once the account is in some region."""

    threshold: Callable[[Floats | float, State], Floats] | None
    """By time and state, the account from which they leave. None: wherever leaving costs the insurer more."""


def _contract_amount(time: float) -> float:
    return 1.0


def _never() -> bool:
    return False


class Decisions(NamedTuple):
    """What holders of one kind do. The defaults are those of a holder who stays and takes the contract amount."""

    per_year: int | None = None
    """How often holders decide; None for at any moment."""
    surrender: Surrender | None = None
    lapses: Lapses | None = None
    mass_lapses: Mapping[float, float] = {}
    """The share who leave at once, by time after today."""
    lapse_today: float = 0.0
    """The share who leave before anything else happens: at issue, or in a book on the valuation date."""
    free_to_lapse: Callable[[State], Floats] | None = None
    """Under a withdrawal guarantee, what every lapse is scaled by: `Product.share_free_to_lapse`."""
    action: Callable[[float], float] | None = _contract_amount
    """What those who stay withdraw, in contract amounts, by date. None: they choose."""
    preferences: Preferences | None = None
    """What they maximise by that choice. None: the insurer's loss."""
    minds_the_size: Callable[[], bool] = _never
    """Finds out whether a large policy would be treated otherwise than a small one."""
    elections: Elections = Elections()
    """On an annuity these take the place of `action`."""

    @property
    def has_lapses(self) -> bool:
        return self.lapses is not None or bool(self.mass_lapses)

    @property
    def surrenders_optimally(self) -> bool:
        return self.surrender is not None and self.surrender.threshold is None

    @property
    def looks_ahead(self) -> bool:
        """Whether the holder weighs the future, which takes backward induction."""
        return self.action is None or self.surrenders_optimally

    @property
    def surrender_at_any_moment(self) -> Surrender | None:
        return self.surrender if self.per_year is None else None

    def decides_on(self, time: float) -> bool:
        return time > 0 and falls_on(time, self.per_year)

    def lapses_on(self, time: float) -> bool:
        return (self.lapses is not None and self.decides_on(time)) or self.mass_lapse_on(time) > 0

    def mass_lapse_on(self, time: float) -> float:
        return sum(share for date, share in self.mass_lapses.items() if math.isclose(date, time))

    def lapse_share(self, time: float, state: State, mass_lapse: float | None = None) -> Floats:
        """The share who lapse on a date: (1 - (1 - usual share) (1 - mass lapse)) x the share free to lapse.

        `mass_lapse` is by default the one due at `time`.
        """
        share = np.zeros(())
        if self.lapses is not None and self.decides_on(time):
            share = self.lapses.share(time, state)
        if mass_lapse is None:
            mass_lapse = self.mass_lapse_on(time)
        if mass_lapse:
            share = 1 - (1 - share) * (1 - mass_lapse)
        if self.free_to_lapse is not None:
            share = share * self.free_to_lapse(state)
        return share


class Choices(Protocol):
    """What a holder who looks ahead does, as a grid has found it. Arrays run over paths."""

    def surrender_regions(self, times: Floats) -> Floats:
        """Where the account is the whole state: between which accounts holders leave, (time, regime, interval, 2)."""

    def surrenders(self, time: float, state: State) -> Bools:
        """Under a path-dependent rider: who leaves."""

    def withdrawal(self, time: float, state: State, regime: Ints | int) -> Floats:
        """The action on a withdrawal date, or the rate of a continuous withdrawal."""
